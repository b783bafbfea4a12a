//! One node's session with the emulator, at one station.

use std::time::{Duration, Instant};

use super::protocol::{Incoming, Message, Payload, Placement};
use super::tuner::Tuner;
use super::wire::Outbox;
use crate::channel::Medium;
use crate::dsp::Sample;
use crate::dsp::antennas::with_slices;
use crate::error::{Error, Result};

/// In real time a node overflows once this much waits for it, if the bound on time has not come first.
const MOST_BACKLOG_BYTES: usize = 32 << 20;

/// What has gone wrong at a station, over all the nodes that have sat there.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Faults {
    pub late_bursts: u64,
    pub overflows: u64,
}

#[derive(Debug)]
pub(super) struct Session {
    /// Which connection this is.
    pub peer: usize,
    station: usize,
    /// The blocks sent that the node has not dealt with. None until it asks for its first.
    unanswered: Option<usize>,
    /// When it last spoke, or was last given work while idle.
    active_at: Instant,
    /// It has been silent too long, and time goes on without it.
    pub dead: bool,
    overflowing: bool,
    /// Where the next piece of its burst goes, unless that burst is dropped.
    burst_end: Option<i64>,
    tuner: Option<Tuner>,
    heard: Vec<Vec<Sample>>,
    sent: Vec<Vec<Sample>>,
}

impl Session {
    pub(super) fn new(peer: usize, station: usize, medium: &Medium, now: Instant) -> Self {
        let antennas = &medium.topology().stations[station];
        Self {
            peer,
            station,
            unanswered: None,
            active_at: now,
            dead: false,
            overflowing: false,
            burst_end: None,
            tuner: None,
            heard: vec![Vec::new(); antennas.rx_antennas],
            sent: vec![Vec::new(); antennas.tx_antennas],
        }
    }

    /// Whether the node waits for a block.
    pub(super) fn is_idle(&self) -> bool {
        self.unanswered == Some(0)
    }

    pub(super) fn has_started(&self) -> bool {
        self.unanswered.is_some()
    }

    pub(super) fn is_device(&self) -> bool {
        self.tuner.is_some()
    }

    /// How long it has kept the emulator waiting.
    pub(super) fn silence(&self, now: Instant) -> Duration {
        if self.is_idle() { Duration::ZERO } else { now.saturating_duration_since(self.active_at) }
    }

    pub(super) fn handle(
        &mut self,
        message: Incoming<'_>,
        medium: &mut Medium,
        outbox: &mut Outbox,
        faults: &mut Faults,
        now: Instant,
    ) -> Result<()> {
        (self.active_at, self.dead) = (now, false);
        match message {
            Message::Next => {
                self.unanswered = Some(self.unanswered.map_or(0, |blocks| blocks.saturating_sub(1)))
            }
            Message::Burst { time, placement, samples } => {
                if !self.transmit(time, placement, samples, medium)? {
                    faults.late_bursts += 1;
                    outbox.push(&Message::Late { time });
                }
            }
            Message::Cancel { time } => {
                medium
                    .cancel(self.station, self.tuner.as_ref().map_or(time, |tuner| tuner.network_time(time)));
            }
            Message::Tune(tuning) => {
                self.tuner = Some(Tuner::new(tuning, medium.topology(), self.heard.len())?)
            }
            _ => return Err(Error::bad_input("a station may not send that message")),
        }
        Ok(())
    }

    /// Returns false when a burst is dropped, and only once for each.
    fn transmit(
        &mut self,
        time: i64,
        placement: Placement,
        samples: Payload<'_>,
        medium: &mut Medium,
    ) -> Result<bool> {
        if samples.antennas != self.sent.len() || samples.antennas == 0 {
            return Err(Error::bad_input(format_args!(
                "a burst is for {} antennas, but this station transmits on {}",
                samples.antennas,
                self.sent.len()
            )));
        }
        samples.copy_to(&mut self.sent);
        let start = match (placement, &mut self.tuner) {
            (Placement::Exact, Some(tuner)) => Some(tuner.transmit(time, &mut self.sent)),
            (_, Some(_)) => return Err(Error::bad_input("a tuned station must place its bursts exactly")),
            (Placement::Exact, None) => Some(time),
            (Placement::Start, None) => medium.schedule(self.station, time),
            (Placement::Continue, None) if self.burst_end.is_none() => return Ok(true),
            (Placement::Continue, None) => self.burst_end,
        };
        let placed = |&start: &i64| {
            with_slices(&self.sent, .., |slices| medium.place(self.station, start, slices, None))
        };
        self.burst_end = start.filter(placed).map(|start| start + samples.count as i64);
        Ok(self.burst_end.is_some())
    }

    /// Sends what the station hears up to `end`, unless more than `most_unanswered` blocks wait already.
    pub(super) fn deliver(
        &mut self,
        end: i64,
        most_unanswered: usize,
        medium: &mut Medium,
        outbox: &mut Outbox,
        faults: &mut Faults,
        now: Instant,
    ) {
        let Some(unanswered) = self.unanswered else { return };
        let was_overflowing = self.overflowing;
        // It ends only when half the backlog is cleared, or a slow node would get nothing but scraps.
        let limit = if was_overflowing { most_unanswered / 2 } else { most_unanswered };
        self.overflowing = unanswered > limit || outbox.waiting_bytes() > MOST_BACKLOG_BYTES;
        if self.overflowing {
            faults.overflows += u64::from(!was_overflowing && !self.heard.is_empty());
            return;
        }
        let mut count = (end - medium.position(self.station)) as usize;
        let mut time = medium.receive(self.station, count, &mut self.heard);
        if let Some(tuner) = &mut self.tuner {
            (time, count) = tuner.receive(time, count, &mut self.heard);
        }
        with_slices(&self.heard, .., |slices| {
            outbox.push(&Message::Block { time, samples: (count, slices) })
        });
        if unanswered == 0 {
            self.active_at = now;
        }
        self.unanswered = Some(unanswered + 1);
    }
}
