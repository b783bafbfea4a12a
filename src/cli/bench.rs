//! `cooplink bench`: the speed of the kernels and of whole nodes.

use clap::builder::{PossibleValue, PossibleValuesParser};

use super::output;
use crate::bench::{BENCHMARKS, Report};
use crate::error::Result;

/// Measure speed on one core, with the error rate beside it
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cooplink bench                   every benchmark
  cooplink bench viterbi --json    one, for a script")]
pub(crate) struct Args {
    /// The benchmarks to run [default: all]
    #[arg(value_name = "NAME", value_parser = names())]
    names: Vec<String>,
    /// Rounds of each. The speed is their median
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..=1000))]
    rounds: u32,
    /// Picks the input
    #[arg(long, default_value_t = 1)]
    seed: u32,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
}

fn names() -> PossibleValuesParser {
    PossibleValuesParser::new(BENCHMARKS.iter().map(|row| PossibleValue::new(row.name).help(row.about)))
}

pub(crate) fn run(args: Args) -> Result<()> {
    if env!("COOPLINK_PROFILE") != "release" {
        tracing::warn!("this is not a release build, so it is slower than the program that users get");
    }
    let chosen = |name: &str| args.names.is_empty() || args.names.iter().any(|wanted| wanted == name);
    for benchmark in BENCHMARKS.iter().filter(|benchmark| chosen(benchmark.name)) {
        let report = benchmark.run(args.rounds, args.seed)?;
        if args.json { output::json(&report) } else { output::line(describe(&report)) }?;
    }
    Ok(())
}

fn describe(report: &Report) -> String {
    let Report { name, unit, per_second, error_rate, .. } = report;
    let speed = format!("{:9.3} M {unit}/s", per_second / 1e6);
    let exact = report.ml_error_rate.map(|rate| format!(" (maximum likelihood: {rate:.3e})"));
    let latency = report.burst_p999_ms.map(|ms| format!(" (99.9 % of bursts within {ms:.3} ms)"));
    let mode = report
        .output
        .zip(report.detector.as_ref())
        .map(|(output, routes)| format!("; {output} output, {routes}"));
    let (aside, mode) = (exact.or(latency).unwrap_or_default(), mode.unwrap_or_default());
    format!("{name:<28}{speed:<25}error rate {error_rate:.3e}{aside}{mode}")
}
