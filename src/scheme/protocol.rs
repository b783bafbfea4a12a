//! The linear model that every space-time scheme ends in.
//!
//! A codeword takes one or two phases. In each, some antennas send a real-linear function of its symbols,
//! and the destination hears y = Σ gain(path)·dispersion(path)·s + noise.

use num_complex::Complex64;

use super::incomplete::IncompleteCode;
use crate::code::Dispersion;

/// How the relays turn what they heard in phase one into what they send in phase two.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Relaying {
    /// There is no relay.
    None,
    /// They decide on coded values, without decoding the symbols.
    Incomplete(IncompleteCode),
    /// They shift and scale what they heard, noise included: by the power that they hear on average if
    /// `fixed_gain`, and otherwise by that of each fade.
    Amplify { fixed_gain: bool },
    /// They decode the whole packet, and then know every symbol.
    Decode(Split),
}

/// How a packet's coded bits are shared between the phases, for a relay that decodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Split {
    /// In no special way.
    Whole,
    /// Phase one has only the first two thirds of a codeword's symbols, and the interleaver makes those a code of
    /// their own.
    Thirds,
    /// Each phase has half of a codeword's symbols, and in them a redundancy version of its own.
    Versions,
}

/// What one antenna sends.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Signal {
    /// A function of the symbols, with unit mean energy in each use that is not all zeros.
    Coded(Dispersion),
    /// A map of the phase-one values that the relay heard, once it has scaled them to unit energy. It keeps
    /// their energy, and may conjugate. The dispersion's "symbols" are those values.
    Forwarded(Dispersion),
}

/// One antenna's part in one phase.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Emission {
    /// 0 for phase one, 1 for phase two.
    pub phase: usize,
    /// 0 for the source; relays count from 1.
    pub node: usize,
    pub antenna: usize,
    /// Its share of the power against which the SNR is stated.
    pub power: f64,
    /// It has a row for every use of the phase.
    pub signal: Signal,
}

impl Emission {
    /// Its function of the symbols, or of what the relay heard.
    pub(crate) fn map(&self) -> &Dispersion {
        let (Signal::Coded(map) | Signal::Forwarded(map)) = &self.signal;
        map
    }

    /// A node's first antenna sends a function of the symbols.
    pub(super) fn coded(phase: usize, node: usize, power: f64, dispersion: Dispersion) -> Self {
        Self { phase, node, antenna: 0, power, signal: Signal::Coded(dispersion) }
    }

    /// A relay sends a function of what it heard.
    pub(super) fn forwarded(node: usize, power: f64, map: Dispersion) -> Self {
        Self { phase: 1, node, antenna: 0, power, signal: Signal::Forwarded(map) }
    }

    /// The source's antennas in phase one, sharing `power` in proportion to the energy that the code gives each.
    pub(crate) fn source_antennas(power: f64, antennas: &[Dispersion]) -> Vec<Self> {
        let total: f64 = antennas.iter().map(Dispersion::mean_energy).sum();
        let emission = |(antenna, dispersion): (usize, &Dispersion)| {
            let energy = dispersion.mean_energy();
            Self {
                antenna,
                ..Self::coded(0, 0, power * energy / total, dispersion.scaled(energy.powf(-0.5)))
            }
        };
        antennas.iter().enumerate().map(emission).collect()
    }
}

/// The first hop of a forwarded signal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Upstream {
    /// The source antenna that it came from.
    pub antenna: usize,
    /// Whether the relay conjugates it, and so the first hop's gain too.
    pub conjugated: bool,
}

/// One route from the symbols to the destination, which has a single complex gain at each receive antenna.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Path {
    /// The last hop, as an index into the protocol's emissions.
    pub emission: usize,
    pub upstream: Option<Upstream>,
    /// From the symbols to the uses of that emission's phase, without power factors.
    pub dispersion: Dispersion,
}

/// A space-time scheme, in full.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Protocol {
    /// Complex symbols in a codeword.
    pub symbols: usize,
    /// Channel uses of a codeword in each phase. Phase two may have none, and only dynamic decode-and-forward
    /// has more phases: its sub-frames.
    pub uses: Vec<usize>,
    /// Ordered by phase, node and antenna.
    pub emissions: Vec<Emission>,
    pub relaying: Relaying,
    /// Whether the destination uses what it hears from the source.
    pub direct_link: bool,
    pub rx_antennas: usize,
}

impl Protocol {
    pub(crate) fn relays(&self) -> usize {
        self.emissions.iter().map(|emission| emission.node).max().unwrap_or(0)
    }

    /// Whether the source speaks on while the relays do.
    pub(crate) fn is_non_orthogonal(&self) -> bool {
        self.emissions.iter().any(|emission| emission.node == 0 && emission.phase > 0)
    }

    /// A text that covers all that is transmitted, for a protocol that has no name.
    pub(crate) fn identity(&self) -> String {
        let rounded = |value: f64| (value * 1e4).round() as i64;
        let emissions = self.emissions.iter().map(|it| {
            let weights = it
                .map()
                .nonzero()
                .map(|(at, coordinate, weight)| (at, coordinate, rounded(weight.re), rounded(weight.im)));
            let forwards = matches!(it.signal, Signal::Forwarded(_));
            format!(
                "{} {} {forwards} {} {:?};",
                it.phase,
                it.node,
                rounded(it.power),
                weights.collect::<Vec<_>>()
            )
        });
        emissions.collect()
    }

    pub(crate) fn tx_antennas(&self) -> usize {
        self.broadcast().count()
    }

    /// What the source sends in phase one, antenna by antenna: all that a relay can hear.
    pub(crate) fn broadcast(&self) -> impl Iterator<Item = (&Emission, &Dispersion)> {
        self.emissions.iter().filter_map(|emission| match &emission.signal {
            Signal::Coded(dispersion) if emission.phase == 0 => Some((emission, dispersion)),
            _ => None,
        })
    }

    /// Every path that the destination uses, in the order of the emissions. Without a direct link, none comes
    /// straight from the source.
    pub(crate) fn paths(&self) -> Vec<Path> {
        let mut paths = Vec::new();
        for (index, emission) in self.emissions.iter().enumerate() {
            let path = |upstream, dispersion| Path { emission: index, upstream, dispersion };
            match &emission.signal {
                Signal::Coded(_) if emission.node == 0 && !self.direct_link => {}
                Signal::Coded(dispersion) => paths.push(path(None, dispersion.clone())),
                Signal::Forwarded(map) => {
                    for (conjugated, part) in split_by_conjugation(map) {
                        paths.extend(self.broadcast().map(|(from, sent)| {
                            path(Some(Upstream { antenna: from.antenna, conjugated }), sent.then(&part))
                        }));
                    }
                }
            }
        }
        paths
    }
}

/// Those of A and B that are not zero, where a map takes x to Ax + B·conj(x). A gain passes through the first as
/// it is and through the second conjugated, so they are paths of their own.
fn split_by_conjugation(map: &Dispersion) -> impl Iterator<Item = (bool, Dispersion)> {
    let part = |turn: Complex64| {
        Dispersion::from_fn(map.symbols(), |x| {
            let turned = map.apply(&x.iter().map(|x| x * Complex64::I).collect::<Vec<_>>());
            map.apply(x).iter().zip(turned).map(|(plain, turned)| (plain + turn * turned) / 2.0).collect()
        })
    };
    [(false, part(-Complex64::I)), (true, part(Complex64::I))]
        .into_iter()
        .filter(|part| part.1.mean_energy() > 1e-18)
}
