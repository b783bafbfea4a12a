//! Rows of cells to samples and back, on another node's clock.
//!
//! Symbols stay on a grid of whole samples. The fraction of a sample, and the drift between two sample clocks,
//! are phase ramps across the subcarriers, so nothing is resampled.

use std::sync::Arc;

use fearless_simd::dispatch;
use num_complex::Complex64;
use rustfft::{Fft, FftDirection, FftPlanner};

use super::grid::{self, FFT, PREFIX, Row, SYMBOL, TAPER, USED};
use super::history::History;
use crate::dsp::Sample;
use crate::dsp::simd::Level;

/// Where the receiver's window opens in a symbol. Paths from 8 samples early to 12 late miss the tapers.
const WINDOW: usize = 24;

/// A slot's place on a node's own clock.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Placement {
    pub start: f64,
    /// One of the slot's samples lasts 1 + `drift` of ours.
    pub drift: f64,
    /// Its carrier less ours, in radians a sample.
    pub carrier: f64,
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

/// A planned transform with its scratch.
pub(super) struct Transform {
    plan: Arc<dyn Fft<f32>>,
    scratch: Vec<Sample>,
}

impl Transform {
    pub(super) fn new(length: usize, direction: FftDirection) -> Self {
        let plan = FftPlanner::new().plan_fft(length, direction);
        Self { scratch: vec![Sample::ZERO; plan.get_inplace_scratch_len()], plan }
    }

    pub(super) fn run(&mut self, buffer: &mut [Sample]) {
        self.plan.process_with_scratch(buffer, &mut self.scratch);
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

    /// Adds `rows` to `slot` as its symbols from number `first` on. The slot is `symbols` long and a taper
    /// more, and leaves at the time that [`Modulator::slot_start`] gives.
    pub(crate) fn modulate(
        &mut self,
        at: &Placement,
        symbols: usize,
        first: usize,
        rows: &[Row],
        slot: &mut [Sample],
    ) {
        let offset = (first * SYMBOL) as f64;
        let delay = at.symbol(first as f64) - Self::slot_start(at, symbols) as f64 - offset;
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
                let out = &mut slot[(first + index) * SYMBOL..][..SYMBOL + TAPER];
                add_product(&mut out[..PREFIX], &body[FFT - PREFIX..], &shape[..PREFIX]);
                add_product(&mut out[PREFIX..SYMBOL], &body, &shape[PREFIX..SYMBOL]);
                add_product(&mut out[SYMBOL..], &body[..TAPER], &shape[SYMBOL..]);
            }
        });
    }

    /// The whole sample at which a slot of `symbols` symbols leaves.
    pub(crate) fn slot_start(at: &Placement, symbols: usize) -> i64 {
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

    /// Fills `rows` with one antenna's symbols from number `first` on. Phases count from the slot's start.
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
        dispatch!(self.level, _simd => {
            let (mut bins, mut cells) = ([Sample::ZERO; FFT], Row::ZERO);
            for (index, row) in rows.iter_mut().enumerate() {
                let samples: &[Sample; FFT] = history.window(antenna, window + (index * SYMBOL) as i64);
                for ((bin, sample), phasor) in bins.iter_mut().zip(samples).zip(&carrier) {
                    *bin = sample * phasor;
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
}
