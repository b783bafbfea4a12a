//! The relay's incomplete decoder: it decides on coded values without decoding the symbols.
//!
//! A relay hears half of a codeword, too little to separate the symbols. But for each code a rotation, the
//! *front*, splits that half into small groups of real values, each a point of one finite set plus noise.
//! The decoder rotates, takes each group to a nearest point, and rotates back.

mod search;
#[cfg(test)]
mod tests;

use std::f64::consts::FRAC_PI_8;

use fearless_simd::{dispatch, f32x16, prelude::*};
use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use crate::code::cyclic::CyclicCode;
use crate::code::{Dispersion, Modulation};
use crate::detect::Cassels;
use crate::dsp::Lanes;
use crate::dsp::simd::{self, Level};
use crate::error::{Error, Result, check_range};
use crate::text::display_as_serialized;
pub(crate) use search::{Exhaustive, snap_golden};

/// The real values that a relay hears of one 4×4 codeword.
const MAX_VALUES: usize = 16;
/// No noisy point of any set comes near this, and its square is still finite.
const LARGEST_VALUE: f32 = 1e4;

/// How a relay finds the nearest coded value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum RelayDecoder {
    Exhaustive,
    /// For TAST: splits each element in two, and searches the halves exhaustively.
    TwoStep,
    /// For the Golden code and TAST: Diophantine approximation, axis by axis.
    Cassels,
}

display_as_serialized!(RelayDecoder);

/// The codes that a relay can decode incompletely.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum IncompleteCode {
    Golden,
    Tast,
    Perfect,
}

impl IncompleteCode {
    pub(super) fn code(self) -> CyclicCode {
        match self {
            Self::Golden => CyclicCode::golden(),
            Self::Tast => CyclicCode::tast(),
            Self::Perfect => CyclicCode::perfect(),
        }
    }

    pub(super) fn scheme_name(self) -> &'static str {
        match self {
            Self::Golden => "idf-golden",
            Self::Tast => "idf-tast",
            Self::Perfect => "idf-perfect",
        }
    }

    /// The decoder that a relay uses unless it is told otherwise.
    pub(crate) fn best_decoder(self) -> RelayDecoder {
        if self == Self::Perfect { RelayDecoder::Exhaustive } else { RelayDecoder::Cassels }
    }
}

#[derive(Clone, Debug)]
enum NearestPoint {
    GoldenAxes(Exhaustive<1, 1>),
    GoldenCassels(Cassels),
    TastElements(Exhaustive<4, 2>),
    TastHalves(Exhaustive<2, 2>),
    TastCassels(Cassels),
    PerfectAxes(Exhaustive<2, 1>),
}

/// One entry of the front's real matrix.
#[derive(Clone, Copy, Debug)]
struct Tap {
    value: usize,
    coordinate: usize,
    weight: f32,
}

/// One relay's decoder, for as many codewords at once as there are lanes.
#[derive(Clone, Debug)]
pub(crate) struct IncompleteDecoder {
    level: Level,
    search: NearestPoint,
    /// The highest PAM amplitude, Z − 1.
    top: f32,
    /// From what was heard to the groups, in unscaled PAM units.
    front: Vec<Tap>,
    /// From the groups to this relay's row.
    back: Vec<Tap>,
}

impl IncompleteDecoder {
    /// `relay` counts from 1.
    pub(crate) fn new(
        kind: IncompleteCode,
        modulation: Modulation,
        decoder: RelayDecoder,
        relay: usize,
    ) -> Result<Self> {
        let (name, code) = (kind.scheme_name(), kind.code());
        let front = match kind {
            IncompleteCode::Golden => golden_front,
            IncompleteCode::Tast => tast_front,
            IncompleteCode::Perfect => perfect_front,
        };
        check_range("the relay's id", relay, 1, code.size() / 2)?;
        let (front, levels) = (front(&code), modulation.levels());
        let groups = code.rows((0..code.size()).step_by(2).map(Some)).then(&front);
        let search = match (kind, decoder) {
            (IncompleteCode::Golden, RelayDecoder::Exhaustive) => {
                NearestPoint::GoldenAxes(Exhaustive::new(&groups, levels))
            }
            (IncompleteCode::Golden, RelayDecoder::Cassels) => {
                NearestPoint::GoldenCassels(Cassels::golden(levels)?)
            }
            (IncompleteCode::Tast, RelayDecoder::Exhaustive) => {
                NearestPoint::TastElements(Exhaustive::new(&groups, levels))
            }
            (IncompleteCode::Tast, RelayDecoder::TwoStep) => {
                NearestPoint::TastHalves(Exhaustive::new(&groups, levels))
            }
            (IncompleteCode::Tast, RelayDecoder::Cassels) => {
                NearestPoint::TastCassels(Cassels::tast(levels)?)
            }
            (_, RelayDecoder::Exhaustive) => NearestPoint::PerfectAxes(Exhaustive::new(&groups, levels)),
            (_, RelayDecoder::TwoStep) => {
                return Err(Error::bad_input(format!(
                    "the two-step relay decoder needs TAST's elements, which split in two; those of {name} do not"
                )));
            }
            (_, RelayDecoder::Cassels) => {
                return Err(Error::bad_input(format!(
                    "Cassels' relay decoder needs two symbols on an axis, and {name} has four: use exhaustive"
                )));
            }
        };

        let entries = front.nonzero().flat_map(|(channel_use, coordinate, weight)| {
            [(2 * channel_use, coordinate, weight.re), (2 * channel_use + 1, coordinate, weight.im)]
        });
        let entries: Vec<_> = entries.filter(|entry| entry.2.abs() > 1e-12).collect();
        let taps = |factor: f64| {
            let tap = move |&(value, coordinate, weight)| Tap {
                value,
                coordinate,
                weight: (factor * weight) as f32,
            };
            entries.iter().map(tap)
        };
        // The front is a rotation times a gain, so its transpose undoes it. Relay j repeats the j-th row heard.
        let back = taps(modulation.scale() / front.mean_energy());
        Ok(Self {
            level: simd::best(),
            search,
            top: (levels - 1) as f32,
            front: taps(modulation.scale().recip()).collect(),
            back: back.filter(|tap| tap.coordinate / (2 * code.size()) == relay - 1).collect(),
        })
    }

