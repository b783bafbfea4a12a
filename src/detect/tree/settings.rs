//! The choices that define a tree search, and the combinations that are refused.

use serde::{Deserialize, Serialize};

use crate::code::Modulation;
use crate::error::{Error, Result, check_range};

const MAX_COORDINATES: usize = 256;
const MAX_BRANCHES: usize = 256;
/// A best-first search keeps every node, at 28 bytes each.
pub(super) const MAX_NODES: u64 = 1 << 26;

/// The order in which a tree's nodes are opened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Algorithm {
    /// Best first, making only the children nearest to a node's centre.
    MStack,
    /// Best first over all children: maximum likelihood.
    Stack,
    /// Best first, scoring all children and keeping the best: M-Stack's answers for more work.
    QrdStack,
    /// Schnorr–Euchner depth first: maximum likelihood.
    #[default]
    Sphere,
    /// The first leaf: decision feedback.
    Babai,
}

impl Algorithm {
    pub(in crate::detect) fn has_width(self) -> bool {
        matches!(self, Self::MStack | Self::QrdStack)
    }

    pub(super) fn is_best_first(self) -> bool {
        matches!(self, Self::MStack | Self::Stack | Self::QrdStack)
    }
}

/// The order in which the channel's columns are factored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ColumnOrder {
    /// As given, so that the last coordinate is decided first.
    Natural,
    /// Weakest first, so that the strongest coordinates are decided first.
    #[default]
    Sorted,
}

/// The values that one real coordinate can take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Alphabet {
    /// One axis of a constellation with unit mean energy.
    Qam(Modulation),
    /// Every integer: the lattice Zⁿ.
    Integers,
}

impl Alphabet {
    /// The lowest and highest level. Zⁿ stops where a zigzag could overflow.
    pub(super) fn ends(self) -> (i32, i32) {
        match self {
            Self::Qam(modulation) => (0, modulation.levels() as i32 - 1),
            Self::Integers => (-1 << 30, 1 << 30),
        }
    }

    pub(in crate::detect) fn bits(self) -> usize {
        match self {
            Self::Qam(modulation) => modulation.axis_bits(),
            Self::Integers => 0,
        }
    }
}

/// Which search to run. The default is the quickest one that is exact.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct TreeSettings {
    /// The order in which nodes are opened.
    pub algorithm: Algorithm,
    /// Children of a node, for M-Stack and QRD-Stack: one width, or one for each level from the root.
    /// Empty means every level of the constellation.
    pub branches: Vec<usize>,
    /// The order of the columns.
    pub order: ColumnOrder,
    /// Regularises the factorisation. The bias is taken out again, so exact searches stay exact.
    pub mmse: bool,
    /// After this many nodes a search settles for the best point that it can reach at once.
    pub max_nodes: u64,
}

impl Default for TreeSettings {
    fn default() -> Self {
        Self {
            algorithm: Algorithm::default(),
            branches: Vec::new(),
            order: ColumnOrder::default(),
            mmse: true,
            max_nodes: 1 << 23,
        }
    }
}

impl TreeSettings {
    /// Checks the settings, and gives the width of each level, the root's children last.
    pub(super) fn widths(&self, coordinates: usize, alphabet: Alphabet) -> Result<Vec<usize>> {
        check_range("the number of real coordinates", coordinates, 1, MAX_COORDINATES)?;
        check_range("max-nodes", self.max_nodes, 1, MAX_NODES)?;
        for &width in &self.branches {
            check_range("branches", width, 1, MAX_BRANCHES)?;
        }
        if let Some(reason) = self.conflict(alphabet) {
            return Err(Error::bad_input(reason));
        }
        match self.branches[..] {
            [] => Ok(vec![MAX_BRANCHES; coordinates]),
            [width] => Ok(vec![width; coordinates]),
            _ if self.branches.len() == coordinates => Ok(self.branches.iter().rev().copied().collect()),
            _ => Err(Error::bad_input(format_args!(
                "branches lists {} widths, but the tree has {coordinates} levels: give one width, or one for each",
                self.branches.len()
            ))),
        }
    }

    fn conflict(&self, alphabet: Alphabet) -> Option<&'static str> {
        use Algorithm::{MStack, QrdStack, Stack};
        let lattice = alphabet == Alphabet::Integers;
        match self.algorithm {
            algorithm if !algorithm.has_width() && !self.branches.is_empty() => {
                Some("branches applies only to the m-stack and qrd-stack detectors")
            }
            Stack | QrdStack if lattice => Some(
                "stack and qrd-stack score every child, and in Z^n a node has infinitely many: use m-stack",
            ),
            MStack if lattice && self.branches.is_empty() => {
                Some("m-stack on Z^n needs branches, since a node has infinitely many children")
            }
            _ if lattice && self.mmse => Some("mmse needs a mean symbol energy, and Z^n has none"),
            _ => None,
        }
    }
}
