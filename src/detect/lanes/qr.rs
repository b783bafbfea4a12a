//! Sorted, regularised QR across lanes, each lane in an order of its own.
//!
//! R is found from G as G + λI = UᵀDU with R = √D·U, which needs no square root and no Q. Then a point
//! costs Σ dᵢ(tᵢ − Σⱼ Uᵢⱼuⱼ)² + λΣ(peak² − uᵢ²), up to a constant. The last sum takes the bias of λ out again.

use fearless_simd::prelude::*;

use crate::code::Modulation;

/// λ is at least this share of the channel's energy, so that single precision never loses a pivot.
const LEAST_LOADING: f32 = 2e-6;

/// λ, the MMSE loading: the noise's variance over that of an amplitude.
#[inline(always)]
pub(super) fn loading<S: Simd>(gram: &[S::f32s], size: usize, modulation: Modulation) -> S::f32s {
    (energy::<S>(gram, size) * LEAST_LOADING).max((2.0 * modulation.scale()).powi(2) as f32)
}

/// That of all the channel's columns: the trace of G.
#[inline(always)]
pub(super) fn energy<S: Simd>(gram: &[S::f32s], size: usize) -> S::f32s {
    let mut energy = gram[0];
    for level in 1..size {
        energy += gram[level * (size + 1)];
    }
    energy
}

/// Two levels that some lanes exchanged.
struct Swap<S: Simd> {
    levels: (usize, usize),
    lanes: S::mask32s,
}

/// What a search needs at one level.
#[derive(Clone, Copy)]
pub(super) struct Pivot<S: Simd> {
    /// dᵢ.
    pub(super) weight: S::f32s,
    inverse: S::f32s,
    /// What takes a residual to the amplitude that costs least: dᵢ/(dᵢ − λ).
    pub(super) centring: S::f32s,
}

pub(super) struct QrFactors<S: Simd> {
    /// U above the diagonal, square and row-major.
    pub(super) upper: Vec<S::f32s>,
    pub(super) pivots: Vec<Pivot<S>>,
    pub(super) lambda: S::f32s,
    /// t, the observation in the tree's coordinates.
    pub(super) target: Vec<S::f32s>,
    swaps: Vec<Swap<S>>,
}

impl<S: Simd> QrFactors<S> {
    pub(super) fn new(simd: S, size: usize) -> Self {
        let zero = S::f32s::splat(simd, 0.0);
        Self {
            upper: vec![zero; size * size],
            pivots: vec![Pivot { weight: zero, inverse: zero, centring: zero }; size],
            lambda: zero,
            target: vec![zero; size],
            swaps: Vec::with_capacity(size * size / 2),
        }
    }

    #[inline(always)]
    pub(super) fn factor(&mut self, gram: &[S::f32s], modulation: Modulation) {
        let size = self.pivots.len();
        self.upper.copy_from_slice(gram);
        self.swaps.clear();
        self.lambda = loading::<S>(gram, size, modulation);
        for level in 0..size {
            self.bring_weakest_to(level);
            let heard = self.upper[level * size + level].max(self.lambda * LEAST_LOADING);
            let weight = heard + self.lambda;
            let inverse = weight.recip();
            self.pivots[level] = Pivot { weight, inverse, centring: weight / heard };
            eliminate::<S>(&mut self.upper, size, level, inverse);
        }
    }

    #[inline(always)]
    fn bring_weakest_to(&mut self, level: usize) {
        let size = self.pivots.len();
        let mut weakest = self.upper[level * size + level];
        for other in level + 1..size {
            weakest = weakest.min(self.upper[other * size + other]);
        }
        // A near tie counts as one, so that rounding does not part a symbol's two equal columns differently in each lane.
        let weakest = weakest + weakest.abs() * 1e-4;
        let mut seeking = self.upper[level * size + level].simd_gt(weakest);
        for other in level + 1..size {
            let lanes = seeking & self.upper[other * size + other].simd_le(weakest);
            if lanes.all_false() {
                continue;
            }
            seeking &= !lanes;
            self.swaps.push(Swap { levels: (level, other), lanes });
            let upper = &mut self.upper[..];
            exchange::<S>(upper, lanes, level * size + level, other * size + other);
            for index in 0..level {
                exchange::<S>(upper, lanes, index * size + level, index * size + other);
            }
            for index in level + 1..other {
                exchange::<S>(upper, lanes, level * size + index, index * size + other);
            }
            for index in other + 1..size {
                exchange::<S>(upper, lanes, level * size + index, other * size + index);
            }
        }
    }

    /// Solves UᵀD·t = z.
    #[inline(always)]
    pub(super) fn observe(&mut self, matched: &[S::f32s]) {
        let size = self.pivots.len();
        self.target.copy_from_slice(matched);
        for swap in &self.swaps {
            exchange::<S>(&mut self.target, swap.lanes, swap.levels.0, swap.levels.1);
        }
        for level in 0..size {
            let solved = self.target[level];
            for (later, &entry) in
                self.target[level + 1..].iter_mut().zip(&self.upper[level * size + level + 1..])
            {
                *later = entry.mul_add(-solved, *later);
            }
            self.target[level] = solved * self.pivots[level].inverse;
        }
    }

    /// Takes `width` values for each level back to the order of the channel's columns.
    #[inline(always)]
    pub(super) fn unsort(&self, values: &mut [S::f32s], width: usize) {
        for swap in self.swaps.iter().rev() {
            for index in 0..width {
                exchange::<S>(
                    values,
                    swap.lanes,
                    swap.levels.0 * width + index,
                    swap.levels.1 * width + index,
                );
            }
        }
    }
}

/// One step of symmetric Gaussian elimination on an upper triangle. The pivot's row becomes a row of U.
#[inline(always)]
fn eliminate<S: Simd>(upper: &mut [S::f32s], size: usize, level: usize, inverse: S::f32s) {
    let (pivot_row, later_rows) = upper[level * size..].split_at_mut(size);
    for index in level + 1..size {
        let factor = pivot_row[index] * inverse;
        let row = &mut later_rows[(index - level - 1) * size..][index..size];
        for (entry, &pivot) in row.iter_mut().zip(&pivot_row[index..]) {
            *entry = pivot.mul_add(-factor, *entry);
        }
        pivot_row[index] = factor;
    }
}

#[inline(always)]
fn exchange<S: Simd>(values: &mut [S::f32s], lanes: S::mask32s, a: usize, b: usize) {
    (values[a], values[b]) = (lanes.select(values[b], values[a]), lanes.select(values[a], values[b]));
}
