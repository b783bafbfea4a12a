//! Finds the samples that a name stands for, and what is known of them.
//!
//! A flag overrules a SigMF recording of that name, which overrules a header, which overrules the name itself.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::header::Header;
use super::metadata::{Capture, Metadata, Warnings};
use super::name::Named;
use super::paths::{Location, META, has_extension};
use super::{archive, npy, wav};
use crate::radio::datatype::RawFormat;

/// An open file, and the part of it that holds samples.
pub(super) struct Dataset {
    pub path: PathBuf,
    file: File,
    start: u64,
    pub bytes: u64,
    /// As in [`Header`].
    planes: usize,
    plane: Vec<u8>,
}

impl Dataset {
    fn open(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        let found = file.metadata()?;
        if found.is_dir() {
            return Err(ErrorKind::IsADirectory.into());
        }
        Ok(Self { path: path.into(), file, start: 0, bytes: found.len(), planes: 1, plane: Vec::new() })
    }

    /// Fills `out` with whole frames, each the values of one instant, from so many bytes into the samples.
    pub(super) fn read_at(&mut self, first_byte: u64, frame_bytes: usize, out: &mut [u8]) -> io::Result<()> {
        if self.planes == 1 {
            return self.file.read_exact_at(out, self.start + first_byte);
        }
        let (planes, part_bytes) = (self.planes as u64, frame_bytes / self.planes);
        self.plane.resize(out.len() / self.planes, 0);
        for plane in 0..self.planes {
            let position = self.start + plane as u64 * (self.bytes / planes) + first_byte / planes;
            self.file.read_exact_at(&mut self.plane, position)?;
            for (frame, part) in out.chunks_exact_mut(frame_bytes).zip(self.plane.chunks_exact(part_bytes)) {
                frame[plane * part_bytes..][..part_bytes].copy_from_slice(part);
            }
        }
        Ok(())
    }
}

/// Opens anything but a pipe. A headerless file has `raw_channels` interleaved channels.
pub(super) fn open(
    path: &Path,
    format: Option<RawFormat>,
    raw_channels: usize,
    warnings: &mut Warnings,
) -> Opened {
    match (format, Location::of_input(path)) {
        (Some(_), _) if has_extension(path, META) || has_extension(path, "sigmf") => {
            Err("--format is for headerless files; a SigMF recording states its own".into())
        }
        (None, Location::Archive(archive, name)) => open_archive(&archive, name.as_deref(), warnings),
        (None, Location::Pair { meta, data }) if meta.is_file() => open_pair(&meta, &data, warnings),
        _ if path.is_dir() => Err("this is a folder, not a recording".into()),
        (None, Location::Pair { meta, .. }) if !path.exists() => {
            Err(format!("no such recording: neither it nor {} is there", meta.display()))
        }
        _ => open_single(path, format, raw_channels, warnings),
    }
}

/// What a file's name says, and the rest by default.
pub(super) fn by_name(named: Named, format: RawFormat, channels: usize) -> Metadata {
    Metadata {
        format,
        channels,
        sample_rate_hz: named.sample_rate_hz,
        captures: vec![Capture { frequency_hz: named.frequency_hz, ..Capture::default() }],
        trailing_bytes: 0,
        dataset: None,
        written_samples: None,
    }
}

fn open_single(
    path: &Path,
    format: Option<RawFormat>,
    raw_channels: usize,
    warnings: &mut Warnings,
) -> Opened {
    let whole = Dataset::open(path).map_err(|error| error.to_string())?;
    let named = Named::of(path);
    let header = match read_header(&whole, warnings) {
        Ok(header) => header,
        Err(fault) if format.is_none() => return Err(fault),
        // The flag is the way past a header that cannot be used.
        Err(_) => None,
    };
    let Some(header) =
        header.filter(|header| format.is_none_or(|it| header.planes == 1 || it == header.format))
    else {
        let format = format.or(named.format).ok_or(
            "it has no header or .sigmf-meta file, and its name gives no sample type. Give --format (hackrf, rtlsdr, \
             uhd, gnuradio or a SigMF type) and --rate",
        )?;
        return Ok((by_name(named, format, raw_channels), whole));
    };
    let Header { channels, start, bytes, planes, .. } = header;
    let known = Named {
        sample_rate_hz: header.sample_rate_hz.or(named.sample_rate_hz),
        frequency_hz: header.frequency_hz.or(named.frequency_hz),
        ..named
    };
    Ok((by_name(known, format.unwrap_or(header.format), channels), Dataset { start, bytes, planes, ..whole }))
}

/// A file's first bytes tell whether it has a header, whatever its name.
fn read_header(whole: &Dataset, warnings: &mut Warnings) -> Result<Option<Header>, String> {
    let mut opening = Vec::new();
    (&whole.file).take(12).read_to_end(&mut opening).map_err(|error| error.to_string())?;
    let extension = whole.path.extension().unwrap_or_default().to_ascii_lowercase();
    match extension.to_str() {
        _ if wav::is_wav(&opening) => wav::read(&whole.file, whole.bytes, warnings).map(Some),
        _ if opening.starts_with(npy::MAGIC) => npy::read(&whole.file, whole.bytes, warnings).map(Some),
        _ if opening.is_empty() => Err("the recording is empty".into()),
        Some("npz") => Err("this is a NumPy archive; unpack it with `unzip`, and name one .npy file".into()),
        Some(kind @ ("wav" | "rf64" | "npy")) => Err(format!(
            "it does not start with the header of a .{kind} file. If it is headerless, give --format"
        )),
        _ => Ok(None),
    }
}

type Opened = Result<(Metadata, Dataset), String>;

fn open_pair(meta: &Path, data: &Path, warnings: &mut Warnings) -> Opened {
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
    let present = whole.bytes.saturating_sub(member.start);
    if present < member.bytes {
        return Err(format!(
            "the archive is truncated: it has {present} of {} bytes of samples",
            member.bytes
        ));
    }
    Ok((metadata, Dataset { start: member.start, bytes: member.bytes, ..whole }))
}
