//! Packet numbers as headers carry them, and all the arithmetic of their wrapping.

use std::fmt::{self, Display};

use crate::phy::PACKET_BITS;

/// A packet's number, which wraps at a whole number of rounds so that a header always tells its place in one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SequenceNumber {
    value: u32,
    modulus: u32,
}

impl Default for SequenceNumber {
    fn default() -> Self {
        Self::new(0, 1)
    }
}

impl SequenceNumber {
    /// The number of a packet, counted from the start of a schedule with `round_packets` in each round.
    pub(crate) fn new(packet: i64, round_packets: i64) -> Self {
        let modulus = (1 << PACKET_BITS) / round_packets * round_packets;
        Self { value: packet.rem_euclid(modulus) as u32, modulus: modulus as u32 }
    }

    pub(crate) fn get(self) -> u32 {
        self.value
    }

    pub(crate) fn after(self, count: i64) -> Self {
        Self { value: (i64::from(self.value) + count).rem_euclid(self.modulus.into()) as u32, ..self }
    }

    /// How far this lies after `other`, the short way round. It is negative if this is the earlier.
    pub(crate) fn since(self, other: Self) -> i64 {
        let (difference, half) =
            (i64::from(self.value) - i64::from(other.value), i64::from(self.modulus / 2));
        (difference + half).rem_euclid(self.modulus.into()) - half
    }
}

impl Display for SequenceNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value.fmt(f)
    }
}
