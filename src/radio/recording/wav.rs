//! Reads the header of a WAV or RF64 file, whose pairs of channels are I and Q.
//!
//! Recorders get the samples' length wrong in many ways: it wraps at 4 GiB, sticks at a limit, or stays as it
//! was when they were killed. So it is believed only if whole chunks, or nothing, follow the samples.

use std::fs::File;
use std::os::unix::fs::FileExt;

use super::header::Header;
use super::metadata::{MOST_CHANNELS, Warnings};
use crate::radio::datatype::{RawFormat, Scalar};
use crate::text;

const MOST_CHUNKS: usize = 1024;
/// As much of a chunk as is ever looked at.
const MOST_BODY_BYTES: u64 = 1 << 16;
const PCM: u64 = 1;
const FLOAT: u64 = 3;
/// The true encoding then starts the GUID at the end of the `fmt ` chunk.
const EXTENSIBLE: u64 = 0xFFFE;

pub(super) fn is_wav(opening: &[u8]) -> bool {
    matches!(opening.get(..4), Some(b"RIFF" | b"RIFX" | b"RF64" | b"BW64"))
        && opening.get(8..12) == Some(b"WAVE")
}

#[derive(Clone, Copy)]
struct Chunk {
    tag: [u8; 4],
    start: u64,
    bytes: u64,
}

struct Riff<'a> {
    file: &'a File,
    length: u64,
}

impl Riff<'_> {
    fn chunk_at(&self, position: u64) -> Option<Chunk> {
        let mut head = [0; 8];
        self.file.read_exact_at(&mut head, position).ok()?;
        let tag = *head.first_chunk()?;
        let printable = tag.iter().all(|byte| (b' '..=b'~').contains(byte));
        printable.then_some(Chunk { tag, start: position + 8, bytes: number(&head, 4, 4)? })
    }

    /// Where the chunk after one that ends at `end` starts. An odd length is padded, though not by every writer.
    fn after(&self, end: u64, bytes: u64) -> u64 {
        let known = |chunk: Chunk| matches!(&chunk.tag, b"fmt " | b"data" | b"auxi" | b"LIST");
        if bytes.is_multiple_of(2) || self.chunk_at(end).is_some_and(known) { end } else { end + 1 }
    }

    /// The chunks from `position` on, if they fill the rest of the file but for a byte of padding.
    fn trailer(&self, mut position: u64) -> Option<Vec<Chunk>> {
        let mut chunks = Vec::new();
        while position + 1 < self.length && chunks.len() < MOST_CHUNKS {
            let chunk = self.chunk_at(position).filter(|chunk| chunk.start + chunk.bytes <= self.length)?;
            position = self.after(chunk.start + chunk.bytes, chunk.bytes);
            chunks.push(chunk);
        }
        (position + 1 >= self.length).then_some(chunks)
    }

    /// The start of the first chunk with this tag.
    fn body(&self, chunks: &[Chunk], tag: &[u8; 4]) -> Option<Vec<u8>> {
        let chunk = chunks.iter().find(|chunk| chunk.tag == *tag)?;
        let mut body = vec![0; chunk.bytes.min(MOST_BODY_BYTES) as usize];
        self.file.read_exact_at(&mut body, chunk.start).ok().map(|()| body)
    }
}

/// A little-endian field.
fn number(bytes: &[u8], at: usize, size: usize) -> Option<u64> {
    Some(bytes.get(at..at + size)?.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte)))
}

pub(super) fn read(file: &File, length: u64, warnings: &mut Warnings) -> Result<Header, String> {
    let riff = Riff { file, length };
    if riff.chunk_at(0).is_some_and(|outer| outer.tag == *b"RIFX") {
        return Err("this is a big-endian WAV file (RIFX), which is not supported".into());
    }
    let (mut chunks, mut position) = (Vec::new(), 12);
    let data = loop {
        let chunk = riff.chunk_at(position).filter(|_| chunks.len() < MOST_CHUNKS);
        let chunk = chunk.ok_or("the WAV header is truncated or damaged: it leads to no `data` chunk")?;
        if chunk.tag == *b"data" {
            break chunk;
        }
        position = riff.after(chunk.start + chunk.bytes, chunk.bytes);
        chunks.push(chunk);
    };
    let present = length.saturating_sub(data.start);
    let long = riff.body(&chunks, b"ds64").and_then(|ds64| number(&ds64, 8, 8));
    let stated = long.filter(|_| data.bytes == u64::from(u32::MAX)).unwrap_or(data.bytes);
    let unwrapped = present.checked_sub(stated).map(|rest| stated + (rest >> 32 << 32));
    let whole =
        unwrapped.and_then(|bytes| Some((bytes, riff.trailer(riff.after(data.start + bytes, bytes))?)));
    let (bytes, trailer) = whole.unwrap_or((present, Vec::new()));
    if bytes != stated {
        warnings
            .add(format!("its header gives {stated} bytes of samples, but it holds {bytes}; reading those"));
    }
    chunks.extend(trailer);
    let form = riff.body(&chunks, b"fmt ").ok_or("the WAV header has no `fmt ` chunk")?;
    let (format, channels, rate_hz) = read_form(&form)?;
    Ok(Header {
        format,
        channels,
        sample_rate_hz: Some(rate_hz),
        frequency_hz: riff.body(&chunks, b"auxi").and_then(|auxi| centre_hz(&auxi)),
        start: data.start,
        bytes,
        planes: 1,
    })
}

/// The sample type, the number of IQ pairs, and the rate.
fn read_form(form: &[u8]) -> Result<(RawFormat, usize, f64), String> {
    let field = |at, size| number(form, at, size).ok_or("the WAV header's `fmt ` chunk is too short");
    let (channels, rate_hz, bits) = (field(2, 2)?, field(4, 4)?, field(14, 2)?);
    let encoding = if field(0, 2)? == EXTENSIBLE { field(24, 2)? } else { field(0, 2)? };
    if !channels.is_multiple_of(2) || !(1..=MOST_CHANNELS).contains(&(channels / 2)) {
        return Err(format!(
            "the WAV header's number of channels is {channels}, but IQ samples need two, or up to {MOST_CHANNELS} pairs"
        ));
    }
    // Fewer bits than a value has room for lie at its top.
    let scalar = match (encoding, bits.div_ceil(8).max(field(12, 2)? / channels)) {
        _ if bits == 0 => return Err("the WAV header gives 0 bits to a sample".into()),
        (PCM, 1) => Scalar::U8,
        (PCM, 2) => Scalar::I16,
        (PCM, 3) => Scalar::I24,
        (PCM, 4) => Scalar::I32,
        (FLOAT, 4) => Scalar::F32,
        (FLOAT, 8) => Scalar::F64,
        (_, size) => {
            return Err(format!(
                "the WAV header gives encoding {encoding} with {bits} bits in {size} bytes, but only integers of 8 to \
                 32 bits and floats of 32 or 64 are supported"
            ));
        }
    };
    Ok((RawFormat::new(scalar, false), channels as usize / 2, rate_hz as f64))
}

/// SpectraVue, HDSDR, SDR#, SDRuno and SDRangel put the centre after two times of 16 bytes. SDR Console writes XML.
fn centre_hz(auxi: &[u8]) -> Option<f64> {
    let xml = text::decode(auxi);
    let hz = if xml.starts_with("<?xml") || xml.starts_with("<SDR") {
        xml.split_once("RadioCenterFreq=\"")?.1.split('"').next()?.parse().ok()?
    } else {
        number(auxi, 32, 4)? as f64
    };
    (hz.is_normal() && hz > 0.0).then_some(hz)
}
