//! Packet error rates through the real nodes and the channel model, in one process.

mod rig;
mod truth;

pub(crate) use rig::Rig;
