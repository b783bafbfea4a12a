//! The moves that every search shares: open a node, score a child, run down to the nearest leaf.

use super::leaves::{Leaves, label_bit};
use super::qr::QrFactors;
use super::settings::Alphabet;

/// What one search cost, the factorisation and the rotation of y apart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Work {
    /// Nodes visited: the children that the search made.
    pub nodes: u64,
    /// Real multiplications.
    pub multiplications: u64,
    /// Whether the search stopped at its cap on nodes.
    pub capped: bool,
}

/// A node's children, nearest to its centre first, and all inside the alphabet.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Zigzag {
    centre: f64,
    below: i32,
    above: i32,
    ends: (i32, i32),
}

impl Zigzag {
    fn new(centre: f64, ends: (i32, i32)) -> Self {
        // Truncating from the lowest level is a floor, without a call into libm.
        let below = ends.0 + ((centre - f64::from(ends.0)) as i32).clamp(0, ends.1 - 1 - ends.0);
        Self { centre, below, above: below + 1, ends }
    }
}

impl Iterator for Zigzag {
    type Item = i32;

    fn next(&mut self) -> Option<i32> {
        let (has_below, has_above) = (self.below >= self.ends.0, self.above <= self.ends.1);
        let below_is_nearer = 2.0 * self.centre <= f64::from(self.below) + f64::from(self.above);
        if has_below && (below_is_nearer || !has_above) {
            self.below -= 1;
            Some(self.below + 1)
        } else if has_above {
            self.above += 1;
            Some(self.above - 1)
        } else {
            None
        }
    }
}

/// A position in the tree, with the leaves found and the work done on the way.
#[derive(Clone, Debug)]
pub(super) struct Walk {
    pub(super) qr: QrFactors,
    pub(super) leaves: Leaves,
    pub(super) work: Work,
    /// The count of nodes at which a search stops.
    pub(super) max_nodes: u64,
    /// Paths that are less likely than the best by more than this, in natural logarithms, are not followed.
    pub(super) max_llr: f64,
    path: Vec<i32>,
    amplitudes: Vec<f64>,
    trunk: Vec<i32>,
}

impl Walk {
    pub(super) fn new(size: usize, alphabet: Alphabet, max_nodes: u64) -> Self {
        Self {
            qr: QrFactors::new(size, alphabet),
            leaves: Leaves::new(size, alphabet.bits()),
            work: Work::default(),
            max_nodes,
            max_llr: f64::INFINITY,
            path: vec![0; size],
            amplitudes: vec![0.0; size],
            trunk: vec![0; size],
        }
    }

    /// Forgets the last search.
    pub(super) fn start(&mut self, soft: bool) {
        self.work = Work::default();
        let bits = if soft { self.qr.alphabet().bits() } else { 0 };
        self.leaves.reset(bits, self.max_llr * self.qr.cost_of_a_nat());
    }

    pub(super) fn out_of_nodes(&mut self) -> bool {
        self.work.capped = self.work.nodes >= self.max_nodes;
        self.work.capped
    }

    pub(super) fn choose(&mut self, level: usize, value: i32) {
        self.path[level] = value;
        self.amplitudes[level] = self.qr.amplitude(value);
    }

    /// The residual at a level, given the choices above it.
    pub(super) fn residual(&mut self, level: usize) -> f64 {
        self.work.multiplications += (self.path.len() - 1 - level) as u64;
        self.qr.residual(level, &self.amplitudes)
    }

    pub(super) fn children(&mut self, level: usize, residual: f64) -> Zigzag {
        self.work.multiplications += 1;
        Zigzag::new(self.qr.centre(level, residual), self.qr.alphabet().ends())
    }

    /// The cost of one branch. The term that undoes regularisation has Z values and is not counted.
    pub(super) fn score(&mut self, level: usize, residual: f64, value: i32) -> f64 {
        self.work.multiplications += 2;
        self.qr.branch_cost(level, residual, value)
    }

    pub(super) fn could_improve(&self, level: usize, cost: f64) -> bool {
        self.leaves.could_improve(level, &self.path, cost)
    }

    /// Takes the nearest child at every level under `decided`, and records the leaf if it is within reach.
    pub(super) fn descend(&mut self, decided: usize, mut cost: f64) {
        for level in (0..decided).rev() {
            if self.leaves.is_out_of_reach(cost) {
                return;
            }
            let residual = self.residual(level);
            let value = self.children(level, residual).next().unwrap_or(0);
            cost += self.score(level, residual, value);
            self.choose(level, value);
            self.work.nodes += 1;
        }
        self.leaves.add(&self.path, cost);
    }

    /// Records the Babai point and, for soft output, a counter-hypothesis for each of its bits: the path that leaves
    /// it for the nearest child with the other bit, if that is among the `width` nearest.
    pub(super) fn first_leaves(&mut self, width: usize) {
        self.descend(self.path.len(), 0.0);
        if self.leaves.bits() == 0 {
            return;
        }
        self.trunk.copy_from_slice(&self.path);
        let mut cost = 0.0;
        for level in (0..self.path.len()).rev() {
            let (kept, residual) = (self.trunk[level], self.residual(level));
            for value in self.rivals(level, residual, kept, width) {
                let branch = self.score(level, residual, value);
                self.choose(level, value);
                self.work.nodes += 1;
                self.descend(level, cost + branch);
            }
            cost += self.score(level, residual, kept);
            self.choose(level, kept);
        }
    }

    /// Records the Babai point, and weighs each of its bits at that bit's level alone, as if the decisions above were
    /// right. No other path is followed.
    pub(super) fn decision_feedback(&mut self) {
        self.descend(self.path.len(), 0.0);
        for level in 0..self.path.len() {
            let (kept, residual) = (self.path[level], self.residual(level));
            let other_levels = self.leaves.best_cost() - self.score(level, residual, kept);
            for value in self.rivals(level, residual, kept, usize::MAX) {
                let cost = other_levels + self.score(level, residual, value);
                self.path[level] = value;
                self.work.nodes += 1;
                self.leaves.add(&self.path, cost);
            }
            self.path[level] = kept;
        }
    }

    /// For each bit of `kept`, the nearest of a node's first `width` children that has the other bit.
    fn rivals(
        &mut self,
        level: usize,
        residual: f64,
        kept: i32,
        width: usize,
    ) -> impl Iterator<Item = i32> + use<> {
        let (children, bits) = (self.children(level, residual), self.leaves.bits());
        (0..bits).filter_map(move |bit| {
            children.take(width).find(|&value| label_bit(value, bits, bit) != label_bit(kept, bits, bit))
        })
    }
}
