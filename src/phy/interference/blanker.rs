//! The pulse blanker: sets to zero the samples of a spark.
//!
//! Our own bursts can start 30 dB above what went before, but they last at least a symbol. So a sample is held
//! against the strongest level that *lasts* nearby, before it or after.

use super::moments::Moments;
use super::{BLOCK, Block};
use crate::dsp::Sample;

/// Samples over which the power is averaged.
const STEP: usize = 32;
const STEPS: usize = BLOCK / STEP;
/// A symbol covers this many whole steps, wherever it starts.
const LASTING_STEPS: usize = 4;
/// A spark is this many times the lasting level. Gaussian samples reach that once in ten million.
const SPARK: f32 = 20.0;
/// Samples beside a spark belong to it from this level on.
const SKIRT: f32 = 4.0;
/// A block needs a closer look if the square of its largest part is this many times its power, or a neighbour's.
const SUSPECT: f32 = 11.0;

/// The measurements of the last three blocks, of which the middle one is blanked.
#[derive(Clone, Copy, Default)]
pub(in crate::phy) struct Blanker([Moments; 3]);

impl Blanker {
    /// Takes the next block's measurements, and says whether the one before it may hold a spark.
    #[inline(always)]
    pub(in crate::phy) fn suspects(&mut self, next: Moments) -> bool {
        self.0 = [self.0[1], self.0[2], next];
        let [before, middle, after] = self.0;
        middle.peak * middle.peak > SUSPECT * before.power.min(middle.power).min(after.power)
    }

    /// Blanks the sparks of `middle`, and counts their samples.
    #[inline(always)]
    pub(in crate::phy) fn blank(before: &Block, middle: &mut Block, after: &Block) -> usize {
        let mut powers = [0.0; 3 * STEPS];
        for (powers, block) in powers.chunks_exact_mut(STEPS).zip([before, middle, after]) {
            for (power, step) in powers.iter_mut().zip(block.as_chunks::<STEP>().0) {
                *power = mean_power(step);
            }
        }
        let mut blanked = 0;
        for (step, samples) in (STEPS..).zip(middle.as_chunks_mut::<STEP>().0) {
            // A burst may start or end within this step, so those to either side count too.
            let runs = powers[step - LASTING_STEPS..=step + LASTING_STEPS].windows(LASTING_STEPS);
            let level = runs.map(|run| run.iter().copied().fold(f32::MAX, f32::min)).fold(0.0, f32::max);
            if powers[step] * STEP as f32 > SPARK * level
                && samples.iter().any(|sample| sample.norm_sqr() > SPARK * level)
            {
                for sample in samples.iter_mut().filter(|sample| sample.norm_sqr() > SKIRT * level) {
                    *sample = Sample::ZERO;
                    blanked += 1;
                }
            }
        }
        blanked
    }
}

#[inline(always)]
fn mean_power(step: &[Sample; STEP]) -> f32 {
    let mut sums = [0.0; 8];
    for parts in bytemuck::cast_slice::<Sample, f32>(step).as_chunks::<8>().0 {
        sums.iter_mut().zip(parts).for_each(|(sum, part)| *sum += part * part);
    }
    sums.iter().sum::<f32>() / STEP as f32
}
