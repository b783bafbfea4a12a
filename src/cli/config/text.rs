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
    // More likely a failed save or redirection than a wish for every default.
    let has_content =
        |text: String| if text.trim().is_empty() { Err("it is empty".into()) } else { Ok(text) };
    decode(&bytes)
        .and_then(has_content)
        .map_err(|fault| Error::bad_input(format_args!("{}: {fault}", path.display())))
}

/// Decodes UTF-8, UTF-16 or UTF-32, and ends every line with a plain newline.
pub(super) fn decode(bytes: &[u8]) -> std::result::Result<String, String> {
    if bytes.len() > MAX_BYTES {
        return Err("it is over the limit of 1 MiB for a configuration".into());
    }
    let text = crate::text::decode(bytes);
    if text.contains('\0') {
        return Err("it is not a text file; a configuration is TOML".into());
    }
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    // Text pasted from a web page brings no-break spaces with it.
    Ok(text.replace("\r\n", "\n").replace('\r', "\n").replace(['\u{a0}', '\u{202f}'], " "))
}
