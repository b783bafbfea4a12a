//! Fractional delay: the taps that read a signal between its samples, and the filter that applies them.
//!
//! The taps are the weighted least-squares fit to a pure delay over the band that the waveform fills.
//! The error is under −45 dB to ±0.41 of the sample rate and under −30 dB to ±0.46.

use std::sync::LazyLock;

use fearless_simd::{dispatch, f32x8, prelude::*};

use crate::dsp::Sample;
use crate::dsp::resample::sinc;
use crate::dsp::simd::Level;

pub(super) const TAPS: usize = 32;
/// How many of the taps come before the whole part of the position.
const BEFORE: usize = TAPS / 2 - 1;
const PHASES: usize = 1024;
/// The fit's bands: each one's edge in cycles per sample, and its weight.
const BANDS: [(f64, f64); 2] = [(0.42, 1.0), (0.468, 0.1)];
/// The filter makes this many samples at a time.
pub(super) const GROUP: usize = 32;

static TABLE: LazyLock<Vec<[f32; TAPS]>> = LazyLock::new(|| {
    let overlap = |lag: f64| BANDS.iter().map(|(edge, weight)| weight * edge * sinc(2.0 * edge * lag)).sum();
    let inverse = invert(std::array::from_fn(|i| std::array::from_fn(|k| overlap(i as f64 - k as f64))));
    let taps = |phase| {
        let position = BEFORE as f64 + phase as f64 / PHASES as f64;
        let wanted: [f64; TAPS] = std::array::from_fn(|k| overlap(k as f64 - position));
        inverse.map(|row| row.iter().zip(wanted).map(|(a, b)| a * b).sum::<f64>() as f32)
    };
    (0..PHASES).map(taps).collect()
});

/// Gauss–Jordan in place. The matrix is positive definite, so it needs no pivoting.
fn invert(mut matrix: [[f64; TAPS]; TAPS]) -> [[f64; TAPS]; TAPS] {
    for k in 0..TAPS {
        let pivot = std::mem::replace(&mut matrix[k][k], 1.0);
        let unit = matrix[k].map(|value| value / pivot);
        for row in &mut matrix {
            let factor = std::mem::take(&mut row[k]);
            row.iter_mut().zip(unit).for_each(|(value, unit)| *value -= factor * unit);
        }
        matrix[k] = unit;
    }
    matrix
}

/// The taps that give a signal's value at `position`, and the sample that the first of them meets.
pub(super) fn taps_at(position: f64) -> (i64, &'static [f32]) {
    let steps = (position * PHASES as f64).round() as i64;
    let whole = steps.div_euclid(PHASES as i64);
    match steps.rem_euclid(PHASES as i64) {
        0 => (whole, &[1.0]),
        phase => (whole - BEFORE as i64, &TABLE[phase as usize]),
    }
}

/// `output[n] = Σ taps[k] · input[n + k]`, for whole groups of output.
pub(super) fn filter(level: Level, taps: &[f32], input: &[Sample], output: &mut [Sample]) {
    let input: &[f32] = bytemuck::cast_slice(input);
    let output: &mut [f32] = bytemuck::cast_slice_mut(output);
    dispatch!(level, simd => {
        for (index, group) in output.chunks_exact_mut(2 * GROUP).enumerate() {
            let mut sums = [f32x8::splat(simd, 0.0); GROUP / 4];
            for (k, &tap) in taps.iter().enumerate() {
                let window = &input[2 * (index * GROUP + k)..][..2 * GROUP];
                for (at, sum) in sums.iter_mut().enumerate() {
                    *sum += f32x8::from_slice(simd, &window[8 * at..][..8]) * tap;
                }
            }
            for (at, sum) in sums.iter().enumerate() {
                sum.store_slice(&mut group[8 * at..][..8]);
            }
        }
    });
}

#[cfg(test)]
mod tests {
    use std::f32::consts::TAU;

    use super::*;
    use crate::dsp::simd::every_level;

    #[test]
    fn the_delay_is_true_across_the_band() {
        for (edge, limit_db) in [(0.41, -45.0), (0.46, -30.0)] {
            let mut worst = 0f32;
            for position in (-100..100).map(|step| step as f32 * 0.0103) {
                let (first, taps) = taps_at(position.into());
                for cycles in (0..=100).map(|step| edge * step as f32 / 100.0) {
                    let tone = |time: f32| Sample::cis(TAU * cycles * time);
                    let value: Sample = taps.iter().zip(first..).map(|(tap, n)| tone(n as f32) * tap).sum();
                    worst = worst.max((value - tone(position)).norm());
                }
            }
            assert!(20.0 * worst.log10() < limit_db, "{} dB to {edge}", 20.0 * worst.log10());
        }
    }

    #[test]
    fn every_level_filters_exactly_as_the_plain_loop() {
        let input: Vec<Sample> = (0..200).map(|n| Sample::cis((n * n) as f32)).collect();
        for level in every_level() {
            for length in 1..60 {
                let taps: Vec<f32> = (0..length).map(|k| (k as f32).cos()).collect();
                let mut output = [Sample::ZERO; 3 * GROUP];
                filter(level, &taps, &input, &mut output);
                for (n, &found) in output.iter().enumerate() {
                    assert_eq!(found, taps.iter().zip(&input[n..]).map(|(tap, x)| x * tap).sum());
                }
            }
        }
    }
}
