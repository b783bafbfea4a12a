//! `cooplink figures`: each of the papers' result figures, as a set of `cooplink sim` commands.

mod catalogue;

use std::collections::HashMap;
use std::path::PathBuf;

use clap::builder::PossibleValuesParser;
use clap::{Args as _, FromArgMatches};

use super::report::ProgressBar;
use super::subject::Subject;
use super::{plot, values};
use crate::cli::output;
use crate::error::{Error, Result};
use crate::sim::plot::{Curve, PlotFile};
use crate::sim::results::ResultFile;
use crate::sim::{Metric, Point};
use catalogue::{FIGURES, Figure};

const MIN_ERRORS: u64 = 200;
const QUICK_MIN_ERRORS: u64 = 30;
/// Quick mode divides each figure's trials by this.
const QUICK_DIVISOR: u64 = 40;

/// Redraw the papers' result figures
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cooplink figures --list
  cooplink figures --quick
  cooplink figures dstc-relays --min-errors 1000 --max-trials 1e8 --png")]
pub(crate) struct Args {
    /// The figures to draw [default: all]
    #[arg(value_name = "NAME", ignore_case = true, hide_possible_values = true,
        value_parser = PossibleValuesParser::new(FIGURES.iter().map(|figure| figure.name)))]
    names: Vec<String>,
    /// List the figures instead
    #[arg(long, conflicts_with = "names")]
    list: bool,
    /// Take seconds instead of minutes: shorter curves, with wider error bars
    #[arg(long)]
    quick: bool,
    /// The folder for each figure's picture, and for its points as CSV
    #[arg(long, value_name = "FOLDER", default_value = "figures")]
    out: PathBuf,
    /// Draw PNG instead of SVG
    #[arg(long)]
    png: bool,
    /// Failed frames at each point. A curve ends at the first point that gets under a tenth of them
    /// [default: 200, or 30 with --quick]
    #[arg(long, value_name = "N", value_parser = values::count)]
    min_errors: Option<u64>,
    /// The most frames at a point [default: each figure's own]
    #[arg(long, value_name = "N", value_parser = values::count)]
    max_trials: Option<u64>,
    /// Fixes all data, fades and noise
    #[arg(long, value_name = "S", default_value_t = 1)]
    seed: u64,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    if args.list {
        return FIGURES
            .iter()
            .try_for_each(|figure| output::line(format_args!("{:26}{}", figure.name, figure.title)));
    }
    let cannot_create =
        |error| Error::bad_input(format_args!("cannot create {}: {error}", args.out.display()));
    std::fs::create_dir_all(&args.out).map_err(cannot_create)?;
    let chosen = |figure: &&Figure| {
        args.names.is_empty() || args.names.iter().any(|name| name.eq_ignore_ascii_case(figure.name))
    };
    // Several figures share curves.
    let mut measured = HashMap::new();
    FIGURES.iter().filter(chosen).try_for_each(|figure| draw(figure, args, &mut measured))
}

fn draw(figure: &Figure, args: &Args, measured: &mut HashMap<String, Vec<Point>>) -> Result<()> {
    let path = args.out.join(figure.name).with_extension(if args.png { "png" } else { "svg" });
    let (picture, table) = (PlotFile::new(&path)?, ResultFile::new(&path.with_extension("csv"))?);
    let min_errors = args.min_errors.unwrap_or(if args.quick { QUICK_MIN_ERRORS } else { MIN_ERRORS });
    let max_trials =
        args.max_trials.unwrap_or(figure.max_trials / if args.quick { QUICK_DIVISOR } else { 1 });
    let mut curves = Vec::new();
    for (label, flags) in figure.curves {
        // A figure of work needs no errors, only trials.
        let min_errors = if figure.work { 0 } else { min_errors };
        let limits = format!("--min-errors {min_errors} --max-trials {max_trials} --seed {}", args.seed);
        let command = format!("cooplink sim --scheme {} {flags} {limits}", figure.flags);
        let command = command.split_whitespace().collect::<Vec<_>>().join(" ");
        if !measured.contains_key(&command) {
            measured.insert(command.clone(), measure(&command, &format!("{}: {label}", figure.name))?);
        }
        curves.push((*label, measured[&command].clone()));
    }
    let curves: Vec<_> = curves.iter().map(|(label, points)| (*label, &points[..])).collect();
    table.save(&curves.iter().flat_map(|curve| curve.1).cloned().collect::<Vec<_>>())?;
    let mut chart = plot::chart(figure.title, figure.work.then_some(Metric::Multiplications), &curves)?;
    if let Some((label, formula)) = figure.formula {
        let snrs = chart.curves.iter().flat_map(|curve| &curve.points).map(|point| point.0);
        chart.curves.insert(0, Curve::formula(label, snrs.map(|snr_db| (snr_db, formula(snr_db)))));
    }
    picture.save(&chart)?;
    output::line(path.display())
}

/// Runs a `cooplink sim` command, up to the first point whose errors are too few to draw.
fn measure(command: &str, label: &str) -> Result<Vec<Point>> {
    let parser = super::Args::augment_args(clap::Command::new("sim"));
    let matches = parser.try_get_matches_from(command.split(' ').skip(1)).map_err(Error::bad_input)?;
    let args = super::Args::from_arg_matches(&matches).map_err(Error::bad_input)?;
    let Subject { experiment, name, snr_kind } = args.symbols.subject()?;
    let sweep = args.sweep.sweep();
    let mut points = Vec::new();
    for mut point in sweep.plan(&*experiment, &name, snr_kind, command)? {
        let bar = ProgressBar::new(label.to_owned());
        sweep.measure(&*experiment, &mut point, &mut |point| {
            bar.show(point);
            Ok(())
        })?;
        if point.errors() < sweep.limits.min_errors.div_ceil(10) {
            break;
        }
        points.push(point);
    }
    Ok(points)
}
