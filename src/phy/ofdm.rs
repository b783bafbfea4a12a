//! Rows of cells to samples and back, on another node's clock.
//!
//! Symbols stay on a grid of whole samples. The fraction of a sample, and the drift between two sample clocks,
//! are phase ramps across the subcarriers, so nothing is resampled.

use fearless_simd::dispatch;
use num_complex::Complex64;
use rustfft::FftDirection;

use super::grid::{self, FFT, PREFIX, Row, SPACING, SUBCARRIER, SYMBOL, TAPER, USED, Variances};
use super::history::History;
use crate::dsp::Sample;
use crate::dsp::fft::Transform;
use crate::dsp::simd::Level;

/// Where the receiver's window opens in a symbol. Paths from 8 samples early to 12 late miss the tapers.
const WINDOW: usize = 24;

/// A burst's place on a node's own clock.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Placement {
    pub start: f64,
    /// One of the burst's samples lasts 1 + `drift` of ours.
    pub drift: f64,
    /// Its carrier less ours, in radians a sample.
    pub carrier: f64,
    /// Whether it arrives with I and Q swapped. The carrier is as it would be without the swap.
    pub mirrored: bool,
}

impl Placement {
    /// When a symbol starts.
    pub(crate) fn symbol(&self, index: f64) -> f64 {
        self.start + index * SYMBOL as f64 * (1.0 + self.drift)
    }

    /// The whole sample at which the first of `count` symbols is put, so that their drift is centred on the grid.
    fn grid_start(&self, first: usize, count: usize) -> i64 {
        let half = count as f64 / 2.0;
        (self.symbol(first as f64 + half) - half * SYMBOL as f64).round() as i64
    }
}

/// e^{i·step·n} for the first values of n.
pub(super) fn phasors<const N: usize>(step: f64) -> [Sample; N] {
    let (turn, mut phasor) = (Complex64::cis(step), Complex64::ONE);
    let mut table = [Sample::ZERO; N];
    for entry in &mut table {
        *entry = grid::narrow(phasor);
        phasor *= turn;
    }
    table
}

/// Spreads a row over the bins of a transform.
#[inline(always)]
pub(super) fn to_bins(row: &Row) -> [Sample; FFT] {
    let mut bins = [Sample::ZERO; FFT];
    for cell in 0..USED {
        bins[grid::bin(cell)] = row.get(cell);
    }
    bins
}

/// Turns rows into windowed symbols.
pub(crate) struct Modulator {
    level: Level,
    transform: Transform,
    scale: f64,
    rise: [f32; TAPER],
}

impl Modulator {
    /// A row of unit cells comes out with a mean power of `unit_power`.
    pub(crate) fn new(level: Level, unit_power: f64) -> Self {
        let rise = |n: usize| (std::f32::consts::FRAC_PI_2 * (n as f32 + 0.5) / TAPER as f32).sin().powi(2);
        Self {
            level,
            transform: Transform::new(FFT, FftDirection::Inverse),
            scale: (unit_power / USED as f64).sqrt(),
            rise: std::array::from_fn(rise),
        }
    }

    /// Adds `rows` to `burst` as its symbols from number `first` on. The burst is `symbols` long and a taper
    /// more, and leaves at the time that [`Modulator::burst_start`] gives.
    pub(crate) fn modulate(
        &mut self,
        at: &Placement,
        symbols: usize,
        first: usize,
        rows: &[Row],
        burst: &mut [Sample],
    ) {
        let offset = (first * SYMBOL) as f64;
        let delay = at.symbol(first as f64) - Self::burst_start(at, symbols) as f64 - offset;
        let mut turn = Row::delay(Complex64::from_polar(self.scale, at.carrier * offset), delay);
        let step = Row::delay(Complex64::cis(at.carrier * SYMBOL as f64), at.drift * SYMBOL as f64);
        let carrier: [Sample; SYMBOL + TAPER] = phasors(at.carrier);
        let mut shape = carrier;
        for (n, rise) in self.rise.iter().enumerate() {
            shape[n] *= rise;
            shape[SYMBOL + n] *= 1.0 - rise;
        }
        dispatch!(self.level, _simd => {
            for (index, row) in rows.iter().enumerate() {
                let mut body = to_bins(&row.times(&turn));
                turn = turn.times(&step);
                self.transform.run(&mut body);
                let out = &mut burst[(first + index) * SYMBOL..][..SYMBOL + TAPER];
                add_product(&mut out[..PREFIX], &body[FFT - PREFIX..], &shape[..PREFIX]);
                add_product(&mut out[PREFIX..SYMBOL], &body, &shape[PREFIX..SYMBOL]);
                add_product(&mut out[SYMBOL..], &body[..TAPER], &shape[SYMBOL..]);
            }
        });
    }

