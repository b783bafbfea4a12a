//! How many packets went by unheard, judged from the numbers of those that were heard.

use super::schedule::Schedule;
use super::sequence::SequenceNumber;

#[derive(Clone, Copy, Debug)]
pub(crate) struct LossCounter {
    period_samples: f64,
    in_flight: usize,
    /// The number that should come next, and when the one before it was heard.
    next: SequenceNumber,
    time: i64,
}

impl LossCounter {
    pub(crate) fn new(schedule: &dyn Schedule) -> Self {
        let (period_samples, in_flight) = (schedule.packet_period_samples(), schedule.packets_in_flight());
        Self { period_samples, in_flight, next: SequenceNumber::new(0, schedule.round().packets), time: 0 }
    }

    /// Goes on counting on a schedule that may be another.
    pub(crate) fn follow(&mut self, schedule: &dyn Schedule) {
        let next = SequenceNumber::new(self.next.get().into(), schedule.round().packets);
        *self = Self { next, time: self.time, ..Self::new(schedule) };
    }

    /// Whether a later number has come first, so that this one has been counted as skipped.
    pub(crate) fn is_overtaken(&self, number: SequenceNumber) -> bool {
        (-(self.in_flight as i64)..0).contains(&number.since(self.next))
    }

    /// Notes a number heard at `time`, counted from the first sample, and gives the numbers skipped to reach it.
    /// A jump that the time gone by cannot explain is a source that started before this node, or started again.
    pub(crate) fn skipped(
        &mut self,
        number: SequenceNumber,
        time: i64,
    ) -> impl Iterator<Item = SequenceNumber> + use<> {
        let (first, gap) = (self.next, number.since(self.next));
        let possible = (time - self.time).max(0) as f64 * 1.01 / self.period_samples + self.in_flight as f64;
        (self.next, self.time) = (number.after(1), time);
        (0..if gap as f64 <= possible { gap } else { 0 }).map(move |step| first.after(step))
    }
}
