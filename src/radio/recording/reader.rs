//! Streams the samples of a recording, block by block, with the time of each.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::dataset::{self, Dataset};
use super::metadata::{Capture, Metadata, Warnings};
use super::name::Named;
use super::paths::is_shadowed;
use crate::dsp::Sample;
use crate::error::{Error, Result};
use crate::radio::datatype::RawFormat;
use crate::radio::pipe::{self, Inlet};

/// Small enough for a block to be still in the cache when the node takes it.
const BLOCK_SAMPLES: usize = 16_384;
/// Any gap makes a receiver start afresh. Longer ones are cut to this, so that time cannot overflow.
const LONGEST_GAP_SAMPLES: u64 = 1 << 30;

/// Samples that follow each other, in the file and in time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Stretch {
    first_byte: u64,
    samples: u64,
    time: i64,
}

enum Source {
    /// With what is left to read, last first.
    File(Dataset, Vec<Stretch>),
    /// With the time of its next sample.
    Pipe(Inlet, i64),
    Ended,
}

pub(crate) struct Reader {
    /// The file that the samples come from.
    pub data_path: PathBuf,
    pub format: RawFormat,
    pub channels: usize,
    pub sample_rate_hz: Option<f64>,
    pub frequency_hz: Option<f64>,
    /// Whether to exchange I and Q.
    pub swap_iq: bool,
    source: Source,
    /// The last block as it was stored, and behind it any part of a sample that a pipe gave.
    bytes: Vec<u8>,
    block_bytes: usize,
    interleaved: Vec<Sample>,
}

impl Reader {
    /// Opens a recording of any kind, or a pipe. One with no header has `raw_channels` interleaved channels.
    pub(crate) fn open(path: &Path, format: Option<RawFormat>, raw_channels: usize) -> Result<Self> {
        let mut warnings = Warnings::default();
        let opened = Self::open_quietly(path, format, raw_channels, &mut warnings);
        for warning in warnings.0 {
            tracing::warn!("{}: {warning}", path.display());
        }
        opened.map_err(|fault| Error::bad_input(format_args!("{}: {fault}", path.display())))
    }

    pub(super) fn open_quietly(
        path: &Path,
        format: Option<RawFormat>,
        raw_channels: usize,
        warnings: &mut Warnings,
    ) -> std::result::Result<Self, String> {
        let (metadata, data_path, source) = if pipe::is_pipe(path) && (format.is_some() || !is_shadowed(path))
        {
            let named = Named::of(path);
            let format = format.or(named.format).unwrap_or_else(|| {
                warnings.add("no sample type is given; taking it as cf32_le (--format sets another)");
                RawFormat::CF32_LE
            });
            (dataset::by_name(named, format, raw_channels), path.into(), Source::Pipe(Inlet::open(path), 0))
        } else {
            let (metadata, dataset) = dataset::open(path, format, raw_channels, warnings)?;
            let mut stretches = lay_out(&metadata, dataset.bytes, warnings)?;
            stretches.reverse();
            (metadata, dataset.path.clone(), Source::File(dataset, stretches))
        };
        let mut frequencies = metadata.captures.iter().filter_map(|capture| capture.frequency_hz);
        let frequency_hz = frequencies.next();
        if frequencies.any(|other| Some(other) != frequency_hz) {
            warnings.add("the captures have different frequencies; all are taken to be at the first");
        }
        Ok(Self {
            format: metadata.format,
            channels: metadata.channels,
            sample_rate_hz: metadata.sample_rate_hz,
            frequency_hz,
            data_path,
            swap_iq: false,
            source,
            bytes: Vec::new(),
            block_bytes: 0,
            interleaved: Vec::new(),
        })
    }

