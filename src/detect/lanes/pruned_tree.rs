//! M-Stack's tree, walked by all lanes in step.
//!
//! A node's children are the M values nearest to its centre, made by zigzag. "First child, second
//! child" means the same in every lane though the values differ, so the lanes share one stack. They
//! descend the first path together, and a sibling is opened only if it could still matter to one of
//! them. The leaves are M-Stack's own, and so is the answer; only the order of the visits differs.

use fearless_simd::prelude::*;

use super::axes::MAX_BITS;
use super::qr::QrFactors;
use super::settings::DetectorSettings;
use crate::code::Modulation;
use crate::detect::tally::{DetectorTally, Route};
use crate::detect::tree::Work;

/// An open node, and the child of it that the path now takes.
#[derive(Clone, Copy)]
struct Fork<S: Simd> {
    cost: S::f32s,
    residual: S::f32s,
    centre: S::f32s,
    /// The lowest and highest child made so far.
    made: [S::f32s; 2],
    value: S::f32s,
    children_made: usize,
    /// How often the path down to here has left a first child.
    detours: usize,
}

/// What soft output knows about the bits of one level.
#[derive(Clone, Copy)]
struct Labels<S: Simd> {
    /// For each bit, the least cost of a leaf with it 0 and with it 1.
    least: [[S::f32s; 2]; MAX_BITS],
    /// The lanes in which the path has each bit 1.
    ones: [S::mask32s; MAX_BITS],
    /// The greatest `least` that a leaf could improve on: at the levels under this one, and on the path down to it.
    open: S::f32s,
    decided: S::f32s,
    /// The least cost of the leaves under the path's node that `least` has yet to count.
    uncounted: S::f32s,
}

pub(super) struct PrunedTree<S: Simd> {
    simd: S,
    settings: DetectorSettings,
    modulation: Modulation,
    /// The largest amplitude.
    peak: f32,
    forks: Vec<Fork<S>>,
    /// One for each level, and one for the root.
    labels: Vec<Labels<S>>,
    /// The lowest level with leaves to count.
    uncounted_from: usize,
    best_cost: S::f32s,
}

impl<S: Simd> PrunedTree<S> {
    pub(super) fn new(simd: S, size: usize, modulation: Modulation, settings: DetectorSettings) -> Self {
        let zero = S::f32s::splat(simd, 0.0);
        let fork = Fork {
            cost: zero,
            residual: zero,
            centre: zero,
            made: [zero; 2],
            value: zero,
            children_made: 0,
            detours: 0,
        };
        let ones = [S::mask32s::splat(simd, false); MAX_BITS];
        let labels =
            Labels { least: [[zero; 2]; MAX_BITS], ones, open: zero, decided: zero, uncounted: zero };
        Self {
            simd,
            settings: DetectorSettings { branches: settings.branches.min(modulation.levels()), ..settings },
            modulation,
            peak: (modulation.levels() - 1) as f32 / 2.0,
            forks: vec![fork; size],
            labels: vec![labels; size + 1],
            uncounted_from: size,
            best_cost: zero,
        }
    }

    /// Finds each level's value, and gives the number of lanes that met the cap on nodes.
    #[inline(always)]
    pub(super) fn hard(
        &mut self,
        qr: &QrFactors<S>,
        levels: &mut [S::f32s],
        tally: &mut DetectorTally,
    ) -> u64 {
        self.best_cost = S::f32s::splat(self.simd, f32::INFINITY);
        levels.fill(S::f32s::splat(self.simd, 0.0));
        let work = self.sweep::<false>(qr, usize::MAX, self.settings.max_nodes.max(levels.len()), levels);
        Self::count(work, tally)
    }

