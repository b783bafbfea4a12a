//! The first look at a block: samples that are not numbers go, DC goes, and its power and peak are measured.

use fearless_simd::{f32x16, prelude::*};
use num_complex::Complex64;

use super::{BLOCK, Block};
use crate::dsp::Sample;
use crate::phy::grid::{narrow, widen};

/// A part larger than this is no signal, and its square would overflow later sums.
const LARGEST: f32 = 1e13;

/// How strong a block is.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::phy) struct Moments {
    mean: Sample,
    pub(super) power: f32,
    /// The largest real or imaginary part.
    pub(super) peak: f32,
}

impl Moments {
    pub(in crate::phy) fn power(self) -> f32 {
        self.power
    }

    #[inline(always)]
    pub(in crate::phy) fn of<S: Simd>(simd: S, block: &Block) -> Self {
        let zero = f32x16::splat(simd, 0.0);
        let (mut sum, mut squares, mut peak) = (zero, zero, zero);
        for parts in bytemuck::cast_slice::<Sample, f32>(block).chunks_exact(16) {
            let parts = f32x16::from_slice(simd, parts);
            sum += parts;
            squares = parts.mul_add(parts, squares);
            peak = peak.max(parts.abs());
        }
        let sum: Sample = sum.as_slice().chunks_exact(2).map(|pair| Sample::new(pair[0], pair[1])).sum();
        Self { mean: sum / BLOCK as f32, power: squares.reduce_sum() / BLOCK as f32, peak: peak.reduce_max() }
    }

    /// Zeroes what is not a number, takes out DC if there is a tracker for it, and measures the rest.
    #[inline(always)]
    pub(in crate::phy) fn admit<S: Simd>(simd: S, block: &mut Block, dc: Option<&mut DcTracker>) -> Self {
        let mut moments = Self::of(simd, block);
        if moments.power.is_nan() || moments.peak > LARGEST {
            for sample in block.iter_mut().filter(|s| !(s.re.abs() <= LARGEST && s.im.abs() <= LARGEST)) {
                *sample = Sample::ZERO;
            }
            moments = Self::of(simd, block);
        }
        // Exact silence is a gap or a muted receiver, and says nothing about the offset.
        let Some(dc) = dc.filter(|_| moments.power > 0.0) else { return moments };
        let offset = dc.update(widen(moments.mean), moments.power.into());
        for sample in block.iter_mut() {
            *sample -= offset;
        }
        // A small offset changes neither figure by enough to matter.
        if offset.norm_sqr() > 0.03 * moments.power { Self::of(simd, block) } else { moments }
    }
}

/// A running estimate of one antenna's DC offset.
///
/// A carrier offset puts our DC on one of the transmitter's subcarriers, so the notch must be very narrow. It is
/// a Kalman filter that trusts quiet blocks most, and starts afresh when the offset jumps.
#[derive(Clone, Copy, Default)]
pub(in crate::phy) struct DcTracker {
    offset: Complex64,
    variance: Option<f64>,
}

impl DcTracker {
    const MEMORY_BLOCKS: f64 = 256.0;
    /// A squared error of this many variances is a jump.
    const JUMP: f64 = 40.0;

    fn update(&mut self, mean: Complex64, power: f64) -> Sample {
        let noise = (power - mean.norm_sqr()).max(1e-6 * power) / BLOCK as f64;
        let variance = self.variance.unwrap_or(noise / 8.0) + noise / Self::MEMORY_BLOCKS.powi(2);
        let error = mean - self.offset;
        let gain = if error.norm_sqr() > Self::JUMP * (variance + noise) {
            1.0
        } else {
            variance / (variance + noise)
        };
        self.offset += error * gain;
        self.variance = Some(gain * noise);
        narrow(self.offset)
    }
}
