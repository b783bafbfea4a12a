//! One timed round of a benchmark.

use std::time::Duration;

use crate::detect::Routes;
use crate::runtime::process;

/// What one round did.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Round {
    /// The work, in the benchmark's unit.
    pub items: u64,
    pub cpu_time: Duration,
    /// Symbols, bits or packets that were checked, and how many of them were wrong.
    pub checked: u64,
    pub errors: u64,
    /// The errors of an exact maximum-likelihood detector on the same input.
    pub ml_errors: Option<u64>,
    /// The 99.9th percentile of a relay's time for one burst.
    pub burst_p999: Option<Duration>,
    /// Whether the detector's output was "hard" or "soft", and the routes that it took.
    pub output: Option<&'static str>,
    pub routes: Routes,
}

impl Round {
    /// Runs `work` on the clock.
    pub(crate) fn time<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let start = process::cpu_time();
        let result = std::hint::black_box(work());
        self.cpu_time += process::cpu_time().saturating_sub(start);
        result
    }

    pub(super) fn per_second(&self) -> f64 {
        self.items as f64 / self.cpu_time.as_secs_f64().max(1e-6)
    }
}
