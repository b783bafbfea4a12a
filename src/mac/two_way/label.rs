//! What a burst's header says on a two-way link: who sends it, how long it is, and what it carries.

use crate::fec::{Coding, Fec, Increment, Planes, Start};
use crate::mac::sequence::SequenceNumber;
use crate::phy::grid::DATA;
use crate::phy::{Extension, Form, Header};

/// The longest burst, which with the sturdiest preamble still fits 128 symbols.
pub(crate) const MOST_DATA_SYMBOLS: usize = 112;
/// The source, four relays and the destination.
pub(super) const MOST_NODES: usize = 6;
/// The most packets that may be under way in one direction.
pub(super) const WINDOW: usize = 256;
pub(crate) const SOURCE: usize = 0;
/// Node K has the port number 3 + K, but the source has 0.
const FIRST_PORT: u8 = 3;

/// Numbers the nodes of a network with so many relays: the source 0, the relays from 1, and the destination last.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Nodes {
    pub relays: usize,
}

impl Nodes {
    pub(crate) fn destination(self) -> usize {
        self.relays + 1
    }

    pub(crate) fn is_relay(self, node: usize) -> bool {
        (1..=self.relays).contains(&node)
    }

    /// The end at which a flow arrives.
    pub(crate) fn end_of(self, flow: Flow) -> usize {
        if flow == Flow::Down { self.destination() } else { SOURCE }
    }
}

/// A direction of traffic: from the source, or back to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flow {
    Down,
    Up,
}

impl Flow {
    pub(crate) const BOTH: [Self; 2] = [Self::Down, Self::Up];

    pub(crate) fn reversed(self) -> Self {
        Self::BOTH[1 - self as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Data {
    pub flow: Flow,
    pub session: u16,
    pub number: SequenceNumber,
    /// The share of the packet that its sender expects the flow's end to lack after this burst.
    pub missing: f32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Label {
    pub from: usize,
    pub form: Form,
    pub coding: Coding,
    pub start: Start,
    pub data_symbols: usize,
    /// Without it, the burst carries a control message.
    pub data: Option<Data>,
}

impl Label {
    pub(crate) fn header(&self) -> Header {
        let link = (self.data_symbols as u32) << 8 | u32::from(self.start.skip);
        Header {
            port: if self.from == SOURCE { 0 } else { FIRST_PORT + self.from as u8 },
            slot: self.data.map_or(0, |data| 1 + data.flow as u8),
            packet: self.seed(),
            report: self
                .data
                .map_or(0, |data| u32::from(data.session) << 8 | (255.0 * data.missing).round() as u32),
            extension: Some(Extension {
                form: self.form,
                coding: self.coding,
                version: self.start.version,
                link,
            }),
        }
    }

    /// `None` for a header that none of the `nodes` can have sent.
    pub(crate) fn read(header: &Header, nodes: Nodes) -> Option<Self> {
        let Extension { form, coding, version, link } = header.extension?;
        let data = match header.slot {
            0 => None,
            slot => Some(Data {
                flow: *Flow::BOTH.get(usize::from(slot) - 1)?,
                session: (header.report >> 8) as u16,
                number: SequenceNumber::new(header.packet.into(), 1),
                missing: f32::from(header.report as u8) / 255.0,
            }),
        };
        let (from, data_symbols) = (header.port.saturating_sub(FIRST_PORT).into(), (link >> 8) as usize);
        let label =
            Self { from, form, coding, start: Start { version, skip: link as u8 }, data_symbols, data };
        let is_sound = from <= nodes.destination()
            && coding.fec == Fec::Ldpc
            && (1..=MOST_DATA_SYMBOLS).contains(&data_symbols);
        (is_sound && label.header() == *header).then_some(label)
    }

    /// The scrambler's.
    pub(crate) fn seed(&self) -> u32 {
        self.data.map_or(0, |data| data.number.get())
    }

    /// From its start to the next burst's.
    pub(crate) fn symbols(&self) -> usize {
        self.form.overhead_symbols() + self.data_symbols
    }

    pub(crate) fn increment(&self) -> Increment {
        let codeword_bits = self.coding.modulation.bits_per_symbol();
        let planes = Planes { groups: self.data_symbols, codeword_bits, lanes: DATA, own: 0..codeword_bits };
        Increment { coding: self.coding, start: self.start, planes }
    }
}

/// The count of packets, near `base`, that a number on the air stands for.
pub(super) fn unwrapped(number: SequenceNumber, base: i64) -> i64 {
    base + number.since(SequenceNumber::new(base, 1))
}
