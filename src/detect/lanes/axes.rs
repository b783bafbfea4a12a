//! Single axes: their LLRs when columns are orthogonal, and their moments given LLRs.
//!
//! Gray labels fold. The first bit of amplitude u is u > 0, and the rest label Z/4 − |u| on an axis half as long.

use fearless_simd::prelude::*;

use crate::code::Modulation;

/// Products this far under the columns' energies are rounding errors.
const NEGLIGIBLE: f32 = 1e-6;
/// Max-log LLRs are too sure of themselves, and are believed only this far.
const TRUST: f32 = 0.7;
pub(super) const MAX_BITS: usize = 4;

/// Whether G is diagonal in every lane that is finite.
#[inline(always)]
pub(super) fn are_orthogonal<S: Simd>(gram: &[S::f32s], size: usize) -> bool {
    for row in 0..size {
        for column in row + 1..size {
            let weaker = gram[row * size + row].min(gram[column * size + column]);
            if gram[row * size + column].abs().simd_gt(weaker * NEGLIGIBLE).any_true() {
                return false;
            }
        }
    }
    true
}

/// Exact max-log LLRs for a diagonal G, whose entries lie `stride` apart.
#[inline(always)]
pub(super) fn soft<S: Simd>(
    modulation: Modulation,
    (diagonal, stride): (&[S::f32s], usize),
    matched: &[S::f32s],
    llrs: &mut [S::f32s],
) {
    if modulation == Modulation::Qpsk {
        for (llr, &matched) in llrs.iter_mut().zip(matched) {
            *llr = matched * -2.0;
        }
        return;
    }
    let bits = modulation.axis_bits();
    for (index, &matched) in matched.iter().enumerate() {
        let energy = diagonal[index * stride];
        let (mut folded, mut half_levels) = (matched, modulation.levels() / 2);
        for llr in &mut llrs[index * bits..][..bits] {
            // The nearest point of the other sign is ½ from zero. Against the point k + ½, it costs
            // (k + 1)(2|z| − k·g) more, and the nearest such point makes that largest.
            let twice = folded.abs() * 2.0;
            let mut margin = twice;
            for k in 1..half_levels {
                margin = margin.max((twice - energy * k as f32) * (k + 1) as f32);
            }
            *llr = margin.copysign(-folded);
            folded = energy * (half_levels as f32 / 2.0) - folded.abs();
            half_levels /= 2;
        }
    }
}

/// The mean and the variance of an amplitude whose bits have these LLRs and are independent.
#[inline(always)]
pub(super) fn moments<S: Simd>(llrs: &[S::f32s]) -> (S::f32s, S::f32s) {
    let zero = S::f32s::splat(llrs[0].token(), 0.0);
    let (mut mean, mut power, mut fold) = (zero, zero, 0.5);
    for &llr in llrs.iter().rev() {
        power += (mean * -2.0 + fold) * fold;
        mean = tanh::<S>(llr * (0.5 * TRUST)) * (mean - fold);
        fold *= 2.0;
    }
    (mean, power - mean * mean)
}

/// A Padé approximant, within 0.03 of tanh and exactly ±1 from ±3 on.
#[inline(always)]
fn tanh<S: Simd>(x: S::f32s) -> S::f32s {
    let x = x.max(-3.0).min(3.0);
    x * (x * x + 27.0) / (x * x * 9.0 + 27.0)
}
