//! Bursts waiting for their time, in recycled buffers.

use std::collections::VecDeque;

use crate::dsp::Sample;
use crate::error::{Error, Result};

/// Far more than a second of the shortest slots at the highest rate.
const MOST_BURSTS: usize = 1 << 16;

/// A burst that owns its samples.
#[derive(Debug, Default)]
pub(super) struct HeldBurst {
    pub time: i64,
    pub antennas: Vec<Vec<Sample>>,
}

impl HeldBurst {
    pub(super) fn end(&self) -> i64 {
        self.time + self.antennas.first().map_or(0, Vec::len) as i64
    }
}

/// A queue of bursts in order of time.
#[derive(Debug, Default)]
pub(super) struct Timeline {
    bursts: VecDeque<HeldBurst>,
    spares: Vec<HeldBurst>,
}

impl Timeline {
    pub(super) fn push(&mut self, time: i64, antennas: &[&[Sample]]) -> Result<()> {
        if self.bursts.len() == MOST_BURSTS {
            return Err(Error::failed(format_args!("{MOST_BURSTS} bursts are waiting and none is leaving")));
        }
        let mut burst = self.spares.pop().unwrap_or_default();
        burst.time = time;
        burst.antennas.resize_with(antennas.len(), Vec::new);
        for (held, given) in burst.antennas.iter_mut().zip(antennas) {
            held.clear();
            held.extend_from_slice(given);
        }
        self.bursts.push_back(burst);
        Ok(())
    }

    pub(super) fn front(&self) -> Option<&HeldBurst> {
        self.bursts.front()
    }

    pub(super) fn drop_front(&mut self) {
        self.spares.extend(self.bursts.pop_front());
    }

    /// When the last burst ends.
    pub(super) fn end(&self) -> Option<i64> {
        self.bursts.back().map(HeldBurst::end)
    }

    /// Makes `out` the `count` samples from `time` on, with zeros for silence, and forgets what is then past.
    pub(super) fn render(&mut self, time: i64, count: usize, out: &mut [Vec<Sample>]) {
        let end = time + count as i64;
        for antenna in out.iter_mut() {
            antenna.clear();
            antenna.resize(count, Sample::ZERO);
        }
        for burst in self.bursts.iter().take_while(|burst| burst.time < end) {
            let from = burst.time.max(time);
            let length = (burst.end().min(end) - from).max(0) as usize;
            if length == 0 {
                continue;
            }
            for (antenna, held) in out.iter_mut().zip(&burst.antennas) {
                antenna[(from - time) as usize..][..length]
                    .copy_from_slice(&held[(from - burst.time) as usize..][..length]);
            }
        }
        while self.front().is_some_and(|burst| burst.end() <= end) {
            self.drop_front();
        }
    }
}
