//! The benchmarks of the Golden code's incomplete relay on one axis, a + θb, as the levels grow in number.
//!
//! Both decoders are the relay's own, and both work on all lanes at once.

use fearless_simd::{dispatch, f32x16, prelude::*};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::round::Round;
use crate::code::Dispersion;
use crate::code::cyclic::GOLDEN_THETA;
use crate::detect::Cassels;
use crate::dsp::{LANES, Lanes, simd};
use crate::error::Result;
use crate::scheme::{Exhaustive, snap_golden};

/// Vectors that are made ready for each reading of the clock.
const BATCH: usize = 4096;
const BATCHES: usize = 16;
/// The real values that a relay hears of one codeword, and decides in one call.
const VALUES: usize = 4;

/// Cassels' algorithm, beside the nearest points.
pub(super) fn cassels(levels: usize, seed: u64) -> Result<Round> {
    let cassels = Cassels::golden(levels)?;
    let round = measure(levels, seed, |batch| {
        dispatch!(simd::best(), simd => each_codeword(simd, batch, #[inline(always)] |values| snap_golden(&cassels, values)));
    });
    Ok(Round { ml_errors: Some(slicing(levels, seed).errors), ..round })
}

/// Tries each b, and rounds to find its a.
pub(super) fn slicing(levels: usize, seed: u64) -> Round {
    let element = Dispersion::from_fn(2, |s| vec![s[0] + GOLDEN_THETA[0] * s[1]]);
    let (set, top) = (Exhaustive::<1, 1>::new(&element, levels), (levels - 1) as f32);
    measure(levels, seed, |batch| {
        dispatch!(simd::best(), simd => each_codeword(simd, batch, #[inline(always)] |values| set.snap(values, top)));
    })
}

#[inline(always)]
fn each_codeword<S: Simd>(simd: S, batch: &mut [Lanes], snap: impl Fn(&mut [f32x16<S>])) {
    for codeword in batch.as_chunks_mut::<VALUES>().0 {
        let mut values = codeword.map(|lanes| f32x16::load_array_ref(simd, &lanes));
        snap(&mut values);
        *codeword = values.map(|value| value.to_array());
    }
}

/// The noise has a deviation of 1/Z, which is about a quarter of the mean gap between points.
fn measure(levels: usize, seed: u64, snap: impl Fn(&mut [Lanes])) -> Round {
    let (mut rng, mut round, z) = (SmallRng::seed_from_u64(seed), Round::default(), levels as f32);
    for _ in 0..BATCHES {
        let mut pam = || (2 * rng.random_range(0..levels) + 1) as f32 - z;
        let sent: Vec<f32> = (0..BATCH * LANES).map(|_| pam() + GOLDEN_THETA[0] as f32 * pam()).collect();
        let mut heard: Vec<f32> =
            sent.iter().map(|point| point + rng.sample::<f32, _>(StandardNormal) / z).collect();
        round.time(|| snap(heard.as_chunks_mut().0));
        round.items += sent.len() as u64;
        round.errors +=
            sent.iter().zip(&heard).filter(|&(sent, found)| (sent - found).abs() > 1e-3).count() as u64;
    }
    Round { checked: round.items, ..round }
}

#[cfg(test)]
mod tests {
    /// Cassels' algorithm can err more only where it misses the nearest point, which is 0.7 % of values at this size.
    #[test]
    fn cassels_errs_little_more_than_the_slicing_search() {
        let round = super::cassels(16, 1).unwrap();
        let exact = round.ml_errors.unwrap();
        assert!((exact..exact + round.checked * 7 / 1000).contains(&round.errors), "{round:?}");
        assert!(exact < round.checked / 8, "{round:?}");
    }
}
