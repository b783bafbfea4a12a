//! Acquisition: finds preambles with no knowledge of timing or carrier.
//!
//! Training repeats after one FFT length, so a running correlation at that lag proposes a time, and the carrier
//! offset's fraction of a subcarrier. A tone does the same, so each proposal is then matched against the known
//! training at every whole-subcarrier offset. Proposals are at least [`HOLD`] steps apart, which bounds the work.

use fearless_simd::{dispatch, f32x16, prelude::*};
use num_complex::Complex64;
use rustfft::FftDirection;

use super::grid::{self, FFT, PREFIX, SPACING, widen};
use super::header::AirFormat;
use super::history::History;
use super::ofdm::{Placement, phasors, to_bins};
use crate::dsp::Sample;
use crate::dsp::fft::Transform;
use crate::dsp::simd::Level;

/// Samples between evaluations of the running correlation.
const STEP: usize = 32;
/// Steps of products that one training pair spans.
const SPAN: usize = 6;
/// Steps for which a peak must stand before it is proposed.
const HOLD: usize = 5;
/// The least correlation coefficient worth a closer look, in each air format. A preamble gives the first at an Es/N0 of
/// about −4 dB, and the second at −7 dB. Headers of format 1 are lost before that matters.
const PROPOSE: [f64; 2] = [0.24, 0.15];
/// A proposal with this coefficient that does not match well is tried with I and Q swapped.
const MIRROR: f64 = 0.4;
/// The least matched-filter peak, in units of its mean under noise.
const ACCEPT: f32 = 11.0;
/// The widest carrier offset searched, in subcarriers.
const WIDEST_SHIFT: i32 = 16;
/// Samples that must have arrived beyond the search's position, for a preamble of format 1 that is proposed there to be
/// whole.
pub(super) const LOOK_AHEAD: i64 = 640;

/// Something that looks like a preamble.
#[derive(Clone, Copy, Debug)]
pub(super) struct Detection {
    /// The start of the preamble, not of its burst.
    pub at: Placement,
    /// The matched-filter peak over its mean under noise.
    pub clarity: f32,
}

/// One step's sums over all antennas.
#[derive(Clone, Copy, Default)]
pub(super) struct Sums {
    /// Σ x(n + FFT)·conj(x(n)).
    pub lagged: Complex64,
    /// Σ (|x(n)|² + |x(n + FFT)|²) / 2.
    pub energy: f64,
}

#[inline(always)]
pub(super) fn step_sums<S: Simd>(simd: S, samples: &[Sample; STEP + FFT]) -> Sums {
    let parts: &[f32] = bytemuck::cast_slice(samples);
    let zero = f32x16::splat(simd, 0.0);
    let (mut re, mut im, mut energy) = (zero, zero, zero);
    for first in (0..2 * STEP).step_by(32) {
        let (early, late) = (&parts[first..first + 32], &parts[first + 2 * FFT..][..32]);
        let (a_re, a_im) =
            f32x16::from_slice(simd, &early[..16]).deinterleave(f32x16::from_slice(simd, &early[16..]));
        let (b_re, b_im) =
            f32x16::from_slice(simd, &late[..16]).deinterleave(f32x16::from_slice(simd, &late[16..]));
        re = b_re.mul_add(a_re, b_im.mul_add(a_im, re));
        im += b_im.mul_sub(a_re, b_re * a_im);
        energy = a_re.mul_add(a_re, a_im.mul_add(a_im, b_re.mul_add(b_re, b_im.mul_add(b_im, energy))));
    }
    Sums {
        lagged: widen(Sample::new(re.reduce_sum(), im.reduce_sum())),
        energy: f64::from(energy.reduce_sum()) / 2.0,
    }
}

#[derive(Clone, Copy)]
struct Peak {
    time: i64,
    strength: f64,
    lagged: Complex64,
}

pub(super) struct Acquisition {
    level: Level,
    least_strength: f64,
    /// The first sample of the next step.
    position: i64,
    recent: [Sums; SPAN],
    peak: Option<Peak>,
    /// The conjugate of the training, by bin.
    matched: [Sample; FFT],
    forward: Transform,
    inverse: Transform,
}

impl Acquisition {
    pub(super) fn new(level: Level, format: AirFormat) -> Self {
        Self {
            level,
            least_strength: PROPOSE[usize::from(format == AirFormat::Two)].powi(2),
            position: i64::MIN,
            recent: [Sums::default(); SPAN],
            peak: None,
            matched: to_bins(&grid::training()[0]).map(|cell| cell.conj()),
            forward: Transform::new(FFT, FftDirection::Forward),
            inverse: Transform::new(FFT, FftDirection::Inverse),
        }
    }

