//! Samples on their way into a device that may take only some of them at a time.

use std::collections::VecDeque;
use std::time::Duration;

use soapysdr::ErrorCode;

use super::driver::Driver;
use super::port::{Outcome, Port, Traits};
use crate::dsp::Sample;
use crate::dsp::antennas::with_slices;
use crate::radio::RadioEvent;

/// Drivers cast without clamping, and a bladeRF's largest code is 2047/2048.
const FULL_SCALE: f32 = 0.999;
const MOST_EVENTS: usize = 4096;
const MOST_REPORTS_A_POLL: usize = 16;
/// A Pluto's driver answers a write that has failed with a log level, which passes for this count.
const PLUTO_FAILURE: usize = 3;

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
    traits: Traits,
}

impl Outbox {
    pub(super) fn new(traits: &Traits) -> Self {
        Self {
            channels: vec![Vec::new(); traits.tx_channels],
            sent: 0,
            at_ns: None,
            ends_burst: false,
            traits: *traits,
        }
    }

    pub(super) fn unsent(&self) -> usize {
        self.channels[0].len() - self.sent
    }

    /// Makes what is now in `channels` ready to send.
    pub(super) fn load(&mut self, at_ns: Option<i64>, ends_burst: bool) {
        for channel in &mut self.channels {
            for value in bytemuck::cast_slice_mut::<Sample, f32>(channel) {
                let scaled = *value * self.traits.tx_scale;
                let rounded = if self.traits.sends_8_bits { round_to_code(scaled) } else { scaled };
                *value = if value.is_nan() { 0.0 } else { rounded.clamp(-FULL_SCALE, FULL_SCALE) };
            }
        }
        (self.sent, self.at_ns, self.ends_burst) = (0, at_ns, ends_burst);
    }

    pub(super) fn discard(&mut self) {
        self.sent = self.channels[0].len();
    }

    /// Writes until the device takes no more or `most` samples have gone, and says whether all has.
    pub(super) fn send(&mut self, port: &mut impl Port, most: usize, timeout: Duration) -> Outcome<bool> {
        let (end, whole) = (self.sent + most.min(self.unsent()), most >= self.unsent());
        while self.sent < end {
            // A driver that takes only part keeps the end flag back, so it goes with every write.
            match with_slices(&self.channels, self.sent..end, |rest| {
                port.write(rest, self.at_ns, self.ends_burst && whole, timeout)
            }) {
                Ok(0) => break,
                Ok(PLUTO_FAILURE)
                    if self.traits.driver == Driver::Pluto && end - self.sent > PLUTO_FAILURE =>
                {
                    return Err(soapysdr::Error { code: ErrorCode::Underflow, message: String::new() });
                }
                Ok(count) => {
                    self.sent += count.min(end - self.sent);
                    self.at_ns = None;
                }
                Err(error) if error.code == ErrorCode::Timeout => break,
                Err(error) => return Err(error),
            }
        }
        Ok(self.unsent() == 0)
    }
}

/// A transmitter's report that a burst was late, or else that it ran dry.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fault {
    pub late: bool,
    pub at_ns: Option<i64>,
}

/// What the transmitter has reported since it was last asked.
pub(super) fn next_faults(port: &mut impl Port) -> [Option<Fault>; MOST_REPORTS_A_POLL] {
    let mut faults = [None; MOST_REPORTS_A_POLL];
    for fault in &mut faults {
        let (report, at_ns) = port.status();
        *fault = match report.map_err(|error| error.code) {
            Ok(()) => None,
            Err(ErrorCode::TimeError) => Some(Fault { late: true, at_ns }),
            Err(ErrorCode::Underflow | ErrorCode::Corruption) => Some(Fault { late: false, at_ns }),
            Err(_) => break,
        };
    }
    faults
}

#[test]
fn a_rounded_value_gives_the_nearest_code_however_the_driver_converts_it() {
    for step in -12_690..=12_690 {
        let exact = (step as f32 + 0.5) / 100.0;
        let given = round_to_code(exact / 127.0) * 127.0;
        assert_eq!((given.trunc(), given.round()), (exact.round(), exact.round()), "{exact}");
    }
}
