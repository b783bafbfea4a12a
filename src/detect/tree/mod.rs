//! Tree searches for the point s that minimises |y − Hs|², one vector at a time.
//!
//! H = QR turns the distance into a sum with one term for each coordinate, so the points form a
//! tree that is walked from the last coordinate to the first. The algorithms differ only in the
//! order in which they open its nodes, and in how many children they make.

mod best_first;
mod depth_first;
mod leaves;
mod settings;
#[cfg(test)]
mod tests;
mod triangle;
mod walk;

use crate::error::Result;
use best_first::Stack;
use depth_first::Sphere;
pub use settings::{Algorithm, Alphabet, ColumnOrder, TreeSettings};
use walk::Walk;
pub use walk::Work;

/// One of the five tree searches, planned for a number of real coordinates.
///
/// A singular channel gives one of the nearest points. A channel or an observation that is not
/// finite counts as zero, and so gives LLRs of zero. No search runs far past `max_nodes`.
#[derive(Clone, Debug)]
pub struct TreeDetector {
    settings: TreeSettings,
    /// Children kept at each level; the root's children are at the last.
    widths: Vec<usize>,
    walk: Walk,
    stack: Stack,
    sphere: Sphere,
}

impl TreeDetector {
    /// Plans a search, or says why the settings make no sense for this alphabet and size.
    pub fn new(coordinates: usize, alphabet: Alphabet, settings: &TreeSettings) -> Result<Self> {
        Ok(Self {
            widths: settings.widths(coordinates, alphabet)?,
            settings: settings.clone(),
            walk: Walk::new(coordinates, alphabet, settings.max_nodes),
            stack: Stack::default(),
            sphere: Sphere::new(coordinates),
        })
    }

    /// Factors a real channel: row-major, with one column for each coordinate and any number of rows.
    /// `noise_variance` is that of one real row.
    pub fn set_channel(&mut self, h: &[f64], noise_variance: f64) {
        self.walk.tree.factor(h, noise_variance, self.settings.order, self.settings.mmse);
    }

    /// Finds each coordinate's level: counted from the most negative for QAM, the integer itself for Zⁿ.
    pub fn hard(&mut self, y: &[f64], levels: &mut [i32]) -> Work {
        self.search(y, false);
        for (&column, &level) in self.walk.tree.columns().iter().zip(self.walk.leaves.best()) {
            levels[column] = level;
        }
        self.walk.work
    }

    /// Finds max-log LLRs, positive for bit 0, as `llrs[coordinate * axis_bits + bit]`.
    ///
    /// They are exact if the search is. Otherwise every bit still has a counter-hypothesis.
    /// Zⁿ has no labels, and so no LLRs.
    pub fn soft(&mut self, y: &[f64], llrs: &mut [f64]) -> Work {
        self.search(y, true);
        let Walk { tree, leaves, work, .. } = &self.walk;
        let bits = tree.alphabet().bits();
        for (level, &column) in tree.columns().iter().enumerate() {
            for bit in 0..bits {
                llrs[column * bits + bit] = tree.log_likelihood(leaves.margin(level, bit));
            }
        }
        *work
    }

    fn search(&mut self, y: &[f64], soft: bool) {
        if !self.walk.start(y, soft) {
            return;
        }
        match self.settings.algorithm {
            Algorithm::Babai => self.walk.first_leaves(),
            Algorithm::Sphere => self.sphere.search(&mut self.walk),
            algorithm => self.stack.search(&mut self.walk, &self.widths, algorithm == Algorithm::QrdStack),
        }
    }
}
