//! Estimates the channels of a burst that interference has hit, with every known cell weighed by its own variance.
//!
//! The channels are needed to find the variances and the variances to find the channels, so the two are worked
//! out in turn. Pilots count towards a frequency response here too, so a burst can do without its training.

use super::burst_data::BurstData;
use super::channel_estimation::{CLEAR, ChannelEstimate, ChannelEstimator, FAINT, Stiffness};
use super::clock::Residual;
use super::format::{BurstFormat, TRAINING_SYMBOLS};
use super::grid::{self, DATA, Row, USED, Variances, widen};
use super::noise_map::{self, NoiseMap};
use super::phase_tracking::{Observation, PhaseTracker, Tracking};
use super::pilots::{self, Anchor, PilotErrors};
use crate::dsp::Sample;

const PASSES: usize = 3;
/// Training with this many times the floor is helped out by the response that its path last had.
const SPOILT: f32 = 4.0;
/// That response serves only if it explains this share of what is known of the new one.
const ALIKE: f32 = 0.7;
/// The clock may have moved since, so it is tried at delays this many samples apart, up to 3 either way.
const DELAY_STEP: f64 = 0.15;

/// The two symbols of a training, with its known values and its amplitude taken out.
pub(super) type TrainingCells = [Row; TRAINING_SYMBOLS];

/// What is remembered of a path from the last burst in which it was clear.
#[derive(Clone, Copy)]
pub(super) struct Remembered {
    pub response: Row,
    /// The excess that its training showed on single subcarriers.
    pub excess: Variances,
}

impl Remembered {
    pub(super) const NOTHING: Self = Self { response: Row::ZERO, excess: Variances::ZERO };
}

/// A path's training, or the preamble of a port that forwards.
pub(super) struct Training {
    observations: TrainingCells,
    symbol: usize,
    amplitude: f32,
    /// The variances of each observation's cells, before the amplitude was taken out.
    variances: [Variances; TRAINING_SYMBOLS],
    excess: Variances,
    earlier: Remembered,
    /// What the first pass made of it. Later ones also fit a gain to the noise, which would pass for evidence.
    first: ChannelEstimate,
    spoilt: bool,
    /// Where its path's gains start in [`WeightedReader::gains`].
    first_gain: usize,
}

impl Training {
    pub(super) fn new(
        observations: TrainingCells,
        symbol: usize,
        amplitude: f32,
        earlier: Remembered,
    ) -> Self {
        let (variances, excess) = ([Variances::ZERO; TRAINING_SYMBOLS], Variances::ZERO);
        let first = ChannelEstimate::default();
        Self {
            observations,
            symbol,
            amplitude,
            variances,
            excess,
            earlier,
            first,
            spoilt: false,
            first_gain: 0,
        }
    }

    /// Half the squared difference of the two symbols: their mean variance, whatever the channel is.
    fn differences(&self) -> Variances {
        let [a, b] = &self.observations;
        Variances::of(&a.zip(b, |a, b| (a - b) * self.amplitude * std::f32::consts::FRAC_1_SQRT_2))
    }

    /// Shares what the difference shows between the two symbols. The stronger one has more of it.
    fn weigh(&mut self, map: &NoiseMap) {
        let differences = self.differences();
        let (mean, [a, b]) = (differences.mean(), self.observations.each_ref().map(Row::power));
        let tilt = ((a - b) * self.amplitude.powi(2) / (2.0 * mean + map.floor)).clamp(-0.9, 0.9);
        for (n, share) in [1.0 + tilt, 1.0 - tilt].into_iter().enumerate() {
            let known = map.known(self.symbol + n);
            let raised = noise_map::raised(&differences, &known);
            self.variances[n] =
                Variances::from_fn(|cell| known.0[cell] + share * (raised.0[cell] - known.0[cell]));
        }
        // Where a gap has taken one symbol, their difference is only the other.
        for (n, power) in [a, b].into_iter().enumerate().filter(|_| a == 0.0 || b == 0.0) {
            self.variances[n] =
                if power == 0.0 { Variances([map.missing; USED]) } else { map.known(self.symbol + n) };
        }
        self.spoilt = self.variances.iter().all(|it| it.quantile(0.7) > SPOILT * map.floor);
    }

