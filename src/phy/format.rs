//! The inside of a slot: each transmitting antenna's beacon in turn, then the data that they send together.
//!
//! A *port* is a transmitting antenna. A *path* is a way by which the symbols reach a receiver, with a channel of
//! its own: a port, or a source antenna as an amplifying relay forwards it.

use super::grid::{SYMBOL, TAPER, narrow};
use crate::code::Dispersion;
use crate::dsp::Sample;
use crate::scheme::protocol::{Emission, Protocol, Signal};

pub(super) const TRAINING_SYMBOLS: usize = 2;
/// Training, then the header.
pub(super) const BEACON_SYMBOLS: usize = TRAINING_SYMBOLS + 2;
/// Port numbers below this are the source's antennas. It is part of the air format.
const SOURCE_PORTS: usize = 4;
/// What a header has room for.
pub(super) const MOST_PORT_NUMBERS: usize = 16;

/// A dispersion with its zeros left out: for each use, the coordinates in it and their weights.
pub(crate) type Terms = Vec<Vec<(usize, Sample)>>;

fn terms(dispersion: &Dispersion, uses: &[usize]) -> Terms {
    let row = |&u: &usize| {
        dispersion.row(u).iter().map(|&w| narrow(w)).enumerate().filter(|(_, w)| w.norm() > 1e-6).collect()
    };
    uses.iter().map(row).collect()
}

fn sent(emission: &Emission) -> &Dispersion {
    let (Signal::Coded(dispersion) | Signal::Forwarded(dispersion)) = &emission.signal;
    dispersion
}

/// One transmitting antenna's part in a slot.
#[derive(Clone, Debug)]
pub(crate) struct Port {
    /// 0 for the source; relays and users count from 1.
    pub node: usize,
    pub antenna: usize,
    /// The power share of its data.
    pub power: f32,
    /// What it sends in each of the slot's uses: a function of the symbols, or of what it heard if it forwards.
    pub terms: Terms,
    pub(super) beacon_symbol: usize,
    pub(super) beacon_amplitude: f32,
}

impl Port {
    /// Its number in a header.
    pub(super) fn number(&self) -> u8 {
        (if self.node == 0 { self.antenna } else { SOURCE_PORTS - 1 + self.node }) as u8
    }
}

/// One channel that a receiver must learn.
#[derive(Clone, Debug)]
pub(crate) struct Path {
    /// An index into the slot's ports.
    pub port: usize,
    /// The source antenna that the port forwards on this path.
    pub upstream: Option<usize>,
    /// What arrives in each of the slot's uses, before the channel and the power share.
    pub terms: Terms,
    pub(super) training_symbol: usize,
    pub(super) training_amplitude: f32,
    pub(super) pilot_amplitude: f32,
}

/// The layout of one kind of slot.
#[derive(Clone, Debug)]
pub(crate) struct SlotFormat {
    /// 0 for phase one, 1 for phase two; in XOR, the slot's place in its thread.
    pub phase: usize,
    /// The uses of the phase that the slot carries. A codeword has them in consecutive symbols of one subcarrier.
    pub uses: Vec<usize>,
    pub ports: Vec<Port>,
    pub paths: Vec<Path>,
    pub data_symbols: usize,
    pub(super) data_start: usize,
}

impl SlotFormat {
    /// The slot of one phase in which the nodes that `takes_part` picks send `codewords` codewords on each
    /// subcarrier, or `None` if they have nothing to send in it.
    pub(super) fn new(
        protocol: &Protocol,
        phase: usize,
        codewords: usize,
        takes_part: impl Fn(usize) -> bool,
    ) -> Option<Self> {
        let in_phase = || protocol.emissions.iter().enumerate().filter(|(_, e)| e.phase == phase);
        let members: Vec<(usize, &Emission)> = in_phase().filter(|(_, e)| takes_part(e.node)).collect();
        let busy = |&u: &usize| members.iter().any(|(_, e)| sent(e).row(u).iter().any(|w| w.norm() > 1e-6));
        let uses: Vec<usize> = (0..protocol.uses[phase]).filter(busy).collect();
        if uses.is_empty() {
            return None;
        }
        // Relays need the paths from the source even where the destination has none.
        let all_paths = Protocol { direct_link: true, ..protocol.clone() }.paths();
        let (mut ports, mut paths, mut symbol) = (Vec::new(), Vec::new(), 0);
        for (index, emission) in members {
            // A beacon has the air to itself, so it may spend the power of all the phase's ports.
            let beacon_power = (emission.power * in_phase().count() as f64).min(1.0) as f32;
            let own: Vec<_> = all_paths.iter().filter(|path| path.emission == index).collect();
            let beacon_symbol = symbol;
            symbol += BEACON_SYMBOLS;
            for path in &own {
                let forwarded = path.upstream_antenna.is_some();
                paths.push(Path {
                    port: ports.len(),
                    upstream: path.upstream_antenna,
                    terms: terms(&path.dispersion, &uses),
                    training_symbol: if forwarded { symbol } else { beacon_symbol },
                    training_amplitude: (beacon_power * own.len() as f32).sqrt(),
                    pilot_amplitude: emission.power.sqrt() as f32,
                });
                symbol += usize::from(forwarded) * TRAINING_SYMBOLS;
            }
            ports.push(Port {
                node: emission.node,
                antenna: emission.antenna,
                power: emission.power as f32,
                terms: terms(sent(emission), &uses),
                beacon_symbol,
                beacon_amplitude: beacon_power.sqrt(),
            });
        }
        // Each path has only its share of the pilot cells, and makes up for it in power.
        let boost = (paths.len() as f32).sqrt();
        paths.iter_mut().for_each(|path| path.pilot_amplitude *= boost);
        Some(Self { phase, data_symbols: codewords * uses.len(), uses, ports, paths, data_start: symbol })
    }

    pub(crate) fn symbols(&self) -> usize {
        self.data_start + self.data_symbols
    }

    /// Samples from its first to the end of its last taper.
    pub(crate) fn length(&self) -> usize {
        self.symbols() * SYMBOL + TAPER
    }

    /// Samples from its start to the next slot's. The spare symbol lets a half-duplex relay switch.
    pub(super) fn pitch(&self) -> i64 {
        ((self.symbols() + 1) * SYMBOL) as i64
    }

    /// Whether a port forwards what it heard.
    pub(super) fn forwards(&self, port: usize) -> bool {
        self.paths.iter().any(|path| path.port == port && path.upstream.is_some())
    }

    /// Whether a port's beacon starts at this symbol.
    pub(super) fn is_beacon(&self, symbol: usize) -> bool {
        self.ports.iter().any(|port| port.beacon_symbol == symbol)
    }

    /// The indices of a node's ports.
    pub(crate) fn ports_of(&self, node: usize) -> impl Iterator<Item = usize> + '_ {
        (0..self.ports.len()).filter(move |&port| self.ports[port].node == node)
    }
}
