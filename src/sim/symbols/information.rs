//! The mutual information of QAM inputs, in bits, with noise of unit power on each complex value.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2};

use rand::RngExt;
use rand_distr::StandardNormal;

use super::ratio;
use crate::code::Modulation;
use crate::sim::experiment::TrialRng;

const TABLE_START_DB: f64 = -30.0;
const TABLE_STEP_DB: f64 = 0.2;
/// Enough to reach the SNR at which 64-QAM loses nothing that a double can show.
const TABLE_POINTS: usize = 360;

/// The real coordinates of a patched block.
const SIZE: usize = 8;
const ROUND_SAMPLES: usize = 16;
/// This many leave the information of a QPSK block uncertain by about 1 %.
const MAX_SAMPLES: usize = 1024;
/// Sampling stops once the mean is this many standard errors from the threshold.
const SURE: f64 = 4.0;
/// A point this many nats less likely than the one that was sent is left out of the sum.
const NEGLIGIBLE: f64 = 14.0;

/// One axis of a constellation over a scalar channel.
#[derive(Clone, Debug)]
pub(super) struct AxisInformation {
    amplitudes: Vec<f64>,
    table: Vec<f64>,
}

impl AxisInformation {
    pub(super) fn new(modulation: Modulation) -> Self {
        let amplitudes: Vec<f64> =
            (0..modulation.levels()).map(|level| modulation.amplitude(level)).collect();
        // The trapezium rule on a Gaussian of variance ½ converges faster than any power of the step.
        let nodes: Vec<_> = (-40..=40).map(|k| f64::from(k) * 0.125).map(|n| (n, (-n * n).exp())).collect();
        let total_weight = nodes.iter().map(|node| node.1).sum::<f64>() * amplitudes.len() as f64;
        let information = |index: usize| {
            let gain = ratio(TABLE_START_DB + TABLE_STEP_DB * index as f64).sqrt();
            let doubt = |sent: f64, noise: f64| {
                let odds = |other: &f64| (noise * noise - (gain * (sent - other) + noise).powi(2)).exp();
                amplitudes.iter().map(odds).sum::<f64>().log2()
            };
            let cases = amplitudes.iter().flat_map(|&sent| nodes.iter().map(move |&node| (sent, node)));
            let doubt: f64 = cases.map(|(sent, (noise, weight))| weight * doubt(sent, noise)).sum();
            modulation.axis_bits() as f64 - doubt / total_weight
        };
        Self { table: (0..TABLE_POINTS).map(information).collect(), amplitudes }
    }

    pub(super) fn most_bits(&self) -> f64 {
        f64::from(self.amplitudes.len().ilog2())
    }

    /// At a given Es/N0.
    pub(super) fn bits(&self, snr: f64) -> f64 {
        let place = (10.0 * snr.log10() - TABLE_START_DB) / TABLE_STEP_DB;
        if place.is_nan() || place < 0.0 {
            return snr.max(0.0) / (2.0 * LN_2);
        }
        match self.table.get(place as usize..).unwrap_or_default() {
            [below, above, ..] => below + (above - below) * place.fract(),
            _ => self.most_bits(),
        }
    }
}

/// A block of four symbols that are detected jointly: y = Rx + noise, with R upper triangular.
pub(super) struct PatchedBlock<'a> {
    axis: &'a AxisInformation,
    r: [[f64; SIZE]; SIZE],
    /// How many of the first columns are orthogonal to each other.
    orthogonal: usize,
}

impl<'a> PatchedBlock<'a> {
    /// `h` is row-major, and may be singular.
    pub(super) fn new(axis: &'a AxisInformation, h: &[f64]) -> Self {
        let r = triangle(h, 0.0);
        let is_orthogonal =
            |column: &usize| (0..*column).all(|row| r[row][*column].abs() <= 1e-9 * r[row][row]);
        Self { axis, r, orthogonal: (0..SIZE).take_while(is_orthogonal).count() }
    }

    /// Whether the block carries at least `needed` bits. Bounds settle most channels, and sampling the rest.
    pub(super) fn carries(&self, needed: f64, rng: &mut TrialRng) -> bool {
        let [lower, upper] = self.bounds();
        if lower >= needed || upper < needed {
            return lower >= needed;
        }
        let (mut sum, mut squares, mut samples) = (0.0, 0.0, 0.0);
        loop {
            for _ in 0..ROUND_SAMPLES {
                let excess = self.sample(rng) - needed;
                (sum, squares, samples) = (sum + excess, squares + excess * excess, samples + 1.0);
            }
            // The floor keeps a few samples that happen to agree from ending the test.
            let variance = (squares / samples - (sum / samples).powi(2)).max(0.25);
            if sum * sum > SURE * SURE * variance * samples || samples >= MAX_SAMPLES as f64 {
                return sum >= 0.0;
            }
        }
    }

