//! The linear model that every space-time scheme ends in.
//!
//! A codeword takes one or two phases. In each, some antennas send a real-linear function of its symbols,
//! and the destination hears y = Σ gain(path)·dispersion(path)·s + noise.

use crate::code::Dispersion;

/// How the relays turn what they heard in phase one into what they send in phase two.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Relaying {
    /// There is no relay.
    None,
    /// They decide on coded values, without decoding the symbols.
    Incomplete,
    /// They shift and scale what they heard, noise included.
    Amplify,
    /// They decode the whole packet, and then know every symbol.
    Decode,
}

/// What one antenna sends.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Signal {
    /// A function of the symbols, with unit mean energy in each use that is not all zeros.
    Coded(Dispersion),
    /// A unitary map of the phase-one values that the relay heard, once it has scaled them to unit energy.
    /// The dispersion's "symbols" are those values.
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

/// A space-time scheme, in full.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Protocol {
    /// Complex symbols in a codeword.
    pub symbols: usize,
    /// Channel uses of a codeword in each phase; phase two may have none.
    pub uses: [usize; 2],
    /// Ordered by phase, node and antenna.
    pub emissions: Vec<Emission>,
    pub relaying: Relaying,
    /// Whether the destination uses what it hears from the source.
    pub direct_link: bool,
    pub rx_antennas: usize,
}
