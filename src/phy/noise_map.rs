//! Noise and interference in every cell of a burst, at one antenna. A cell's variance is the sum of
//!
//! - the floor, which is the same everywhere;
//! - the damage that the excisor's notches did there, or that leaks from a narrow signal which it missed;
//! - its subcarrier's steady excess, which pilots and training show;
//! - its symbol's excess, which the symbol's pilots show.

use super::grid::{BY_FREQUENCY, DATA, PILOTS, PerPilot, Row, SUBCARRIER, USED, Variances, quantile};

/// No receiver is cleaner than this against its signal, and no estimate may claim so.
pub(super) const NOISE_FLOOR: f32 = 1e-5;
/// No variance is smaller, so that all have a reciprocal.
pub(super) const LEAST_VARIANCE: f32 = 1e-34;
/// The mean of eight or more squared errors that is this many times their variance is no chance.
const EXCESS: f32 = 3.0;
/// The same for the mean of two.
const LONE_EXCESS: f32 = 7.0;
/// An excess rests on few cells, and to underrate one costs more than to overrate it.
const CAUTION: f32 = 2.0;
/// The symbols from which the spread of our own cells' powers is judged.
const OUTLIER_SYMBOLS: usize = 8;
/// More outliers than this in one symbol are no narrow signal.
const MOST_OUTLIERS: usize = 10;
/// The variance of a gap, over the power of a pilot.
const MISSING: f32 = 1000.0;
/// If a gap leaves fewer symbols than this, they are no measure of the noise.
const FEWEST_SYMBOLS: usize = 4;
/// The lower quartile of exponential variables over their mean.
const QUARTILE: f32 = 0.288;

/// The mean of exponentially distributed `squares`, of which half or more may be far too large.
pub(super) fn robust_mean(squares: &mut [f32]) -> f32 {
    let guess = quantile(squares, 0.25) / QUARTILE;
    let usual = squares.iter().filter(|&&square| square <= 3.0 * guess);
    let (sum, count) = usual.fold((0.0, 0.0), |(sum, count), square| (sum + square, count + 1.0));
    // Cutting such variables off at three times their mean leaves 0.84 of it.
    sum / (0.84 * count)
}

/// The mean over each cell and its neighbours in frequency, as far as `reach`.
fn smoothed(values: &Variances, reach: usize) -> Variances {
    let (line, mut out) = (BY_FREQUENCY.map(|cell| values.0[cell]), Variances::ZERO);
    for (place, &cell) in BY_FREQUENCY.iter().enumerate() {
        let near = &line[place.saturating_sub(reach)..USED.min(place + reach + 1)];
        out.0[cell] = near.iter().sum::<f32>() / near.len() as f32;
    }
    out
}

/// The variances of a symbol whose squared errors are `squares`, and whose variances would otherwise be `known`.
/// They rise over the whole band, or over part of it, where the errors say so.
pub(super) fn raised(squares: &Variances, known: &Variances) -> Variances {
    let (local, usual) = (smoothed(squares, 3), smoothed(known, 3));
    let level = robust_mean(&mut squares.0.clone());
    let broad = if level > 2.0 * known.quantile(0.5) { level } else { 0.0 };
    Variances::from_fn(|cell| {
        let local = if local.0[cell] > EXCESS * usual.0[cell].max(broad) { local.0[cell] } else { 0.0 };
        known.0[cell].max(broad).max(local)
    })
}

pub(super) struct NoiseMap {
    pub floor: f32,
    /// For every symbol of the burst, training included.
    pub damage: Vec<Variances>,
    /// The steady excess on each subcarrier.
    pub subcarriers: Variances,
    /// The excess in each data symbol.
    pub symbols: Vec<f32>,
    /// The steady excess on each pilot, as the data symbols show it.
    pilots: PerPilot,
    /// The variance of a symbol that is all zeros: a gap in the samples, which says nothing of the noise.
    pub missing: f32,
    data_start: usize,
    scratch: Vec<f32>,
}

