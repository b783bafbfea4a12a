//! Plain decode-and-forward. A relay whose CRC passes sends another redundancy version of the packet, while the
//! source keeps quiet, and the destination combines the two.

use super::definition::{Design, Scheme};
use super::protocol::{Emission, Protocol, Relaying, Split};
use super::settings::SchemeSettings;
use crate::code::{Dispersion, Modulation};
use crate::error::Result;

pub(super) struct Df;

impl Scheme for Df {
    fn name(&self) -> &'static str {
        "df"
    }

    fn needs_format_2(&self) -> bool {
        true
    }

    fn design(&self, settings: &SchemeSettings, _: Modulation) -> Result<Design> {
        let emission =
            |node: usize| Emission::coded(node, node, 1.0, Dispersion::from_fn(2, |s| vec![s[node]]));
        Ok(Design::Linear(Protocol {
            symbols: 2,
            uses: vec![1, 1],
            emissions: vec![emission(0), emission(1)],
            relaying: Relaying::Decode(Split::Versions),
            direct_link: true,
            rx_antennas: settings.rx_antennas,
        }))
    }
}
