//! The matrix products that the detector needs, with their sums held in registers.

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

/// Columns whose sums fit in the registers together.
pub(super) const BAND: usize = 8;

/// The upper triangle of HᵀH, for 64 whole bands or fewer. A channel use of a long code carries few of its symbols, so
/// most rows are zero in most bands. `bands` is working space.
#[inline(always)]
pub(super) fn sparse_gram<S: Simd>(h: &[S::f32s], size: usize, bands: &mut Vec<u64>, gram: &mut [S::f32s]) {
    let zero = S::f32s::splat(gram[0].token(), 0.0);
    bands.clear();
    for row in h.chunks_exact(size) {
        let mut used = 0;
        for (band, entries) in row.as_chunks::<BAND>().0.iter().enumerate() {
            let mut sum = zero;
            for entry in entries {
                sum += entry.abs();
            }
            used |= u64::from(!sum.simd_eq(0.0).all_true()) << band;
        }
        bands.push(used);
    }
    for (index, products) in gram.chunks_exact_mut(size).enumerate() {
        for (band, products) in products.as_chunks_mut::<BAND>().0.iter_mut().enumerate().skip(index / BAND) {
            let (mut sums, both) = ([zero; BAND], 1 << (index / BAND) | 1 << band);
            for (row, used) in h.chunks_exact(size).zip(&*bands) {
                if used & both == both {
                    for (sum, entry) in sums.iter_mut().zip(&row[band * BAND..][..BAND]) {
                        *sum = entry.mul_add(row[index], *sum);
                    }
                }
            }
            *products = sums;
        }
    }
}
