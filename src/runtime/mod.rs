//! Threads, processes and reports: a node joined to a radio, and a whole network.

mod advice;
pub(crate) mod agent;
mod child;
mod collecting;
mod collector;
mod config;
mod errand;
mod frames;
pub(crate) mod hold;
mod host;
mod interference;
mod laboratory;
mod launch;
mod member;
mod metrics;
mod overview;
mod plan;
pub(crate) mod process;
mod report;
mod round;
mod scope;
pub(crate) mod scratch;
mod station;
mod status;
pub(crate) mod supervisor;
mod visit;
pub(crate) mod words;

pub(crate) use advice::{Advice, advice};
pub(crate) use config::Config;
pub(crate) use metrics::Metrics;
pub(crate) use overview::Overview;
pub(crate) use plan::{Emulation, Plan, Profile, command_of, flight_seconds};
pub(crate) use round::Rounds;
pub(crate) use station::{Ending, Station};
pub(crate) use status::Status;
pub(crate) use visit::visit;
