//! One direction between two stations:
//!
//! `y(t) = gain · exp(j2π · offset · t) · Σ h_p(t) · x(t − delay_p)`
//!
//! with x read on the sender's clock and y sampled on the receiver's. Within a short block the gains and the
//! sampling phase stand still, so all the paths fold into one filter.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex64;

use super::clock::Clock;
use super::emission::{Emission, Segment};
use super::fading::{Law, PathGain};
use super::interpolator::{self, GROUP, TAPS};
use super::key::Key;
use super::settings::{Fading, Tap};
use super::{CHUNK, ChannelSettings, Topology, amplitude};
use crate::dsp::Sample;
use crate::dsp::rotate::Rotator;
use crate::dsp::simd::Level;
use crate::error::{Error, Result};

/// How far the sampling phase may drift in a block, in samples, and a fade in radians. Each errs by under −45 dB.
const MOST_DRIFT: f64 = 0.0055;
const MOST_FADE_RAD: f64 = 0.01;
/// The most samples from the first path to the last.
const MOST_SPREAD_SAMPLES: f64 = 512.0;
/// An exponential profile has this many paths, each this far under the last.
const PROFILE_PATHS: u32 = 8;
const PROFILE_STEP_DB: f64 = -2.5;

/// Working space that all links share.
#[derive(Debug, Default)]
pub(super) struct Scratch {
    window: Vec<Sample>,
    /// The real and the imaginary part of the folded filter.
    taps: [Vec<f32>; 2],
    filtered: Vec<Sample>,
}

#[derive(Debug)]
pub(super) struct Link {
    pub from: usize,
    pub to: usize,
    pub gain_db: f64,
    pub blocked: bool,
    /// Whether it and the link back are one.
    pub is_shared: bool,
    amplitude: f64,
    level: Level,
    /// The sender's clock and the receiver's.
    clocks: [Clock; 2],
    tx_antennas: usize,
    /// Each path's delay in samples, shortest first.
    delays: Vec<f64>,
    /// By receive antenna, then transmit antenna, then path.
    gains: Vec<PathGain>,
    outages: Vec<Range<f64>>,
    offset_cycles_per_sample: f64,
    rotator: Rotator,
    block: usize,
}

