//! The air interface: OFDM, synchronisation, headers, pilots, channel estimation and the slot plan.

mod settings;

pub(crate) use settings::{AirSettings, Timing};
