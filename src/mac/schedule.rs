//! What every schedule answers: which slot of which packet is on the air when.
//!
//! A *slot* is the time for one burst. A *timeline* is a run of slots that follow one node's clock. They repeat in
//! *steps*, so many steps to a *turn*, and every timeline has one turn in each *round*. Positions are nominal
//! samples from the start of the first round.

use std::fmt::Debug;

use super::sequence::SequenceNumber;
use super::settings::AirSettings;
use crate::phy::{AirFormat, BurstDescription, BurstFormat, Extension, Header, Identity};

/// One of the slots that repeat along a timeline.
#[derive(Clone, Debug)]
pub(crate) struct Slot {
    pub format: BurstFormat,
    /// Its place among the slots that make up a packet.
    pub part: usize,
    /// From the start of its step.
    pub(super) offset: i64,
    /// Its packet, less the one that its step begins.
    pub(super) packet_shift: i64,
}

#[derive(Clone, Debug)]
pub(crate) struct Timeline {
    /// Those of one step.
    pub slots: Vec<Slot>,
    /// The node whose clock it follows.
    pub node: usize,
    pub(super) step_samples: i64,
}

impl Timeline {
    /// Each slot comes with its part and its packet shift.
    pub(super) fn new(node: usize, slots: impl IntoIterator<Item = (BurstFormat, usize, i64)>) -> Self {
        let mut timeline = Self { slots: Vec::new(), node, step_samples: 0 };
        for (format, part, packet_shift) in slots {
            let offset = timeline.step_samples;
            timeline.step_samples += format.pitch();
            timeline.slots.push(Slot { format, part, offset, packet_shift });
        }
        timeline
    }
}

/// One slot of a schedule: a timeline, and a count of slots along it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SlotId {
    pub timeline: usize,
    pub index: i64,
}

impl SlotId {
    /// The slot `count` further along the same timeline.
    pub(crate) fn after(self, count: i64) -> Self {
        Self { index: self.index + count, ..self }
    }
}

/// The size of a round.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Round {
    pub samples: i64,
    pub packets: i64,
    /// In each timeline's turn.
    pub steps: i64,
}

pub(crate) trait Schedule: Debug + Send + Sync {
    fn timelines(&self) -> &[Timeline];

    fn round(&self) -> Round;

    /// Whether one turn follows the last with no change of timing. If not, each must be found anew.
    fn is_continuous(&self) -> bool;

    /// How far the slots of one packet may stray from their nominal distance.
    fn slack_samples(&self) -> i64;

    fn position(&self, id: SlotId) -> i64;

    /// The packet that a slot belongs to. Slots that would continue a packet from before the start have a
    /// negative one.
    fn packet(&self, id: SlotId) -> i64;

    /// The slot of a packet that has the given number in a step of a timeline, if the packet has one.
    fn locate(&self, timeline: usize, number: usize, packet: i64) -> Option<SlotId>;
}

impl dyn Schedule + '_ {
    /// Every kind of slot, on every timeline.
    pub(crate) fn slots(&self) -> impl Iterator<Item = &Slot> + Clone {
        self.timelines().iter().flat_map(|timeline| &timeline.slots)
    }

    /// How many slots make up a packet.
    pub(crate) fn parts(&self) -> usize {
        self.slots().map(|slot| slot.part + 1).max().unwrap_or(0)
    }

    /// Air time per packet number.
    pub(crate) fn packet_period_samples(&self) -> f64 {
        self.round().samples as f64 / self.round().packets as f64
    }

    /// How many packets can be under way at once.
    pub(crate) fn packets_in_flight(&self) -> usize {
        let shifts = || self.slots().map(|slot| slot.packet_shift);
        (shifts().max().unwrap_or(0) - shifts().min().unwrap_or(0) + self.round().packets) as usize
    }

    /// Slots in one turn of a timeline.
    pub(crate) fn turn_slots(&self, timeline: usize) -> i64 {
        self.round().steps * self.timelines()[timeline].slots.len() as i64
    }

    /// The round that a slot lies in.
    pub(crate) fn round_of(&self, id: SlotId) -> i64 {
        id.index.div_euclid(self.turn_slots(id.timeline))
    }

    /// The first slot of a timeline's turn in a round.
    pub(crate) fn turn_start(&self, timeline: usize, round: i64) -> SlotId {
        SlotId { timeline, index: round * self.turn_slots(timeline) }
    }

    /// A slot's number within its step.
    pub(super) fn slot_number(&self, id: SlotId) -> usize {
        id.index.rem_euclid(self.timelines()[id.timeline].slots.len() as i64) as usize
    }

    pub(crate) fn slot(&self, id: SlotId) -> &Slot {
        &self.timelines()[id.timeline].slots[self.slot_number(id)]
    }

    /// A slot's packet as headers give it.
    pub(crate) fn packet_number(&self, id: SlotId) -> SequenceNumber {
        SequenceNumber::new(self.packet(id), self.round().packets)
    }

    /// All the slots of a packet.
    pub(crate) fn slots_of(&self, packet: i64) -> impl Iterator<Item = SlotId> + '_ {
        self.timelines().iter().enumerate().flat_map(move |(index, timeline)| {
            (0..timeline.slots.len()).filter_map(move |number| self.locate(index, number, packet))
        })
    }

    /// All that the physical layer is told of a slot.
    pub(crate) fn describe(&self, id: SlotId) -> BurstDescription<'_> {
        let Slot { format, part, .. } = self.slot(id);
        BurstDescription {
            format,
            slot: self.slot_number(id) as u8,
            packet: self.packet_number(id).get(),
            version: 0,
            part: *part,
        }
    }

    /// The slot and port that a header names, if the schedule has them.
    pub(super) fn find(&self, header: &Header) -> Option<(SlotId, usize)> {
        self.timelines().iter().enumerate().find_map(|(index, timeline)| {
            let port = timeline.slots.get(usize::from(header.slot))?.format.port_numbered(header.port)?;
            Some((self.locate(index, header.slot.into(), header.packet.into())?, port))
        })
    }

    /// What the extensions of its headers say, in format 2.
    pub(super) fn extension(&self) -> Option<Extension> {
        self.timelines()[0].slots[0].format.extension
    }

    /// What the headers of a network on this schedule have in common. `scheme` is its scheme's identity.
    pub(crate) fn identity(&self, scheme: &str, air: &AirSettings) -> Identity {
        if self.extension().is_some() {
            return air.identity_in_format_2(scheme);
        }
        let lag = -self.timelines()[0].slots.last().map_or(0, |slot| slot.packet_shift);
        let settings = format!("{scheme} {} {lag} {}", air.identity(), self.round().steps);
        Identity::new(AirFormat::One, air.network_id, &settings)
    }
}