impl NoiseMap {
    pub(super) fn with_capacity(symbols: usize) -> Self {
        Self {
            floor: 1.0,
            damage: Vec::with_capacity(symbols),
            subcarriers: Variances::ZERO,
            symbols: Vec::with_capacity(symbols),
            pilots: [0.0; PILOTS],
            missing: 1.0,
            data_start: 0,
            scratch: Vec::with_capacity((PILOTS * symbols).max(OUTLIER_SYMBOLS * DATA)),
        }
    }

    /// A first map, from no knowledge of the channel: symbols whose pilots are much too strong were hit.
    /// `noise` is that of the quietest training, if any arrived.
    pub(super) fn start(
        &mut self,
        damage: impl Iterator<Item = Variances>,
        rows: &[Row],
        noise: Option<f32>,
    ) {
        self.damage.clear();
        self.damage.extend(damage);
        self.data_start = self.damage.len() - rows.len();
        let power =
            |row: &Row| (DATA..USED).map(|cell| row.get(cell).norm_sqr()).sum::<f32>() / PILOTS as f32;
        self.scratch.clear();
        self.scratch.extend(rows.iter().map(power).filter(|&power| power > 0.0));
        let (enough, noise) =
            (self.scratch.len() >= FEWEST_SYMBOLS.min(rows.len()), noise.unwrap_or(f32::MAX));
        let usual = if enough { quantile(&mut self.scratch, 0.4) } else { noise.min(1.0) };
        self.floor = noise.min(usual).max(NOISE_FLOOR * usual).max(LEAST_VARIANCE);
        self.missing = MISSING * usual.max(self.floor);
        self.symbols.clear();
        self.symbols.extend(rows.iter().map(power).map(|power| match power {
            0.0 => self.missing,
            _ if power > 2.0 * usual => power,
            _ => 0.0,
        }));
        (self.subcarriers, self.pilots) = (Variances::ZERO, [0.0; PILOTS]);
        self.add_outliers(rows);
    }

    /// Adds to the damage what leaks from cells that are larger than our signal ever is: a narrow signal that
    /// moves, and is too weak for the excisor to be sure of.
    fn add_outliers(&mut self, rows: &[Row]) {
        let spared = || rows.iter().enumerate().filter(|&(symbol, _)| self.symbols[symbol] == 0.0);
        let count = spared().count();
        if count < OUTLIER_SYMBOLS {
            return;
        }
        let usual = spared().fold(Variances([LEAST_VARIANCE; USED]), |sum, (_, row)| {
            Variances::from_fn(|cell| sum.0[cell] + row.get(cell).norm_sqr() / count as f32)
        });
        let scales = Variances::from_fn(|cell| usual.0[cell].recip());
        let ratios = |row: &Row| Variances::from_fn(|cell| row.get(cell).norm_sqr() * scales.0[cell]);
        self.scratch.clear();
        for (_, row) in spared().step_by(count / OUTLIER_SYMBOLS).take(OUTLIER_SYMBOLS) {
            self.scratch.extend_from_slice(&ratios(row).0[..DATA]);
        }
        // The limit is about 2.4 for QPSK, which never strays, and 8 for a sum of many signals.
        let large = quantile(&mut self.scratch, 0.9).max(1.0);
        let limit = 1.7 * large.powf(1.9);
        for (row, damage) in rows.iter().zip(&mut self.damage[self.data_start..]) {
            let ratios = ratios(row);
            if !(1..=MOST_OUTLIERS).contains(&ratios.0[..DATA].iter().filter(|&&ratio| ratio > limit).count())
            {
                continue;
            }
            for cell in (0..DATA).filter(|&cell| ratios.0[cell] > limit) {
                for (variance, subcarrier) in damage.0.iter_mut().zip(SUBCARRIER) {
                    let distance = (subcarrier - SUBCARRIER[cell]) as f32;
                    *variance += row.get(cell).norm_sqr() / (1.0 + 5.0 * distance * distance);
                }
            }
        }
    }

    /// What is known of a symbol before its own errors are seen. Symbols count from the burst's start.
    pub(super) fn known(&self, symbol: usize) -> Variances {
        Variances::from_fn(|cell| self.floor + self.damage[symbol].0[cell])
    }

