//! One frame's way through the links, and the destination's model of it.
//!
//! What the destination hears is the sum of what each antenna really sent, a relay's errors and noise
//! included. Its model is built apart, from the protocol's paths.

use num_complex::Complex64;
use rand::RngExt;

use crate::code::Modulation;
use crate::scheme::{Emission, Path, Protocol, Signal};
use crate::sim::experiment::TrialRng;
use crate::sim::symbols::gaussian;
use crate::sim::symbols::model::{Model, Sparse, Whitener};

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

/// A protocol, laid out for speed.
pub(super) struct Network {
    pub protocol: Protocol,
    tx_antennas: usize,
    /// For each emission, its function of the symbols or of what the relay heard.
    signals: Vec<Sparse>,
    paths: Vec<Path>,
    model: Model,
    whitener: Whitener,
    gains: Vec<Complex64>,
}

impl Network {
    pub(super) fn new(protocol: Protocol) -> Self {
        let paths = protocol.paths();
        let first_use = |path: &Path| protocol.emissions[path.emission].phase * uses_heard(&protocol)[0];
        let placed: Vec<_> = paths.iter().map(|path| (first_use(path), &path.dispersion)).collect();
        let signal = |emission: &Emission| {
            let (Signal::Coded(map) | Signal::Forwarded(map)) = &emission.signal;
            Sparse::new(map)
        };
        Self {
            tx_antennas: protocol.tx_antennas(),
            signals: protocol.emissions.iter().map(signal).collect(),
            // The papers' column order: all real parts, then all imaginary parts.
            model: Model::new(&placed, protocol.rx_antennas, |c| c % 2 * protocol.symbols + c / 2),
            whitener: Whitener::new(protocol.rx_antennas),
            gains: vec![Complex64::ZERO; protocol.rx_antennas],
            paths,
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

    /// Fills in what the destination receives, and gives its H, both whitened.
    /// `noise_ratio` is the relays' noise power over the destination's.
    pub(super) fn receive(&mut self, frame: &mut Frame, noise_ratio: f64) -> &[f64] {
        let Self { protocol, tx_antennas, paths, model, whitener, gains, .. } = self;
        let Frame { fades, received, relays, sent, .. } = frame;
        let antennas = protocol.rx_antennas;
        let last_hop = |emission: &Emission| {
            let (gain, transmitter) = match emission.node {
                0 => (1.0, emission.antenna),
                node => (relays[node - 1].gain, *tx_antennas + node - 1),
            };
            (gain * emission.power.sqrt(), &fades[transmitter * antennas..][..antennas])
        };

        let phase_two = uses_heard(protocol)[0] * antennas;
        for (emission, sent) in protocol.emissions.iter().zip(&*sent) {
            if emission.node > 0 || protocol.direct_link {
                let (amplitude, fades) = last_hop(emission);
                for (at_use, value) in
                    received[emission.phase * phase_two..].chunks_exact_mut(antennas).zip(sent)
                {
                    at_use.iter_mut().zip(fades).for_each(|(sum, fade)| *sum += fade * value * amplitude);
                }
            }
        }

        let forwarded =
            || protocol.emissions.iter().filter(|emission| matches!(emission.signal, Signal::Forwarded(_)));
        let coloured = forwarded().next().is_some();
        if coloured {
            whitener.set(
                forwarded().map(last_hop).map(|(amplitude, fades)| (amplitude * noise_ratio.sqrt(), fades)),
            );
            received[phase_two..].chunks_exact_mut(antennas).for_each(|at_use| whitener.apply(at_use));
        }

        model.clear();
        for (index, path) in paths.iter().enumerate() {
            let emission = &protocol.emissions[path.emission];
            let (amplitude, fades) = last_hop(emission);
            // The source's antennas are the first emissions.
            let first_hop = path.upstream_antenna.map_or(Complex64::ONE, |antenna| {
                relays[emission.node - 1].fades[antenna] * protocol.emissions[antenna].power.sqrt()
            });
            gains.iter_mut().zip(fades).for_each(|(gain, fade)| *gain = fade * first_hop * amplitude);
            if coloured && emission.phase == 1 {
                whitener.apply(gains);
            }
            model.add(index, gains.iter().copied());
        }
        &model.h
    }
}
