//! Frequency shifts: `y[n] = x[n] · exp(j(phase + n · step))`.
//!
//! The phasor advances in double precision once per group of samples, so it does not drift however long the
//! slice. No multiply is fused, so every instruction set gives the same bits.

use std::f64::consts::TAU;

use fearless_simd::{dispatch, f32x8, prelude::*, u8x32};
use num_complex::Complex64;

use super::Sample;
use super::simd::{self, Level};

const GROUP: usize = 16;
type Group = [Sample; GROUP];

pub(crate) fn rotate_in_place(level: Level, samples: &mut [Sample], phase_rad: f64, step_rad: f64) {
    Rotator::new(level, step_rad).apply(samples, Complex64::cis(phase_rad));
}

/// Shifts samples that start at `time`. The phase follows from the time, so it runs on from block to block.
pub(crate) fn shift(samples: &mut [Sample], time: i64, cycles_per_sample: f64) {
    if cycles_per_sample != 0.0 {
        let phase_rad = TAU * (cycles_per_sample * time as f64).fract();
        rotate_in_place(simd::best(), samples, phase_rad, TAU * cycles_per_sample);
    }
}

/// A shift planned once, for many short slices.
#[derive(Clone, Debug)]
pub(crate) struct Rotator {
    level: Level,
    /// The turn of each sample within a group, and of a whole group.
    within: Group,
    stride: Complex64,
}

impl Rotator {
    pub(crate) fn new(level: Level, step_rad: f64) -> Self {
        let step = Complex64::cis(step_rad);
        let mut stride = Complex64::ONE;
        let within = std::array::from_fn(|_| {
            let turn = Sample::new(stride.re as f32, stride.im as f32);
            stride *= step;
            turn
        });
        Self { level, within, stride }
    }

    /// Multiplies sample n by `first` · exp(j · n · step).
    pub(crate) fn apply(&self, samples: &mut [Sample], mut first: Complex64) {
        let (groups, tail) = samples.as_chunks_mut::<GROUP>();
        dispatch!(self.level, simd => {
            for group in groups {
                *group = self.turn(simd, group, first);
                first *= self.stride;
            }
        });
        let first = Sample::new(first.re as f32, first.im as f32);
        tail.iter_mut().zip(&self.within).for_each(|(sample, turn)| *sample *= turn * first);
    }

    /// Adds to `sum` what [`Rotator::apply`] would make of `input`. Both hold whole groups of 16 samples.
    pub(crate) fn accumulate(&self, input: &[Sample], sum: &mut [Sample], mut first: Complex64) {
        debug_assert!(input.len() == sum.len() && sum.len().is_multiple_of(GROUP));
        dispatch!(self.level, simd => {
            for (group, sum) in input.as_chunks().0.iter().zip(sum.as_chunks_mut::<GROUP>().0) {
                let turned = self.turn(simd, group, first);
                for (sum, turned) in sum.chunks_exact_mut(4).zip(turned.chunks_exact(4)) {
                    let sum: &mut [f32] = bytemuck::cast_slice_mut(sum);
                    let turned = f32x8::from_slice(simd, bytemuck::cast_slice(turned));
                    (f32x8::from_slice(simd, sum) + turned).store_slice(sum);
                }
                first *= self.stride;
            }
        });
    }

    #[inline(always)]
    fn turn<S: Simd>(&self, simd: S, group: &Group, first: Complex64) -> Group {
        let swap = u8x32::load_array(simd, const { pick_parts([1, 0]) });
        let real = u8x32::load_array(simd, const { pick_parts([0, 0]) });
        let imaginary = u8x32::load_array(simd, const { pick_parts([1, 1]) });
        let signs = f32x8::load_array(simd, [-1.0, 1.0, -1.0, 1.0, -1.0, 1.0, -1.0, 1.0]);
        let (first_re, first_im) = (f32x8::splat(simd, first.re as f32), signs * first.im as f32);
        let mut turned = [Sample::ZERO; GROUP];
        for at in (0..GROUP).step_by(4) {
            let within = f32x8::from_slice(simd, bytemuck::cast_slice(&self.within[at..at + 4]));
            let x = f32x8::from_slice(simd, bytemuck::cast_slice(&group[at..at + 4]));
            let turn = within * first_re + within.swizzle_dyn_within_blocks(swap) * first_im;
            let crossed = x.swizzle_dyn_within_blocks(swap) * turn.swizzle_dyn_within_blocks(imaginary);
            let y = x * turn.swizzle_dyn_within_blocks(real) + crossed * signs;
            y.store_slice(bytemuck::cast_slice_mut(&mut turned[at..at + 4]));
        }
        turned
    }
}

/// The byte shuffle that rebuilds each sample from two of its own parts, 0 being the real one.
const fn pick_parts(parts: [u8; 2]) -> [u8; 32] {
    let mut shuffle = [0; 32];
    let mut byte = 0;
    while byte < 32 {
        shuffle[byte] = (byte as u8 & 0b1011) | (parts[byte / 4 % 2] << 2);
        byte += 1;
    }
    shuffle
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::simd::every_level;

    #[test]
    fn every_level_matches_the_plain_loop_at_every_length() {
        for level in every_level() {
            for length in (0..70).chain([300_001]) {
                let input: Vec<Sample> = (0..length).map(|n| Sample::cis(n as f32) * 0.7).collect();
                let mut output = input.clone();
                rotate_in_place(level, &mut output, 0.3, -0.217);
                for (n, (x, y)) in input.iter().zip(&output).enumerate() {
                    let turn = Complex64::cis(0.3 - 0.217 * n as f64);
                    let expected = x * Sample::new(turn.re as f32, turn.im as f32);
                    assert!((y - expected).norm() < 1e-6, "sample {n} of {length}");
                }
            }
        }
    }
}
