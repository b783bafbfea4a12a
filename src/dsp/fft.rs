//! Fourier transforms that allocate only when they are planned.

use std::sync::Arc;

use rustfft::{Fft, FftDirection, FftPlanner};

use super::Sample;

/// A planned transform with its scratch.
pub(crate) struct Transform {
    plan: Arc<dyn Fft<f32>>,
    scratch: Vec<Sample>,
}

impl Transform {
    pub(crate) fn new(length: usize, direction: FftDirection) -> Self {
        let plan = FftPlanner::new().plan_fft(length, direction);
        Self { scratch: vec![Sample::ZERO; plan.get_inplace_scratch_len()], plan }
    }

    pub(crate) fn run(&mut self, buffer: &mut [Sample]) {
        self.plan.process_with_scratch(buffer, &mut self.scratch);
    }
}
