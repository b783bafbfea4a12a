//! `cooplink sim`, and the commands that work on its results.

pub(super) mod figures;
pub(super) mod merge;
pub(super) mod plot;
mod report;
mod subject;
mod symbols;
pub(super) mod values;
mod waveform;

use std::time::{Duration, Instant};

use crate::error::Result;
use crate::sim::results::ResultFile;
use crate::sim::{Limits, Point, Shard, Sweep};
use report::{OutputArgs, ProgressBar};
use subject::Subject;
use symbols::SymbolArgs;
use values::SnrList;
use waveform::WaveformArgs;

/// The most work that a kill can cost a sweep with `--out`, beyond the batches that were running.
const SAVE_PERIOD: Duration = Duration::from_secs(1);

/// Measure error rates against the SNR
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cooplink sim --scheme idf-golden --relay-gate log --snr 10:5:30 --plot golden.svg
  cooplink sim --scheme mimo --modulation 16qam --detector m-stack --branches 2 --snr 16,20,24 --json
  cooplink sim --scheme dstc --relays 8 --relays-down 4 --snr 26 --min-errors 500 --out dstc.csv
  cooplink sim --scheme ddf --ddf-code patched-silver --outage-rate 0.46 --partner-snr inf --snr 0:5:20
  cooplink sim --waveform idf-golden --snr 10:5:25 --ideal
  cooplink sim --scheme xor --users 5 --source-bits 2 --snr 20 --max-trials 1e7 --shard 0/4 --out 0.json")]
pub(crate) struct Args {
    #[command(flatten)]
    symbols: SymbolArgs,
    #[command(flatten)]
    waveform: WaveformArgs,
    #[command(flatten)]
    sweep: SweepArgs,
    #[command(flatten)]
    output: OutputArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Sweep")]
struct SweepArgs {
    /// SNRs in dB: a list of values and FIRST:STEP:LAST ranges, as in 0:5:20,22,24
    #[arg(long, value_name = "LIST", allow_hyphen_values = true, value_parser = values::snr_list)]
    snr: SnrList,
    /// Stop a point after this many failed frames or packets; 0 for never [default: 100, but 0 when
    /// --max-trials or --shard is given]
    #[arg(long, value_name = "N", value_parser = values::count)]
    min_errors: Option<u64>,
    /// Stop a point after exactly this many frames or packets [default: 1e6, but 1e8 when --min-errors is given]
    #[arg(long, value_name = "N", value_parser = values::count)]
    max_trials: Option<u64>,
    /// Fixes all data, fades and noise
    #[arg(long, value_name = "S", default_value_t = 1)]
    seed: u64,
    /// Run only share I, counted from 0, of N. `cooplink merge` adds the shares up
    #[arg(long, value_name = "I/N", value_parser = values::shard)]
    shard: Option<Shard>,
    /// The counts do not depend on this [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
}

impl SweepArgs {
    fn sweep(&self) -> Sweep {
        let usual = Sweep::new([]).limits;
        let fixed_length = self.max_trials.is_some() || self.shard.is_some();
        let until_errors = self.min_errors.is_some_and(|errors| errors > 0);
        let min_errors = self.min_errors.unwrap_or(if fixed_length { 0 } else { usual.min_errors });
        let max_trials = self.max_trials.unwrap_or(if until_errors { 100_000_000 } else { usual.max_trials });
        Sweep {
            snrs_db: self.snr.0.clone(),
            limits: Limits { min_errors, max_trials },
            seed: self.seed,
            shard: self.shard.unwrap_or(Shard::WHOLE),
            threads: self.threads,
        }
    }
}

pub(crate) fn run(args: Args) -> Result<()> {
    let Subject { experiment, name, snr_kind } = args.waveform.subject(args.symbols)?;
    let sweep = args.sweep.sweep();
    let mut points = sweep.plan(&*experiment, &name, snr_kind, &values::command_line())?;
    let mut report = args.output.open(&points)?;
    let file = args.output.out.as_deref().map(|path| ResultFile::resume(path, &mut points)).transpose()?;
    let save = |points: &[Point]| file.as_ref().map_or(Ok(()), |file| file.save(points));
    let resumed: u64 = points.iter().map(Point::trials).sum();
    if resumed > 0 {
        tracing::info!("resuming from {resumed} saved trials");
    }
    save(&points)?;

    for index in 0..points.len() {
        let mut point = points[index].clone();
        let bar = ProgressBar::new(format!("point {} of {}", index + 1, points.len()));
        let mut saved_at = Instant::now();
        sweep.measure(&*experiment, &mut point, &mut |point| {
            bar.show(point);
            if file.is_some() && saved_at.elapsed() >= SAVE_PERIOD {
                points[index] = point.clone();
                save(&points)?;
                saved_at = Instant::now();
            }
            Ok(())
        })?;
        drop(bar);
        points[index] = point;
        save(&points)?;
        report.point(&points[index])?;
    }
    report.finish(&points)
}
