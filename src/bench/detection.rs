//! The benchmarks of the on-air detector. Those with a peer do the work of `benches/peers/itpp_sphere.cpp`.

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::round::Round;
use crate::code::Modulation::{self, Qam16, Qam64, Qpsk};
use crate::detect::{Alphabet, DetectorName, DetectorSettings, LaneDetector, TreeDetector, TreeSettings};
use crate::dsp::{LANES, Lanes};
use crate::error::Result;

/// Vectors of channel entries that are made ready for each reading of the clock.
const BATCH_ENTRIES: usize = 1 << 15;

/// What the detector is asked for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Mode {
    /// Levels from the pruned tree, which no node asks for.
    Hard,
    /// LLRs, as a node gets them with this `receiver.detector`. They are judged by their signs.
    Soft(DetectorName),
}

/// Spatial multiplexing over a square Rayleigh channel. The SNR is that of each receive antenna.
pub(super) struct Mimo {
    pub antennas: usize,
    pub modulation: Modulation,
    pub snr_db: f32,
    pub vectors: usize,
}

/// The problems that IT++ is given too.
pub(super) const QAM16_4X4: Mimo = Mimo { antennas: 4, modulation: Qam16, snr_db: 20.5, vectors: 40_000 };
pub(super) const QAM64_4X4: Mimo = Mimo { antennas: 4, modulation: Qam64, snr_db: 27.5, vectors: 40_000 };
pub(super) const QPSK_8X8: Mimo = Mimo { antennas: 8, modulation: Qpsk, snr_db: 10.5, vectors: 16_000 };

/// Real models, one group of [`LANES`] after another.
#[derive(Default)]
struct Batch {
    h: Vec<Lanes>,
    y: Vec<Lanes>,
    sent: Vec<[usize; LANES]>,
}

impl Mimo {
    /// Counts wrong symbols, and those of the sphere decoder on the same vectors.
    pub(super) fn symbol_errors(&self, mode: Mode, seed: u64) -> Result<Round> {
        let size = 2 * self.antennas;
        let mut sphere = TreeDetector::new(size, Alphabet::Qam(self.modulation), &TreeSettings::default())?;
        let (mut levels, mut ml_errors) = (vec![0; size], 0);
        let round = self.measure(mode, seed, |batch, found| {
            let mut errors = 0;
            for (group, lane) in (0..batch.y.len() / size).flat_map(|g| (0..LANES).map(move |lane| (g, lane)))
            {
                let take = |all: &[Lanes], count: usize| -> Vec<f64> {
                    all[group * count..][..count].iter().map(|lanes| f64::from(lanes[lane])).collect()
                };
                let sent = &batch.sent[group * size..];
                let wrong_symbols = |level: &dyn Fn(usize) -> usize| {
                    (0..self.antennas)
                        .filter(|k| (2 * k..2 * k + 2).any(|c| level(c) != sent[c][lane]))
                        .count()
                };
                sphere.set_channel(&take(&batch.h, size * size), 0.5);
                sphere.hard(&take(&batch.y, size), &mut levels);
                ml_errors += wrong_symbols(&|c| levels[c] as usize) as u64;
                errors += wrong_symbols(&|c| found[group * size + c][lane]);
            }
            errors
        });
        Ok(Round { checked: round.items * self.antennas as u64, ml_errors: Some(ml_errors), ..round })
    }

    /// Counts the wrong bits of the default soft output.
    pub(super) fn bit_errors(&self, seed: u64) -> Round {
        let round = self.measure(Mode::Soft(DetectorName::Auto), seed, |batch, found| {
            let wrong =
                |(&sent, &found)| (Modulation::label(sent) ^ Modulation::label(found)).count_ones() as usize;
            batch.sent.as_flattened().iter().zip(found.as_flattened()).map(wrong).sum()
        });
        Round { checked: round.items * (self.antennas * self.modulation.bits_per_symbol()) as u64, ..round }
    }

