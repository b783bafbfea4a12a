//! Which ratio an SNR is. The papers differ, and curves of two kinds are decibels apart for no other reason.

use serde::{Deserialize, Serialize};

use crate::scheme::Protocol;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum SnrKind {
    /// The energy of one channel use, or of one subcarrier's symbol, over the noise at one antenna.
    EsN0,
    /// The energy of one information bit over the noise.
    EbN0,
    /// The power of the source and all relays together, over the noise. They spend it in two hops.
    NetworkPower,
}

impl SnrKind {
    /// That of a space-time scheme.
    pub(crate) fn of(protocol: &Protocol) -> Self {
        if protocol.direct_link { Self::EsN0 } else { Self::NetworkPower }
    }

    /// The kind of a stored result that does not state it, if its experiment's name tells.
    pub(super) fn implied_by(experiment: &str) -> Option<Self> {
        match experiment.split(' ').take(2).collect::<Vec<_>>()[..] {
            ["--scheme", "xor"] => Some(Self::EbN0),
            ["--scheme" | "--waveform", name] if name.starts_with("dstc") => Some(Self::NetworkPower),
            ["--scheme" | "--waveform", _] => Some(Self::EsN0),
            _ => None,
        }
    }

    pub(crate) fn symbol(self) -> &'static str {
        match self {
            Self::EsN0 => "Es/N0",
            Self::EbN0 => "Eb/N0",
            Self::NetworkPower => "P/N0",
        }
    }

    pub(super) fn axis_name(self) -> &'static str {
        match self {
            Self::NetworkPower => "network power over noise",
            _ => self.symbol(),
        }
    }
}
