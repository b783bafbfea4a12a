//! Channel estimation: a frequency response from one noisy measurement of every subcarrier.
//!
//! The strongest path's delay is taken out, and what is left is fitted with polynomials in frequency up to the
//! degree that the evidence supports. A flat channel gets one coefficient and almost no estimation noise, a
//! dispersive one as many as it needs, and an absent one none. If that misses a far echo, the fit is made again
//! about the delay halfway to it, and so spans the whole prefix.

use std::ops::RangeInclusive;

use fearless_simd::{dispatch, f32x16, prelude::*};
use num_complex::Complex64;
use rustfft::FftDirection;

use super::grid::{DATA, FFT, GROUPS, PREFIX, Row, SPACING, SUBCARRIER, USED, Variances, narrow, widen};
use super::ofdm::to_bins;
use crate::dsp::cells::Vector;
use crate::dsp::fft::Transform;
use crate::dsp::simd::Level;
use crate::dsp::{LANES, Lanes, Sample};

/// Training with this evidence, about −13 dB a cell, is taken to be there. Noise alone seldom gives it.
pub(super) const FAINT: f32 = 10.0;
/// Training with this evidence is surely there, and may steer the clock.
pub(super) const CLEAR: f32 = 22.0;
/// Enough to follow paths half a prefix to either side of the delay that was taken out.
const DEGREES: usize = 52;
/// How far from the expected time the strongest path is looked for.
const REACH_SAMPLES: i32 = 20;
/// The energy, in noise variances, that one more coefficient must explain.
const COEFFICIENT_COST: f32 = 2.5;
/// The same for a stiff fit, in units of what that fit leaves of a cell.
const STIFF_COST: f64 = 6.0;
/// The same for moving the strongest path away from the expected time.
const DELAY_COST: f32 = 9.0;
/// A coefficient whose error alone is this share of the response's power does more harm than good.
const UNSURE: f64 = 0.02;
/// A fit that leaves this many times the noise may have missed a far echo.
const UNEXPLAINED: f32 = 1.3;
/// The variance of the used subcarriers' frequencies, in squared radians a sample.
const BAND_VARIANCE: f64 = 927.5 * SPACING * SPACING;

/// A smoothed frequency response.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct ChannelEstimate {
    pub cells: Row,
    /// Its energy over the noise variance of one cell: how sure we are that anything is there.
    pub evidence: f32,
    /// The centre of its power in time.
    pub delay_samples: f64,
    /// How far that may be from the link's lasting delay, squared: noise, and the fading of separate echoes.
    pub delay_variance: f64,
    /// The largest squared error of a cell, in units of its variance.
    pub worst_error: f32,
}

/// How readily a fit takes one more coefficient.
#[derive(Clone, Copy, Debug)]
pub(super) enum Stiffness {
    /// When it explains more than noise would, and is known well enough to improve a response of this power.
    Supple(f32),
    /// When it explains a good share of all that is left. Such a fit does not chase a few bad cells.
    Stiff,
}

/// How far the cells of a raw response can be trusted.
#[derive(Clone, Copy)]
enum Trust<'a> {
    /// All have this variance.
    Even(f32),
    /// Each has its own precision.
    Each(&'a Variances, Stiffness),
}

impl Trust<'_> {
    /// The squared magnitudes of `errors`, each in units of its variance.
    #[inline(always)]
    fn normalised(self, errors: &Row) -> Variances {
        let squares = Variances::of(errors);
        match self {
            Self::Even(noise) => Variances::from_fn(|cell| squares.0[cell] * noise.recip()),
            Self::Each(precisions, _) => Variances::from_fn(|cell| squares.0[cell] * precisions.0[cell]),
        }
    }
}

/// Polynomials fitted about one delay.
struct Fit {
    cells: Row,
    /// The cells with that delay taken out.
    flat: Row,
    centre_delay: f64,
    evidence: f32,
    /// What it explains, less the cost of its coefficients.
    merit: f32,
}

