//! Foretells, from the last slot that a node heard, when no burst that it listens to can be on the air.

use std::ops::Range;
use std::sync::Arc;

use super::decoded::LinkReport;
use super::host::Lull;
use super::network::Network;
use super::role::Role;
use crate::mac::{Schedule, Slot, SlotId, Timing};

/// A fade may hide a transmitter for this long beyond a round.
const FADE_MS: f64 = 500.0;

/// The last slot heard, which fixes the schedule in time.
#[derive(Clone, Copy)]
struct Fix {
    time: i64,
    length: i64,
    timeline: usize,
    /// When its round began.
    round_start: i64,
}

pub(crate) struct Traffic {
    schedule: Arc<dyn Schedule>,
    /// For each timeline, the part of the first round that the node listens to.
    wanted: Vec<Option<Range<i64>>>,
    round_samples: i64,
    /// How late a turn may start. The source's is never late.
    guard_samples: i64,
    fade_samples: i64,
    fix: Option<Fix>,
}

impl Traffic {
    pub(crate) fn new(network: &Network, role: Role) -> Self {
        let (schedule, air) = (network.schedule(), network.air());
        let listens = |slot: &Slot| match role {
            Role::Source => false,
            Role::Relay(_) => {
                slot.part < network.parts_heard()
                    || !schedule.is_continuous() && slot.format.ports_of(0).next().is_some()
            }
            Role::User(id) => slot.format.ports_of(id).next().is_none(),
            Role::Destination => network.direct_link() || slot.format.phase > 0,
        };
        let extent = |timeline| {
            let turn = (0..schedule.turn_slots(timeline)).map(|index| SlotId { timeline, index });
            let mut slots = turn.filter(|&id| listens(schedule.slot(id)));
            let first = slots.next()?;
            let last = slots.next_back().unwrap_or(first);
            Some(
                schedule.position(first)
                    ..schedule.position(last) + schedule.slot(last).format.length() as i64,
            )
        };
        Self {
            schedule: Arc::clone(schedule),
            wanted: (0..schedule.timelines().len()).map(extent).collect(),
            round_samples: schedule.round().samples,
            guard_samples: if air.timing == Timing::Turns { air.samples(air.guard_ms) } else { 0 },
            fade_samples: air.samples(FADE_MS),
            fix: None,
        }
    }

    pub(crate) fn hear(&mut self, report: &LinkReport) {
        let schedule = &self.schedule;
        let sent_in = |&id: &SlotId| schedule.slot(id).format.ports_of(report.from).next().is_some();
        if let Some(id) = schedule.slots_of(report.packet.get().into()).find(sent_in) {
            let round_start =
                report.time - (schedule.position(id) - schedule.round_of(id) * self.round_samples);
            self.fix = Some(Fix {
                time: report.time,
                length: report.length as i64,
                timeline: id.timeline,
                round_start,
            });
        }
    }

    /// The lull from `now` on, or `None` if the node has heard nothing of late.
    pub(crate) fn lull(&self, now: i64) -> Option<Lull> {
        let round_samples = self.round_samples;
        let fix =
            self.fix.filter(|fix| now - fix.time < round_samples + self.guard_samples + self.fade_samples)?;
        let lateness = |timeline: usize| {
            if self.schedule.timelines()[timeline].node == 0 { 0 } else { self.guard_samples }
        };
        // In turns a source sends two slots of a packet, and a report does not say which it is of.
        let doubt = if self.schedule.is_continuous() { 0 } else { 2 * fix.length };
        let position = now - fix.round_start;
        let present = position.div_euclid(round_samples);
        let mut quiet_samples = round_samples;
        for (timeline, wanted) in self.wanted.iter().enumerate() {
            let Some(wanted) = wanted else { continue };
            for round in present - 2..=present + 1 {
                let is_fixed = (timeline, round) == (fix.timeline, 0);
                let (early, late) =
                    if is_fixed { (0, 0) } else { (lateness(fix.timeline), lateness(timeline)) };
                let shift = round * round_samples - position;
                if wanted.end + late + shift > 0 {
                    quiet_samples = quiet_samples.min((wanted.start - early - doubt + shift).max(0));
                }
            }
        }
        Some(Lull { quiet_samples, round_samples })
    }
}