    /// Reads the next block of the first `buffers.len()` channels, and gives its time and length. The length is 0
    /// if a pipe has stood still for a moment.
    pub(crate) fn read(&mut self, buffers: &mut [Vec<Sample>]) -> Result<Option<(i64, usize)>> {
        self.read_block(buffers).map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof => {
                Error::failed(format_args!("{} shrank while it was read", self.data_path.display()))
            }
            _ => Error::failed(format_args!("{}: {error}", self.data_path.display())),
        })
    }

    /// The last block as it was stored, unless it was read straight into its buffer.
    pub(crate) fn stored(&self) -> Option<&[u8]> {
        (!self.is_direct()).then(|| &self.bytes[..self.block_bytes])
    }

    fn is_direct(&self) -> bool {
        self.format == RawFormat::NATIVE
            && self.channels == 1
            && !self.swap_iq
            && matches!(self.source, Source::File(..))
    }

    fn read_block(&mut self, buffers: &mut [Vec<Sample>]) -> io::Result<Option<(i64, usize)>> {
        let (frame_bytes, direct) = (self.format.sample_bytes() * self.channels, self.is_direct());
        let spent = std::mem::take(&mut self.block_bytes);
        let (time, count) = match &mut self.source {
            Source::Ended => return Ok(None),
            Source::Pipe(inlet, time) => {
                self.bytes.drain(..spent);
                if !inlet.read(&mut self.bytes)? {
                    self.source = Source::Ended;
                    return Ok(None);
                }
                let count = self.bytes.len() / frame_bytes;
                (std::mem::replace(time, *time + count as i64), count)
            }
            Source::File(dataset, stretches) => {
                let Some(Stretch { first_byte, samples, time }) = stretches.pop() else { return Ok(None) };
                let count = samples.min(BLOCK_SAMPLES as u64) as usize;
                stretches.extend((samples > count as u64).then_some(Stretch {
                    first_byte: first_byte + (count * frame_bytes) as u64,
                    samples: samples - count as u64,
                    time: time + count as i64,
                }));
                if direct {
                    buffers[0].resize(count, Sample::ZERO);
                    dataset.read_at(first_byte, frame_bytes, bytemuck::cast_slice_mut(&mut buffers[0]))?;
                    return Ok(Some((time, count)));
                }
                self.bytes.resize(count * frame_bytes, 0);
                dataset.read_at(first_byte, frame_bytes, &mut self.bytes)?;
                (time, count)
            }
        };
        self.block_bytes = count * frame_bytes;
        buffers.iter_mut().for_each(|buffer| buffer.resize(count, Sample::ZERO));
        self.interleaved.resize(if self.channels > 1 { count * self.channels } else { 0 }, Sample::ZERO);
        self.format
            .decode(&self.bytes, if self.channels > 1 { &mut self.interleaved } else { &mut buffers[0] });
        for (channel, buffer) in buffers.iter_mut().enumerate() {
            for (sample, frame) in buffer.iter_mut().zip(self.interleaved.chunks_exact(self.channels)) {
                *sample = frame[channel];
            }
        }
        if self.swap_iq {
            buffers.iter_mut().flatten().for_each(|sample| *sample = Sample::new(sample.im, sample.re));
        }
        Ok(Some((time, count)))
    }
}

/// Works out where each capture's samples are, and when. The first sample is at time 0.
fn lay_out(
    metadata: &Metadata,
    bytes: u64,
    warnings: &mut Warnings,
) -> std::result::Result<Vec<Stretch>, String> {
    let frame_bytes = (metadata.format.sample_bytes() * metadata.channels) as u64;
    let end = bytes.saturating_sub(metadata.trailing_bytes);
    let implied = metadata.captures.first().is_none_or(|first| first.sample_start > 0).then(Capture::default);
    let mut captures = implied.iter().chain(&metadata.captures).peekable();
    let mut stretches = Vec::new();
    let (mut byte, mut time) = (0u64, 0i64);
    // The first capture's index defaults to its start.
    let mut expected_index = None;
    while let Some(capture) = captures.next() {
        byte = byte.saturating_add(capture.header_bytes);
        let present = end.saturating_sub(byte) / frame_bytes;
        let claimed = captures.peek().map(|next| next.sample_start - capture.sample_start);
        let samples = claimed.map_or(present, |claimed| claimed.min(present));
        let index = capture.global_index.or(expected_index).unwrap_or(0);
        match index.checked_sub(expected_index.unwrap_or(index)) {
            Some(gap) if !stretches.is_empty() => time += gap.min(LONGEST_GAP_SAMPLES) as i64,
            Some(_) => {}
            None => warnings.add("core:global_index runs backwards; taking the samples as unbroken there"),
        }
        if samples > 0 {
            stretches.push(Stretch { first_byte: byte, samples, time });
        }
        byte += samples * frame_bytes;
        time += samples as i64;
        expected_index = Some(index.saturating_add(samples));
        if claimed.is_some_and(|claimed| claimed > present) {
            warnings.add("some captures start beyond the end of the data, which may be truncated");
            break;
        }
    }
    let total: u64 = stretches.iter().map(|stretch| stretch.samples).sum();
    if total == 0 {
        return Err(match bytes {
            0 => "the recording is empty".into(),
            _ => format!("the recording has no whole sample in its {bytes} bytes, headers and trailer aside"),
        });
    }
    if byte < end {
        warnings.add("the data ends inside a sample: it is truncated, or its type is not the stated one");
    }
    if let Some(written) = metadata.written_samples.filter(|&written| written > total) {
        warnings
            .add(format!("it has {total} of the {written} samples that were recorded, so it is truncated"));
    }
    Ok(stretches)
}
