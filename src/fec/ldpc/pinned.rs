//! Codewords of both base graphs at every lifting size. `tests/ldpc-toolbox` holds these very codewords to the
//! `ldpc-toolbox` crate, and the checksum here keeps them as they were then.

use super::encoder::add_parity;
use super::graph::{BaseGraph, Graph, lifting_sizes};

/// Four codewords, and the information that each was made from.
pub(super) fn codewords(base: BaseGraph, lifting: usize) -> [(Vec<u8>, Vec<u8>); 4] {
    let info_bits = base.info_columns() * lifting;
    let graph = Graph::new(base, lifting, info_bits);
    [1, 2, 3, 4].map(|seed: u64| {
        let bit = |index: u64| ((index + 1000 * seed).pow(2).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 63) as u8;
        let mut codeword: Vec<u8> = (0..).map(bit).take(base.columns() * lifting).collect();
        let info = codeword[..info_bits].to_vec();
        add_parity(&graph, &mut codeword);
        (codeword, info)
    })
}

#[test]
fn the_codewords_are_those_that_ldpc_toolbox_agrees_with() {
    let checksums = [BaseGraph::One, BaseGraph::Two].map(|base| {
        let all = lifting_sizes().flat_map(|lifting| codewords(base, lifting));
        crc32fast::hash(&all.flat_map(|(codeword, _)| codeword).collect::<Vec<_>>())
    });
    assert_eq!(checksums, [0x9163_1fa3, 0x5199_114f]);
}
