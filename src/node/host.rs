//! What passes between a node and whatever drives it: the simulator, the emulator, files or a radio.
//!
//! Every time here is a count of samples on the node's own clock.

use super::decoded::{Decoded, Effort, LinkReport};
use super::link_counts::LinkCounts;
use crate::detect::DetectorTally;
use crate::dsp::Sample;
use crate::fec::Coding;
use crate::mac::SequenceNumber;
use crate::mac::two_way::Key;
use crate::phy::Interference;

/// A source, relay, destination or user of a group.
pub(crate) trait Node: Send {
    /// Takes the next samples: one slice for each receive antenna, all of one length, the first at `time`.
    /// Any cutting into chunks gives the same results. A forward jump in `time` is a gap.
    /// A node that only transmits ignores them.
    fn receive(&mut self, time: i64, samples: &[&[Sample]], host: &mut dyn Host);

    /// Issues the node's own bursts that start by `horizon`. Bursts that answer something heard come out
    /// of [`Node::receive`] instead, as soon as they exist. The first call sets the start of the schedule:
    /// the first burst starts at its `horizon`.
    fn advance(&mut self, _horizon: i64, _host: &mut dyn Host) {}

    /// What its receiver has removed so far, if it has one.
    fn interference(&self) -> Option<&Interference> {
        None
    }

    /// What a node of a two-way link has sent so far.
    fn link_counts(&self) -> Option<LinkCounts> {
        None
    }

    /// For such a node, the time from `now` on that is free of bursts, or `None` if it has heard nothing of late.
    fn lull(&self, _now: i64) -> Option<Lull> {
        None
    }

    /// Tells an end of such a link who it is, before it starts.
    fn join_with(&mut self, _credentials: Credentials) {}

    /// Has a destination decode on other threads from now on, instead of within [`Node::receive`].
    fn decode_on(&mut self, _workers: Workers) {}

    /// No samples have come for a while: passes on what those threads have finished meanwhile.
    fn idle(&mut self, _host: &mut dyn Host) {}

    /// No more samples will come: deals with what is still held.
    fn finish(&mut self, _host: &mut dyn Host) {}
}

/// How an end takes part in a two-way link.
#[derive(Clone, Debug, Default)]
pub(crate) struct Credentials {
    pub key: Option<Key>,
    /// What its nonce is made from. With a key it must be random.
    pub seed: u64,
    /// Whether it hears a recording, and cannot answer.
    pub listens_only: bool,
    /// Whether delay matters more than the last of the goodput.
    pub is_interactive: bool,
}

/// The time that is free of bursts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Lull {
    /// From now; 0 if a burst may be on the air.
    pub quiet_samples: i64,
    /// The schedule repeats after so many samples. If no lull comes in that time, none will.
    pub round_samples: i64,
}

/// The answer to a node that asks for a packet to send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Supply {
    /// The buffer now holds one.
    Ready,
    /// There is none now, and its slots stay silent.
    Idle,
    /// There will be no more. The node reports [`Event::Drained`] after its last burst.
    Finished,
}

/// One burst of a transmission.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Mark {
    /// From the start of the transmission.
    pub offset: usize,
    pub length: usize,
    pub packet: SequenceNumber,
}

/// Samples to send without a break: one burst in aligned timing, and a whole turn of them otherwise.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Transmission<'a> {
    pub time: i64,
    /// One slice for each transmit antenna, all of one length.
    pub antennas: &'a [&'a [Sample]],
    pub slots: &'a [Mark],
}

/// Threads that decode for a destination.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Workers {
    pub threads: usize,
    /// Whether the samples will not wait. It then narrows its search when it falls behind, and at last drops packets.
    pub must_keep_up: bool,
}

/// A relay's chance to help with a packet.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Help {
    pub packet: SequenceNumber,
    /// Whether it took the chance, or kept quiet.
    pub spoke: bool,
    /// How many sub-frames it took to decode, if it did.
    pub after: Option<usize>,
    pub detector: DetectorTally,
}

impl Help {
    /// That of a relay which does not decode.
    pub(super) fn new(packet: SequenceNumber, spoke: bool) -> Self {
        Self { packet, spoke, after: None, detector: DetectorTally::default() }
    }
}

/// Something that a node has to tell.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Event<'a> {
    /// A transmitter was heard.
    Heard(LinkReport),
    Relayed(Help),
    /// A burst of another format version, network or configuration was heard; the text says which.
    Foreign(&'static str),
    /// Our own network is heard, but something about it is wrong.
    Warning(&'static str),
    /// A destination had no time to decode a packet.
    Dropped,
    /// Equalised values from a slot, at unit mean energy, for display.
    Constellation(&'a [Sample]),
    /// The supply is finished and the last burst has been issued.
    Drained,
}

/// The world outside a node.
pub(crate) trait Host {
    /// Fills `packet`, of `air.packet_bytes`, with the next one to send.
    fn next_packet(&mut self, packet: &mut [u8]) -> Supply;

    /// The same for a two-way link. `record` comes with that length, and may leave with any.
    fn next_record(&mut self, record: &mut Vec<u8>) -> Supply {
        self.next_packet(record)
    }

    /// Whether a destination has all of its file, which a two-way link then tells the source.
    fn is_settled(&self) -> bool {
        false
    }

    /// Whether a packet that is delivered now will be kept. A two-way link waits until it is so.
    fn has_room(&self) -> bool {
        true
    }

    /// Transmissions come in order of time, and do not overlap.
    fn transmit(&mut self, transmission: Transmission<'_>);

    fn event(&mut self, event: Event<'_>);

    /// The node has gone over to another coding, which headers of its network named.
    fn follow(&mut self, _coding: Coding) {}

    /// How hard a destination should try on its next packet, or `None` for not at all.
    fn effort(&mut self) -> Option<Effort> {
        Some(Effort::Full)
    }

    /// Takes a destination's packets, in order. It may swap them for another [`Decoded`].
    fn deliver(&mut self, _decoded: &mut Decoded) {}
}
