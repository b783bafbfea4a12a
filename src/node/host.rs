//! What passes between a node and whatever drives it: the simulator, the emulator, files or a radio.
//!
//! Every time here is a count of samples on the node's own clock.

use super::reception::Reception;
use crate::dsp::Sample;
use crate::phy::{Burst, Interference};

/// A source, relay, destination or XOR user.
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

    /// No more samples will come: deals with what is still held.
    fn finish(&mut self, _host: &mut dyn Host) {}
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

/// What a receiver measured of one transmitter in one slot.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct LinkReport {
    /// 0 for the source; relays and XOR users count from 1.
    pub from: usize,
    pub packet: u32,
    /// The slot's start and length.
    pub time: i64,
    pub length: usize,
    /// Es/N0 per subcarrier that the link would give a transmitter of power 1.
    pub snr_db: f32,
    pub cfo_hz: f32,
}

/// Something that a node has to tell.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Event<'a> {
    /// A transmitter was heard.
    Heard(LinkReport),
    /// A relay had its chance to help with a packet, and took it or kept quiet.
    Relayed { packet: u32, spoke: bool },
    /// A burst of another format version, network or configuration was heard; the text says which.
    Foreign(&'static str),
    /// Equalised values from a slot, at unit mean energy, for display.
    Constellation(&'a [Sample]),
    /// The supply is finished and the last burst has been issued.
    Drained,
}

/// The world outside a node.
pub(crate) trait Host {
    /// Fills `packet`, of `air.packet_bytes`, with the next one to send.
    fn next_packet(&mut self, packet: &mut [u8]) -> Supply;

    /// Sends a burst. Bursts come in order of time, and do not overlap.
    fn transmit(&mut self, burst: Burst<'_>);

    fn event(&mut self, event: Event<'_>);

    /// Lends a destination a reception to fill, or `None` to have it drop the packet.
    fn spare_reception(&mut self) -> Option<Box<Reception>> {
        None
    }

    /// Takes the reception back, for a [`super::Decoder`] on any thread.
    fn submit(&mut self, reception: Box<Reception>) {
        drop(reception);
    }
}
