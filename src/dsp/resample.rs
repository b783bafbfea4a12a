//! Conversion between any two sample rates, as a stream.
//!
//! Both clocks read 0 at the same instant, and the filter adds no net delay: output k is the input's value at
//! time k · input rate / output rate. The filter is a Kaiser-windowed sinc, flat to ±0.46 of the lower rate
//! and 55 dB down from ±0.54, held as a table of phases with linear interpolation between them.

use std::f64::consts::PI;

use fearless_simd::{dispatch, f32x8, prelude::*};

use super::Sample;
use super::simd::{self, Level};
use crate::error::{Error, Result};

/// The greatest ratio of the two rates, either way.
const MOST_RATIO: f64 = 1024.0;
/// Half the filter's length, and the phases that the table holds, per sample of the lower rate.
const HALF_LENGTH: f64 = 24.0;
const PHASES: f64 = 128.0;
const KAISER_BETA: f64 = 5.8;

#[derive(Clone, Debug)]
pub(crate) struct Resampler {
    level: Level,
    /// Input samples per output sample.
    step: f64,
    /// Half the filter's length in input samples, a multiple of 4.
    half: usize,
    phases: usize,
    /// `phases + 1` filters, with every tap twice over to meet I and Q.
    table: Vec<f32>,
    /// The input that is still needed, from `held_time` on.
    held: Vec<Sample>,
    held_time: i64,
    output_time: i64,
}

impl Resampler {
    pub(crate) fn new(input_rate_hz: f64, output_rate_hz: f64) -> Result<Self> {
        let step = input_rate_hz / output_rate_hz;
        if !(input_rate_hz > 0.0 && (1.0 / MOST_RATIO..=MOST_RATIO).contains(&step)) {
            return Err(Error::bad_input(format_args!(
                "cannot resample from {input_rate_hz} to {output_rate_hz} samples a second: \
                 the rates must be positive and within a factor of {MOST_RATIO}"
            )));
        }
        let stretch = step.max(1.0);
        let half = ((HALF_LENGTH * stretch).ceil() as usize).next_multiple_of(4);
        let phases = (PHASES / stretch).ceil() as usize;
        let mut table = Vec::with_capacity((phases + 1) * 4 * half);
        for phase in 0..=phases {
            for tap in 0..2 * half {
                let offset = (tap + 1) as f64 - half as f64 - phase as f64 / phases as f64;
                table.extend([(windowed_sinc(offset / stretch) / stretch) as f32; 2]);
            }
        }
        let (level, held) = (simd::best(), Vec::new());
        let mut resampler = Self { level, step, half, phases, table, held, held_time: 0, output_time: 0 };
        resampler.restart(0);
        Ok(resampler)
    }

    /// How many input samples the filter reaches to either side, and so how far output lags input.
    pub(crate) fn reach_samples(&self) -> usize {
        self.half
    }

    /// Forgets the past: the next input has `input_time`, and silence came before it. Returns the time of the
    /// next output, on the output clock.
    pub(crate) fn restart(&mut self, input_time: i64) -> i64 {
        self.held.clear();
        self.held.resize(self.half, Sample::ZERO);
        self.held_time = input_time - self.half as i64;
        self.output_time = (input_time as f64 / self.step).ceil() as i64;
        self.output_time
    }

    /// Appends every output that `input` completes. Any cutting of the input gives the same samples.
    pub(crate) fn process(&mut self, input: &[Sample], output: &mut Vec<Sample>) {
        self.held.extend_from_slice(input);
        let spent = dispatch!(self.level, simd => self.filter(simd, output));
        self.held.drain(..spent);
        self.held_time += spent as i64;
    }

    /// Appends the outputs up to the end of the input, as if silence followed, and restarts there.
    pub(crate) fn flush(&mut self, output: &mut Vec<Sample>) {
        let end = self.held_time + self.held.len() as i64;
        self.held.resize(self.held.len() + self.half, Sample::ZERO);
        self.process(&[], output);
        self.restart(end);
    }

    /// Returns how many held samples are no longer needed.
    #[inline(always)]
    fn filter<S: Simd>(&mut self, simd: S, output: &mut Vec<Sample>) -> usize {
        let width = 4 * self.half;
        loop {
            let position = self.output_time as f64 * self.step;
            let first = (position.floor() as i64 + 1 - self.half as i64 - self.held_time) as usize;
            let Some(window) = self.held.get(first..first + 2 * self.half) else { return first };
            let phase = (position - position.floor()) * self.phases as f64;
            let row = (phase as usize).min(self.phases - 1);
            let (below, above) = self.table[row * width..][..2 * width].split_at(width);
            let (mut sum, between) = (dot(simd, window, below), (phase - row as f64) as f32);
            // The usual ratios, such as 4, always fall on a row.
            if between != 0.0 {
                sum += (dot(simd, window, above) - sum) * between;
            }
            let sum = sum.to_array();
            output.push(Sample::new(sum[0] + sum[2] + sum[4] + sum[6], sum[1] + sum[3] + sum[5] + sum[7]));
            self.output_time += 1;
        }
    }
}