    fn precisions(&self, n: usize) -> Variances {
        Variances::from_fn(|cell| self.amplitude.powi(2) / (self.variances[n].0[cell] + self.excess.0[cell]))
    }

    /// Its part of Σ observation·conj(gain)·precision and Σ |gain|²·precision.
    fn sums(&self, gains: &[Sample]) -> (Row, Variances) {
        let [a, b] = [0, 1].map(|n| self.precisions(n));
        let sum = (self.observations[0].weighted(&a))
            .zip(&self.observations[1].weighted(&b), |a, b| a * gains[0].conj() + b * gains[1].conj());
        (sum, Variances::from_fn(|cell| a.0[cell] * gains[0].norm_sqr() + b.0[cell] * gains[1].norm_sqr()))
    }

    /// The response from this training alone. Subcarriers that lie far from a stiff fit are found, and left out.
    fn fit_alone(&mut self, fitter: &mut ChannelEstimator) -> ChannelEstimate {
        self.excess = Variances::ZERO;
        let (sum, precisions) = self.sums(&[Sample::ONE; TRAINING_SYMBOLS]);
        let stiff = fitter.fit_weighted(&sum, &precisions, Stiffness::Stiff).cells;
        let errors = self
            .observations
            .each_ref()
            .map(|observation| Variances::of(&observation.zip(&stiff, |a, b| (a - b) * self.amplitude)));
        let [a, b] = &self.variances;
        // The quieter symbol counts for more.
        let share = b.quantile(0.5) / (a.quantile(0.5) + b.quantile(0.5));
        let mix = |a: &Variances, b: &Variances| {
            Variances::from_fn(|cell| share * a.0[cell] + (1.0 - share) * b.0[cell])
        };
        let (squares, expected) = (mix(&errors[0], &errors[1]), mix(a, b));
        self.excess = NoiseMap::narrow_excess(&squares, &expected);
        let (sum, precisions) = self.sums(&[Sample::ONE; TRAINING_SYMBOLS]);
        fitter.fit_weighted(&sum, &precisions, supple(&sum, &precisions))
    }

    /// The response from `sum` and `precisions`, built on the remembered one if this training is spoilt.
    fn fit(&self, fitter: &mut ChannelEstimator, sum: &Row, precisions: &Variances) -> ChannelEstimate {
        let Some((earlier, evidence)) = self.spoilt.then(|| self.earlier_fitted(sum, precisions)).flatten()
        else {
            return fitter.fit_weighted(sum, precisions, supple(sum, precisions));
        };
        let rest = sum.zip(&earlier.weighted(precisions), |a, b| a - b);
        let rest = fitter.fit_weighted(&rest, precisions, Stiffness::Supple(earlier.power()));
        ChannelEstimate { cells: earlier.zip(&rest.cells, |a, b| a + b), evidence, ..rest }
    }

    /// The remembered response at the gain and delay that fit best, and what it explains, if that is enough.
    fn earlier_fitted(&self, sum: &Row, precisions: &Variances) -> Option<(Row, f32)> {
        let earlier = &self.earlier.response;
        let energy = earlier.weighted(precisions).dot(earlier).re;
        let delayed =
            (-20..=20).map(|step| earlier.times(&Row::delay(1.0.into(), f64::from(step) * DELAY_STEP)));
        let (best, overlap) =
            delayed.map(|row| (row, sum.dot(&row))).max_by(|a, b| a.1.norm().total_cmp(&b.1.norm()))?;
        let explained = overlap.norm() / energy * overlap.norm();
        let total = weighted_energy(sum, precisions);
        (explained > FAINT && explained > ALIKE * (total - USED as f32))
            .then(|| (best.scaled(overlap / energy), explained))
    }

