//! What the sweep engine needs of an experiment: batches of trials that repeat from a seed.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};

use super::counts::Counts;
use crate::error::Result;
use crate::text::display_as_serialized;

/// A generator whose sequence is the same on every machine and in every release of `rand`.
pub(crate) type TrialRng = Xoshiro256PlusPlus;

/// A quantity that can be drawn against the SNR.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Metric {
    Fer,
    Ser,
    Ber,
    Outage,
    Per,
    /// Mean tree nodes in a search.
    Nodes,
    /// Mean real multiplications in a search.
    Multiplications,
}

display_as_serialized!(Metric);

impl Metric {
    /// What the share of failed trials is called, in an experiment with this as its main result.
    pub(crate) fn of_trials(self) -> Self {
        if matches!(self, Self::Outage | Self::Per) { self } else { Self::Fer }
    }
}

/// The revision of an experiment whose counts have never changed, and of a stored result that states none.
pub(super) fn first_revision() -> u32 {
    1
}

/// A run of consecutive trials.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Batch {
    pub seed: u64,
    /// The number of its first trial, counted over the whole sweep and all shards.
    pub first_trial: u64,
    /// The experiment's batch size, or fewer in the last batch.
    pub trials: u64,
}

impl Batch {
    /// A generator for each trial. It depends on the seed and the trial's number alone, so every SNR and every
    /// detector meets the same data, fades and noise.
    pub(crate) fn generators(self) -> impl Iterator<Item = TrialRng> {
        let key: u64 = TrialRng::seed_from_u64(self.seed).random();
        let trials = self.first_trial..self.first_trial + self.trials;
        trials.map(move |trial| TrialRng::seed_from_u64(key.wrapping_add(trial)))
    }
}

/// Something whose error rate depends on an SNR.
pub(crate) trait Experiment: Sync {
    /// Its main result.
    fn metric(&self) -> Metric;

    /// Trials in a batch: the unit in which a sweep stops, resumes and is shared out.
    fn batch_trials(&self) -> u64;

    /// Rises whenever a seed starts to give other counts, and only then. Stored results are continued and added
    /// up across releases for as long as it stays.
    fn revision(&self) -> u32 {
        first_revision()
    }

    /// One thread's state, for one SNR.
    fn worker(&self, snr_db: f64) -> Result<Box<dyn Worker + '_>>;

    /// A published bound on the main result, where there is one.
    fn bound(&self, _snr_db: f64) -> Option<f64> {
        None
    }
}

pub(crate) trait Worker {
    /// Runs exactly `batch.trials` trials. The counts must not depend on which batches ran before.
    fn run(&mut self, batch: Batch) -> Result<Counts>;
}
