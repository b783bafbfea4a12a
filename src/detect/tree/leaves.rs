//! What a search has found so far: the best leaf and, for soft output, the best one with each bit.

use crate::code::Modulation;

#[derive(Clone, Debug)]
pub(super) struct Leaves {
    best: Vec<i32>,
    best_cost: f64,
    /// Bits on a level, or zero while only the best leaf is wanted.
    bits: usize,
    /// For each bit of each level, the least cost with that bit 0 and with it 1.
    costs: Vec<[f64; 2]>,
}

impl Leaves {
    pub(super) fn new(size: usize) -> Self {
        Self { best: vec![0; size], best_cost: f64::INFINITY, bits: 0, costs: Vec::new() }
    }

    pub(super) fn reset(&mut self, bits: usize) {
        self.best.fill(0);
        self.best_cost = f64::INFINITY;
        self.bits = bits;
        self.costs.clear();
        self.costs.resize(self.best.len() * bits, [f64::INFINITY; 2]);
    }

    pub(super) fn bits(&self) -> usize {
        self.bits
    }

    pub(super) fn best(&self) -> &[i32] {
        &self.best
    }

    /// One bit of a value's label, the most significant first.
    pub(super) fn bit_of(&self, value: i32, bit: usize) -> usize {
        Modulation::label(value as usize) >> (self.bits - 1 - bit) & 1
    }

    pub(super) fn add(&mut self, path: &[i32], cost: f64) {
        if cost < self.best_cost {
            self.best_cost = cost;
            self.best.copy_from_slice(path);
        }
        for index in 0..self.costs.len() {
            let side = self.bit_of(path[index / self.bits], index % self.bits);
            self.costs[index][side] = self.costs[index][side].min(cost);
        }
    }

    /// The cost that no node at all can exceed and still matter.
    pub(super) fn radius(&self) -> f64 {
        self.costs.iter().flatten().copied().fold(self.best_cost, f64::max)
    }

    /// Whether a node that has decided `path[level..]` could lead to a leaf that improves on these.
    pub(super) fn could_improve(&self, level: usize, path: &[i32], cost: f64) -> bool {
        if cost < self.best_cost {
            return true;
        }
        let (open, decided) = self.costs.split_at(level * self.bits);
        open.iter().flatten().any(|&found| cost < found)
            || decided.iter().enumerate().any(|(index, found)| {
                cost < found[self.bit_of(path[level + index / self.bits], index % self.bits)]
            })
    }

    /// How much more a 1 costs than a 0 in this bit; zero if nothing was found.
    pub(super) fn margin(&self, level: usize, bit: usize) -> f64 {
        let [zero, one] = self.costs[level * self.bits + bit];
        if (one - zero).is_finite() { one - zero } else { 0.0 }
    }
}
