//! Measures the two levels by which a receiver's gain is set: the loudest that lasts, and the noise.
//!
//! Samples are cut into windows so short that one fits in the empty symbol after each slot. Over a span of many
//! windows, the loud level is the one that a fifth of them reach, which sparks and brief bursts do not move. The
//! noise is the median of the quietest window's spectrum across the signal's band, which tones and DC do not move.

use std::f32::consts::{FRAC_PI_4, LN_2, PI};

use rustfft::FftDirection;

use crate::dsp::Sample;
use crate::dsp::fft::Transform;
use crate::radio::RadioNeeds;
use crate::radio::convert::LEAST_RATE_SHARE;

/// At the air rate.
const WINDOW_SAMPLES: f64 = 64.0;
/// A span has so many windows, and at least so long a time.
const SPAN_WINDOWS: usize = 512;
const SPAN_S: f64 = 0.016;
/// Takes in the top codes of an 8-bit converter.
pub(super) const CLIPPED: f32 = 0.985;

/// The powers of one span, with full scale as 1.
#[derive(Clone, Copy, Debug)]
pub(super) struct Span {
    /// As it was before any clipping.
    pub loud: f32,
    /// What white noise of the same density would have over the device's whole band.
    pub noise: f32,
}

pub(super) struct Meter {
    /// The window that is being filled, for each channel.
    windows: Vec<Vec<Sample>>,
    powers: Vec<f32>,
    span_windows: usize,
    /// The first channel's quietest window of the span.
    quietest: Vec<Sample>,
    quietest_power: f32,
    fft: Transform,
    /// The bins that the signal fills.
    band: Vec<usize>,
}

impl Meter {
    /// For a device at the rate and centre of `actual`, which carries the signal of `air`.
    pub(super) fn new(actual: &RadioNeeds, air: &RadioNeeds) -> Self {
        let length =
            ((WINDOW_SAMPLES * actual.sample_rate_hz / air.sample_rate_hz) as usize).next_multiple_of(4);
        let span_windows = SPAN_WINDOWS.max((SPAN_S * actual.sample_rate_hz) as usize / length);
        let middle =
            ((air.frequency_hz - actual.frequency_hz) / actual.sample_rate_hz * length as f64) as i64;
        let edge = (LEAST_RATE_SHARE * WINDOW_SAMPLES / 2.0) as i64;
        Self {
            windows: (0..air.rx_antennas).map(|_| Vec::with_capacity(length)).collect(),
            powers: Vec::with_capacity(span_windows),
            span_windows,
            quietest: vec![Sample::ZERO; length],
            quietest_power: f32::INFINITY,
            fft: Transform::new(length, FftDirection::Forward),
            band: (middle - edge..=middle + edge).map(|bin| bin.rem_euclid(length as i64) as usize).collect(),
        }
    }

    /// Forgets the span that has been begun.
    pub(super) fn restart(&mut self) {
        self.windows.iter_mut().for_each(Vec::clear);
        self.powers.clear();
        self.quietest_power = f32::INFINITY;
    }

    /// Takes a stretch of every channel, and gives `done` each span that it completes.
    pub(super) fn add(&mut self, channels: &[&[Sample]], mut done: impl FnMut(Span)) {
        let (length, mut at) = (self.quietest.len(), 0);
        while at < channels[0].len() {
            let count = (length - self.windows[0].len()).min(channels[0].len() - at);
            for (window, samples) in self.windows.iter_mut().zip(channels) {
                window.extend_from_slice(&samples[at..at + count]);
            }
            at += count;
            if self.windows[0].len() == length {
                self.finish_window();
            }
            if self.powers.len() == self.span_windows {
                done(self.finish_span());
            }
        }
    }

    fn finish_window(&mut self) {
        let first = unclipped_power(&self.windows[0]);
        if first < self.quietest_power {
            self.quietest_power = first;
            self.quietest.copy_from_slice(&self.windows[0]);
        }
        self.powers.push(self.windows[1..].iter().map(|it| unclipped_power(it)).fold(first, f32::max));
        self.windows.iter_mut().for_each(Vec::clear);
    }

    fn finish_span(&mut self) -> Span {
        let loud = *self.powers.select_nth_unstable_by(self.span_windows * 4 / 5, f32::total_cmp).1;
        let length = self.quietest.len() as f32;
        for (index, sample) in self.quietest.iter_mut().enumerate() {
            *sample *= (PI * index as f32 / length).sin().powi(2);
        }
        self.fft.run(&mut self.quietest);
        self.powers.clear();
        self.powers.extend(self.band.iter().map(|&bin| self.quietest[bin].norm_sqr()));
        let median = *self.powers.select_nth_unstable_by(self.band.len() / 2, f32::total_cmp).1;
        self.restart();
        // A Hann window keeps 3/8 of the power, and the median of an exponential variable is ln 2 of its mean.
        Span { loud, noise: median / (0.375 * length * LN_2) }
    }
}

/// The power of a multiple of 4 samples, DC aside. Where they are clipped, it is that of the Gaussian signal that
/// would clip as often, by erf(x)² ≈ 1 − exp(−4x²/π).
fn unclipped_power(samples: &[Sample]) -> f32 {
    let (mut sums, mut squares, mut clipped) = ([0.0; 8], [0.0; 8], [0.0; 8]);
    for parts in bytemuck::cast_slice::<Sample, f32>(samples).chunks_exact(8) {
        for lane in 0..8 {
            sums[lane] += parts[lane];
            squares[lane] += parts[lane] * parts[lane];
            clipped[lane] += if parts[lane].abs() >= CLIPPED { 1.0 } else { 0.0 };
        }
    }
    let (count, clipped) = (samples.len() as f32, clipped.iter().sum::<f32>());
    let mean = bytemuck::cast_slice::<f32, Sample>(&sums).iter().sum::<Sample>() / count;
    let power = (squares.iter().sum::<f32>() / count - mean.norm_sqr()).max(0.0);
    if clipped < 0.1 * count {
        return power;
    }
    let unclipped_share = (2.0 * count - clipped).max(0.5) / (2.0 * count);
    power.max(-1.0 / (FRAC_PI_4 * (-unclipped_share.powi(2)).ln_1p()))
}