    /// From below, decision feedback. From above, the lesser of a Gaussian input and of each coordinate's
    /// information when all the others are known.
    pub(super) fn bounds(&self) -> [f64; 2] {
        let feedback = (0..SIZE).map(|k| self.axis.bits(self.r[k][k].powi(2))).sum();
        let alone: f64 =
            (0..SIZE).map(|k| self.axis.bits(self.r.iter().map(|row| row[k] * row[k]).sum())).sum();
        let regularised = triangle(self.r.as_flattened(), 1.0);
        [feedback, alone.min((0..SIZE).map(|k| regularised[k][k].log2()).sum())]
    }

    /// The information density of one random input and noise. Its mean is the mutual information.
    pub(super) fn sample(&self, rng: &mut TrialRng) -> f64 {
        let amplitudes = &self.axis.amplitudes;
        let sent: [f64; SIZE] = std::array::from_fn(|_| amplitudes[rng.random_range(0..amplitudes.len())]);
        let noise: [f64; SIZE] =
            std::array::from_fn(|_| rng.sample::<f64, _>(StandardNormal) * FRAC_1_SQRT_2);
        let y =
            std::array::from_fn(|k| noise[k] + self.r[k].iter().zip(sent).map(|(r, x)| r * x).sum::<f64>());
        let odds = self.odds(SIZE, y, noise.iter().map(|n| n * n).sum());
        SIZE as f64 * self.axis.most_bits() - odds.log2()
    }

    /// The sum of exp(slack − |y − Rx|²) over the first `open` coordinates of x.
    fn odds(&self, open: usize, y: [f64; SIZE], slack: f64) -> f64 {
        let amplitudes = self.axis.amplitudes.iter();
        let cost = |k: usize, amplitude: f64| (y[k] - self.r[k][k] * amplitude).powi(2);
        if open <= self.orthogonal {
            let factor =
                |k: usize| amplitudes.clone().map(|&amplitude| (-cost(k, amplitude)).exp()).sum::<f64>();
            return slack.exp() * (0..open).map(factor).product::<f64>();
        }
        let k = open - 1;
        let branch = |&amplitude: &f64| {
            let slack = slack - cost(k, amplitude);
            let rest = || std::array::from_fn(|row| y[row] - self.r[row][k] * amplitude);
            if slack < -NEGLIGIBLE { 0.0 } else { self.odds(k, rest(), slack) }
        };
        amplitudes.map(branch).sum()
    }
}

/// R with RᵀR = HᵀH + `ridge`·I, by Givens rotations, which do not mind a singular H.
fn triangle(h: &[f64], ridge: f64) -> [[f64; SIZE]; SIZE] {
    let mut r = [[0.0; SIZE]; SIZE];
    (0..SIZE).for_each(|k| r[k][k] = ridge.sqrt());
    for mut row in h.as_chunks::<SIZE>().0.iter().copied() {
        for (k, pivot) in r.iter_mut().enumerate() {
            if row[k] != 0.0 {
                let length = pivot[k].hypot(row[k]);
                let (cos, sin) = (pivot[k] / length, row[k] / length);
                for (a, b) in pivot[k..].iter_mut().zip(&mut row[k..]) {
                    (*a, *b) = (cos * *a + sin * *b, cos * *b - sin * *a);
                }
            }
        }
    }
    r
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn a_binary_axis_carries_half_a_bit_at_the_known_limit() {
        // The rate-1/2 limit of binary signalling is Eb/N0 = 0.187 dB, which is QPSK's Es/N0 too.
        let axis = AxisInformation::new(Modulation::Qpsk);
        assert!((axis.bits(ratio(0.187)) - 0.5).abs() < 1e-3);
        assert_eq!([0.0, f64::NAN, f64::INFINITY].map(|snr| axis.bits(snr)), [0.0, 0.0, 1.0]);
    }

    #[test]
    fn sampling_agrees_with_the_table_on_parallel_channels_and_with_the_bounds_on_any() {
        let mut rng = TrialRng::seed_from_u64(1);
        let mean = |block: &PatchedBlock, rng: &mut TrialRng| {
            (0..2000).map(|_| block.sample(rng)).sum::<f64>() / 2000.0
        };
        // A sample's deviation is under 3 bits, so four standard errors are under this.
        let tolerance = 0.27;
        let axis = AxisInformation::new(Modulation::Qam16);
        let diagonal: Vec<f64> =
            (0..64).map(|k| if k % 9 == 0 { 1.0 + f64::from(k) / 30.0 } else { 0.0 }).collect();
        let block = PatchedBlock { orthogonal: 5, ..PatchedBlock::new(&axis, &diagonal) };
        assert!((mean(&block, &mut rng) - block.bounds()[0]).abs() < tolerance);

        let axis = AxisInformation::new(Modulation::Qpsk);
        for rows in [4, 8, 16] {
            let h: Vec<f64> = (0..rows * SIZE).map(|_| 0.5 * rng.sample::<f64, _>(StandardNormal)).collect();
            let block = PatchedBlock::new(&axis, &h);
            let (information, [lower, upper]) = (mean(&block, &mut rng), block.bounds());
            assert!(lower - tolerance < information && information < upper + tolerance);
        }
    }
}
