//! Measurements of received samples, in bounded memory.

use std::collections::VecDeque;

use num_complex::Complex64;

use crate::dsp::Sample;
use crate::radio::soapy::agc::decibels;
use crate::radio::soapy::meter::CLIPPED;

const WINDOW_SAMPLES: usize = 512;
/// Longer than any delay between a slot and the report of it.
const RECENT_WINDOWS: usize = 1 << 14;

/// What the converter gave, before any filter hides it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct RawLevels {
    sum: Complex64,
    clipped: u64,
    samples: u64,
}

impl RawLevels {
    pub(super) fn add(&mut self, samples: &[Sample]) {
        for sample in samples {
            self.sum += Complex64::new(sample.re.into(), sample.im.into());
            self.clipped += u64::from(sample.re.abs().max(sample.im.abs()) >= CLIPPED);
        }
        self.samples += samples.len() as u64;
    }

    pub(super) fn dc_dbfs(&self) -> f64 {
        decibels((self.sum / self.samples as f64).norm_sqr())
    }

    pub(super) fn clipped_share(&self) -> f64 {
        self.clipped as f64 / self.samples as f64
    }
}

/// The power in short windows, DC aside.
#[derive(Debug, Default)]
pub(super) struct Powers {
    window: Vec<Sample>,
    /// Each window's end and power.
    recent: VecDeque<(i64, f64)>,
}

impl Powers {
    pub(super) fn add(&mut self, time: i64, samples: &[Sample]) {
        for (end, &sample) in (time + 1..).zip(samples) {
            self.window.push(sample);
            if self.window.len() == WINDOW_SAMPLES {
                let mean = self.window.iter().sum::<Sample>() / WINDOW_SAMPLES as f32;
                let energy: f32 = self.window.drain(..).map(|sample| (sample - mean).norm_sqr()).sum();
                let power_dbfs = decibels(f64::from(energy) / WINDOW_SAMPLES as f64);
                if self.recent.len() == RECENT_WINDOWS {
                    self.recent.pop_front();
                }
                self.recent.push_back((end, power_dbfs));
            }
        }
    }

    /// The level of the loudest window in a slot, parts of which are silent.
    pub(super) fn level_dbfs(&self, time: i64, length: usize) -> Option<f64> {
        let first = self.recent.partition_point(|&(end, _)| end < time + WINDOW_SAMPLES as i64);
        let inside = self.recent.range(first..).take_while(|&&(end, _)| end <= time + length as i64);
        inside.map(|&(_, power_dbfs)| power_dbfs).reduce(f64::max)
    }
}
