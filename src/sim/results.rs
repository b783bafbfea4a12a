//! Result files: one point a line, as JSON or as CSV. Either kind can be resumed, merged and plotted.

use std::fs::{self, File, Permissions};
use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde_json::Value;

use super::point::{FORMAT, Point};
use super::snr_kind::SnrKind;
use super::sweep::Quota;
use crate::error::{Error, Result};

const MAX_FILE_BYTES: u64 = 64 << 20;
/// Columns that stay text, whatever they look like.
const TEXT_KEYS: [&str; 4] = ["metric", "program", "experiment", "command"];

pub(crate) fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|found| found.eq_ignore_ascii_case(extension))
}

/// A file that is replaced in one step, so that a kill or a full disk leaves the old contents whole.
pub(crate) struct OutputFile {
    path: PathBuf,
}

impl OutputFile {
    /// Checks that the file can be written, before any time goes into what it will hold.
    pub(crate) fn new(path: &Path) -> Result<Self> {
        let file = Self { path: path.canonicalize().unwrap_or_else(|_| path.to_owned()) };
        let refuse = |reason: &dyn std::fmt::Display| {
            Error::bad_input(format_args!("cannot write {}: {reason}", path.display()))
        };
        if file.path.metadata().is_ok_and(|found| !found.is_file())
            || path.as_os_str().as_encoded_bytes().ends_with(b"/")
        {
            return Err(refuse(&"it is not an ordinary file"));
        }
        file.draft().map_err(|error| refuse(&error.kind()))?;
        Ok(file)
    }

    /// The same for the file that `--out` names.
    pub(crate) fn for_results(path: &Path) -> Result<Self> {
        if has_extension(path, "svg") || has_extension(path, "png") {
            return Err(Error::bad_input("--out takes a JSON or CSV file; for a picture, use --plot"));
        }
        Self::new(path)
    }

    fn draft(&self) -> std::io::Result<tempfile::NamedTempFile> {
        let folder = self.path.parent().filter(|folder| folder != &Path::new("")).unwrap_or(Path::new("."));
        tempfile::Builder::new()
            .prefix(".cooplink")
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(folder)
    }

    pub(crate) fn write(&self, contents: &[u8]) -> Result<()> {
        let replace = || {
            let mut draft = self.draft()?;
            draft.write_all(contents)?;
            draft.as_file().sync_data()?;
            draft.persist(&self.path).map(drop).map_err(|failure| failure.error)
        };
        replace()
            .map_err(|error| Error::failed(format_args!("cannot write {}: {error}", self.path.display())))
    }
}

/// A field's columns and their text. An interval has two.
pub(super) fn csv_cells(key: &str, value: Value) -> Vec<(String, String)> {
    match value {
        _ if key.ends_with("ci95") => {
            let end = |name, index| {
                (format!("{key}_{name}"), value.get(index).map_or(String::new(), Value::to_string))
            };
            vec![end("low", 0), end("high", 1)]
        }
        Value::Null => vec![(key.to_owned(), String::new())],
        Value::String(text) => vec![(key.to_owned(), text)],
        value => vec![(key.to_owned(), value.to_string())],
    }
}

pub(super) fn json_lines(rows: &[impl Serialize]) -> Result<String> {
    rows.iter().map(|row| Ok(serde_json::to_string(row).map_err(Error::failed)? + "\n")).collect()
}

/// The points as CSV.
pub(crate) fn to_csv(points: &[Point]) -> Result<String> {
    let cells =
        |point: &Point| point.fields().into_iter().flat_map(|(key, value)| csv_cells(key, value)).collect();
    csv_table(&points.iter().map(cells).collect::<Vec<_>>())
}

/// Rows of named cells as CSV, with a header, and only the columns that apply.
pub(super) fn csv_table(rows: &[Vec<(String, String)>]) -> Result<String> {
    let Some(first) = rows.first() else { return Ok(String::new()) };
    let used: Vec<usize> =
        (0..first.len()).filter(|&i| rows.iter().any(|row| !row[i].1.is_empty())).collect();
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(used.iter().map(|&i| &first[i].0)).map_err(Error::failed)?;
    for row in rows {
        writer.write_record(used.iter().map(|&i| &row[i].1)).map_err(Error::failed)?;
    }
    String::from_utf8(writer.into_inner().map_err(Error::failed)?).map_err(Error::failed)
}

fn csv_rows(text: &str) -> Vec<std::result::Result<Value, String>> {
    let mut reader = csv::Reader::from_reader(text.as_bytes());
    let header = reader.headers().cloned().unwrap_or_default();
    let entry = |(key, cell): (&str, &str)| {
        let parsed = serde_json::from_str(cell).ok().filter(|_| !TEXT_KEYS.contains(&key));
        (key.to_owned(), parsed.unwrap_or_else(|| cell.into()))
    };
    let object = |row: csv::StringRecord| {
        Value::Object(header.iter().zip(&row).filter(|(_, cell)| !cell.is_empty()).map(entry).collect())
    };
    reader.records().map(|row| row.map(object).map_err(|error| error.to_string())).collect()
}

