//! Who sits at each station, and when air time moves on. It knows nothing of sockets.
//!
//! Time moves in blocks. In virtual time a block goes out when every living node has dealt with the last, so
//! the outcome does not depend on how fast any of them is. In real time the wall clock decides.

use std::time::{Duration, Instant};

use super::control::{Command, State, StationState};
use super::pacer::Pacer;
use super::protocol::{Incoming, Welcome};
use super::session::{Faults, Session};
use super::wire::Outbox;
use crate::channel::Medium;
use crate::error::{Error, Result};

const BLOCK_SAMPLES: std::ops::RangeInclusive<i64> = 64..=32_768;
/// The longest block in real time or with a device present, where a block adds to every answer's delay.
const SHORT_BLOCK_S: f64 = 2e-3;
/// In real time, how far a node may fall behind before it overflows.
const BACKLOG_S: f64 = 0.5;
/// In real time, how far ahead a node that only transmits should work.
const SOURCE_HORIZON_S: f64 = 0.1;

#[derive(Clone, Debug)]
pub(crate) struct Options {
    /// The time that a relay has for its answer. Blocks are short enough to leave it most of that.
    pub lead_samples: i64,
    /// Seconds of wall time for a second of air time, or none for virtual time.
    pub slowdown: Option<f64>,
    /// Time starts once these stations are all there,
    pub wait_for: Vec<usize>,
    /// or this long after the latest arrival.
    pub start_timeout: Duration,
    /// A node that is silent for this long counts as dead until it speaks again.
    pub node_timeout: Duration,
}

#[derive(Debug)]
pub(super) struct Hub {
    medium: Medium,
    options: Options,
    sessions: Vec<Option<Session>>,
    faults: Vec<Faults>,
    air_time: i64,
    latest_arrival: Instant,
    pacer: Pacer,
    block_samples: i64,
    short_block_samples: i64,
}

impl Hub {
    pub(super) fn new(medium: Medium, options: Options) -> Self {
        let stations = &medium.topology().stations;
        let answering =
            (0..stations.len()).filter(|&it| stations[it].rx_antennas > 0 && stations[it].tx_antennas > 0);
        let latency_samples = answering.map(|station| medium.latency_samples(station)).max();
        let room = latency_samples.map_or(i64::MAX, |latency| options.lead_samples - latency);
        if room < 2 * BLOCK_SAMPLES.start() {
            tracing::warn!("air.lead_ms is too short for channel.latency_ms, so answers will be late");
        }
        let bounded = |samples: i64| samples.clamp(*BLOCK_SAMPLES.start(), *BLOCK_SAMPLES.end());
        let short_block_samples =
            bounded((room / 2).min((SHORT_BLOCK_S * medium.topology().sample_rate_hz) as i64));
        Self {
            sessions: stations.iter().map(|_| None).collect(),
            faults: vec![Faults::default(); stations.len()],
            air_time: 0,
            latest_arrival: Instant::now(),
            pacer: Pacer::default(),
            block_samples: if options.slowdown.is_some() { short_block_samples } else { bounded(room / 2) },
            short_block_samples,
            medium,
            options,
        }
    }

    /// Admits a node. Returns its station, its welcome, and the peer of any dead node that it replaces.
    pub(super) fn join(
        &mut self,
        name: &str,
        peer: usize,
        now: Instant,
    ) -> Result<(usize, Welcome, Option<usize>)> {
        let topology = self.medium.topology();
        let station = topology.find(name)?;
        if self.sessions[station].as_ref().is_some_and(|session| !session.dead) {
            return Err(Error::bad_input(format_args!("another node is already {name}")));
        }
        let (antennas, latency) = (&topology.stations[station], self.medium.latency_samples(station));
        // A clock that runs fast makes a block a few samples longer.
        let least_horizon = latency + self.block_samples + 16;
        let horizon = match self.options.slowdown {
            None => 0,
            Some(_) if antennas.rx_antennas == 0 => {
                latency + (SOURCE_HORIZON_S * topology.sample_rate_hz) as i64
            }
            Some(_) => self.options.lead_samples - 2 * self.block_samples,
        };
        let welcome = Welcome {
            sample_rate_hz: topology.sample_rate_hz,
            frequency_hz: topology.frequency_hz,
            rx_antennas: antennas.rx_antennas,
            tx_antennas: antennas.tx_antennas,
            real_time: self.options.slowdown.is_some(),
            timed: topology.timed,
            latency_samples: latency as usize,
            horizon_samples: horizon.max(least_horizon) as usize,
        };
        tracing::info!("{name} has joined");
        self.medium.cancel(station, 0);
        self.latest_arrival = now;
        let replaced = self.sessions[station].replace(Session::new(peer, station, &self.medium, now));
        Ok((station, welcome, replaced.map(|session| session.peer)))
    }

    /// Ends a session. A node that did not leave in good order takes its queued bursts with it.
    pub(super) fn vacate(&mut self, station: usize, in_good_order: bool) {
        tracing::info!("{} has gone", self.name(station));
        self.sessions[station] = None;
        if !in_good_order {
            self.medium.cancel(station, 0);
        }
    }

