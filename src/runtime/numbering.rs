//! How many packets went by unheard, judged from the numbers of those that were heard.

use crate::node::Network;

/// Packet numbers wrap here.
const NUMBERS: u32 = 1 << 20;

#[derive(Clone, Copy, Debug)]
pub(super) struct Numbering {
    period_samples: f64,
    in_flight: u32,
    /// The number that should come next, and when the one before it was heard.
    next: u32,
    time: i64,
}

impl Numbering {
    pub(super) fn new(network: &Network) -> Self {
        Self {
            period_samples: network.packet_period_samples() * network.packets_per_number() as f64,
            in_flight: network.packets_in_flight() as u32,
            next: 0,
            time: 0,
        }
    }

    /// Notes a number heard at `time`, counted from the first sample, and gives the numbers skipped to reach it.
    /// A jump that the time gone by cannot explain is a source that started before this node, or started again.
    pub(super) fn skipped(&mut self, number: u32, time: i64) -> impl Iterator<Item = u32> + use<> {
        let (first, gap) = (self.next, number.wrapping_sub(self.next) % NUMBERS);
        let possible =
            (time - self.time).max(0) as f64 * 1.01 / self.period_samples + f64::from(self.in_flight);
        (self.next, self.time) = ((number + 1) % NUMBERS, time);
        (0..if f64::from(gap) <= possible { gap } else { 0 }).map(move |step| (first + step) % NUMBERS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaps_count_across_the_wrap_but_not_across_a_restart() {
        let mut numbering = Numbering { period_samples: 100.0, in_flight: 2, next: 0, time: 0 };
        let mut skipped = |number, time| numbering.skipped(number, time).collect::<Vec<_>>();
        assert_eq!(skipped(2, 200), [0, 1]);
        assert!(skipped(NUMBERS - 2, 300).is_empty());
        assert_eq!(skipped(1, 600), [NUMBERS - 1, 0]);
        assert!(skipped(2, 700).is_empty());
        assert!(skipped(0, 5000).is_empty());
    }
}
