//! Shows points: a progress bar while they grow, then a table, JSON, CSV or a plot.

use std::path::PathBuf;

use indicatif::ProgressStyle;

use super::{plot, values};
use crate::cli::output;
use crate::error::{Error, Result};
use crate::sim::plot::PlotFile;
use crate::sim::sweep::Quota;
use crate::sim::{Metric, Point, SnrKind, results};

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub(super) struct OutputArgs {
    /// Print one JSON object for each SNR instead of a table
    #[arg(long)]
    json: bool,
    /// Print CSV instead of a table
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Keep the results in a file: CSV if its name ends in .csv, and else JSON lines. `sim` resumes from it
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
    /// Draw the curve, as .svg or .png
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// What the plot shows [default: the scheme's usual error rate]
    #[arg(long, requires = "plot", ignore_case = true, value_parser = values::metric())]
    metric: Option<Metric>,
}

impl OutputArgs {
    /// Refuses now what could otherwise only fail after the sweep.
    pub(super) fn open(&self, points: &[Point]) -> Result<Report<'_>> {
        let is_alien =
            |metric: Metric| points.iter().any(|point| point.metric.of_trials() != metric.of_trials());
        if let Some(metric) = self.metric.filter(|&metric| is_alien(metric)) {
            return Err(Error::bad_input(format_args!("this experiment does not measure {metric}")));
        }
        Ok(Report {
            args: self,
            plot: self.plot.as_deref().map(PlotFile::new).transpose()?,
            columns: Vec::new(),
        })
    }
}

pub(super) struct Report<'a> {
    args: &'a OutputArgs,
    plot: Option<PlotFile>,
    /// The table's headings, once they are printed.
    columns: Vec<String>,
}

impl Report<'_> {
    pub(super) fn point(&mut self, point: &Point) -> Result<()> {
        let capped = point.counts.capped_searches;
        // A node's detector is meant to meet its cap on hopeless packets, so it has a column instead.
        if capped > 0 && point.counts.detector.named().is_none() {
            tracing::warn!(
                "at {} dB, {capped} searches stopped at --max-nodes and may have erred for it",
                point.snr_db
            );
        }
        if self.args.json {
            output::json(point)
        } else if self.args.csv {
            Ok(())
        } else {
            self.row(point)
        }
    }

    fn row(&mut self, point: &Point) -> Result<()> {
        let mut cells = cells(point);
        if self.columns.is_empty() {
            let shown = cells.iter().filter(|cell| cell.2.is_some());
            self.columns = shown.clone().map(|cell| cell.0.clone()).collect();
            output::line(
                shown.map(|(heading, width, _)| format!("{heading:>width$}")).collect::<Vec<_>>().join("  "),
            )?;
        }
        cells.retain(|cell| self.columns.contains(&cell.0));
        let cell = |(_, width, text): (String, usize, Option<String>)| {
            format!("{:>width$}", text.unwrap_or_default())
        };
        output::line(cells.into_iter().map(cell).collect::<Vec<_>>().join("  "))
    }

    pub(super) fn finish(&self, points: &[Point]) -> Result<()> {
        if self.args.csv {
            output::line(results::to_csv(points)?.trim_end())?;
        }
        let (Some(file), Some(first)) = (&self.plot, points.first()) else { return Ok(()) };
        // The name starts with the flag that chose the scheme.
        let words: Vec<_> = first.experiment().splitn(3, ' ').collect();
        let word = |index: usize| words.get(index).copied().unwrap_or_default();
        file.save(&plot::chart(word(1), self.args.metric, &[(word(2), points)])?)
    }
}

/// Each column's heading, width and text.
fn cells(point: &Point) -> Vec<(String, usize, Option<String>)> {
    let rate = |metric| point.estimate(metric).map(|estimate| format!("{:.3e}", estimate.value));
    let mean = |metric| point.estimate(metric).map(|estimate| format!("{:.1}", estimate.value));
    let [low, high] = point.ci95();
    let (counts, detector) = (&point.counts, point.counts.detector.named());
    let capped = (detector.is_some() && counts.searches > 0)
        .then(|| format!("{:.2} %", 100.0 * counts.capped_searches as f64 / counts.searches as f64));
    let cells = [
        (
            &*format!("{} dB", point.snr_kind.map_or("SNR", SnrKind::symbol)),
            8,
            Some(point.snr_db.to_string()),
        ),
        ("trials", 10, Some(point.trials().to_string())),
        ("errors", 7, Some(point.errors().to_string())),
        (&point.metric.of_trials().to_string(), 8, Some(format!("{:.3e}", point.error_rate()))),
        ("95 % interval", 18, Some(format!("{low:.2e} to {high:.2e}"))),
        ("ser", 8, rate(Metric::Ser)),
        ("ber", 8, rate(Metric::Ber)),
        ("bound", 8, point.bound.map(|bound| format!("{bound:.3e}"))),
        ("nodes", 8, mean(Metric::Nodes)),
        ("mults", 9, mean(Metric::Multiplications)),
        ("relayed", 7, point.relay_share().map(|share| format!("{:.1} %", 100.0 * share))),
        ("capped", 8, capped),
        ("detector", 12, detector),
    ];
    cells.into_iter().map(|(heading, width, text)| (heading.to_owned(), width, text)).collect()
}

/// One point's progress, on standard error if that is a terminal. It clears itself when dropped.
pub(super) struct ProgressBar(indicatif::ProgressBar);

impl ProgressBar {
    const STEPS: u64 = 1000;

    pub(super) fn new(prefix: String) -> Self {
        let shown = tracing::enabled!(tracing::Level::INFO);
        let bar =
            if shown { indicatif::ProgressBar::new(Self::STEPS) } else { indicatif::ProgressBar::hidden() };
        let style = ProgressStyle::with_template("{prefix} {bar:24} {percent:>3} %  {wide_msg}");
        let bar = bar.with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        Self(bar.with_prefix(prefix))
    }

    pub(super) fn show(&self, point: &Point) {
        self.0.set_position((Quota::of(point).share_done(&point.counts) * Self::STEPS as f64) as u64);
        let (snr_db, errors, trials) = (point.snr_db, point.errors(), point.trials());
        self.0.set_message(format!("{snr_db} dB: {errors} errors in {trials} trials"));
    }
}
