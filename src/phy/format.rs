//! The inside of a burst: each transmitting antenna's preamble in turn, then the data that they send together.
//!
//! A *port* is a transmitting antenna. A *path* is a way by which the symbols reach a receiver, with a channel of
//! its own: a port, or a source antenna as an amplifying relay forwards it.

use super::grid::{PILOTS, SYMBOL, TAPER, narrow};
use super::header::{Extension, Form};
use super::header_codec::header_symbols;
use crate::code::Dispersion;
use crate::dsp::Sample;
use crate::dsp::antennas::MOST_ANTENNAS;
use crate::error::{Result, check_range};
use crate::scheme::{Emission, Protocol, Upstream};

pub(super) const TRAINING_SYMBOLS: usize = 2;
/// Port numbers below this are the source's antennas. It is part of the air format.
const SOURCE_PORTS: usize = 4;
/// In one burst, and so also the most ports.
pub(super) const MOST_PATHS: usize = PILOTS;
/// What a header has room for.
pub(super) const MOST_PORT_NUMBERS: usize = 16;

/// A dispersion with its zeros left out: for each use, the coordinates in it and their weights.
pub(crate) type Terms = Vec<Vec<(usize, Sample)>>;

fn terms(dispersion: &Dispersion) -> Terms {
    let row = |u| {
        dispersion.row(u).iter().map(|&w| narrow(w)).enumerate().filter(|(_, w)| w.norm() > 1e-6).collect()
    };
    (0..dispersion.uses()).map(row).collect()
}

/// Refuses a protocol that is too large for the air format.
pub(crate) fn check_fits_a_burst(protocol: &Protocol) -> Result<()> {
    check_range("the number of source antennas on the air", protocol.tx_antennas(), 1, SOURCE_PORTS)?;
    check_range("the number of receive antennas on the air", protocol.rx_antennas, 1, MOST_ANTENNAS)?;
    let paths = BurstFormat::of_phases(protocol, Framing::from(1), |_| true)
        .iter()
        .map(|format| format.paths.len())
        .max();
    check_range(
        "the number of paths in one phase, each of which needs a pilot,",
        paths.unwrap_or(0),
        1,
        MOST_PATHS,
    )
}

/// What a packet's size and coding make of its bursts.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Framing {
    /// On each subcarrier.
    pub codewords: usize,
    /// In format 2.
    pub extension: Option<Extension>,
}

/// So many codewords in format 1.
impl From<usize> for Framing {
    fn from(codewords: usize) -> Self {
        Self { codewords, extension: None }
    }
}

/// One transmitting antenna's part in a burst.
#[derive(Clone, Debug)]
pub(crate) struct Port {
    /// 0 for the source; relays and users count from 1.
    pub node: usize,
    pub antenna: usize,
    /// The power share of its data.
    pub power: f32,
    /// What it sends in each of the burst's uses: a function of the symbols, or of what it heard if it forwards.
    pub terms: Terms,
    pub(super) preamble_symbol: usize,
    pub(super) preamble_amplitude: f32,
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
    /// An index into the burst's ports.
    pub port: usize,
    /// What the port forwards on this path.
    pub upstream: Option<Upstream>,
    /// What arrives in each of the burst's uses, before the channel and the power share.
    pub dispersion: Dispersion,
    pub(super) training_symbol: usize,
    pub(super) training_amplitude: f32,
    pub(super) pilot_amplitude: f32,
}

/// The layout of one kind of burst.
#[derive(Clone, Debug)]
pub(crate) struct BurstFormat {
    /// 0 for phase one, 1 for phase two, and on through any further sub-frames; in a group of users, the burst's place in its thread.
    pub phase: usize,
    /// The uses of the phase that the burst carries. A codeword has them in consecutive symbols of one subcarrier.
    pub uses: Vec<usize>,
    pub ports: Vec<Port>,
    pub paths: Vec<Path>,
    pub data_symbols: usize,
    /// What its headers' extensions say, in format 2.
    pub extension: Option<Extension>,
    pub(super) data_start: usize,
}

impl BurstFormat {
    /// The bursts in which the nodes that `takes_part` picks send a packet: one for each phase in which they
    /// have something to send.
    pub(crate) fn of_phases(
        protocol: &Protocol,
        framing: Framing,
        takes_part: impl Fn(usize) -> bool,
    ) -> Vec<Self> {
        (0..protocol.uses.len())
            .filter_map(|phase| Self::new(protocol, phase, framing, &takes_part))
            .collect()
    }