    /// The same for each level's LLRs.
    #[inline(always)]
    pub(super) fn soft(&mut self, qr: &QrFactors<S>, llrs: &mut [S::f32s], tally: &mut DetectorTally) -> u64 {
        let never = S::f32s::splat(self.simd, f32::INFINITY);
        self.best_cost = never;
        for labels in &mut self.labels[..self.forks.len()] {
            labels.least = [[never; 2]; MAX_BITS];
        }
        for labels in &mut self.labels[1..] {
            (labels.open, labels.uncounted) = (never, never);
        }
        self.labels[self.forks.len()].decided = S::f32s::splat(self.simd, 0.0);
        let mut work = Work::default();
        // Paths with one detour give every bit a counter-hypothesis, however soon the cap ends the rest.
        for (max_detours, max_nodes) in [(1, usize::MAX), (usize::MAX, self.settings.max_nodes)] {
            let more = self.sweep::<true>(qr, max_detours, max_nodes, &mut []);
            self.count_leaves(self.forks.len() - 1);
            work = Work { nodes: work.nodes + more.nodes, ..more };
        }
        let (best, limit) = (self.best_cost, self.settings.max_llr);
        for (llrs, labels) in llrs.chunks_exact_mut(self.modulation.axis_bits()).zip(&self.labels) {
            for (llr, [zero, one]) in llrs.iter_mut().zip(labels.least) {
                *llr = (one - best).min_precise(limit) - (zero - best).min_precise(limit);
            }
        }
        Self::count(work, tally)
    }

    /// Every lane has visited every node.
    fn count(work: Work, tally: &mut DetectorTally) -> u64 {
        let lanes = S::f32s::LEN as u64;
        tally.add_searches(Route::PrunedTree, lanes, work);
        lanes * u64::from(work.capped)
    }

    /// Walks the paths with at most `max_detours`, for at most `max_nodes`.
    /// A hard search keeps the best one's levels in `best`.
    #[inline(always)]
    fn sweep<const SOFT: bool>(
        &mut self,
        qr: &QrFactors<S>,
        max_detours: usize,
        max_nodes: usize,
        best: &mut [S::f32s],
    ) -> Work {
        let size = self.forks.len();
        let mut level = size - 1;
        let mut cost = self.first_child(qr, level, S::f32s::splat(self.simd, 0.0), 0);
        for visited in 0..max_nodes {
            let worthwhile = cost.simd_lt(self.bound::<SOFT>(level + 1)).any_true();
            if worthwhile && (!SOFT || self.label(level, cost)) {
                if level > 0 {
                    let fork = &self.forks[level];
                    let detours = fork.detours + usize::from(fork.children_made > 1);
                    level -= 1;
                    cost = self.first_child(qr, level, cost, detours);
                    continue;
                }
                self.record::<SOFT>(cost, best);
            }
            // Later siblings cost more, so they follow a hopeless node, and a hard search's leaf, in vain.
            level += usize::from(!worthwhile || !SOFT);
            loop {
                let Some(fork) = self.forks.get(level) else {
                    return Work { nodes: visited as u64 + 1, ..Work::default() };
                };
                if fork.children_made < self.settings.branches && fork.detours < max_detours {
                    break;
                }
                level += 1;
            }
            if SOFT {
                self.count_leaves(level);
            }
            cost = self.next_child(qr, level);
        }
        Work { nodes: max_nodes as u64, capped: true, ..Work::default() }
    }

    /// The cost from which a leaf under the path's node at `level` would change nothing.
    #[inline(always)]
    fn bound<const SOFT: bool>(&self, level: usize) -> S::f32s {
        if SOFT {
            let labels = &self.labels[level];
            labels.open.max(labels.decided).min(self.best_cost + self.settings.max_llr)
        } else {
            self.best_cost
        }
    }

