//! Phase tracking: how one path's gain moves through a burst, from its training and its pilots.
//!
//! First the carrier offset that is left: the peak of the observations' spectrum, with a preference for zero. Then a
//! sliding mean of what remains, over the window that best predicts each observation from its neighbours. A still channel
//! gets the whole burst, and Doppler or phase noise a shorter window.

use std::f64::consts::TAU;

use num_complex::Complex64;
use rustfft::FftDirection;

use super::grid::{narrow, widen};
use crate::dsp::Sample;
use crate::dsp::fft::Transform;

/// The cost, in nats, of a carrier offset however far from zero: what a surprise must explain to be believed.
const SURPRISE: f64 = 12.0;
/// Half-widths of the windows tried after the whole burst, in symbols.
const WINDOWS: [usize; 5] = [32, 16, 8, 3, 1];

/// What one symbol says about the gain g: `sum` = `weight`·g + noise of variance `weight`.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Observation {
    pub sum: Complex64,
    pub weight: f64,
}

/// The carrier offset that a path showed, in radians a symbol.
#[derive(Clone, Copy, Debug)]
pub(super) struct Rotation {
    pub rate: f64,
    pub variance: f64,
}

/// How much of a gain's movement to follow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tracking {
    RotationOnly,
    Full,
}

pub(super) struct PhaseTracker {
    transform: Transform,
    spectrum: Vec<Sample>,
    /// Sums of the observations before each symbol.
    running: Vec<Observation>,
}

impl PhaseTracker {
    pub(super) fn new(most_symbols: usize) -> Self {
        let length = (2 * most_symbols).next_power_of_two();
        Self {
            transform: Transform::new(length, FftDirection::Forward),
            spectrum: vec![Sample::ZERO; length],
            running: Vec::with_capacity(most_symbols + 1),
        }
    }

    /// Fills `gains` for the last of the symbols in `observations`, which it uses up. `expected_variance` is that of
    /// the carrier offset beforehand. The observations' weights must not all be zero.
    pub(super) fn fit(
        &mut self,
        observations: &mut [Observation],
        expected_variance: f64,
        tracking: Tracking,
        gains: &mut [Sample],
    ) -> Rotation {
        let (rotation, rate) = self.rotation(observations, expected_variance);
        let step = Complex64::cis(rate);
        let (mut phasor, mut total) = (Complex64::ONE, Observation::default());
        self.running.clear();
        self.running.push(total);
        for observation in observations.iter_mut() {
            observation.sum *= phasor.conj();
            total =
                Observation { sum: total.sum + observation.sum, weight: total.weight + observation.weight };
            self.running.push(total);
            phasor *= step;
        }
        let first = observations.len() - gains.len();
        let (mut half_width, mut least) =
            (observations.len(), self.prediction_error(observations, first, observations.len()));
        for shorter in WINDOWS
            .into_iter()
            .filter(|&shorter| 2 * shorter < observations.len() && tracking == Tracking::Full)
        {
            let error = self.prediction_error(observations, first, shorter);
            if error + 3.0 < least {
                (half_width, least) = (shorter, error);
            } else if least < 1.3 * gains.len() as f64 {
                break;
            }
        }
        let mut phasor = Complex64::cis(rate * first as f64);
        for (symbol, gain) in (first..).zip(gains) {
            let window = self.window(symbol, half_width);
            *gain = narrow(phasor * window.sum / (window.weight + 1e-3));
            phasor *= step;
        }
        rotation
    }

    fn window(&self, symbol: usize, half_width: usize) -> Observation {
        let low = self.running[symbol.saturating_sub(half_width)];
        let high = self.running[(symbol + half_width + 1).min(self.running.len() - 1)];
        Observation { sum: high.sum - low.sum, weight: high.weight - low.weight }
    }

    /// The weighted squared error of predicting each observation from the rest of its window. It is about one a observation
    /// when only noise is left.
    fn prediction_error(&self, observations: &[Observation], first: usize, half_width: usize) -> f64 {
        let error = |(symbol, observation): (usize, &Observation)| {
            let window = self.window(symbol, half_width);
            let others = window.weight - observation.weight + 1e-3;
            (observation.sum * others - (window.sum - observation.sum) * observation.weight).norm_sqr()
                / (others * others * (observation.weight + 1e-9))
        };
        observations.iter().enumerate().skip(first).map(error).sum()
    }

    /// The offset as the observations alone give it, and the one to correct by, which also counts the expectation.
    fn rotation(&mut self, observations: &[Observation], expected_variance: f64) -> (Rotation, f64) {
        let weight: f64 = observations.iter().map(|observation| observation.weight).sum();
        self.spectrum.fill(Sample::ZERO);
        for (bin, observation) in self.spectrum.iter_mut().zip(observations) {
            *bin = narrow(observation.sum / weight.sqrt());
        }
        self.transform.run(&mut self.spectrum);
        let length = self.spectrum.len();
        let (mut rate, mut best) = (0.0, f64::MIN);
        for (bin, &value) in self.spectrum.iter().enumerate() {
            let candidate = (if 2 * bin < length { bin as f64 } else { bin as f64 - length as f64 })
                * (TAU / length as f64);
            let merit =
                widen(value).norm_sqr() - (candidate * candidate * (0.5 / expected_variance)).min(SURPRISE);
            if merit > best {
                (rate, best) = (candidate, merit);
            }
        }
        let centre = observations
            .iter()
            .enumerate()
            .map(|(t, observation)| t as f64 * observation.weight)
            .sum::<f64>()
            / weight;
        let spread = observations
            .iter()
            .enumerate()
            .map(|(t, observation)| (t as f64 - centre).powi(2) * observation.weight)
            .sum::<f64>()
            + 1e-9;
        let mut variance = f64::MAX;
        // Two Newton steps take the peak from its bin to its top.
        for _ in 0..2 {
            let (step, mut phasor) = (Complex64::cis(-rate), Complex64::ONE);
            let (mut sum, mut moment) = (Complex64::ZERO, Complex64::ZERO);
            for (t, observation) in observations.iter().enumerate() {
                sum += observation.sum * phasor;
                moment += observation.sum * phasor * (t as f64 - centre);
                phasor *= step;
            }
            let curvature = spread * (sum / weight).norm_sqr() + 1e-9;
            let reach = TAU / length as f64;
            rate += ((moment * sum.conj()).im / weight / curvature).clamp(-reach, reach);
            variance = 0.5 / curvature;
        }
        let surprising = rate * rate > 2.0 * SURPRISE * (expected_variance + variance);
        let trust = if surprising { 1.0 } else { expected_variance / (expected_variance + variance) };
        (Rotation { rate, variance }, rate * trust)
    }
}
