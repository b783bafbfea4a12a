//! Lattice detectors for y = Hs + noise, and the relays' incomplete decoders.
//!
//! [`TreeDetector`] searches one vector at a time and counts its work, as the papers do.
//! [`LaneDetector`] is the destination's: soft output for a vector of subcarriers at once.

mod cassels;
mod lanes;
#[cfg(test)]
mod oracle;
mod tree;

pub(crate) use cassels::Cassels;
pub(crate) use lanes::{LaneDetector, Search};
pub(crate) use tree::{Algorithm, Alphabet, ColumnOrder, TreeDetector, TreeSettings, Work};
