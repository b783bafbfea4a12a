//! Space-time codes from cyclic division algebras: the Golden, TAST and perfect codes.
//!
//! A field of degree n over Q(i) turns n symbols into one element x. Its n conjugates σʳ(x) are a unitary
//! function of those symbols, and none is zero unless all the symbols are. A codeword lays the conjugates of
//! several elements along diagonals, with a factor γ on the entries that wrap round.

use std::f64::consts::{FRAC_PI_4, FRAC_PI_8, TAU};

use num_complex::Complex64;

use super::Dispersion;

/// θ = (1 + √5)/2 and its conjugate σ(θ).
pub(crate) const GOLDEN_THETA: [f64; 2] = [1.618_033_988_749_895, -0.618_033_988_749_895];

/// α = 1 + i − iθ, which makes the Golden embedding unitary.
pub(crate) fn golden_alpha(theta: f64) -> Complex64 {
    Complex64::new(1.0, 1.0 - theta)
}

/// The unitary matrix whose row r takes an element's symbols to its r-th conjugate.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Embedding {
    rows: Vec<Vec<Complex64>>,
}

impl Embedding {
    /// Q(i) itself: an element is one symbol.
    pub(crate) fn trivial() -> Self {
        Self { rows: vec![vec![Complex64::ONE]] }
    }

    /// The basis (α, αθ)/√5.
    pub(crate) fn golden() -> Self {
        let row = |theta| [1.0, theta].map(|power| golden_alpha(theta) * power / 5f64.sqrt()).to_vec();
        Self { rows: GOLDEN_THETA.map(row).to_vec() }
    }

    /// The basis (1, e^{iπ/4})/√2.
    pub(crate) fn eighth_roots() -> Self {
        Self::cyclotomic(2, FRAC_PI_4)
    }

    /// The basis (1, θ, θ², θ³)/2, with θ = e^{iπ/8} and σ(θ) = iθ.
    pub(crate) fn tast() -> Self {
        Self::cyclotomic(4, FRAC_PI_8)
    }

    fn cyclotomic(degree: usize, angle: f64) -> Self {
        let n = degree as f64;
        let entry = |r: usize, k: usize| Complex64::cis((angle + TAU * r as f64 / n) * k as f64) / n.sqrt();
        Self { rows: (0..degree).map(|r| (0..degree).map(|k| entry(r, k)).collect()).collect() }
    }

    /// The 4×4 perfect code's basis, in t = 2cos(2π/15), with σ(t) = t² − 2.
    pub(crate) fn perfect() -> Self {
        let c = Complex64::new;
        let row = |t: f64| {
            let basis = [
                c(1.0, -3.0) + c(0.0, t * t),
                c(1.0, -3.0) * t + c(0.0, t.powi(3)),
                c(0.0, -1.0) + c(-3.0, 4.0) * t + c(1.0, -1.0) * t.powi(3),
                c(-1.0, 1.0) - 3.0 * t + t * t + t.powi(3),
            ];
            basis.map(|value| value / 15f64.sqrt()).to_vec()
        };
        Self { rows: [1.0, 2.0, 4.0, 8.0].map(|k| row(2.0 * (k * TAU / 15.0).cos())).to_vec() }
    }

    pub(crate) fn degree(&self) -> usize {
        self.rows.len()
    }

    /// σʳ of each basis element.
    pub(crate) fn row(&self, r: usize) -> &[Complex64] {
        &self.rows[r]
    }

    /// σʳ of the element that these symbols make. Symbols that are left off the end count as zero.
    pub(crate) fn conjugate(&self, r: usize, symbols: &[Complex64]) -> Complex64 {
        self.rows[r].iter().zip(symbols).map(|(basis, symbol)| basis * symbol).sum()
    }
}

/// An n×n code of n² symbols. Entry (r, c) is σʳ of element (c − r) mod n, times γ where c < r.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct CyclicCode {
    pub embedding: Embedding,
    gamma: Complex64,
}

impl CyclicCode {
    pub(crate) fn golden() -> Self {
        Self { embedding: Embedding::golden(), gamma: Complex64::I }
    }

    pub(crate) fn tast() -> Self {
        Self { embedding: Embedding::tast(), gamma: Complex64::cis(FRAC_PI_8) }
    }

    pub(crate) fn perfect() -> Self {
        Self { embedding: Embedding::perfect(), gamma: Complex64::I }
    }

    /// n, the number of rows and of columns.
    pub(crate) fn size(&self) -> usize {
        self.embedding.degree()
    }

    /// The column in which a row holds an element's conjugate, and the factor on it there.
    pub(crate) fn place(&self, row: usize, element: usize) -> (usize, Complex64) {
        let column = (row + element) % self.size();
        (column, if column < row { self.gamma } else { Complex64::ONE })
    }

    /// Some rows of the codeword, one after another. `None` is a row's length of silence.
    pub(crate) fn rows(&self, rows: impl IntoIterator<Item = Option<usize>>) -> Dispersion {
        let n = self.size();
        let rows: Vec<_> = rows.into_iter().collect();
        Dispersion::from_fn(n * n, |symbols| {
            let mut values = vec![Complex64::ZERO; rows.len() * n];
            for (values, row) in values.chunks_exact_mut(n).zip(&rows) {
                let Some(row) = *row else { continue };
                for (element, symbols) in symbols.chunks_exact(n).enumerate() {
                    let (column, factor) = self.place(row, element);
                    values[column] = factor * self.embedding.conjugate(row, symbols);
                }
            }
            values
        })
    }
}
