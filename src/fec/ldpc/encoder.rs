//! The parity of one code block, by back-substitution.

use super::graph::{CORE_ROWS, Edge, Graph};

/// Fills in the parity of a codeword whose information columns are set.
pub(super) fn add_parity(graph: &Graph, codeword: &mut [u8]) {
    let (lifting, first) = (graph.lifting, graph.info_columns);
    let core = || graph.rows[..CORE_ROWS].iter().flatten();
    codeword[first * lifting..].fill(0);

    // In the sum of the core rows all parity cancels, but for one of the first parity column's three edges.
    // The other two have equal shifts.
    let left = core().filter(|edge| edge.column == first).fold(0, |left, edge| left ^ edge.shift);
    let (known, parity) = codeword.split_at_mut(first * lifting);
    for &Edge { column, shift } in core().filter(|edge| edge.column < first) {
        add_shifted(
            &mut parity[..lifting],
            known,
            Edge { column, shift: (shift + lifting - left) % lifting },
        );
    }

    // Every other parity column is the last of some row, and unshifted there.
    for column in first + 1..first + graph.rows.len() {
        let row = if column < first + CORE_ROWS { column - first - 1 } else { column - first };
        let (known, parity) = codeword.split_at_mut(column * lifting);
        for &edge in graph.rows[row].iter().filter(|edge| edge.column < column) {
            add_shifted(&mut parity[..lifting], known, edge);
        }
    }
}

fn add_shifted(sum: &mut [u8], codeword: &[u8], edge: Edge) {
    let (wrapped, ahead) = codeword[edge.column * sum.len()..][..sum.len()].split_at(edge.shift);
    let (start, end) = sum.split_at_mut(ahead.len());
    for (sum, bits) in [(start, ahead), (end, wrapped)] {
        sum.iter_mut().zip(bits).for_each(|(sum, bit)| *sum ^= bit);
    }
}
