//! The random and uncoded networks against which the division-algebra code is compared.

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::gaussian;
use crate::code::Dispersion;
use crate::scheme::{Protocol, dstc};
use crate::sim::experiment::TrialRng;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum SourceCode {
    Algebraic,
    /// A linear-dispersion code with independent Gaussian weights.
    Random,
    /// Each antenna sends a symbol of its own in each use.
    None,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum RelayMatrices {
    Shift,
    /// Unitary, from the Haar distribution.
    Random,
}

/// A division-algebra network with its source code, its relay matrices or both replaced.
#[derive(Clone, Debug)]
pub(crate) struct Baseline {
    pub design: dstc::DivisionAlgebraCode,
    pub source_code: SourceCode,
    pub relay_matrices: RelayMatrices,
    pub rx_antennas: usize,
}

impl Baseline {
    pub(super) fn draw(&self, rng: &mut TrialRng) -> Protocol {
        let (antennas, uses, symbols) =
            (self.design.tx_antennas(), self.design.uses(), self.design.symbols());
        let source: Vec<_> = match self.source_code {
            SourceCode::Algebraic => self.design.source_code(),
            SourceCode::Random => (0..antennas).map(|_| linear_dispersion(symbols, uses, rng)).collect(),
            SourceCode::None => {
                let antenna =
                    |m: usize| Dispersion::from_fn(antennas * uses, |s| s[m * uses..][..uses].to_vec());
                (0..antennas).map(antenna).collect()
            }
        };
        let relays = match self.relay_matrices {
            RelayMatrices::Shift => self.design.relay_maps(),
            RelayMatrices::Random => (0..uses / antennas).map(|_| unitary(uses, rng)).collect(),
        };
        dstc::two_hop(&source, &relays, self.rx_antennas)
    }
}

fn gaussians(count: usize, rng: &mut TrialRng) -> Vec<Complex64> {
    (0..count).map(|_| gaussian(rng)).collect()
}

fn linear_dispersion(symbols: usize, uses: usize, rng: &mut TrialRng) -> Dispersion {
    let weights = gaussians(2 * symbols * uses, rng);
    Dispersion::from_fn(symbols, |s| {
        let coordinates: &[f64] = bytemuck::cast_slice(s);
        weights
            .chunks_exact(2 * symbols)
            .map(|row| row.iter().zip(coordinates).map(|(w, x)| w * x).sum())
            .collect()
    })
}

/// The Q of a Gaussian matrix. It has the Haar distribution because R's diagonal is made positive.
fn unitary(size: usize, rng: &mut TrialRng) -> Dispersion {
    let q = DMatrix::from_vec(size, size, gaussians(size * size, rng)).qr().q();
    Dispersion::from_fn(size, |heard| q.ad_mul(&DVector::from_row_slice(heard)).data.into())
}
