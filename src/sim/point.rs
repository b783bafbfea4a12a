//! The result at one SNR, with all that is needed to resume it, merge it or make it again.

use serde::ser::Serializer;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::counts::{Counts, Estimate};
use super::experiment::{Metric, first_revision};
use super::snr_kind::SnrKind;

/// The version of the result format.
pub(super) const FORMAT: u32 = 1;

/// What fixes a sweep's sequence of trials. Results can be continued or added up only if theirs agree.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub(super) struct Sequence {
    /// Every choice that bears on the counts, defaults included.
    pub experiment: String,
    pub seed: u64,
    pub batch_trials: u64,
    #[serde(default = "first_revision")]
    pub revision: u32,
    /// The release that last ran it, which has no bearing on the counts.
    pub program: String,
}

impl Sequence {
    /// Says how another differs from this one.
    pub(super) fn difference(&self, other: &Self) -> Option<String> {
        let contrast = |what: &str, ours: &dyn ToString, theirs: &dyn ToString| {
            let (ours, theirs) = (ours.to_string(), theirs.to_string());
            (ours != theirs)
                .then(|| format!("its {what} is `{}`, not `{}`", theirs.escape_debug(), ours.escape_debug()))
        };
        // A name starts with the flag that chose the kind of experiment, and revisions count within a kind.
        let same_kind = self.experiment.split(' ').take(2).eq(other.experiment.split(' ').take(2));
        if same_kind && self.revision != other.revision {
            return Some(format!(
                "it holds revision {} of this experiment, from {}, and revision {} gives other numbers. It can still \
                 be plotted, but only the program that wrote it can add to it",
                other.revision,
                other.program.escape_debug(),
                self.revision
            ));
        }
        contrast("experiment", &self.experiment, &other.experiment)
            .or_else(|| contrast("seed", &self.seed, &other.seed))
            .or_else(|| contrast("batch size", &self.batch_trials, &other.batch_trials))
    }
}

/// Share `index` of `count`: every `count`-th batch, from batch `index`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub(crate) struct Shard {
    #[serde(rename = "shard")]
    pub index: u64,
    #[serde(rename = "shards")]
    pub count: u64,
}

impl Shard {
    pub(crate) const WHOLE: Self = Self { index: 0, count: 1 };
    pub(crate) const MAX_COUNT: u64 = 100_000;

    pub(crate) fn is_possible(self) -> bool {
        self.index < self.count && self.count <= Self::MAX_COUNT
    }
}

impl std::fmt::Display for Shard {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}/{}", self.index, self.count)
    }
}

/// When a point is done, over all shards together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub(crate) struct Limits {
    /// 0 means that only the trials count.
    pub min_errors: u64,
    pub max_trials: u64,
}

/// What was measured at one SNR. It serialises as one line of `cooplink sim --json`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct Point {
    pub(crate) snr_db: f64,
    /// Unknown only in a stored result that neither states nor implies it.
    pub(crate) snr_kind: Option<SnrKind>,
    #[serde(flatten)]
    pub(crate) counts: Counts,
    pub(crate) metric: Metric,
    pub(crate) bound: Option<f64>,
    pub(crate) complete: bool,
    /// Whether a merge left gaps in the sequence of trials, so that it cannot be continued.
    #[serde(default)]
    pub(super) gaps: bool,
    #[serde(flatten)]
    pub(crate) limits: Limits,
    #[serde(flatten)]
    pub(crate) shard: Shard,
    #[serde(flatten)]
    pub(super) sequence: Sequence,
    pub(crate) command: String,
}

impl Point {
    /// The SNR in dB.
    pub fn snr_db(&self) -> f64 {
        self.snr_db
    }

    /// The frames that were sent.
    pub fn trials(&self) -> u64 {
        self.counts.trials
    }

    /// The frames with at least one wrong symbol.
    pub fn errors(&self) -> u64 {
        self.counts.errors
    }

    /// The frame error rate.
    pub fn error_rate(&self) -> f64 {
        self.counts.trial_rate().map_or(0.0, |rate| rate.value)
    }