impl Link {
    /// A `clean` link is flat and unfaded, whatever the settings say.
    pub(super) fn new(
        level: Level,
        settings: &ChannelSettings,
        topology: &Topology,
        (from, to): (usize, usize),
        clocks: [Clock; 2],
        clean: bool,
        key: Key,
    ) -> Result<Self> {
        let defining = topology.defining_pair(settings, from, to);
        let name = topology.link_name(defining.0, defining.1);
        let own = settings.link(&name);
        let is_shared = topology.defining_pair(settings, to, from) == defining;
        // Which way round the settings were written does not change the fades.
        let fades_of = if is_shared { topology.link_name(from.min(to), from.max(to)) } else { name.clone() };
        let rate_hz = topology.sample_rate_hz;
        let law = Law {
            fading: if clean { Fading::None } else { own.fading.unwrap_or(settings.fading) },
            rician_k_db: own.rician_k_db.unwrap_or(settings.rician_k_db),
            variation: own.variation.unwrap_or(settings.variation),
            doppler_cycles_per_sample: own.doppler_hz.unwrap_or(settings.doppler_hz) / rate_hz,
            block_samples: own.block_ms.unwrap_or(settings.block_ms) * 1e-3 * rate_hz,
        };
        let paths = match (&own.taps, own.delay_spread_us) {
            _ if clean => profile(&[], 0.0),
            (None, None) => profile(&settings.taps, settings.delay_spread_us),
            (taps, spread_us) => profile(taps.as_deref().unwrap_or_default(), spread_us.unwrap_or(0.0)),
        };
        let delays: Vec<f64> = paths.iter().map(|path| (own.delay_us + path.0) * 1e-6 * rate_hz).collect();
        let spread = delays[delays.len() - 1] - delays[0];
        if spread > MOST_SPREAD_SAMPLES {
            return Err(Error::bad_input(format_args!(
                "channel.taps or channel.delay_spread_us spreads {name} over {spread:.0} samples, \
                 but it accepts up to {MOST_SPREAD_SAMPLES}"
            )));
        }
        let tx_antennas = topology.stations[from].tx_antennas;
        let mut gains = Vec::new();
        for rx in 0..topology.stations[to].rx_antennas as u64 {
            for tx in 0..tx_antennas as u64 {
                let [first, second] = if !is_shared || from < to { [rx, tx] } else { [tx, rx] };
                let key = key.named(&fades_of).at(first).at(second);
                gains.extend(
                    paths.iter().zip(0..).map(|(path, p)| PathGain::new(law, path.1, p == 0, key.at(p))),
                );
            }
        }
        let drift = clocks[0].error - clocks[1].error;
        let offset_cycles_per_sample = drift * topology.frequency_hz / rate_hz;
        let fade_rad = TAU * law.doppler_cycles_per_sample;
        let longest = (MOST_DRIFT / drift.abs()).min(MOST_FADE_RAD / fade_rad) as usize;
        let absent = name == "source-dest" && !topology.direct_link;
        let mut link = Self {
            from,
            to,
            gain_db: 0.0,
            blocked: own.blocked || absent,
            is_shared,
            amplitude: 1.0,
            level,
            clocks,
            tx_antennas,
            delays,
            gains,
            outages: own.outages_s.iter().map(|[start, end]| start * rate_hz..end * rate_hz).collect(),
            offset_cycles_per_sample,
            rotator: Rotator::new(level, TAU * offset_cycles_per_sample / (1.0 + clocks[1].error)),
            block: 1 << longest.clamp(GROUP, CHUNK).ilog2(),
        };
        link.set_gain_db(own.gain_db);
        Ok(link)
    }

    /// Minus infinity blocks the link, and leaves it a gain to come back to.
    pub(super) fn set_gain_db(&mut self, gain_db: f64) {
        if gain_db.is_finite() {
            (self.gain_db, self.amplitude) = (gain_db, amplitude(gain_db));
        } else {
            self.blocked = true;
        }
    }

    /// The times on the sender's clock that can reach the receiver within `times` on its own.
    pub(super) fn reach(&self, times: Range<i64>) -> Range<i64> {
        let sent = |time: i64, delay: f64| {
            self.clocks[0].reading(self.clocks[1].air_time(time as f64) - delay) as i64
        };
        sent(times.start, self.delays[self.delays.len() - 1]) - TAPS as i64
            ..sent(times.end, self.delays[0]) + TAPS as i64
    }

    pub(super) fn response(
        &self,
        tx_antenna: usize,
        rx_antenna: usize,
        trial: u64,
        cycles_per_sample: f64,
    ) -> Complex64 {
        let paths = self.gains[self.paths_between(tx_antenna, rx_antenna)].iter().zip(&self.delays);
        let sum: Complex64 = paths
            .map(|(gain, delay)| gain.in_trial(trial) * Complex64::cis(-TAU * cycles_per_sample * delay))
            .sum();
        if self.blocked { Complex64::ZERO } else { sum * self.amplitude }
    }

    fn paths_between(&self, tx_antenna: usize, rx_antenna: usize) -> Range<usize> {
        let first = (rx_antenna * self.tx_antennas + tx_antenna) * self.delays.len();
        first..first + self.delays.len()
    }

    /// Adds what arrives in the chunk that starts at `time`, which holds one antenna after another.
    pub(super) fn add(
        &mut self,
        emission: &Emission,
        time: i64,
        chunk: &mut [Sample],
        scratch: &mut Scratch,
    ) {
        for segment in emission.segments_within(self.reach(time..time + CHUNK as i64)) {
            for (rx_antenna, samples) in chunk.chunks_exact_mut(CHUNK).enumerate() {
                for (block, start) in samples.chunks_exact_mut(self.block).zip((time..).step_by(self.block)) {
                    self.add_block(segment, rx_antenna, start, block, scratch);
                }
            }
        }
    }

