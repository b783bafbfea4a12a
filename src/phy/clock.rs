//! Another node's clock as this one sees it: what keeps the timing through fades.
//!
//! A Kalman filter follows time and sample-rate drift, and another the carrier. One crystal usually sets both
//! rate and carrier, but not in every radio or recording, so that serves only as the first guess.

use std::f64::consts::TAU;

use super::grid::SYMBOL;
use super::ofdm::Placement;
use super::phase_tracking::Rotation;

const SYMBOL_SAMPLES: f64 = SYMBOL as f64;
/// The largest drift believed: three times what two cheap crystals can differ by.
const MOST_DRIFT: f64 = 120e-6;
/// The variance of a carrier offset fresh from the search, in squared radians a symbol.
const FOUND_CARRIER_VARIANCE: f64 = 0.12 * 0.12;
/// How far one path's carrier may lie from the timeline's, through Doppler or a relay's error. Same unit.
const PATH_CARRIER_VARIANCE: f64 = 0.005 * 0.005;
/// How the variances of the carrier, of the drift and of the time grow with each sample that passes.
const CARRIER_WANDER: f64 = 1e-10;
const DRIFT_WANDER: f64 = 2e-19;
const TIME_WANDER: f64 = 1e-8;

/// Independent estimates of one quantity, combined by their precision.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Evidence {
    weighted: f64,
    precision: f64,
}

impl Evidence {
    pub(super) fn add(&mut self, value: f64, variance: f64) {
        if value.is_finite() && variance > 0.0 {
            self.weighted += value / variance;
            self.precision += 1.0 / variance;
        }
    }

    /// The value and its variance.
    fn estimate(self) -> Option<(f64, f64)> {
        (self.precision > 0.0).then(|| (self.weighted / self.precision, 1.0 / self.precision))
    }
}

/// How a burst differed from where it was expected.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Residual {
    pub delay_samples: Evidence,
    pub drift: Evidence,
    /// In radians a symbol.
    carrier: Evidence,
}

impl Residual {
    /// Takes one path's carrier offset as evidence about its timeline's.
    pub(super) fn add_carrier(&mut self, rotation: Rotation) {
        self.carrier.add(rotation.rate, rotation.variance + PATH_CARRIER_VARIANCE);
    }
}

