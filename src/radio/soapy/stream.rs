//! A device as a [`Radio`]. One thread does all its reading and writing, so a half-duplex device never flips
//! inside a burst.

use std::time::Duration;

use soapysdr::{Direction, ErrorCode};

use super::agc::Agc;
use super::clock::{Clock, Stamps};
use super::outbox::{Events, next_faults};
use super::port::{Outcome, Port, Traits, explain, lost_radio};
use super::select::NO_TIMESTAMPS_ADVICE;
use super::timed::TimedSender;
use super::untimed::{LEAD_IN_BLOCKS, RING_BLOCKS, TAIL_BLOCKS, UntimedSender, check_guard};
use crate::dsp::Sample;
use crate::dsp::antennas::MOST_ANTENNAS;
use crate::error::{Error, Result};
use crate::node::Lull;
use crate::radio::timeline::Timeline;
use crate::radio::{Gains, Pace, Radio, RadioEvent, RadioNeeds, RadioSettings, Received, TxGain};

const TIMEOUT: Duration = Duration::from_millis(100);
const MOST_RESTARTS: u32 = 2;
/// A USRP starts two channels together only at a set time, this far ahead.
const START_NOTICE_NS: i64 = 100_000_000;
/// A new gain crosses the bus and settles within this time.
const GAIN_DELAY_S: f64 = 2e-3;

/// A device that has been tuned.
pub(super) struct Setup {
    pub traits: Traits,
    /// The node's needs, with the rate and centre frequency that the device really has.
    pub actual: RadioNeeds,
    /// For a node that listens.
    pub agc: Option<Agc>,
    pub tx_gain: Option<TxGain>,
}

enum Sender {
    None,
    Timed(Box<TimedSender>),
    /// Stops listening for each turn.
    Turns(UntimedSender),
    /// Never listens: sends one unbroken stream, whose progress is the clock.
    Endless(UntimedSender),
}

/// Why the next block does not follow on from the last.
#[derive(Clone, Copy)]
enum Break {
    Overflow,
    Deaf { samples: i64 },
}

pub(super) struct DeviceRadio<P> {
    port: P,
    traits: Traits,
    clock: Clock,
    sender: Sender,
    queue: Timeline,
    events: Events,
    agc: Option<Agc>,
    tx_gain: Option<TxGain>,
    /// The last read had to wait, so no older samples are left in the driver.
    caught_up: bool,
    /// Takes the channels that the node does not want.
    unwanted: Vec<Vec<Sample>>,
    horizon_samples: i64,
    guard_samples: i64,
    pending_break: Option<Break>,
    /// On the wall clock: the last block received, and the last sign of life.
    heard_at: Duration,
    alive_at: Duration,
    stall: Duration,
    restarts: u32,
    stopped: bool,
}

impl<P: Port> DeviceRadio<P> {
    /// Starts the streams.
    pub(super) fn start(port: P, setup: Setup, settings: &RadioSettings) -> Result<Self> {
        let Setup { traits, actual: ref needs, agc, tx_gain } = setup;
        let clock = Clock::new(needs.sample_rate_hz, traits.claims_time);
        let mut radio = Self {
            heard_at: port.wall(),
            alive_at: port.wall(),
            port,
            traits,
            sender: Sender::None,
            queue: Timeline::default(),
            events: Events::default(),
            agc,
            tx_gain,
            caught_up: false,
            unwanted: vec![Vec::new(); traits.rx_channels],
            horizon_samples: traits.rx_block as i64 + clock.samples(settings.latency_ms * 1e-3),
            guard_samples: clock.samples(needs.guard_ms * 1e-3),
            clock,
            pending_break: None,
            stall: Duration::from_secs_f64(settings.stall_s),
            restarts: 0,
            stopped: false,
        };
        if traits.rx_channels > 0 {
            radio.start_rx().map_err(lost_radio)?;
        }
        if traits.tx_channels > 0 {
            radio.sender = radio.choose_sender(settings, needs)?;
        }
        Ok(radio)
    }

