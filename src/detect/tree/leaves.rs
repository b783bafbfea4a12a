//! What a search has found so far: the best leaf and, for soft output, the best one with each bit.

use crate::code::Modulation;

/// One of the `bits` bits of a value's label, the most significant first.
pub(in crate::detect) fn label_bit(value: i32, bits: usize, bit: usize) -> usize {
    Modulation::label(value as usize) >> (bits - 1 - bit) & 1
}

#[derive(Clone, Debug)]
pub(super) struct Leaves {
    best: Vec<i32>,
    best_cost: f64,
    /// Bits on a level, or zero while only the best leaf is wanted.
    bits: usize,
    /// Leaves that cost more than the best by this much do not matter.
    reach: f64,
    /// For each bit of each level, the least cost with that bit 0 and with it 1.
    costs: Vec<[f64; 2]>,
}

impl Leaves {
    /// With room for `bits` on each level.
    pub(super) fn new(size: usize, bits: usize) -> Self {
        Self {
            best: vec![0; size],
            best_cost: f64::INFINITY,
            bits: 0,
            reach: 0.0,
            costs: Vec::with_capacity(size * bits),
        }
    }

    pub(super) fn reset(&mut self, bits: usize, reach: f64) {
        self.best.fill(0);
        self.best_cost = f64::INFINITY;
        (self.bits, self.reach) = (bits, reach);
        self.costs.clear();
        self.costs.resize(self.best.len() * bits, [f64::INFINITY; 2]);
    }

    pub(super) fn bits(&self) -> usize {
        self.bits
    }

    pub(super) fn best_cost(&self) -> f64 {
        self.best_cost
    }

    pub(super) fn best(&self) -> &[i32] {
        &self.best
    }

    pub(super) fn add(&mut self, path: &[i32], cost: f64) {
        if cost < self.best_cost {
            self.best_cost = cost;
            self.best.copy_from_slice(path);
        }
        for (costs, &value) in self.costs.chunks_exact_mut(self.bits.max(1)).zip(path) {
            for (bit, sides) in costs.iter_mut().enumerate() {
                let side = &mut sides[label_bit(value, self.bits, bit)];
                *side = side.min(cost);
            }
        }
    }

    pub(super) fn is_out_of_reach(&self, cost: f64) -> bool {
        cost > self.best_cost + self.reach
    }

    /// The cost that no node at all can exceed and still matter.
    pub(super) fn radius(&self) -> f64 {
        self.costs.iter().flatten().copied().fold(self.best_cost, f64::max).min(self.best_cost + self.reach)
    }

    /// Whether a node that has decided `path[level..]` could lead to a leaf that improves on these.
    pub(super) fn could_improve(&self, level: usize, path: &[i32], cost: f64) -> bool {
        if cost < self.best_cost {
            return true;
        }
        let (open, decided) = self.costs.split_at(level * self.bits);
        let improves_level = |(costs, &value): (&[[f64; 2]], &i32)| {
            costs.iter().enumerate().any(|(bit, sides)| cost < sides[label_bit(value, self.bits, bit)])
        };
        open.iter().flatten().any(|&found| cost < found)
            || decided.chunks_exact(self.bits.max(1)).zip(&path[level..]).any(improves_level)
    }

    /// How much more a 1 costs than a 0 in this bit, up to the reach; zero if nothing was found.
    pub(super) fn margin(&self, level: usize, bit: usize) -> f64 {
        let [zero, one] =
            self.costs[level * self.bits + bit].map(|cost| (cost - self.best_cost).min(self.reach));
        if (one - zero).is_finite() { one - zero } else { 0.0 }
    }
}
