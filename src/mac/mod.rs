//! Who speaks when: schedules, packet numbers, and the flywheel that keeps a receiver on a schedule.

mod aligned;
mod flywheel;
mod losses;
pub(crate) mod ring;
mod schedule;
mod sequence;
mod settings;
#[cfg(test)]
mod tests;
mod turn_timing;
mod turns;
pub(crate) mod two_way;

pub(crate) use aligned::Aligned;
pub(crate) use flywheel::{Flywheel, Listening, Notice};
pub(crate) use losses::LossCounter;
pub(crate) use schedule::{Schedule, Slot, SlotId};
pub(crate) use sequence::SequenceNumber;
pub(crate) use settings::{AirSettings, Timing};
pub(crate) use turns::Turns;
