//! Streams the samples of a recording, block by block, with the time of each.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::metadata::{Capture, Metadata, Warnings};
use super::paths::{Location, META, has_extension};
use super::{RawFormat, archive};
use crate::dsp::Sample;
use crate::error::{Error, Result};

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

/// An open file, and the part of it that is the dataset.
struct Dataset {
    path: PathBuf,
    file: File,
    start: u64,
    /// Unknown for a pipe.
    bytes: Option<u64>,
}

impl Dataset {
    fn open(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        let found = file.metadata()?;
        if found.is_dir() {
            return Err(ErrorKind::IsADirectory.into());
        }
        Ok(Self { path: path.into(), file, start: 0, bytes: found.is_file().then_some(found.len()) })
    }
}

pub(crate) struct Reader {
    dataset: Dataset,
    format: RawFormat,
    pub channels: usize,
    pub sample_rate_hz: Option<f64>,
    pub frequency_hz: Option<f64>,
    /// What is left to read, last first.
    stretches: Vec<Stretch>,
    position: u64,
    bytes: Vec<u8>,
    interleaved: Vec<Sample>,
}

impl Reader {
    /// Opens a SigMF recording or, given a `format`, a headerless file of `raw_channels` interleaved channels.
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
        let (metadata, dataset) = match (format, Location::of_input(path)) {
            (None, Location::Pair { meta, data }) => open_pair(path, &meta, &data, warnings)?,
            (None, Location::Archive(archive, name)) => open_archive(&archive, name.as_deref(), warnings)?,
            (Some(_), _) if has_extension(path, META) || has_extension(path, "sigmf") => {
                return Err("--format is for headerless files; a SigMF recording states its own".into());
            }
            (Some(format), _) => {
                let dataset = Dataset::open(path).map_err(|error| error.to_string())?;
                (Metadata::headerless(format, raw_channels), dataset)
            }
        };
        let mut stretches = lay_out(&metadata, &dataset, warnings)?;
        stretches.reverse();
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
            stretches,
            position: if dataset.bytes.is_some() { u64::MAX } else { 0 },
            dataset,
            bytes: Vec::new(),
            interleaved: Vec::new(),
        })
    }

    /// The file that the samples come from.
    pub(crate) fn data_path(&self) -> &Path {
        &self.dataset.path
    }

    /// Reads the next block of the first `buffers.len()` channels, and gives its time and length.
    pub(crate) fn read(&mut self, buffers: &mut [Vec<Sample>]) -> Result<Option<(i64, usize)>> {
        let Some(mut stretch) = self.stretches.pop() else { return Ok(None) };
        let wanted = stretch.samples.min(BLOCK_SAMPLES as u64) as usize;
        let count = self
            .read_at(stretch.first_byte, wanted, buffers)
            .map_err(|error| Error::failed(format_args!("{}: {error}", self.dataset.path.display())))?;
        buffers.iter_mut().for_each(|buffer| buffer.truncate(count));
        if count < wanted && self.dataset.bytes.is_some() {
            return Err(Error::failed(format_args!(
                "{} shrank while it was read",
                self.dataset.path.display()
            )));
        }
        let time = stretch.time;
        if count == wanted && stretch.samples > count as u64 {
            stretch = Stretch {
                first_byte: self.position,
                samples: stretch.samples - count as u64,
                time: time + count as i64,
            };
            self.stretches.push(stretch);
        }
        Ok((count > 0).then_some((time, count)))
    }

    fn read_at(&mut self, first_byte: u64, wanted: usize, buffers: &mut [Vec<Sample>]) -> io::Result<usize> {
        if self.position != first_byte {
            self.dataset.file.seek(SeekFrom::Start(first_byte))?;
        }
        let frame_bytes = self.format.sample_bytes() * self.channels;
        buffers.iter_mut().for_each(|buffer| buffer.resize(wanted, Sample::ZERO));
        self.interleaved.resize(if self.channels > 1 { wanted * self.channels } else { 0 }, Sample::ZERO);
        let samples = if self.channels > 1 { &mut self.interleaved } else { &mut buffers[0] };
        let filled;
        if self.format.is_native() {
            filled = fill(&mut self.dataset.file, bytemuck::cast_slice_mut(samples))?;
        } else {
            self.bytes.resize(wanted * frame_bytes, 0);
            filled = fill(&mut self.dataset.file, &mut self.bytes)?;
            self.format.decode(&self.bytes, samples);
        }
        for (channel, buffer) in buffers.iter_mut().enumerate() {
            for (sample, frame) in buffer.iter_mut().zip(self.interleaved.chunks_exact(self.channels)) {
                *sample = frame[channel];
            }
        }
        self.position = first_byte + filled as u64;
        Ok(filled / frame_bytes)
    }
}

/// Like `read_exact`, but says how far it got at the end of the file.
fn fill(file: &mut File, buffer: &mut [u8]) -> io::Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match file.read(&mut buffer[filled..]) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(filled)
}

type Opened = std::result::Result<(Metadata, Dataset), String>;

fn open_pair(named: &Path, meta: &Path, data: &Path, warnings: &mut Warnings) -> Opened {
    if !meta.is_file() {
        return Err(if named.is_dir() {
            "this is a folder, not a recording".into()
        } else if named != meta && named.exists() {
            format!(
                "there is no {} to describe it. For a headerless file, give --format (hackrf, rtlsdr, uhd, \
                 gnuradio or a SigMF type) and --rate",
                meta.display()
            )
        } else {
            format!("no such recording: {} is not there", meta.display())
        });
    }
    let metadata = Metadata::read(File::open(meta).map_err(|error| error.to_string())?, warnings)?;
    let data = metadata.dataset.as_ref().map_or_else(|| data.into(), |name| meta.with_file_name(name));
    // A pipe or a device named by a file could block for ever, or never end.
    if data.exists() && !data.is_file() {
        return Err(format!("the samples, {}, are not an ordinary file", data.display()));
    }
    let dataset = Dataset::open(&data)
        .map_err(|error| format!("the samples, {}, cannot be read: {error}", data.display()))?;
    Ok((metadata, dataset))
}

fn open_archive(path: &Path, name: Option<&str>, warnings: &mut Warnings) -> Opened {
    let whole = Dataset::open(path).map_err(|error| error.to_string())?;
    let (metadata, member) = archive::open(&whole.file, name, warnings)?;
    let present = whole.bytes.unwrap_or(0).saturating_sub(member.start);
    if present < member.bytes {
        return Err(format!(
            "the archive is truncated: it has {present} of {} bytes of samples",
            member.bytes
        ));
    }
    Ok((metadata, Dataset { start: member.start, bytes: Some(member.bytes), ..whole }))
}

/// Works out where each capture's samples are, and when. The first sample is at time 0.
fn lay_out(
    metadata: &Metadata,
    dataset: &Dataset,
    warnings: &mut Warnings,
) -> std::result::Result<Vec<Stretch>, String> {
    let Some(bytes) = dataset.bytes else {
        return Ok(vec![Stretch { first_byte: 0, samples: u64::MAX, time: 0 }]);
    };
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
            stretches.push(Stretch { first_byte: dataset.start + byte, samples, time });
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