    /// The response of a preamble that has no pilots.
    pub(super) fn preamble_response(&self) -> Row {
        let lost = self.spoilt && self.first.evidence < 10.0 * CLEAR;
        if lost && self.earlier.response != Row::ZERO { self.earlier.response } else { self.first.cells }
    }

    pub(super) fn evidence(&self) -> f32 {
        self.first.evidence
    }

    /// What to remember of it, now that its path has come out as `response`.
    pub(super) fn to_remember(&self, response: &Row) -> Option<Remembered> {
        (!self.spoilt && self.first.evidence > CLEAR)
            .then_some(Remembered { response: *response, excess: self.excess })
    }
}

/// Σ |cell|²·precision, of a response that is given times its `precisions` as `sum`.
fn weighted_energy(sum: &Row, precisions: &Variances) -> f32 {
    (0..USED).map(|cell| (sum.get(cell) / precisions.0[cell].sqrt()).norm_sqr()).sum()
}

/// A supple fit to such a response, at the power that its surest cells show.
fn supple(sum: &Row, precisions: &Variances) -> Stiffness {
    Stiffness::Supple(weighted_energy(sum, precisions) / (precisions.mean() * USED as f32))
}

/// The parts that both readers use.
pub(super) struct Estimators {
    pub channel: ChannelEstimator,
    pub tracker: PhaseTracker,
    pub errors: PilotErrors,
    pub observations: Vec<Observation>,
}

pub(super) struct WeightedReader {
    /// One for each path, and then one for each port that forwards.
    pub trainings: Vec<Training>,
    pub map: NoiseMap,
    /// Each path's gain in every symbol from its training on.
    gains: Vec<Sample>,
}

impl WeightedReader {
    pub(super) fn with_capacity(paths: usize, symbols: usize) -> Self {
        Self {
            trainings: Vec::with_capacity(2 * paths),
            map: NoiseMap::with_capacity(symbols),
            gains: Vec::with_capacity(paths * symbols),
        }
    }

    /// Fills in one antenna's paths and variances, from [`WeightedReader::trainings`] and its data symbols.
    /// `damage` has an entry for every symbol of the burst.
    pub(super) fn read(
        &mut self,
        estimators: &mut Estimators,
        (format, antenna): (&BurstFormat, usize),
        damage: impl Iterator<Item = Variances>,
        carrier_variance: f64,
        data: &mut BurstData,
    ) -> Residual {
        let noises =
            self.trainings.iter().map(|training| noise_map::robust_mean(&mut training.differences().0));
        self.map.start(damage, data.rows(antenna), noises.filter(|&noise| noise > 0.0).reduce(f32::min));
        self.gains.clear();
        for training in self.trainings.iter_mut().take(format.paths.len()) {
            training.first_gain = self.gains.len();
            self.gains.resize(self.gains.len() + format.symbols() - training.symbol, Sample::ONE);
        }
        let mut residual = Residual::default();
        for pass in 0..PASSES {
            residual = Residual::default();
            for (index, training) in self.trainings.iter_mut().enumerate() {
                training.weigh(&self.map);
                // The floor is not known well before the pilots have been compared once.
                if pass < 2 && !(pass == 1 && training.spoilt) {
                    training.first = training.fit_alone(&mut estimators.channel);
                }
                if !training.spoilt && training.first.evidence > CLEAR && format.is_preamble(training.symbol)
                {
                    residual.delay_samples.add(training.first.delay_samples, training.first.delay_variance);
                }
                if index < format.paths.len() {
                    let path = PathPass { format, index, antenna, pass, carrier_variance, map: &self.map };
                    let gains = &mut self.gains[training.first_gain..][..format.symbols() - training.symbol];
                    path.run(estimators, training, gains, data, &mut residual);
                }
            }
            estimators.errors.measure(format, antenna, data, Anchor::Pilots);
            self.map.learn(&estimators.errors.squares, estimators.errors.signal);
        }
        for training in &self.trainings[..format.paths.len()] {
            self.map.add_steady(if training.spoilt { &training.earlier.excess } else { &training.excess });
        }
        residual
    }
}

