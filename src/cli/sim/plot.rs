//! `cooplink plot`.

use std::path::{Path, PathBuf};

use super::values;
use crate::error::{Error, Result};
use crate::sim::plot::{Chart, PlotFile};
use crate::sim::{Metric, Point, results, rounds};

/// Draw several result files together
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cooplink plot direct.json golden.json --out gain.svg
  cooplink plot a.json b.json --label 'no relay' --label 'one relay' --title 'QPSK' --metric ber --out gain.png")]
pub(crate) struct Args {
    /// Results of `sim` or `merge`, a curve for each; or of `measure`, a curve for each scheme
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
    if let Some(chart) = measured_chart(args, &labels)? {
        return picture.save(&chart);
    }
    let results = args.files.iter().map(|file| read_curve(file)).collect::<Result<Vec<_>>>()?;
    let curves: Vec<_> =
        labels.iter().zip(&results).map(|(label, points)| (&label[..], &points[..])).collect();
    picture.save(&chart(args.title.as_deref().unwrap_or_default(), args.metric, &curves)?)
}

/// The chart of files that `measure` wrote, if they are such files.
fn measured_chart(args: &Args, labels: &[String]) -> Result<Option<Chart>> {
    let files = args.files.iter().map(|file| rounds::read(file)).collect::<Result<Vec<_>>>()?;
    if files.iter().all(Option::is_none) {
        return Ok(None);
    } else if files.iter().any(Option::is_none) {
        return Err(Error::bad_input(
            "results of `measure` and of `sim` have different axes; plot them apart",
        ));
    } else if let Some(metric) = args.metric.filter(|&metric| metric != Metric::Per) {
        return Err(Error::bad_input(format_args!("`measure` does not measure {metric}")));
    }
    let is_labelled = labels.len() > 1 || !args.label.is_empty();
    let mut dots = Vec::new();
    for (file, label) in files.into_iter().flatten().zip(labels) {
        let prefix = if is_labelled { format!("{label}: ") } else { String::new() };
        dots.extend(file.into_iter().map(|dot| dot.prefixed(&prefix)));
    }
    Ok(Some(rounds::chart(args.title.as_deref().unwrap_or_default(), &dots)))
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
