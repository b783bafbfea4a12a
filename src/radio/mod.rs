//! Where a node's samples come from and go to: the emulator, recordings, or a SoapySDR device.

mod convert;
mod datatype;
pub(crate) mod device;
pub(crate) mod diagnosis;
pub(crate) mod emulated;
mod excerpt;
pub(crate) mod file;
mod interface;
mod output;
pub(crate) mod pipe;
mod recording;
mod settings;
#[cfg(feature = "soapy")]
mod soapy;
mod survey;
mod timeline;

pub(crate) use datatype::RawFormat;
pub(crate) use excerpt::read_excerpt;
pub(crate) use interface::{Gains, Pace, Radio, RadioEvent, RadioNeeds, Received, RxGain, TxGain};
pub(crate) use recording::{Recorder, refuse_overwriting, sigmf_files};
pub(crate) use settings::RadioSettings;
