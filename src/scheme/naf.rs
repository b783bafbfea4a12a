//! Non-orthogonal amplify-and-forward with the Golden code.
//!
//! The frame is that of incomplete decode-and-forward, but the relay repeats what it heard, noise included.

use super::definition::{Design, Scheme};
use super::idf;
use super::incomplete::IncompleteCode;
use super::protocol::{Emission, Protocol, Relaying};
use super::settings::SchemeSettings;
use crate::code::{Dispersion, Modulation};
use crate::error::Result;

pub(super) struct NafGolden;

impl Scheme for NafGolden {
    fn name(&self) -> &'static str {
        "naf-golden"
    }

    fn design(&self, settings: &SchemeSettings, _: Modulation) -> Result<Design> {
        let mut protocol = idf::protocol(IncompleteCode::Golden, settings.rx_antennas);
        protocol.emissions.retain(|emission| emission.node == 0);
        protocol.emissions.push(Emission::forwarded(1, 0.5, Dispersion::identity(protocol.uses[0])));
        Ok(Design::Linear(Protocol { relaying: Relaying::Amplify { fixed_gain: false }, ..protocol }))
    }
}
