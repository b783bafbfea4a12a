//! The OFDM grid: which subcarriers carry what, and the known training and pilot values.
//!
//! A [`Row`] holds one symbol's cells in the order that suits vector code: the 96 data subcarriers from the
//! lowest frequency up, then the 8 pilots.

use std::f64::consts::TAU;

use num_complex::Complex64;

use crate::dsp::cells::{Cells, NO_CELLS};
use crate::dsp::{LANES, Sample};

pub(crate) const FFT: usize = 128;
pub(crate) const PREFIX: usize = 32;
/// Samples from one symbol to the next.
pub(crate) const SYMBOL: usize = FFT + PREFIX;
/// Samples over which one symbol fades into the next, which keeps the band's edges clean.
pub(crate) const TAPER: usize = 12;
/// Subcarriers ±1 to ±`EDGE` are used.
const EDGE: i32 = 52;
pub(crate) const USED: usize = 2 * EDGE as usize;
pub(crate) const PILOTS: usize = 8;
pub(crate) const DATA: usize = USED - PILOTS;
/// Vectors of data cells in a row.
pub(crate) const GROUPS: usize = DATA / LANES;
/// The angle between neighbouring subcarriers, in radians a sample.
pub(crate) const SPACING: f64 = TAU / FFT as f64;

const PILOT_SUBCARRIERS: [i32; PILOTS] = [-46, -33, -20, -7, 7, 20, 33, 46];

/// The subcarrier of each cell of a row.
pub(crate) const SUBCARRIER: [i32; USED] = {
    let mut table = [0; USED];
    let (mut k, mut data, mut pilot) = (-EDGE, 0, 0);
    while k <= EDGE {
        if pilot < PILOTS && k == PILOT_SUBCARRIERS[pilot] {
            table[DATA + pilot] = k;
            pilot += 1;
        } else if k != 0 {
            table[data] = k;
            data += 1;
        }
        k += 1;
    }
    table
};

/// The cells of a row, from the lowest frequency up.
pub(crate) const BY_FREQUENCY: [usize; USED] = {
    let (mut table, mut cell) = ([0; USED], 0);
    while cell < USED {
        table[(SUBCARRIER[cell] + EDGE - (SUBCARRIER[cell] > 0) as i32) as usize] = cell;
        cell += 1;
    }
    table
};

/// One period of the shift register x⁷ + x⁴ + 1, started from all ones, with 0 as +1 and 1 as −1.
const SIGNS: [f32; 127] = {
    let mut signs = [0.0; 127];
    let (mut state, mut n) = (0x7f_u8, 0);
    while n < signs.len() {
        let bit = (state >> 6 ^ state >> 3) & 1;
        state = (state << 1 | bit) & 0x7f;
        signs[n] = 1.0 - 2.0 * bit as f32;
        n += 1;
    }
    signs
};

/// The known sequence of signs, repeated without end.
pub(crate) fn sign(index: usize) -> f32 {
    SIGNS[index % SIGNS.len()]
}

/// One number for each pilot of a symbol.
pub(crate) type PerPilot = [f32; PILOTS];

/// The values of the pilots in a burst's data symbol, before their paths' amplitudes.
#[inline(always)]
pub(crate) fn pilot_signs(symbol: usize) -> &'static PerPilot {
    static TABLE: [[f32; PILOTS]; SIGNS.len()] = {
        let (mut table, mut n) = ([[0.0; PILOTS]; SIGNS.len()], 0);
        while n < PILOTS * SIGNS.len() {
            table[n / PILOTS][n % PILOTS] = SIGNS[(n / PILOTS + 13 * (n % PILOTS)) % SIGNS.len()];
            n += 1;
        }
        table
    };
    &TABLE[symbol % SIGNS.len()]
}

/// The pilots that belong to one of `paths` paths in a data symbol. Ownership rotates from symbol to symbol,
/// so that every path is seen across the band.
pub(crate) fn pilots_of(path: usize, paths: usize, symbol: usize) -> impl Iterator<Item = usize> {
    ((path + symbol) % paths..PILOTS).step_by(paths)
}

/// The two training symbols. The second is the first advanced by a prefix, so together they are one waveform
/// of period [`FFT`].
pub(crate) fn training() -> [Row; 2] {
    let first = Row::from_fn(|k| Sample::from(sign((k + EDGE) as usize)));
    let second = Row::from_fn(|k| Sample::I.powi(k.rem_euclid(4)) * sign((k + EDGE) as usize));
    [first, second]
}

/// The FFT bin of a cell.
#[inline(always)]
pub(crate) fn bin(cell: usize) -> usize {
    SUBCARRIER[cell] as usize % FFT
}

/// One complex value for each used subcarrier. The lanes after the pilots are zero.
#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(align(64))]
pub(crate) struct Row(pub [Cells; GROUPS + 1]);

impl Default for Row {
    fn default() -> Self {
        Self::ZERO
    }
}

impl Row {
    pub(crate) const ZERO: Self = Self([NO_CELLS; GROUPS + 1]);

    /// Tabulates a function of the subcarrier's number.
    pub(crate) fn from_fn(mut value: impl FnMut(i32) -> Sample) -> Self {
        let mut row = Self::ZERO;
        for (cell, &k) in SUBCARRIER.iter().enumerate() {
            row.set(cell, value(k));
        }
        row
    }

    /// `centre` on subcarrier 0, turned as a delay of `delay_samples` turns the others.
    pub(crate) fn delay(centre: Complex64, delay_samples: f64) -> Self {
        let step = Complex64::cis(-SPACING * delay_samples);
        let mut line = [Sample::ZERO; USED + 1];
        let (mut up, mut down) = (centre, centre);
        for k in 1..=EDGE as usize {
            (up, down) = (up * step, down * step.conj());
            line[EDGE as usize + k] = narrow(up);
            line[EDGE as usize - k] = narrow(down);
        }
        Self::from_fn(|k| line[(k + EDGE) as usize])
    }

