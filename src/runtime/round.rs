//! One round of a measurement: one scheme, at one transmit level, for a fixed count of packets.
//!
//! The source numbers its packets from 0, and those in a window of numbers count. A packet in the window is lost
//! unless the destination's log has it as good, so one that nobody heard is lost too. The packets before the
//! window let the receivers settle, and those after it keep the air as it is in a long transfer.
//! A two-way link loses none unless it fails altogether, and what counts is how long the window takes.

use std::collections::{BTreeMap, HashSet};
use std::fs::File;
use std::io::BufReader;
use std::ops::Range;
use std::path::Path;

use serde_json::Value;

use super::config::Config;
use super::plan::{Emulation, Plan};
use super::scratch::Scratch;
use super::status::Status;
use super::supervisor::{self, Audience};
use super::words;
use crate::error::{Error, Result};
use crate::mac::AirSettings;
use crate::mac::two_way::{Choice, Pacing};
use crate::node::{Network, Role};
use crate::transport::Endpoint;

/// Air time in which gains, noise levels and clocks settle. Where nodes take turns, it is a whole turn at least.
const SETTLING_SECONDS: f64 = 0.5;
/// The same on the emulator, which has no gains.
const EMULATED_SETTLING_SECONDS: f64 = 0.2;

/// What rounds have come to.
#[derive(Default)]
pub(crate) struct Rounds {
    pub trials: Vec<u64>,
    pub errors: Vec<u64>,
    /// On a two-way link, the air time that each round's packets took.
    pub seconds: Vec<f64>,
    /// By transmitter and receiver: the packets heard, and the sum of their SNRs.
    pub links: BTreeMap<(String, String), (u64, f64)>,
    pub late_bursts: u64,
    pub overflows: u64,
    pub packets_dropped: u64,
    /// What warnings call these rounds.
    title: String,
    /// Every round would repeat these, with other figures.
    warned: HashSet<String>,
}

impl Audience for Rounds {
    fn log(&mut self, warning: bool, message: &str) {
        if !warning {
            tracing::debug!("{message}");
        } else if self.warned.len() < 100
            && self.warned.insert(message.replace(|c: char| !c.is_alphabetic(), ""))
        {
            tracing::warn!("{}: {message}", self.title);
        }
    }
}

impl Rounds {
    pub(crate) fn new(title: String) -> Self {
        Self { title, ..Self::default() }
    }

    /// Runs one more round of at least `packets` packets. A round that fails adds nothing.
    pub(crate) fn add(&mut self, config: &Config, packets: u64, seed: u64) -> Result<()> {
        let network = config.network()?;
        let per_number = network.packets_per_number() as u64;
        let settling_seconds =
            if config.nodes.is_empty() { EMULATED_SETTLING_SECONDS } else { SETTLING_SECONDS };
        let settling = settling_seconds * config.air.sample_rate_hz / network.packet_period_samples();
        let first = (settling as u64).div_ceil(per_number).max(network.packets_in_flight() as u64);
        let packets = packets.max(if network.is_two_way() { least_two_way_packets(&config.air) } else { 0 });
        let window = first..first + packets.div_ceil(per_number);

        let scratch = Scratch::new()?;
        let plan = plan(config, network, &scratch, window.end * per_number, seed)?;
        let statuses = supervisor::run_for(&plan, self, window.end * per_number)?;
        if plan.network.is_two_way() {
            self.time(&plan, &window, &statuses)?;
        }
        let logs = plan.metrics.iter().map(|(role, path)| Ok((*role, read_log(path, &window)?)));
        let mut good = HashSet::new();
        for (role, rows) in logs.collect::<Result<Vec<_>>>()? {
            for row in rows {
                good.extend((row["ok"] == true).then(|| (row["packet"].as_u64(), row["user"].as_u64())));
                for from in plan.roles.iter().map(|role| role.station_name()) {
                    let Some(snr_db) = row[format!("{from}_snr_db")].as_f64() else { continue };
                    let (heard, sum) = self.links.entry((from, role.station_name())).or_default();
                    (*heard, *sum) = (*heard + 1, *sum + 10f64.powf(snr_db / 10.0));
                }
            }
        }
        let trials = (window.end - window.start) * per_number;
        self.trials.push(trials);
        self.errors.push(trials.saturating_sub(good.len() as u64));
        for status in statuses {
            self.late_bursts += status.late_bursts;
            self.overflows += status.overflows;
            self.packets_dropped += status.received.map_or(0, |received| received.packets_dropped);
        }
        Ok(())
    }

    /// Notes how long a two-way link took over the window, and what its nodes heard of each other.
    fn time(&mut self, plan: &Plan, window: &Range<u64>, statuses: &[Status]) -> Result<()> {
        let Some((_, log)) = plan.metrics.last() else { return Ok(()) };
        let arrival = |packet: u64| {
            Ok(read_log(log, &(packet..packet + 1))?.first().and_then(|row| row["time_s"].as_f64()))
        };
        let whole = statuses.iter().map(|status| status.air_seconds).fold(0.0, f64::max);
        let [first, last]: [Result<Option<f64>>; 2] = [window.start - 1, window.end - 1].map(arrival);
        self.seconds.push(last?.unwrap_or(whole) - first?.unwrap_or(0.0));
        for link in statuses.iter().flat_map(|status| &status.links) {
            let (heard, sum) = self.links.entry((link.from.clone(), link.to.clone())).or_default();
            (*heard, *sum) =
                (*heard + link.slots_heard, *sum + link.slots_heard as f64 * 10f64.powf(link.snr_db / 10.0));
        }
        Ok(())
    }
}

/// Packets arrive in clumps, so a window must span several cycles even at the highest rate.
fn least_two_way_packets(air: &AirSettings) -> u64 {
    (4 * Choice::at(f32::MAX).bytes_in(Pacing::new(air).budget) / air.packet_bytes) as u64
}

fn plan(config: &Config, network: Network, scratch: &Scratch, packets: u64, seed: u64) -> Result<Plan> {
    let folder = scratch.path();
    let emulation =
        config.nodes.is_empty().then(|| Emulation::new(folder, &config.to_toml()?)).transpose()?;
    let roles = network.roles();
    let listeners = roles.iter().filter(|role| matches!(role, Role::Relay(_) | Role::Destination));
    Ok(Plan {
        config: config.clone(),
        emulation,
        folder: folder.into(),
        network,
        // A destination stops counting once the file is whole, and this one cannot be before the window has passed.
        input: Endpoint::Path(scratch.generate(packets + 1, &config.air, seed)?),
        output: Endpoint::Path(folder.join("copy")),
        live: false,
        redundancy: None,
        seed,
        timeout: None,
        patience: None,
        metrics: listeners.map(|&role| (role, folder.join(role.station_name() + ".jsonl"))).collect(),
        roles,
        record: None,
        watched: false,
    })
}

/// The lines of a node's `--metrics` that are about the packets in `window`.
fn read_log(path: &Path, window: &Range<u64>) -> Result<Vec<Value>> {
    let failure = |error: &dyn std::fmt::Display| {
        Error::failed(format_args!("cannot read the packet log {}: {error}", path.display()))
    };
    let lines = words::lines(BufReader::new(File::open(path).map_err(|error| failure(&error))?));
    let rows = lines.map(|line| line.parse::<Value>().map_err(|error| failure(&error)));
    let counts = |row: &Value| row["packet"].as_u64().is_some_and(|packet| window.contains(&packet));
    rows.filter(|row| row.as_ref().map_or(true, counts)).collect()
}
