//! Sends bursts at their exact times, on a full-duplex device with timestamps.
//!
//! Writes never wait, because the same thread has to keep reading. Bursts that nearly touch leave as one
//! *train*, which is one burst of the device's: zeros, the bursts with zeros between them, and zeros that carry
//! the end flag. After a fault a USRP discards all that it is given up to that flag, so a fault ends the train.

use std::collections::VecDeque;
use std::time::Duration;

use soapysdr::ErrorCode;

use super::clock::Clock;
use super::driver::Driver;
use super::outbox::{Events, Fault, Outbox, next_faults};
use super::port::{Port, Traits, lost_radio};
use crate::dsp::Sample;
use crate::error::Result;
use crate::radio::RadioEvent;
use crate::radio::timeline::Timeline;

/// A converter holds its last value, and its filters take some samples to empty.
const TAIL_SAMPLES: i64 = 16;
/// No host gets samples to a device sooner.
const LEAST_NOTICE_S: f64 = 200e-6;
/// A host that has just been too late is not trusted with less.
const RESTART_NOTICE_S: f64 = 5e-3;
/// A turn that a fault has cut goes on at its proper time, if so much of it is left.
const LEAST_REST_S: f64 = 0.02;
/// The device's report of a burst comes within this time of its end.
const REPORT_DELAY_S: f64 = 0.1;
/// libbladeRF takes a timeout of 0 as none at all, and after any other it has kept an unknown part of the samples.
/// So it is given only what its buffers have room for, and a timeout that only a dead device reaches.
const RING_TIMEOUT: Duration = Duration::from_secs(1);

/// A burst that has gone to the device, which may yet report that it did not send it.
#[derive(Clone, Copy)]
struct Written {
    train_start: i64,
    end: i64,
}

pub(super) struct TimedSender {
    outbox: Outbox,
    /// The burst that the last fault cut, and its end.
    cut: Outbox,
    cut_end: Option<i64>,
    traits: Traits,
    pad_samples: i64,
    /// How far a burst may be put off rather than dropped.
    guard_samples: i64,
    /// The least time from one train to the next. A bladeRF fills up its last buffer with zeros.
    spacing_samples: i64,
    /// The end of what has been put in the outbox.
    pub loaded_until: i64,
    /// The start of the train that the device is inside, while it awaits more samples or the end flag.
    open: Option<i64>,
    /// The open train has failed, and takes no more bursts.
    broken: bool,
    /// No train starts sooner.
    resume_at: i64,
    written: VecDeque<Written>,
    /// Up to this time the device has had nothing to report.
    polled_at: i64,
}

impl TimedSender {
    pub(super) fn new(traits: &Traits, pad_samples: i64, guard_samples: i64) -> Self {
        Self {
            outbox: Outbox::new(traits),
            cut: Outbox::new(traits),
            cut_end: None,
            traits: *traits,
            pad_samples,
            guard_samples,
            spacing_samples: if traits.driver == Driver::BladeRf {
                traits.tx_block as i64
            } else {
                TAIL_SAMPLES
            },
            loaded_until: 0,
            open: None,
            broken: false,
            resume_at: 0,
            written: VecDeque::with_capacity(256),
            polled_at: 0,
        }
    }

    pub(super) fn is_idle(&self) -> bool {
        self.open.is_none() && self.outbox.unsent() == 0 && self.cut_end.is_none()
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
        for fault in next_faults(port).into_iter().flatten() {
            self.recover(fault, clock, clock.device_now(port)?, events);
        }
        self.polled_at = clock.now;
        while self.written.front().is_some_and(|burst| burst.end < clock.now - clock.samples(REPORT_DELAY_S))
        {
            self.written.pop_front();
        }
        let must_close = |it: &Self| it.open.is_some() && (it.broken || it.joins_until() < known_until);
        if queue.front().is_none() && self.outbox.unsent() == 0 && self.cut_end.is_none() && !must_close(self)
        {
            return Ok(());
        }
        // Not every device reports a late burst, and the last sample read may be long past.
        let device_now = clock.device_now(port)?;
        let earliest = device_now.saturating_add(clock.samples(LEAST_NOTICE_S));
        if self.open.is_some() && self.next_unsent() < earliest
            || queue.front().is_some_and(|burst| burst.time < earliest)
        {
            self.break_train(clock, device_now, events);
        }
        loop {
            let (room, timeout) = match self.traits.tx_ring_samples {
                Some(ring) => ((device_now + ring - self.next_unsent()).max(0) as usize, RING_TIMEOUT),
                None => (usize::MAX, Duration::ZERO),
            };
            match self.outbox.send(port, room, timeout) {
                Ok(true) => {}
                Ok(false) => return Ok(()),
                // A bladeRF refuses a late burst in the write itself.
                Err(error) if matches!(error.code, ErrorCode::TimeError | ErrorCode::Underflow) => {
                    self.break_train(clock, device_now, events);
                    self.outbox.discard();
                    return Ok(());
                }
                Err(error) => return Err(lost_radio(error)),
            }
            let joins = |time| !self.broken && (self.loaded_until..=self.joins_until()).contains(&time);
            match (queue.front().map(|burst| burst.time), self.open) {
                (_, None) if self.cut_end.is_some() => self.resume(earliest.max(self.resume_at), clock),
                (Some(time), Some(_)) if joins(time) => self.load_burst(queue, self.loaded_until, 0, None),
                (Some(_), Some(_)) => self.load_tail(),
                (Some(time), None) => self.begin(queue, time, earliest.max(self.resume_at), clock, events),
                (None, _) if must_close(self) => self.load_tail(),
                (None, _) => return Ok(()),
            }
        }
    }

