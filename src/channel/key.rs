//! Random numbers that depend on what they are for, and not on the order in which they are asked for.

use std::f64::consts::TAU;

use num_complex::Complex64;

/// A seed, narrowed step by step to one purpose.
#[derive(Clone, Copy, Debug)]
pub(super) struct Key(pub u64);

impl Key {
    /// Mixes by SplitMix64's finaliser.
    pub(super) fn at(self, index: u64) -> Self {
        let mix = |mut z: u64| {
            z = z.wrapping_add(0x9e37_79b9_7f4a_7c15);
            z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
            z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
            z ^ (z >> 31)
        };
        Self(mix(mix(self.0) ^ index))
    }

    // Inlined, a constant name unrolls into a chain on which the loop vectoriser spends a minute.
    #[inline(never)]
    pub(super) fn named(self, name: &str) -> Self {
        name.bytes().fold(self, |key, byte| key.at(byte.into()))
    }

    /// In [0, 1).
    pub(super) fn uniform(self) -> f64 {
        (self.0 >> 11) as f64 / (1u64 << 53) as f64
    }

    pub(super) fn phasor(self) -> Complex64 {
        Complex64::cis(TAU * self.uniform())
    }

    /// CN(0, 1).
    pub(super) fn gaussian(self) -> Complex64 {
        self.at(0).phasor() * (-(1.0 - self.at(1).uniform()).ln()).sqrt()
    }
}
