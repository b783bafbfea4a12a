//! Tree searches for the point s that minimises |y − Hs|², one vector at a time.
//!
//! H = QR turns the distance into a sum with one term for each coordinate, so the points form a
//! tree that is walked from the last coordinate to the first. The algorithms differ only in the
//! order in which they open its nodes, and in how many children they make.

mod best_first;
mod depth_first;
mod leaves;
mod qr;
mod settings;
#[cfg(test)]
mod tests;
mod walk;

use crate::code::Modulation;
use crate::error::Result;
use best_first::Stack;
use depth_first::Sphere;
pub(super) use leaves::label_bit;
pub(super) use qr::Pivot;
use settings::MAX_NODES;
pub use settings::{Algorithm, ColumnOrder};
pub(crate) use settings::{Alphabet, TreeSettings};
use walk::Walk;
pub use walk::Work;

/// A real-time search has room for up to this many nodes from the start. Only a higher cap can make it allocate.
const RESERVED_NODES: usize = 1 << 20;

/// One of the five tree searches, planned for a number of real coordinates.
///
/// A singular channel gives one of the nearest points. A channel or an observation that is not
/// finite counts as zero, and so gives LLRs of zero. No search runs far past `max_nodes`.
#[derive(Clone, Debug)]
pub(crate) struct TreeDetector {
    settings: TreeSettings,
    /// Children kept at each level; the root's children are at the last.
    widths: Vec<usize>,
    walk: Walk,
    stack: Stack,
    sphere: Sphere,
}

impl TreeDetector {
    /// Plans a search, or says why the settings make no sense for this alphabet and size.
    pub(crate) fn new(coordinates: usize, alphabet: Alphabet, settings: &TreeSettings) -> Result<Self> {
        Ok(Self::with_widths(settings.widths(coordinates, alphabet)?, alphabet, settings.clone()))
    }

    /// Plans a receiver's search, for [`Self::soft_factored`]. Algorithms that have no width ignore `branches`.
    pub(super) fn real_time(
        coordinates: usize,
        modulation: Modulation,
        algorithm: Algorithm,
        branches: usize,
        max_nodes: usize,
        max_llr: f64,
    ) -> Self {
        let levels = modulation.levels();
        let width = if algorithm.has_width() { branches.min(levels) } else { levels };
        let settings =
            TreeSettings { algorithm, max_nodes: MAX_NODES.min(max_nodes as u64), ..Default::default() };
        let mut detector = Self::with_widths(vec![width; coordinates], Alphabet::Qam(modulation), settings);
        detector.set_max_llr(max_llr);
        if algorithm.is_best_first() {
            // The node that meets the cap still gets all its children.
            detector.stack = Stack::with_capacity(max_nodes.min(RESERVED_NODES) + width, levels);
        }
        detector
    }

    fn with_widths(widths: Vec<usize>, alphabet: Alphabet, settings: TreeSettings) -> Self {
        let walk = Walk::new(widths.len(), alphabet, settings.max_nodes);
        Self { walk, stack: Stack::default(), sphere: Sphere::new(widths.len()), widths, settings }
    }

    /// Clips LLRs at this size, which spares the search every path that could only make one larger.
    pub(super) fn set_max_llr(&mut self, max_llr: f64) {
        self.walk.max_llr = max_llr;
    }

    /// Factors a real channel: row-major, with one column for each coordinate and any number of rows.
    /// `noise_variance` is that of one real row.
    pub(crate) fn set_channel(&mut self, h: &[f64], noise_variance: f64) {
        self.walk.qr.factor(h, noise_variance, self.settings.order, self.settings.mmse);
    }

    /// Finds each coordinate's level: counted from the most negative for QAM, the integer itself for Zⁿ.
    pub(crate) fn hard(&mut self, y: &[f64], levels: &mut [i32]) -> Work {
        self.search(y, false);
        for (&column, &level) in self.walk.qr.columns().iter().zip(self.walk.leaves.best()) {
            levels[column] = level;
        }
        self.walk.work
    }

    /// Finds max-log LLRs, positive for bit 0, as `llrs[coordinate * axis_bits + bit]`.
    ///
    /// They are exact if the search is. Otherwise every bit still has a counter-hypothesis.
    /// Zⁿ has no labels, and so no LLRs.
    pub(crate) fn soft(&mut self, y: &[f64], llrs: &mut [f64]) -> Work {
        self.search(y, true);
        self.read_llrs(llrs)
    }

    /// A receiver's LLRs, from factors that were found elsewhere and in their order. The cap counts only the nodes
    /// that come after the first counter-hypotheses.
    ///
    /// Unlike [`Self::soft`] this never leaves the search's own tree. A bit that has no counter-hypothesis there gets
    /// the largest LLR, and Babai's search, which has none at all, is plain decision feedback.
    pub(super) fn soft_factored(
        &mut self,
        lambda: f64,
        pivots: impl Iterator<Item = Pivot>,
        upper: impl Fn(usize) -> f64,
        llrs: &mut [f64],
    ) -> Work {
        let is_finite = self.walk.qr.load(lambda, pivots, upper);
        self.walk.start(true);
        if is_finite && self.settings.algorithm == Algorithm::Babai {
            self.walk.decision_feedback();
        } else if is_finite {
            self.walk.first_leaves(self.widths[0]);
            self.walk.max_nodes = self.walk.work.nodes + self.settings.max_nodes;
            self.improve();
        }
        self.read_llrs(llrs)
    }

    fn search(&mut self, y: &[f64], soft: bool) {
        self.walk.start(soft);
        if self.walk.qr.observe(y) {
            if self.walk.leaves.bits() > 0 || !self.settings.algorithm.is_best_first() {
                self.walk.first_leaves(usize::MAX);
            }
            self.improve();
        }
    }

    /// Looks for better leaves than the walk has.
    fn improve(&mut self) {
        match self.settings.algorithm {
            Algorithm::Babai => {}
            Algorithm::Sphere => self.sphere.search(&mut self.walk),
            algorithm => self.stack.search(&mut self.walk, &self.widths, algorithm == Algorithm::QrdStack),
        }
    }

    fn read_llrs(&self, llrs: &mut [f64]) -> Work {
        let Walk { qr, leaves, work, .. } = &self.walk;
        let bits = qr.alphabet().bits();
        for (level, &column) in qr.columns().iter().enumerate() {
            for bit in 0..bits {
                llrs[column * bits + bit] =
                    (leaves.margin(level, bit) / qr.cost_of_a_nat()).clamp(f64::MIN, f64::MAX);
            }
        }
        *work
    }
}
