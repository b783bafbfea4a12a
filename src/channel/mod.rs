//! Propagation and front-end faults: what lies between one node's output and another's input.

mod settings;
mod topology;

pub(crate) use settings::ChannelSettings;
pub(crate) use topology::{Station, Topology};
