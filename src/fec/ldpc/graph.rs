//! The parity checks: a base graph, lifted.
//!
//! Lifting by Z makes Z bits of each column and Z checks of each row. Check i of a row takes bit
//! (i + shift) mod Z from each of the row's columns. The columns are the information, then four of core
//! parity, which the first four rows define, and then one of extension parity for each further row.

use super::shifts::{BASE_GRAPH_1, BASE_GRAPH_2, Row};

pub(super) const CORE_ROWS: usize = 4;
/// The first columns, which are never sent.
pub(super) const PUNCTURED_COLUMNS: usize = 2;
pub(super) const MAX_LIFTING: usize = 384;
/// The most edges in a row.
pub(super) const MAX_DEGREE: usize = 19;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum BaseGraph {
    /// For long blocks and high rates.
    One,
    Two,
}

impl BaseGraph {
    pub(super) fn info_columns(self) -> usize {
        match self {
            Self::One => 22,
            Self::Two => 10,
        }
    }

    fn rows(self) -> &'static [Row] {
        match self {
            Self::One => &BASE_GRAPH_1,
            Self::Two => &BASE_GRAPH_2,
        }
    }

    pub(super) fn columns(self) -> usize {
        self.info_columns() + self.rows().len()
    }
}

/// The 51 lifting sizes, the smallest first: an odd number below 16 times a power of two.
pub(super) fn lifting_sizes() -> impl Iterator<Item = usize> {
    (2..=MAX_LIFTING).filter(|&lifting| odd_part(lifting) < 16)
}

fn odd_part(lifting: usize) -> usize {
    lifting >> lifting.trailing_zeros()
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Edge {
    pub column: usize,
    pub shift: usize,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Graph {
    pub lifting: usize,
    pub info_columns: usize,
    /// Each row's edges, without the one to its extension parity.
    pub rows: Vec<Vec<Edge>>,
}

impl Graph {
    /// Leaves out the columns that hold only filler, which adds nothing to a check.
    pub(super) fn new(base: BaseGraph, lifting: usize, info_bits: usize) -> Self {
        let (info_columns, set) = (base.info_columns(), odd_part(lifting) / 2);
        let filler = info_bits.div_ceil(lifting)..info_columns;
        let lift = |row: &Row| {
            row.iter()
                .map(|&(column, shifts)| Edge {
                    column: column.into(),
                    shift: usize::from(shifts[set]) % lifting,
                })
                .filter(|edge| !filler.contains(&edge.column))
                .collect()
        };
        Self { lifting, info_columns, rows: base.rows().iter().map(lift).collect() }
    }

    /// Where a row's extension parity starts in the codeword.
    pub(super) fn extension(&self, row: usize) -> usize {
        (self.info_columns + row) * self.lifting
    }
}
