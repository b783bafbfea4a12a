//! The sweep engine: runs an experiment's batches on every core, and stops by a rule.
//!
//! Batches finish in any order but are counted in sequence, and the rule looks only at that running sum. So a
//! seed gives the same counts on any number of threads, and a point can be continued from its counts alone.

use std::collections::BTreeMap;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use super::counts::Counts;
use super::experiment::{Batch, Experiment};
use super::point::{Limits, Point, Sequence, Shard};
use super::snr_kind::SnrKind;
use crate::error::{Error, Result, check_range};

pub(crate) const SNR_RANGE_DB: [f64; 2] = [-100.0, 200.0];
pub(crate) const MAX_POINTS: usize = 1000;
const MAX_TRIALS: u64 = 1 << 53;
const MAX_THREADS: usize = 1024;
const REPORT_PERIOD: Duration = Duration::from_millis(100);
/// How many batches each thread may run past one that is slow.
const LOOK_AHEAD: u64 = 64;

/// A list of SNRs, and the rule for how long to measure at each.
///
/// A point stops at the end of the first batch of frames that brings its errors to [`min_errors`], or after
/// exactly [`max_trials`] frames. The counts depend on the seed, and not on the number of threads.
///
/// [`min_errors`]: Self::min_errors
/// [`max_trials`]: Self::max_trials
#[derive(Clone, Debug)]
pub struct Sweep {
    pub(crate) snrs_db: Vec<f64>,
    pub(crate) limits: Limits,
    pub(crate) seed: u64,
    pub(crate) shard: Shard,
    /// `None` for one on each core.
    pub(crate) threads: Option<usize>,
}

impl Sweep {
    /// A sweep with seed 1 that stops each point at 100 errors or a million frames.
    pub fn new(snrs_db: impl IntoIterator<Item = f64>) -> Self {
        Self {
            snrs_db: snrs_db.into_iter().collect(),
            limits: Limits { min_errors: 100, max_trials: 1_000_000 },
            seed: 1,
            shard: Shard::WHOLE,
            threads: None,
        }
    }

    /// Sets the frame errors after which a point stops. With 0, every point runs all its trials.
    #[must_use]
    pub fn min_errors(mut self, errors: u64) -> Self {
        self.limits.min_errors = errors;
        self
    }

    /// Sets the most frames at a point.
    #[must_use]
    pub fn max_trials(mut self, trials: u64) -> Self {
        self.limits.max_trials = trials;
        self
    }

    /// Sets the seed of all data, fades and noise.
    #[must_use]
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// The sweep's points with no trials yet. `name` must state every choice that bears on the counts.
    pub(crate) fn plan(
        &self,
        experiment: &dyn Experiment,
        name: &str,
        snr_kind: SnrKind,
        command: &str,
    ) -> Result<Vec<Point>> {
        check_range("the number of SNRs", self.snrs_db.len(), 1, MAX_POINTS)?;
        check_range("max-trials", self.limits.max_trials, 1, MAX_TRIALS)?;
        check_range("threads", self.threads.unwrap_or(1), 1, MAX_THREADS)?;
        let sequence = Sequence {
            experiment: name.to_owned(),
            seed: self.seed,
            batch_trials: experiment.batch_trials(),
            revision: experiment.revision(),
            program: concat!("cooplink ", env!("CARGO_PKG_VERSION")).to_owned(),
        };
        let point = |&snr_db: &f64| {
            check_range("the SNR in dB", snr_db, SNR_RANGE_DB[0], SNR_RANGE_DB[1])?;
            Ok(Point {
                snr_db,
                snr_kind: Some(snr_kind),
                counts: Counts::default(),
                metric: experiment.metric(),
                bound: experiment.bound(snr_db),
                complete: false,
                gaps: false,
                limits: self.limits,
                shard: self.shard,
                sequence: sequence.clone(),
                command: command.to_owned(),
            })
        };
        self.snrs_db.iter().map(point).collect()
    }

    /// Measures every point in turn, for the library.
    pub(crate) fn measure_all(
        &self,
        experiment: &dyn Experiment,
        name: &str,
        snr_kind: SnrKind,
    ) -> Result<Vec<Point>> {
        let mut points = self.plan(experiment, name, snr_kind, "")?;
        points.iter_mut().try_for_each(|point| self.measure(experiment, point, &mut |_| Ok(())))?;
        Ok(points)
    }

    /// Carries a point on until it is complete. `report` sees it grow, and can stop it by failing.
    pub(crate) fn measure(
        &self,
        experiment: &dyn Experiment,
        point: &mut Point,
        report: &mut dyn FnMut(&Point) -> Result<()>,
    ) -> Result<()> {
        let quota = Quota::of(point);
        if !quota.is_met(&point.counts) {
            let whole_batches = point.counts.trials / quota.batch_trials;
            let left_over = point.counts.trials % quota.batch_trials;
            if left_over > 0 {
                // An earlier, shorter run ended inside this batch. Take its part out, and run the batch whole.
                let part = Batch { trials: left_over, ..quota.batch(whole_batches) };
                point.counts = point.counts.minus(experiment.worker(point.snr_db)?.run(part)?);
            }
            let cores = || thread::available_parallelism().map_or(1, usize::from);
            let threads = (self.threads.unwrap_or_else(cores) as u64).min(quota.batches() - whole_batches);
            Ledger::new(quota, point.counts, threads).run(experiment, point, report)?;
        }
        point.complete = true;
        Ok(())
    }
}

