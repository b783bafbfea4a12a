//! Tells from when turns start that their senders have another lead or guard, which no header covers.
//!
//! A turn's *lateness* is its time less its position in our own schedule. Among nodes that agree, lateness differs
//! by no more than the guard allows. Another lead shifts the relays against the source, and builds up from round
//! to round.

use super::schedule::{Schedule, SlotId};

/// What clocks may drift apart, as a share of the time gone by, and what finding a turn may be off by.
const DRIFT: f64 = 250e-6;
const MARGIN_SAMPLES: f64 = 2000.0;

#[derive(Clone, Copy)]
struct Turn {
    id: SlotId,
    position: i64,
    lateness: f64,
}

#[derive(Default)]
pub(super) struct TurnTiming {
    /// The source's first turn since it started.
    first: Option<Turn>,
    /// The latest turn that others count from: the source's, or in a ring anybody's.
    leader: Option<Turn>,
}

impl TurnTiming {
    /// Takes a slot that was found at `time`, and says whether its sender's schedule must differ from ours.
    pub(super) fn disagrees(&mut self, schedule: &dyn Schedule, id: SlotId, time: f64) -> bool {
        let (position, slack) = (schedule.position(id), schedule.slack_samples() as f64);
        let turn = Turn { id, position, lateness: time - position as f64 };
        let strays = |from: Turn, earliest: f64| {
            let margin = MARGIN_SAMPLES + DRIFT * (position - from.position).abs() as f64;
            !(earliest - margin..=slack + margin).contains(&(turn.lateness - from.lateness))
        };
        let has_source = schedule.timelines()[0].node == 0;
        if has_source && id.timeline > 0 {
            let leader = self.leader.filter(|leader| schedule.round_of(leader.id) == schedule.round_of(id));
            return leader.is_some_and(|leader| strays(leader, 0.0));
        }
        // Numbers that start again, or that jump, are a sender that has restarted.
        let follows =
            |before: &Turn| (0..2 * schedule.round().samples).contains(&(position - before.position));
        let before = self.leader.replace(turn).filter(follows).filter(|before| {
            schedule.round_of(before.id) < schedule.round_of(id) || before.id.timeline != id.timeline
        });
        match before {
            Some(_) if has_source => self.first.is_some_and(|first| strays(first, -slack)),
            Some(before) => before.position + schedule.round().samples > position && strays(before, -slack),
            None => {
                self.first = Some(turn);
                false
            }
        }
    }
}
