//! What else is on the air: on the carrier that is set, and on its neighbours. Only the receiver is retuned.

use std::time::Instant;

use super::finding::Finding;
use super::request::Request;
use crate::error::Result;
use crate::radio::convert::LEAST_RATE_SHARE;
use crate::radio::soapy::agc::decibels;
use crate::radio::survey::{Bursts, Signal, Survey};
use crate::radio::{Radio, Received};

const MOST_SIGNALS: usize = 4;
/// Narrow signals count from this level over the noise, and bursts from this share of the time.
const HARMFUL_DB: f64 = 0.0;
const HARMFUL_SHARE: f64 = 0.005;
/// The oscillator's own spike lies within this share of the air rate of it.
const SPIKE_WIDTH: f64 = 0.01;
/// So many carriers are tried to each side, so many air rates apart. At 2 Msps they reach beyond a Wi-Fi channel.
const NEIGHBOURS: i32 = 5;
const SPACING: f64 = 1.25;
/// Each is heard for a share of the time asked for, and for longer than Wi-Fi leaves between its beacons.
const DWELL_SHARE: f64 = 0.05;
const LEAST_DWELL_S: f64 = 0.11;
const SETTLING_S: f64 = 0.02;
/// Carriers that differ by less are equally quiet, and the nearer is preferred.
const SAME_LEVEL_DB: f64 = 1.0;
const WORTH_MOVING_DB: f64 = 3.0;
/// Outside its band the emulator has not even noise. A carrier so far under the noise is taken to have the same.
const DEAD_DB: f64 = 60.0;

/// The band of the carrier that is set.
pub(super) struct Band {
    signals: Vec<Signal>,
    /// None if the node's own network is on the air, whose bursts cannot be told from others by their level.
    bursts: Option<Bursts>,
    floor_dbfs: f64,
    /// Of everything in the band that is not the network.
    level_dbfs: f64,
}

/// The mean power where the signal would be, the receiver's own spike aside.
fn occupied_dbfs(survey: &Survey, request: &Request) -> f64 {
    let edge_hz = LEAST_RATE_SHARE * request.air.sample_rate_hz / 2.0;
    let inside = survey.spectrum().filter(|&(hz, _)| hz.abs() < edge_hz && !is_spike(hz, request));
    decibels(inside.map(|(_, power)| power).sum())
}

fn is_spike(offset_hz: f64, request: &Request) -> bool {
    (offset_hz - request.settings.tune_offset_hz).abs() < SPIKE_WIDTH * request.air.sample_rate_hz
}

impl Band {
    pub(super) fn new(survey: &Survey, network_heard: bool, request: &Request) -> Self {
        let mut signals = survey.narrow_signals();
        signals.retain(|signal| !is_spike(signal.offset_hz, request));
        let (floor_dbfs, power) = (survey.floor_dbfs(), |dbfs: f64| 10f64.powf(dbfs / 10.0));
        let narrow: f64 = signals.iter().map(|signal| power(signal.level_dbfs)).sum();
        let level_dbfs = match network_heard {
            true => decibels(LEAST_RATE_SHARE * power(floor_dbfs) + narrow),
            false => occupied_dbfs(survey, request),
        };
        signals.truncate(MOST_SIGNALS);
        Self { signals, bursts: (!network_heard).then(|| survey.bursts()), floor_dbfs, level_dbfs }
    }

    pub(super) fn findings(&self, request: &Request) -> Vec<Finding> {
        let advice = "move air.frequency_hz to a quieter carrier, or join the radios by cables";
        let narrow = |signal: &Signal| {
            let megahertz = (request.air.frequency_hz + signal.offset_hz) / 1e6;
            let (level_dbfs, over_db) = (signal.level_dbfs, signal.level_dbfs - self.floor_dbfs);
            let found = format!(
                "{level_dbfs:.1} dBFS from a narrow signal at {megahertz:.3} MHz ({:+.0} kHz), {over_db:+.0} dB against the noise",
                signal.offset_hz / 1e3
            );
            Finding::new("interference", found).measuring(level_dbfs).warning_if(over_db > HARMFUL_DB, advice)
        };
        let mut findings: Vec<Finding> = self.signals.iter().map(narrow).collect();
        if findings.is_empty() {
            findings.push(Finding::new("interference", "no narrow signal"));
        }
        findings.push(match self.bursts {
            None => Finding::new("bursts", "not measured while this network is sending"),
            Some(Bursts { share, level_dbfs }) => {
                let level = if share > 0.0 { format!(", at {level_dbfs:.1} dBFS") } else { String::new() };
                Finding::new("bursts", format!("{:.1} % of the time{level}", 100.0 * share))
                    .measuring(100.0 * share)
                    .warning_if(share > HARMFUL_SHARE, advice)
            }
        });
        findings
    }

    /// Listens on each neighbour that `retune` can reach, at one gain. The radio's blocks last `block_s`.
    pub(super) fn quietest_carrier(
        &self,
        (radio, antennas): (&mut dyn Radio, usize),
        block_s: f64,
        retune: impl Fn(f64) -> Result<()>,
        request: &Request,
    ) -> Result<Finding> {
        let (set_hz, rate_hz) = (request.air.frequency_hz, request.air.sample_rate_hz);
        let dwell_s = (DWELL_SHARE * request.listen_s).max(LEAST_DWELL_S);
        let mut buffers = vec![Vec::new(); antennas];
        let mut carriers = vec![(set_hz, self.level_dbfs)];
        for step in (1..=NEIGHBOURS).flat_map(|step| [step, -step]) {
            let (carrier_hz, started) = (set_hz + f64::from(step) * SPACING * rate_hz, Instant::now());
            if retune(carrier_hz).is_err() {
                continue;
            }
            // What is in the buffers is still of the last carrier.
            let mut heard_s = -(started.elapsed().as_secs_f64().min(1.0) + block_s + SETTLING_S);
            let (mut survey, mut surveyed_s) = (Survey::new(rate_hz), 0.0);
            while surveyed_s < dwell_s {
                let Received::Samples { count, .. } = radio.read(&mut buffers)? else { continue };
                if heard_s >= 0.0 {
                    survey.add(&buffers[0]);
                    surveyed_s += count as f64 / rate_hz;
                }
                heard_s += count as f64 / rate_hz;
            }
            let is_dead = survey.floor_dbfs() < self.floor_dbfs - DEAD_DB;
            let noise_dbfs = self.floor_dbfs + decibels(LEAST_RATE_SHARE);
            carriers.push((carrier_hz, if is_dead { noise_dbfs } else { occupied_dbfs(&survey, request) }));
        }
        Ok(self.choose(&carriers))
    }

    /// The carriers and their levels come nearest first.
    fn choose(&self, carriers: &[(f64, f64)]) -> Finding {
        let least_dbfs = carriers.iter().map(|it| it.1).fold(f64::INFINITY, f64::min);
        let (hz, level_dbfs) =
            *carriers.iter().find(|it| it.1 < least_dbfs + SAME_LEVEL_DB).unwrap_or(&carriers[0]);
        let (megahertz, gain_db, tried) = (hz / 1e6, self.level_dbfs - level_dbfs, carriers.len());
        let found = match hz == carriers[0].0 {
            true => format!("{hz} Hz, the one that is set, is as quiet as any of {tried}"),
            false => format!("{hz} Hz is the quietest of {tried}, {gain_db:.0} dB under the one that is set"),
        };
        Finding::new("carrier", found).measuring(hz).warning_if(
            gain_db > WORTH_MOVING_DB,
            format!("set air.frequency_hz = \"{megahertz} MHz\" on every node, if you may use it"),
        )
    }
}
