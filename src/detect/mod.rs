//! Lattice detectors for y = Hs + noise, and the relays' incomplete decoders.
//!
//! [`TreeDetector`] searches one vector at a time and counts its work, as the papers do.

mod cassels;
#[cfg(test)]
mod oracle;
mod tree;

pub(crate) use cassels::Cassels;
pub(crate) use tree::{Algorithm, Alphabet, ColumnOrder, TreeDetector, TreeSettings, Work};
