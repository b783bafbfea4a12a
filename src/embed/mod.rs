//! The nodes and the channel model, for other programs.

mod channel;
mod network;
mod node;
#[cfg(test)]
mod tests;

pub use channel::Channel;
pub use network::{Network, NetworkBuilder};
pub use node::{Node, Output, Samples};
