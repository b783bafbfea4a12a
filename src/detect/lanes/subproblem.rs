//! A problem small enough for one tree, be it a codeword or a window of one, and the choice of how to solve it.

use fearless_simd::prelude::*;

use super::lane_by_lane::LaneByLane;
use super::linear::Linear;
use super::pruned_tree::PrunedTree;
use super::qr::{QrFactors, energy};
use super::settings::DetectorSettings;
use super::{axes, exhaustive};
use crate::code::Modulation;
use crate::detect::tally::{DetectorTally, Route};

/// Under this mean energy of a column little of a tree can be pruned, and windows lose next to nothing.
const LEAST_ENERGY: f32 = 12.0;

/// With more coordinates than this, the linear detector is much cheaper than trying every point.
const CHEAP_TO_EXHAUST: usize = 4;

/// What has been made of G so far.
#[derive(Clone, Copy, PartialEq)]
enum State {
    Fresh,
    Orthogonal,
    Exhaustible,
    Inverted,
    Factored,
}

pub(super) struct Subproblem<S: Simd> {
    simd: S,
    modulation: Modulation,
    /// G, square and row-major. Only its upper triangle is read.
    gram: Vec<S::f32s>,
    state: State,
    linear: Linear<S>,
    qr: QrFactors<S>,
    pruned: PrunedTree<S>,
    /// The search that the user has named. It takes the place of every other route.
    named: Option<LaneByLane>,
}

impl<S: Simd> Subproblem<S> {
    pub(super) fn new(simd: S, size: usize, modulation: Modulation, settings: DetectorSettings) -> Self {
        Self {
            simd,
            modulation,
            gram: vec![S::f32s::splat(simd, 0.0); size * size],
            state: State::Fresh,
            linear: Linear::new(simd, size, modulation),
            qr: QrFactors::new(simd, size),
            pruned: PrunedTree::new(simd, size, modulation, settings),
            named: LaneByLane::new(size, modulation, settings),
        }
    }

    pub(super) fn gram(&self) -> &[S::f32s] {
        &self.gram
    }

    /// Whatever was derived from the old G is worked out again when it is next needed.
    pub(super) fn gram_mut(&mut self) -> &mut [S::f32s] {
        self.state = State::Fresh;
        &mut self.gram
    }

    /// Takes a route that is exact and needs no tree, if G has one, and says whether it did.
    #[inline(always)]
    fn try_exact(
        &mut self,
        may_exhaust: bool,
        matched: &[S::f32s],
        llrs: &mut [S::f32s],
        tally: &mut DetectorTally,
    ) -> bool {
        let size = matched.len();
        if self.state == State::Fresh && self.named.is_none() {
            if axes::are_orthogonal::<S>(&self.gram, size) {
                self.state = State::Orthogonal;
                tally.routes.insert(Route::PerAxis);
            } else if may_exhaust && self.modulation == Modulation::Qpsk && exhaustive::SIZES.contains(&size)
            {
                self.state = State::Exhaustible;
                tally.routes.insert(Route::Exhaustive);
            }
        }
        match self.state {
            State::Orthogonal => axes::soft::<S>(self.modulation, (&self.gram, size + 1), matched, llrs),
            State::Exhaustible => exhaustive::soft::<S>(&self.gram, matched, llrs),
            State::Fresh | State::Inverted | State::Factored => return false,
        }
        true
    }

    #[inline(always)]
    pub(super) fn soft(&mut self, matched: &[S::f32s], llrs: &mut [S::f32s], tally: &mut DetectorTally) {
        if !self.try_exact(true, matched, llrs, tally) {
            tally.capped_searches += self.search(matched, llrs, tally);
        }
    }

    /// The same with the linear detector in place of a search. If that ran, this gives its shortfall.
    #[inline(always)]
    pub(super) fn soft_without_search(
        &mut self,
        matched: &[S::f32s],
        llrs: &mut [S::f32s],
        tally: &mut DetectorTally,
    ) -> Option<f32> {
        let is_exact = self.try_exact(matched.len() <= CHEAP_TO_EXHAUST, matched, llrs, tally);
        (!is_exact).then(|| self.equalise(matched, llrs, tally))
    }

    fn equalise(&mut self, matched: &[S::f32s], llrs: &mut [S::f32s], tally: &mut DetectorTally) -> f32 {
        tally.routes.insert(Route::Linear);
        self.simd.vectorize(
            #[inline(always)]
            || {
                if std::mem::replace(&mut self.state, State::Inverted) != State::Inverted {
                    self.linear.factor(&self.gram);
                }
                self.linear.soft(matched, llrs)
            },
        )
    }

    /// Tries one tree where windows are the alternative, and says whether the search ran to its end.
    #[inline(always)]
    pub(super) fn try_soft(
        &mut self,
        matched: &[S::f32s],
        llrs: &mut [S::f32s],
        tally: &mut DetectorTally,
    ) -> bool {
        let least = LEAST_ENERGY * (matched.len() * S::f32s::LEN) as f32;
        energy::<S>(&self.gram, matched.len()).reduce_sum() > least && self.search(matched, llrs, tally) == 0
    }

    pub(super) fn hard(&mut self, matched: &[S::f32s], levels: &mut [S::f32s], tally: &mut DetectorTally) {
        self.factor();
        self.simd.vectorize(
            #[inline(always)]
            || {
                self.qr.observe(matched);
                tally.capped_searches += self.pruned.hard(&self.qr, levels, tally);
                self.qr.unsort(levels, 1);
            },
        );
    }

    /// Finds LLRs in a tree, and gives the number of lanes that met the cap on nodes.
    fn search(&mut self, matched: &[S::f32s], llrs: &mut [S::f32s], tally: &mut DetectorTally) -> u64 {
        self.factor();
        self.simd.vectorize(
            #[inline(always)]
            || {
                self.qr.observe(matched);
                let capped = match &mut self.named {
                    Some(named) => named.soft(&self.qr, llrs, tally),
                    None => self.pruned.soft(&self.qr, llrs, tally),
                };
                self.qr.unsort(llrs, self.modulation.axis_bits());
                capped
            },
        )
    }

    fn factor(&mut self) {
        if std::mem::replace(&mut self.state, State::Factored) != State::Factored {
            self.simd.vectorize(
                #[inline(always)]
                || self.qr.factor(&self.gram, self.modulation),
            );
        }
    }
}
