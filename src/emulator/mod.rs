//! The shared medium as a server. Nodes connect over TCP and exchange only IQ samples and times.
//!
//! One thread does everything and never blocks on a socket, so no client can hold up another except by being a
//! station that virtual time waits for.

mod client;
mod control;
mod hub;
mod pacer;
mod protocol;
mod server;
mod session;
#[cfg(test)]
mod tests;
mod tuner;
mod wire;

pub(crate) use client::Client;
pub(crate) use control::{Control, State};
pub(crate) use hub::Options;
pub(crate) use protocol::{Message, Welcome};
pub(crate) use server::Server;