    /// Passes over everything before `time`.
    pub(super) fn skip_to(&mut self, time: i64) {
        let time = time & !(STEP as i64 - 1);
        if time > self.position {
            (self.position, self.recent, self.peak) = (time, [Sums::default(); SPAN], None);
        }
    }

    /// Searches on towards `until`, and stops at the first detection.
    pub(super) fn run(&mut self, history: &History, until: i64) -> Option<Detection> {
        while self.position < until {
            let peak = dispatch!(self.level, simd => self.propose(simd, history, until))?;
            let mut best: Option<Detection> = None;
            for mirrored in [false, true] {
                for antenna in 0..history.antennas() {
                    let to_beat = best.map_or(ACCEPT, |best| best.clarity);
                    best = self
                        .examine(history, antenna, peak, mirrored)
                        .filter(|it| it.clarity > to_beat)
                        .or(best);
                }
                if peak.strength < MIRROR * MIRROR || best.is_some_and(|best| best.clarity > 2.0 * ACCEPT) {
                    break;
                }
            }
            if best.is_some() {
                return best;
            }
        }
        None
    }

    #[inline(always)]
    fn propose<S: Simd>(&mut self, simd: S, history: &History, until: i64) -> Option<Peak> {
        while self.position < until {
            let mut newest = Sums::default();
            for antenna in 0..history.antennas() {
                let sums = step_sums(simd, history.window(antenna, self.position));
                newest = Sums { lagged: newest.lagged + sums.lagged, energy: newest.energy + sums.energy };
            }
            self.recent[(self.position / STEP as i64).rem_euclid(SPAN as i64) as usize] = newest;
            self.position += STEP as i64;
            let time = self.position - (SPAN * STEP) as i64;
            let lagged: Complex64 = self.recent.iter().map(|sums| sums.lagged).sum();
            let energy: f64 = self.recent.iter().map(|sums| sums.energy).sum();
            let to_beat = self.peak.map_or(self.least_strength, |peak| peak.strength);
            if lagged.norm_sqr() > to_beat * energy * energy {
                self.peak = Some(Peak { time, strength: lagged.norm_sqr() / (energy * energy), lagged });
            } else if let Some(peak) = self.peak.take_if(|peak| time - peak.time >= (HOLD * STEP) as i64) {
                return Some(peak);
            }
        }
        None
    }

    /// Matches the two periods after a proposed start against the training.
    fn examine(
        &mut self,
        history: &History,
        antenna: usize,
        peak: Peak,
        mirrored: bool,
    ) -> Option<Detection> {
        let sense = if mirrored { -1.0 } else { 1.0 };
        let fraction = f64::from(sense) * peak.lagged.arg() / FFT as f64;
        let carrier: [Sample; 2 * FFT] = phasors(-fraction);
        let samples: &[Sample; 2 * FFT] = history.window(antenna, peak.time + PREFIX as i64);
        let turned = |n: usize| Sample::new(samples[n].re, sense * samples[n].im) * carrier[n];
        let mut spectrum: [Sample; FFT] = std::array::from_fn(|n| turned(n) + turned(n + FFT));
        self.forward.run(&mut spectrum);
        let powers = spectrum.map(|bin| bin.norm_sqr());
        let energy: f32 = powers.iter().sum();
        // Training is spread over the band. What is not is a tone, and not worth the transforms below.
        if !energy.is_normal() || powers.iter().any(|&power| power > 0.3 * energy) {
            return None;
        }
        let repeated: [Sample; 2 * FFT] = std::array::from_fn(|n| spectrum[n % FFT]);
        let (mut best, mut shift, mut lag) = (0.0, 0, 0);
        for candidate in -WIDEST_SHIFT..=WIDEST_SHIFT {
            let shifted = &repeated[candidate.rem_euclid(FFT as i32) as usize..][..FFT];
            let mut taps: [Sample; FFT] = std::array::from_fn(|bin| shifted[bin] * self.matched[bin]);
            self.inverse.run(&mut taps);
            for (tap, value) in taps.iter().enumerate() {
                if value.norm_sqr() > best {
                    (best, shift, lag) = (value.norm_sqr(), candidate, tap);
                }
            }
        }
        let delay = (lag + FFT / 2) as i64 % FFT as i64 - FFT as i64 / 2;
        let at = Placement {
            start: (peak.time + delay) as f64,
            drift: 0.0,
            carrier: fraction + f64::from(shift) * SPACING,
            mirrored,
        };
        Some(Detection { at, clarity: best / energy })
    }
}