    /// Lets the device of a node that only transmits run for a while.
    pub(super) fn keep_silent(&mut self, seconds: f64) -> Result<()> {
        let until = self.clock.now + self.clock.samples(seconds);
        while self.clock.now < until {
            self.read(&mut [])?;
        }
        Ok(())
    }

    fn choose_sender(&mut self, settings: &RadioSettings, needs: &RadioNeeds) -> Result<Sender> {
        let listens = self.traits.rx_channels > 0;
        while listens && self.traits.full_duplex && matches!(self.clock.stamps, Stamps::OnTrial { .. }) {
            self.receive(&mut [])?;
        }
        self.events.0.clear();
        if self.has_sound_timestamps() {
            self.port.start_tx().map_err(lost_radio)?;
            next_faults(&mut self.port);
            let pad_samples = self.clock.samples(settings.burst_pad_us * 1e-6);
            return Ok(Sender::Timed(TimedSender::new(&self.traits, pad_samples, self.guard_samples).into()));
        }
        if needs.timed {
            return Err(Error::bad_input(format_args!(
                "the device's timestamps do not follow its samples, {NO_TIMESTAMPS_ADVICE}"
            )));
        }
        let mut sender = UntimedSender::new(&self.traits);
        if needs.rx_antennas == 0 {
            self.port.stop_rx().and_then(|()| self.port.start_tx()).map_err(lost_radio)?;
            self.horizon_samples = sender.block_samples;
            sender.play(self.clock.now, i64::MAX);
            return Ok(Sender::Endless(sender));
        }
        check_guard(&self.traits, settings, needs)?;
        Ok(Sender::Turns(sender))
    }

    fn start_rx(&mut self) -> Outcome<()> {
        let timed = self.traits.rx_channels > 1 && self.traits.claims_time;
        let at_ns = timed.then(|| self.port.hardware_ns()).transpose()?;
        match self.port.start_rx(at_ns.map(|now_ns| now_ns.saturating_add(START_NOTICE_NS))) {
            Err(error) if timed && error.code == ErrorCode::NotSupported => self.port.start_rx(None),
            other => other,
        }
    }

    /// Reads exactly one MTU: several drivers lose samples or timestamps over any other length.
    fn receive(&mut self, buffers: &mut [Vec<Sample>]) -> Result<Received> {
        let (channels, block) = (self.traits.rx_channels, self.traits.rx_block);
        let wanted = !buffers.is_empty();
        let mut slices: [&mut [Sample]; MOST_ANTENNAS] = Default::default();
        for (slice, buffer) in slices[..channels].iter_mut().zip(buffers.iter_mut().chain(&mut self.unwanted))
        {
            buffer.resize(block, Sample::ZERO);
            *slice = buffer;
        }
        let asked_at = self.port.wall();
        match self.port.read(&mut slices[..channels], TIMEOUT) {
            Ok((count @ 1.., stamp_ns)) => {
                let waited = self.clock.samples((self.port.wall() - asked_at).as_secs_f64());
                self.caught_up = self.traits.virtual_time || waited > block as i64 / 8;
                if let Some(Break::Deaf { .. }) = self.pending_break {
                    self.port.restore_amplifier(Direction::Rx).map_err(lost_radio)?;
                }
                let count = count.min(block);
                buffers.iter_mut().for_each(|buffer| buffer.truncate(count));
                let time = self.place(count, stamp_ns, wanted);
                self.agc.iter_mut().filter(|_| wanted).for_each(|agc| agc.process(time, buffers));
                return Ok(Received::Samples { time, count });
            }
            Ok(_) => {}
            Err(error) => match error.code {
                ErrorCode::Timeout => {}
                ErrorCode::Overflow | ErrorCode::Corruption => {
                    _ = self.pending_break.get_or_insert(Break::Overflow)
                }
                _ => self.restart(&explain(&error))?,
            },
        }
        if self.has_stalled() {
            self.restart("it delivers no samples")?;
        }
        Ok(Received::Nothing)
    }

