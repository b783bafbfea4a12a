//! Samples on their way into a device that may take only some of them at a time.

use std::collections::VecDeque;
use std::time::Duration;

use soapysdr::ErrorCode;

use super::port::{Outcome, Port, explain};
use crate::dsp::Sample;
use crate::error::Error;
use crate::radio::RadioEvent;
use crate::radio::timeline::with_slices;

/// Drivers cast without clamping, and a bladeRF's largest code is 2047/2048.
const FULL_SCALE: f32 = 0.999;
const MOST_EVENTS: usize = 4096;
const MOST_REPORTS_A_POLL: usize = 16;

pub(super) fn lost_radio(error: &soapysdr::Error) -> Error {
    Error::failed(format_args!("the radio has failed: {}", explain(error)))
}

/// Faults not yet taken by the runtime.
#[derive(Debug, Default)]
pub(super) struct Events(pub VecDeque<RadioEvent>);

impl Events {
    pub(super) fn add(&mut self, event: RadioEvent) {
        if self.0.len() < MOST_EVENTS {
            self.0.push_back(event);
        }
    }
}

#[derive(Debug)]
pub(super) struct Outbox {
    pub channels: Vec<Vec<Sample>>,
    pub sent: usize,
    /// Goes with every write until the device has taken a sample.
    pub at_ns: Option<i64>,
    pub ends_burst: bool,
}

impl Outbox {
    pub(super) fn new(channels: usize) -> Self {
        Self { channels: vec![Vec::new(); channels], sent: 0, at_ns: None, ends_burst: false }
    }

    pub(super) fn unsent(&self) -> usize {
        self.channels[0].len() - self.sent
    }

    /// Makes what is now in `channels` ready to send.
    pub(super) fn load(&mut self, at_ns: Option<i64>, ends_burst: bool) {
        for channel in &mut self.channels {
            for value in bytemuck::cast_slice_mut::<Sample, f32>(channel) {
                *value = if value.is_nan() { 0.0 } else { value.clamp(-FULL_SCALE, FULL_SCALE) };
            }
        }
        (self.sent, self.at_ns, self.ends_burst) = (0, at_ns, ends_burst);
    }

    pub(super) fn discard(&mut self) {
        self.sent = self.channels[0].len();
    }

    /// Writes until the device takes no more, and says whether all has gone.
    pub(super) fn send(&mut self, port: &mut impl Port, timeout: Duration) -> Outcome<bool> {
        while self.unsent() > 0 {
            // A driver that takes only part keeps the end flag back, so it goes with every write.
            match with_slices(&self.channels, self.sent, |rest| {
                port.write(rest, self.at_ns, self.ends_burst, timeout)
            }) {
                Ok(0) => break,
                Ok(count) => {
                    self.sent += count.min(self.unsent());
                    self.at_ns = None;
                }
                Err(error) if error.code == ErrorCode::Timeout => break,
                Err(error) => return Err(error),
            }
        }
        Ok(self.unsent() == 0)
    }
}

/// What the transmitter has reported since it was last asked. One fault often gives a report for each packet.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Reports {
    pub late: bool,
    pub underflow: bool,
}

impl Reports {
    pub(super) fn poll(port: &mut impl Port) -> Self {
        let mut reports = Self::default();
        for _ in 0..MOST_REPORTS_A_POLL {
            match port.status().map_err(|error| error.code) {
                Ok(()) => {}
                Err(ErrorCode::TimeError) => reports.late = true,
                Err(ErrorCode::Underflow | ErrorCode::Corruption) => reports.underflow = true,
                Err(_) => break,
            }
        }
        reports
    }
}
