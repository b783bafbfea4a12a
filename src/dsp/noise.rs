//! White Gaussian noise, eight complex samples at a time.
//!
//! Eight xoshiro128++ generators feed the Box–Muller transform, `z = √(−ln u) · exp(j2πv)`. With 31 bits in u,
//! the tail is true down to a probability of 1e-9. No multiply is fused, so a seed gives the same bits with
//! every instruction set.

use std::f32::consts::{FRAC_1_SQRT_2, LN_2, PI};

use fearless_simd::{dispatch, f32x8, i32x8, prelude::*, u32x8};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};

use super::Sample;
use super::simd::Level;

const GROUP: usize = 8;

#[derive(Clone, Debug)]
pub(crate) struct Noise {
    level: Level,
    state: [[u32; GROUP]; 4],
}

impl Noise {
    pub(crate) fn new(level: Level, seed: u64) -> Self {
        let mut words = Xoshiro256PlusPlus::seed_from_u64(seed);
        Self { level, state: [(); 4].map(|()| [(); GROUP].map(|()| words.next_u32())) }
    }

    /// Overwrites `samples`, a multiple of 8 of them, with noise of mean squared magnitude `power`.
    pub(crate) fn fill(&mut self, samples: &mut [Sample], power: f32) {
        debug_assert!(samples.len().is_multiple_of(GROUP));
        dispatch!(self.level, simd => self.fill_with(simd, bytemuck::cast_slice_mut(samples), power));
    }

    #[inline(always)]
    fn fill_with<S: Simd>(&mut self, simd: S, parts: &mut [f32], power: f32) {
        let [a, b, c, d] = self.state;
        let mut state = [
            u32x8::load_array(simd, a),
            u32x8::load_array(simd, b),
            u32x8::load_array(simd, c),
            u32x8::load_array(simd, d),
        ];
        // Three short loops, because one long chain of dependent steps would leave the processor idle.
        for group in parts.chunks_exact_mut(GROUP) {
            next(&mut state).bitcast::<f32x8<S>>().store_slice(group);
        }
        for group in parts.chunks_exact_mut(2 * GROUP) {
            let bits = f32x8::from_slice(simd, &group[..GROUP]).bitcast::<u32x8<S>>();
            (exponential(bits) * power).sqrt().store_slice(&mut group[..GROUP]);
        }
        for group in parts.chunks_exact_mut(2 * GROUP) {
            let (low, high) = group.split_at_mut(GROUP);
            let radius = f32x8::from_slice(simd, low);
            let (cos, sin) = direction(f32x8::from_slice(simd, high).bitcast::<u32x8<S>>());
            let (first, second) = (radius * cos).interleave(radius * sin);
            first.store_slice(low);
            second.store_slice(high);
        }
        self.state = state.map(|word| word.to_array());
    }
}

#[inline(always)]
fn next<S: Simd>([a, b, c, d]: &mut [u32x8<S>; 4]) -> u32x8<S> {
    let sum = *a + *d;
    let result = ((sum << 7) | (sum >> 25)) + *a;
    let shifted = *b << 9;
    *c ^= *a;
    *d ^= *b;
    *b ^= *c;
    *a ^= *d;
    *c ^= shifted;
    *d = (*d << 11) | (*d >> 21);
    result
}

/// −ln u, for the u in (0, 1] that `bits` spell.
#[inline(always)]
fn exponential<S: Simd>(bits: u32x8<S>) -> f32x8<S> {
    let scaled: f32x8<S> = ((bits >> 1) | 1).bitcast::<i32x8<S>>().to_float();
    // scaled = 2^exponent · mantissa, with the mantissa within a factor of √2 of 1.
    let word: i32x8<S> = scaled.bitcast();
    let exponent = (word - FRAC_1_SQRT_2.to_bits() as i32) >> 23;
    let mantissa: f32x8<S> = (word - (exponent << 23)).bitcast();
    let s = (mantissa - 1.0) / (mantissa + 1.0);
    let square = s * s;
    let log_mantissa = s * ((square * 0.408 + 0.666_6) * square + 2.0);
    let halvings: f32x8<S> = (-exponent + 31).to_float();
    halvings * LN_2 - log_mantissa
}

/// The cosine and sine of a uniform angle: one within ±π/2, mirrored by the lowest bit.
#[inline(always)]
fn direction<S: Simd>(bits: u32x8<S>) -> (f32x8<S>, f32x8<S>) {
    let turns: f32x8<S> = bits.bitcast::<i32x8<S>>().to_float();
    let x = turns * (PI / 4_294_967_296.0);
    let square = x * x;
    let sin = x * (((square * -1.836_4e-4 + 8.306_3e-3) * square - 0.166_648_3) * square + 0.999_996_6);
    let cos = ((square * -1.271_2e-3 + 4.148_77e-2) * square - 0.499_912_4) * square + 0.999_993_3;
    ((cos.bitcast::<u32x8<S>>() ^ (bits << 31)).bitcast(), sin)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::simd;

    fn draw(level: Level, seed: u64, count: usize, chunk: usize) -> Vec<Sample> {
        let mut samples = vec![Sample::ZERO; count];
        let mut noise = Noise::new(level, seed);
        samples.chunks_mut(chunk).for_each(|chunk| noise.fill(chunk, 1.0));
        samples
    }

    #[test]
    fn a_seed_gives_the_same_bits_at_every_level_and_cutting() {
        let expected = draw(Level::baseline(), 1, 4096, 4096);
        for level in simd::every_level() {
            assert!(draw(level, 1, 4096, 24) == expected);
        }
        assert!(draw(simd::best(), 2, 4096, 4096) != expected);
    }

    #[test]
    fn the_approximations_match_the_library_functions() {
        dispatch!(Level::baseline(), simd => {
            for bits in (0..=u32::MAX).step_by(65_521).chain([1, 2, 77, u32::MAX]) {
                let lanes = u32x8::splat(simd, bits);
                let u = f64::from(bits >> 1 | 1) / 2f64.powi(31);
                let found = f64::from(exponential(lanes)[0]);
                assert!(found >= 0.0 && (found + u.ln()).abs() < 1e-5, "{bits}");
                let angle = bits as i32 as f32 * PI / 2f32.powi(32);
                let (cos, sin) = direction(lanes);
                assert!((cos[0].abs() - angle.cos()).abs() < 2e-5 && (sin[0] - angle.sin()).abs() < 2e-5);
            }
        });
    }

    #[test]
    fn the_noise_is_white_and_circular_with_gaussian_tails() {
        let count = 1 << 23;
        let samples = draw(simd::best(), 3, count, 256);
        let check = |found: usize, probability: f64| {
            let expected = probability * count as f64;
            assert!((found as f64 - expected).abs() < 4.0 * expected.sqrt(), "{found} for {expected}");
        };
        for power in [0.1, 1.0, 4.0, 8.0, 12.0] {
            check(samples.iter().filter(|z| z.norm_sqr() > power).count(), f64::from(-power).exp());
        }
        // Three standard deviations out along each half axis.
        for turn in [Sample::ONE, Sample::I, -Sample::ONE, -Sample::I] {
            check(samples.iter().filter(|&z| (z * turn).re > 3.0 * FRAC_1_SQRT_2).count(), 1.349_9e-3);
        }
        for lag in [1, 2, 4, 8, 16] {
            let sum: Sample = samples.iter().zip(&samples[lag..]).map(|(a, b)| a * b.conj()).sum();
            assert!(sum.norm() < 3.5 * (count as f32).sqrt(), "lag {lag}");
        }
    }
}
