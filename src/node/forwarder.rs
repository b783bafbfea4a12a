//! The work of a relay that decodes: it keeps each packet's sub-frames until they decode, and then its coded bits.

use std::sync::Arc;

use super::decoder::{BurstDecoder, version_of};
use super::setup::Setup;
use crate::mac::{Schedule, SlotId};
use crate::phy::{BurstData, BurstDescription, BurstFormat};

/// A packet that is under way.
struct Held {
    packet: i64,
    bursts: Vec<BurstData>,
    /// Once it has decoded, the sub-frame from which the relay speaks.
    joined: Option<usize>,
    version: u8,
    frame: Vec<u8>,
}

/// What a slot has led to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    /// Nothing new: more is to come, or nothing was heard, or the relay has joined already.
    Pending,
    /// The packet decoded, from this many sub-frames.
    Decoded(usize),
    Failed,
}

pub(super) struct Forwarder {
    schedule: Arc<dyn Schedule>,
    joins: Arc<[Vec<BurstFormat>]>,
    pub decoder: BurstDecoder,
    sends_own_version: bool,
    packet: Vec<u8>,
    /// A ring, by packet.
    held: Vec<Held>,
}

/// How many of a packet's parts a relay listens to. In turns it can hear every sub-frame, and otherwise all but the last.
pub(super) fn parts_heard(setup: &Setup) -> usize {
    if setup.layout.protocols.len() > 1 { setup.schedule.parts() - 1 } else { 1 }
}

impl Forwarder {
    pub(super) fn new(setup: &Setup) -> Self {
        let (schedule, parts) = (Arc::clone(&setup.schedule), parts_heard(setup));
        let decoder = setup.decoder(parts, 1);
        let held = |_| Held {
            packet: i64::MIN,
            bursts: (0..parts).map(|_| BurstData::default()).collect(),
            joined: None,
            version: 0,
            frame: vec![0; decoder.codec.frame_bits()],
        };
        let under_way = if parts > 1 && schedule.is_continuous() { schedule.packets_in_flight() } else { 1 };
        Self {
            held: (0..under_way).map(held).collect(),
            joins: Arc::clone(&setup.joins),
            sends_own_version: setup.layout.transmissions() > 1,
            packet: vec![0; setup.air.packet_bytes],
            schedule,
            decoder,
        }
    }

    /// Drops all that it holds, whose numbers may come again.
    pub(super) fn forget(&mut self) {
        self.held.iter_mut().for_each(|held| held.packet = i64::MIN);
    }

    fn place(&self, id: SlotId) -> usize {
        self.schedule.packet(id).rem_euclid(self.held.len() as i64) as usize
    }

    /// The slot's packet, if the relay has joined in it.
    fn joined(&self, id: SlotId) -> Option<(&Held, usize)> {
        let held = Some(&self.held[self.place(id)]).filter(|held| held.packet == self.schedule.packet(id))?;
        Some((held, held.joined?))
    }

    /// Whether the relay itself speaks in a slot that it would otherwise listen to.
    pub(super) fn speaks_in(&self, id: SlotId) -> bool {
        self.schedule.slot(id).part > 0 && self.joined(id).is_some()
    }

    /// Takes a slot, leaving other buffers in its place. If it `is_strong` enough, the packet is tried.
    pub(super) fn hear(&mut self, id: SlotId, data: &mut BurstData, is_strong: bool) -> Verdict {
        if self.speaks_in(id) {
            return Verdict::Pending;
        }
        let (packet, part, place) = (self.schedule.packet(id), self.schedule.slot(id).part, self.place(id));
        let (held, number) = (&mut self.held[place], self.schedule.packet_number(id));
        if held.packet != packet || part == 0 {
            held.bursts.iter_mut().for_each(|burst| burst.present = false);
            (held.packet, held.joined) = (packet, None);
        }
        std::mem::swap(&mut held.bursts[part], data);
        let is_last = part + 1 == held.bursts.len();
        if !held.bursts.iter().any(BurstData::heard) || !is_last && !self.schedule.is_continuous() {
            return Verdict::Pending;
        } else if !is_strong || !self.decoder.decode(&held.bursts, number, &mut self.packet) {
            return if is_last { Verdict::Failed } else { Verdict::Pending };
        }
        let codec = &mut self.decoder.codec;
        codec.encode(&self.packet, number.get(), &mut held.frame);
        held.version = if self.sends_own_version {
            codec.usual_last_version()
        } else {
            version_of(&held.bursts).unwrap_or(0)
        };
        held.joined = Some(if self.schedule.is_continuous() { part + 1 } else { 1 });
        Verdict::Decoded(part + 1)
    }

    /// The relay's burst in the slot `id`, its header's report and its frame, if it has joined.
    pub(super) fn answer(&self, id: SlotId) -> Option<(BurstDescription<'_>, u32, &[u8])> {
        let ((held, joined), burst) = (self.joined(id)?, self.schedule.describe(id));
        let burst =
            BurstDescription { format: &self.joins[joined - 1][burst.part], version: held.version, ..burst };
        Some((burst, if self.joins.len() > 1 { joined as u32 } else { 0 }, &held.frame))
    }
}
