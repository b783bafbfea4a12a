//! Recorded samples, played in a loop.

use crate::dsp::Sample;
use crate::error::{Error, Result};

/// Traffic is mostly gaps, so a recording's level is that of its strongest block of this many samples.
const LEVEL_SAMPLES: usize = 100;

/// Samples at the air's rate, scaled to a level of 1.
#[derive(Debug, PartialEq)]
pub(crate) struct Recording(Vec<Sample>);

impl Recording {
    pub(crate) fn new(mut samples: Vec<Sample>) -> Result<Self> {
        if samples.len() < LEVEL_SAMPLES {
            return Err(Error::bad_input(format_args!(
                "it lasts for {} samples of the air, but at least {LEVEL_SAMPLES} are needed",
                samples.len()
            )));
        }
        if !samples.iter().all(|sample| sample.norm_sqr().is_finite()) {
            return Err(Error::bad_input("some samples are huge or not numbers; is the sample type right?"));
        }
        let energy = |block: &[Sample]| block.iter().map(|x| f64::from(x.norm_sqr())).sum::<f64>();
        let strongest = samples.chunks_exact(LEVEL_SAMPLES).map(energy).fold(0.0, f64::max);
        if strongest == 0.0 {
            return Err(Error::bad_input("it is silent, so it cannot be brought to any level"));
        }
        let scale = (LEVEL_SAMPLES as f64 / strongest).sqrt() as f32;
        samples.iter_mut().for_each(|sample| *sample *= scale);
        Ok(Self(samples))
    }

    pub(crate) fn samples(&self) -> &[Sample] {
        &self.0
    }

    /// Replaces `window` with `count` samples of the endless loop, from `first` on.
    pub(super) fn read(&self, first: i64, count: usize, window: &mut Vec<Sample>) {
        let mut rest = &self.0[first.rem_euclid(self.0.len() as i64) as usize..];
        window.clear();
        while window.len() < count {
            window.extend_from_slice(&rest[..rest.len().min(count - window.len())]);
            rest = &self.0;
        }
    }
}
