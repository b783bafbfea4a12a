//! What a burst's pilots say: each path's gain in each symbol, and then how far they lie from the estimates.

use num_complex::Complex64;

use super::burst_data::BurstData;
use super::format::BurstFormat;
use super::grid::{self, DATA, PILOTS, PerPilot, Row, SPACING, SUBCARRIER, SYMBOL, widen};
use super::phase_tracking::Observation;
use crate::dsp::Sample;

/// What each data symbol says of one path's gain, given its response and each pilot's `precision`.
pub(super) fn observations<'a>(
    format: &'a BurstFormat,
    path: usize,
    response: &Row,
    rows: &'a [Row],
    precision: impl Fn(usize, usize) -> f64 + 'a,
) -> impl Iterator<Item = Observation> + 'a {
    let expected: [Sample; PILOTS] =
        std::array::from_fn(|pilot| response.get(DATA + pilot) * format.paths[path].pilot_amplitude);
    rows.iter().enumerate().map(move |(symbol, row)| {
        let (signs, mut observation) = (grid::pilot_signs(symbol), Observation::default());
        for pilot in grid::pilots_of(path, format.paths.len(), symbol) {
            let precision = precision(symbol, pilot);
            observation.sum +=
                widen(row.get(DATA + pilot) * expected[pilot].conj() * signs[pilot]) * precision;
            observation.weight += f64::from(expected[pilot].norm_sqr()) * precision;
        }
        observation
    })
}

/// What a response was estimated from, and so when in the burst it was right.
#[derive(Clone, Copy)]
pub(super) enum Anchor {
    Training,
    Pilots,
}

/// One antenna's pilots beside what the channel estimates make of them.
#[derive(Default)]
pub(super) struct PilotErrors {
    /// The squared error of each pilot of each data symbol.
    pub squares: Vec<PerPilot>,
    /// The mean power that was expected of a pilot.
    pub signal: f32,
    /// For each symbol, Σ Im(heard·conj(expected))·lever and Σ |expected|²·lever². A phase that grows with
    /// both frequency and time is drift, and the lever is that product.
    moments: Vec<[f64; 2]>,
}

impl PilotErrors {
    pub(super) fn with_capacity(symbols: usize) -> Self {
        Self { squares: Vec::with_capacity(symbols), signal: 0.0, moments: Vec::with_capacity(symbols) }
    }

    pub(super) fn measure(&mut self, format: &BurstFormat, antenna: usize, data: &BurstData, anchor: Anchor) {
        let (rows, mut signal) = (data.rows(antenna), 0.0);
        self.squares.resize(rows.len(), [0.0; PILOTS]);
        self.moments.clear();
        self.moments.resize(rows.len(), [0.0; 2]);
        for (index, path) in format.paths.iter().enumerate() {
            let (response, gains) = data.path(index, antenna);
            let start = match anchor {
                Anchor::Training => (format.data_start - path.training_symbol) as f64,
                Anchor::Pilots => (1.0 - rows.len() as f64) / 2.0,
            };
            for (symbol, (row, gain)) in rows.iter().zip(gains).enumerate() {
                let (signs, gain) = (grid::pilot_signs(symbol), gain * path.pilot_amplitude);
                let (mut slope, mut leverage) = (0.0, 0.0);
                for pilot in grid::pilots_of(index, format.paths.len(), symbol) {
                    let (heard, subcarrier) = (row.get(DATA + pilot), SUBCARRIER[DATA + pilot] as f32);
                    let expected = response.get(DATA + pilot) * gain * signs[pilot];
                    self.squares[symbol][pilot] = (heard - expected).norm_sqr();
                    signal += expected.norm_sqr();
                    slope += (heard * expected.conj()).im * subcarrier;
                    leverage += expected.norm_sqr() * subcarrier * subcarrier;
                }
                let lever = -SPACING * (start + symbol as f64) * SYMBOL as f64;
                self.moments[symbol][0] += f64::from(slope) * lever;
                self.moments[symbol][1] += f64::from(leverage) * lever * lever;
            }
        }
        self.signal = signal / (PILOTS * rows.len()) as f32;
    }

    /// Each symbol's mean squared error.
    pub(super) fn by_symbol(&self) -> impl Iterator<Item = f32> + Clone + '_ {
        self.squares.iter().map(|squares| squares.iter().sum::<f32>() / PILOTS as f32)
    }

    /// The drift that is left and its variance, from the symbols that `counts` picks, which have this `noise`.
    pub(super) fn drift(&self, noise: f32, counts: impl Fn(usize) -> bool) -> (f64, f64) {
        let counted = self.moments.iter().enumerate().filter(|&(symbol, _)| counts(symbol));
        let Complex64 { re: slope, im: leverage } = counted.map(|(_, &[a, b])| Complex64::new(a, b)).sum();
        // Errors in the response at the pilots do not average out over the burst.
        let noise = f64::from(noise) * (1.0 + self.moments.len() as f64 / 50.0);
        (slope / leverage, noise / leverage + 1e-12)
    }
}
