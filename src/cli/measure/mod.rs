//! `measure`: several schemes on the same radios, in short rounds that alternate.

mod table;
mod variants;

use std::path::PathBuf;

use super::sim::values::{SnrList, command_line, count, snr_list};
use super::{ConfigArgs, output, values};
use crate::error::{Error, Result, check_range};
use crate::runtime::{Config, Rounds, process};
use crate::sim::Estimate;
use crate::sim::plot::PlotFile;
use crate::sim::results::{OutputFile, has_extension};
use crate::sim::rounds::{self, Dot, FORMAT, Measured, MeasuredLink};
use crate::transport::HEADER_BYTES;
use variants::Entrant;

/// The air time that a round counts at most, unless --rounds says otherwise.
const ROUND_SECONDS: f64 = 2.0;
/// Enough rounds to show how errors scatter: the most, if each can have enough packets to be worth starting.
const USUAL_ROUNDS: [u64; 2] = [5, 10];
const LEAST_ROUND_PACKETS: u64 = 20;
/// Far under the number at which packet numbers wrap.
const MOST_ROUND_PACKETS: u64 = 50_000;
const MOST_ATTENUATION_DB: f64 = 100.0;

/// Compare schemes on the same radios, or on the emulator
///
/// The schemes take turns in short rounds, so that all meet the same channel. With a `[nodes]` table they run on its
/// radios, and otherwise on the emulator, as a rehearsal.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cooplink measure idf-golden --snr 15
  cooplink measure lab.toml --schemes direct,ddf-patched-silver --packets 2000 --json
  cooplink measure lab.toml --attenuate 0:5:20 --out diversity.csv --plot diversity.svg")]
pub(super) struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    /// Presets, each of which lends its `[scheme]` table [default: direct, and the configuration's own]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    schemes: Vec<String>,
    /// The packets that count, for each scheme at each level
    #[arg(long, value_name = "N", default_value = "1000", value_parser = count)]
    packets: u64,
    /// The rounds that share them [default: 5 to 10, and more if one would count over 2 s of air]
    #[arg(long, value_name = "R", value_parser = count)]
    rounds: Option<u64>,
    /// Lower every transmitter from its configured level by each of these dB, as in 0,10,20 or 0:5:20
    #[arg(long, value_name = "LIST", default_value = "0", value_parser = snr_list, allow_hyphen_values = true)]
    attenuate: SnrList,
    /// On the emulator, the mean Es/N0 on each link before any attenuation, in dB
    #[arg(long, value_name = "DB", value_parser = values::decibels, allow_hyphen_values = true)]
    snr: Option<f64>,
    /// Fixes the data, and the emulator's fades, clocks and noise
    #[arg(long, value_name = "S", default_value_t = 1)]
    seed: u64,
    /// Print one JSON object for each scheme at each level, instead of a table
    #[arg(long)]
    json: bool,
    /// Keep the results in a file: CSV if its name ends in .csv, and else JSON lines
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Draw the error rates against the level, as .svg or .png
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
}

/// One scheme at one level.
struct Case<'a> {
    name: &'a str,
    attenuation_db: f64,
    config: Config,
    /// The goodput of a link that loses nothing.
    capacity_bps: f64,
    done: Rounds,
}

pub(super) fn run(args: &Args) -> Result<()> {
    process::catch_signals();
    let entrants = args.entrants()?;
    let rounds = args.rounds(&entrants)?;
    let mut cases = args.cases(&entrants)?;
    let (out, plot) = args.files()?;
    let rows = |cases: &[Case]| -> Vec<Measured> {
        cases.iter().filter_map(|case| case.row(args, rounds)).collect()
    };
    let save = |rows: &[Measured]| {
        let csv = args.out.as_ref().is_some_and(|path| has_extension(path, "csv"));
        out.as_ref().map_or(Ok(()), |file| file.write(rounds::to_text(rows, csv)?.as_bytes()))
    };

    let outcome = (0..rounds).try_for_each(|round| {
        tracing::info!("round {} of {rounds}", round + 1);
        let packets = args.packets / rounds + u64::from(round < args.packets % rounds);
        // On the emulator, all cases of a round meet the very same fades.
        let seed = args.seed.wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_add(round);
        let mut order: Vec<&mut Case> = cases.iter_mut().collect();
        // There and back, so that a channel that drifts favours none.
        if round % 2 == 1 {
            order.reverse();
        }
        order.into_iter().try_for_each(|case| case.done.add(&case.config, packets, seed))?;
        save(&rows(&cases))
    });
    let rows = rows(&cases);
    if rows.is_empty() {
        return outcome;
    }
    let dots: Vec<Dot> = rows.iter().map(Dot::from).collect();
    let title = format!("{}, on the {}", args.config.title(), rows[0].medium);
    let kept = save(&rows).and(plot.map_or(Ok(()), |file| file.save(&rounds::chart(&title, &dots))));
    rows.iter().for_each(warn_of_faults);
    let printed =
        if args.json { rows.iter().try_for_each(output::json) } else { output::line(table::table(&rows)) };
    outcome.and(kept).and(printed)
}