/// One shard's batches, numbered from 0, and its share of the limits.
#[derive(Clone, Copy)]
pub(crate) struct Quota {
    seed: u64,
    batch_trials: u64,
    shard: Shard,
    limits: Limits,
}

impl Quota {
    pub(crate) fn of(point: &Point) -> Self {
        let Sequence { seed, batch_trials, .. } = point.sequence;
        Self { seed, batch_trials, shard: point.shard, limits: point.limits }
    }

    fn batches(&self) -> u64 {
        let all = self.limits.max_trials.div_ceil(self.batch_trials);
        all.saturating_sub(self.shard.index).div_ceil(self.shard.count)
    }

    fn batch(&self, number: u64) -> Batch {
        let first_trial = (number * self.shard.count + self.shard.index) * self.batch_trials;
        Batch {
            seed: self.seed,
            first_trial,
            trials: self.batch_trials.min(self.limits.max_trials - first_trial),
        }
    }

    pub(super) fn trials(&self) -> u64 {
        self.batches().checked_sub(1).map_or(0, |last| last * self.batch_trials + self.batch(last).trials)
    }

    fn errors(&self) -> u64 {
        if self.limits.min_errors == 0 { u64::MAX } else { self.limits.min_errors.div_ceil(self.shard.count) }
    }

    pub(super) fn is_met(&self, counts: &Counts) -> bool {
        counts.trials >= self.trials() || counts.errors >= self.errors()
    }

    /// How much of the way to the nearer limit these counts are, from 0 to 1.
    pub(crate) fn share_done(&self, counts: &Counts) -> f64 {
        let share = |done: u64, wanted: u64| done as f64 / wanted.max(1) as f64;
        share(counts.trials, self.trials()).max(share(counts.errors, self.errors())).min(1.0)
    }
}

struct Progress {
    /// The sum of all batches before `counted`.
    counts: Counts,
    counted: u64,
    claimed: u64,
    /// Batches that have finished ahead of their turn.
    early: BTreeMap<u64, Counts>,
    outcome: Option<Result<()>>,
}

/// What the threads of one point share.
struct Ledger {
    quota: Quota,
    threads: u64,
    progress: Mutex<Progress>,
    advanced: Condvar,
    ended: Condvar,
}

impl Ledger {
    fn new(quota: Quota, counts: Counts, threads: u64) -> Self {
        let counted = counts.trials / quota.batch_trials;
        let progress = Progress { counts, counted, claimed: counted, early: BTreeMap::new(), outcome: None };
        Self {
            quota,
            threads,
            progress: Mutex::new(progress),
            advanced: Condvar::new(),
            ended: Condvar::new(),
        }
    }

    fn lock(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn end(&self, progress: &mut Progress, outcome: Result<()>) {
        progress.outcome.get_or_insert(outcome);
        self.advanced.notify_all();
        self.ended.notify_all();
    }

    fn fail(&self, error: Error) {
        self.end(&mut self.lock(), Err(error));
    }

    fn run(
        &self,
        experiment: &dyn Experiment,
        point: &mut Point,
        report: &mut dyn FnMut(&Point) -> Result<()>,
    ) -> Result<()> {
        let snr_db = point.snr_db;
        thread::scope(|scope| {
            for _ in 0..self.threads {
                let work = move || {
                    let _alarm = PanicAlarm(self);
                    if let Err(error) = self.work(experiment, snr_db) {
                        self.fail(error);
                    }
                };
                if let Err(error) = thread::Builder::new().spawn_scoped(scope, work) {
                    self.fail(Error::failed(format_args!("cannot start a thread: {error}")));
                }
            }
            loop {
                let waited =
                    self.ended.wait_timeout_while(self.lock(), REPORT_PERIOD, |p| p.outcome.is_none());
                let progress = waited.unwrap_or_else(PoisonError::into_inner).0;
                point.counts = progress.counts;
                if let Some(outcome) = progress.outcome.clone() {
                    return outcome;
                }
                drop(progress);
                if let Err(error) = report(point) {
                    self.fail(error);
                }
            }
        })
    }

    fn work(&self, experiment: &dyn Experiment, snr_db: f64) -> Result<()> {
        let mut worker = experiment.worker(snr_db)?;
        while let Some(number) = self.claim() {
            let counts = worker.run(self.quota.batch(number))?;
            self.hand_in(number, counts);
        }
        Ok(())
    }

    fn claim(&self) -> Option<u64> {
        let too_far =
            |p: &mut Progress| p.outcome.is_none() && p.claimed >= p.counted + LOOK_AHEAD * self.threads;
        let mut progress =
            self.advanced.wait_while(self.lock(), too_far).unwrap_or_else(PoisonError::into_inner);
        let number = progress.claimed;
        (progress.outcome.is_none() && number < self.quota.batches()).then(|| {
            progress.claimed += 1;
            number
        })
    }

    fn hand_in(&self, number: u64, counts: Counts) {
        let progress = &mut *self.lock();
        progress.early.insert(number, counts);
        while progress.outcome.is_none()
            && let Some(counts) = progress.early.remove(&progress.counted)
        {
            progress.counts = progress.counts.plus(counts);
            progress.counted += 1;
            if self.quota.is_met(&progress.counts) || progress.counted == self.quota.batches() {
                self.end(progress, Ok(()));
            }
        }
        self.advanced.notify_all();
    }
}

/// Ends the point if its thread panics, so that the others do not wait for that batch for ever.
struct PanicAlarm<'a>(&'a Ledger);

impl Drop for PanicAlarm<'_> {
    fn drop(&mut self) {
        if thread::panicking() {
            self.0.fail(Error::failed("a simulation thread panicked"));
        }
    }
}
