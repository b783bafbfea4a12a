//! The turns of an XOR group's ring of users. Each turn starts new threads, and adds a slot to earlier ones.

use super::schedule::{Round, Timeline};
use super::settings::{AirSettings, Timing};
use super::turns::{ROUND_SAMPLES, Turns};
use crate::phy::{BurstFormat, Framing};
use crate::scheme::Protocol;

/// `direct` is the protocol that each slot follows.
pub(crate) fn schedule(direct: &Protocol, users: usize, air: &AirSettings, framing: Framing) -> Turns {
    let formats = BurstFormat::of_phases(direct, framing, |_| true);
    let (n, lead) = (users as i64, air.samples(air.lead_ms));
    let step = n * formats[0].pitch();
    let (steps, guard) = match air.timing {
        // Users answer each other, so nothing can fill a lead. Long turns keep its cost down.
        Timing::Aligned => (2 * lead / step + 1, 0),
        Timing::Turns => (air.turn_packets as i64 / n, air.samples(air.guard_ms)),
    };
    let steps = steps.min(ROUND_SAMPLES / (n * step * direct.rx_antennas as i64)).max(1);
    let stride = steps * step + lead + guard;
    let timeline = |user: usize| {
        let slots = (0..users).map(|place| {
            let mut format = formats[0].clone();
            (format.phase, format.ports[0].node) = (place, user);
            (format, place, (user as i64 - 1 - place as i64) * steps)
        });
        Timeline::new(user, slots)
    };
    Turns {
        timelines: (1..=users).map(timeline).collect(),
        // The first turn waits one stride, in which a user that has restarted hears the others.
        starts: (1..=n).map(|user| user * stride).collect(),
        round: Round { samples: n * stride, packets: n * steps, steps },
        slack_samples: (n - 1) * guard,
    }
}
