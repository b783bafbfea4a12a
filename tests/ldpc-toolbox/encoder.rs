//! Holds the LDPC encoder to the `ldpc-toolbox` crate, for both base graphs and every lifting size.

#[path = "../../src/fec/ldpc"]
#[allow(dead_code, reason = "the decoder is not built here")]
mod ldpc {
    mod encoder;
    mod graph;
    mod pinned;
    mod shifts;

    use clap::ValueEnum;
    use graph::{BaseGraph, lifting_sizes};
    use ldpc_toolbox::codes::nr5g;
    use ldpc_toolbox::encoder::Encoder;

    /// The parity columns of a check matrix are independent, so only one codeword starts with given information.
    #[test]
    fn every_codeword_is_that_of_ldpc_toolbox() {
        let mut theirs = nr5g::LiftingSize::value_variants().to_vec();
        theirs.sort_by_key(|&lifting| usize::from(lifting));
        assert!(theirs.len() == 51 && lifting_sizes().eq(theirs.iter().map(|&lifting| usize::from(lifting))));
        for (base, their_base) in
            [(BaseGraph::One, nr5g::BaseGraph::BG1), (BaseGraph::Two, nr5g::BaseGraph::BG2)]
        {
            for (lifting, &their_lifting) in lifting_sizes().zip(&theirs) {
                let checks = their_base.h(their_lifting);
                // Their encoder inverts a dense matrix, which takes too long at larger sizes.
                let encoder = (lifting <= 7).then(|| Encoder::from_h(&checks).unwrap());
                for (codeword, info) in pinned::codewords(base, lifting) {
                    assert!(codeword.starts_with(&info) && codeword.len() == checks.num_cols());
                    assert_eq!(info.len() + checks.num_rows(), codeword.len());
                    let holds = |row| checks.iter_row(row).fold(0, |sum, &bit| sum ^ codeword[bit]) == 0;
                    assert!((0..checks.num_rows()).all(holds), "{base:?}, lifted by {lifting}");
                    if let Some(encoder) = &encoder {
                        let symbol =
                            |&bit: &u8| if bit == 1 { num_traits::one() } else { num_traits::zero() };
                        let expected = encoder.encode(&ndarray::Array1::from_iter(info.iter().map(symbol)));
                        assert!(expected.into_iter().eq(codeword.iter().map(symbol)));
                    }
                }
            }
        }
    }
}
