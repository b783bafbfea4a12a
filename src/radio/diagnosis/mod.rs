//! Says why a node hears no packet.
//!
//! Until packets arrive, a [`Tap`] keeps the loudest stretch of the input. If the node ends with none, statistics
//! of that stretch suggest other ways to read it, and real nodes try each. What they cannot find is described.

mod band;
mod cause;
mod reading;
mod sample_type;
mod symbol;
mod tap;
#[cfg(test)]
mod tests;
mod trial;

pub(crate) use cause::{Diagnosis, Listener, diagnose};
pub(crate) use tap::Tap;
