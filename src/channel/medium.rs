//! The shared air: stations hand in bursts and read what they hear, each on its own clock. It does no I/O.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::clock::Clock;
use super::emission::Emission;
use super::fading::Hold;
use super::front_end::FrontEnd;
use super::interferer::{Interferer, Kind};
use super::interpolator::TAPS;
use super::key::Key;
use super::limits::check_gain;
use super::link::{Link, Scratch};
use super::{CHUNK, ChannelSettings, Topology, amplitude};
use crate::dsp::Sample;
use crate::dsp::noise::Noise;
use crate::dsp::simd::{self, Level};
use crate::error::{Error, Result};

/// Rendering runs a chunk ahead of reading, and a filter reaches further still, so no latency can be less.
const LEAST_LATENCY_SAMPLES: i64 = (CHUNK + TAPS + 8) as i64;

#[derive(Debug)]
struct Radio {
    clock: Clock,
    on: bool,
    half_duplex: bool,
    latency_samples: i64,
    turnarounds: Key,
    emission: Emission,
    transmitter: FrontEnd,
    receiver: FrontEnd,
    noise: Noise,
    noise_power: f64,
    /// The next sample to be read.
    position: i64,
    /// The chunk that ends at `rendered`, one antenna after another; empty if the station never listens.
    chunk: Vec<Sample>,
    rendered: i64,
}

/// A link's present setting.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct LinkState {
    pub from: String,
    pub to: String,
    pub gain_db: f64,
    pub blocked: bool,
}

/// An interferer's present setting.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct InterfererState {
    pub name: String,
    pub kind: Kind,
    pub on: bool,
    pub level_db: f64,
}

/// Stations are indexed as in the [`Topology`]. Every one that listens must be read or skipped as time goes
/// on, because a burst is kept until all have passed it.
#[derive(Debug)]
pub(crate) struct Medium {
    topology: Topology,
    turnaround_samples: [f64; 2],
    radios: Vec<Radio>,
    links: Vec<Link>,
    interferers: Vec<Interferer>,
    scratch: Scratch,
    noise_alone: Vec<Sample>,
    /// The air time up to which someone has listened.
    heard_until: f64,
}

impl Medium {
    pub(crate) fn new(settings: &ChannelSettings, topology: &Topology, seed: u64) -> Result<Self> {
        Self::with_level(simd::best(), settings, topology, seed)
    }

    pub(super) fn with_level(
        level: Level,
        settings: &ChannelSettings,
        topology: &Topology,
        seed: u64,
    ) -> Result<Self> {
        topology.check(settings)?;
        let samples = |milliseconds: f64| milliseconds * 1e-3 * topology.sample_rate_hz;
        let partner_snr_db = |station: usize| {
            settings
                .partner_snr_db
                .filter(|_| !["source", "dest"].contains(&topology.stations[station].name.as_str()))
        };
        let radio = |index: usize| {
            let station = &topology.stations[index];
            let (own, key) = (settings.station(&station.name), Key(seed).named(&station.name));
            let snr_db = partner_snr_db(index).unwrap_or(settings.snr_db) - own.noise_db.unwrap_or(0.0);
            let latency_samples = samples(own.latency_ms.unwrap_or(settings.latency_ms)).round() as i64;
            Radio {
                clock: Clock::new(own.clock_ppm, settings.clock_tolerance_ppm, key),
                on: true,
                half_duplex: own.half_duplex.unwrap_or(true),
                latency_samples: latency_samples.max(LEAST_LATENCY_SAMPLES),
                turnarounds: key.named("turnaround"),
                emission: Emission::default(),
                transmitter: FrontEnd::new(&own, topology.sample_rate_hz, key.named("tx")),
                receiver: FrontEnd::new(&own, topology.sample_rate_hz, key.named("rx")),
                noise: Noise::new(level, key.named("noise").0),
                noise_power: topology.unit_noise_power * amplitude(-snr_db).powi(2),
                position: 0,
                chunk: vec![Sample::ZERO; station.rx_antennas * CHUNK],
                rendered: 0,
            }
        };
        let radios: Vec<Radio> = (0..topology.stations.len()).map(radio).collect();
        let clocks: Vec<Clock> = radios.iter().map(|radio| radio.clock).collect();
        let link = |(from, to): (usize, usize)| {
            let clean = partner_snr_db(to) == Some(f64::INFINITY);
            Link::new(level, settings, topology, (from, to), [clocks[from], clocks[to]], clean, Key(seed))
        };
        let interferer =
            |(name, own): (&String, _)| Interferer::new(level, name, own, topology, &clocks, Key(seed));
        Ok(Self {
            interferers: settings.interferers.iter().map(interferer).collect::<Result<_>>()?,
            topology: topology.clone(),
            turnaround_samples: settings.turnaround_ms.map(samples),
            links: topology.pairs().map(link).collect::<Result<_>>()?,
            radios,
            scratch: Scratch::default(),
            noise_alone: Vec::new(),
            heard_until: f64::NEG_INFINITY,
        })
    }

