//! One frame's way through the links, and the destination's model of it.
//!
//! What the destination hears is the sum of what each antenna really sent, a relay's errors and noise
//! included. Its model is built apart, from the protocol's paths.

use num_complex::Complex64;
use rand::RngExt;

use crate::code::{Dispersion, Modulation};
use crate::scheme::equivalent_channel::{Channels, Route, Use, Values};
use crate::scheme::{Emission, Path, Protocol, Signal};
use crate::sim::experiment::TrialRng;
use crate::sim::symbols::flat::{Flat, Model, values};
use crate::sim::symbols::gaussian;

/// A relay's part in a frame.
#[derive(Clone, Debug)]
pub(super) struct RelayFrame {
    /// The gain from each source antenna.
    pub fades: Vec<Complex64>,
    pub heard: Vec<Complex64>,
    /// What it multiplies its signal by, beyond its power share; 0 when it keeps quiet.
    pub gain: f64,
}

/// Everything that is random in one frame, and what each antenna sends in it.
#[derive(Clone, Debug)]
pub(super) struct Frame {
    /// The level of each real coordinate.
    pub levels: Vec<i32>,
    symbols: Vec<Complex64>,
    /// From each transmitting antenna, the source's first, to each of the destination's.
    fades: Vec<Complex64>,
    /// At the destination, antenna by antenna within each use. It starts as noise.
    pub received: Vec<Complex64>,
    pub relays: Vec<RelayFrame>,
    /// For each emission, before its power share.
    pub sent: Vec<Vec<Complex64>>,
}

/// The uses of each phase that the destination listens to.
fn uses_heard(protocol: &Protocol) -> [usize; 2] {
    [if protocol.direct_link { protocol.uses[0] } else { 0 }, protocol.uses[1]]
}

impl Frame {
    pub(super) fn new(protocol: &Protocol) -> Self {
        let zeros = |count| vec![Complex64::ZERO; count];
        let (tx_antennas, rx_antennas) = (protocol.tx_antennas(), protocol.rx_antennas);
        let relay = RelayFrame { fades: zeros(tx_antennas), heard: zeros(protocol.uses[0]), gain: 0.0 };
        Self {
            levels: vec![0; 2 * protocol.symbols],
            symbols: zeros(protocol.symbols),
            fades: zeros((tx_antennas + protocol.relays()) * rx_antennas),
            received: zeros(uses_heard(protocol).iter().sum::<usize>() * rx_antennas),
            relays: vec![relay; protocol.relays()],
            sent: protocol.emissions.iter().map(|emission| zeros(protocol.uses[emission.phase])).collect(),
        }
    }

    /// Fades come first, so that protocols with the same links meet the same ones.
    pub(super) fn draw(
        &mut self,
        modulation: Modulation,
        noise_power: f64,
        relay_noise_power: f64,
        rng: &mut TrialRng,
    ) {
        let mut fill = |values: &mut [Complex64], power: f64| {
            let amplitude = power.sqrt();
            values.fill_with(|| gaussian(rng) * amplitude);
        };
        fill(&mut self.fades, 1.0);
        self.relays.iter_mut().for_each(|relay| fill(&mut relay.fades, 1.0));
        fill(&mut self.received, noise_power);
        self.relays.iter_mut().for_each(|relay| fill(&mut relay.heard, relay_noise_power));
        let coordinates: &mut [f64] = bytemuck::cast_slice_mut(&mut self.symbols);
        for (level, coordinate) in self.levels.iter_mut().zip(coordinates) {
            *level = (rng.random::<u32>() >> (32 - modulation.axis_bits())) as i32;
            *coordinate = modulation.amplitude(*level as usize);
        }
    }
}

/// A dispersion with its zeros left out: use, coordinate and weight.
struct Sparse(Vec<(usize, usize, Complex64)>);

impl Sparse {
    fn apply(&self, symbols: &[Complex64], values: &mut [Complex64]) {
        let coordinates: &[f64] = bytemuck::cast_slice(symbols);
        values.fill(Complex64::ZERO);
        for &(channel_use, coordinate, weight) in &self.0 {
            values[channel_use] += weight * coordinates[coordinate];
        }
    }
}

/// One frame's links, as the destination knows them.
struct Links<'a> {
    protocol: &'a Protocol,
    /// By phase.
    paths: &'a [Vec<Path>; 2],
    frame: &'a Frame,
    /// The root of the relays' noise power over the destination's.
    relay_noise: f64,
}

impl Frame {
    /// The gain from an emission's antenna to one of the destination's, its power included.
    fn last_hop(&self, protocol: &Protocol, emission: &Emission, antenna: usize) -> Complex64 {
        let (gain, transmitter) = match emission.node {
            0 => (1.0, emission.antenna),
            node => (self.relays[node - 1].gain, self.relays[node - 1].fades.len() + node - 1),
        };
        self.fades[transmitter * protocol.rx_antennas + antenna] * gain * emission.power.sqrt()
    }
}

