//! The source: codes each packet once, and sends its slots when the schedule says.

use std::sync::Arc;

use super::host::{Event, Host, Node, Supply};
use super::outbox::Outbox;
use super::setup::Setup;
use crate::dsp::Sample;
use crate::fec::PacketCodec;
use crate::mac::{Schedule, SlotId};
use crate::phy::Content;

/// A horizon this far beyond the next slot means that the radio's clock has jumped, and the schedule restarts.
const JUMP_SAMPLES: i64 = 1 << 25;

/// A coded packet that still has a slot to come.
struct Frame {
    bits: Vec<u8>,
    packet: Option<i64>,
}

pub(super) struct Source {
    schedule: Arc<dyn Schedule>,
    codec: PacketCodec,
    outbox: Outbox,
    packet: Vec<u8>,
    /// A ring, by packet.
    frames: Vec<Frame>,
    next: SlotId,
    /// The time of the schedule's position 0.
    origin: Option<i64>,
    supply_finished: bool,
    drained: bool,
}

impl Source {
    pub(super) fn new(setup: &Setup) -> Self {
        let codec = setup.layout.codec();
        let held = if setup.schedule.is_continuous() { setup.schedule.packets_in_flight() } else { 1 };
        Self {
            schedule: Arc::clone(&setup.schedule),
            outbox: setup.outbox(0),
            packet: vec![0; setup.air.packet_bytes],
            frames: (0..held).map(|_| Frame { bits: vec![0; codec.frame_bits()], packet: None }).collect(),
            codec,
            next: SlotId { timeline: 0, index: 0 },
            origin: None,
            supply_finished: false,
            drained: false,
        }
    }

    fn add_slot(&mut self, id: SlotId, host: &mut dyn Host) {
        let (slot, packet) = (self.schedule.slot(id), self.schedule.packet(id));
        let held = self.frames.len() as i64;
        let frame = &mut self.frames[packet.rem_euclid(held) as usize];
        if slot.part == 0 && !self.supply_finished {
            match host.next_packet(&mut self.packet) {
                Supply::Ready => {
                    self.codec.encode(&self.packet, self.schedule.packet_number(id).get(), &mut frame.bits);
                    frame.packet = Some(packet);
                }
                Supply::Idle => {}
                Supply::Finished => self.supply_finished = true,
            }
        }
        if frame.packet != Some(packet) {
            return;
        }
        if slot.format.ports_of(0).next().is_some() {
            self.outbox.add(id, 0, Content::Frame(&frame.bits));
        }
        if slot.part + 1 == self.schedule.timelines()[0].slots.len() {
            frame.packet = None;
        }
    }
}

impl Node for Source {
    fn receive(&mut self, _time: i64, _samples: &[&[Sample]], _host: &mut dyn Host) {}

    fn advance(&mut self, horizon: i64, host: &mut dyn Host) {
        let due = self.schedule.position(self.next);
        let origin =
            self.origin.filter(|origin| horizon - (origin + due) < JUMP_SAMPLES).unwrap_or(horizon - due);
        self.origin = Some(origin);
        while !self.drained && origin + self.schedule.position(self.next) <= horizon {
            for _ in 0..if self.schedule.is_continuous() { 1 } else { self.schedule.turn_slots(0) } {
                self.add_slot(self.next, host);
                self.next = self.next.after(1);
            }
            self.outbox.flush(origin, |transmission| host.transmit(transmission));
            if self.supply_finished && self.frames.iter().all(|frame| frame.packet.is_none()) {
                self.drained = true;
                host.event(Event::Drained);
            }
        }
    }
}
