//! Source, relay and destination as state machines that do no I/O and read no clock.

mod host;

pub(crate) use host::{Burst, Event, Host, LinkReport, Node, SlotMark, Supply};
