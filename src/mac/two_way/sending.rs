//! The sending side of hybrid ARQ: the packets that are not acknowledged, and how much of each every receiver lacks.
//!
//! A burst lowers that belief by what it is expected to bring, and a report that is newer than the burst puts it
//! right. So there are no timers: a packet is repeated only once a report has said that it must be.

use std::collections::VecDeque;

use super::label::{Data, Flow, Label, MOST_DATA_SYMBOLS, MOST_NODES, WINDOW, unwrapped};
use super::links::Links;
use super::message::{Held, Holdings};
use super::rate::{Choice, bits_per_cell};
use crate::fec::{Coding, Start};
use crate::mac::sequence::SequenceNumber;
use crate::phy::Form;
use crate::phy::grid::DATA;

/// New parity is of use only to a receiver that has this share of the packet already.
const FOUNDATION: f32 = 0.5;
/// A repeat costs a preamble and a cycle's delay, so it is longer than seems needed: by this share of the packet,
/// and by what so many decibels would take.
const SPARE: f32 = 0.02;
const CAUTION_DB: f32 = 0.5;

/// Whom a node sends a flow to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Aim {
    pub from: usize,
    pub flow: Flow,
    pub session: u16,
    /// The flow's end, and the node that bursts are coded for: the end, or a relay.
    pub end: usize,
    pub target: usize,
    /// The relay that repeats what it has decoded, if any does.
    pub server: Option<usize>,
}

struct Outgoing {
    count: i64,
    packet: Vec<u8>,
    coding: Coding,
    /// Where the parity starts that nobody has sent yet.
    next: Start,
    /// By node.
    missing: [f32; MOST_NODES],
    holds: [bool; MOST_NODES],
    /// The end of its latest burst, whoever sent that.
    sent_until: i64,
    sender: usize,
    /// The bursts of it that this node has sent.
    sent: u32,
    /// The node that the last of those was for.
    target: Option<usize>,
    /// The node that its first burst was for, until that has said how it went.
    first_try: Option<usize>,
}

impl Outgoing {
    /// The share that `aim` has to send.
    fn due(&self, aim: &Aim) -> f32 {
        let is_served = aim.server.is_some_and(|relay| self.missing[relay] <= 0.0);
        if is_served || self.missing[aim.end] <= 0.0 { 0.0 } else { self.missing[aim.target] }
    }
}

#[derive(Default)]
pub(crate) struct Sending {
    /// In order. A relay's have gaps.
    packets: VecDeque<Outgoing>,
    /// The count of the first packet that the end has not passed on, and of the next to be made.
    base: i64,
    next_count: i64,
}

impl Sending {
    /// A relay's, which starts at the base of the end's holdings.
    pub(crate) fn at(holdings: &Holdings) -> Self {
        Self { base: holdings.base().get().into(), ..Self::default() }
    }

