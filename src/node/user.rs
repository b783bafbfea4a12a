//! A member of an XOR group: in its turn it adds one slot to each of the threads that are going round the ring.
//!
//! A slot is an ordinary coded packet, the XOR of some of its thread's source packets. A user includes only the
//! earlier slots whose CRC passed, and its header says which source packets that makes. The ring has no master:
//! each user takes the time and number of its next turn from the last one that it heard.

use std::sync::Arc;

use super::decoder::SlotDecoder;
use super::host::{Event, Host, Node, Supply};
use super::network::{Network, Role};
use super::observer;
use crate::dsp::Sample;
use crate::phy::{Content, Interference, Notice, Placement, Plan, Receiver, SlotData, SlotId, Transmitter};
use crate::scheme::XorCode;
use crate::scheme::xor::MAX_USERS;

/// How far a user goes back for the slots before the first one that it found in a turn.
const GO_BACK_SAMPLES: i64 = 1 << 17;

/// What has been heard of one thread.
#[derive(Clone)]
struct Thread {
    number: u32,
    /// The source packets in each slot; none where the slot was not decoded.
    carried: [u32; MAX_USERS],
    /// The slots' packets, end to end.
    packets: Vec<u8>,
}

struct Member {
    plan: Arc<Plan>,
    code: XorCode,
    decoder: SlotDecoder,
    transmitter: Transmitter,
    /// A ring, by packet number. It is emptied as it is used, so that no old packet meets a reused number.
    threads: Vec<Thread>,
    packet: Vec<u8>,
    frame: Vec<u8>,
    /// The first slot of this user's next turn.
    next: SlotId,
    /// The time of the plan's position 0.
    origin: Option<i64>,
    /// The end of the last burst.
    free_from: i64,
    /// Turns since the supply finished. One more lets the threads under way be completed.
    turns_finished: u32,
}

pub(super) struct User {
    receiver: Receiver,
    member: Member,
}

impl User {
    pub(super) fn new(network: &Network, code: XorCode, id: usize) -> Self {
        let (decoder, bytes) = (SlotDecoder::new(network, 1, network.search), network.air.packet_bytes);
        let thread = Thread { number: 0, carried: [0; MAX_USERS], packets: vec![0; code.users() * bytes] };
        // A thread passes each user once, so only slots from before this user's place in it are of use.
        let users = code.users();
        let wants = |sender: usize, slot: &crate::phy::Slot| {
            sender != id && slot.part + (id + users - sender) % users < users
        };
        Self {
            receiver: network.receiver(Role::User(id), GO_BACK_SAMPLES, &wants),
            member: Member {
                plan: Arc::clone(&network.plan),
                transmitter: network.transmitter(id),
                threads: vec![thread; network.plan.packets_in_flight()],
                packet: vec![0; bytes],
                frame: vec![0; decoder.codec.frame_bits()],
                decoder,
                code,
                next: SlotId { timeline: id - 1, index: 0 },
                origin: None,
                free_from: i64::MIN,
                turns_finished: 0,
            },
        }
    }
}

impl Member {
    fn notice(&mut self, notice: Notice<'_>, host: &mut dyn Host) {
        match notice {
            Notice::Slot { id, at, data } => {
                observer::report(&self.plan, id, at, data, host);
                if let Some(carried) = data.ports[0].note {
                    self.follow(id, at);
                    self.remember(id, carried, data);
                }
            }
            Notice::Foreign(what) => host.event(Event::Foreign(what)),
            Notice::Time(_) | Notice::Restart => {}
        }
    }

    /// Takes the next turn from another user's slot.
    fn follow(&mut self, heard: SlotId, at: Placement) {
        let (plan, me) = (&self.plan, self.next.timeline);
        let origin = at.start.round() as i64 - plan.position(heard);
        let mut next = plan.turn_start(me, plan.round(heard) + i64::from(me < heard.timeline));
        if origin + plan.position(next) < self.free_from {
            next = next.after(plan.turn_slots(me));
        }
        if next != self.next {
            self.threads.iter_mut().for_each(|thread| thread.carried.fill(0));
        }
        (self.next, self.origin) = (next, Some(origin));
    }

    fn remember(&mut self, id: SlotId, carried: u32, data: &SlotData) {
        let (number, place, bytes) =
            (self.plan.packet_number(id), self.plan.slot(id).part, self.packet.len());
        let index = number as usize % self.threads.len();
        let thread = &mut self.threads[index];
        if thread.number != number {
            (thread.number, thread.carried) = (number, [0; MAX_USERS]);
        }
        let good = self.decoder.decode(
            std::slice::from_ref(data),
            number,
            &mut thread.packets[place * bytes..][..bytes],
        );
        thread.carried[place] = if good { carried } else { 0 };
    }

    fn add_slot(&mut self, id: SlotId, host: &mut dyn Host) {
        let (number, place) = (self.plan.packet_number(id), self.plan.slot(id).part);
        if self.plan.packet(id) < 0 {
            return;
        }
        let fresh = place < self.code.source_bits() && self.turns_finished == 0;
        let supply = if fresh { host.next_packet(&mut self.packet) } else { Supply::Idle };
        self.turns_finished += u32::from(supply == Supply::Finished);
        let mut carried = u32::from(supply == Supply::Ready) << place;
        if carried == 0 {
            self.packet.fill(0);
        }
        let index = number as usize % self.threads.len();
        let thread = &mut self.threads[index];
        let mut helped = false;
        for (earlier, packet) in thread.packets.chunks_exact(self.packet.len()).enumerate() {
            if thread.number == number
                && self.code.terms(place) >> earlier & 1 == 1
                && thread.carried[earlier] != 0
            {
                carried ^= thread.carried[earlier];
                self.packet.iter_mut().zip(packet).for_each(|(sum, byte)| *sum ^= byte);
                helped = true;
            }
        }
        thread.carried.fill(0);
        if self.code.terms(place) != 0 {
            host.event(Event::Relayed { packet: number, spoke: helped });
        }
        if carried != 0 {
            self.decoder.codec.encode(&self.packet, number, &mut self.frame);
            let at = Placement { start: self.plan.position(id) as f64, ..Placement::default() };
            self.transmitter.add(id, &at, carried, Content::Frame(&self.frame));
        }
    }
}

impl Node for User {
    fn receive(&mut self, time: i64, samples: &[&[Sample]], host: &mut dyn Host) {
        self.receiver.receive(time, samples, &mut |notice| self.member.notice(notice, host));
    }

    fn interference(&self) -> Option<&Interference> {
        Some(self.receiver.interference())
    }

    fn advance(&mut self, horizon: i64, host: &mut dyn Host) {
        let member = &mut self.member;
        let origin = *member.origin.get_or_insert(horizon);
        let start = origin + member.plan.position(member.next);
        if start > horizon || member.turns_finished > 2 {
            return;
        }
        let (first, slots) = (member.next, member.plan.turn_slots(member.next.timeline));
        member.next = first.after(slots);
        // A turn that a gap has swallowed is left out.
        if start + member.plan.slack_samples < self.receiver.now() {
            return;
        }
        (0..slots).for_each(|count| member.add_slot(first.after(count), host));
        member.free_from = origin
            + member.plan.position(first.after(slots - 1))
            + member.plan.slot(first).format.length() as i64;
        member.transmitter.flush(origin, |burst| host.transmit(burst));
        member.turns_finished += u32::from(member.turns_finished > 0);
        if member.turns_finished > 2 {
            host.event(Event::Drained);
        }
    }
}
