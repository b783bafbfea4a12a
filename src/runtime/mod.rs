//! Threads, processes and reports: a node joined to a radio, and a whole network.

mod config;
pub(crate) mod process;

pub(crate) use config::Config;