    /// Times the detector together with its factorisation. `count_errors` gets the levels that it found.
    fn measure(
        &self,
        mode: Mode,
        seed: u64,
        mut count_errors: impl FnMut(&Batch, &[[usize; LANES]]) -> usize,
    ) -> Round {
        let size = 2 * self.antennas;
        let groups = (BATCH_ENTRIES / (size * size)).min(self.vectors.div_ceil(LANES));
        let (output, outputs, detector) = match mode {
            Mode::Hard => ("hard", 1, DetectorName::Auto),
            Mode::Soft(name) => ("soft", self.modulation.axis_bits(), name),
        };
        let level = |found: &[Lanes], lane: usize| match mode {
            Mode::Hard => found[0][lane] as usize,
            Mode::Soft(_) => Modulation::level(
                found.iter().fold(0, |label, llr| label << 1 | usize::from(llr[lane] < 0.0)),
            ),
        };
        let mut detector =
            LaneDetector::new(size, self.modulation, DetectorSettings { detector, ..Default::default() });
        let (mut rng, mut round) = (SmallRng::seed_from_u64(seed), Round::default());
        let mut found = vec![[1.0; LANES]; groups * size * outputs];
        while round.items < self.vectors as u64 {
            let mut batch = Batch::default();
            (0..groups).for_each(|_| self.draw(&mut rng, &mut batch));
            round.time(|| {
                let problems = batch.h.chunks(size * size).zip(batch.y.chunks(size));
                for ((h, y), found) in problems.zip(found.chunks_mut(size * outputs)) {
                    detector.set_channel(h);
                    if mode == Mode::Hard { detector.hard(y, found) } else { detector.soft(y, found) }
                }
            });
            round.items += (groups * LANES) as u64;
            let levels = found.chunks(outputs).map(|found| std::array::from_fn(|lane| level(found, lane)));
            round.errors += count_errors(&batch, &levels.collect::<Vec<_>>()) as u64;
        }
        Round { output: Some(output), routes: detector.take_tally().routes, ..round }
    }

    /// Adds one group, scaled so that the noise has variance ½ in each real row.
    fn draw(&self, rng: &mut SmallRng, batch: &mut Batch) {
        let size = 2 * self.antennas;
        let levels = self.modulation.levels();
        let sent: Vec<[usize; LANES]> =
            (0..size).map(|_| std::array::from_fn(|_| rng.random_range(0..levels))).collect();
        let mut normal = |variance: f32| -> Lanes {
            std::array::from_fn(|_| variance.sqrt() * rng.sample::<f32, _>(StandardNormal))
        };
        for _ in 0..self.antennas {
            let gains: Vec<Lanes> =
                (0..size).map(|_| normal(10f32.powf(self.snr_db / 10.0) / size as f32)).collect();
            let real_row = gains.chunks(2).flat_map(|gain| [gain[0], gain[1].map(|im| -im)]).collect();
            let imaginary_row = gains.chunks(2).flat_map(|gain| [gain[1], gain[0]]).collect();
            for row in [real_row, imaginary_row] as [Vec<Lanes>; 2] {
                let mut y = normal(0.5);
                for (entry, sent) in row.iter().zip(&sent) {
                    (0..LANES).for_each(|lane| {
                        y[lane] += entry[lane] * self.modulation.amplitude(sent[lane]) as f32
                    });
                }
                batch.h.extend(row);
                batch.y.push(y);
            }
        }
        batch.sent.extend(sent);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// IT++ gives symbol error rates near 1e-2 at these points. Errors come in clusters, about 150 of them here.
    #[test]
    fn the_default_search_is_within_five_per_cent_of_maximum_likelihood() {
        for problem in [QAM16_4X4, QAM64_4X4, QPSK_8X8] {
            for mode in [Mode::Hard, Mode::Soft(DetectorName::Auto)] {
                let round = Mimo { vectors: 8000, ..problem }.symbol_errors(mode, 1).unwrap();
                assert!(round.errors * 100 <= round.ml_errors.unwrap() * 105, "{round:?}");
                assert!(
                    (0.7e-2..1.4e-2).contains(&(round.errors as f64 / round.checked as f64)),
                    "{round:?}"
                );
            }
        }
    }
}