impl Channels<f64, 1> for Links<'_> {
    fn noise(&self, _: Use, _: usize) -> [f64; 1] {
        [1.0]
    }

    fn gain(&self, at: Use, route: usize, antenna: usize) -> Values<f64, 1> {
        let (path, emissions) = (&self.paths[at.part][route], &self.protocol.emissions);
        let first_hop = path.upstream.map_or(Complex64::ONE, |upstream| {
            let fade = self.frame.relays[emissions[path.emission].node - 1].fades[upstream.antenna];
            // The source's antennas are the first emissions.
            (if upstream.conjugated { fade.conj() } else { fade }) * emissions[upstream.antenna].power.sqrt()
        });
        values(first_hop * self.frame.last_hop(self.protocol, &emissions[path.emission], antenna))
    }

    fn is_noisy(&self, part: usize, route: usize) -> bool {
        self.paths[part][route].upstream.is_some()
    }

    fn noise_gain(&self, at: Use, route: usize, antenna: usize) -> Values<f64, 1> {
        let emission = &self.protocol.emissions[self.paths[at.part][route].emission];
        values(self.frame.last_hop(self.protocol, emission, antenna) * self.relay_noise)
    }
}

/// A protocol, laid out for speed.
pub(super) struct Network {
    pub protocol: Protocol,
    /// For each emission, its function of the symbols or of what the relay heard.
    signals: Vec<Sparse>,
    paths: [Vec<Path>; 2],
    model: Model,
    relay_model: Model,
}

impl Network {
    pub(super) fn new(protocol: Protocol) -> Self {
        let (all, emissions) = (protocol.paths(), &protocol.emissions);
        let route = |emission: usize, dispersion| Route {
            part: emissions[emission].phase,
            transmitter: emission,
            dispersion,
        };
        let routes: Vec<_> = all.iter().map(|path| route(path.emission, &path.dispersion)).collect();
        let broadcast: Vec<&Dispersion> = protocol.broadcast().map(|(_, dispersion)| dispersion).collect();
        let to_relay: Vec<_> =
            broadcast.into_iter().enumerate().map(|(antenna, sent)| route(antenna, sent)).collect();
        // The papers' column order: all real parts, then all imaginary parts.
        let column = |coordinate: usize| Some(coordinate % 2 * protocol.symbols + coordinate / 2);
        Self {
            signals: emissions.iter().map(|emission| Sparse(emission.map().nonzero().collect())).collect(),
            model: Model::new(&routes, protocol.rx_antennas, column),
            relay_model: Model::new(&to_relay, 1, column),
            paths: [0, 1].map(|phase| {
                all.iter().filter(|it| emissions[it.emission].phase == phase).cloned().collect()
            }),
            protocol,
        }
    }

    /// Works out what the relays hear, and what each antenna would send if it made no error.
    pub(super) fn broadcast(&self, frame: &mut Frame) {
        for ((emission, signal), sent) in
            self.protocol.emissions.iter().zip(&self.signals).zip(&mut frame.sent)
        {
            match emission.signal {
                Signal::Coded(_) => signal.apply(&frame.symbols, sent),
                Signal::Forwarded(_) => signal.apply(&frame.relays[emission.node - 1].heard, sent),
            }
            for relay in frame.relays.iter_mut().filter(|_| emission.phase == 0) {
                let gain = relay.fades[emission.antenna] * emission.power.sqrt();
                relay.heard.iter_mut().zip(&*sent).for_each(|(heard, value)| *heard += gain * value);
            }
        }
    }

    /// H and y at a relay.
    pub(super) fn at_relay(&mut self, relay: &RelayFrame) -> (&[f64], &[f64]) {
        let emissions = &self.protocol.emissions;
        self.relay_model.build(&Flat(|_, from: usize, _| relay.fades[from] * emissions[from].power.sqrt()));
        let (h, y) = self.relay_model.observe(|at, _| values(relay.heard[at.index]));
        (h.as_flattened(), y.as_flattened())
    }

    /// Fills in what the destination receives, and gives its H and y.
    /// `noise_ratio` is the relays' noise power over the destination's.
    pub(super) fn receive(&mut self, frame: &mut Frame, noise_ratio: f64) -> (&[f64], &[f64]) {
        let Self { protocol, paths, model, .. } = self;
        let (antennas, phase_one) = (protocol.rx_antennas, uses_heard(protocol)[0]);
        let place =
            |phase: usize, index: usize, antenna: usize| (phase * phase_one + index) * antennas + antenna;
        let heard =
            protocol.emissions.iter().enumerate().filter(|(_, it)| it.node > 0 || protocol.direct_link);
        for (number, emission) in heard {
            for antenna in 0..antennas {
                let gain = frame.last_hop(protocol, emission, antenna);
                for (index, value) in frame.sent[number].iter().enumerate() {
                    frame.received[place(emission.phase, index, antenna)] += gain * value;
                }
            }
        }
        model.build(&Links { protocol, paths, frame, relay_noise: noise_ratio.sqrt() });
        let (h, y) = model.observe(|at, antenna| values(frame.received[place(at.part, at.index, antenna)]));
        (h.as_flattened(), y.as_flattened())
    }
}