    #[inline(always)]
    pub(crate) fn get(&self, cell: usize) -> Sample {
        let [re, im] = &self.0[cell / LANES];
        Sample::new(re[cell % LANES], im[cell % LANES])
    }

    #[inline(always)]
    pub(crate) fn set(&mut self, cell: usize, value: Sample) {
        let [re, im] = &mut self.0[cell / LANES];
        (re[cell % LANES], im[cell % LANES]) = (value.re, value.im);
    }

    /// Combines two rows cell by cell, in loops that the compiler vectorises.
    #[inline(always)]
    pub(crate) fn zip(&self, other: &Self, combine: impl Fn(Sample, Sample) -> Sample) -> Self {
        // Given a loop over the groups, the compiler vectorises that one for AVX-512, with gathers that are far slower.
        macro_rules! groups {
            ($($group:literal)*) => { [$(zip_cells(&self.0[$group], &other.0[$group], &combine)),*] };
        }
        Self(groups!(0 1 2 3 4 5 6))
    }

    #[inline(always)]
    pub(crate) fn times(&self, other: &Self) -> Self {
        self.zip(other, |a, b| a * b)
    }

    #[inline(always)]
    pub(crate) fn times_conj(&self, other: &Self) -> Self {
        self.zip(other, |a, b| a * b.conj())
    }

    #[inline(always)]
    pub(crate) fn scaled(&self, factor: Sample) -> Self {
        self.zip(self, |a, _| a * factor)
    }

    /// Σ self·conj(other).
    #[inline(always)]
    pub(crate) fn dot(&self, other: &Self) -> Sample {
        let mut sums = NO_CELLS;
        for products in &self.times_conj(other).0 {
            let parts = sums.as_flattened_mut().iter_mut().zip(products.as_flattened());
            parts.for_each(|(sum, product)| *sum += product);
        }
        Sample::new(sums[0].iter().sum(), sums[1].iter().sum())
    }

    /// Every cell times its own real factor.
    #[inline(always)]
    pub(crate) fn weighted(&self, factors: &Variances) -> Self {
        let mut row = *self;
        for ([re, im], factors) in row.0.iter_mut().zip(factors.0.chunks(LANES)) {
            for ((re, im), factor) in re.iter_mut().zip(im).zip(factors) {
                (*re, *im) = (*re * factor, *im * factor);
            }
        }
        row
    }

    /// The mean squared magnitude of the used cells.
    #[inline(always)]
    pub(crate) fn power(&self) -> f32 {
        let mut sums = [0.0; LANES];
        for part in self.0.as_flattened() {
            for (sum, value) in sums.iter_mut().zip(part) {
                *sum += value * value;
            }
        }
        sums.iter().sum::<f32>() / USED as f32
    }
}

#[inline(always)]
fn zip_cells(a: &Cells, b: &Cells, combine: &impl Fn(Sample, Sample) -> Sample) -> Cells {
    let mut out = NO_CELLS;
    for lane in 0..LANES {
        let value = combine(Sample::new(a[0][lane], a[1][lane]), Sample::new(b[0][lane], b[1][lane]));
        (out[0][lane], out[1][lane]) = (value.re, value.im);
    }
    out
}

/// One real number for each used subcarrier, in the order of a [`Row`]: a variance, or its reciprocal.
#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(align(64))]
pub(crate) struct Variances(pub [f32; USED]);

impl Variances {
    pub(crate) const ZERO: Self = Self([0.0; USED]);

    #[inline(always)]
    pub(crate) fn from_fn(value: impl FnMut(usize) -> f32) -> Self {
        Self(std::array::from_fn(value))
    }

    /// The squared magnitudes of a row's cells.
    #[inline(always)]
    pub(crate) fn of(row: &Row) -> Self {
        Self::from_fn(|cell| row.get(cell).norm_sqr())
    }

    #[inline(always)]
    pub(crate) fn mean(&self) -> f32 {
        let mut sums = [0.0; PILOTS];
        for values in self.0.as_chunks::<PILOTS>().0 {
            sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
        }
        sums.iter().sum::<f32>() / USED as f32
    }

    #[inline(always)]
    pub(crate) fn largest(&self) -> f32 {
        // Those that are not negative sort as their bit patterns do, and integers vectorise.
        f32::from_bits(self.0.iter().fold(0, |most, value| value.to_bits().max(most)))
    }

    #[inline(always)]
    pub(crate) fn least(&self) -> f32 {
        f32::from_bits(self.0.iter().fold(u32::MAX, |least, value| value.to_bits().min(least)))
    }

    /// The value that the share `below` of the cells are under.
    pub(crate) fn quantile(mut self, below: f32) -> f32 {
        quantile(&mut self.0, below)
    }
}

/// The value that the share `below` of `values` are under. It reorders them.
pub(crate) fn quantile(values: &mut [f32], below: f32) -> f32 {
    *values.select_nth_unstable_by((below * values.len() as f32) as usize, f32::total_cmp).1
}

/// Rounds to single precision.
#[inline(always)]
pub(crate) fn narrow(value: Complex64) -> Sample {
    Sample::new(value.re as f32, value.im as f32)
}

/// Widens to double precision, in which products of powers cannot overflow at any input scale.
#[inline(always)]
pub(crate) fn widen(value: Sample) -> Complex64 {
    Complex64::new(value.re.into(), value.im.into())
}
