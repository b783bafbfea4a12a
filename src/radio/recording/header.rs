//! What the header of a WAV or NumPy file says of the samples behind it.

use crate::radio::datatype::RawFormat;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Header {
    pub format: RawFormat,
    pub channels: usize,
    pub sample_rate_hz: Option<f64>,
    pub frequency_hz: Option<f64>,
    /// Where the samples lie. They are all inside the file.
    pub start: u64,
    pub bytes: u64,
    /// 1 if the values of one instant lie together. Otherwise each of so many parts has a run of its own.
    pub planes: usize,
}
