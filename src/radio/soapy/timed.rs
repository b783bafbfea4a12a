//! Sends bursts at their exact times, on a full-duplex device with timestamps.
//!
//! Writes never wait, because the same thread has to keep reading. Bursts that nearly touch leave as one
//! burst of the device's: zeros, the bursts with zeros between them, and zeros that carry the end flag.

use std::time::Duration;

use soapysdr::ErrorCode;

use super::clock::Clock;
use super::outbox::{Events, Outbox, Reports, lost_radio};
use super::port::{Port, Traits};
use crate::dsp::Sample;
use crate::error::Result;
use crate::radio::RadioEvent;
use crate::radio::timeline::Timeline;

/// A converter holds its last value, and its filters take some samples to empty.
const TAIL_SAMPLES: i64 = 16;
/// No host gets samples to a device sooner.
const LEAST_NOTICE_S: f64 = 200e-6;

pub(super) struct TimedSender {
    outbox: Outbox,
    pad_samples: i64,
    /// How far a burst may be put off rather than dropped.
    guard_samples: i64,
    /// The end of what has been put in the outbox.
    pub loaded_until: i64,
    /// The device is inside a burst, and awaits more samples or the end flag.
    open: bool,
    /// A burst has begun that the device has not called late. Some report lateness with nothing sent.
    may_be_late: bool,
}

impl TimedSender {
    pub(super) fn new(traits: &Traits, pad_samples: i64, guard_samples: i64) -> Self {
        let outbox = Outbox::new(traits);
        Self { outbox, pad_samples, guard_samples, loaded_until: 0, open: false, may_be_late: false }
    }

    pub(super) fn is_idle(&self) -> bool {
        !self.open && self.outbox.unsent() == 0
    }

    /// Writes what the device will take. No burst that starts before `known_until` is still to be queued.
    pub(super) fn pump(
        &mut self,
        port: &mut impl Port,
        clock: &Clock,
        queue: &mut Timeline,
        known_until: i64,
        events: &mut Events,
    ) -> Result<()> {
        let reports = Reports::poll(port);
        if reports.late && std::mem::take(&mut self.may_be_late) {
            events.add(RadioEvent::Late);
        }
        if reports.underflow {
            events.add(RadioEvent::Underflow);
        }
        let must_close = |sender: &Self| sender.open && sender.joins_until() < known_until;
        if queue.front().is_none() && self.outbox.unsent() == 0 && !must_close(self) {
            return Ok(());
        }
        // Not every device reports a late burst, and the last sample read may be long past.
        let device_now = clock.time_of(port.hardware_ns().map_err(|error| lost_radio(&error))?);
        let earliest = device_now.max(clock.now).saturating_add(clock.samples(LEAST_NOTICE_S));
        if !self.outbox.ends_burst && self.outbox.unsent() > 0 && self.next_unsent() < earliest {
            self.abandon(events);
        }
        loop {
            match self.outbox.send(port, Duration::ZERO) {
                Ok(true) => {}
                Ok(false) => return Ok(()),
                // A bladeRF refuses a late burst in the write itself.
                Err(error) if matches!(error.code, ErrorCode::TimeError | ErrorCode::Underflow) => {
                    self.abandon(events);
                }
                Err(error) => return Err(lost_radio(&error)),
            }
            let next = queue.front().map(|burst| burst.time);
            let joins = |time| {
                self.loaded_until >= earliest && (self.loaded_until..=self.joins_until()).contains(&time)
            };
            match next {
                Some(time) if self.open && joins(time) => self.load_burst(queue, self.loaded_until, 0, None),
                Some(_) if self.open => self.load_tail(),
                Some(time) => self.begin(queue, time, earliest.max(self.loaded_until), clock, events),
                None if must_close(self) => self.load_tail(),
                None => return Ok(()),
            }
        }
    }

    fn next_unsent(&self) -> i64 {
        self.loaded_until - self.outbox.unsent() as i64
    }

    /// The latest start of a burst that is too near to be a new one.
    fn joins_until(&self) -> i64 {
        self.loaded_until + TAIL_SAMPLES + 2 * self.pad_samples
    }

    fn begin(&mut self, queue: &mut Timeline, time: i64, earliest: i64, clock: &Clock, events: &mut Events) {
        if earliest - time > self.guard_samples {
            queue.drop_front();
            events.add(RadioEvent::Late);
            return;
        }
        // A turn that has missed its time is put off by enough to be sure of the new one.
        let missed = earliest > time;
        let delay = if missed { (earliest - time + clock.samples(0.01)).min(self.guard_samples) } else { 0 };
        let start = (time + delay - self.pad_samples).max(earliest);
        self.load_burst(queue, start, delay, Some(clock.device_ns(start)));
        (self.open, self.may_be_late) = (true, true);
    }

    /// Loads the first burst in the queue, put off by `delay`, with zeros from `start` up to it.
    fn load_burst(&mut self, queue: &mut Timeline, start: i64, delay: i64, at_ns: Option<i64>) {
        let Some(burst) = queue.front() else { return };
        self.loaded_until = burst.end() + delay;
        for (index, channel) in self.outbox.channels.iter_mut().enumerate() {
            channel.clear();
            channel.resize((burst.time + delay - start) as usize, Sample::ZERO);
            channel.extend_from_slice(burst.antennas.get(index).map_or(&[], Vec::as_slice));
            channel.resize((self.loaded_until - start) as usize, Sample::ZERO);
        }
        self.outbox.load(at_ns, false);
        queue.drop_front();
    }

    fn load_tail(&mut self) {
        for channel in &mut self.outbox.channels {
            channel.clear();
            channel.resize(TAIL_SAMPLES as usize, Sample::ZERO);
        }
        self.outbox.load(None, true);
        self.loaded_until += TAIL_SAMPLES;
        self.open = false;
    }

    /// Gives up what is in the outbox: sent now, it would land on someone else's slot.
    fn abandon(&mut self, events: &mut Events) {
        if !self.outbox.ends_burst {
            events.add(RadioEvent::Late);
        }
        self.may_be_late = false;
        self.open &= self.outbox.at_ns.is_none();
        self.loaded_until = self.next_unsent();
        self.outbox.discard();
    }
}