    /// Sends a burst, one slice for each of the station's antennas. Returns false if it is dropped: because it
    /// is late, or overlaps the last one, or 2²⁶ samples are waiting already.
    ///
    /// In an untimed topology a burst is never late, and starts a turnaround after `time` or when it can.
    /// With a `trial` it gets no turnaround, and each link holds the fade that the trial's number gives it.
    pub(crate) fn transmit(
        &mut self,
        station: usize,
        time: i64,
        antennas: &[&[Sample]],
        trial: Option<u64>,
    ) -> bool {
        let start = match trial {
            Some(_) => Some(time).filter(|&time| time >= self.free_from(station)),
            None => self.schedule(station, time),
        };
        start.is_some_and(|start| self.place(station, start, antennas, trial))
    }

    /// Gives the start of a burst that is asked for at `time`, unless it is late. For a caller that goes on to
    /// [`Medium::place`] it piece by piece.
    pub(crate) fn schedule(&mut self, station: usize, time: i64) -> Option<i64> {
        let free_from = self.free_from(station);
        if self.topology.timed {
            return (time >= free_from).then_some(time);
        }
        let asked = time.max(self.earliest(station));
        let start = free_from.max(asked + self.draw_turnaround(station));
        if self.radios[station].emission.has_room_for(0) {
            self.radios[station].emission.key(asked..start);
        }
        Some(start)
    }

    /// Adds samples to the air at exactly `time`, unless that is late or too much is waiting.
    pub(crate) fn place(
        &mut self,
        station: usize,
        time: i64,
        antennas: &[&[Sample]],
        trial: Option<u64>,
    ) -> bool {
        debug_assert_eq!(antennas.len(), self.topology.stations[station].tx_antennas);
        self.forget_what_was_heard(station);
        let length = antennas[0].len();
        if time < self.earliest(station) || !self.radios[station].emission.has_room_for(length) {
            return false;
        }
        let radio = &mut self.radios[station];
        let burst = Hold::Burst { start: radio.clock.air_time(time as f64), length: length as f64 };
        radio.emission.add(time, antennas, trial.map_or(burst, Hold::Trial), &mut radio.transmitter);
        radio.emission.key(time..time + length as i64);
        true
    }

    /// The station's next turnaround in samples, which is 0 in a timed topology.
    pub(crate) fn draw_turnaround(&mut self, station: usize) -> i64 {
        let key = &mut self.radios[station].turnarounds;
        *key = key.at(0);
        let [least, most] = self.turnaround_samples;
        if self.topology.timed { 0 } else { (least + (most - least) * key.uniform()) as i64 }
    }

    /// Takes back what the station has queued from `time` on, or from as soon after as nobody has heard.
    pub(crate) fn cancel(&mut self, station: usize, time: i64) {
        let time = time.max(self.unheard_from(station));
        self.radios[station].emission.cut(time);
    }

