//! Keeps a packet from counting twice, when some of its bursts come too late to be decoded with the rest.
//!
//! That happens when a relay's turn is not where the destination expects it. A source that has restarted uses the
//! same numbers again too, but then the same *parts* come again.

use super::decoder::Reception;
use super::host::Host;
use super::setup::Setup;
use crate::mac::SequenceNumber;

/// The most by which two nodes' leads and guards can put a turn off, beyond whole rounds.
const LATEST_MS: f64 = 3000.0;

/// What has been delivered under one number. The masks are of parts, and of users.
#[derive(Clone, Copy)]
struct Delivered {
    packet: SequenceNumber,
    time: i64,
    parts: u32,
    tried: u32,
    good: u32,
}

pub(super) struct Repeats {
    /// A ring, by packet number.
    recent: Vec<Option<Delivered>>,
    newest: Option<Delivered>,
    memory_samples: i64,
    /// Only a turn can come out of order.
    has_turns: bool,
}

impl Repeats {
    pub(super) fn new(setup: &Setup) -> Self {
        let (schedule, latest) = (&setup.schedule, setup.air.samples(LATEST_MS));
        let packets =
            2 * schedule.packets_in_flight() + (latest as f64 / schedule.packet_period_samples()) as usize;
        let memory_samples = 2 * schedule.round().samples + latest;
        Self {
            recent: vec![None; packets.min(1 << 12)],
            newest: None,
            memory_samples,
            has_turns: !schedule.is_continuous(),
        }
    }

    pub(super) fn deliver(&mut self, Reception { bursts, decoded, .. }: &mut Reception, host: &mut dyn Host) {
        let parts = (0..).zip(&*bursts).map(|(part, burst)| u32::from(burst.heard()) << part).sum();
        let mut this = Delivered { packet: decoded.packet, time: decoded.time, parts, tried: 0, good: 0 };
        let (size, is_recent) =
            (self.recent.len(), |it: &Delivered| this.time - it.time < self.memory_samples);
        let entry = &mut self.recent[this.packet.get() as usize % size];
        let same = entry.filter(|it| it.packet == this.packet && is_recent(it));
        let passed = self
            .newest
            .filter(|it| (1..size as i64).contains(&it.packet.since(this.packet)) && is_recent(it));
        decoded.is_late =
            same.map_or(self.has_turns && passed.is_some() && parts & 1 == 0, |it| it.parts & parts == 0);
        if let Some(earlier) = same.filter(|_| decoded.is_late) {
            this = Delivered { parts: parts | earlier.parts, ..earlier };
        }
        for attempt in &mut decoded.attempts {
            let user = 1 << attempt.user;
            attempt.earlier = (this.tried & user != 0).then_some(this.good & user != 0);
            (this.tried, this.good) = (this.tried | user, this.good | if attempt.good { user } else { 0 });
        }
        *entry = Some(this);
        if !decoded.is_late {
            self.newest = Some(this);
        }
        host.deliver(decoded);
    }
}