    /// Gives a block its time, and accounts for what was missed before it.
    fn place(&mut self, count: usize, stamp_ns: i64, wanted: bool) -> i64 {
        let now = self.port.wall();
        let away_s = if self.traits.virtual_time { 0.0 } else { (now - self.heard_at).as_secs_f64() };
        let missed = self.clock.samples(away_s) - count as i64;
        let cause = self.pending_break.take();
        let estimate = match cause {
            None => 0,
            Some(Break::Overflow) => missed.max(self.traits.rx_block as i64),
            Some(Break::Deaf { samples }) => missed.max(samples),
        };
        let lost = self.clock.advance(count, stamp_ns, estimate);
        if lost > 0 && wanted && !matches!(cause, Some(Break::Deaf { .. })) {
            self.events.add(RadioEvent::Overflow { lost_samples: lost as u64 });
        }
        (self.heard_at, self.alive_at, self.restarts) = (now, now, 0);
        self.clock.now - count as i64
    }

    fn has_stalled(&self) -> bool {
        self.port.wall() > self.alive_at + self.stall
    }

    fn restart(&mut self, reason: &str) -> Result<()> {
        if self.restarts == MOST_RESTARTS {
            return Err(Error::failed(format_args!(
                "the radio is lost, and restarting it did not help: {reason}"
            )));
        }
        tracing::warn!("restarting the radio: {reason}");
        self.restarts += 1;
        self.pending_break.get_or_insert(Break::Overflow);
        self.port.stop_rx().and_then(|()| self.start_rx()).map_err(lost_radio)?;
        self.alive_at = self.port.wall();
        Ok(())
    }

    /// Stops listening if a turn is due. A half-duplex driver restores each direction's settings only when it
    /// switches by itself, so its streams are never stopped.
    fn begin_turn_if_due(&mut self) -> Outcome<()> {
        let Sender::Turns(sender) = &mut self.sender else { return Ok(()) };
        while let Some(burst) =
            self.queue.front().filter(|burst| !sender.is_playing() && burst.time <= self.clock.now)
        {
            if self.clock.now - burst.time + LEAD_IN_BLOCKS * sender.block_samples > self.guard_samples {
                self.queue.drop_front();
                self.events.add(RadioEvent::Late);
                continue;
            }
            sender.play(burst.time, burst.end().max(burst.time + 1));
            if self.traits.full_duplex {
                self.port.stop_rx()?;
            }
            self.port.start_tx()?;
            self.alive_at = self.port.wall();
        }
        Ok(())
    }

    /// Moves on by one block. No burst that starts before `known_until` is still to be queued.
    fn step(&mut self, buffers: &mut [Vec<Sample>], known_until: i64) -> Result<Received> {
        self.begin_turn_if_due().map_err(lost_radio)?;
        let endless = matches!(self.sender, Sender::Endless(_));
        let sender = match &mut self.sender {
            Sender::Turns(sender) | Sender::Endless(sender) if sender.is_playing() => sender,
            Sender::Timed(sender) => {
                sender.pump(&mut self.port, &self.clock, &mut self.queue, known_until, &mut self.events)?;
                return self.receive(buffers);
            }
            _ => return self.receive(buffers),
        };
        if !sender.step(&mut self.port, &mut self.queue, TIMEOUT, &mut self.events)? {
            let dead = self.port.wall() > self.alive_at + self.stall * (MOST_RESTARTS + 1);
            return if dead {
                Err(Error::failed("the radio is lost: it takes no samples"))
            } else {
                Ok(Received::Nothing)
            };
        }
        self.alive_at = self.port.wall();
        if endless {
            let time = std::mem::replace(&mut self.clock.now, sender.loaded_until);
            return Ok(Received::Samples { time, count: (self.clock.now - time) as usize });
        }
        if !sender.is_playing() {
            // The lead-in adds as many blocks as the switch back cuts off.
            self.pending_break = Some(Break::Deaf { samples: sender.played_samples() });
            // The first read waits for the ring to empty.
            let ring_s = (RING_BLOCKS * sender.block_samples) as f64 / self.clock.samples(1.0) as f64;
            self.alive_at += Duration::from_secs_f64(ring_s);
            if self.traits.full_duplex {
                self.start_rx().map_err(lost_radio)?;
            }
        }
        Ok(Received::Nothing)
    }

