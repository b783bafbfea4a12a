//! What the processes of a run tell the one that started them.

use std::io::{self, BufRead, Read, Write};
use std::process::ExitStatus;

use serde::Serialize;

use crate::error::Error;

/// Longer than any status, picture included.
pub(super) const MAX_LINE_BYTES: u64 = 1 << 16;

pub(super) enum Word {
    /// A line of JSON.
    Data(String),
    Log(String),
    /// How a process behind an agent has ended.
    Exited(ExitStatus),
    /// The way to an agent has failed, or what came back on it could not be kept.
    Fault(Error),
    /// It has closed its end, which it does only by exiting.
    Gone,
}

impl Word {
    pub(super) fn of_line(line: String) -> Self {
        // A driver may print letters with no newline, such as U for an underflow, and they end up ahead of ours.
        let ours = line.trim_start_matches(|c: char| c.is_ascii_uppercase());
        if ours.starts_with('{') {
            Self::Data(ours.into())
        } else if ours.starts_with("error: ") || ours.starts_with("warning: ") {
            Self::Log(ours.into())
        } else {
            Self::Log(line)
        }
    }
}

/// Sends a line of JSON to the process that started this one.
pub(crate) fn tell(value: &impl Serialize) {
    if let Ok(line) = serde_json::to_string(value) {
        // If nobody reads this, the process is about to be stopped anyway.
        let _ = io::stderr().write_all((line + "\n").as_bytes());
    }
}

/// The lines of `reader`. One that is too long comes in pieces.
pub(super) fn lines(mut reader: impl BufRead) -> impl Iterator<Item = String> {
    std::iter::from_fn(move || {
        let mut line = Vec::new();
        let count = reader.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line).ok()?;
        (count > 0).then(|| String::from_utf8_lossy(&line).trim_end().to_owned())
    })
}
