//! The whole tree of a small QPSK problem: exact, free of branches, and cheaper than a factorisation.
//!
//! With signs b = ±1, twice a point's cost is Σᵢ<ⱼ Gᵢⱼbᵢbⱼ − 2Σ zᵢbᵢ. Split the coordinates in halves,
//! and the costs form a square table. Its row minima give the LLRs of one half, and its column minima
//! those of the other.

use fearless_simd::prelude::*;

/// The numbers of coordinates that have a kernel.
pub(super) const SIZES: [usize; 2] = [4, 8];

pub(super) fn soft<S: Simd>(gram: &[S::f32s], matched: &[S::f32s], llrs: &mut [S::f32s]) {
    matched[0].token().vectorize(
        #[inline(always)]
        || match matched.len() {
            4 => halves::<S, 2, 4>(gram, matched, llrs),
            _ => halves::<S, 4, 16>(gram, matched, llrs),
        },
    );
}

/// Each half has `HALF` coordinates and `POINTS` points. Bit i of a point's number is coordinate i's bit.
#[inline(always)]
fn halves<S: Simd, const HALF: usize, const POINTS: usize>(
    gram: &[S::f32s],
    matched: &[S::f32s],
    llrs: &mut [S::f32s],
) {
    let size = 2 * HALF;
    let (gram, matched, llrs) = (&gram[..size * size], &matched[..size], &mut llrs[..size]);
    let zero = S::f32s::splat(matched[0].token(), 0.0);
    let column_costs = own_costs::<S, HALF, POINTS>(gram, matched, 0);
    let row_costs = own_costs::<S, HALF, POINTS>(gram, matched, HALF);
    let mut pulls = [[zero; POINTS]; HALF];
    for (index, pull) in pulls.iter_mut().enumerate() {
        *pull = signed_sums::<S, POINTS>(zero, &gram[index * size + HALF..][..HALF]);
    }

    let mut row_least = [zero; POINTS];
    let mut column_least = [zero + f32::INFINITY; POINTS];
    for row in 0..POINTS {
        let mut weights = [zero; HALF];
        for (weight, pull) in weights.iter_mut().zip(&pulls) {
            *weight = pull[row];
        }
        let mut costs = signed_sums::<S, POINTS>(row_costs[row], &weights);
        for column in 0..POINTS {
            costs[column] += column_costs[column];
            column_least[column] = column_least[column].min(costs[column]);
        }
        row_least[row] = least::<S>(&mut costs);
    }
    margins::<S, POINTS>(column_least, &mut llrs[..HALF]);
    margins::<S, POINTS>(row_least, &mut llrs[HALF..]);
}

/// `base` ± each weight, for every choice of signs.
#[inline(always)]
fn signed_sums<S: Simd, const POINTS: usize>(base: S::f32s, weights: &[S::f32s]) -> [S::f32s; POINTS] {
    let mut sums = [base; POINTS];
    for (bit, &weight) in weights.iter().enumerate() {
        for point in 0..POINTS / 2 {
            if point < 1 << bit {
                sums[point + (1 << bit)] = sums[point] + weight;
                sums[point] -= weight;
            }
        }
    }
    sums
}

/// The terms of the cost that involve only the half that starts at coordinate `first`.
#[inline(always)]
fn own_costs<S: Simd, const HALF: usize, const POINTS: usize>(
    gram: &[S::f32s],
    matched: &[S::f32s],
    first: usize,
) -> [S::f32s; POINTS] {
    let zero = S::f32s::splat(matched[0].token(), 0.0);
    let mut costs = [zero; POINTS];
    for bit in 0..HALF {
        let mut weights = [zero; HALF];
        for earlier in 0..bit {
            weights[earlier] = gram[(first + earlier) * 2 * HALF + first + bit];
        }
        let pulls = signed_sums::<S, POINTS>(matched[first + bit] * -2.0, &weights);
        for point in 0..POINTS / 2 {
            if point < 1 << bit {
                costs[point + (1 << bit)] = costs[point] + pulls[point];
                costs[point] -= pulls[point];
            }
        }
    }
    costs
}

/// The least of a power-of-two number of values, by halving.
#[inline(always)]
fn least<S: Simd>(mut values: &mut [S::f32s]) -> S::f32s {
    for _ in 0..values.len().ilog2() {
        let (low, high) = values.split_at_mut(values.len() / 2);
        for (low, &mut high) in low.iter_mut().zip(high) {
            *low = low.min(high);
        }
        values = low;
    }
    values[0]
}

/// Each bit's LLR, from the least doubled cost of each point of a half.
#[inline(always)]
fn margins<S: Simd, const POINTS: usize>(costs: [S::f32s; POINTS], llrs: &mut [S::f32s]) {
    for (bit, llr) in llrs.iter_mut().enumerate() {
        let mut sides = [costs[0], costs[POINTS - 1]];
        for (point, &cost) in costs.iter().enumerate() {
            sides[point >> bit & 1] = sides[point >> bit & 1].min(cost);
        }
        *llr = (sides[1] - sides[0]) * 0.5;
    }
}