    pub(super) fn handle(
        &mut self,
        station: usize,
        message: Incoming<'_>,
        outbox: &mut Outbox,
        now: Instant,
    ) -> Result<()> {
        let (medium, faults) = (&mut self.medium, &mut self.faults[station]);
        self.sessions[station]
            .as_mut()
            .map_or(Ok(()), |session| session.handle(message, medium, outbox, faults, now))
    }

    /// Sends a block if one is due, to the outbox of each session's peer. Returns how long to wait before asking
    /// again, or none if only a message or a timeout can change anything.
    pub(super) fn advance(&mut self, outboxes: &mut [Outbox], now: Instant) -> Option<Duration> {
        self.bury_the_silent(now);
        let living = || self.sessions.iter().flatten().filter(|session| !session.dead);
        if living().count() == 0 || !self.may_start(now) {
            self.pacer.pause();
            return None;
        }
        // Alone in a network meant for more, a node would race through time that nobody shares.
        let lonely = living().count() == 1 && self.options.wait_for.len() > 1;
        let slowdown = self.options.slowdown.or(lonely.then_some(1.0));
        if self.options.slowdown.is_none() && !living().all(Session::is_idle) {
            return None;
        }
        let devices = self.sessions.iter().flatten().any(Session::is_device);
        let block = if devices { self.short_block_samples } else { self.block_samples };
        let block_s = block as f64 / self.medium.topology().sample_rate_hz;
        match slowdown {
            Some(_) if !self.pacer.wait(now).is_zero() => return Some(self.pacer.wait(now)),
            Some(slowdown) => self.pacer.step(now, Duration::from_secs_f64(block_s * slowdown)),
            None => self.pacer.pause(),
        }
        let most_unanswered = self.options.slowdown.map_or(0, |_| (BACKLOG_S / block_s) as usize);
        self.air_time += block;
        for (station, session) in self.sessions.iter_mut().enumerate() {
            let end = self.medium.clock_at(station, self.air_time);
            if let Some(session) = session {
                let (outbox, faults) = (&mut outboxes[session.peer], &mut self.faults[station]);
                session.deliver(end, most_unanswered, &mut self.medium, outbox, faults, now);
            }
            self.medium.skip_to(station, end);
        }
        self.options.slowdown.map(|_| self.pacer.wait(Instant::now()))
    }

    fn may_start(&self, now: Instant) -> bool {
        let is_there = |&station: &usize| self.sessions[station].as_ref().is_some_and(Session::has_started);
        self.air_time > 0
            || self.options.wait_for.iter().all(is_there)
            || now.saturating_duration_since(self.latest_arrival) > self.options.start_timeout
    }

    fn bury_the_silent(&mut self, now: Instant) {
        let timeout = self.options.node_timeout;
        for (session, station) in self.sessions.iter_mut().zip(&self.medium.topology().stations) {
            if let Some(session) = session.as_mut().filter(|it| !it.dead && it.silence(now) > timeout) {
                tracing::warn!("{} has been silent for {timeout:?}, and counts as dead", station.name);
                session.dead = true;
            }
        }
    }

    fn name(&self, station: usize) -> String {
        self.medium.topology().stations[station].name.clone()
    }

    pub(super) fn obey(&mut self, command: &Command) -> Result<()> {
        let find = |name: &str| self.medium.topology().find(name);
        match *command {
            Command::State | Command::ShutDown => Ok(()),
            Command::SetGain { ref from, ref to, gain_db } => {
                let (from, to) = (find(from)?, find(to)?);
                self.medium.set_link_gain(from, to, gain_db)
            }
            Command::SetBlocked { ref from, ref to, blocked } => {
                let (from, to) = (find(from)?, find(to)?);
                self.medium.set_link_blocked(from, to, blocked)
            }
            Command::Switch { ref station, on } => {
                find(station).map(|station| self.medium.switch(station, on))
            }
            Command::SetInterferer { ref name, on, level_db } => {
                self.medium.set_interferer(name, on, level_db)
            }
        }
    }

    pub(super) fn state(&self) -> State {
        let station = |index: usize| StationState {
            name: self.name(index),
            on: self.medium.is_on(index),
            connected: self.sessions[index].as_ref().is_some_and(|session| !session.dead),
            clock_ppm: self.medium.clock_ppm(index),
            late_bursts: self.faults[index].late_bursts,
            overflows: self.faults[index].overflows,
        };
        let pacer = self.options.slowdown.map(|_| self.pacer).unwrap_or_default();
        State {
            air_time_s: self.air_time as f64 / self.medium.topology().sample_rate_hz,
            real_time: self.options.slowdown.is_some(),
            worst_lag_ms: pacer.worst_lag.as_secs_f64() * 1e3,
            slipped_s: pacer.written_off.as_secs_f64(),
            stations: (0..self.sessions.len()).map(station).collect(),
            links: self.medium.links().collect(),
            interferers: self.medium.interferers().collect(),
        }
    }
}