    /// The variance of a pilot in a data symbol.
    pub(super) fn pilot(&self, symbol: usize, pilot: usize) -> f32 {
        self.steady_pilot(symbol, pilot) + self.symbols[symbol]
    }

    fn steady_pilot(&self, symbol: usize, pilot: usize) -> f32 {
        self.floor + self.damage[self.data_start + symbol].0[DATA + pilot] + self.pilots[pilot]
    }

    /// Learns the floor, and the excess by symbol and by pilot, from the pilots' squared errors.
    pub(super) fn learn(&mut self, squares: &[PerPilot], signal: f32) {
        let arrived =
            || squares.iter().zip(&self.symbols).filter(|(_, it)| **it != self.missing).map(|it| it.0);
        self.scratch.clear();
        self.scratch.extend(arrived().flatten());
        if arrived().count() < FEWEST_SYMBOLS.min(squares.len()) {
            return;
        }
        self.floor = (robust_mean(&mut self.scratch) + NOISE_FLOOR * signal).max(LEAST_VARIANCE);
        for pilot in (0..PILOTS).filter(|_| arrived().count() >= 8) {
            self.scratch.clear();
            self.scratch.extend(arrived().map(|squares| squares[pilot]));
            let level = quantile(&mut self.scratch, 0.5) / std::f32::consts::LN_2;
            self.pilots[pilot] = if level > EXCESS * self.floor { level } else { 0.0 };
        }
        for (symbol, squares) in squares.iter().enumerate() {
            if self.symbols[symbol] == self.missing {
                continue;
            }
            let (mut surprise, mut precision) = (0.0, 0.0);
            for (pilot, square) in squares.iter().enumerate() {
                let weight = self.floor / self.steady_pilot(symbol, pilot);
                (surprise, precision) = (surprise + square * weight, precision + weight);
            }
            let hit = surprise > EXCESS * PILOTS as f32 * self.floor;
            self.symbols[symbol] = if hit { CAUTION * surprise / precision } else { 0.0 };
        }
    }

    /// The excess on single subcarriers that a training pair shows, whose mean squared errors are `squares` where
    /// `expected` would be normal.
    pub(super) fn narrow_excess(squares: &Variances, expected: &Variances) -> Variances {
        // An estimate that is too stiff for the channel errs a little everywhere.
        let ratios = Variances::from_fn(|cell| squares.0[cell] / expected.0[cell]);
        let (usual, near) = (ratios.quantile(0.5).max(1.0), smoothed(&ratios, 2));
        Variances::from_fn(|cell| {
            let lone = if ratios.0[cell] > LONE_EXCESS * usual { ratios.0[cell] } else { 0.0 };
            // Neighbours count for only so much, so that a deep and narrow fault does not spread.
            let among = if near.0[cell] > EXCESS * usual { near.0[cell].min(10.0 * usual) } else { 0.0 };
            lone.max(among) * expected.0[cell]
        })
    }

    /// Takes an excess that training showed to last through the burst, but for stretches of it that include a pilot
    /// which later says otherwise.
    pub(super) fn add_steady(&mut self, excess: &Variances) {
        for run in BY_FREQUENCY.split(|&cell| excess.0[cell] == 0.0) {
            let passed = |&cell: &usize| {
                cell >= DATA && self.pilots[cell - DATA] == 0.0 && excess.0[cell] > 10.0 * self.floor
            };
            if run.len() <= 6 || !run.iter().any(passed) {
                for &cell in run {
                    self.subcarriers.0[cell] = self.subcarriers.0[cell].max(CAUTION * excess.0[cell]);
                }
            }
        }
    }

    /// The variances of a data symbol's cells.
    pub(super) fn cells(&self, symbol: usize) -> Variances {
        let (level, damage) = (self.floor + self.symbols[symbol], &self.damage[self.data_start + symbol]);
        Variances::from_fn(|cell| level + damage.0[cell] + self.subcarriers.0[cell])
    }
}
