//! When an interferer transmits. Time is cut into periods of `length / duty`, and each holds one burst.

use std::ops::Range;

use crate::channel::key::Key;

/// All times are air times, in samples.
#[derive(Clone, Copy, Debug)]
pub(super) struct Gate {
    length: f64,
    period: f64,
    /// Whether every burst has the same place in its period. If not, each draws its own.
    periodic: bool,
    key: Key,
}

/// A spell of transmission.
#[derive(Debug)]
pub(super) struct Burst {
    pub times: Range<f64>,
    /// The silence before it, since time 0. A recording stands still for that long.
    pub paused: f64,
}

impl Burst {
    pub(super) const ENDLESS: Self = Self { times: f64::NEG_INFINITY..f64::INFINITY, paused: 0.0 };
}

impl Gate {
    pub(super) fn new(length: f64, duty: f64, periodic: bool, key: Key) -> Self {
        Self { length, period: length / duty, periodic, key }
    }

    /// The bursts of every period that `times` touches.
    pub(super) fn bursts_near(self, times: Range<f64>) -> impl Iterator<Item = Burst> {
        let [first, last] = [times.start, times.end].map(|time| (time / self.period).floor() as i64);
        (first..=last).map(move |index| {
            let place = self.key.at(if self.periodic { 0 } else { index as u64 }).uniform();
            let start = index as f64 * self.period + place * (self.period - self.length);
            Burst { times: start..start + self.length, paused: start - index as f64 * self.length }
        })
    }
}
