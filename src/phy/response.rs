//! A channel's frequency response from one noisy look at every subcarrier.
//!
//! The strongest path's delay is taken out, and what is left is fitted with polynomials in frequency up to the
//! degree that the evidence supports. A flat channel gets one coefficient and almost no estimation noise, a
//! dispersive one as many as it needs, and an absent one none. If that misses a far echo, the fit is made again
//! about the delay halfway to it, and so spans the whole prefix.

use std::ops::RangeInclusive;

use fearless_simd::{dispatch, f32x16, prelude::*};
use num_complex::Complex64;
use rustfft::FftDirection;

use super::grid::{DATA, FFT, GROUPS, PREFIX, Row, SPACING, SUBCARRIER, USED, widen};
use super::ofdm::{Transform, to_bins};
use crate::dsp::cells::Vector;
use crate::dsp::simd::Level;
use crate::dsp::{LANES, Lanes, Sample};

/// Enough to follow paths half a prefix to either side of the delay that was taken out.
const DEGREES: usize = 52;
/// How far from the expected time the strongest path is looked for.
const REACH_SAMPLES: i32 = 20;
/// The energy, in noise variances, that one more coefficient must explain.
const COEFFICIENT_COST: f32 = 2.5;
/// The same for moving the strongest path away from the expected time.
const DELAY_COST: f32 = 9.0;
/// A fit that leaves this many times the noise may have missed a far echo.
const UNEXPLAINED: f32 = 1.3;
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

/// Polynomials fitted about one delay.
struct Fit {
    cells: Row,
    /// The cells with that delay taken out.
    flat: Row,
    centre_delay: f64,
    energy: f32,
    /// The energy that it explains, less the cost of its coefficients.
    merit: f32,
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
        let peak_delay = self.strongest_delay(raw, noise, -REACH_SAMPLES..=REACH_SAMPLES).unwrap_or(0.0);
        let mut fit = self.fit_about(peak_delay, raw, noise);
        let unexplained = raw.zip(&fit.cells, |a, b| a - b);
        let (peak, reach) = (peak_delay.round() as i32, PREFIX as i32);
        if unexplained.power() > UNEXPLAINED * noise
            && let Some(echo_delay) = self.strongest_delay(&unexplained, noise, peak - reach..=peak + reach)
        {
            let wider = self.fit_about((peak_delay + echo_delay) / 2.0, raw, noise);
            fit = if wider.merit > fit.merit { wider } else { fit };
        }
        let Fit { cells, flat, centre_delay, energy, .. } = fit;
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
            cells,
            evidence,
            delay_samples: centre_delay - step.arg() / SPACING,
            delay_variance: spread + 1.0 / (f64::from(evidence) * BAND_VARIANCE),
        }
    }

    fn fit_about(&self, centre_delay: f64, raw: &Row, noise: f32) -> Fit {
        let turn = Row::delay(Complex64::ONE, centre_delay);
        let (flat, energy, merit) =
            dispatch!(self.level, simd => project(simd, &self.basis, &raw.times_conj(&turn), noise));
        Fit { cells: flat.times(&turn), flat, centre_delay, energy, merit }
    }

    /// The delay of the strongest path among `delays`, if it stands clear of the noise.
    fn strongest_delay(&mut self, raw: &Row, noise: f32, delays: RangeInclusive<i32>) -> Option<f64> {
        let mut taps = to_bins(raw);
        self.inverse.run(&mut taps);
        let power = |delay: i32| taps[delay.rem_euclid(FFT as i32) as usize].norm_sqr();
        let peak = delays.max_by(|&a, &b| power(a).total_cmp(&power(b)))?;
        if power(peak) < DELAY_COST * USED as f32 * noise {
            return None;
        }
        let [before, at, after] = [peak - 1, peak, peak + 1].map(|delay| f64::from(power(delay)).sqrt());
        // For a lone path this ratio follows its offset from the tap to within a few hundredths of a sample.
        Some(f64::from(peak) + (0.78 * (after - before) / at).clamp(-0.5, 0.5))
    }
}

/// The fit of the best degree, its energy and its merit.
#[inline(always)]
fn project<S: Simd>(simd: S, basis: &[[Lanes; GROUPS + 1]], raw: &Row, noise: f32) -> (Row, f32, f32) {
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
    (fit, kept_energy - kept as f32 * noise, best)
}
