//! LLRs of any scale to the Viterbi decoder's seven-bit soft values.
//!
//! A mean magnitude would be ruled by the strongest subcarriers, and would round the rest to zero.
//! What decides a packet is the weakest bits that the code cannot do without: a rate-R code needs
//! more than the strongest share R. So two quantiles, one on each side of that share, bound the
//! reference magnitude. They lie far apart when part of a packet is erased or very strong, and then
//! the LLRs are taken at their word.

use fearless_simd::{dispatch, f32x16, i32x16, prelude::*};

use super::viterbi::SURE;
use crate::dsp::simd::Level;

/// The soft value that the reference magnitude gets. Five times as much still fits.
const REFERENCE_STEPS: f32 = 12.0;
/// The reference that suits true LLRs: steps of 0.3, and odds beyond 10⁸ clipped.
const TRUE_REFERENCE: f32 = 3.6;
const MAX_PROBES: usize = 192;
const BLOCK: usize = 64;

#[derive(Clone, Debug)]
pub(super) struct Quantiser {
    /// The places that stand for the whole frame.
    probes: Vec<u32>,
    magnitudes: Vec<u32>,
    quantile_ranks: [usize; 2],
    /// The frame, then at least one erasure for the punctured bits.
    soft: Vec<[u8; BLOCK]>,
}

impl Quantiser {
    pub(super) fn new(info_bits: usize, places: &[u32], frame_bits: usize) -> Self {
        let count = places.len().min(MAX_PROBES);
        // One probe in each stretch, at an offset that keeps in step with no period of the frame.
        let stretch = places.len() / count;
        let offset = |probe: usize| (usize::from((probe as u16).wrapping_mul(0x9e37)) * stretch) >> 16;
        let redundancy = 1.0 - info_bits as f64 / places.len() as f64;
        Self {
            probes: (0..count).map(|probe| places[probe * places.len() / count + offset(probe)]).collect(),
            magnitudes: vec![0; count],
            quantile_ranks: [0.7 * redundancy, 0.3 + 0.7 * redundancy]
                .map(|share| (share * count as f64) as usize),
            soft: vec![[0; BLOCK]; frame_bits / BLOCK + 1],
        }
    }

    /// Soft values from 0, a sure 1, through [`SURE`], an erasure, to twice that.
    pub(super) fn quantise(&mut self, level: Level, llrs: &[f32]) -> &[u8] {
        let scale = REFERENCE_STEPS / self.reference(llrs).clamp(1e-36, 1e36);
        let (blocks, rest) = llrs.as_chunks::<BLOCK>();
        let mut last = [0.0; BLOCK];
        last[..rest.len()].copy_from_slice(rest);
        dispatch!(level, simd => {
            for (llrs, soft) in blocks.iter().chain([&last]).zip(&mut self.soft) {
                let low = round(simd, &llrs[..16], scale).relaxed_narrow(round(simd, &llrs[16..32], scale));
                let high = round(simd, &llrs[32..48], scale).relaxed_narrow(round(simd, &llrs[48..], scale));
                *soft = low.relaxed_narrow(high).cast_unsigned().to_array();
            }
        });
        self.soft.as_flattened()
    }

    fn reference(&mut self, llrs: &[f32]) -> f32 {
        for (magnitude, &place) in self.magnitudes.iter_mut().zip(&self.probes) {
            // Magnitudes sort as their bit patterns do, once `max` has made NaN zero.
            *magnitude = llrs[place as usize].abs().max(0.0).to_bits();
        }
        let weaker =
            self.magnitudes.iter().filter(|&&magnitude| magnitude < TRUE_REFERENCE.to_bits()).count();
        let rank = match self.quantile_ranks {
            [low, _] if weaker <= low => low,
            [_, high] if weaker > high => high,
            _ => return TRUE_REFERENCE,
        };
        f32::from_bits(*self.magnitudes.select_nth_unstable(rank).1)
    }
}

#[inline(always)]
fn round<S: Simd>(simd: S, llrs: &[f32], scale: f32) -> i32x16<S> {
    let erased = f32x16::splat(simd, f32::from(SURE) + 0.5);
    let soft = f32x16::from_slice(simd, llrs).mul_add(scale, erased);
    soft.is_nan().select(erased, soft).max(0.0).min(f32::from(2 * SURE)).to_int()
}