/// One pass over one path at one antenna.
struct PathPass<'a> {
    format: &'a BurstFormat,
    index: usize,
    antenna: usize,
    pass: usize,
    carrier_variance: f64,
    map: &'a NoiseMap,
}

impl PathPass<'_> {
    fn run(
        &self,
        estimators: &mut Estimators,
        training: &mut Training,
        gains: &mut [Sample],
        data: &mut BurstData,
        residual: &mut Residual,
    ) {
        let (rows, gap) = (data.rows(self.antenna), self.format.data_start - training.symbol);
        let mut response = training.first.cells;
        // Until the gain has been followed, the pilots do not line up with the training. One of them must do.
        if self.pass > 0 && training.first.evidence > FAINT {
            let (mut sum, mut precisions) = training.sums(gains);
            self.add_pilots(rows, &gains[gap..], &mut sum, &mut precisions);
            response = training.fit(&mut estimators.channel, &sum, &precisions).cells;
        } else if self.pass == 0 && training.first.evidence < 10.0 * CLEAR {
            let (mut sum, mut precisions) = training.sums(&[Sample::from(0.01); TRAINING_SYMBOLS]);
            self.add_pilots(rows, &gains[gap..], &mut sum, &mut precisions);
            let from_pilots = training.fit(&mut estimators.channel, &sum, &precisions);
            if training.spoilt && from_pilots.evidence > training.first.evidence {
                (training.first, response) = (from_pilots, from_pilots.cells);
            }
        }
        let (cells, data_gains) = data.path_mut(self.index, self.antenna);
        if !response.power().is_normal() {
            *cells = Row::ZERO;
            return data_gains.fill(Sample::ZERO);
        }
        let observations = &mut estimators.observations;
        observations.clear();
        observations.extend(training.observations.iter().enumerate().map(|(n, observation)| {
            let weighted = response.weighted(&training.precisions(n));
            Observation { sum: widen(observation.dot(&weighted)), weight: weighted.dot(&response).re.into() }
        }));
        observations.resize(gap, Observation::default());
        let precision = |symbol: usize, pilot: usize| f64::from(self.map.pilot(symbol, pilot)).recip();
        observations.extend(pilots::observations(
            self.format,
            self.index,
            &response,
            data.rows(self.antenna),
            precision,
        ));
        // A short window would follow the very errors that the first pass is to find.
        let tracking = if self.pass == 0 { Tracking::RotationOnly } else { Tracking::Full };
        let rotation = estimators.tracker.fit(observations, self.carrier_variance, tracking, gains);
        if training.first.evidence > CLEAR {
            residual.add_carrier(rotation);
        }
        // The header follows the training, and is matched to the response at that phase.
        let phase = Some(gains[1] / gains[1].norm()).filter(|phase| phase.is_finite()).unwrap_or(Sample::ONE);
        gains.iter_mut().for_each(|gain| *gain *= phase.conj());
        let (cells, data_gains) = data.path_mut(self.index, self.antenna);
        *cells = response.scaled(phase);
        data_gains.copy_from_slice(&gains[gap..]);
    }

    fn add_pilots(&self, rows: &[Row], gains: &[Sample], sum: &mut Row, precisions: &mut Variances) {
        let paths = &self.format.paths;
        for (symbol, (row, gain)) in rows.iter().zip(gains).enumerate() {
            for pilot in grid::pilots_of(self.index, paths.len(), symbol) {
                let sent = gain * (paths[self.index].pilot_amplitude * grid::pilot_signs(symbol)[pilot]);
                let (cell, precision) = (DATA + pilot, self.map.pilot(symbol, pilot).recip());
                sum.set(cell, sum.get(cell) + row.get(cell) * sent.conj() * precision);
                precisions.0[cell] += sent.norm_sqr() * precision;
            }
        }
    }
}
