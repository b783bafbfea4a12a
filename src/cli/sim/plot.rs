//! `cooplink plot`.

use std::path::{Path, PathBuf};

use super::values;
use crate::error::{Error, Result};
use crate::sim::plot::{Chart, PlotFile};
use crate::sim::{Metric, Point, results};

/// Draw several result files together
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cooplink plot direct.json golden.json --out gain.svg
  cooplink plot a.json b.json --label 'no relay' --label 'one relay' --title 'QPSK' --metric ber --out gain.png")]
pub(crate) struct Args {
    /// Results of `sim` or `merge`, a curve for each
    #[arg(required = true, value_name = "FILES")]
    files: Vec<PathBuf>,
    /// The picture, .svg or .png
    #[arg(long, visible_alias = "plot", value_name = "FILE")]
    out: PathBuf,
    /// The legend's text, once for each file in order [default: the file's name]
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    label: Vec<String>,
    /// The text above the plot
    #[arg(long, value_name = "TEXT")]
    title: Option<String>,
    /// What to show [default: the first file's usual error rate]
    #[arg(long, ignore_case = true, value_parser = values::metric())]
    metric: Option<Metric>,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let (files, labels) = (args.files.len(), args.label.len());
    if labels != 0 && labels != files {
        return Err(Error::bad_input(format_args!("--label is given {labels} times for {files} files")));
    }
    let picture = PlotFile::new(&args.out)?;
    let stems =
        || args.files.iter().map(|file| file.file_stem().unwrap_or_default().to_string_lossy().into_owned());
    let labels = if labels == 0 { stems().collect() } else { args.label.clone() };
    let results = args.files.iter().map(|file| read_curve(file)).collect::<Result<Vec<_>>>()?;
    let curves: Vec<_> =
        labels.iter().zip(&results).map(|(label, points)| (&label[..], &points[..])).collect();
    picture.save(&chart(args.title.as_deref().unwrap_or_default(), args.metric, &curves)?)
}

fn read_curve(file: &Path) -> Result<Vec<Point>> {
    let points = results::read(file)?;
    if points.iter().any(|point| point.experiment() != points[0].experiment()) {
        return Err(Error::bad_input(format_args!(
            "{} holds several experiments, not one curve",
            file.display()
        )));
    }
    Ok(points)
}

/// A chart of `metric`, or else of what the first curve usually shows.
pub(super) fn chart(title: &str, metric: Option<Metric>, curves: &[(&str, &[Point])]) -> Result<Chart> {
    let usual = curves.iter().flat_map(|curve| curve.1).next().map_or(Metric::Fer, |point| point.metric);
    Chart::of(title, metric.unwrap_or(usual), curves)
}
