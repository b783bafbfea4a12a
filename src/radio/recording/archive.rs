//! `.sigmf` tar archives. They are read in place, never unpacked, and written as POSIX.1-2001 has them.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::metadata::{Metadata, Warnings};
use super::paths::{DATA, META};
use crate::text::excerpt;

/// Enough for some thousands of members. The tar crate holds a long name or a pax header in memory whole.
const MOST_HEADER_BYTES: u64 = 8 << 20;

/// Where a member's bytes lie in the archive.
pub(super) struct Member {
    path: PathBuf,
    pub start: u64,
    pub bytes: u64,
}

/// The metadata and the data of the recording called `name`, or of the only one.
pub(super) fn open(
    mut file: &File,
    name: Option<&str>,
    warnings: &mut Warnings,
) -> Result<(Metadata, Member), String> {
    refuse_compressed(file)?;
    let mut members = list(file).map_err(|error| {
        format!("the archive is truncated, or is not a tar file ({})", excerpt(&error.to_string()))
    })?;
    let meta = choose(&members, name)?;
    file.seek(SeekFrom::Start(meta.start)).map_err(|error| error.to_string())?;
    let metadata = Metadata::read(file.take(meta.bytes), warnings)?;
    let data_path = match &metadata.dataset {
        Some(dataset) => meta.path.with_file_name(dataset),
        None => meta.path.with_extension(DATA),
    };
    let found = members.iter().position(|member| member.path == data_path);
    let index = found.ok_or_else(|| format!("the archive lacks the samples, {}", shown(&data_path)))?;
    Ok((metadata, members.swap_remove(index)))
}

fn refuse_compressed(mut file: &File) -> Result<(), String> {
    let mut magic = [0; 4];
    file.read_exact(&mut magic).and_then(|()| file.rewind()).map_err(|_| "the archive is empty")?;
    let tool = match magic {
        [0x1F, 0x8B, ..] => "tar xzf",
        [0xFD, b'7', b'z', b'X'] => "tar xJf",
        [b'P', b'K', 3, 4] => "unzip",
        _ => return Ok(()),
    };
    Err(format!("the archive is compressed; unpack it with `{tool}`, and name the .{META} file"))
}

fn list(file: &File) -> io::Result<Vec<Member>> {
    let mut archive = tar::Archive::new(Rationed(file.take(MOST_HEADER_BYTES)));
    let mut members = Vec::new();
    for entry in archive.entries_with_seek()? {
        let entry = entry?;
        if entry.header().entry_type().is_file() {
            let path = entry.path()?.into_owned();
            members.push(Member { path, start: entry.raw_file_position(), bytes: entry.size() });
        }
    }
    Ok(members)
}

fn choose<'a>(members: &'a [Member], name: Option<&str>) -> Result<&'a Member, String> {
    let base = |member: &Member| member.path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
    // macOS adds a `._` twin of every file.
    let recordings = members.iter().filter(|member| {
        member.path.extension().is_some_and(|extension| extension == META) && !base(member).starts_with("._")
    });
    let mut matching = recordings.clone().filter(|member| name.is_none_or(|name| base(member) == name));
    if let (Some(only), None) = (matching.next(), matching.next()) {
        return Ok(only);
    }
    let names: Vec<String> = recordings.take(20).map(|member| excerpt(&base(member))).collect();
    if names.is_empty() {
        return Err(format!("the archive has no .{META} file; it may be truncated"));
    }
    Err(format!("the archive holds {}; choose one as ARCHIVE.sigmf/NAME", names.join(", ")))
}

/// Packs a recording's files, each given with its extension, in a folder called `base`.
pub(super) fn write<W: Write>(out: W, base: &str, members: [(&str, &File); 2]) -> io::Result<W> {
    let mut archive = tar::Builder::new(out);
    for (extension, mut file) in members {
        let found = file.metadata()?;
        let name = format!("{base}/{base}.{extension}");
        write_header(&mut archive, &name, found.len(), found.mtime().max(0).cast_unsigned())?;
        file.rewind()?;
        let bytes = io::copy(&mut file, archive.get_mut())?;
        io::copy(&mut io::repeat(0).take(bytes.next_multiple_of(512) - bytes), archive.get_mut())?;
    }
    archive.into_inner()
}

/// A ustar header, behind a pax header with whatever does not fit it. The tar crate would use GNU's extensions.
pub(super) fn write_header(
    archive: &mut tar::Builder<impl Write>,
    name: &str,
    bytes: u64,
    modified_s: u64,
) -> io::Result<()> {
    let blank = |kind| {
        let mut header = tar::Header::new_ustar();
        header.set_entry_type(kind);
        header.set_mode(0o644);
        header.set_uid(0);
        header.set_gid(0);
        header.set_mtime(modified_s);
        header
    };
    let (mut header, mut records) = (blank(tar::EntryType::Regular), String::new());
    let mut record = |key: &str, value: &str| {
        // A record's length counts its own digits.
        let rest = format!(" {key}={value}\n");
        let digits = |length: usize| length.to_string().len();
        records += &format!("{}{rest}", rest.len() + digits(rest.len() + digits(rest.len())));
    };
    if !name.is_ascii() || header.set_path(name).is_err() {
        record("path", name);
        header = blank(tar::EntryType::Regular);
        header.set_path(
            Path::new("recording").with_extension(Path::new(name).extension().unwrap_or_default()),
        )?;
    }
    // The field has eleven octal digits.
    let fits = bytes < 1 << 33;
    header.set_size(if fits { bytes } else { 0 });
    if !fits {
        record("size", &bytes.to_string());
    }
    if !records.is_empty() {
        let mut extended = blank(tar::EntryType::XHeader);
        extended.set_size(records.len() as u64);
        archive.append_data(&mut extended, "PaxHeader", records.as_bytes())?;
    }
    header.set_cksum();
    archive.get_mut().write_all(header.as_bytes())
}

fn shown(path: &Path) -> String {
    excerpt(&path.to_string_lossy())
}

/// A file that may be searched freely, but from which only so much may be read.
struct Rationed<'a>(io::Take<&'a File>);

impl Read for Rationed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.0.limit() == 0 {
            return Err(io::Error::other(format!("over {} MiB of headers", MOST_HEADER_BYTES >> 20)));
        }
        self.0.read(buffer)
    }
}

impl Seek for Rationed<'_> {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        self.0.get_mut().seek(position)
    }
}
