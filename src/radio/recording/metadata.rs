//! Reads a `.sigmf-meta` file. What has one plain meaning is accepted, with a warning if the specification
//! forbids it. Annotations and checksums are never consulted: an outside channel may have changed the data.

use std::io::Read;

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use crate::radio::datatype::RawFormat;
use crate::text::{self, excerpt};

/// The namespace of our own metadata keys.
pub(super) const EXTENSION: &str = "cooplink";
/// How many samples we wrote, so that a file that was cut short can be told from a short one.
pub(super) const SAMPLE_COUNT_KEY: &str = "cooplink:sample_count";
pub(super) const MOST_METADATA_BYTES: u64 = 32 << 20;
pub(super) const MOST_CAPTURES: usize = 100_000;
const MOST_OBJECT_BYTES: usize = 1 << 20;
pub(super) const MOST_CHANNELS: u64 = 64;

/// The start of a stretch of samples.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Capture {
    /// Counted from the first sample in the data file.
    pub sample_start: u64,
    pub global_index: Option<u64>,
    pub header_bytes: u64,
    pub frequency_hz: Option<f64>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Metadata {
    pub format: RawFormat,
    pub channels: usize,
    pub sample_rate_hz: Option<f64>,
    /// In order of their start.
    pub captures: Vec<Capture>,
    pub trailing_bytes: u64,
    /// The name of a data file in the same folder, when it is not the usual one.
    pub dataset: Option<String>,
    pub written_samples: Option<u64>,
}

/// The top level stays text, so that memory does not grow with what we do not use.
#[derive(Deserialize)]
struct Document<'a> {
    #[serde(borrow)]
    global: Option<&'a RawValue>,
    #[serde(borrow)]
    captures: Option<&'a RawValue>,
    annotations: Option<IgnoredAny>,
    collection: Option<IgnoredAny>,
}

impl Metadata {
    pub(super) fn read(source: impl Read, warnings: &mut Warnings) -> Result<Self, String> {
        let mut bytes = Vec::new();
        source.take(MOST_METADATA_BYTES + 1).read_to_end(&mut bytes).map_err(|error| error.to_string())?;
        if bytes.len() as u64 > MOST_METADATA_BYTES {
            return Err(format!(
                "the metadata is larger than the limit of {} MiB",
                MOST_METADATA_BYTES >> 20
            ));
        }
        // Checked before decoding, which would treble the size of binary data.
        let opening = text::decode(&bytes[..bytes.len().min(4096)]);
        match opening.trim_start().chars().next() {
            Some('{') => Self::parse(&text::decode(&bytes), warnings),
            Some(_) => Err("the metadata is not a JSON object".into()),
            None => Err("the metadata is empty".into()),
        }
    }

    fn parse(text: &str, warnings: &mut Warnings) -> Result<Self, String> {
        let document: Document = serde_json::from_str(text).map_err(|error| {
            let fault = if error.is_eof() { "is truncated" } else { "is not valid JSON" };
            format!("the metadata {fault}: {error}")
        })?;
        let global = match document.global {
            Some(global) => Object::parse("`global`", global)?,
            None if document.collection.is_some() => {
                return Err("this is a SigMF collection, not a recording; name one of its recordings".into());
            }
            None => return Err("the metadata has no `global` object, so it is not SigMF".into()),
        };
        let format = readable_format(&global, warnings)?;
        if !global.text("core:version").is_ok_and(|version| version.is_some_and(|v| v.starts_with("1."))) {
            warnings.add("core:version is not 1.x; reading it as SigMF 1.2");
        }
        if document.captures.is_none() || document.annotations.is_none() {
            warnings.add("the `captures` or `annotations` list is missing; taking it as empty");
        }
        let channels = global.count("core:num_channels", warnings)?.unwrap_or(1);
        if !(1..=MOST_CHANNELS).contains(&channels) {
            return Err(format!("core:num_channels is {channels}, but 1 to {MOST_CHANNELS} are supported"));
        }
        let offset = global.count("core:offset", warnings)?.unwrap_or(0);
        Ok(Self {
            format,
            channels: channels as usize,
            sample_rate_hz: global.number("core:sample_rate", warnings)?,
            captures: document.captures.map_or(Ok(Vec::new()), |list| captures(list, offset, warnings))?,
            trailing_bytes: global.count("core:trailing_bytes", warnings)?.unwrap_or(0),
            dataset: global.text("core:dataset")?.map(bare_name).transpose()?,
            written_samples: global.0.get(SAMPLE_COUNT_KEY).and_then(Value::as_u64),
        })
    }
}

