//! Plain amplify-and-forward. The relay repeats what it heard, noise included, while the source keeps quiet, and the
//! destination combines the two.

use super::definition::{Design, Scheme};
use super::direct;
use super::protocol::{Emission, Protocol, Relaying};
use super::settings::SchemeSettings;
use crate::code::{Dispersion, Modulation};
use crate::error::Result;

pub(super) struct Af;

impl Scheme for Af {
    fn name(&self) -> &'static str {
        "af"
    }

    fn needs_format_2(&self) -> bool {
        true
    }

    fn design(&self, settings: &SchemeSettings, _: Modulation) -> Result<Design> {
        let mut protocol = direct::plain(1, settings.rx_antennas);
        protocol.emissions.push(Emission::forwarded(1, 1.0, Dispersion::identity(1)));
        Ok(Design::Linear(Protocol {
            uses: vec![1, 1],
            relaying: Relaying::Amplify { fixed_gain: false },
            ..protocol
        }))
    }
}
