//! Patched space-time codes, for a relay that has decoded a packet part of the way through.
//!
//! The source sends plain symbols throughout. Once the relay joins, it
//! sends a function of a pair (s₁, s₂) from phase one and of the pair (s₃, s₄) now on the air. That patch
//! gives the earlier pair a second path too.

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use crate::code::cyclic::{GOLDEN_THETA, golden_alpha};
use crate::code::{Dispersion, Modulation};
use crate::text::display_as_serialized;

/// What the relay sends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum DdfCode {
    /// No patch: only phase two gains.
    Alamouti,
    PatchedAlamouti,
    PatchedGolden,
    #[default]
    PatchedSilver,
}

display_as_serialized!(DdfCode);

type Pair = [Complex64; 2];

impl DdfCode {
    /// The earlier pair as it stands beside (s₃, s₄) in the hidden codeword's first row.
    fn patch(self, modulation: Modulation, [s1, s2]: Pair) -> Pair {
        let c = Complex64::new;
        match self {
            Self::Alamouti => [Complex64::ZERO; 2],
            // A factor of 1/Z makes the sum of two symbols one larger square QAM.
            Self::PatchedAlamouti => [s1, s2].map(|s| s / modulation.levels() as f64),
            Self::PatchedGolden => [s1, s2].map(|s| s * GOLDEN_THETA[0]),
            Self::PatchedSilver => {
                [c(1.0, 1.0) * s1 - c(1.0, 2.0) * s2, c(-1.0, 2.0) * s1 + c(-1.0, 1.0) * s2]
                    .map(|u| u / 7f64.sqrt())
            }
        }
    }

    /// What the relay sends, at unit energy, as a function of (s₁, s₂, s₃, s₄).
    pub(crate) fn relayed(self, modulation: Modulation) -> Dispersion {
        unit_energy(Dispersion::from_fn(4, |s| {
            let [u1, u2] = self.patch(modulation, [s[0], s[1]]);
            match self {
                Self::Alamouti | Self::PatchedAlamouti => vec![(s[3] + u2).conj(), -(s[2] + u1).conj()],
                Self::PatchedSilver => vec![(u2 - s[3]).conj(), (s[2] - u1).conj()],
                Self::PatchedGolden => {
                    let [theta, conjugate] = GOLDEN_THETA;
                    let twist = golden_alpha(conjugate) / golden_alpha(theta);
                    vec![twist * Complex64::I * (s[3] + conjugate * s[1]), twist * (s[2] + conjugate * s[0])]
                }
            }
        }))
    }

    /// The paper's combination Y₁A + Y₂B of the four values received with (s₁, s₂, s₃, s₄). Its rows are
    /// orthonormal, so the noise stays white.
    pub(crate) fn combination(self, modulation: Modulation) -> Dispersion {
        unit_energy(Dispersion::from_fn(4, |y| {
            let [u1, u2] = self.patch(modulation, [y[0], y[1]]);
            vec![y[2] + u1, y[3] + u2]
        }))
    }
}

fn unit_energy(dispersion: Dispersion) -> Dispersion {
    dispersion.scaled(dispersion.mean_energy().powf(-0.5))
}
