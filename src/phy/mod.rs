//! One burst: OFDM, interference removal, acquisition, headers, channel estimation and soft demapping.
//!
//! `docs/air-format.md` describes what is sent, and `receiver.rs` has the receive chain on one page.

mod acquisition;
mod burst_data;
mod channel_estimation;
mod clock;
mod demapper;
mod description;
mod format;
mod genie;
pub(crate) mod grid;
mod header;
mod header_codec;
mod header_reader;
mod history;
mod interference;
mod muting;
mod noise_map;
mod ofdm;
mod phase_tracking;
mod pilots;
mod reader;
mod receiver;
pub(crate) mod reliability;
#[cfg(test)]
mod tests;
mod transmitter;
mod weighted_reader;

pub(crate) use burst_data::BurstData;
pub(crate) use clock::Clock;
pub(crate) use demapper::{SoftDemapper, largest_search};
pub(crate) use description::{BurstDescription, PhySettings};
pub(crate) use format::{BurstFormat, Framing, check_fits_a_burst};
pub(crate) use genie::{Disclosure, Genie};
pub(crate) use header::{AirFormat, Extension, Form, Header, Identity, PACKET_BITS};
pub(crate) use interference::Interference;
pub(crate) use muting::Muting;
pub(crate) use ofdm::Placement;
pub(crate) use receiver::{Acquired, Receiver};
pub(crate) use transmitter::{Content, Transmitter};
