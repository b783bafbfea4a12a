//! Samples on their way into a device that may take only some of them at a time.

use std::collections::VecDeque;
use std::time::Duration;

use soapysdr::ErrorCode;

use super::port::{Outcome, Port, Traits, explain};
use crate::dsp::Sample;
use crate::dsp::antennas::with_slices;
use crate::error::Error;
use crate::radio::RadioEvent;

/// Drivers cast without clamping, and a bladeRF's largest code is 2047/2048.
const FULL_SCALE: f32 = 0.999;
const MOST_EVENTS: usize = 4096;
const MOST_REPORTS_A_POLL: usize = 16;

pub(super) fn lost_radio(error: &soapysdr::Error) -> Error {
    Error::failed(format_args!("the radio has failed: {}", explain(error)))
}

/// A HackRF's driver scales by 127 and cuts towards zero, which has four times the noise of rounding. A value a
/// quarter of a step beyond the nearest code gives that code whether it is cut or rounded.
fn round_to_code(value: f32) -> f32 {
    let code = (value.abs() * 127.0 + 0.5) as i32;
    if code == 0 { 0.0 } else { ((code as f32 + 0.25) / 127.0).copysign(value) }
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
    sends_8_bits: bool,
}

impl Outbox {
    pub(super) fn new(traits: &Traits) -> Self {
        Self {
            channels: vec![Vec::new(); traits.tx_channels],
            sent: 0,
            at_ns: None,
            ends_burst: false,
            sends_8_bits: traits.sends_8_bits,
        }
    }

    pub(super) fn unsent(&self) -> usize {
        self.channels[0].len() - self.sent
    }

    /// Makes what is now in `channels` ready to send.
    pub(super) fn load(&mut self, at_ns: Option<i64>, ends_burst: bool) {
        for channel in &mut self.channels {
            for value in bytemuck::cast_slice_mut::<Sample, f32>(channel) {
                let rounded = if self.sends_8_bits { round_to_code(*value) } else { *value };
                *value = if value.is_nan() { 0.0 } else { rounded.clamp(-FULL_SCALE, FULL_SCALE) };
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
            match with_slices(&self.channels, self.sent.., |rest| {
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

#[test]
fn a_rounded_value_gives_the_nearest_code_however_the_driver_converts_it() {
    for step in -12_690..=12_690 {
        let exact = (step as f32 + 0.5) / 100.0;
        let given = round_to_code(exact / 127.0) * 127.0;
        assert_eq!((given.trunc(), given.round()), (exact.round(), exact.round()), "{exact}");
    }
}
