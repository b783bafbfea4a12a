//! A member of an XOR group: in its turn it adds one slot to each of the threads that are going round the ring.
//!
//! A slot is an ordinary coded packet, the XOR of some of its thread's source packets. A user includes only the
//! earlier slots whose CRC passed, and its header says which source packets that makes. The ring has no master:
//! each user takes the time and number of its next turn from the last one that it heard.

use std::sync::Arc;

use crate::code::xor::{MAX_USERS, XorCode};
use crate::dsp::Sample;
use crate::mac::{Flywheel, Listening, Notice, Schedule, SequenceNumber, Slot, SlotId};
use crate::node::decoder::BurstDecoder;
use crate::node::host::{Event, Help, Host, Node, Supply};
use crate::node::observer::Observer;
use crate::node::outbox::Outbox;
use crate::node::setup::Setup;
use crate::phy::{BurstData, Content, Interference, Placement};

/// How far a user goes back for the slots before the first one that it found in a turn.
const GO_BACK_SAMPLES: i64 = 1 << 17;

/// What has been heard of one thread.
#[derive(Clone)]
struct Thread {
    number: SequenceNumber,
    /// The source packets in each slot; none where the slot was not decoded.
    carried: [u32; MAX_USERS],
    /// The slots' packets, end to end.
    packets: Vec<u8>,
}

struct Member {
    schedule: Arc<dyn Schedule>,
    code: XorCode,
    observer: Observer,
    decoder: BurstDecoder,
    outbox: Outbox,
    /// A ring, by packet number. It is emptied as it is used, so that no old packet meets a reused number.
    threads: Vec<Thread>,
    packet: Vec<u8>,
    frame: Vec<u8>,
    /// The first slot of this user's next turn.
    next: SlotId,
    /// The time of the schedule's position 0.
    origin: Option<i64>,
    /// The end of the last burst.
    free_from: i64,
    /// Turns since the supply finished. One more lets the threads under way be completed.
    turns_finished: u32,
}

pub(super) struct User {
    flywheel: Flywheel,
    member: Member,
}

impl User {
    pub(super) fn new(setup: &Setup, code: XorCode, id: usize) -> Self {
        let (decoder, bytes) = (setup.decoder(1, 1), setup.air.packet_bytes);
        let thread = Thread {
            number: SequenceNumber::default(),
            carried: [0; MAX_USERS],
            packets: vec![0; code.users() * bytes],
        };
        // A thread passes each user once, so only slots from before this user's place in it are of use.
        let users = code.users();
        let wants =
            |sender: usize, slot: &Slot| sender != id && slot.part + (id + users - sender) % users < users;
        Self {
            flywheel: Flywheel::new(&setup.phy, 1, Listening::new(&setup.schedule, wants, GO_BACK_SAMPLES)),
            member: Member {
                schedule: Arc::clone(&setup.schedule),
                observer: Observer::new(setup),
                outbox: setup.outbox(id),
                threads: vec![thread; setup.schedule.packets_in_flight()],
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
        self.observer.report(&notice, host);
        if let Notice::Slot { id, at, data } = notice
            && data.present
            && let Some(carried) = data.ports[0].report
        {
            self.follow(id, at);
            self.remember(id, carried, data);
        }
    }

    /// Takes the next turn from another user's slot.
    fn follow(&mut self, heard: SlotId, at: Placement) {
        let (schedule, me) = (&self.schedule, self.next.timeline);
        let origin = at.start.round() as i64 - schedule.position(heard);
        let mut next = schedule.turn_start(me, schedule.round_of(heard) + i64::from(me < heard.timeline));
        if origin + schedule.position(next) < self.free_from {
            next = next.after(schedule.turn_slots(me));
        }
        if next != self.next {
            self.threads.iter_mut().for_each(|thread| thread.carried.fill(0));
        }
        (self.next, self.origin) = (next, Some(origin));
    }

    fn remember(&mut self, id: SlotId, carried: u32, data: &BurstData) {
        let (number, place, bytes) =
            (self.schedule.packet_number(id), self.schedule.slot(id).part, self.packet.len());
        let index = number.get() as usize % self.threads.len();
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
        let (number, place) = (self.schedule.packet_number(id), self.schedule.slot(id).part);
        if self.schedule.packet(id) < 0 {
            return;
        }
        let fresh = place < self.code.source_bits() && self.turns_finished == 0;
        let supply = if fresh { host.next_packet(&mut self.packet) } else { Supply::Idle };
        self.turns_finished += u32::from(supply == Supply::Finished);
        let mut carried = u32::from(supply == Supply::Ready) << place;
        if carried == 0 {
            self.packet.fill(0);
        }
        let index = number.get() as usize % self.threads.len();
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
            host.event(Event::Relayed(Help {
                detector: self.decoder.take_tally(),
                ..Help::new(number, helped)
            }));
        }
        if carried != 0 {
            self.decoder.codec.encode(&self.packet, number.get(), &mut self.frame);
            self.outbox.add(id, carried, Content::Frame(&self.frame));
        }
    }
}

impl Node for User {
    fn receive(&mut self, time: i64, samples: &[&[Sample]], host: &mut dyn Host) {
        self.flywheel.receive(time, samples, &mut |notice| self.member.notice(notice, host));
    }

    fn interference(&self) -> Option<&Interference> {
        Some(self.flywheel.interference())
    }

    fn advance(&mut self, horizon: i64, host: &mut dyn Host) {
        let member = &mut self.member;
        let origin = *member.origin.get_or_insert(horizon);
        let start = origin + member.schedule.position(member.next);
        if start > horizon || member.turns_finished > 2 {
            return;
        }
        let (first, slots) = (member.next, member.schedule.turn_slots(member.next.timeline));
        member.next = first.after(slots);
        // A turn that a gap has swallowed is left out.
        if start + member.schedule.slack_samples() < self.flywheel.now() {
            return;
        }
        (0..slots).for_each(|count| member.add_slot(first.after(count), host));
        member.free_from = origin
            + member.schedule.position(first.after(slots - 1))
            + member.schedule.slot(first).format.length() as i64;
        member.outbox.flush(origin, |transmission| host.transmit(transmission));
        member.turns_finished += u32::from(member.turns_finished > 0);
        if member.turns_finished > 2 {
            host.event(Event::Drained);
        }
    }
}
