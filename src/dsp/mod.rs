//! Vector kernels and the sample types that every layer shares.

pub(crate) mod antennas;
pub(crate) mod cells;
pub(crate) mod copy;
pub(crate) mod fft;
pub(crate) mod noise;
pub(crate) mod resample;
pub(crate) mod rotate;
pub(crate) mod simd;

/// One baseband sample.
pub(crate) type Sample = num_complex::Complex32;

/// How many independent problems, usually subcarriers, the per-subcarrier kernels solve at once.
pub(crate) const LANES: usize = 16;

/// One real number for each of [`LANES`] independent problems.
pub(crate) type Lanes = [f32; LANES];