    /// Reads the next `count` samples into `buffers`, one for each receive antenna, and returns the time of
    /// the first. Any cutting into reads gives the same samples.
    pub(crate) fn receive(&mut self, station: usize, count: usize, buffers: &mut [Vec<Sample>]) -> i64 {
        let time = self.radios[station].position;
        let end = time + count as i64;
        buffers.iter_mut().for_each(Vec::clear);
        while !buffers.is_empty() && self.radios[station].position < end {
            if self.radios[station].position >= self.radios[station].rendered {
                self.render(station);
            }
            let radio = &mut self.radios[station];
            let (start, stop) = (radio.rendered - CHUNK as i64, radio.rendered.min(end));
            for (buffer, chunk) in buffers.iter_mut().zip(radio.chunk.chunks_exact(CHUNK)) {
                buffer.extend_from_slice(&chunk[(radio.position - start) as usize..(stop - start) as usize]);
            }
            radio.position = stop;
        }
        self.skip_to(station, end);
        time
    }

    /// Moves a station on to `time` at no cost, hearing nothing.
    pub(crate) fn skip_to(&mut self, station: usize, time: i64) {
        let radio = &mut self.radios[station];
        radio.position = radio.position.max(time);
        radio.rendered = radio.rendered.max(radio.position - radio.position % CHUNK as i64);
    }

    fn render(&mut self, station: usize) {
        let radio = &mut self.radios[station];
        let times = radio.rendered..radio.rendered + CHUNK as i64;
        let mut chunk = std::mem::take(&mut radio.chunk);
        radio.noise.fill(&mut chunk, radio.noise_power as f32);
        self.add_signals(station, times.clone(), &mut chunk);
        let radio = &mut self.radios[station];
        radio.receiver.receive(times.start, &mut chunk, CHUNK);
        (radio.chunk, radio.rendered) = (chunk, times.end);
        self.heard_until = self.heard_until.max(radio.clock.air_time(times.end as f64));
    }

    fn add_signals(&mut self, station: usize, times: Range<i64>, chunk: &mut [Sample]) {
        let radio = &self.radios[station];
        let mut deaf = radio.emission.spells_within(times.clone()).filter(|_| radio.half_duplex).peekable();
        if radio.on && deaf.peek() != Some(&times) {
            // Rare, being the edge of a burst: the signal goes in everywhere, and the noise is put back.
            if deaf.peek().is_some() {
                chunk.clone_into(&mut self.noise_alone);
            }
            for link in self.links.iter_mut().filter(|link| link.to == station && !link.blocked) {
                if self.radios[link.from].on {
                    link.add(&self.radios[link.from].emission, times.start, chunk, &mut self.scratch);
                }
            }
            self.interferers.iter_mut().for_each(|interferer| interferer.add(station, times.start, chunk));
            for spell in deaf {
                let part = (spell.start - times.start) as usize..(spell.end - times.start) as usize;
                for (samples, noise) in
                    chunk.chunks_exact_mut(CHUNK).zip(self.noise_alone.chunks_exact(CHUNK))
                {
                    samples[part.clone()].copy_from_slice(&noise[part.clone()]);
                }
            }
        }
    }

    fn forget_what_was_heard(&mut self, station: usize) {
        let needed = self.links.iter().filter(|link| link.from == station).map(|link| {
            let next = self.radios[link.to].rendered - CHUNK as i64;
            link.reach(next..next).start
        });
        let radio = &self.radios[station];
        let own = if radio.chunk.is_empty() { i64::MAX } else { radio.rendered };
        let time = needed.fold(own, i64::min);
        self.radios[station].emission.forget(time);
    }

    /// The first time at which a sample of the station's would reach nobody's past.
    fn unheard_from(&self, station: usize) -> i64 {
        self.radios[station].clock.reading(self.heard_until + TAPS as f64).ceil() as i64
    }

    /// The first time that is not late. A station that has never been read has no present to be late for.
    fn earliest(&self, station: usize) -> i64 {
        let radio = &self.radios[station];
        let own = if radio.position == 0 { 0 } else { radio.position + radio.latency_samples };
        own.max(self.unheard_from(station))
    }

    fn free_from(&self, station: usize) -> i64 {
        self.earliest(station).max(self.radios[station].emission.end().unwrap_or(0))
    }

