//! The air interface: OFDM, synchronisation, headers, pilots, channel estimation and the slot plan.
//!
//! `docs/air-format.md` describes what is sent, and `docs/architecture.md` how it is received.

mod clock;
mod equalizer;
mod format;
mod genie;
pub(crate) mod grid;
mod header;
mod history;
mod interference;
mod muting;
mod noise_map;
pub(crate) mod note;
mod ofdm;
mod pilots;
mod plan;
mod reader;
mod receiver;
mod response;
mod search;
mod settings;
mod slot_data;
#[cfg(test)]
mod tests;
mod trajectory;
mod transmitter;
mod weighted_reader;

pub(crate) use equalizer::Equalizer;
pub(crate) use format::SlotFormat;
pub(crate) use genie::{Disclosure, Genie};
pub(crate) use interference::Interference;
pub(crate) use muting::Muting;
pub(crate) use ofdm::Placement;
pub(crate) use plan::{Plan, Slot, SlotId};
pub(crate) use receiver::{Listening, Notice, Receiver};
pub(crate) use settings::{AirSettings, Timing};
pub(crate) use slot_data::SlotData;
pub(crate) use transmitter::{Burst, Content, Transmitter};

/// The most ports in one slot.
const MOST_PORTS: usize = 8;
