//! Source, relay and destination as state machines that do no I/O and read no clock.

mod cascade;
mod cooperation;
mod decider;
mod decoded;
mod decoder;
mod decoding;
mod destination;
mod forwarder;
mod gatherer;
mod host;
mod layout;
mod link_counts;
mod network;
mod observer;
mod outbox;
mod power_meter;
mod relay;
mod repeats;
mod role;
mod settings;
mod setup;
mod source;
mod traffic;
mod two_way;
mod xor;

pub(crate) use decoded::{DESTINATION, Decoded, Effort, LinkReport};
pub(crate) use host::{Credentials, Event, Help, Host, Lull, Node, Supply, Transmission, Workers};
pub(crate) use link_counts::LinkCounts;
pub(crate) use network::Network;
pub use role::Role;
pub(crate) use settings::{ReceiverSettings, RelaySettings};
pub(crate) use traffic::Traffic;
