//! The end of the destination's chain: counts decoded packets, in order, and gives them to the transport.

use super::metrics::{Metrics, Row};
use super::status::{LinkMeter, Received};
use crate::error::Result;
use crate::mac::{LossCounter, SequenceNumber};
use crate::node::{Decoded, Effort, Network};
use crate::transport::{Delivery, Progress, Receiver};

/// What has been counted so far. Times are counted from the first sample.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tally {
    pub received: Received,
    pub links: LinkMeter,
    /// When a packet last brought a transfer nearer to its end.
    pub progress_time: i64,
}

impl Tally {
    /// Like every other count, this stops at the packet that settles the transfer. Those that come while a file is
    /// being put together are not needed, and are no loss.
    pub(super) fn count_dropped(&mut self, dropped: u64) {
        if self.received.progress.delivery == Delivery::Pending {
            self.received.packets_dropped = dropped;
        }
    }
}

pub(super) struct Collector {
    /// One for the source, or one for each user of a group in turn.
    transfers: Vec<Receiver>,
    /// Whether to go on counting once every transfer is settled.
    count_all: bool,
    metrics: Option<Metrics>,
    losses: LossCounter,
    packets_per_number: usize,
    sample_rate_hz: f64,
    pub tally: Tally,
}

impl Collector {
    pub(super) fn new(
        network: &Network,
        sample_rate_hz: f64,
        transfers: Vec<Receiver>,
        metrics: Option<Metrics>,
        count_all: bool,
    ) -> Self {
        Self {
            transfers,
            count_all,
            metrics,
            losses: LossCounter::new(network.schedule().as_ref()),
            packets_per_number: network.packets_per_number(),
            sample_rate_hz,
            tally: Tally::default(),
        }
    }

    /// Takes the packets of one number. `origin` is the time of the first sample.
    pub(super) fn take(&mut self, decoded: &Decoded, origin: i64) -> Result<()> {
        // Stopping at the very packet that settles the transfer makes the counts independent of the threads.
        if self.tally.received.progress.delivery != Delivery::Pending && !self.count_all {
            return Ok(());
        }
        if decoded.packets().next().is_none() {
            return Ok(());
        }
        let (time, links) = (decoded.time - origin, &decoded.links);
        let seconds = time as f64 / self.sample_rate_hz;
        for outcome in decoded.packets() {
            if let (Some(bytes), Some(transfer)) =
                (outcome.bytes, self.transfers.get_mut(outcome.user.saturating_sub(1)))
            {
                transfer.push(bytes)?;
            }
        }
        if !decoded.is_late {
            decoded.schedule.iter().for_each(|schedule| self.losses.follow(schedule.as_ref()));
            for packet in self.losses.skipped(decoded.packet, time) {
                self.count_unheard(seconds, packet, self.packets_per_number)?;
            }
            self.count_unheard(seconds, decoded.packet, self.packets_per_number - decoded.packets().count())?;
        }

        let received = &mut self.tally.received;
        received.detector += decoded.detector;
        received.packets_narrowed += u64::from(decoded.effort == Effort::Narrow);
        for outcome in decoded.packets() {
            let ok = outcome.bytes.is_some();
            received.packets_spanned += u64::from(!decoded.is_late);
            received.packets_ok += u64::from(ok);
            received.packets_failed =
                (received.packets_failed + u64::from(!ok)).saturating_sub(outcome.had_failed.into());
            if let Some(metrics) = &mut self.metrics {
                let flags = &[("heard", true), ("ok", ok)];
                metrics.write(&Row {
                    seconds,
                    packet: decoded.packet,
                    user: Some(outcome.user),
                    flags,
                    links,
                })?;
            }
        }
        let end = links.iter().map(|link| link.time + link.length as i64 - origin).max().unwrap_or(time);
        received.last_packet_seconds = end as f64 / self.sample_rate_hz;
        links.iter().for_each(|link| self.tally.links.add(link));

        let before = self.tally.received.progress;
        self.sum_up();
        if self.tally.received.progress != before {
            self.tally.progress_time = end;
        }
        Ok(())
    }

    fn count_unheard(&mut self, seconds: f64, packet: SequenceNumber, count: usize) -> Result<()> {
        self.tally.received.packets_spanned += count as u64;
        // A stream's source leaves numbers unused when it has nothing to send, so a gap need not be a loss.
        let is_stream = self.transfers.iter().any(Receiver::is_stream);
        let Some(metrics) = self.metrics.as_mut().filter(|_| !is_stream) else { return Ok(()) };
        let row = Row { seconds, packet, user: None, flags: &[("heard", false), ("ok", false)], links: &[] };
        (0..count).try_for_each(|_| metrics.write(&row))
    }

    fn sum_up(&mut self) {
        let all = || self.transfers.iter().map(Receiver::progress);
        let any = |state| all().any(|progress| progress.delivery == state);
        let delivery = [Delivery::Pending, Delivery::Broken].into_iter().find(|&state| any(state));
        self.tally.received.complete = delivery.is_none();
        self.tally.received.progress = Progress {
            delivery: delivery.unwrap_or(Delivery::Whole),
            bytes: all().map(|progress| progress.bytes).sum(),
            total_bytes: all().map(|progress| progress.total_bytes).sum(),
            gaps: all().map(|progress| progress.gaps).sum(),
        };
    }

    /// No more receptions will come.
    pub(super) fn finish(&mut self) -> Result<()> {
        let finished = self.transfers.iter_mut().try_for_each(|transfer| transfer.finish().map(drop));
        self.sum_up();
        finished.and(self.metrics.as_mut().map_or(Ok(()), Metrics::flush))
    }
}
