//! Where a node's samples come from and go to: the emulator, recordings, or a SoapySDR device.

mod convert;
pub(crate) mod device;
pub(crate) mod emulated;
mod excerpt;
pub(crate) mod file;
mod interface;
mod settings;
mod sigmf;
#[cfg(feature = "soapy")]
mod soapy;
mod timeline;

pub(crate) use excerpt::read_excerpt;
pub(crate) use interface::{Gains, Pace, Radio, RadioEvent, RadioNeeds, Received, RxGain, TxGain};
pub(crate) use settings::RadioSettings;
pub(crate) use sigmf::{RawFormat, Recorder};
