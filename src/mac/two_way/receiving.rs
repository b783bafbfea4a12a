//! The receiving side of hybrid ARQ: a window of packets, in which all that is heard of each adds up.

use std::collections::VecDeque;

use super::label::{Label, WINDOW, unwrapped};
use super::message::{Held, Holdings};
use crate::fec::{Coding, IncrementalCodec, SoftBuffer};
use crate::mac::sequence::SequenceNumber;

/// With less than this share of what a packet needs, decoding is not worth a try.
const WORTH_TRYING: f32 = 0.8;
/// A packet that fails with this many times what it needs has been spoilt, and is heard anew.
const SPOILT: f32 = 3.0;

/// One burst of a packet, as it was heard.
pub(crate) struct Arrival<'a> {
    pub label: &'a Label,
    pub llrs: &'a [f32],
    /// The information that it brought, and that collisions took from it.
    pub bits: f32,
    pub lost_bits: f32,
}

#[derive(Default)]
enum Slot {
    #[default]
    Empty,
    Part {
        buffer: Box<SoftBuffer>,
        coding: Coding,
        /// In shares of the packet.
        gathered: f32,
        lost: f32,
    },
    Whole(Vec<u8>),
}

#[derive(Default)]
pub(crate) struct Receiving {
    /// The count of the first slot's packet.
    base: i64,
    slots: VecDeque<Slot>,
}

impl Receiving {
    /// An empty window at the base of an end's holdings.
    pub(crate) fn at(holdings: &Holdings) -> Self {
        Self { base: holdings.base().get().into(), slots: VecDeque::new() }
    }

    pub(crate) fn count_of(&self, number: SequenceNumber) -> i64 {
        unwrapped(number, self.base)
    }

    fn index_of(&self, number: SequenceNumber) -> Option<usize> {
        usize::try_from(self.count_of(number) - self.base).ok().filter(|&index| index < WINDOW)
    }

    /// Whether a burst of this packet would be of use.
    pub(crate) fn wants(&self, number: SequenceNumber) -> bool {
        self.index_of(number).is_some_and(|index| !matches!(self.slots.get(index), Some(Slot::Whole(_))))
    }

    /// Adds a burst of a packet that it [wants](Self::wants), and gives the packet if that is now whole.
    pub(crate) fn add(
        &mut self,
        number: SequenceNumber,
        arrival: &Arrival<'_>,
        codec: &mut IncrementalCodec,
    ) -> Option<&[u8]> {
        let (index, label) = (self.index_of(number)?, arrival.label);
        self.slots.resize_with(self.slots.len().max(index + 1), Slot::default);
        let (slot, shape) = (&mut self.slots[index], |coding: &Coding| (coding.packet_bytes, coding.rate));
        if !matches!(slot, Slot::Part { coding, gathered, .. } if shape(coding) == shape(&label.coding) && *gathered < SPOILT)
        {
            let buffer = Box::new(codec.soft_buffer(&label.coding));
            *slot = Slot::Part { buffer, coding: label.coding, gathered: 0.0, lost: 0.0 };
        }
        let Slot::Part { buffer, coding, gathered, lost } = slot else { return None };
        codec.add(buffer, &label.increment(), arrival.llrs);
        *gathered += arrival.bits / coding.block_bits() as f32;
        *lost += arrival.lost_bits / coding.block_bits() as f32;
        *slot = Slot::Whole((*gathered > WORTH_TRYING).then(|| codec.decode(buffer, coding, label.seed()))??);
        if let Slot::Whole(packet) = slot { Some(packet) } else { None }
    }

    /// Takes back a packet that turned out to be false.
    pub(crate) fn forget(&mut self, number: SequenceNumber) {
        if let Some(slot) = self.index_of(number).and_then(|index| self.slots.get_mut(index)) {
            *slot = Slot::Empty;
        }
    }

    /// Takes the next packet in order, if it is whole.
    pub(crate) fn pop(&mut self) -> Option<Vec<u8>> {
        let Slot::Whole(packet) = self.slots.front_mut()? else { return None };
        let packet = std::mem::take(packet);
        self.slots.pop_front();
        self.base += 1;
        Some(packet)
    }

    /// For a relay: moves on to the base of the end's holdings.
    pub(crate) fn follow(&mut self, holdings: &Holdings) {
        let passed = (self.count_of(holdings.base()) - self.base).max(0);
        self.slots.drain(..self.slots.len().min(passed as usize));
        self.base += passed;
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    pub(crate) fn holdings(&self) -> Holdings {
        let state = |slot: &Slot| match *slot {
            Slot::Empty => Held::Nothing,
            Slot::Whole(_) => Held::Whole,
            Slot::Part { gathered, .. } if gathered >= SPOILT => Held::Nothing,
            // The more there is that should have been enough, the more is asked for.
            Slot::Part { gathered, lost, .. } => {
                Held::Part { missing: (1.0 - gathered).abs(), collided: gathered + lost >= 1.0 && lost > 0.0 }
            }
        };
        Holdings::new(self.base, self.slots.iter().map(state))
    }
}