impl std::iter::Sum for Residual {
    fn sum<I: Iterator<Item = Self>>(residuals: I) -> Self {
        let both = |a: Evidence, b: Evidence| Evidence {
            weighted: a.weighted + b.weighted,
            precision: a.precision + b.precision,
        };
        residuals.fold(Self::default(), |a, b| Self {
            delay_samples: both(a.delay_samples, b.delay_samples),
            drift: both(a.drift, b.drift),
            carrier: both(a.carrier, b.carrier),
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Clock {
    /// The position, in the other node's own time, that `at.start` belongs to.
    position: i64,
    at: Placement,
    time_variance: f64,
    covariance: f64,
    drift_variance: f64,
    carrier_variance: f64,
    /// The recent variance of delays beyond what noise explains, as when near and far transmitters fade in turn.
    jitter: f64,
}

impl Clock {
    /// A clock known to equal ours, whose position 0 is at `origin`.
    pub(crate) fn exact(origin: i64) -> Self {
        let at = Placement { start: origin as f64, ..Placement::default() };
        Self { drift_variance: 0.0, time_variance: 0.0, ..Self::found(0, at, 0.0) }
    }

    /// The clock of a preamble found at `at`. `carrier_cycles` is the carrier frequency over the sample rate.
    pub(super) fn found(position: i64, at: Placement, carrier_cycles: f64) -> Self {
        let drift = (-at.carrier / (TAU * carrier_cycles.max(1.0))).clamp(-MOST_DRIFT, MOST_DRIFT);
        Self {
            position,
            at: Placement { drift, ..at },
            time_variance: 16.0,
            covariance: 0.0,
            drift_variance: (20e-6 + drift.abs()).powi(2),
            carrier_variance: FOUND_CARRIER_VARIANCE,
            jitter: 0.0,
        }
    }

    /// Keeps what `earlier` knew of the oscillator, if this is the same one.
    pub(crate) fn inherit(&mut self, earlier: &Self) {
        if self.same_carrier(earlier) {
            self.at.drift = earlier.at.drift;
            self.drift_variance = self.drift_variance.min(earlier.drift_variance + 1e-12);
        }
    }

    fn same_carrier(&self, other: &Self) -> bool {
        let difference = (self.at.carrier - other.at.carrier) * SYMBOL_SAMPLES;
        self.at.mirrored == other.at.mirrored && difference.abs() < 5.0 * FOUND_CARRIER_VARIANCE.sqrt()
    }

    /// Whether this clock, at its `position`, would have found what `fresh` was found from.
    pub(crate) fn explains(&self, position: i64, fresh: &Self) -> bool {
        self.same_carrier(fresh) && (self.place(position).start - fresh.at.start).abs() < 20.0
    }

    pub(crate) fn position(&self) -> i64 {
        self.position
    }

    /// Where a position falls.
    pub(crate) fn place(&self, position: i64) -> Placement {
        Placement {
            start: self.at.start + (position - self.position) as f64 * (1.0 + self.at.drift),
            ..self.at
        }
    }

    /// Whether it has run unchecked for so long that bursts may have left the prefix.
    pub(crate) fn is_lost(&self) -> bool {
        self.time_variance > 15.0 * 15.0
    }

    /// The variance of the carrier offset that a path may still show, in squared radians a symbol.
    pub(super) fn path_carrier_variance(&self) -> f64 {
        self.carrier_variance + PATH_CARRIER_VARIANCE
    }

    /// Moves the reference to another position, earlier or later.
    pub(super) fn move_to(&mut self, position: i64) {
        let span = (position - self.position) as f64;
        self.at = self.place(position);
        self.position = position;
        self.time_variance +=
            span * (2.0 * self.covariance + span * self.drift_variance) + span.abs() * TIME_WANDER;
        self.covariance += span * self.drift_variance;
        self.drift_variance += span.abs() * DRIFT_WANDER;
        self.carrier_variance += span.abs() * CARRIER_WANDER;
    }

    /// Learns from the burst at the reference position.
    pub(super) fn update(&mut self, residual: &Residual) {
        let expected = self.at;
        if let Some((drift, variance)) = residual.drift.estimate() {
            self.correct([self.covariance, self.drift_variance], self.drift_variance + variance, drift);
        }
        if let Some((delay, variance)) = residual.delay_samples.estimate() {
            let error = delay - (self.at.start - expected.start);
            let unexplained = (error * error - 4.0 * (self.time_variance + variance)).max(0.0);
            self.jitter += 0.1 * (unexplained - self.jitter);
            // A jump moves the time, and must not be taken for drift.
            self.time_variance += unexplained / 4.0;
            self.correct(
                [self.time_variance, self.covariance],
                self.time_variance + variance + self.jitter + 1e-4,
                error,
            );
        }
        self.at.drift = self.at.drift.clamp(-MOST_DRIFT, MOST_DRIFT);
        if let Some((error, variance)) = residual.carrier.estimate() {
            self.carrier_variance += (error * error - 25.0 * (self.carrier_variance + variance)).max(0.0);
            let gain = self.carrier_variance / (self.carrier_variance + variance);
            self.at.carrier += gain * error / SYMBOL_SAMPLES;
            self.carrier_variance *= 1.0 - gain;
        }
    }

    /// One Kalman step, for a measurement with these covariances with time and drift, variance and error.
    fn correct(&mut self, [with_time, with_drift]: [f64; 2], variance: f64, error: f64) {
        self.at.start += with_time / variance * error;
        self.at.drift += with_drift / variance * error;
        self.time_variance -= with_time * with_time / variance;
        self.covariance -= with_time * with_drift / variance;
        self.drift_variance -= with_drift * with_drift / variance;
    }
}
