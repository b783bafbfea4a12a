//! The on-air detector: soft output for [`LANES`](crate::dsp::LANES) independent channels at once.
//!
//! It works on G = HᵀH and z = Hᵀy, since |y − Hs|² = sᵀGs − 2zᵀs + constant. A long codeword is cut into
//! `windows`. The codeword or window is a `subproblem`, which takes the cheapest route that suits its channel:
//!
//! - orthogonal columns need no search (`axes`);
//! - four or eight QPSK coordinates have all their points tried (`exhaustive`);
//! - the rest get sorted QR factors and a pruned tree (`qr`, `pruned_tree`).
//!
//! A first pass puts the `linear` detector in place of all but the cheapest of these.
//! If the user names a search, every subproblem gets the QR factors and that search (`lane_by_lane`).
//!
//! Throughout, amplitudes are in steps of one level from the middle of an axis: ±½, ±1½, and so on.

mod axes;
mod engine;
mod exhaustive;
mod lane_by_lane;
mod linear;
mod products;
mod pruned_tree;
mod qr;
mod settings;
mod subproblem;
#[cfg(test)]
mod tests;
mod windows;

use fearless_simd::dispatch;

use super::tally::DetectorTally;
use crate::code::Modulation;
use crate::dsp::Lanes;
use crate::dsp::simd::{self, Level};
use engine::{Detect, Vectors};
pub(crate) use settings::{DetectorName, DetectorSettings, Pass};

/// Detects y = Hs + noise in every lane, for symbols of unit energy and noise of variance ½ in each real row.
///
/// Any channel gives finite LLRs in bounded time. Those of a lane that is zero or not finite are zero,
/// and the other lanes do not suffer.
pub(crate) struct LaneDetector(Box<dyn Detect>);

impl LaneDetector {
    pub(crate) fn new(coordinates: usize, modulation: Modulation, settings: DetectorSettings) -> Self {
        Self::with_level(simd::best(), coordinates, modulation, settings)
    }

    fn with_level(
        level: Level,
        coordinates: usize,
        modulation: Modulation,
        settings: DetectorSettings,
    ) -> Self {
        Self(dispatch!(level, simd => Box::new(Vectors::new(simd, coordinates, modulation, settings)) as _))
    }

    /// Takes H, row-major with one column for each coordinate. It may have fewer rows than columns.
    pub(crate) fn set_channel(&mut self, h: &[Lanes]) {
        self.0.set_channel(h);
    }

    /// Finds max-log LLRs, positive for bit 0, as `llrs[coordinate * axis_bits + bit]`.
    pub(crate) fn soft(&mut self, y: &[Lanes], llrs: &mut [Lanes]) {
        self.soft_on(Pass::Search, y, llrs);
    }

    /// The same on either pass. If the linear detector stood in for a search, this gives the *shortfall*: by how many
    /// bits the lanes' capacities are under what their codewords carry, in all.
    pub(crate) fn soft_on(&mut self, pass: Pass, y: &[Lanes], llrs: &mut [Lanes]) -> Option<f32> {
        self.0.soft(pass, y, llrs)
    }

    /// Finds the level of each coordinate, counted from the most negative, in one pruned tree over all of them.
    /// No node uses this: it is what the benchmarks hold against other programs' hard decisions.
    pub(crate) fn hard(&mut self, y: &[Lanes], levels: &mut [Lanes]) {
        self.0.hard(y, levels);
    }

    /// What it has done with the channels that it was given since the last call.
    pub(crate) fn take_tally(&mut self) -> DetectorTally {
        self.0.take_tally()
    }
}
