//! A configuration file's bytes as text, in the encodings that editors save.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::error::{Error, Result};

/// Over a hundred times the size of a file with every setting and its comment.
pub(super) const MAX_BYTES: usize = 1 << 20;

pub(super) fn read(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| Error::bad_input(format_args!("cannot read {}: {error}", path.display())))?;
    decode(&bytes).map_err(|fault| Error::bad_input(format_args!("{}: {fault}", path.display())))
}

/// Decodes UTF-8, UTF-16 or UTF-32, and ends every line with a plain newline.
pub(super) fn decode(bytes: &[u8]) -> std::result::Result<String, String> {
    if bytes.len() > MAX_BYTES {
        return Err("it is over the limit of 1 MiB for a configuration".into());
    }
    // Without a byte-order mark, the zeros in the first character give the encoding away: TOML starts in ASCII.
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [_, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, ..] => utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, ..] => utf16(bytes, u16::from_be_bytes),
        // No key or choice has an accent, so a legacy code page can only be in comments, and does no harm.
        _ => Some(String::from_utf8_lossy(bytes).into_owned()),
    };
    let text =
        text.filter(|text| !text.contains('\0')).ok_or("it is not a text file; a configuration is TOML")?;
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    // Text pasted from a web page brings no-break spaces with it.
    Ok(text.replace("\r\n", "\n").replace('\r', "\n").replace(['\u{a0}', '\u{202f}'], " "))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (pairs, []) = bytes.as_chunks() else { return None };
    char::decode_utf16(pairs.iter().copied().map(unit)).map(|decoded| decoded.ok()).collect()
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Option<String> {
    let (quads, []) = bytes.as_chunks() else { return None };
    quads.iter().map(|&quad| char::from_u32(unit(quad))).collect()
}
