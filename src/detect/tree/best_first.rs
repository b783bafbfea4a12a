//! The stack decoders, which always open the cheapest node: Stack, QRD-Stack and M-Stack.
//!
//! After Ouertani and Rekaya Ben-Othman, "A Stack algorithm with limited tree-search".

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::walk::Walk;

const ROOT: u32 = u32::MAX;

#[derive(Clone, Copy, Debug)]
struct Node {
    parent: u32,
    level: u32,
    value: i32,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Stack {
    nodes: Vec<Node>,
    /// Costs are never negative, so their bit patterns sort as they do. On a tie the newer node
    /// wins, which takes a search of a flat tree straight to a leaf.
    waiting: BinaryHeap<(Reverse<u64>, u32)>,
    children: Vec<(f64, i32)>,
}

impl Stack {
    /// With room for this many nodes, of up to `width` children each.
    pub(super) fn with_capacity(nodes: usize, width: usize) -> Self {
        Self {
            nodes: Vec::with_capacity(nodes),
            waiting: BinaryHeap::with_capacity(nodes),
            children: Vec::with_capacity(width),
        }
    }

    pub(super) fn search(&mut self, walk: &mut Walk, widths: &[usize], score_all: bool) {
        self.nodes.clear();
        self.waiting.clear();
        let top = widths.len() - 1;
        self.make_children(walk, top, widths[top], score_all);
        let mut radius = walk.leaves.radius();
        self.push_children(walk, ROOT, top, 0.0, radius);
        while let Some((Reverse(cost), index)) = self.waiting.pop() {
            let cost = f64::from_bits(cost);
            if cost >= radius {
                return;
            }
            let level = self.return_to(walk, index);
            if !walk.could_improve(level, cost) {
                continue;
            }
            if level == 0 {
                walk.descend(0, cost);
                radius = walk.leaves.radius();
            } else if walk.out_of_nodes() {
                // The cheapest open node may be shallow, so the Babai point competes with it.
                walk.descend(level, cost);
                walk.descend(widths.len(), 0.0);
                return;
            } else {
                self.make_children(walk, level - 1, widths[level - 1], score_all);
                self.push_children(walk, index, level - 1, cost, radius);
            }
        }
    }

    /// Puts the walk at a node, and gives its level.
    fn return_to(&self, walk: &mut Walk, index: u32) -> usize {
        let mut next = index;
        while let Some(node) = self.nodes.get(next as usize) {
            walk.choose(node.level as usize, node.value);
            next = node.parent;
        }
        self.nodes[index as usize].level as usize
    }

    fn make_children(&mut self, walk: &mut Walk, level: usize, width: usize, score_all: bool) {
        let residual = walk.residual(level);
        self.children.clear();
        if score_all {
            let (lowest, highest) = walk.qr.alphabet().ends();
            self.children.extend((lowest..=highest).map(|value| (walk.score(level, residual, value), value)));
            self.children.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            self.children.truncate(width);
        } else {
            let nearest = walk.children(level, residual).take(width);
            self.children.extend(nearest.map(|value| (walk.score(level, residual, value), value)));
        }
    }

    /// Those outside the radius count as visited, but would never be opened.
    fn push_children(&mut self, walk: &mut Walk, parent: u32, level: usize, cost: f64, radius: f64) {
        walk.work.nodes += self.children.len() as u64;
        for &(branch, value) in self.children.iter().filter(|(branch, _)| cost + branch < radius) {
            self.waiting.push((Reverse((cost + branch).to_bits()), self.nodes.len() as u32));
            self.nodes.push(Node { parent, level: level as u32, value });
        }
    }
}