    /// The count of the next new packet, if the window has room for one.
    pub(crate) fn next_count(&self) -> Option<i64> {
        (self.next_count - self.base < WINDOW as i64).then_some(self.next_count)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    /// Takes a packet of the node's own, or one that it has decoded.
    pub(crate) fn insert(&mut self, count: i64, packet: Vec<u8>, coding: Coding) {
        let Err(place) = self.packets.binary_search_by_key(&count, |it| it.count) else { return };
        let (missing, holds, next) = ([1.0; MOST_NODES], [false; MOST_NODES], Start::default());
        let outgoing = Outgoing {
            count,
            packet,
            coding,
            next,
            missing,
            holds,
            sent_until: i64::MIN,
            sender: 0,
            target: None,
            sent: 0,
            first_try: None,
        };
        self.packets.insert(place, outgoing);
        self.next_count = self.next_count.max(count + 1);
    }

    fn find(&mut self, number: SequenceNumber) -> Option<&mut Outgoing> {
        let place = self.packets.binary_search_by_key(&unwrapped(number, self.base), |it| it.count).ok()?;
        self.packets.get_mut(place)
    }

    /// Notes a burst that is over at `until`, after which the new parity starts at `next`. It may be another node's.
    pub(crate) fn note(&mut self, label: &Label, end: usize, until: i64, next: Start) {
        let Some((data, outgoing)) = label.data.and_then(|data| Some((data, self.find(data.number)?))) else {
            return;
        };
        (outgoing.next, outgoing.sent_until) = (next, outgoing.sent_until.max(until));
        (outgoing.holds[label.from], outgoing.missing[label.from]) = (true, 0.0);
        outgoing.missing[end] = if outgoing.holds[end] { 0.0 } else { data.missing };
        outgoing.sender = label.from;
    }

    /// Takes what `node` held at the time `as_of`.
    pub(crate) fn apply(&mut self, node: usize, holdings: &Holdings, as_of: i64, links: &mut Links) {
        let base = unwrapped(holdings.base(), self.base);
        for outgoing in &mut self.packets {
            let held =
                usize::try_from(outgoing.count - base).map_or(Held::Whole, |index| holdings.get(index));
            let (missing, collided) = match held {
                Held::Whole => (0.0, false),
                _ if as_of < outgoing.sent_until => continue,
                Held::Nothing => (1.0, false),
                Held::Part { missing, collided } => (missing, collided),
            };
            if outgoing.first_try.take_if(|target| *target == node).is_some() && !collided {
                links.learn(node, missing);
            }
            // An attempt that was complete has failed, so the next one need not go on from it.
            outgoing.target.take_if(|target| *target == node && outgoing.missing[node] <= 0.0);
            (outgoing.missing[node], outgoing.holds[node]) = (missing, held == Held::Whole);
        }
    }

    /// Takes a relay's word that it holds nothing.
    pub(crate) fn apply_none(&mut self, node: usize, as_of: i64, links: &mut Links) {
        self.apply(node, &Holdings::new(self.base, std::iter::empty()), as_of, links);
    }

    /// Drops what the flow's end has passed on, and tells `gone` each packet's number and whether this node sent any of it.
    pub(crate) fn release(&mut self, holdings: &Holdings, mut gone: impl FnMut(SequenceNumber, bool)) {
        self.base = self.base.max(unwrapped(holdings.base(), self.base));
        let passed = self.packets.partition_point(|it| it.count < self.base);
        self.packets.drain(..passed).for_each(|it| gone(SequenceNumber::new(it.count, 1), it.sent > 0));
    }

    /// The bits that are due to be sent.
    pub(crate) fn due_bits(&self, aim: &Aim) -> f32 {
        self.packets.iter().map(|it| it.due(aim) * it.coding.block_bits() as f32).sum()
    }

    /// The bits that `end` lacks of the packets that `relay` has, or soon will.
    pub(crate) fn bits_at(&self, relay: usize, end: usize) -> f32 {
        let held = self.packets.iter().filter(|it| it.missing[relay] <= 0.0);
        held.map(|it| it.missing[end] * it.coding.block_bits() as f32).sum()
    }

    /// The next burst of the oldest packet that is due, if one fits `room` symbols from `time` on. It gives the packet
    /// too, and whether the burst is a repeat. The burst must then be [noted](Self::note).
    pub(crate) fn next_burst(
        &mut self,
        aim: &Aim,
        links: &Links,
        (time, room): (i64, usize),
        fresh: Option<Choice>,
    ) -> Option<(Label, &[u8], bool)> {
        let outgoing = self.packets.iter_mut().find(|it| it.due(aim) > 0.0)?;
        let (bits, due) = (outgoing.coding.block_bits() as f32, outgoing.due(aim));
        let is_first = due == 1.0 && outgoing.sent == 0;
        let choice =
            fresh.unwrap_or_else(|| links.choose(aim.target, time, if is_first { 0.0 } else { CAUTION_DB }));
        let needed = choice.symbols_for(bits * if is_first { 1.0 } else { due + SPARE });
        let room = room.checked_sub(choice.form.overhead_symbols())?.min(MOST_DATA_SYMBOLS);
        // A scrap of a burst is not worth its preamble.
        if room < needed.min(choice.form.overhead_symbols()) {
            return None;
        }
        let data_symbols = needed.min(room);
        let goes_on = outgoing.target.replace(aim.target) == Some(aim.target) && outgoing.sender == aim.from;
        if !goes_on && due > 1.0 - FOUNDATION {
            outgoing.next = Start::from(if due > 0.8 { 0 } else { 3 });
        }
        let share = |bits_per_cell: f32| (data_symbols * DATA) as f32 * bits_per_cell / bits;
        outgoing.missing[aim.target] =
            if needed <= room { 0.0 } else { (due - share(choice.bits_per_cell)).max(0.01) };
        let overheard_db = links.aim_db(aim.end, time) - 1.0;
        if aim.target != aim.end && Form::for_snr(overheard_db) <= choice.form {
            let missing = &mut outgoing.missing[aim.end];
            *missing = (*missing - share(bits_per_cell(choice.modulation, overheard_db))).max(0.0);
        }
        outgoing.first_try = (is_first && needed <= room).then_some(aim.target);
        outgoing.sent += 1;
        let number = SequenceNumber::new(outgoing.count, 1);
        let data =
            Some(Data { flow: aim.flow, session: aim.session, number, missing: outgoing.missing[aim.end] });
        let coding = Coding { modulation: choice.modulation, ..outgoing.coding };
        let label =
            Label { from: aim.from, form: choice.form, coding, start: outgoing.next, data_symbols, data };
        Some((label, &outgoing.packet, fresh.is_none()))
    }
}
