//! The detector for one instruction set: it cuts the lanes into native vectors and forms G and z.

use fearless_simd::prelude::*;

use super::products::{BAND, correlate, sparse_gram};
use super::settings::{DetectorSettings, Pass};
use super::subproblem::Subproblem;
use super::windows::Windows;
use crate::code::Modulation;
use crate::detect::tally::DetectorTally;
use crate::dsp::{LANES, Lanes};

/// Room for this many rows a coordinate is reserved. A taller channel allocates once.
const USUAL_ROWS: usize = 4;

/// A problem of up to this many bits falls back on windows only if one tree over all of it proves too large.
const ONE_TREE_BITS: usize = 16;

/// A detector for all the lanes, whatever its instruction set and its search. One call serves them all.
pub(super) trait Detect: Send + Sync {
    fn set_channel(&mut self, h: &[Lanes]);
    fn soft(&mut self, pass: Pass, y: &[Lanes], llrs: &mut [Lanes]) -> Option<f32>;
    fn hard(&mut self, y: &[Lanes], levels: &mut [Lanes]);
    fn take_tally(&mut self) -> DetectorTally;
}

/// The lanes that one native vector holds.
struct Part<S: Simd> {
    first_lane: usize,
    h: Vec<S::f32s>,
    problem: Subproblem<S>,
}

pub(super) struct Vectors<S: Simd> {
    simd: S,
    /// The amplitude between neighbouring levels.
    spacing: f32,
    parts: Vec<Part<S>>,
    windows: Option<Windows<S>>,
    one_tree_first: bool,
    bands: Vec<u64>,
    matched: Vec<S::f32s>,
    found: Vec<S::f32s>,
    tally: DetectorTally,
}

impl<S: Simd> Vectors<S> {
    #[inline(never)]
    pub(super) fn new(simd: S, size: usize, modulation: Modulation, settings: DetectorSettings) -> Self {
        let zero = S::f32s::splat(simd, 0.0);
        let part = |first_lane| Part {
            first_lane,
            h: Vec::with_capacity(USUAL_ROWS * size * size),
            problem: Subproblem::new(simd, size, modulation, settings),
        };
        Self {
            simd,
            spacing: 2.0 * modulation.scale() as f32,
            parts: (0..LANES).step_by(S::f32s::LEN).map(part).collect(),
            windows: (size > settings.window).then(|| Windows::new(simd, size, modulation, settings)),
            one_tree_first: size * modulation.axis_bits() <= ONE_TREE_BITS && settings.max_nodes > 0,
            bands: Vec::with_capacity(USUAL_ROWS * size),
            matched: vec![zero; size],
            found: vec![zero; size * modulation.axis_bits()],
            tally: DetectorTally::default(),
        }
    }

    #[inline(always)]
    fn set_channel_of_size(&mut self, size: usize, h: &[Lanes]) {
        for part in &mut self.parts {
            part.h.resize(h.len(), S::f32s::splat(self.simd, 0.0));
            for (entry, lanes) in part.h.iter_mut().zip(h) {
                *entry = load(self.simd, lanes, part.first_lane) * self.spacing;
            }
            if size.is_multiple_of(BAND) && (3..=64).contains(&(size / BAND)) {
                sparse_gram::<S>(&part.h, size, &mut self.bands, part.problem.gram_mut());
                continue;
            }
            for (index, products) in part.problem.gram_mut()[..size * size].chunks_exact_mut(size).enumerate()
            {
                // Only the upper triangle is read.
                let skipped = if size > 8 { index / 8 * 8 } else { 0 };
                correlate::<S>(
                    &part.h,
                    size,
                    skipped,
                    #[inline(always)]
                    |_, row| row[index],
                    products,
                );
            }
        }
    }

    #[inline(always)]
    fn soft_of_size(&mut self, size: usize, pass: Pass, y: &[Lanes], llrs: &mut [Lanes]) -> Option<f32> {
        let (zero, mut shortfall) = (S::f32s::splat(self.simd, 0.0), None);
        for part in &mut self.parts {
            let matched = &mut self.matched[..size];
            part.match_to(self.simd, y, matched);
            match &mut self.windows {
                _ if pass == Pass::Linear => {
                    if let Some(bits) =
                        part.problem.soft_without_search(matched, &mut self.found, &mut self.tally)
                    {
                        *shortfall.get_or_insert(0.0) += bits;
                    }
                }
                Some(_)
                    if self.one_tree_first
                        && part.problem.try_soft(matched, &mut self.found, &mut self.tally) => {}
                Some(windows) => windows.soft(part.problem.gram(), matched, &mut self.found, &mut self.tally),
                None => part.problem.soft(matched, &mut self.found, &mut self.tally),
            }
            for (lanes, &llr) in llrs.iter_mut().zip(&self.found) {
                llr.is_finite().select(llr, zero).store_slice(&mut lanes[part.first_lane..][..S::f32s::LEN]);
            }
        }
        shortfall
    }
}

impl<S: Simd> Part<S> {
    #[inline(always)]
    fn match_to(&self, simd: S, y: &[Lanes], matched: &mut [S::f32s]) {
        correlate::<S>(
            &self.h,
            matched.len(),
            0,
            #[inline(always)]
            |row, _| load(simd, &y[row], self.first_lane),
            matched,
        );
    }
}

// The sizes of the fastest schemes get copies of their own, in which the loops unroll.
impl<S: Simd> Detect for Vectors<S> {
    fn set_channel(&mut self, h: &[Lanes]) {
        self.simd.vectorize(
            #[inline(always)]
            || match self.matched.len() {
                2 => self.set_channel_of_size(2, h),
                size => self.set_channel_of_size(size, h),
            },
        );
    }

    fn soft(&mut self, pass: Pass, y: &[Lanes], llrs: &mut [Lanes]) -> Option<f32> {
        self.simd.vectorize(
            #[inline(always)]
            || match self.matched.len() {
                2 => self.soft_of_size(2, pass, y, llrs),
                size => self.soft_of_size(size, pass, y, llrs),
            },
        )
    }

    fn hard(&mut self, y: &[Lanes], levels: &mut [Lanes]) {
        self.simd.vectorize(
            #[inline(always)]
            || {
                for part in &mut self.parts {
                    let found = &mut self.found[..self.matched.len()];
                    part.match_to(self.simd, y, &mut self.matched);
                    part.problem.hard(&self.matched, found, &mut self.tally);
                    for (lanes, level) in levels.iter_mut().zip(found) {
                        level.store_slice(&mut lanes[part.first_lane..][..S::f32s::LEN]);
                    }
                }
            },
        );
    }

    fn take_tally(&mut self) -> DetectorTally {
        std::mem::take(&mut self.tally)
    }
}

#[inline(always)]
fn load<S: Simd>(simd: S, lanes: &Lanes, first_lane: usize) -> S::f32s {
    S::f32s::from_slice(simd, &lanes[first_lane..][..S::f32s::LEN])
}
