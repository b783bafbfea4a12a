//! Schedules in which every node has a timeline of its own, and sends a long turn of it at once.

use super::schedule::{Round, Schedule, Slot, SlotId, Timeline};
use super::settings::AirSettings;
use crate::phy::{BurstFormat, Framing};
use crate::scheme::Protocol;

/// The most samples that the slots of one round may fill, over all receive antennas. A destination holds up to
/// two rounds.
pub(super) const ROUND_SAMPLES: i64 = 6_000_000;

#[derive(Debug)]
pub(crate) struct Turns {
    pub(super) timelines: Vec<Timeline>,
    /// Where each timeline's turn starts in a round.
    pub(super) starts: Vec<i64>,
    pub(super) round: Round,
    pub(super) slack_samples: i64,
}

impl Turns {
    /// The source's turn, and then each relay's.
    pub(crate) fn new(protocol: &Protocol, air: &AirSettings, framing: Framing) -> Self {
        let mut parts = 0..;
        let timeline = |node: usize| {
            let formats = BurstFormat::of_phases(protocol, framing, |sender| sender == node);
            Timeline::new(node, formats.into_iter().zip(&mut parts).map(|(format, part)| (format, part, 0)))
        };
        let timelines: Vec<Timeline> = (0..=protocol.relays()).map(timeline).collect();
        let packet_samples: i64 = timelines.iter().map(|timeline| timeline.step_samples).sum();
        let steps = (ROUND_SAMPLES / (packet_samples * protocol.rx_antennas as i64))
            .clamp(1, air.turn_packets as i64);
        let (lead, guard) = (air.samples(air.lead_ms), air.samples(air.guard_ms));
        // Relays time their turns from the source's as they heard it, so its own guard can come last.
        let (mut starts, mut position) = (Vec::new(), 0);
        for timeline in &timelines {
            starts.push(position);
            position += steps * timeline.step_samples + if timeline.node == 0 { lead } else { guard };
        }
        Self {
            timelines,
            starts,
            round: Round { samples: position + guard, packets: steps, steps },
            slack_samples: guard,
        }
    }

    /// The round that a slot lies in, its step in the turn, and its kind.
    fn split(&self, id: SlotId) -> (i64, i64, &Slot) {
        let slots = &self.timelines[id.timeline].slots;
        let (step, number) =
            (id.index.div_euclid(slots.len() as i64), id.index.rem_euclid(slots.len() as i64));
        (step.div_euclid(self.round.steps), step.rem_euclid(self.round.steps), &slots[number as usize])
    }
}

impl Schedule for Turns {
    fn timelines(&self) -> &[Timeline] {
        &self.timelines
    }

    fn round(&self) -> Round {
        self.round
    }

    fn is_continuous(&self) -> bool {
        false
    }

    fn slack_samples(&self) -> i64 {
        self.slack_samples
    }

    fn position(&self, id: SlotId) -> i64 {
        let (round, step, slot) = self.split(id);
        let in_turn = step * self.timelines[id.timeline].step_samples + slot.offset;
        round * self.round.samples + self.starts[id.timeline] + in_turn
    }

    fn packet(&self, id: SlotId) -> i64 {
        let (round, step, slot) = self.split(id);
        round * self.round.packets + step + slot.packet_shift
    }

    fn locate(&self, timeline: usize, number: usize, packet: i64) -> Option<SlotId> {
        let slots = &self.timelines[timeline].slots;
        let unshifted = packet - slots.get(number)?.packet_shift;
        let (round, step) =
            (unshifted.div_euclid(self.round.packets), unshifted.rem_euclid(self.round.packets));
        let index = (round * self.round.steps + step) * slots.len() as i64 + number as i64;
        (step < self.round.steps).then_some(SlotId { timeline, index })
    }
}
