//! Propagation, interferers and front-end faults: what lies between one node's output and another's input.
//!
//! Each station counts samples on its own [`clock`]. *Air time* is the count of a perfect clock.

mod clock;
mod emission;
mod fading;
mod front_end;
mod interferer;
mod interpolator;
mod key;
mod limits;
mod link;
mod medium;
mod settings;
#[cfg(test)]
pub(crate) mod tests;
mod topology;

pub(crate) use interferer::{InterfererSettings, Recording};
pub(crate) use medium::{InterfererState, LinkState, Medium};
pub(crate) use settings::ChannelSettings;
pub(crate) use topology::{Station, Topology};

/// Receivers are rendered in chunks of this many samples, on a fixed grid, so that how they are read cannot
/// change what they hear.
const CHUNK: usize = 256;

fn amplitude(gain_db: f64) -> f64 {
    10f64.powf(gain_db / 20.0)
}
