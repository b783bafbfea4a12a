//! A real-linear map from a codeword's symbols to the values sent in a run of channel uses.
//!
//! Real coordinate 2k is Re sₖ and 2k + 1 is Im sₖ, and use u carries Σ_c weight(u, c)·coordinate c.
//! Conjugation is real-linear, so this covers every code here.

use nalgebra::DMatrix;
use num_complex::Complex64;

/// What one antenna sends in each channel use, as a function of the codeword's symbols.
#[derive(Clone, Debug, PartialEq)]
pub struct Dispersion {
    coordinates: usize,
    /// Row-major: one row for each use.
    weights: Vec<Complex64>,
}

impl Dispersion {
    /// Tabulates `encode`, which takes that many symbols and returns a value for each channel use.
    ///
    /// It must be real-linear: sums of the symbols and their conjugates, with constant weights. It must always
    /// return equally many values.
    pub fn from_fn(symbols: usize, encode: impl Fn(&[Complex64]) -> Vec<Complex64>) -> Self {
        let columns: Vec<Vec<Complex64>> = (0..2 * symbols)
            .map(|coordinate| {
                let mut unit = vec![Complex64::ZERO; symbols];
                unit[coordinate / 2] = [Complex64::ONE, Complex64::I][coordinate % 2];
                encode(&unit)
            })
            .collect();
        let uses = columns.iter().map(Vec::len).min().unwrap_or(0);
        let weights = (0..uses).flat_map(|u| columns.iter().map(move |column| column[u])).collect();
        Self { coordinates: 2 * symbols, weights }
    }

    /// Sends each symbol as it is, in a use of its own.
    pub(crate) fn identity(symbols: usize) -> Self {
        Self::from_fn(symbols, <[Complex64]>::to_vec)
    }

    /// The number of complex symbols that it takes.
    pub(crate) fn symbols(&self) -> usize {
        self.coordinates / 2
    }

    /// The number of channel uses.
    pub(crate) fn uses(&self) -> usize {
        self.weights.len().checked_div(self.coordinates).unwrap_or(0)
    }

    /// The weight of each real coordinate in one use.
    pub(crate) fn row(&self, channel_use: usize) -> &[Complex64] {
        &self.weights[channel_use * self.coordinates..][..self.coordinates]
    }

    /// The value of each use.
    pub(crate) fn apply(&self, symbols: &[Complex64]) -> Vec<Complex64> {
        let value = |row: &[Complex64]| {
            row.chunks_exact(2).zip(symbols).map(|(weight, s)| weight[0] * s.re + weight[1] * s.im).sum()
        };
        (0..self.uses()).map(|channel_use| value(self.row(channel_use))).collect()
    }

    /// This map, followed by one that takes its values as symbols.
    pub(crate) fn then(&self, outer: &Self) -> Self {
        Self::from_fn(self.symbols(), |symbols| outer.apply(&self.apply(symbols)))
    }

    pub(crate) fn scaled(&self, factor: f64) -> Self {
        Self { coordinates: self.coordinates, weights: self.weights.iter().map(|w| w * factor).collect() }
    }

    /// The mean energy of a use, for independent symbols of unit energy.
    pub(crate) fn mean_energy(&self) -> f64 {
        self.weights.iter().map(Complex64::norm_sqr).sum::<f64>() / (2 * self.uses()) as f64
    }

    /// Whether it gives as many values as it takes and keeps their energy, which leaves white noise white.
    /// It may conjugate: the test is that its real 2n×2n matrix is orthogonal.
    pub(crate) fn is_unitary(&self) -> bool {
        let real = DMatrix::from_fn(2 * self.uses(), self.coordinates, |row, coordinate| {
            let weight = self.row(row / 2)[coordinate];
            [weight.re, weight.im][row % 2]
        });
        real.is_square() && real.is_orthogonal(1e-9)
    }

    /// The use, coordinate and value of each weight that is more than rounding error.
    pub(crate) fn nonzero(&self) -> impl Iterator<Item = (usize, usize, Complex64)> + '_ {
        let entries = self.weights.iter().enumerate().filter(|(_, weight)| weight.norm() > 1e-12);
        entries.map(|(index, &weight)| (index / self.coordinates, index % self.coordinates, weight))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_unitary_map_may_conjugate() {
        let is_unitary = |map: fn(&[Complex64]) -> Vec<Complex64>| Dispersion::from_fn(2, map).is_unitary();
        assert!(is_unitary(|y| vec![y[1], Complex64::I * y[0]]));
        assert!(is_unitary(|y| vec![-y[1].conj(), y[0].conj()]));
        assert!(is_unitary(|y| vec![y[1].conj(), y[0]]));
        assert!(!is_unitary(|y| vec![y[0], y[0].conj()]));
        assert!(!is_unitary(|y| vec![y[0], 2.0 * y[1]]));
        assert!(!is_unitary(|y| vec![y[0], y[1], Complex64::ZERO]));
        assert!(!is_unitary(|y| vec![y[0], y[1] * f64::NAN]));
    }
}
