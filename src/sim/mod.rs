//! Error-rate measurement: sweeps, result files and plots.

mod counts;
mod experiment;
pub(crate) mod library;
mod merge;
pub(crate) mod plot;
mod point;
pub(crate) mod results;
pub(crate) mod rounds;
mod snr_kind;
pub(crate) mod sweep;
pub(crate) mod symbols;

pub(crate) use counts::Counts;
pub(crate) use counts::Estimate;
pub(crate) use experiment::{Batch, Experiment, Metric, Worker};
pub(crate) use merge::merge;
pub use point::Point;
pub(crate) use point::{Limits, Shard};
pub(crate) use snr_kind::SnrKind;
pub use sweep::Sweep;
pub(crate) mod waveform;
