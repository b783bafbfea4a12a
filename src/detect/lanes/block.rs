//! A problem small enough for one tree, and the choice of how to solve it.

use fearless_simd::prelude::*;

use super::pruned_tree::PrunedTree;
use super::{Search, axes, full_tree};
use crate::code::Modulation;

/// Under this mean energy of a column little of a tree can be pruned, and windows lose next to nothing.
const LEAST_ENERGY: f32 = 12.0;

#[derive(Clone, Copy, PartialEq)]
enum Route {
    Undecided,
    Axes,
    FullTree,
    PrunedTree,
}

pub(super) struct Block<S: Simd> {
    modulation: Modulation,
    /// G, square and row-major. Only its upper triangle is read.
    gram: Vec<S::f32s>,
    route: Route,
    tree: PrunedTree<S>,
}

impl<S: Simd> Block<S> {
    pub(super) fn new(simd: S, size: usize, modulation: Modulation, search: Search) -> Self {
        Self {
            modulation,
            gram: vec![S::f32s::splat(simd, 0.0); size * size],
            route: Route::Undecided,
            tree: PrunedTree::new(simd, size, modulation, search),
        }
    }

    pub(super) fn gram(&self) -> &[S::f32s] {
        &self.gram
    }

    /// Whatever was derived from the old G is worked out again when it is next needed.
    pub(super) fn gram_mut(&mut self) -> &mut [S::f32s] {
        self.route = Route::Undecided;
        &mut self.gram
    }

    #[inline(always)]
    pub(super) fn soft(&mut self, matched: &[S::f32s], llrs: &mut [S::f32s]) {
        let size = matched.len();
        if self.route == Route::Undecided {
            if axes::are_orthogonal::<S>(&self.gram, size) {
                self.route = Route::Axes;
            } else if self.modulation == Modulation::Qpsk && full_tree::SIZES.contains(&size) {
                self.route = Route::FullTree;
            }
        }
        match self.route {
            Route::Axes => axes::soft::<S>(self.modulation, &self.gram, matched, llrs),
            Route::FullTree => full_tree::soft::<S>(&self.gram, matched, llrs),
            Route::Undecided | Route::PrunedTree => _ = self.factored().soft(matched, llrs),
        }
    }

    /// Tries one tree where windows are the alternative, and says whether its answer is exact.
    #[inline(always)]
    pub(super) fn try_soft(&mut self, matched: &[S::f32s], llrs: &mut [S::f32s]) -> bool {
        let mut energy = self.gram[0];
        for index in 1..matched.len() {
            energy += self.gram[index * (matched.len() + 1)];
        }
        let least = LEAST_ENERGY * (matched.len() * S::f32s::LEN) as f32;
        energy.reduce_sum() > least && self.factored().soft(matched, llrs)
    }

    pub(super) fn hard(&mut self, matched: &[S::f32s], levels: &mut [S::f32s]) {
        self.factored().hard(matched, levels);
    }

    fn factored(&mut self) -> &mut PrunedTree<S> {
        if self.route != Route::PrunedTree {
            self.route = Route::PrunedTree;
            self.tree.factor(&self.gram);
        }
        &mut self.tree
    }
}
