//! The recent past of every receive antenna, cleaned of DC and of samples that are not numbers.
//!
//! Samples become visible in whole blocks on a fixed grid of time, which is what makes a receiver's results
//! independent of how its input was cut up.

use fearless_simd::{dispatch, f32x16, prelude::*};
use num_complex::Complex64;

use super::grid::narrow;
use crate::dsp::Sample;
use crate::dsp::simd::Level;

pub(super) const BLOCK: usize = 256;
/// A part larger than this is no signal, and its square would overflow later sums.
const LARGEST: f32 = 1e13;

/// A running estimate of one antenna's DC offset.
///
/// A carrier offset puts our DC on one of the transmitter's subcarriers, so the notch must be very narrow. It is
/// a Kalman filter that trusts quiet blocks most, and starts afresh when the offset jumps.
#[derive(Clone, Copy, Default)]
struct DcTracker {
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

/// A ring of samples for each antenna, addressed by time.
pub(crate) struct History {
    level: Level,
    /// Each ring ends with a copy of its first block, so that a window never wraps.
    rings: Vec<Vec<Sample>>,
    dc: Option<Vec<DcTracker>>,
    capacity: usize,
    /// The time of the next sample to be written.
    written: i64,
}

impl History {
    /// Remembers at least `samples` samples.
    pub(super) fn new(level: Level, antennas: usize, samples: usize, remove_dc: bool) -> Self {
        let capacity = (samples + BLOCK).next_power_of_two();
        Self {
            level,
            rings: vec![vec![Sample::ZERO; capacity + BLOCK]; antennas],
            dc: remove_dc.then(|| vec![DcTracker::default(); antennas]),
            capacity,
            written: 0,
        }
    }

    pub(super) fn antennas(&self) -> usize {
        self.rings.len()
    }

    pub(super) fn capacity(&self) -> i64 {
        self.capacity as i64
    }

    /// The time of the next sample to be written.
    pub(super) fn written(&self) -> i64 {
        self.written
    }

    /// The end of what may be read.
    pub(super) fn end(&self) -> i64 {
        self.written & !(BLOCK as i64 - 1)
    }

    /// The start of what may be read.
    pub(super) fn start(&self) -> i64 {
        self.end() + BLOCK as i64 - self.capacity()
    }

    /// Forgets everything, and takes the next sample to be at `time`.
    pub(super) fn restart(&mut self, time: i64) {
        self.rings.iter_mut().for_each(|ring| ring.fill(Sample::ZERO));
        self.written = time;
    }

    /// Writes up to `most` samples of each antenna from `offset` on, or silence where there is no antenna.
    /// Stops at the end of a block, and returns how many it took.
    pub(super) fn write(&mut self, antennas: &[&[Sample]], offset: usize, most: usize) -> usize {
        let index = self.index(self.written);
        let count = most.min(BLOCK - index % BLOCK);
        for (antenna, ring) in self.rings.iter_mut().enumerate() {
            match antennas.get(antenna).and_then(|samples| samples.get(offset..offset + count)) {
                Some(samples) => ring[index..index + count].copy_from_slice(samples),
                None => ring[index..index + count].fill(Sample::ZERO),
            }
            if (index + count).is_multiple_of(BLOCK) {
                let first = index + count - BLOCK;
                let dc = self.dc.as_mut().map(|trackers| &mut trackers[antenna]);
                dispatch!(self.level, simd => clean(simd, &mut ring[first..first + BLOCK], dc));
                if first == 0 {
                    ring.copy_within(..BLOCK, self.capacity);
                }
            }
        }
        self.written += count as i64;
        count
    }

    /// `N` samples, at most a block, from `time` on.
    #[inline(always)]
    pub(super) fn window<const N: usize>(&self, antenna: usize, time: i64) -> &[Sample; N] {
        const { assert!(N <= BLOCK) };
        self.rings[antenna][self.index(time)..].first_chunk().expect("the ring repeats its first block")
    }

    #[inline(always)]
    fn index(&self, time: i64) -> usize {
        time as usize & (self.capacity - 1)
    }
}

/// The sum of a block, and the sum of its squared magnitudes.
#[inline(always)]
fn moments<S: Simd>(simd: S, block: &[Sample]) -> (Sample, f32) {
    let (mut sum, mut squares) = (f32x16::splat(simd, 0.0), f32x16::splat(simd, 0.0));
    for parts in bytemuck::cast_slice::<Sample, f32>(block).chunks_exact(16) {
        let parts = f32x16::from_slice(simd, parts);
        sum += parts;
        squares = parts.mul_add(parts, squares);
    }
    (sum.as_slice().chunks_exact(2).map(|pair| Sample::new(pair[0], pair[1])).sum(), squares.reduce_sum())
}

#[inline(always)]
fn clean<S: Simd>(simd: S, block: &mut [Sample], dc: Option<&mut DcTracker>) {
    let (mut sum, mut energy) = moments(simd, block);
    if energy.is_nan() || energy > LARGEST * LARGEST {
        for sample in block.iter_mut().filter(|s| !(s.re.abs() <= LARGEST && s.im.abs() <= LARGEST)) {
            *sample = Sample::ZERO;
        }
        (sum, energy) = moments(simd, block);
    }
    // Exact silence is a gap or a muted receiver, and says nothing about the offset.
    if let Some(dc) = dc.filter(|_| energy > 0.0) {
        let offset = dc.update(super::grid::widen(sum) / BLOCK as f64, f64::from(energy) / BLOCK as f64);
        for sample in block {
            *sample -= offset;
        }
    }
}