    fn add_block(
        &mut self,
        segment: &Segment,
        rx_antenna: usize,
        time: i64,
        block: &mut [Sample],
        scratch: &mut Scratch,
    ) {
        let [sender, receiver] = self.clocks;
        // Everything is exact at the block's middle, which halves the error at its ends.
        let half = (block.len() - 1) as f64 / 2.0;
        let middle = receiver.air_time(time as f64 + half);
        if self.outages.iter().any(|outage| outage.contains(&middle)) {
            return;
        }
        let taps_for = |delay: f64| interpolator::taps_at(sender.reading(middle - delay) - half);
        let cycles = self.offset_cycles_per_sample * receiver.air_time(time as f64);
        let carrier = Complex64::from_polar(self.amplitude, TAU * cycles.fract());
        let Scratch { window, taps, filtered } = scratch;
        filtered.resize(block.len(), Sample::ZERO);
        for tx_antenna in 0..self.tx_antennas {
            let paths = self.paths_between(tx_antenna, rx_antenna);
            let mut pass = |first: i64, taps: &[f32], gain: Complex64| {
                let times = first..first + (block.len() + taps.len() - 1) as i64;
                interpolator::filter(self.level, taps, segment.window(tx_antenna, times, window), filtered);
                self.rotator.accumulate(filtered, block, carrier * gain);
            };
            let gains = &mut self.gains[paths];
            if let ([gain], &[delay]) = (&mut *gains, &self.delays[..]) {
                let (first, taps) = taps_for(delay);
                pass(first, taps, gain.at(middle, segment.hold));
                continue;
            }
            let ends = self
                .delays
                .iter()
                .map(|&delay| taps_for(delay))
                .map(|(at, taps)| (at, at + taps.len() as i64));
            let (first, end) = ends.fold((i64::MAX, i64::MIN), |a, b| (a.0.min(b.0), a.1.max(b.1)));
            for part in taps.iter_mut() {
                part.clear();
                part.resize((end - first) as usize, 0.0);
            }
            for (gain, &delay) in gains.iter_mut().zip(&self.delays) {
                let ((at, path), gain) = (taps_for(delay), gain.at(middle, segment.hold));
                for (part, weight) in taps.iter_mut().zip([gain.re as f32, gain.im as f32]) {
                    part[(at - first) as usize..]
                        .iter_mut()
                        .zip(path)
                        .for_each(|(sum, tap)| *sum += tap * weight);
                }
            }
            pass(first, &taps[0], Complex64::ONE);
            pass(first, &taps[1], Complex64::I);
        }
    }
}

/// Each path's delay in microseconds and share of the power, shortest first.
fn profile(taps: &[Tap], spread_us: f64) -> Vec<(f64, f64)> {
    let exponential = taps.is_empty() && spread_us > 0.0;
    let mut paths: Vec<(f64, f64)> = match taps {
        [] if exponential => (0..PROFILE_PATHS).map(f64::from).map(|p| (p, p * PROFILE_STEP_DB)).collect(),
        [] => vec![(0.0, 0.0)],
        taps => taps.iter().map(|tap| (tap.delay_us, tap.gain_db)).collect(),
    };
    paths.sort_by(|a, b| a.0.total_cmp(&b.0));
    let total: f64 = paths.iter().map(|path| amplitude(path.1).powi(2)).sum();
    paths.iter_mut().for_each(|path| path.1 = amplitude(path.1).powi(2) / total);
    if exponential {
        let moment = |order| paths.iter().map(|(delay, share)| share * delay.powi(order)).sum::<f64>();
        let scale = spread_us / (moment(2) - moment(1).powi(2)).sqrt();
        paths.iter_mut().for_each(|path| path.0 *= scale);
    }
    paths
}
