//! Others on the air. An interferer has one waveform `i`, a function of air time, and each antenna hears
//!
//! `y(t) = level · gain · exp(jθ) · exp(−j2π · error · carrier · t) · i(t)`
//!
//! with the gain and clock error of its station, and a phase θ of its own. The path is flat and does not fade.

mod gate;
mod oscillator;
mod recording;
mod settings;
#[cfg(test)]
mod tests;

use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::Complex64;

use super::clock::Clock;
use super::interpolator::{self, GROUP};
use super::key::Key;
use super::{CHUNK, Station, Topology, amplitude};
use crate::dsp::Sample;
use crate::dsp::noise::Noise;
use crate::dsp::rotate::Rotator;
use crate::dsp::simd::Level;
use crate::error::{Error, Result};
use gate::{Burst, Gate};
use oscillator::Oscillator;
pub(crate) use recording::Recording;
pub(crate) use settings::{InterfererSettings, Kind};

#[derive(Debug)]
pub(super) struct Interferer {
    pub name: String,
    pub kind: Kind,
    pub on: bool,
    level_db: f64,
    waveform: Waveform,
    gate: Option<Gate>,
    /// One for each station.
    paths: Vec<Path>,
    simd: Level,
    /// Working space: the waveform on the air's own sampling grid, and on a station's.
    window: Vec<Sample>,
    sampled: Vec<Sample>,
}

/// Each has a power of 1.
#[derive(Debug)]
enum Waveform {
    Oscillator(Oscillator),
    Noise(Key),
    /// With the place at which it starts.
    Recording(Arc<Recording>, f64),
}

#[derive(Debug)]
struct Path {
    clock: Clock,
    /// For each antenna, at a level of 0 dB. There are none if the station is out of reach.
    gains: Vec<Complex64>,
    offset_cycles_per_sample: f64,
    rotator: Rotator,
}

impl Interferer {
    pub(super) fn new(
        simd: Level,
        name: &str,
        settings: &InterfererSettings,
        topology: &Topology,
        clocks: &[Clock],
        key: Key,
    ) -> Result<Self> {
        let key = key.named("interferer").named(name);
        let waveform = match (settings.kind(), &settings.recording) {
            (Kind::Tone | Kind::Fsk, _) => {
                Waveform::Oscillator(Oscillator::new(settings, topology.sample_rate_hz, key))
            }
            (Kind::Noise, _) => Waveform::Noise(key.named("noise")),
            (Kind::Recording, Some(recording)) => {
                let start = key.named("start").uniform() * recording.samples().len() as f64;
                Waveform::Recording(Arc::clone(recording), start.floor())
            }
            (Kind::Recording, None) => {
                return Err(Error::failed(format_args!(
                    "the recording of the interferer {name} is not loaded"
                )));
            }
        };
        let gate = settings.burst_ms.zip(settings.duty).map(|(burst_ms, duty)| {
            let length = burst_ms * 1e-3 * topology.sample_rate_hz;
            Gate::new(length, duty, settings.periodic == Some(true), key.named("gate"))
        });
        let path = |(Station { name, rx_antennas, .. }, &clock): (&Station, &Clock)| {
            let gain =
                topology.unit_power.sqrt() * settings.gains_db.get(name).map_or(1.0, |&db| amplitude(db));
            let antennas = if gain > 0.0 { *rx_antennas as u64 } else { 0 };
            let offset_cycles_per_sample = -clock.error * topology.frequency_hz / topology.sample_rate_hz;
            Path {
                clock,
                gains: (0..antennas).map(|antenna| key.named(name).at(antenna).phasor() * gain).collect(),
                offset_cycles_per_sample,
                rotator: Rotator::new(simd, TAU * offset_cycles_per_sample / (1.0 + clock.error)),
            }
        };
        Ok(Self {
            name: name.into(),
            kind: settings.kind(),
            on: settings.on != Some(false),
            level_db: settings.level_db,
            waveform,
            gate,
            paths: topology.stations.iter().zip(clocks).map(path).collect(),
            simd,
            window: Vec::new(),
            sampled: Vec::new(),
        })
    }

    pub(super) fn level_db(&self) -> f64 {
        self.level_db
    }

    pub(super) fn set_level_db(&mut self, level_db: f64) -> Result<()> {
        settings::check_level("an interferer's level_db", level_db).map(|()| self.level_db = level_db)
    }

    /// Adds what a station hears in the chunk that starts at `time`, which holds one antenna after another.
    pub(super) fn add(&mut self, station: usize, time: i64, chunk: &mut [Sample]) {
        if !self.on || self.paths[station].gains.is_empty() {
            return;
        }
        let clock = self.paths[station].clock;
        let times = clock.air_time(time as f64)..clock.air_time((time + CHUNK as i64) as f64);
        let mut heard = None;
        let bursts = self.gate.into_iter().flat_map(|gate| gate.bursts_near(times.clone()));
        for burst in bursts.chain(self.gate.is_none().then_some(Burst::ENDLESS)) {
            let [start, end] = [burst.times.start, burst.times.end]
                .map(|edge| (clock.reading(edge) - time as f64).ceil().clamp(0.0, CHUNK as f64) as usize);
            if start < end {
                self.sample(clock, time + start as i64, end - start, burst.paused);
                heard.get_or_insert([Sample::ZERO; CHUNK])[start..end]
                    .copy_from_slice(&self.sampled[..end - start]);
            }
        }
        let (Some(heard), path) = (&heard, &self.paths[station]) else { return };
        let cycles = path.offset_cycles_per_sample * times.start;
        let carrier = Complex64::from_polar(amplitude(self.level_db), TAU * cycles.fract());
        for (samples, gain) in chunk.chunks_exact_mut(CHUNK).zip(&path.gains) {
            path.rotator.accumulate(heard, samples, carrier * gain);
        }
    }

    /// Starts `sampled` with the waveform at `count` instants of a clock, from `time` on.
    fn sample(&mut self, clock: Clock, time: i64, count: usize, paused: f64) {
        let Self { window, sampled, .. } = self;
        sampled.resize(count.next_multiple_of(GROUP), Sample::ZERO);
        // Samples are read in step, so they are exact at the middle, which halves the error at the ends.
        let half = (count - 1) as f64 / 2.0;
        let position = clock.air_time(time as f64 + half) - half;
        match &mut self.waveform {
            Waveform::Oscillator(oscillator) => {
                oscillator.fill(
                    clock.air_time(time as f64),
                    1.0 / (1.0 + clock.error),
                    &mut sampled[..count],
                );
            }
            // The nearest samples serve: no filter can delay the whole band by a fraction and leave it white.
            Waveform::Noise(key) => {
                let first = position.round() as i64;
                let (block, skipped) =
                    (first.div_euclid(CHUNK as i64), first.rem_euclid(CHUNK as i64) as usize);
                window.resize((skipped + count).next_multiple_of(CHUNK), Sample::ZERO);
                for (samples, block) in window.chunks_exact_mut(CHUNK).zip(block..) {
                    Noise::new(self.simd, key.at(block as u64).0).fill(samples, 1.0);
                }
                sampled[..count].copy_from_slice(&window[skipped..skipped + count]);
            }
            Waveform::Recording(recording, start) => {
                let (first, taps) = interpolator::taps_at(*start + position - paused.round());
                recording.read(first, sampled.len() + taps.len() - 1, window);
                interpolator::filter(self.simd, taps, window, sampled);
            }
        }
    }
}
