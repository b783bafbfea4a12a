//! The destination's real model y = Hs + noise, built from a protocol's paths and their gains.

use num_complex::Complex64;

use crate::code::Dispersion;

/// A dispersion with its zeros left out.
#[derive(Clone, Debug)]
pub(super) struct Sparse {
    /// Use, coordinate and weight.
    entries: Vec<(usize, usize, Complex64)>,
}

impl Sparse {
    pub(super) fn new(dispersion: &Dispersion) -> Self {
        Self { entries: dispersion.nonzero().collect() }
    }

    pub(super) fn apply(&self, symbols: &[Complex64], values: &mut [Complex64]) {
        let coordinates: &[f64] = bytemuck::cast_slice(symbols);
        values.fill(Complex64::ZERO);
        for &(channel_use, coordinate, weight) in &self.entries {
            values[channel_use] += weight * coordinates[coordinate];
        }
    }
}

/// H, row-major. Each use has two rows, Re and Im, for each antenna.
#[derive(Clone, Debug)]
pub(super) struct Model {
    /// For each path, where each of its weights goes at the first antenna.
    paths: Vec<Vec<(usize, Complex64)>>,
    columns: usize,
    pub h: Vec<f64>,
}

impl Model {
    /// Each path comes with the first use that it fills. `column` places each real coordinate.
    pub(super) fn new(
        paths: &[(usize, &Dispersion)],
        rx_antennas: usize,
        column: impl Fn(usize) -> usize,
    ) -> Self {
        let columns = paths.iter().map(|(_, path)| 2 * path.symbols()).max().unwrap_or(0);
        let uses = paths.iter().map(|(first_use, path)| first_use + path.uses()).max().unwrap_or(0);
        let use_entries = 2 * rx_antennas * columns;
        let place = |&(first_use, path): &(usize, &Dispersion)| {
            path.nonzero().map(|(u, c, weight)| ((first_use + u) * use_entries + column(c), weight)).collect()
        };
        Self { paths: paths.iter().map(place).collect(), columns, h: vec![0.0; uses * use_entries] }
    }

    pub(super) fn clear(&mut self) {
        self.h.fill(0.0);
    }

    /// Adds a path, with its gain at each antenna.
    pub(super) fn add(&mut self, path: usize, gains: impl IntoIterator<Item = Complex64>) {
        for (antenna, gain) in gains.into_iter().enumerate() {
            let h = &mut self.h[2 * antenna * self.columns..];
            for &(at, weight) in &self.paths[path] {
                let entry = gain * weight;
                h[at] += entry.re;
                h[at + self.columns] += entry.im;
            }
        }
    }
}

/// Whitens noise whose covariance across antennas is I + Σ vvᴴ, through its Cholesky factor.
#[derive(Clone, Debug)]
pub(super) struct Whitener {
    antennas: usize,
    /// The lower triangle, row-major.
    factor: Vec<Complex64>,
}

impl Whitener {
    pub(super) fn new(antennas: usize) -> Self {
        Self { antennas, factor: vec![Complex64::ZERO; antennas * antennas] }
    }

    /// Takes each v as a scale and a direction.
    pub(super) fn set<'a>(&mut self, sources: impl Iterator<Item = (f64, &'a [Complex64])>) {
        let (n, factor) = (self.antennas, &mut self.factor);
        let triangle = || (0..n).flat_map(|row| (0..=row).map(move |column| (row, column)));
        triangle().for_each(|(row, column)| factor[row * n + column] = f64::from(row == column).into());
        for (scale, v) in sources {
            triangle().for_each(|(row, column)| {
                factor[row * n + column] += v[row] * v[column].conj() * scale * scale
            });
        }
        for (row, column) in triangle() {
            let known: Complex64 =
                (0..column).map(|k| factor[row * n + k] * factor[column * n + k].conj()).sum();
            let rest = factor[row * n + column] - known;
            // No pivot is under 1, but for rounding.
            factor[row * n + column] = if row == column {
                rest.re.max(1.0).sqrt().into()
            } else {
                rest / factor[column * (n + 1)].re
            };
        }
    }

    /// Whitens one value for each antenna.
    pub(super) fn apply(&self, values: &mut [Complex64]) {
        for (row, factor) in self.factor.chunks_exact(self.antennas).enumerate() {
            let known: Complex64 =
                factor.iter().zip(&values[..row]).map(|(entry, value)| entry * value).sum();
            values[row] = (values[row] - known) / factor[row].re;
        }
    }
}
