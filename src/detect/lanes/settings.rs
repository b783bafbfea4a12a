//! Which detector a receiver runs, and how much work it may spend.

use serde::{Deserialize, Serialize};

use crate::detect::tree::Algorithm;
use crate::error::{Result, check_range};

/// The search of a receiver's own choosing, or one that the user names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum DetectorName {
    /// The cheapest route that suits each channel.
    Auto,
    MStack,
    Stack,
    QrdStack,
    Sphere,
    Babai,
}

impl DetectorName {
    pub(super) fn algorithm(self) -> Option<Algorithm> {
        match self {
            Self::Auto => None,
            Self::MStack => Some(Algorithm::MStack),
            Self::Stack => Some(Algorithm::Stack),
            Self::QrdStack => Some(Algorithm::QrdStack),
            Self::Sphere => Some(Algorithm::Sphere),
            Self::Babai => Some(Algorithm::Babai),
        }
    }
}

/// What stands in where no route is both exact and cheap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pass {
    /// The linear MMSE detector, which is enough for most packets.
    Linear,
    Search,
}

/// A search and its limits. With `window` at least the number of coordinates and the rest at their
/// largest, the LLRs are those of exhaustive max-log detection, but for `babai`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct DetectorSettings {
    pub(crate) detector: DetectorName,
    /// M, the children of a node: the values nearest to its centre. `stack`, `sphere` and `babai` have no M.
    pub(crate) branches: usize,
    /// The nodes that one tree may open once every bit has had its counter-hypothesis.
    pub(crate) max_nodes: usize,
    /// Paths that are less likely than the best by more than this, in natural logarithms, are not followed.
    pub(crate) max_llr: f32,
    /// The real coordinates in one window. Longer codewords are searched a window at a time.
    pub(crate) window: usize,
    /// How often each window is searched, when there are several.
    pub(crate) rounds: usize,
}

impl Default for DetectorSettings {
    fn default() -> Self {
        Self {
            detector: DetectorName::Auto,
            branches: 8,
            max_nodes: 4000,
            max_llr: 8.0,
            window: 8,
            rounds: 3,
        }
    }
}

impl DetectorSettings {
    /// The narrow search of `auto`: only first paths and their counter-hypotheses, and one round.
    pub(crate) fn narrowed(self) -> Self {
        Self { detector: DetectorName::Auto, branches: self.branches.max(2), max_nodes: 0, rounds: 1, ..self }
    }

    /// `table` is the dotted name under which the user finds these keys.
    pub(crate) fn validate(&self, table: &str) -> Result<()> {
        // The pruned tree finds its counter-hypotheses among a node's M children.
        let fewest = if self.detector == DetectorName::Auto { 2 } else { 1 };
        check_range(&format!("{table}.branches"), self.branches, fewest, 8)?;
        check_range(&format!("{table}.max_nodes"), self.max_nodes, 0, 100_000_000)?;
        check_range(&format!("{table}.max_llr"), self.max_llr, 1.0, 1e6)?;
        check_range(&format!("{table}.window"), self.window, 2, 64)?;
        check_range(&format!("{table}.rounds"), self.rounds, 1, 16)
    }
}