    /// How far beyond the station's last read a burst must start.
    pub(crate) fn latency_samples(&self, station: usize) -> i64 {
        self.radios[station].latency_samples
    }

    /// The time of the next sample that the station will read.
    pub(crate) fn position(&self, station: usize) -> i64 {
        self.radios[station].position
    }

    /// What the station's clock reads at an air time.
    pub(crate) fn clock_at(&self, station: usize, air_time: i64) -> i64 {
        self.radios[station].clock.reading(air_time as f64) as i64
    }

    pub(crate) fn clock_ppm(&self, station: usize) -> f64 {
        self.radios[station].clock.error * 1e6
    }

    /// The mean squared magnitude of the noise in the station's samples.
    pub(crate) fn noise_power(&self, station: usize) -> f64 {
        let radio = &self.radios[station];
        radio.noise_power * radio.receiver.rx_gain().powi(2)
    }

    /// The true gain between two antennas in a trial, at a baseband frequency, leaving out the radios' faults.
    pub(crate) fn response(
        &self,
        from: usize,
        tx_antenna: usize,
        to: usize,
        rx_antenna: usize,
        trial: u64,
        cycles_per_sample: f64,
    ) -> Sample {
        let link = self.links.iter().find(|link| (link.from, link.to) == (from, to));
        link.filter(|_| self.is_on(from) && self.is_on(to)).map_or(Sample::ZERO, |link| {
            let gain = link.response(tx_antenna, rx_antenna, trial, cycles_per_sample)
                * self.radios[to].receiver.rx_gain();
            Sample::new(gain.re as f32, gain.im as f32)
        })
    }

    pub(crate) fn topology(&self) -> &Topology {
        &self.topology
    }

    pub(crate) fn links(&self) -> impl Iterator<Item = LinkState> {
        let name = |station: usize| self.topology.stations[station].name.clone();
        let state = move |it: &Link| LinkState {
            from: name(it.from),
            to: name(it.to),
            gain_db: it.gain_db,
            blocked: it.blocked,
        };
        self.links.iter().map(state)
    }

    pub(crate) fn set_link_gain(&mut self, from: usize, to: usize, gain_db: f64) -> Result<()> {
        check_gain("a link's gain_db", gain_db)?;
        self.change_link(from, to, |link| link.set_gain_db(gain_db))
    }

    pub(crate) fn set_link_blocked(&mut self, from: usize, to: usize, blocked: bool) -> Result<()> {
        self.change_link(from, to, |link| link.blocked = blocked)
    }

    /// Changes a link, and the link back if the two are one.
    fn change_link(&mut self, from: usize, to: usize, change: impl Fn(&mut Link)) -> Result<()> {
        let is_meant =
            |it: &&mut Link| (it.from, it.to) == (from, to) || it.is_shared && (it.to, it.from) == (from, to);
        match self.links.iter_mut().filter(is_meant).map(change).count() {
            0 => {
                Err(Error::bad_input(format_args!("there is no link {}", self.topology.link_name(from, to))))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn interferers(&self) -> impl Iterator<Item = InterfererState> {
        self.interferers.iter().map(|it| InterfererState {
            name: it.name.clone(),
            kind: it.kind,
            on: it.on,
            level_db: it.level_db(),
        })
    }

    /// Changes whichever of the two is given.
    pub(crate) fn set_interferer(
        &mut self,
        name: &str,
        on: Option<bool>,
        level_db: Option<f64>,
    ) -> Result<()> {
        let interferer = self.interferers.iter_mut().find(|interferer| interferer.name == name);
        let interferer =
            interferer.ok_or_else(|| Error::bad_input(format_args!("there is no interferer {name:?}")))?;
        level_db.map_or(Ok(()), |level_db| interferer.set_level_db(level_db))?;
        interferer.on = on.unwrap_or(interferer.on);
        Ok(())
    }

    /// A station that is off hears only noise, and nobody hears it.
    pub(crate) fn switch(&mut self, station: usize, on: bool) {
        self.radios[station].on = on;
    }

    pub(crate) fn is_on(&self, station: usize) -> bool {
        self.radios[station].on
    }
}
