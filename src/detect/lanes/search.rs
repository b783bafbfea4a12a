//! How much work the on-air detector may spend.

use serde::{Deserialize, Serialize};

use crate::error::{Result, check_range};

/// The limits of a search. With `window` at least the number of coordinates and the rest at their
/// largest, the LLRs are those of exhaustive max-log detection.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Search {
    /// M, the children of a node: the values nearest to its centre.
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

impl Default for Search {
    fn default() -> Self {
        Self { branches: 8, max_nodes: 4000, max_llr: 8.0, window: 8, rounds: 3 }
    }
}

impl Search {
    /// For a destination that is falling behind: only first paths and their counter-hypotheses, and one round.
    pub(crate) fn narrowed(self) -> Self {
        Self { max_nodes: 0, rounds: 1, ..self }
    }

    /// `table` is the dotted name under which the user finds these keys.
    pub(crate) fn validate(&self, table: &str) -> Result<()> {
        check_range(&format!("{table}.branches"), self.branches, 2, 8)?;
        check_range(&format!("{table}.max_nodes"), self.max_nodes, 0, 100_000_000)?;
        check_range(&format!("{table}.max_llr"), self.max_llr, 1.0, 1e6)?;
        check_range(&format!("{table}.window"), self.window, 2, 64)?;
        check_range(&format!("{table}.rounds"), self.rounds, 1, 16)
    }
}
