//! What is taken out of the samples before anything looks for a burst: narrow signals, and then sparks.
//!
//! Longer broadband bursts look just like our own, so they stay in. `noise_map` finds the symbols that they hit.

mod blanker;
mod canceller;
mod excisor;
mod moments;
mod totals;

pub(super) use blanker::Blanker;
pub(super) use excisor::{Damage, Excisor};
pub(super) use moments::{DcTracker, Moments};
pub(crate) use totals::Interference;

use crate::dsp::Sample;

/// Samples are cleaned, and become visible, this many at a time.
pub(super) const BLOCK: usize = 256;

pub(super) type Block = [Sample; BLOCK];
