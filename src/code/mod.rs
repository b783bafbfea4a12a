//! Constellations, space-time codes, and the block codes of XOR cooperation.

pub(crate) mod cyclic;
mod dispersion;
mod modulation;
pub(crate) mod xor;

pub use dispersion::Dispersion;
pub use modulation::Modulation;
