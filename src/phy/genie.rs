//! True channels for a receiver, which only the simulator's `--ideal` switch can supply.

use super::grid::Row;

/// What a transmitter did in a burst, which a real receiver must learn from its preamble.
#[derive(Clone, Debug)]
pub(crate) struct Disclosure {
    pub report: u32,
    /// For a relay that forwards, the first hop of each of its paths, times its gain.
    pub cascades: Vec<Row>,
}

/// The truth as one node would want it. With a genie, every clock is the same.
pub(crate) trait Genie: Send + Sync {
    /// The time of the schedule's position 0.
    fn origin(&self) -> i64;

    /// The channel from a node's antenna to one of this node's, while `packet` is on the air.
    fn response(&self, node: usize, tx_antenna: usize, rx_antenna: usize, packet: u32) -> Row;

    /// The noise variance of this node's cells.
    fn noise(&self) -> f32;

    /// Makes known what this node sends in one part of a packet.
    fn disclose(&self, packet: u32, part: usize, disclosure: Disclosure);

    /// What a node sent in one part of a packet, or `None` if it kept quiet.
    fn disclosed(&self, node: usize, packet: u32, part: usize) -> Option<Disclosure>;
}