    /// Takes the uses of phase one, as `[re, im]` and equalised to unit gain. Gives this relay's estimate of
    /// each use of phase two, and zeros where it is silent. Any input, NaN too, gives values of the code.
    pub(crate) fn decide(&self, heard: &[[Lanes; 2]], send: &mut [[Lanes; 2]]) {
        dispatch!(self.level, simd => self.decide_with(simd, heard.as_flattened(), send.as_flattened_mut()));
    }

    #[inline(always)]
    fn decide_with<S: Simd>(&self, simd: S, heard: &[Lanes], send: &mut [Lanes]) {
        let zeros = [f32x16::splat(simd, 0.0); MAX_VALUES];
        let (mut values, mut row) = (zeros, zeros);
        for tap in &self.front {
            values[tap.value] += f32x16::load_array_ref(simd, &heard[tap.coordinate]) * tap.weight;
        }
        let groups = &mut values[..heard.len()];
        for value in &mut *groups {
            *value = value.max_precise(-LARGEST_VALUE).min(LARGEST_VALUE);
        }
        match &self.search {
            NearestPoint::GoldenAxes(set) => set.snap(groups, self.top),
            NearestPoint::GoldenCassels(cassels) => snap_golden(cassels, groups),
            NearestPoint::TastElements(set) => set.snap(groups, self.top),
            NearestPoint::TastHalves(set) => set.snap(groups, self.top),
            NearestPoint::TastCassels(cassels) => search::snap_tast(cassels, groups, self.top),
            NearestPoint::PerfectAxes(set) => set.snap(groups, self.top),
        }
        for tap in &self.back {
            row[tap.coordinate] += values[tap.value] * tap.weight;
        }
        for (lanes, value) in send.iter_mut().zip(row) {
            *lanes = value.to_array();
        }
    }
}

/// Gives s₁ + θs₂ and s₃ + θs₄. θ is real, so each axis is a group.
fn golden_front(code: &CyclicCode) -> Dispersion {
    Dispersion::from_fn(2, |heard| heard.iter().map(|y| y / code.embedding.row(0)[0]).collect())
}

/// A front for a 4×4 code, from a function of each element's two received conjugates, x and σ²(x).
fn element_front(code: &CyclicCode, split: impl Fn(Complex64, Complex64) -> [Complex64; 2]) -> Dispersion {
    Dispersion::from_fn(8, |heard| {
        let conjugate = |row: usize, element| {
            let (column, factor) = code.place(row, element);
            heard[2 * row + column] / factor
        };
        (0..4).flat_map(|element| split(conjugate(0, element), conjugate(2, element))).collect()
    })
}

/// The two-step rotation. It gives s₁ + e^{iπ/4}s₃ and s₂ + e^{iπ/4}s₄ for each element.
fn tast_front(code: &CyclicCode) -> Dispersion {
    element_front(code, |x, conjugate| [x + conjugate, (x - conjugate) / Complex64::cis(FRAC_PI_8)])
}

/// The basis is real but for one common phase, so the symbols' real parts make one plane and their imaginary
/// parts another. Each plane is turned until the first symbol runs along its first axis.
fn perfect_front(code: &CyclicCode) -> Dispersion {
    let [first, second] = [0, 2].map(|row| code.embedding.row(row)[0]);
    let first_symbol = Complex64::new(first.norm(), second.norm());
    element_front(code, |x, conjugate| {
        let (x, conjugate) = (x * first.norm() / first, conjugate * second.norm() / second);
        [Complex64::new(x.re, conjugate.re) / first_symbol, Complex64::new(x.im, conjugate.im) / first_symbol]
    })
}
