//! Constellations and space-time codes.

pub(crate) mod cyclic;
mod dispersion;
mod modulation;

pub use dispersion::Dispersion;
pub use modulation::Modulation;
