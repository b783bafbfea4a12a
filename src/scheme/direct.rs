//! One hop with no relay: the baselines.

use super::definition::{Design, Scheme};
use super::protocol::{Emission, Protocol, Relaying};
use super::settings::SchemeSettings;
use crate::code::{Dispersion, Modulation};
use crate::error::Result;

pub(crate) const NAME: &str = "direct";

pub(super) struct Direct;

impl Scheme for Direct {
    fn name(&self) -> &'static str {
        NAME
    }

    fn design(&self, settings: &SchemeSettings, _: Modulation) -> Result<Design> {
        Ok(Design::Linear(plain(1, settings.rx_antennas)))
    }
}

/// Any space-time code from the source's own antennas, which share a power of 1.
pub(crate) fn one_hop(antennas: &[Dispersion], rx_antennas: usize) -> Protocol {
    Protocol {
        symbols: antennas[0].symbols(),
        uses: vec![antennas[0].uses(), 0],
        emissions: Emission::source_antennas(1.0, antennas),
        relaying: Relaying::None,
        direct_link: true,
        rx_antennas,
    }
}

/// Plain symbols from one antenna, one in each use.
pub(crate) fn plain(symbols: usize, rx_antennas: usize) -> Protocol {
    one_hop(&[Dispersion::identity(symbols)], rx_antennas)
}

/// Spatial multiplexing: each antenna sends a symbol of its own, all in one use.
pub(crate) fn multiplexed(tx_antennas: usize, rx_antennas: usize) -> Protocol {
    let antenna = |m: usize| Dispersion::from_fn(tx_antennas, |symbols| vec![symbols[m]]);
    one_hop(&(0..tx_antennas).map(antenna).collect::<Vec<_>>(), rx_antennas)
}
