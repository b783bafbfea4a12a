//! Writes a SigMF recording. Nothing appears under its name until it is whole.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fmt::{Display, Write as _};
use std::fs::{File, Permissions};
use std::io::{self, BufWriter, Read, Seek, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use serde_json::json;
use tempfile::NamedTempFile;

use super::archive;
use super::metadata::{EXTENSION, MOST_CAPTURES, MOST_METADATA_BYTES, SAMPLE_COUNT_KEY};
use super::paths::{DATA, Location, META, folder_of};
use crate::dsp::Sample;
use crate::dsp::antennas::MOST_ANTENNAS;
use crate::error::{Error, Result};
use crate::radio::RadioNeeds;
use crate::radio::datatype::{Encoder, RawFormat};

/// SigMF wants annotations in order, and nodes report bursts a little out of order.
const REORDER_WINDOW: usize = 4096;
/// Leaves room for the captures in a file that we can read back.
const MOST_ANNOTATION_BYTES: u64 = MOST_METADATA_BYTES * 2 / 3;

pub(crate) struct Recorder {
    name: PathBuf,
    location: Location,
    needs: RadioNeeds,
    channels: usize,
    data: BufWriter<NamedTempFile>,
    samples: u64,
    /// The time and the index in the file at which each unbroken stretch starts.
    captures: Vec<(i64, u64)>,
    end_time: i64,
    annotations: Annotations,
    encoder: Encoder,
}

impl Recorder {
    /// Starts a recording of what a node hears or, if it only transmits, of what it sends.
    pub(crate) fn create(path: &Path, needs: &RadioNeeds) -> Result<Self> {
        let channels = if needs.rx_antennas > 0 { needs.rx_antennas } else { needs.tx_antennas };
        Self::with_format(path, needs, channels, RawFormat::CF32_LE)
    }

    pub(crate) fn with_format(
        path: &Path,
        needs: &RadioNeeds,
        channels: usize,
        format: RawFormat,
    ) -> Result<Self> {
        let refuse = |fault: &dyn Display| {
            Error::bad_input(format_args!("cannot record to {}: {fault}", path.display()))
        };
        let location = Location::of_output(path);
        let mut targets = location.clone().files().into_iter().chain([path.into()]);
        let nameless = path.file_name().is_none() || path.to_string_lossy().ends_with('/');
        if nameless || targets.any(|target| target.exists() && !target.is_file()) {
            return Err(refuse(&"it must be the name of an ordinary file"));
        }
        let spool = tempfile::tempfile_in(folder_of(path)).map_err(|error| refuse(&error))?;
        let data = partial_file(path).map_err(|error| refuse(&error))?;
        Ok(Self {
            name: path.into(),
            location,
            needs: *needs,
            channels,
            data: BufWriter::with_capacity(1 << 15, data),
            samples: 0,
            captures: Vec::new(),
            end_time: 0,
            annotations: Annotations::new(spool),
            encoder: Encoder::new(format),
        })
    }

    /// Appends samples, one slice for each channel. A jump in `time` is a gap, and starts a new capture; for a
    /// node that only transmits it is silence.
    pub(crate) fn write(&mut self, time: i64, channels: &[&[Sample]]) -> Result<()> {
        let count = channels.first().map_or(0, |first| first.len());
        if count == 0 {
            return Ok(());
        }
        if self.needs.rx_antennas == 0 && !self.captures.is_empty() && time > self.end_time {
            let silence = [Sample::ZERO; 1024];
            for from in (self.end_time..time).step_by(silence.len()) {
                let block = [&silence[..silence.len().min((time - from) as usize)]; MOST_ANTENNAS];
                self.append(&block[..self.channels])?;
            }
        } else if self.captures.is_empty() || (time > self.end_time && self.captures.len() < MOST_CAPTURES) {
            self.captures.push((time, self.samples));
            if self.captures.len() == MOST_CAPTURES {
                tracing::warn!("{}: too many gaps; later ones are not marked", self.name.display());
            }
        }
        self.end_time = time + count as i64;
        self.append(channels)
    }

    fn append(&mut self, channels: &[&[Sample]]) -> Result<()> {
        self.samples += channels[0].len() as u64;
        self.data.write_all(self.encoder.encode(channels)).map_err(|error| failure(&self.name, &error))
    }

    /// Labels the `length` samples from `time` on, unless that time is not in the recording.
    pub(crate) fn annotate(&mut self, time: i64, length: usize, label: impl Display) {
        let next = self.captures.partition_point(|&(start, _)| start <= time);
        let Some(&(start, first)) = self.captures[..next].last() else { return };
        let index = first + (time - start) as u64;
        let room = self.captures.get(next).map_or(u64::MAX, |&(_, end)| end).saturating_sub(index);
        if room > 0 {
            self.annotations.add(index, room.min(length as u64), label, self.samples);
        }
    }

    /// Writes the metadata, and puts the recording under its name.
    pub(crate) fn finish(self) -> Result<()> {
        self.encoder.warn_of_clipping();
        let name = self.name.clone();
        self.complete().map_err(|error| failure(&name, &error))
    }

    fn complete(mut self) -> io::Result<()> {
        let mut meta = partial_file(&self.name)?;
        self.write_metadata(&mut BufWriter::new(meta.as_file_mut()))?;
        let data = self.data.into_inner()?;
        match self.location {
            Location::Pair { meta: meta_path, data: data_path } => {
                data.persist(data_path)?;
                meta.persist(meta_path)?;
            }
            Location::Archive(path, _) => {
                let base = path.file_stem().unwrap_or_default().to_string_lossy();
                let members = [(META, meta.as_file()), (DATA, data.as_file())];
                archive::write(partial_file(&path)?, &base, members)?.persist(&path)?;
            }
        }
        Ok(())
    }

    fn write_metadata(&mut self, out: &mut impl Write) -> io::Result<()> {
        let global = json!({
            "core:datatype": self.encoder.format().to_string(),
            "core:version": "1.2.0",
            "core:sample_rate": self.needs.sample_rate_hz,
            "core:num_channels": self.channels,
            "core:recorder": concat!("cooplink ", env!("CARGO_PKG_VERSION")),
            "core:extensions": [{ "name": EXTENSION, "version": "1.0.0", "optional": true }],
            SAMPLE_COUNT_KEY: self.samples,
        });
        write!(out, "{{\n\"global\": {global:#},\n\"captures\": [")?;
        if self.captures.is_empty() {
            self.captures.push((0, 0));
        }
        let origin = self.captures[0].0;
        for &(time, index) in &self.captures {
            let mut capture =
                json!({ "core:sample_start": index, "core:frequency": self.needs.frequency_hz });
            if self.captures.len() > 1 {
                capture["core:global_index"] = json!(time - origin);
            }
            write!(out, "{}\n  {capture}", if index > 0 { "," } else { "" })?;
        }
        write!(out, "\n],\n\"annotations\": [")?;
        self.annotations.copy_to(out, self.samples)?;
        writeln!(out, "\n]\n}}")?;
        out.flush()
    }
}

fn failure(name: &Path, error: &io::Error) -> Error {
    Error::failed(format_args!("cannot write the recording {}: {error}", name.display()))
}

/// A file beside `path` that is removed unless it is given a name.
pub(crate) fn partial_file(path: &Path) -> io::Result<NamedTempFile> {
    tempfile::Builder::new()
        .prefix(".cooplink-")
        .suffix(".partial")
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(folder_of(path))
}

/// Sorts annotations within a window, and keeps the rest on disk.
struct Annotations {
    /// Start, length and label.
    pending: BinaryHeap<Reverse<(u64, u64, String)>>,
    spare_label: String,
    line: Vec<u8>,
    spool: BufWriter<File>,
    spooled_bytes: u64,
    last_start: u64,
    left_out: u64,
    fault: io::Result<()>,
}

impl Annotations {
    fn new(spool: File) -> Self {
        Self {
            pending: BinaryHeap::new(),
            spare_label: String::new(),
            line: Vec::new(),
            spool: BufWriter::new(spool),
            spooled_bytes: 0,
            last_start: 0,
            left_out: 0,
            fault: Ok(()),
        }
    }

    fn add(&mut self, start: u64, length: u64, label: impl Display, recorded_samples: u64) {
        let mut text = std::mem::take(&mut self.spare_label);
        text.clear();
        if write!(text, "{label}").is_ok() {
            self.pending.push(Reverse((start, length, text)));
        }
        if self.pending.len() > REORDER_WINDOW
            && let Err(error) = self.spool_earliest(recorded_samples)
        {
            self.fault = Err(error);
        }
    }

    fn spool_earliest(&mut self, recorded_samples: u64) -> io::Result<()> {
        let Some(Reverse((start, length, label))) = self.pending.pop() else { return Ok(()) };
        if start < self.last_start || self.spooled_bytes > MOST_ANNOTATION_BYTES {
            self.left_out += 1;
        } else if start < recorded_samples {
            let count = length.min(recorded_samples - start);
            let comma = if self.spooled_bytes > 0 { "," } else { "" };
            self.line.clear();
            write!(self.line, "{comma}\n  {{\"core:sample_start\":{start},\"core:sample_count\":{count},")?;
            write!(self.line, "\"core:label\":")?;
            serde_json::to_writer(&mut self.line, &label)?;
            self.line.push(b'}');
            self.spool.write_all(&self.line)?;
            self.spooled_bytes += self.line.len() as u64;
            self.last_start = start;
        }
        self.spare_label = label;
        Ok(())
    }

    fn copy_to(&mut self, out: &mut impl Write, recorded_samples: u64) -> io::Result<()> {
        std::mem::replace(&mut self.fault, Ok(()))?;
        while !self.pending.is_empty() {
            self.spool_earliest(recorded_samples)?;
        }
        if self.left_out > 0 {
            tracing::warn!("the recording had no room for {} of its annotations", self.left_out);
        }
        self.spool.rewind()?;
        io::copy(&mut self.spool.get_ref().take(self.spooled_bytes), out).map(drop)
    }
}
