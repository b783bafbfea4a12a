//! Constellations and space-time codes.

mod dispersion;
mod modulation;

pub use dispersion::Dispersion;
pub use modulation::Modulation;
