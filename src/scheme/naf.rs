//! Non-orthogonal amplify-and-forward with the Golden code.
//!
//! The frame is that of incomplete decode-and-forward, but the relay repeats what it heard, noise included.

use super::idf;
use super::protocol::{Emission, Protocol, Relaying};
use crate::code::Dispersion;
use crate::code::cyclic::CyclicCode;

pub(super) fn protocol(rx_antennas: usize) -> Protocol {
    let mut protocol = idf::protocol(&CyclicCode::golden(), rx_antennas);
    protocol.emissions.retain(|emission| emission.node == 0);
    protocol.emissions.push(Emission::forwarded(1, 0.5, Dispersion::identity(protocol.uses[0])));
    Protocol { relaying: Relaying::Amplify, ..protocol }
}