fn parse_point(row: Value) -> std::result::Result<Point, String> {
    match row.get("version").and_then(Value::as_u64) {
        Some(version) if version == u64::from(FORMAT) => {}
        Some(version) => return Err(format!("it is in format {version}, and this program reads {FORMAT}")),
        None => return Err("it has no format version".into()),
    }
    let mut point: Point = serde_json::from_value(row).map_err(|error| error.to_string())?;
    point.snr_kind = point.snr_kind.or_else(|| SnrKind::implied_by(point.experiment()));
    let possible = point.counts.is_possible() && point.shard.is_possible() && point.sequence.batch_trials > 0;
    if possible { Ok(point) } else { Err("its counts are impossible".into()) }
}

/// Reads a result file, or the saved output of `--json` or `--csv`. It holds at least one point.
pub(crate) fn read(path: &Path) -> Result<Vec<Point>> {
    read_rows(path, parse_point)
}

/// Reads each row of such a file with `parse`, which may give a reason to refuse it.
pub(super) fn read_rows<T>(
    path: &Path,
    parse: impl Fn(Value) -> std::result::Result<T, String>,
) -> Result<Vec<T>> {
    let refuse =
        |reason: String| Error::bad_input(format_args!("{} is not a result file: {reason}", path.display()));
    let mut bytes = Vec::new();
    let size = File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| Error::bad_input(format_args!("cannot read {}: {error}", path.display())))?;
    if size as u64 > MAX_FILE_BYTES {
        return Err(refuse(format!("it is over {} MB", MAX_FILE_BYTES >> 20)));
    }
    let text = crate::text::decode(&bytes);
    let text = text.trim();
    let rows = if text.starts_with('{') {
        let lines = text.lines().filter(|line| !line.trim().is_empty());
        lines
            .map(|line| serde_json::from_str(line).map_err(|_| "it is cut short, or not JSON".into()))
            .collect()
    } else {
        csv_rows(text)
    };
    if rows.is_empty() {
        return Err(refuse("it holds no results".into()));
    }
    let parse = |(number, row): (usize, std::result::Result<Value, String>)| {
        row.and_then(&parse).map_err(|reason| refuse(format!("in row {number}, {reason}")))
    };
    (1..).zip(rows).map(parse).collect()
}

/// The file that `--out` names.
pub(crate) struct ResultFile {
    file: OutputFile,
    csv: bool,
    /// Results that were in the file, at SNRs that this sweep leaves alone.
    others: Vec<Point>,
}

impl ResultFile {
    /// A file whose old contents, if it has any, will be replaced.
    pub(crate) fn new(path: &Path) -> Result<Self> {
        Ok(Self { file: OutputFile::for_results(path)?, csv: has_extension(path, "csv"), others: Vec::new() })
    }

    /// Takes the counts that the file already holds into `points`. A file from another sweep is refused.
    pub(crate) fn resume(path: &Path, points: &mut [Point]) -> Result<Self> {
        let mut file = Self::new(path)?;
        if !fs::metadata(path).is_ok_and(|found| found.len() > 0) {
            return Ok(file);
        }
        let advice = "It is left as it is: remove it, or choose another file";
        for saved in read(path).map_err(|error| Error::bad_input(format_args!("{error}. {advice}")))? {
            let refuse = |reason: String| {
                Error::bad_input(format_args!("{} cannot be continued: {reason}. {advice}", path.display()))
            };
            if let Some(difference) = points[0].sequence.difference(&saved.sequence) {
                return Err(refuse(difference));
            }
            if saved.shard != points[0].shard {
                return Err(refuse(format!("its shard is {}, not {}", saved.shard, points[0].shard)));
            }
            let Some(point) = points.iter_mut().find(|point| point.snr_db == saved.snr_db) else {
                file.others.push(saved);
                continue;
            };
            if saved.gaps {
                return Err(refuse("it is a merge of shards that stopped at different trials".into()));
            }
            let quota = Quota::of(point);
            if saved.counts.trials > quota.trials() {
                let (trials, snr_db) = (saved.counts.trials, saved.snr_db);
                return Err(refuse(format!(
                    "it has {trials} trials at {snr_db} dB, more than --max-trials allows"
                )));
            }
            (point.counts, point.complete) = (saved.counts, quota.is_met(&saved.counts));
        }
        Ok(file)
    }

    pub(crate) fn save(&self, points: &[Point]) -> Result<()> {
        let mut all = [points, &self.others].concat();
        if !self.others.is_empty() {
            all.sort_by(|a, b| a.snr_db.total_cmp(&b.snr_db));
        }
        let text = if self.csv { to_csv(&all) } else { json_lines(&all) }?;
        self.file.write(text.as_bytes())
    }
}