pub(super) struct ChannelEstimator {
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

impl ChannelEstimator {
    pub(super) fn new(level: Level) -> Self {
        Self { level, basis: polynomials(), inverse: Transform::new(FFT, FftDirection::Inverse) }
    }

    /// Smooths `raw`, whose cells have errors of variance `noise`, which must be positive.
    pub(super) fn fit(&mut self, raw: &Row, noise: f32) -> ChannelEstimate {
        self.smooth(raw, Trust::Even(noise))
    }

    /// Smooths a raw response whose cells have the positive `precisions`, and are given times those as `sum`.
    pub(super) fn fit_weighted(
        &mut self,
        sum: &Row,
        precisions: &Variances,
        stiffness: Stiffness,
    ) -> ChannelEstimate {
        let raw = sum.weighted(&Variances::from_fn(|cell| precisions.0[cell].max(f32::MIN_POSITIVE).recip()));
        self.smooth(&raw, Trust::Each(precisions, stiffness))
    }

    fn smooth(&mut self, raw: &Row, trust: Trust<'_>) -> ChannelEstimate {
        let peak_delay = self.strongest_delay(raw, trust, -REACH_SAMPLES..=REACH_SAMPLES).unwrap_or(0.0);
        let mut fit = self.fit_about(peak_delay, raw, trust);
        let unexplained = raw.zip(&fit.cells, |a, b| a - b);
        let mut errors = trust.normalised(&unexplained);
        let (peak, reach) = (peak_delay.round() as i32, PREFIX as i32);
        if errors.mean() > UNEXPLAINED
            && let Some(echo_delay) = self.strongest_delay(&unexplained, trust, peak - reach..=peak + reach)
            && let wider = self.fit_about((peak_delay + echo_delay) / 2.0, raw, trust)
            && wider.merit > fit.merit
        {
            errors = trust.normalised(&raw.zip(&wider.cells, |a, b| a - b));
            fit = wider;
        }
        let (Fit { cells, flat, centre_delay, evidence, .. }, worst_error) = (fit, errors.largest());
        if evidence <= 0.0 {
            return ChannelEstimate { worst_error, ..ChannelEstimate::default() };
        }
        // The correlation of neighbouring subcarriers gives the mean and the spread of the delay.
        let (mut step, mut power) = (Complex64::ZERO, 0.0);
        for cell in (1..DATA).filter(|&cell| SUBCARRIER[cell] == SUBCARRIER[cell - 1] + 1) {
            let (low, high) = (widen(flat.get(cell - 1)), widen(flat.get(cell)));
            step += high * low.conj();
            power += (low.norm_sqr() + high.norm_sqr()) / 2.0;
        }
        let spread = 2.0 * (1.0 - step.norm() / power).max(0.0) / (SPACING * SPACING);
        ChannelEstimate {
            cells,
            evidence,
            delay_samples: centre_delay - step.arg() / SPACING,
            delay_variance: spread + 1.0 / (f64::from(evidence) * BAND_VARIANCE),
            worst_error,
        }
    }

    fn fit_about(&self, centre_delay: f64, raw: &Row, trust: Trust<'_>) -> Fit {
        let turn = Row::delay(Complex64::ONE, centre_delay);
        let (flat, evidence, merit) = dispatch!(self.level, simd => match trust {
            Trust::Even(noise) => project(simd, &self.basis, &raw.times_conj(&turn), noise),
            Trust::Each(precisions, stiffness) => project_weighted(&raw.times_conj(&turn), precisions, stiffness),
        });
        Fit { cells: flat.times(&turn), flat, centre_delay, evidence, merit }
    }

