//! What `sim` is asked to measure.

use crate::sim::{Experiment, SnrKind};

/// An experiment, and a name that states every choice that bears on its counts.
pub(super) struct Subject {
    pub experiment: Box<dyn Experiment>,
    pub name: String,
    pub snr_kind: SnrKind,
}