    /// Opens the node above `level`, and gives the cost of its nearest child.
    #[inline(always)]
    fn first_child(&mut self, qr: &QrFactors<S>, level: usize, cost: S::f32s, detours: usize) -> S::f32s {
        let size = self.forks.len();
        let mut residual = qr.target[level];
        // The newest decision comes last, so the rest of the sum need not wait for it.
        let row = &qr.upper[level * size..][level + 1..size];
        for (&entry, fork) in row.iter().zip(&self.forks[level + 1..]).rev() {
            residual = (-entry).mul_add(fork.value, residual);
        }
        let centre = residual * qr.pivots[level].centring;
        let value = (centre.floor() + 0.5).max(-self.peak).min(self.peak);
        self.forks[level] =
            Fork { cost, residual, centre, made: [value; 2], value, children_made: 1, detours };
        self.child_cost(qr, level)
    }

    /// Moves to the nearest child not yet made that lies inside the constellation, and gives its cost.
    #[inline(always)]
    fn next_child(&mut self, qr: &QrFactors<S>, level: usize) -> S::f32s {
        let fork = &mut self.forks[level];
        let [lowest, highest] = fork.made;
        let lower_is_nearer = (fork.centre + fork.centre).simd_lt(lowest + highest);
        let down = lower_is_nearer & lowest.simd_gt(-self.peak) | highest.simd_ge(self.peak);
        fork.value = down.select(lowest - 1.0, highest + 1.0);
        fork.made = [lowest.min(fork.value), highest.max(fork.value)];
        fork.children_made += 1;
        self.child_cost(qr, level)
    }

    #[inline(always)]
    fn child_cost(&self, qr: &QrFactors<S>, level: usize) -> S::f32s {
        let Fork { cost, residual, value, .. } = self.forks[level];
        let miss = residual - value;
        let unbiased = value.mul_sub(value, self.peak * self.peak).mul_add(-qr.lambda, cost);
        (miss * qr.pivots[level].weight).mul_add(miss, unbiased)
    }

    /// Works out the bits of the path's value at `level`. False if, with them, no lane can gain from going on.
    #[inline(always)]
    fn label(&mut self, level: usize, cost: S::f32s) -> bool {
        let (mut folded, mut fold) = (self.forks[level].value, (self.peak + 0.5) / 2.0);
        let mut decided = self.labels[level + 1].decided;
        let labels = &mut self.labels[level];
        for (ones, [zero, one]) in labels.ones.iter_mut().zip(&labels.least).take(self.modulation.axis_bits())
        {
            *ones = folded.simd_gt(0.0);
            (folded, fold) = (-folded.abs() + fold, fold / 2.0);
            decided = decided.max(ones.select(*one, *zero));
        }
        labels.decided = decided;
        cost.simd_lt(self.bound::<true>(level)).any_true()
    }

    #[inline(always)]
    fn record<const SOFT: bool>(&mut self, cost: S::f32s, best: &mut [S::f32s]) {
        let better = cost.simd_lt(self.best_cost);
        self.best_cost = better.select(cost, self.best_cost);
        if !SOFT {
            for (best, fork) in best.iter_mut().zip(&self.forks) {
                *best = better.select(fork.value + self.peak, *best);
            }
            return;
        }
        (self.labels[0].uncounted, self.uncounted_from) = (cost, 0);
    }

    /// The path leaves its nodes up to level `top`. All the leaves under a node share its bits, so only the best counts.
    #[inline(always)]
    fn count_leaves(&mut self, top: usize) {
        let never = S::f32s::splat(self.simd, f32::INFINITY);
        while self.uncounted_from <= top {
            let labels = &mut self.labels[self.uncounted_from];
            let cost = std::mem::replace(&mut labels.uncounted, never);
            let mut open = labels.open;
            for (ones, [zero, one]) in
                labels.ones.iter().zip(&mut labels.least).take(self.modulation.axis_bits())
            {
                // To choose between the old value and the new compiles to a masked store, which AMD's cores do slowly.
                (*zero, *one) = (zero.min(ones.select(never, cost)), one.min(ones.select(cost, never)));
                open = open.max(zero.max(*one));
            }
            self.uncounted_from += 1;
            let above = &mut self.labels[self.uncounted_from];
            (above.open, above.decided, above.uncounted) =
                (open, above.decided.min(cost), above.uncounted.min(cost));
        }
    }
}