    /// The 95 % Wilson interval of the frame error rate.
    pub fn ci95(&self) -> [f64; 2] {
        self.counts.trial_rate().map_or([0.0, 1.0], |rate| rate.interval)
    }

    pub(crate) fn experiment(&self) -> &str {
        &self.sequence.experiment
    }

    /// Whether both are measurements of one thing, whatever their seeds.
    pub(crate) fn measures_the_same_as(&self, other: &Self) -> bool {
        self.experiment() == other.experiment() && self.sequence.revision == other.sequence.revision
    }

    /// `None` for what this experiment does not measure.
    pub(crate) fn estimate(&self, metric: Metric) -> Option<Estimate> {
        let counts = &self.counts;
        let mean = |total: u64| {
            (counts.searches > 0 && total > 0)
                .then(|| Estimate::exactly(total as f64 / counts.searches as f64))
        };
        match metric {
            Metric::Ser => counts.symbol_rate(),
            Metric::Ber => counts.bit_rate(),
            Metric::Nodes => mean(counts.total_nodes),
            Metric::Multiplications => mean(counts.total_multiplications),
            _ => counts.trial_rate().filter(|_| metric == self.metric.of_trials()),
        }
    }

    /// The share of their chances in which the relays spoke.
    pub(crate) fn relay_share(&self) -> Option<f64> {
        let Counts { relay_chances, relays_spoke, .. } = self.counts;
        (relay_chances > 0).then(|| relays_spoke as f64 / relay_chances as f64)
    }

    /// Every key, the results first. Those that do not apply are null.
    pub(super) fn fields(&self) -> Vec<(&'static str, Value)> {
        let value = |metric| json!(self.estimate(metric).map(|estimate| estimate.value));
        let interval = |metric| json!(self.estimate(metric).map(|estimate| estimate.interval));
        // A shard that got no batch still has a rate, so that every line has the same keys.
        let rate = |metric| json!((metric == self.metric.of_trials()).then(|| self.error_rate()));
        let mut fields = vec![
            ("snr_db", json!(self.snr_db)),
            ("trials", json!(self.trials())),
            ("errors", json!(self.errors())),
            ("fer", rate(Metric::Fer)),
            ("per", rate(Metric::Per)),
            ("outage", rate(Metric::Outage)),
            ("ci95", json!(self.ci95())),
            ("ser", value(Metric::Ser)),
            ("ser_ci95", interval(Metric::Ser)),
            ("ber", value(Metric::Ber)),
            ("ber_ci95", interval(Metric::Ber)),
            ("bound", json!(self.bound)),
            ("nodes", value(Metric::Nodes)),
            ("multiplications", value(Metric::Multiplications)),
            ("relay_share", json!(self.relay_share())),
        ];
        let applies = |name: &str| match name {
            _ if name.starts_with("symbol") => self.counts.symbols > 0,
            _ if name.starts_with("bit") => self.counts.bits > 0,
            _ if name.starts_with("relay") => self.counts.relay_chances > 0,
            "total_multiplications" => self.counts.total_multiplications > 0,
            _ => self.counts.searches > 0,
        };
        let tallies = self.counts.named().into_iter().skip(2);
        fields.extend(tallies.map(|(name, count)| (name, json!(applies(name).then_some(count)))));
        fields.extend([
            ("metric", json!(self.metric)),
            ("complete", json!(self.complete)),
            ("gaps", json!(self.gaps.then_some(true))),
            ("min_errors", json!(self.limits.min_errors)),
            ("max_trials", json!(self.limits.max_trials)),
            ("shard", json!(self.shard.index)),
            ("shards", json!(self.shard.count)),
            ("seed", json!(self.sequence.seed)),
            ("batch_trials", json!(self.sequence.batch_trials)),
            ("version", json!(FORMAT)),
            ("program", json!(self.sequence.program)),
            ("experiment", json!(self.sequence.experiment)),
            ("command", json!(self.command)),
            ("snr_kind", json!(self.snr_kind)),
            ("revision", json!(self.sequence.revision)),
            ("detector", json!(self.counts.detector)),
        ]);
        fields
    }
}

impl Serialize for Point {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.fields().into_iter().filter(|(_, value)| !value.is_null()))
    }
}
