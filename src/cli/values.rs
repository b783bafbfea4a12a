//! Parsers and checks for the values of flags that several commands share.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use clap::builder::{OsStringValueParser, TypedValueParser};

use super::config::parse_quantity;
use crate::error::{Error, Result};
use crate::transport::{Endpoint, MAX_REDUNDANCY};

type Parsed<T> = std::result::Result<T, String>;

pub(super) fn endpoint() -> impl TypedValueParser<Value = Endpoint> {
    OsStringValueParser::new().try_map(|argument| Endpoint::parse(&argument))
}

pub(super) fn seconds(text: &str) -> Parsed<Duration> {
    let seconds = parse_quantity("s", text).filter(|&seconds| seconds > 0.0);
    seconds
        .map(|seconds| Duration::from_secs_f64(seconds.min(1e9)))
        .ok_or("it takes a number of seconds above 0".into())
}

pub(super) fn hertz(text: &str) -> Parsed<f64> {
    let hertz = parse_quantity("hz", text).filter(|hertz| hertz.is_normal() && *hertz > 0.0);
    hertz.ok_or("it takes a frequency or a rate above 0, such as 2e6 or 2.048MHz".into())
}

pub(super) fn decibels(text: &str) -> Parsed<f64> {
    parse_quantity("db", text).filter(|value| !value.is_nan()).ok_or("it takes a number of decibels".into())
}

pub(super) fn redundancy(text: &str) -> Parsed<f64> {
    let share = text.parse().ok().filter(|share| (0.0..=MAX_REDUNDANCY).contains(share));
    share.ok_or(format!("it takes a share from 0 to {MAX_REDUNDANCY}; 0.25 adds a quarter"))
}

/// Refuses to write over a file that the same command reads or writes. Each path comes with the flag that names it.
pub(super) fn refuse_clash(written: (&str, Option<&Path>), others: &[(&str, Option<&Path>)]) -> Result<()> {
    let (flag, Some(path)) = written else { return Ok(()) };
    let same = |other: &Path| match (path.metadata(), other.metadata()) {
        (Ok(a), Ok(b)) => a.is_file() && (a.dev(), a.ino()) == (b.dev(), b.ino()),
        _ => std::path::absolute(path).ok() == std::path::absolute(other).ok(),
    };
    match others.iter().find(|(_, other)| other.is_some_and(same)) {
        Some((other, _)) => Err(Error::bad_input(format_args!(
            "{flag} would overwrite {}, which is also {other}",
            path.display()
        ))),
        None => Ok(()),
    }
}
