//! The Schnorr–Euchner sphere decoder; with soft output, a single search for all counter-hypotheses.

use super::walk::{Walk, Zigzag};

/// The first radius, as a multiple of the cost that the point sent should have.
const FIRST_RADIUS: f64 = 1.1;
const RADIUS_GROWTH: f64 = 1.3;

/// An open node.
#[derive(Clone, Copy, Debug, Default)]
struct Fork {
    cost: f64,
    residual: f64,
    children: Zigzag,
}

#[derive(Clone, Debug)]
pub(super) struct Sphere {
    forks: Vec<Fork>,
}

impl Sphere {
    pub(super) fn new(size: usize) -> Self {
        Self { forks: vec![Fork::default(); size] }
    }

    /// On a poor channel the Babai point is far off, and a sphere through it holds most of the tree.
    /// So the radius starts at what the noise explains, and grows until it holds the answer.
    /// The walk must have its first leaves.
    pub(super) fn search(&mut self, walk: &mut Walk) {
        let needed = walk.leaves.radius();
        let mut limit = (FIRST_RADIUS * walk.qr.typical_cost()).max(needed * 1e-6);
        if walk.leaves.bits() > 0 || limit <= 0.0 {
            limit = needed;
        }
        loop {
            self.sweep(walk, limit);
            if walk.work.capped || walk.leaves.radius() <= limit || !limit.is_finite() {
                return;
            }
            limit *= RADIUS_GROWTH;
        }
    }

    /// Visits every node that costs less than `limit` and could improve on the leaves found.
    fn sweep(&mut self, walk: &mut Walk, limit: f64) {
        let mut radius = limit.min(walk.leaves.radius());
        let mut level = self.forks.len() - 1;
        self.open(walk, level, 0.0);
        while level < self.forks.len() && !walk.out_of_nodes() {
            let fork = &mut self.forks[level];
            let child = fork.children.next().map(|value| {
                walk.work.nodes += 1;
                (value, fork.cost + walk.score(level, fork.residual, value))
            });
            let Some((value, cost)) = child.filter(|&(_, cost)| cost < radius) else {
                level += 1;
                continue;
            };
            walk.choose(level, value);
            if !walk.could_improve(level, cost) {
                continue;
            }
            if level == 0 {
                walk.descend(0, cost);
                radius = limit.min(walk.leaves.radius());
            } else {
                level -= 1;
                self.open(walk, level, cost);
            }
        }
    }

    fn open(&mut self, walk: &mut Walk, level: usize, cost: f64) {
        let residual = walk.residual(level);
        self.forks[level] = Fork { cost, residual, children: walk.children(level, residual) };
    }
}