    /// The delay of the strongest path among `delays`, if it stands clear of the noise.
    fn strongest_delay(&mut self, raw: &Row, trust: Trust<'_>, delays: RangeInclusive<i32>) -> Option<f64> {
        let (mut taps, noise) = match trust {
            Trust::Even(noise) => (to_bins(raw), noise),
            Trust::Each(precisions, _) => {
                // Pilots lie too far apart to tell delays by, so they count no more than other cells.
                let usual = precisions.quantile(0.5);
                let weights = Variances::from_fn(|cell| (precisions.0[cell] / usual).min(1.0));
                (to_bins(&raw.weighted(&weights)), usual.recip())
            }
        };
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

/// The fit of the best degree, its evidence and its merit.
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
    (fit, kept_energy / noise - kept as f32, best / noise)
}

/// The same by weighted least squares. The polynomials that are orthogonal under the weights follow from a
/// three-term recurrence, so no equations need solving.
#[inline(always)]
fn project_weighted(raw: &Row, precisions: &Variances, stiffness: Stiffness) -> (Row, f32, f32) {
    type Line = [f64; USED];
    #[inline(always)]
    fn dot(a: &Line, b: &Line) -> f64 {
        let mut sums = [0.0; 8];
        for (a, b) in a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0) {
            (0..8).for_each(|lane| sums[lane] += a[lane] * b[lane]);
        }
        sums.iter().sum()
    }
    #[inline(always)]
    fn take(line: &mut Line, factor: f64, other: &Line) {
        line.iter_mut().zip(other).for_each(|(value, other)| *value -= factor * other);
    }
    // Every line is scaled by the root of the weights, which makes the plain dot product the weighted one.
    let roots: Line = precisions.0.map(|precision| f64::from(precision.max(f32::MIN_POSITIVE)).sqrt());
    let inverse_roots = roots.map(f64::recip);
    let mut rest: [Line; 2] = [[0.0; USED]; 2];
    for (cell, root) in roots.iter().enumerate() {
        let value = widen(raw.get(cell)) * root;
        (rest[0][cell], rest[1][cell]) = (value.re, value.im);
    }
    let total = dot(&rest[0], &rest[0]) + dot(&rest[1], &rest[1]);
    let (mut earlier, mut polynomial, mut kept_rest) = ([0.0; USED], roots, rest);
    let (mut energy, mut kept, mut kept_energy, mut best) = (0.0, 0, 0.0, 0.0);
    for count in 1..=DEGREES {
        let norm = dot(&polynomial, &polynomial).sqrt();
        polynomial.iter_mut().for_each(|value| *value *= norm.recip());
        if let (Stiffness::Supple(power), 2..) = (stiffness, count)
            && let spread = std::array::from_fn(|cell| polynomial[cell] * inverse_roots[cell])
            && dot(&spread, &spread) > UNSURE * f64::from(power) * USED as f64
        {
            break;
        }
        for rest in &mut rest {
            let coefficient = dot(rest, &polynomial);
            take(rest, coefficient, &polynomial);
            energy += coefficient * coefficient;
        }
        let left = (total - energy).max(0.0);
        let (cost, most) = (count as f64, USED as f64);
        let (merit, hope) = match stiffness {
            Stiffness::Supple(_) => (energy - f64::from(COEFFICIENT_COST) * cost, left),
            Stiffness::Stiff => (
                most * ((total + most) / (left + most)).ln() - STIFF_COST * cost,
                most * (left / most).ln_1p(),
            ),
        };
        if merit > best {
            (kept, kept_energy, best, kept_rest) = (count, energy, merit, rest);
        } else if merit + hope - 0.7 * (most - cost) < best {
            // What is left is little more than noise, which no further degree will explain.
            break;
        }
        let mut next: Line = std::array::from_fn(|cell| polynomial[cell] * f64::from(SUBCARRIER[cell]));
        for other in [&earlier, &polynomial] {
            let overlap = dot(&next, other);
            take(&mut next, overlap, other);
        }
        (earlier, polynomial) = (polynomial, next);
    }
    let mut fit = Row::ZERO;
    for cell in (0..USED).filter(|_| kept > 0) {
        let error = Complex64::new(kept_rest[0][cell], kept_rest[1][cell]) * inverse_roots[cell];
        fit.set(cell, narrow(widen(raw.get(cell)) - error));
    }
    (fit, (kept_energy - kept as f64) as f32, best as f32)
}
