//! Reads the header of a NumPy `.npy` file, versions 1 to 3.
//!
//! The array is complex, with an optional short axis of antennas, or real, with an axis of two for I and Q.

use std::fs::File;
use std::os::unix::fs::FileExt;

use super::header::Header;
use super::metadata::{MOST_CHANNELS, Warnings};
use crate::radio::datatype::{RawFormat, Scalar};
use crate::text::excerpt;

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy itself refuses more than 10,000.
const MOST_HEADER_BYTES: u32 = 1 << 16;

pub(super) fn read(file: &File, length: u64, warnings: &mut Warnings) -> Result<Header, String> {
    let (text, start) = read_text(file)?;
    let lacks = |key: &str| format!("the NumPy header has no readable `{key}`");
    let descr = value(&text, "descr").ok_or_else(|| lacks("descr"))?;
    let (format, complex) = element(descr).ok_or_else(|| {
        format!(
            "the array's type is {}, but it must be complex64, complex128, or a float or an integer of up to 32 bits",
            excerpt(descr.split(',').next().unwrap_or_default())
        )
    })?;
    let mut shape = value(&text, "shape").and_then(shape).ok_or_else(|| lacks("shape"))?;
    let shown = excerpt(&format!("{shape:?}"));
    if value(&text, "fortran_order").ok_or_else(|| lacks("fortran_order"))?.starts_with("True") {
        shape.reverse();
    }
    shape.retain(|&size| size != 1);
    // The last axis is now the one whose elements lie together.
    let (samples, parts, planes) = match shape[..] {
        _ if shape.contains(&0) => return Err("the recording is empty".into()),
        [] => (1, 1, 1),
        [samples] => (samples, 1, 1),
        [samples, parts] if samples >= parts => (samples, parts, 1),
        [parts, samples] => (samples, parts, parts),
        _ => (0, u64::MAX, 1),
    };
    if complex && parts > MOST_CHANNELS {
        return Err(format!(
            "the array's shape is {shown}, but it must be one axis of samples, and at most one more of up to \
             {MOST_CHANNELS} antennas"
        ));
    } else if !complex && parts != 2 {
        return Err(format!(
            "the array of shape {shown} holds real samples, not IQ: a real array needs an axis of 2. If I and Q \
             alternate in it, give --format {format}"
        ));
    }
    let channels = if complex { parts } else { 1 };
    let (stated, present) = (samples.saturating_mul(channels * format.sample_bytes() as u64), length - start);
    if present < stated {
        let fault = format!("the array is truncated: it has {present} of its {stated} bytes");
        if planes > 1 {
            return Err(fault);
        }
        warnings.add(fault);
    }
    Ok(Header {
        format,
        channels: channels as usize,
        sample_rate_hz: None,
        frequency_hz: None,
        start,
        bytes: stated.min(present),
        planes: planes as usize,
    })
}

/// The header's dictionary, and where it ends.
fn read_text(file: &File) -> Result<(String, u64), String> {
    let truncated = |_| "the NumPy header is truncated";
    let mut opening = [0; 12];
    file.read_exact_at(&mut opening, 0).map_err(truncated)?;
    let (start, bytes) = match opening {
        [.., 1, _, a, b, _, _] => (10, u32::from_le_bytes([a, b, 0, 0])),
        [.., 2 | 3, _, a, b, c, d] => (12, u32::from_le_bytes([a, b, c, d])),
        _ => return Err(format!("the NumPy format's version is {}, but 1 to 3 are supported", opening[6])),
    };
    if bytes > MOST_HEADER_BYTES {
        return Err(format!("the NumPy header claims {bytes} bytes, and the limit is {MOST_HEADER_BYTES}"));
    }
    let mut text = vec![0; bytes as usize];
    file.read_exact_at(&mut text, start).map_err(truncated)?;
    Ok((String::from_utf8_lossy(&text).replace('"', "'"), start + u64::from(bytes)))
}

/// The text from a key's value on.
fn value<'a>(text: &'a str, key: &str) -> Option<&'a str> {
    Some(text.split_once(&format!("'{key}'"))?.1.trim_start().strip_prefix(':')?.trim_start())
}

/// The type of a pair of values, and whether an element is such a pair.
fn element(descr: &str) -> Option<(RawFormat, bool)> {
    let name = descr.strip_prefix('\'')?.split('\'').next()?;
    let kind = name.trim_start_matches(['<', '>', '|', '=']);
    let scalar = match kind {
        "c16" | "f8" => Scalar::F64,
        "c8" | "f4" => Scalar::F32,
        "i4" => Scalar::I32,
        "u4" => Scalar::U32,
        "i2" => Scalar::I16,
        "u2" => Scalar::U16,
        "i1" => Scalar::I8,
        "u1" => Scalar::U8,
        _ => return None,
    };
    Some((RawFormat::new(scalar, name.starts_with('>')), kind.starts_with('c')))
}

fn shape(value: &str) -> Option<Vec<u64>> {
    let sizes = value.strip_prefix('(')?.split_once(')')?.0.split(',').map(str::trim);
    // Python 2 wrote long integers with an L.
    sizes.filter(|size| !size.is_empty()).map(|size| size.trim_end_matches('L').parse().ok()).collect()
}