fn warn_of_faults(row: &Measured) {
    let Measured { scheme, attenuation_db, late_bursts, overflows, packets_dropped, .. } = row;
    if late_bursts + overflows + packets_dropped > 0 {
        tracing::warn!(
            "{scheme} at {attenuation_db} dB down had {late_bursts} late bursts, {overflows} overflows and \
             {packets_dropped} dropped packets, so some of its losses may be the computers' and not the channel's"
        );
    }
}

impl Args {
    fn entrants(&self) -> Result<Vec<Entrant>> {
        let mut document = self.config.document()?;
        document.refuse_in_laboratory(&[("--snr", self.snr.is_some())])?;
        self.snr.map_or(Ok(()), |snr_db| document.set(&format!("channel.snr_db={snr_db}")))?;
        variants::entrants(document, &self.schemes)
    }

    fn rounds(&self, entrants: &[Entrant]) -> Result<u64> {
        check_range("--packets", self.packets, 1, 100_000_000)?;
        let mut usual =
            (self.packets / LEAST_ROUND_PACKETS).clamp(USUAL_ROUNDS[0], USUAL_ROUNDS[1]).min(self.packets);
        for Entrant { config, .. } in entrants {
            let network = config.network()?;
            let in_time = ROUND_SECONDS * config.air.sample_rate_hz / network.packet_period_samples();
            let most = (in_time as u64).max(network.packets_in_flight() as u64).min(MOST_ROUND_PACKETS);
            usual = usual.max(self.packets.div_ceil(most));
        }
        let rounds = self.rounds.unwrap_or(usual);
        check_range("--rounds", rounds, self.packets.div_ceil(MOST_ROUND_PACKETS), self.packets)
            .map(|()| rounds)
    }

    fn cases<'a>(&self, entrants: &'a [Entrant]) -> Result<Vec<Case<'a>>> {
        let mut cases = Vec::new();
        for &attenuation_db in &self.attenuate.0 {
            if !(0.0..=MOST_ATTENUATION_DB).contains(&attenuation_db) {
                let accepts = format_args!(
                    "0 to {MOST_ATTENUATION_DB}: it lowers the transmitters, and never raises one"
                );
                return Err(Error::setting("--attenuate", attenuation_db, accepts));
            }
            for Entrant { name, config } in entrants {
                let period_seconds = config.network()?.packet_period_samples() / config.air.sample_rate_hz;
                let capacity_bps = 8.0 * (config.air.packet_bytes - HEADER_BYTES) as f64 / period_seconds;
                let config = variants::attenuated(config, attenuation_db)?;
                let done = Rounds::new(format!("{name} at {attenuation_db} dB down"));
                cases.push(Case { name, attenuation_db, config, capacity_bps, done });
            }
        }
        Ok(cases)
    }

    /// Refuses now the files that could otherwise only fail after the measurement.
    fn files(&self) -> Result<(Option<OutputFile>, Option<PlotFile>)> {
        let config = ("the configuration", Some(self.config.config.as_path()).filter(|path| path.is_file()));
        let (out, plot) = (self.out.as_deref(), self.plot.as_deref());
        values::refuse_clash(("--out", out), &[config, ("--plot", plot)])?;
        values::refuse_clash(("--plot", plot), &[config])?;
        Ok((out.map(OutputFile::for_results).transpose()?, plot.map(PlotFile::new).transpose()?))
    }
}

impl Case<'_> {
    /// `None` before its first round.
    fn row(&self, args: &Args, rounds: u64) -> Option<Measured> {
        let done = Some(&self.done).filter(|done| !done.trials.is_empty())?;
        let per = rounds::error_rate(&done.trials, &done.errors);
        let goodput = if done.seconds.is_empty() {
            let left = |per: f64| (1.0 - per) * self.capacity_bps;
            Estimate { value: left(per.value), interval: [per.interval[1], per.interval[0]].map(left) }
        } else {
            let payload_bits = 8.0 * (self.config.air.packet_bytes - HEADER_BYTES) as f64;
            let bits = done
                .trials
                .iter()
                .zip(&done.errors)
                .map(|(trials, errors)| (trials - errors) as f64 * payload_bits);
            rounds::goodput(&Vec::from_iter(bits), &done.seconds)
        };
        let link = |((from, to), &(packets_heard, sum)): (&(String, String), &(u64, f64))| {
            let snr_db = (100.0 * (sum / packets_heard as f64).log10()).round() / 10.0;
            MeasuredLink { from: from.clone(), to: to.clone(), snr_db, packets_heard }
        };
        Some(Measured {
            scheme: self.name.into(),
            attenuation_db: self.attenuation_db,
            trials: done.trials.iter().sum(),
            errors: done.errors.iter().sum(),
            per: per.value,
            ci95: per.interval,
            goodput_bps: goodput.value,
            goodput_ci95: goodput.interval,
            links: done.links.iter().map(link).collect(),
            round_trials: done.trials.clone(),
            round_errors: done.errors.clone(),
            late_bursts: done.late_bursts,
            overflows: done.overflows,
            packets_dropped: done.packets_dropped,
            complete: done.trials.len() as u64 == rounds,
            medium: if self.config.nodes.is_empty() { "emulator" } else { "radios" },
            seed: args.seed,
            version: FORMAT,
            program: concat!("cooplink ", env!("CARGO_PKG_VERSION")),
            command: command_line(),
        })
    }
}