    fn new(
        protocol: &Protocol,
        phase: usize,
        framing: Framing,
        takes_part: impl Fn(usize) -> bool,
    ) -> Option<Self> {
        let in_phase = || protocol.emissions.iter().enumerate().filter(|(_, e)| e.phase == phase);
        let members: Vec<(usize, &Emission)> = in_phase().filter(|(_, e)| takes_part(e.node)).collect();
        let busy = |&u: &usize| members.iter().any(|(_, e)| e.map().row(u).iter().any(|w| w.norm() > 1e-6));
        let uses: Vec<usize> = (0..protocol.uses[phase]).filter(busy).collect();
        if uses.is_empty() {
            return None;
        }
        let in_these_uses = |all: &Dispersion| {
            all.then(&Dispersion::from_fn(all.uses(), |values| uses.iter().map(|&u| values[u]).collect()))
        };
        // Relays need the paths from the source even where the destination has none.
        let all_paths = Protocol { direct_link: true, ..protocol.clone() }.paths();
        let (mut ports, mut paths, mut symbol) = (Vec::new(), Vec::new(), 0);
        for (index, emission) in members {
            // A preamble has the air to itself, so it may spend the power of all the phase's ports.
            let preamble_power = (emission.power * in_phase().count() as f64).min(1.0) as f32;
            let own: Vec<_> = all_paths.iter().filter(|path| path.emission == index).collect();
            let preamble_symbol = symbol;
            symbol += TRAINING_SYMBOLS + header_symbols(framing.extension.map(|it| it.form));
            for path in &own {
                let forwarded = path.upstream.is_some();
                paths.push(Path {
                    port: ports.len(),
                    upstream: path.upstream,
                    dispersion: in_these_uses(&path.dispersion),
                    training_symbol: if forwarded { symbol } else { preamble_symbol },
                    training_amplitude: (preamble_power * own.len() as f32).sqrt(),
                    pilot_amplitude: emission.power.sqrt() as f32,
                });
                symbol += usize::from(forwarded) * TRAINING_SYMBOLS;
            }
            ports.push(Port {
                node: emission.node,
                antenna: emission.antenna,
                power: emission.power as f32,
                terms: terms(&in_these_uses(emission.map())),
                preamble_symbol,
                preamble_amplitude: preamble_power.sqrt(),
            });
        }
        // Each path has only its share of the pilot cells, and makes up for it in power.
        let boost = (paths.len() as f32).sqrt();
        paths.iter_mut().for_each(|path| path.pilot_amplitude *= boost);
        let (data_symbols, extension) = (framing.codewords * uses.len(), framing.extension);
        Some(Self { phase, data_symbols, extension, uses, ports, paths, data_start: symbol })
    }

    pub(super) fn form(&self) -> Option<Form> {
        self.extension.map(|extension| extension.form)
    }

    pub(crate) fn symbols(&self) -> usize {
        self.data_start + self.data_symbols
    }

    /// Samples from its first to the end of its last taper.
    pub(crate) fn length(&self) -> usize {
        self.symbols() * SYMBOL + TAPER
    }

    /// Samples from its start to the next burst's. The spare symbol lets a half-duplex relay switch.
    pub(crate) fn pitch(&self) -> i64 {
        ((self.symbols() + 1) * SYMBOL) as i64
    }

    /// The index of the port that has this number in a header.
    pub(crate) fn port_numbered(&self, number: u8) -> Option<usize> {
        self.ports.iter().position(|port| port.number() == number)
    }

    /// Samples from its start to a port's preamble.
    pub(crate) fn preamble_offset(&self, port: usize) -> i64 {
        (self.ports[port].preamble_symbol * SYMBOL) as i64
    }

    /// Whether a port forwards what it heard.
    pub(super) fn forwards(&self, port: usize) -> bool {
        self.paths.iter().any(|path| path.port == port && path.upstream.is_some())
    }

    /// Whether a port's preamble starts at this symbol.
    pub(super) fn is_preamble(&self, symbol: usize) -> bool {
        self.ports.iter().any(|port| port.preamble_symbol == symbol)
    }

    /// The indices of a node's ports.
    pub(crate) fn ports_of(&self, node: usize) -> impl Iterator<Item = usize> + '_ {
        (0..self.ports.len()).filter(move |&port| self.ports[port].node == node)
    }
}