/// The sample format, or every reason why the samples cannot be understood.
fn readable_format(global: &Object, warnings: &mut Warnings) -> Result<RawFormat, String> {
    let name = global.text("core:datatype")?.ok_or("the metadata has no core:datatype")?;
    let format = RawFormat::from_sigmf(name);
    let mut faults: Vec<String> = format.as_ref().err().cloned().into_iter().collect();
    let declared = global.0.get("core:extensions").and_then(Value::as_array).into_iter().flatten();
    let required: Vec<&str> = declared
        .filter(|extension| extension["optional"] == false)
        .filter_map(|extension| extension["name"].as_str())
        .filter(|&name| name != EXTENSION)
        .collect();
    if !required.is_empty() {
        faults.push(format!(
            "it requires extensions that are not supported: {}",
            excerpt(&required.join(", "))
        ));
    }
    if global.0.get("core:metadata_only") == Some(&Value::Bool(true)) {
        faults.push("core:metadata_only says that it has no samples".into());
    }
    match format {
        Ok(format) if faults.is_empty() => {
            if format.sample_bytes() > 2 && !name.contains('_') {
                warnings.add("core:datatype gives no byte order; taking it as little-endian");
            }
            Ok(format)
        }
        _ => Err(faults.join("; ")),
    }
}

fn captures(list: &RawValue, offset: u64, warnings: &mut Warnings) -> Result<Vec<Capture>, String> {
    let too_many = || format!("there are more captures than the limit of {MOST_CAPTURES}");
    // Commas bound the length of the list before anything is allocated for it.
    if list.get().bytes().filter(|&byte| byte == b',').count() > 16 * MOST_CAPTURES {
        return Err(too_many());
    }
    let entries: Vec<&RawValue> = serde_json::from_str(list.get()).map_err(|_| "`captures` is not a list")?;
    if entries.len() > MOST_CAPTURES {
        return Err(too_many());
    }
    let mut captures = Vec::with_capacity(entries.len());
    let mut implied_start = offset;
    for entry in entries {
        let entry = Object::parse("a capture", entry)?;
        let sample_start = entry.count("core:sample_start", warnings)?.unwrap_or_else(|| {
            warnings.add("a capture has no core:sample_start; taking it to follow on from what is before it");
            implied_start
        });
        // SDRangel gives lengths in place of starts.
        let length = entry.0.get("core:length").and_then(Value::as_u64).unwrap_or(0);
        implied_start = sample_start.saturating_add(length);
        captures.push(Capture {
            sample_start,
            global_index: entry.count("core:global_index", warnings)?,
            header_bytes: entry.count("core:header_bytes", warnings)?.unwrap_or(0),
            frequency_hz: entry.number("core:frequency", warnings)?,
        });
    }
    if !captures.is_sorted_by_key(|capture| capture.sample_start) {
        warnings.add("the captures are not in order; sorting them");
        captures.sort_by_key(|capture| capture.sample_start);
    }
    // Writers disagree on whether the starts in a split recording include its offset.
    if captures.first().is_some_and(|first| first.sample_start >= offset) {
        captures.iter_mut().for_each(|capture| capture.sample_start -= offset);
    }
    Ok(captures)
}

fn bare_name(name: &str) -> Result<String, String> {
    if matches!(name, "" | "." | "..") || name.contains(['/', '\\']) || name.contains(char::is_control) {
        return Err(format!(
            "core:dataset is `{}`, but it must be a file name with no folder",
            excerpt(name)
        ));
    }
    Ok(name.to_owned())
}

/// Things that the user should hear once each.
#[derive(Debug, Default)]
pub(super) struct Warnings(pub Vec<String>);

impl Warnings {
    pub(super) fn add(&mut self, warning: impl Into<String>) {
        let warning = warning.into();
        if !self.0.contains(&warning) {
            self.0.push(warning);
        }
    }
}

struct Object(Map<String, Value>);

impl Object {
    fn parse(what: &str, text: &RawValue) -> Result<Self, String> {
        if text.get().len() > MOST_OBJECT_BYTES {
            return Err(format!("{what} is larger than the limit of {} MiB", MOST_OBJECT_BYTES >> 20));
        }
        let fault =
            |error: serde_json::Error| format!("{what} cannot be read: {}", excerpt(&error.to_string()));
        serde_json::from_str(text.get()).map(Self).map_err(fault)
    }

    fn get(&self, key: &str) -> Option<&Value> {
        self.0.get(key).filter(|value| !value.is_null())
    }

    fn text(&self, key: &str) -> Result<Option<&str>, String> {
        self.get(key).map(|value| value.as_str().ok_or_else(|| misfit(key, value, "text"))).transpose()
    }

    fn number(&self, key: &str, warnings: &mut Warnings) -> Result<Option<f64>, String> {
        let Some(value) = self.get(key) else { return Ok(None) };
        let quoted = value.as_str().and_then(|text| text.trim().parse().ok());
        if quoted.is_some() {
            warnings.add(format!("{key} is a number in quotes"));
        }
        let number = value.as_f64().or(quoted).filter(|number| number.is_finite());
        number.map(Some).ok_or_else(|| misfit(key, value, "a number"))
    }

    fn count(&self, key: &str, warnings: &mut Warnings) -> Result<Option<u64>, String> {
        let Some(value) = self.get(key) else { return Ok(None) };
        let number = self.number(key, warnings)?;
        let whole =
            number.filter(|n| n.fract() == 0.0 && (0.0..u64::MAX as f64).contains(n)).map(|n| n as u64);
        value.as_u64().or(whole).map(Some).ok_or_else(|| misfit(key, value, "a whole number from 0 up"))
    }
}

fn misfit(key: &str, value: &Value, expected: &str) -> String {
    format!("{key} is {}, but it must be {expected}", excerpt(&value.to_string()))
}
