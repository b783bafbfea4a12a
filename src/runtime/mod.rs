//! Threads, processes and reports: a node joined to a radio, and a whole network.

mod advice;
mod board;
mod child;
mod collector;
mod config;
mod decoding;
pub(crate) mod hold;
mod host;
mod laboratory;
mod metrics;
mod numbering;
mod plan;
pub(crate) mod process;
mod report;
mod scope;
mod station;
mod status;
pub(crate) mod supervisor;

pub(crate) use advice::{Advice, advice};
pub(crate) use board::Board;
pub(crate) use config::Config;
pub(crate) use metrics::Metrics;
pub(crate) use plan::{Plan, Profile, command_of};
pub(crate) use station::{Ending, Station};
pub(crate) use status::Status;

use crate::node::Network;
use crate::phy::AirSettings;

/// The longest that a packet can be under way, from its source's hands to the destination's count.
pub(crate) fn flight_seconds(network: &Network, air: &AirSettings) -> f64 {
    /// Covers a radio's buffers, and the destination's wait for a slot that has faded.
    const HELD_SAMPLES: f64 = (1 << 19) as f64;
    let packets = (network.packets_in_flight() + 1) * network.packets_per_number();
    (packets as f64 * network.packet_period_samples() + HELD_SAMPLES) / air.sample_rate_hz
}
