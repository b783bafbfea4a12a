//! The on-air detector: soft-output M-Stack on [`LANES`](crate::dsp::LANES) independent channels at once.
//!
//! It works on G = HᵀH and z = Hᵀy, since |y − Hs|² = sᵀGs − 2zᵀs + constant. Each channel takes the
//! cheapest route that suits it:
//!
//! - orthogonal columns need no search (`axes`);
//! - four or eight QPSK coordinates get their whole tree (`full_tree`);
//! - other small problems get a sorted triangle and a pruned tree (`triangle`, `pruned_tree`);
//! - large ones are searched a window of coordinates at a time (`windows`).
//!
//! Throughout, amplitudes are in steps of one level from the middle of an axis: ±½, ±1½, and so on.

mod axes;
mod block;
mod engine;
mod full_tree;
mod products;
mod pruned_tree;
mod search;
#[cfg(test)]
mod tests;
mod triangle;
mod windows;

use fearless_simd::dispatch;

use crate::code::Modulation;
use crate::dsp::Lanes;
use crate::dsp::simd::{self, Level};
use engine::{Engine, Vectors};
pub(crate) use search::Search;

/// Detects y = Hs + noise in every lane, for symbols of unit energy and noise of variance ½ in each real row.
///
/// Any channel gives finite LLRs in bounded time. Those of a lane that is zero or not finite are zero,
/// and the other lanes do not suffer.
pub(crate) struct LaneDetector(Box<dyn Engine>);

impl LaneDetector {
    pub(crate) fn new(coordinates: usize, modulation: Modulation, search: Search) -> Self {
        Self::with_level(simd::best(), coordinates, modulation, search)
    }

    fn with_level(level: Level, coordinates: usize, modulation: Modulation, search: Search) -> Self {
        Self(dispatch!(level, simd => Box::new(Vectors::new(simd, coordinates, modulation, search)) as _))
    }

    /// Takes H, row-major with one column for each coordinate. It may have fewer rows than columns.
    pub(crate) fn set_channel(&mut self, h: &[Lanes]) {
        self.0.set_channel(h);
    }

    /// Finds max-log LLRs, positive for bit 0, as `llrs[coordinate * axis_bits + bit]`.
    pub(crate) fn soft(&mut self, y: &[Lanes], llrs: &mut [Lanes]) {
        self.0.soft(y, llrs);
    }

    /// Finds the level of each coordinate, counted from the most negative, in one tree over all of them.
    pub(crate) fn hard(&mut self, y: &[Lanes], levels: &mut [Lanes]) {
        self.0.hard(y, levels);
    }
}