    /// Counts what a reported fault has cost, and ends the train if it is still open.
    fn recover(&mut self, fault: Fault, clock: &Clock, device_now: i64, events: &mut Events) {
        let recent = self.polled_at - clock.samples(REPORT_DELAY_S)..=device_now;
        let is_lime = self.traits.driver == Driver::Lime;
        let time =
            fault.at_ns.map(|at_ns| clock.time_of(at_ns)).filter(|time| recent.contains(time) && !is_lime);
        let begun = |start: &i64| *start <= time.unwrap_or(device_now);
        let open = self.open.filter(begun);
        // Some devices report lateness with nothing sent.
        let Some(last) = self
            .written
            .iter()
            .rfind(|burst| begun(&burst.train_start))
            .copied()
            .or(open.map(|train_start| Written { train_start, end: self.loaded_until }))
        else {
            return;
        };
        let since = if fault.late { i64::MIN } else { time.unwrap_or(self.polled_at) };
        // A Lime reports an underflow for every 100 ms in which it is given nothing, even between trains.
        if !fault.late && open.is_none() && (is_lime || last.end + self.pad_samples + TAIL_SAMPLES < since) {
            return;
        }
        let train_start = open.unwrap_or(last.train_start);
        let before = self.written.len();
        self.written.retain(|burst| burst.train_start != train_start || burst.end <= since);
        let lost = before - self.written.len();
        events.add(if fault.late { RadioEvent::Late } else { RadioEvent::Underflow });
        (usize::from(fault.late)..lost).for_each(|_| events.add(RadioEvent::Discarded));
        if open.is_some() {
            self.cut_burst();
            if !matches!(self.traits.driver, Driver::BladeRf | Driver::Lime) {
                // Whatever it was given beyond the present, it has thrown away.
                self.loaded_until = self.loaded_until.min(device_now);
            }
            self.break_train(clock, device_now, events);
        }
    }

    fn next_unsent(&self) -> i64 {
        self.loaded_until - self.outbox.unsent() as i64
    }

    /// The latest start of a burst that is too near to begin a new train.
    fn joins_until(&self) -> i64 {
        self.loaded_until + TAIL_SAMPLES + self.spacing_samples + 2 * self.pad_samples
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
        (self.open, self.broken) = (Some(start), false);
        self.load_burst(queue, start, delay, Some(clock.device_ns(start)));
    }

    /// Loads the first burst in the queue, put off by `delay`, with zeros from `start` up to it.
    fn load_burst(&mut self, queue: &mut Timeline, start: i64, delay: i64, at_ns: Option<i64>) {
        let Some((burst, train_start)) = queue.front().zip(self.open) else { return };
        self.loaded_until = burst.end() + delay;
        for (index, channel) in self.outbox.channels.iter_mut().enumerate() {
            channel.clear();
            channel.resize((burst.time + delay - start) as usize, Sample::ZERO);
            channel.extend_from_slice(burst.antennas.get(index).map_or(&[], Vec::as_slice));
            channel.resize((self.loaded_until - start) as usize, Sample::ZERO);
        }
        self.outbox.load(at_ns, false);
        self.written.push_back(Written { train_start, end: self.loaded_until });
        queue.drop_front();
    }

    fn load_tail(&mut self) {
        for channel in &mut self.outbox.channels {
            channel.clear();
            channel.resize(TAIL_SAMPLES as usize, Sample::ZERO);
        }
        self.outbox.load(None, true);
        self.loaded_until += TAIL_SAMPLES;
        self.resume_at = self.resume_at.max(self.loaded_until + self.spacing_samples);
        self.open = None;
    }

    /// Lets the open train take nothing more, and makes the next one wait. What is in the outbox is held back: sent
    /// now, it would land on someone else's slot.
    fn break_train(&mut self, clock: &Clock, device_now: i64, events: &mut Events) {
        if self.open.is_some() && self.outbox.unsent() > 0 {
            self.written.pop_back();
            events.add(RadioEvent::Late);
            self.cut_burst();
        }
        self.broken = true;
        self.resume_at = self.resume_at.max(device_now.saturating_add(clock.samples(RESTART_NOTICE_S)));
    }

    /// Takes the open train's last burst out of the outbox. A train of which the device has taken nothing needs no end.
    fn cut_burst(&mut self) {
        if self.broken {
            return;
        }
        self.open = self.open.filter(|_| self.outbox.at_ns.is_none());
        (self.cut_end, self.loaded_until) = (Some(self.loaded_until), self.next_unsent());
        std::mem::swap(&mut self.outbox, &mut self.cut);
        self.outbox.discard();
    }

    /// Begins a train with what is left of the cut burst from `earliest` on, if that is worth it.
    fn resume(&mut self, earliest: i64, clock: &Clock) {
        let Some(end) = self.cut_end.take().filter(|end| end - earliest >= clock.samples(LEAST_REST_S))
        else {
            return;
        };
        std::mem::swap(&mut self.outbox, &mut self.cut);
        self.outbox.sent = self.outbox.channels[0].len().saturating_sub((end - earliest) as usize);
        self.loaded_until = end;
        let start = self.next_unsent();
        (self.open, self.broken, self.outbox.at_ns) = (Some(start), false, Some(clock.device_ns(start)));
        self.written.push_back(Written { train_start: start, end });
    }
}
