//! A channel's frequency response from one noisy look at every subcarrier.
//!
//! The strongest path's delay is taken out, and what is left is fitted with polynomials in frequency up to the
//! degree that the evidence supports. A flat channel gets one coefficient and almost no estimation noise, a
//! dispersive one as many as it needs, and an absent one none.

use fearless_simd::{dispatch, f32x16, prelude::*};
use num_complex::Complex64;
use rustfft::FftDirection;

use super::grid::{DATA, FFT, GROUPS, Row, SPACING, SUBCARRIER, USED, widen};
use super::ofdm::{Transform, to_bins};
use crate::dsp::cells::Vector;
use crate::dsp::simd::Level;
use crate::dsp::{LANES, Lanes, Sample};

/// Enough to follow an echo 16 samples from the strongest path.
const DEGREES: usize = 52;
/// How far from the expected time the strongest path is looked for.
const REACH_SAMPLES: i32 = 20;
/// The energy, in noise variances, that one more coefficient must explain.
const COEFFICIENT_COST: f32 = 2.5;
/// The same for moving the strongest path away from the expected time.
const DELAY_COST: f32 = 9.0;
/// The variance of the used subcarriers' frequencies, in squared radians a sample.
const BAND_VARIANCE: f64 = 927.5 * SPACING * SPACING;

/// A smoothed frequency response.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Response {
    pub cells: Row,
    /// Its energy over the noise variance of one cell: how sure we are that anything is there.
    pub evidence: f32,
    /// The centre of its power in time.
    pub delay_samples: f64,
    /// How far that may be from the link's lasting delay, squared: noise, and the fading of separate echoes.
    pub delay_variance: f64,
}

pub(super) struct ResponseFitter {
    level: Level,
    /// Orthonormal over the used cells, in order of degree.
    basis: Vec<[Lanes; GROUPS + 1]>,
    inverse: Transform,
}

fn polynomials() -> Vec<[Lanes; GROUPS + 1]> {
    let mut basis: Vec<[f64; USED]> = Vec::new();
    for _ in 0..DEGREES {
        let mut next = basis
            .last()
            .map_or([1.0; USED], |last| std::array::from_fn(|c| last[c] * f64::from(SUBCARRIER[c])));
        for earlier in &basis {
            let overlap: f64 = next.iter().zip(earlier).map(|(a, b)| a * b).sum();
            next.iter_mut().zip(earlier).for_each(|(a, b)| *a -= overlap * b);
        }
        let norm = next.iter().map(|a| a * a).sum::<f64>().sqrt();
        basis.push(next.map(|a| a / norm));
    }
    let lanes = |values: &[f64; USED], group: usize| {
        std::array::from_fn(|lane| values.get(group * LANES + lane).map_or(0.0, |&v| v as f32))
    };
    basis.iter().map(|values| std::array::from_fn(|group| lanes(values, group))).collect()
}

impl ResponseFitter {
    pub(super) fn new(level: Level) -> Self {
        Self { level, basis: polynomials(), inverse: Transform::new(FFT, FftDirection::Inverse) }
    }

    /// Smooths `raw`, whose cells have errors of variance `noise`, which must be positive.
    pub(super) fn fit(&mut self, raw: &Row, noise: f32) -> Response {
        let peak_delay = self.strongest_delay(raw, noise);
        let turn = Row::delay(Complex64::ONE, peak_delay);
        let (flat, energy) =
            dispatch!(self.level, simd => project(simd, &self.basis, &raw.times_conj(&turn), noise));
        if energy <= 0.0 {
            return Response::default();
        }
        // The correlation of neighbouring subcarriers gives the mean and the spread of the delay.
        let (mut step, mut power) = (Complex64::ZERO, 0.0);
        for cell in (1..DATA).filter(|&cell| SUBCARRIER[cell] == SUBCARRIER[cell - 1] + 1) {
            let (low, high) = (widen(flat.get(cell - 1)), widen(flat.get(cell)));
            step += high * low.conj();
            power += (low.norm_sqr() + high.norm_sqr()) / 2.0;
        }
        let spread = 2.0 * (1.0 - step.norm() / power).max(0.0) / (SPACING * SPACING);
        let evidence = energy / noise;
        Response {
            cells: flat.times(&turn),
            evidence,
            delay_samples: peak_delay - step.arg() / SPACING,
            delay_variance: spread + 1.0 / (f64::from(evidence) * BAND_VARIANCE),
        }
    }

    fn strongest_delay(&mut self, raw: &Row, noise: f32) -> f64 {
        let mut taps = to_bins(raw);
        self.inverse.run(&mut taps);
        let power = |delay: i32| taps[delay.rem_euclid(FFT as i32) as usize].norm_sqr();
        let peak =
            (-REACH_SAMPLES..=REACH_SAMPLES).max_by(|&a, &b| power(a).total_cmp(&power(b))).unwrap_or(0);
        if power(peak) < DELAY_COST * USED as f32 * noise {
            return 0.0;
        }
        let [before, at, after] = [peak - 1, peak, peak + 1].map(|delay| f64::from(power(delay)).sqrt());
        // For a lone path this ratio follows its offset from the tap to within a few hundredths of a sample.
        f64::from(peak) + (0.78 * (after - before) / at).clamp(-0.5, 0.5)
    }
}

/// The fit of the best degree, and its energy.
#[inline(always)]
fn project<S: Simd>(simd: S, basis: &[[Lanes; GROUPS + 1]], raw: &Row, noise: f32) -> (Row, f32) {
    let zero = Vector::splat(simd, Sample::ZERO);
    let mut coefficients = [Sample::ZERO; DEGREES];
    let (mut energy, mut kept, mut kept_energy, mut best) = (0.0, 0, 0.0, 0.0);
    for (degree, polynomial) in basis.iter().enumerate() {
        let mut sum = zero;
        for (cells, weights) in raw.0.iter().zip(polynomial) {
            sum = sum.add_scaled(Vector::load(simd, cells), f32x16::from_slice(simd, weights));
        }
        coefficients[degree] = sum.sum();
        energy += coefficients[degree].norm_sqr();
        let merit = energy - COEFFICIENT_COST * noise * (degree + 1) as f32;
        if merit > best {
            (kept, kept_energy, best) = (degree + 1, energy, merit);
        }
    }
    let mut fit = Row::ZERO;
    for (group, cells) in fit.0.iter_mut().enumerate() {
        let mut sum = zero;
        for (&coefficient, polynomial) in coefficients[..kept].iter().zip(basis) {
            sum = sum
                .add_scaled(Vector::splat(simd, coefficient), f32x16::from_slice(simd, &polynomial[group]));
        }
        *cells = sum.cells();
    }
    (fit, kept_energy - kept as f32 * noise)
}
