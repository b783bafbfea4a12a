//! Sends on a device with no timestamps, where a sample leaves when those written before it have.
//!
//! Every write is one whole block, because a HackRF keeps a part-filled one back.

use std::time::Duration;

use super::outbox::{Events, Outbox, Reports, lost_radio};
use super::port::{Port, Traits};
use crate::error::Result;
use crate::radio::RadioEvent;
use crate::radio::timeline::Timeline;

/// The blocks of zeros that a HackRF sends by itself when it starts to transmit.
pub(super) const LEAD_IN_BLOCKS: i64 = 4;
/// When it stops, it loses as many, and part of one more.
pub(super) const TAIL_BLOCKS: i64 = LEAD_IN_BLOCKS + 1;
/// Stopping also loses the host's ring of blocks, unless a read has waited for it to empty.
pub(super) const RING_BLOCKS: i64 = 15;

pub(super) struct UntimedSender {
    outbox: Outbox,
    pub block_samples: i64,
    /// The stretch of the timeline that is being played, and how far it has been put in the outbox.
    start: i64,
    pub loaded_until: i64,
    pub end: i64,
}

impl UntimedSender {
    pub(super) fn new(traits: &Traits) -> Self {
        let outbox = Outbox::new(traits);
        Self { outbox, block_samples: traits.tx_block as i64, start: 0, loaded_until: 0, end: 0 }
    }

    /// Sets out to play the timeline from `start` to `end`.
    pub(super) fn play(&mut self, start: i64, end: i64) {
        (self.start, self.loaded_until, self.end) = (start, start, end);
    }

    pub(super) fn is_playing(&self) -> bool {
        self.loaded_until < self.end || self.outbox.unsent() > 0
    }

    pub(super) fn played_samples(&self) -> i64 {
        self.loaded_until - self.start
    }

    /// Tries to write the next block, and says whether it has gone.
    pub(super) fn step(
        &mut self,
        port: &mut impl Port,
        queue: &mut Timeline,
        timeout: Duration,
        events: &mut Events,
    ) -> Result<bool> {
        if self.outbox.unsent() == 0 {
            // Once a burst has been begun it is finished, even one that only starts in the tail of another.
            if let Some(burst) =
                queue.front().filter(|burst| burst.time < self.loaded_until + self.block_samples)
            {
                self.end = self.end.max(burst.end() + TAIL_BLOCKS * self.block_samples);
            }
            queue.render(self.loaded_until, self.block_samples as usize, &mut self.outbox.channels);
            self.loaded_until += self.block_samples;
            self.outbox.load(None, self.loaded_until >= self.end);
        }
        let gone = self.outbox.send(port, timeout).map_err(|error| lost_radio(&error))?;
        // The lead-in is itself reported as an underflow.
        if Reports::poll(port).underflow && self.played_samples() > TAIL_BLOCKS * self.block_samples {
            events.add(RadioEvent::Underflow);
        }
        Ok(gone)
    }
}
