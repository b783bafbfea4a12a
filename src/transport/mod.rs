//! Files, pipes and datagrams to and from packets, over a link that loses some and has no return channel.
//!
//! Everything travels as RaptorQ symbols, one to a packet, so that any K of a block's packets, or one or two
//! more, give back its K symbols. A file is a few long blocks sent side by side; a stream is a run of short ones.
//! A two-way link carries the same packets with no need of repair, or IP packets as they are.

mod endpoint;
mod file_receiver;
mod file_sender;
mod fountain;
mod fragments;
mod header;
pub(crate) mod output;
mod receiver;
mod redundancy;
mod sender;
mod stream_receiver;
mod stream_sender;
#[cfg(test)]
mod tests;
mod tunnel;

pub(crate) use endpoint::Endpoint;
pub(crate) use header::HEADER_BYTES;
pub(crate) use receiver::{Delivery, Progress, Receiver};
pub(crate) use redundancy::{MAX_REDUNDANCY, Redundancy};
pub(crate) use sender::Sender;
pub(crate) use tunnel::{Tunnel, TunnelCounts};
