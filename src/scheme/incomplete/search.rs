//! Takes groups of real values to the nearest point of their set, in unscaled PAM units.

use std::array::from_fn;
use std::f32::consts::FRAC_1_SQRT_2;

use fearless_simd::{f32x16, prelude::*};

use crate::code::Dispersion;
use crate::code::cyclic::GOLDEN_THETA;
use crate::detect::Cassels;

/// The nearest odd integer within ±`top`.
#[inline(always)]
fn slice<S: Simd>(value: f32x16<S>, top: f32) -> f32x16<S> {
    ((value * 0.5).floor() * 2.0 + 1.0).max(-top).min(top)
}

/// The nearest point so far, in a set whose first `SLICED` symbols each run along one of its `D` axes.
/// Those need no search: for any choice of the others, rounding finds them.
struct Nearest<S: Simd, const D: usize, const SLICED: usize> {
    target: [f32x16<S>; D],
    point: [f32x16<S>; D],
    distance: f32x16<S>,
    top: f32,
}

impl<S: Simd, const D: usize, const SLICED: usize> Nearest<S, D, SLICED> {
    #[inline(always)]
    fn to(target: [f32x16<S>; D], top: f32) -> Self {
        Self { target, point: target, distance: f32x16::splat(target[0].token(), f32::INFINITY), top }
    }

    /// Tries the best point whose other symbols add up to `point`.
    #[inline(always)]
    fn offer(&mut self, mut point: [f32x16<S>; D]) {
        let mut distance = f32x16::splat(self.distance.token(), 0.0);
        for (axis, (point, &target)) in point.iter_mut().zip(&self.target).enumerate() {
            if axis < SLICED {
                *point += slice(target - *point, self.top);
            }
            distance += (target - *point) * (target - *point);
        }
        let nearer = distance.simd_lt(self.distance);
        self.distance = distance.min(self.distance);
        for (best, point) in self.point.iter_mut().zip(point) {
            *best = nearer.select(point, *best);
        }
    }
}

/// An exact search of a set in `D` dimensions.
#[derive(Clone, Debug)]
pub(crate) struct Exhaustive<const D: usize, const SLICED: usize> {
    /// Every sum of the symbols that are not sliced.
    offsets: Vec<[f32; D]>,
}

impl<const D: usize, const SLICED: usize> Exhaustive<D, SLICED> {
    /// Reads the set off the first group, given all groups as a function of the codeword's symbols.
    pub(crate) fn new(groups: &Dispersion, levels: usize) -> Self {
        let column = |coordinate: usize| -> [f32; D] {
            from_fn(|axis| {
                let weight = groups.row(axis / 2)[coordinate];
                [weight.re, weight.im][axis % 2] as f32
            })
        };
        let searched = (0..2 * groups.symbols()).map(column).filter(|c| c.iter().any(|w| w.abs() > 1e-6));
        let mut offsets = vec![[0.0; D]];
        for column in searched.skip(SLICED) {
            let amplitudes = (0..levels).map(|level| (2 * level + 1) as f32 - levels as f32);
            let moved =
                |a: f32| offsets.iter().map(move |from| from_fn(|axis| from[axis] + a * column[axis]));
            offsets = amplitudes.flat_map(moved).collect();
        }
        Self { offsets }
    }

    #[inline(always)]
    pub(crate) fn snap<S: Simd>(&self, values: &mut [f32x16<S>], top: f32) {
        for group in values.as_chunks_mut::<D>().0 {
            let mut nearest = Nearest::<S, D, SLICED>::to(*group, top);
            let mut point = *group;
            for offset in &self.offsets {
                for (axis, &offset) in point.iter_mut().zip(offset) {
                    *axis = f32x16::splat(axis.token(), offset);
                }
                nearest.offer(point);
            }
            *group = nearest.point;
        }
    }
}

#[inline(always)]
fn approximate<S: Simd>(cassels: &Cassels, value: f32x16<S>) -> [f32x16<S>; 2] {
    let [a, b] = cassels.nearest(&value.to_array());
    [f32x16::load_array_ref(value.token(), &a), f32x16::load_array_ref(value.token(), &b)]
}

#[inline(always)]
pub(crate) fn snap_golden<S: Simd>(cassels: &Cassels, values: &mut [f32x16<S>]) {
    for value in values {
        let [a, b] = approximate(cassels, *value);
        *value = a + b * GOLDEN_THETA[0] as f32;
    }
}

/// The two axes of s + e^{iπ/4}s′ are approximated apart, but their b are Re s′ ∓ Im s′, so each names a
/// diagonal of the constellation of s′. An axis alone has closer neighbours than the plane has, and above QPSK
/// they lie several diagonals away. So each axis is trusted in turn, and s′ is sought along its diagonal.
#[inline(always)]
pub(super) fn snap_tast<S: Simd>(cassels: &Cassels, values: &mut [f32x16<S>], top: f32) {
    for group in values.as_chunks_mut::<2>().0 {
        let (difference, sum) = (approximate(cassels, group[0])[1], approximate(cassels, group[1])[1]);
        let mut nearest = Nearest::<S, 2, 2>::to(*group, top);
        for level in 0..=top as u8 {
            let re = f32x16::splat(sum.token(), f32::from(2 * level) - top);
            for im in [re - difference, sum - re] {
                let im = im.max(-top).min(top);
                nearest.offer([(re - im) * FRAC_1_SQRT_2, (re + im) * FRAC_1_SQRT_2]);
            }
        }
        *group = nearest.point;
    }
}
