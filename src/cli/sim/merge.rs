//! `cooplink merge`.

use std::path::{Path, PathBuf};

use super::report::OutputArgs;
use super::values;
use crate::error::{Error, Result};
use crate::sim::results::{self, ResultFile};
use crate::sim::{self, Point, Shard};

/// Add up the shards of a sweep
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cooplink sim --scheme direct --snr 10,20 --max-trials 1e5 --shard 0/2 --out a.json
  cooplink sim --scheme direct --snr 10,20 --max-trials 1e5 --shard 1/2 --out b.json
  cooplink merge a.json b.json --out direct.json")]
pub(crate) struct Args {
    /// What `sim --shard` wrote with --out, or printed with --json or --csv
    #[arg(required = true, value_name = "FILES")]
    files: Vec<PathBuf>,
    /// Add up what there is, though shards are missing or unfinished
    #[arg(long)]
    partial: bool,
    #[command(flatten)]
    output: OutputArgs,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let mut points = sim::merge(&args.files, args.partial)?;
    let mut report = args.output.open(&points)?;
    // A shard's command with the merge's after it says how to make the whole again.
    for point in &mut points {
        point.command = format!("{}; {}", point.command, values::command_line());
    }
    if let Some(path) = &args.output.out {
        let file = ResultFile::new(path)?;
        check_replaceable(path, &points[0])?;
        file.save(&points)?;
    }
    points.iter().try_for_each(|point| report.point(point))?;
    report.finish(&points)
}

/// Only an earlier merge of the same experiment may be written over.
fn check_replaceable(path: &Path, merged: &Point) -> Result<()> {
    let is_earlier_merge = |old: &Point| old.shard == Shard::WHOLE && old.measures_the_same_as(merged);
    let is_empty = !path.metadata().is_ok_and(|found| found.len() > 0);
    if is_empty || results::read(path).is_ok_and(|old| old.iter().all(is_earlier_merge)) {
        return Ok(());
    }
    let path = path.display();
    Err(Error::bad_input(format_args!(
        "{path} holds something other than an earlier merge: choose another file"
    )))
}