/// Four partial sums of a window times its taps.
#[inline(always)]
fn dot<S: Simd>(simd: S, window: &[Sample], taps: &[f32]) -> f32x8<S> {
    let mut sums = [f32x8::splat(simd, 0.0); 2];
    let window: &[f32] = bytemuck::cast_slice(window);
    for (x, h) in window.chunks_exact(16).zip(taps.chunks_exact(16)) {
        sums[0] += f32x8::from_slice(simd, &x[..8]) * f32x8::from_slice(simd, &h[..8]);
        sums[1] += f32x8::from_slice(simd, &x[8..]) * f32x8::from_slice(simd, &h[8..]);
    }
    sums[0] + sums[1]
}

/// sin(πx) / πx.
pub(crate) fn sinc(x: f64) -> f64 {
    if x == 0.0 { 1.0 } else { (PI * x).sin() / (PI * x) }
}

fn windowed_sinc(offset: f64) -> f64 {
    let inside = 1.0 - (offset / HALF_LENGTH).powi(2);
    if inside <= 0.0 {
        0.0
    } else {
        sinc(offset) * bessel_i0(KAISER_BETA * inside.sqrt()) / bessel_i0(KAISER_BETA)
    }
}

fn bessel_i0(x: f64) -> f64 {
    (1..20).rev().fold(1.0, |sum, k| 1.0 + sum * (x / f64::from(2 * k)).powi(2))
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;

    use super::*;

    fn tone(cycles: f64) -> Sample {
        let turn = Complex64::cis(2.0 * PI * cycles);
        Sample::new(turn.re as f32, turn.im as f32)
    }

    /// The worst error, in dB, of a resampled tone against `gain` times the true one.
    fn tone_error_db(level: Level, rates_hz: (f64, f64), tone_hz: f64, gain: f32) -> f32 {
        let mut resampler = Resampler { level, ..Resampler::new(rates_hz.0, rates_hz.1).unwrap() };
        let start = 1_000_003;
        let first = resampler.restart(start);
        let length = 10 * resampler.reach_samples() as i64;
        let input: Vec<Sample> =
            (start..start + length).map(|n| tone(tone_hz * n as f64 / rates_hz.0)).collect();
        let mut output = Vec::new();
        resampler.process(&input, &mut output);
        let errors = output
            .iter()
            .zip(first..)
            .map(|(y, k)| (y - tone(tone_hz * k as f64 / rates_hz.1) * gain).norm());
        20.0 * errors.skip(output.len() / 4).reduce(f32::max).unwrap().log10()
    }

    #[test]
    fn tones_in_the_band_keep_their_time_and_size_at_every_level() {
        for level in simd::every_level() {
            for rates_hz in [(2.048e6, 2e6), (2e6, 8e6), (61.44e6, 2e6), (2e6, 2.5e6), (2e6, 2e6)] {
                for tone_hz in [0.0, -0.31e6, 0.82e6, -0.92e6] {
                    let error_db = tone_error_db(level, rates_hz, tone_hz, 1.0);
                    assert!(error_db < -52.0, "{rates_hz:?} at {tone_hz}: {error_db} dB");
                }
            }
        }
    }

    #[test]
    fn tones_that_would_alias_into_the_band_are_stopped() {
        for tone_hz in [1.08e6, -1.5e6, 3.9e6] {
            assert!(tone_error_db(simd::best(), (8e6, 2e6), tone_hz, 0.0) < -55.0, "{tone_hz}");
        }
    }

    #[test]
    fn any_cutting_gives_the_same_samples_and_flush_completes_them() {
        let input: Vec<Sample> = (0..3000).map(|n| tone(1e-5 * f64::from(n * n))).collect();
        for (output_rate_hz, length) in [(0.1, 300), (0.7501, 2251), (4.0, 12_000)] {
            let [whole, single, odd] = [3000, 1, 997].map(|chunk| {
                let mut resampler = Resampler::new(1.0, output_rate_hz).unwrap();
                let mut output = Vec::new();
                input.chunks(chunk).for_each(|chunk| resampler.process(chunk, &mut output));
                resampler.flush(&mut output);
                output
            });
            assert_eq!(whole.len(), length);
            assert!(whole == single && whole == odd);
        }
    }

    #[test]
    fn absurd_rates_are_refused() {
        for (input, output) in [(0.0, 1.0), (1.0, 0.0), (-1.0, -1.0), (f64::NAN, 1.0), (1e9, 1.0)] {
            assert!(Resampler::new(input, output).is_err());
        }
    }
}
