//! The one matrix product that the detector needs, with its sums held in registers.

use fearless_simd::prelude::*;

/// The products of a row-major matrix's columns with one vector, which `weight` gives row by row. It fills `products`
/// from `first` on.
#[inline(always)]
pub(super) fn correlate<S: Simd>(
    h: &[S::f32s],
    size: usize,
    mut first: usize,
    weight: impl Fn(usize, &[S::f32s]) -> S::f32s + Copy,
    products: &mut [S::f32s],
) {
    while first + 8 <= products.len() {
        first += correlate_columns::<S, 8>(h, size, first, weight, products);
    }
    while first + 2 <= products.len() {
        first += correlate_columns::<S, 2>(h, size, first, weight, products);
    }
    if first < products.len() {
        correlate_columns::<S, 1>(h, size, first, weight, products);
    }
}

/// Does `COLUMNS` of them, and gives that number.
#[inline(always)]
fn correlate_columns<S: Simd, const COLUMNS: usize>(
    mut h: &[S::f32s],
    size: usize,
    first: usize,
    weight: impl Fn(usize, &[S::f32s]) -> S::f32s,
    products: &mut [S::f32s],
) -> usize {
    let mut sums = [S::f32s::splat(products[0].token(), 0.0); COLUMNS];
    let mut index = 0;
    while let Some((row, rest)) = h.split_at_checked(size) {
        let weight = weight(index, row);
        for (sum, entry) in sums.iter_mut().zip(&row[first..first + COLUMNS]) {
            *sum = entry.mul_add(weight, *sum);
        }
        (h, index) = (rest, index + 1);
    }
    products[first..first + COLUMNS].copy_from_slice(&sums);
    COLUMNS
}
