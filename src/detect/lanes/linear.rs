//! The linear MMSE detector, which takes the other coordinates for Gaussian noise and needs no search.
//!
//! Elimination takes [G + λI | I] to [DU | V], so that (G + λI)⁻¹ = VᵀD⁻¹V. Each coordinate then has a channel of
//! its own, whose energy is 1/Pᵢᵢ − λ for that inverse P. The pivots give the channel's capacity as well.

use fearless_simd::prelude::*;

use super::axes;
use super::products::{BAND, correlate};
use super::qr::loading;
use crate::code::Modulation;

pub(super) struct Linear<S: Simd> {
    modulation: Modulation,
    /// [DU | V], row-major.
    system: Vec<S::f32s>,
    /// D⁻¹.
    inverses: Vec<S::f32s>,
    /// 1/Pᵢᵢ, and that less λ.
    gains: Vec<S::f32s>,
    energies: Vec<S::f32s>,
    solved: Vec<S::f32s>,
    /// A row of the system's length, whose second half takes sums over V.
    sums: Vec<S::f32s>,
    /// By how many bits the lanes' capacities fall short of what a codeword carries, in all.
    shortfall_bits: f32,
}

impl<S: Simd> Linear<S> {
    pub(super) fn new(simd: S, size: usize, modulation: Modulation) -> Self {
        let zeros = |count: usize| vec![S::f32s::splat(simd, 0.0); count];
        Self {
            modulation,
            system: zeros(2 * size * size),
            inverses: zeros(size),
            gains: zeros(size),
            energies: zeros(size),
            solved: zeros(size),
            sums: zeros(2 * size),
            shortfall_bits: 0.0,
        }
    }

    #[inline(always)]
    pub(super) fn factor(&mut self, gram: &[S::f32s]) {
        let (size, zero) = (self.gains.len(), S::f32s::splat(gram[0].token(), 0.0));
        let (stride, lambda) = (2 * size, loading::<S>(gram, size, self.modulation));
        let mut capacity = zero;
        self.gains.fill(zero);
        for row in 0..size {
            let (finished, rest) = self.system.split_at_mut(row * stride);
            let (entries, inverses) = (&mut rest[..stride], &self.inverses[..row]);
            correlate::<S>(
                finished,
                stride,
                row / BAND * BAND,
                #[inline(always)]
                |k, pivot| -pivot[row] * inverses[k],
                &mut entries[..size],
            );
            // V is lower triangular, so a band of its columns is zero in the rows above that band.
            for first in (0..row).step_by(BAND) {
                correlate::<S>(
                    &finished[first * stride..],
                    stride,
                    size + first,
                    #[inline(always)]
                    |k, pivot| -pivot[row] * inverses[first + k],
                    &mut entries[..size + size.min(first + BAND)],
                );
            }
            for (entry, &own) in entries[row..size].iter_mut().zip(&gram[row * (size + 1)..]) {
                *entry += own;
            }
            entries[size + row] = zero + 1.0;
            let pivot = entries[row].max(0.0) + lambda;
            self.inverses[row] = pivot.recip();
            capacity += log2::<S>(pivot / lambda) * 0.5;
            for (sum, &entry) in self.gains.iter_mut().zip(&entries[size..=size + row]) {
                *sum = (entry * self.inverses[row]).mul_add(entry, *sum);
            }
        }
        for (gain, energy) in self.gains.iter_mut().zip(&mut self.energies) {
            *gain = gain.recip();
            *energy = (*gain - lambda).max(0.0);
        }
        let carried = (size * self.modulation.axis_bits()) as f32;
        self.shortfall_bits = (-capacity + carried).max_precise(0.0).reduce_sum();
    }

    /// Finds the LLRs, and gives the shortfall.
    #[inline(always)]
    pub(super) fn soft(&mut self, matched: &[S::f32s], llrs: &mut [S::f32s]) -> f32 {
        let size = matched.len();
        for (row, entries) in self.system.chunks_exact(2 * size).enumerate() {
            let mut sum = matched[row];
            for (&entry, &matched) in entries[size..size + row].iter().zip(matched) {
                sum = entry.mul_add(matched, sum);
            }
            self.solved[row] = sum * self.inverses[row];
        }
        let solved = &self.solved;
        for first in (0..size).step_by(BAND) {
            correlate::<S>(
                &self.system[first * 2 * size..],
                2 * size,
                size + first,
                #[inline(always)]
                |row, _| solved[first + row],
                &mut self.sums[..size + size.min(first + BAND)],
            );
        }
        for (sum, &gain) in self.sums[size..].iter_mut().zip(&self.gains) {
            *sum *= gain;
        }
        axes::soft::<S>(self.modulation, (&self.energies, 1), &self.sums[size..], llrs);
        self.shortfall_bits
    }
}

/// Within 0.01, for a positive value: its exponent, and a parabola through its mantissa.
#[inline(always)]
fn log2<S: Simd>(value: S::f32s) -> S::f32s {
    let bits: S::i32s = value.bitcast();
    let line = S::f32s::float_from(bits) * 2f32.powi(-23) - 127.0;
    let fraction = line - line.floor();
    (fraction * (-fraction + 1.0)).mul_add(0.346, line)
}
