//! Incomplete decode-and-forward, with a 2R×2R cyclic code for R relays.
//!
//! Phase one carries the even rows at power 1. In phase two the source sends the odd rows, and relay j sends
//! its estimate of row 2(j − 1) under the j-th of them, each at power ½.

use super::definition::{Design, Scheme};
use super::incomplete::IncompleteCode;
use super::protocol::{Emission, Protocol, Relaying};
use super::settings::SchemeSettings;
use crate::code::Modulation;
use crate::error::Result;

pub(super) struct Idf(IncompleteCode);

pub(super) const GOLDEN: Idf = Idf(IncompleteCode::Golden);
pub(super) const TAST: Idf = Idf(IncompleteCode::Tast);
pub(super) const PERFECT: Idf = Idf(IncompleteCode::Perfect);

impl Scheme for Idf {
    fn name(&self) -> &'static str {
        self.0.scheme_name()
    }

    fn design(&self, settings: &SchemeSettings, _: Modulation) -> Result<Design> {
        Ok(Design::Linear(protocol(self.0, settings.rx_antennas)))
    }
}

pub(super) fn protocol(kind: IncompleteCode, rx_antennas: usize) -> Protocol {
    let code = kind.code();
    let n = code.size();
    let relays = n / 2;
    let mut emissions = vec![
        Emission::coded(0, 0, 1.0, code.rows((0..relays).map(|turn| Some(2 * turn)))),
        Emission::coded(1, 0, 0.5, code.rows((0..relays).map(|turn| Some(2 * turn + 1)))),
    ];
    emissions.extend((0..relays).map(|relay| {
        Emission::coded(
            1,
            relay + 1,
            0.5,
            code.rows((0..relays).map(|turn| (turn == relay).then_some(2 * turn))),
        )
    }));
    Protocol {
        symbols: n * n,
        uses: vec![relays * n; 2],
        emissions,
        relaying: Relaying::Incomplete(kind),
        direct_link: true,
        rx_antennas,
    }
}
