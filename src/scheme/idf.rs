//! Incomplete decode-and-forward, with a 2R×2R cyclic code for R relays.
//!
//! Phase one carries the even rows at power 1. In phase two the source sends the odd rows, and relay j sends
//! its estimate of row 2(j − 1) under the j-th of them, each at power ½.

use super::protocol::{Emission, Protocol, Relaying};
use crate::code::cyclic::CyclicCode;

pub(super) fn protocol(code: &CyclicCode, rx_antennas: usize) -> Protocol {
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
        uses: [relays * n; 2],
        emissions,
        relaying: Relaying::Incomplete,
        direct_link: true,
        rx_antennas,
        fixed_gain: false,
    }
}