    /// The whole sample at which a burst of `symbols` symbols leaves.
    pub(crate) fn burst_start(at: &Placement, symbols: usize) -> i64 {
        at.grid_start(0, symbols)
    }
}

#[inline(always)]
fn add_product(out: &mut [Sample], a: &[Sample], b: &[Sample]) {
    for ((out, a), b) in out.iter_mut().zip(a).zip(b) {
        *out += a * b;
    }
}

/// Turns symbols back into rows.
pub(crate) struct Demodulator {
    level: Level,
    transform: Transform,
    scale: f64,
}

impl Demodulator {
    /// Undoes a [`Modulator`] of the same `unit_power`, so that a cell comes back times its channel.
    pub(crate) fn new(level: Level, unit_power: f64) -> Self {
        let scale = (USED as f64 / unit_power).sqrt() / FFT as f64;
        Self { level, transform: Transform::new(FFT, FftDirection::Forward), scale }
    }

    /// Fills `rows` with one antenna's symbols from number `first` on. Phases count from the burst's start.
    pub(crate) fn demodulate(
        &mut self,
        history: &History,
        antenna: usize,
        at: &Placement,
        first: usize,
        rows: &mut [Row],
    ) {
        let window = at.grid_start(first, rows.len()) + WINDOW as i64;
        let early = at.symbol(first as f64) + PREFIX as f64 - window as f64;
        let phase = -at.carrier * (window as f64 - at.start);
        let mut turn = Row::delay(Complex64::from_polar(self.scale, phase), -early);
        let step = Row::delay(Complex64::cis(-at.carrier * SYMBOL as f64), -at.drift * SYMBOL as f64);
        let carrier: [Sample; FFT] = phasors(-at.carrier);
        let sense = if at.mirrored { -1.0 } else { 1.0 };
        dispatch!(self.level, _simd => {
            let (mut bins, mut cells) = ([Sample::ZERO; FFT], Row::ZERO);
            for (index, row) in rows.iter_mut().enumerate() {
                let samples: &[Sample; FFT] = history.window(antenna, window + (index * SYMBOL) as i64);
                for ((bin, sample), phasor) in bins.iter_mut().zip(samples).zip(&carrier) {
                    *bin = Sample::new(sample.re, sense * sample.im) * phasor;
                }
                self.transform.run(&mut bins);
                for cell in 0..USED {
                    cells.set(cell, bins[grid::bin(cell)]);
                }
                *row = cells.times(&turn);
                turn = turn.times(&step);
            }
        });
    }

    /// The variance that the removal of narrow signals has added to each cell of one symbol.
    pub(super) fn damage(
        &self,
        history: &History,
        antenna: usize,
        at: &Placement,
        symbol: usize,
    ) -> Variances {
        let middle = at.symbol(symbol as f64) as i64 + (WINDOW + FFT / 2) as i64;
        let offset = at.carrier / SPACING;
        let (whole, fraction) = (offset.floor() as i32, (offset - offset.floor()) as f32);
        let sense = if at.mirrored { -1 } else { 1 };
        let mut variances = Variances::ZERO;
        for (weight, damage) in history.damage(antenna, middle) {
            let weight = weight * (self.scale * self.scale) as f32 * FFT as f32;
            let bin = |subcarrier: i32| damage[(sense * subcarrier + FFT as i32 / 2) as usize % FFT];
            for (variance, k) in variances.0.iter_mut().zip(SUBCARRIER) {
                *variance += weight * ((1.0 - fraction) * bin(k + whole) + fraction * bin(k + whole + 1));
            }
        }
        variances
    }
}
