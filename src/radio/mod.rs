//! Where a node's samples come from and go to: the emulator, recordings, or a SoapySDR device.

mod interface;

pub(crate) use interface::{Pace, Radio, RadioEvent, RadioNeeds, Received};
