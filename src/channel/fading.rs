//! The gain of one path, as a function of time or of a trial's number.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use super::amplitude;
use super::key::Key;
use super::settings::{Fading, Variation};

/// Clarke's model sums this many waves, one from each sector of arrival.
const WAVES: u64 = 64;
/// The sum is taken this often per Doppler cycle. A straight line in between is good to −58 dB.
const KNOTS_PER_CYCLE: f64 = 64.0;

/// What a burst says about the fades that it meets.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Hold {
    /// They follow the air time, but a block fade holds through a burst that is no longer than a block.
    Burst { start: f64, length: f64 },
    /// They stand still, at values that depend on this number alone.
    Trial(u64),
}

/// A link's fading, with times in samples.
#[derive(Clone, Copy, Debug)]
pub(super) struct Law {
    pub fading: Fading,
    pub rician_k_db: f64,
    pub variation: Variation,
    pub doppler_cycles_per_sample: f64,
    pub block_samples: f64,
}

#[derive(Clone, Debug)]
pub(super) struct PathGain {
    law: Law,
    key: Key,
    /// The RMS amplitudes of the two parts.
    steady: f64,
    scattered: f64,
    steady_phasor: Complex64,
    /// Each wave's cycles per knot, and its phase in cycles.
    waves: Vec<(f64, f64)>,
    /// The knot last used, with the sum there and at the next.
    knots: Option<(i64, [Complex64; 2])>,
    /// The trial last used, and its gain.
    trial: Option<(u64, Complex64)>,
}

impl PathGain {
    /// Only a link's first path can have a line of sight.
    pub(super) fn new(law: Law, power: f64, first: bool, key: Key) -> Self {
        let k = amplitude(law.rician_k_db).powi(2);
        let steady_share = match law.fading {
            Fading::None => 1.0,
            Fading::Rician if first => k / (k + 1.0),
            Fading::Rician | Fading::Rayleigh => 0.0,
        };
        let wave = |sector| {
            let key = key.named("wave").at(sector);
            let arrival_rad = PI * (sector as f64 + key.at(0).uniform()) / WAVES as f64;
            (arrival_rad.cos() / KNOTS_PER_CYCLE, key.at(1).uniform())
        };
        Self {
            law,
            key,
            steady: (power * steady_share).sqrt(),
            scattered: (power * (1.0 - steady_share)).sqrt(),
            steady_phasor: key.named("steady").phasor(),
            waves: (0..WAVES).map(wave).collect(),
            knots: None,
            trial: None,
        }
    }

    pub(super) fn in_trial(&self, trial: u64) -> Complex64 {
        let key = self.key.named("trial").at(trial);
        key.at(0).phasor() * self.steady + key.at(1).gaussian() * self.scattered
    }

    pub(super) fn at(&mut self, air_time: f64, hold: Hold) -> Complex64 {
        let scatter = match (hold, self.law.variation) {
            (Hold::Trial(trial), _) => {
                let known = self.trial.filter(|&(last, _)| last == trial);
                let (_, gain) = *self.trial.insert(known.unwrap_or_else(|| (trial, self.in_trial(trial))));
                return gain;
            }
            _ if self.scattered == 0.0 => Complex64::ZERO,
            (_, Variation::Doppler) => self.moving(air_time),
            (Hold::Burst { start, length }, Variation::Block) if length <= self.law.block_samples => {
                self.in_block(start)
            }
            (_, Variation::Block) => self.in_block(air_time),
        };
        self.steady_phasor * self.steady + scatter * self.scattered
    }

    fn in_block(&self, air_time: f64) -> Complex64 {
        self.key.at(0).at((air_time / self.law.block_samples) as u64).gaussian()
    }

    fn moving(&mut self, air_time: f64) -> Complex64 {
        let position = air_time * self.law.doppler_cycles_per_sample * KNOTS_PER_CYCLE;
        let knot = position.floor() as i64;
        let [before, after] = match self.knots {
            Some((last, sums)) if last == knot => sums,
            Some((last, [_, sum])) if last + 1 == knot => [sum, self.sum_of_waves(knot + 1)],
            _ => [self.sum_of_waves(knot), self.sum_of_waves(knot + 1)],
        };
        self.knots = Some((knot, [before, after]));
        before + (after - before) * (position - knot as f64)
    }

    fn sum_of_waves(&self, knot: i64) -> Complex64 {
        let wave = |&(cycles_per_knot, phase_cycles): &(f64, f64)| {
            Complex64::cis(TAU * (cycles_per_knot * knot as f64 + phase_cycles).fract())
        };
        self.waves.iter().map(wave).sum::<Complex64>() / (WAVES as f64).sqrt()
    }
}
