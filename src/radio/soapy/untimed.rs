//! Sends on a device with no timestamps, where a sample leaves when those written before it have.
//!
//! Every write is one whole block, because a HackRF keeps a part-filled one back.

use std::time::Duration;

use soapysdr::{Direction, ErrorCode};

use super::outbox::{Events, Outbox, next_faults};
use super::port::{Port, Traits, lost_radio};
use crate::error::{Error, Result};
use crate::radio::timeline::Timeline;
use crate::radio::{RadioEvent, RadioNeeds, RadioSettings};

/// The blocks of zeros that a HackRF sends by itself when it starts to transmit.
pub(super) const LEAD_IN_BLOCKS: i64 = 4;
/// When it stops, it loses as many, and part of one more.
pub(super) const TAIL_BLOCKS: i64 = LEAD_IN_BLOCKS + 1;
/// Stopping also loses the host's ring of blocks, unless a read has waited for it to empty.
pub(super) const RING_BLOCKS: i64 = 15;

/// How late a turn may start: the block being read, the lead-in and the switch. It goes by the longer of the two
/// streams' blocks, which on every known device is the receiver's, so that it can be told without a transmitter.
pub(super) fn least_guard_ms(traits: &Traits, rate_hz: f64, turnaround_ms: f64) -> f64 {
    let block_ms = traits.rx_block.max(traits.tx_block) as f64 * 1e3 / rate_hz;
    ((LEAD_IN_BLOCKS + 1) as f64 * block_ms + turnaround_ms).ceil()
}

/// Refuses a guard that is too short for a node that listens between its turns.
pub(super) fn check_guard(traits: &Traits, settings: &RadioSettings, actual: &RadioNeeds) -> Result<()> {
    let least_ms = least_guard_ms(traits, actual.sample_rate_hz, settings.turnaround_ms);
    if actual.rx_antennas == 0 || actual.tx_antennas == 0 || actual.guard_ms >= least_ms {
        return Ok(());
    }
    Err(Error::bad_input(format_args!(
        "air.guard_ms is {}, but this device's buffers and radio.turnaround_ms can hold a turn back by \
         {least_ms} ms. Raise air.guard_ms on every node, or shorten the buffers with a higher \
         radio.device_rate_hz",
        actual.guard_ms
    )))
}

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
        let (gone, failed) = match self.outbox.send(port, usize::MAX, timeout) {
            Ok(gone) => (gone, false),
            // The block is written again, after a gap on the air.
            Err(error) if error.code == ErrorCode::Underflow => (false, true),
            Err(error) => return Err(lost_radio(error)),
        };
        // It is the first write that turns a HackRF round, and its lead-in leaves time for this.
        if self.played_samples() == self.block_samples {
            port.restore_amplifier(Direction::Tx).map_err(lost_radio)?;
        }
        // The lead-in is itself reported as an underflow.
        let ran_dry = next_faults(port).iter().flatten().any(|fault| !fault.late);
        if failed || ran_dry && self.played_samples() > TAIL_BLOCKS * self.block_samples {
            events.add(RadioEvent::Underflow);
        }
        Ok(gone)
    }
}
