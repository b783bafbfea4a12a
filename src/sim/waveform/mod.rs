//! Packet error rates through the real nodes and the channel model, in one process.

mod network;
mod replay;
#[cfg(test)]
mod tests;
mod truth;

use rand::RngExt;

use super::{Batch, Counts, Experiment, Metric, Worker};
use crate::error::{Error, Result};
pub(crate) use network::{SimulatedNetwork, pacing};
pub(crate) use replay::Replay;

/// Packets from one cold start of every node, with one draw of the clocks. Acquisition is part of the result.
const BATCH_PACKETS: u64 = 250;

impl Experiment for SimulatedNetwork {
    fn metric(&self) -> Metric {
        Metric::Per
    }

    fn batch_trials(&self) -> u64 {
        BATCH_PACKETS
    }

    /// It must rise with any change to the nodes, the channel model or a default that alters what a seed gives.
    fn revision(&self) -> u32 {
        2
    }

    fn worker(&self, snr_db: f64) -> Result<Box<dyn Worker + '_>> {
        let mut simulated = self.clone();
        simulated.channel.snr_db = snr_db;
        simulated.channel.validate()?;
        Ok(Box::new(simulated))
    }
}

impl Worker for SimulatedNetwork {
    fn run(&mut self, batch: Batch) -> Result<Counts> {
        let seed = batch.generators().next().map_or(0, |mut rng| rng.random());
        let tally = self.send(seed, batch.trials)?;
        if tally.late_bursts > 0 {
            return Err(Error::bad_input(
                "bursts came too late or ran into each other, so the error rate would not be the scheme's: \
                 air.lead_ms must be a millisecond more than channel.latency_ms, and air.guard_ms must cover \
                 channel.turnaround_ms",
            ));
        }
        Ok(Counts {
            trials: tally.sent,
            errors: tally.sent - tally.delivered,
            relay_chances: tally.relay_chances,
            relays_spoke: tally.relays_spoke,
            ..Counts::of_detector(tally.detector)
        })
    }
}