    fn has_bursts_to_send(&self) -> bool {
        self.queue.front().is_some()
            || match &self.sender {
                Sender::None => false,
                Sender::Timed(sender) => !sender.is_idle() || self.clock.now < sender.loaded_until,
                Sender::Turns(sender) => {
                    sender.is_playing() || matches!(self.pending_break, Some(Break::Deaf { .. }))
                }
                Sender::Endless(sender) => sender.is_playing(),
            }
    }
}

impl<P: Port> Radio for DeviceRadio<P> {
    fn pace(&self) -> Pace {
        if self.traits.virtual_time { Pace::Patient } else { Pace::WallClock }
    }

    fn horizon_samples(&self) -> i64 {
        self.horizon_samples
    }

    fn read(&mut self, buffers: &mut [Vec<Sample>]) -> Result<Received> {
        self.step(buffers, self.clock.now + self.horizon_samples).inspect_err(|_| self.stopped = true)
    }

    fn transmit(&mut self, time: i64, antennas: &[&[Sample]]) -> Result<()> {
        if matches!(&self.sender, Sender::Endless(sender) if time < sender.loaded_until) {
            self.events.add(RadioEvent::Late);
            return Ok(());
        }
        // A full-duplex radio hears itself, far louder than anyone else.
        if let (Some(agc), Sender::Timed(_)) = (&mut self.agc, &self.sender) {
            agc.skip(time..time + antennas.first().map_or(0, |samples| samples.len()) as i64);
        }
        self.queue.push(time, antennas)
    }

    fn adjust_gain(&mut self, lull: Option<Lull>) -> Result<()> {
        let now = self.clock.now;
        let Some(agc) = self.agc.as_mut().filter(|agc| !agc.is_moving(now)) else { return Ok(()) };
        let Some(wanted) = agc.wanted(now, lull) else { return Ok(()) };
        let quiet_until = lull.map_or(i64::MAX, |lull| now.saturating_add(lull.quiet_samples));
        let delay = self.clock.samples(GAIN_DELAY_S);
        if !wanted.overdue && now + delay > quiet_until {
            return Ok(());
        }
        // Without timestamps, the device is somewhere in the next block if none is waiting, and anywhere in its
        // ring otherwise.
        let (from, doubt) = match (self.clock.stamps, self.caught_up) {
            (Stamps::Sound, _) => (self.clock.device_now(&mut self.port)?, 0),
            (_, true) => (now, self.traits.rx_block as i64),
            (_, false) => (now, RING_BLOCKS * self.traits.rx_block as i64),
        };
        if wanted.overdue || from + doubt + delay <= quiet_until {
            self.port.set_rx_gain(wanted.gain_db).map_err(lost_radio)?;
            tracing::debug!("the receive gain is now {} dB", wanted.gain_db);
            agc.moved(wanted.gain_db, from..from + doubt + delay, lull.is_some());
        }
        Ok(())
    }

    fn has_sound_timestamps(&self) -> bool {
        self.clock.stamps == Stamps::Sound
    }

    fn gains(&self) -> Gains {
        Gains { rx_gain: self.agc.as_ref().map(Agc::report), tx_gain: self.tx_gain }
    }

    fn next_event(&mut self) -> Option<RadioEvent> {
        self.events.0.pop_front()
    }

    fn close(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.stopped, true) {
            return Ok(());
        }
        if let Sender::Endless(sender) = &mut self.sender {
            let last = self.queue.end().unwrap_or(0).max(sender.loaded_until);
            sender.end = last + (RING_BLOCKS + TAIL_BLOCKS) * sender.block_samples;
        }
        while self.has_bursts_to_send() {
            self.step(&mut [], i64::MAX)?;
        }
        self.port.stop_tx().and_then(|()| self.port.stop_rx()).map_err(lost_radio)
    }
}
