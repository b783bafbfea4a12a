//! Source, relay and destination as state machines that do no I/O and read no clock.

mod amplifier;
mod decider;
mod decoder;
mod destination;
mod host;
mod network;
mod observer;
mod reception;
mod relay;
mod settings;
mod source;
mod traffic;
mod user;

pub(crate) use crate::phy::Burst;
pub(crate) use decoder::{Decoder, Effort};
pub(crate) use host::{Event, Host, LinkReport, Node, Supply};
pub(crate) use network::{Network, Role};
pub(crate) use reception::Reception;
pub(crate) use settings::{ReceiverSettings, RelaySettings};
pub(crate) use traffic::{Lull, Traffic};
