//! Layered sum-product in floating point, one check at a time, to hold the decoder against.

use super::graph::{CORE_ROWS, Graph};
use super::layout::Layout;

const ITERATIONS: usize = 20;

/// The information bits of one code block, from redundancy version 0.
pub(super) fn sum_product(layout: &Layout, llrs: &[f32]) -> Vec<u8> {
    let (graph, lifting) = (Graph::new(layout.base, layout.lifting, layout.info_bits), layout.lifting);
    let mut posteriors = vec![0.0; layout.codeword_bits()];
    posteriors[layout.filler()].fill(f64::INFINITY);
    for (held, sent) in layout.stretches(0, 0..llrs.len()) {
        held.zip(sent).for_each(|(held, sent)| posteriors[held] += f64::from(llrs[sent]));
    }

    // Each check's bits, with its last reply to each.
    let mut checks: Vec<Vec<(usize, f64)>> = Vec::new();
    for (row, edges) in graph.rows.iter().enumerate() {
        for check in 0..lifting {
            let parity = (row >= CORE_ROWS).then(|| graph.extension(row) + check);
            if parity.is_none_or(|bit| posteriors[bit] != 0.0) {
                let bits = edges.iter().map(|edge| edge.column * lifting + (check + edge.shift) % lifting);
                checks.push(bits.chain(parity).map(|bit| (bit, 0.0)).collect());
            }
        }
    }

    let mut means = Vec::new();
    for _ in 0..ITERATIONS {
        for check in &mut checks {
            check.iter().for_each(|&(bit, reply)| posteriors[bit] -= reply);
            means.clear();
            means.extend(check.iter().map(|&(bit, _)| (posteriors[bit] / 2.0).tanh()));
            for (own, (bit, reply)) in check.iter_mut().enumerate() {
                let others: f64 = means[..own].iter().chain(&means[own + 1..]).product();
                *reply = 2.0 * (others * (1.0 - 1e-12)).atanh();
                posteriors[*bit] += *reply;
            }
        }
        if checks
            .iter()
            .all(|check| check.iter().filter(|&&(bit, _)| posteriors[bit] <= 0.0).count() % 2 == 0)
        {
            break;
        }
    }
    posteriors[..layout.info_bits].iter().map(|&posterior| u8::from(posterior < 0.0)).collect()
}
