//! A real-linear map from a codeword's symbols to the values sent in a run of channel uses.
//!
//! Real coordinate 2k is Re sₖ and 2k + 1 is Im sₖ, and use u carries Σ_c weight(u, c)·coordinate c.
//! Conjugation is real-linear, so this covers every code here.

use num_complex::Complex64;

/// What one antenna sends in each channel use, as a function of the codeword's symbols.
#[derive(Clone, Debug, PartialEq)]
pub struct Dispersion {
    coordinates: usize,
    /// Row-major: one row for each use.
    weights: Vec<Complex64>,
}

impl Dispersion {
    /// Tabulates `encode`, which must be real-linear and always return equally many values.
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

    /// The number of channel uses.
    pub(crate) fn uses(&self) -> usize {
        self.weights.len().checked_div(self.coordinates).unwrap_or(0)
    }

    /// The weight of each real coordinate in one use.
    pub(crate) fn row(&self, channel_use: usize) -> &[Complex64] {
        &self.weights[channel_use * self.coordinates..][..self.coordinates]
    }
}
