//! The soft buffer, in which all that was heard of one block adds up.

use fearless_simd::{dispatch, f32x16, i8x64, i32x16, prelude::*};

use super::bits::{crc24b, pack};
use super::checks::{LANES, MAX_HEARD, STEPS_PER_LLR};
use super::decoder::Decoder;
use super::layout::{Layout, Start};
use crate::dsp::simd::Level;

/// The soft values of one block's codewords. It serves only the code that made it.
#[derive(Clone, Debug)]
pub(crate) struct SoftBuffer {
    level: Level,
    pub(super) layout: Layout,
    code_blocks: Vec<CodeBlock>,
    /// The latest decision on each segment.
    segments: Vec<u8>,
}

#[derive(Clone, Debug)]
struct CodeBlock {
    /// The codeword, then a vector's width of zeros.
    soft: Vec<i8>,
    /// Its own CRC has passed, so it need not be decoded again.
    settled: bool,
}

impl SoftBuffer {
    pub(super) fn new(level: Level, layout: Layout) -> Self {
        let code_block = |_| {
            let mut soft = vec![0; layout.codeword_bits() + LANES];
            soft[layout.filler()].fill(i8::MAX);
            CodeBlock { soft, settled: false }
        };
        Self {
            level,
            layout,
            code_blocks: (0..layout.code_blocks).map(code_block).collect(),
            segments: vec![0; layout.code_blocks * layout.segment_bits],
        }
    }

    /// Makes ready for another block.
    pub(crate) fn clear(&mut self) {
        for code_block in &mut self.code_blocks {
            code_block.soft.fill(0);
            code_block.soft[self.layout.filler()].fill(i8::MAX);
            code_block.settled = false;
        }
    }

    /// Adds a transmission of any length. NaN is an erasure.
    pub(crate) fn add(&mut self, from: impl Into<Start>, llrs: &[f32]) {
        let from = from.into();
        for (index, code_block) in self.code_blocks.iter_mut().enumerate() {
            for (held, sent) in self.layout.stretches(from, self.layout.share(index, llrs.len())) {
                accumulate(self.level, &llrs[sent], &mut code_block.soft[held.start..]);
            }
        }
    }

    pub(super) fn decode(&mut self, decoder: &mut Decoder, bytes: &mut [u8]) -> bool {
        let Layout { segment_bits, info_bits, .. } = self.layout;
        let mut all_good = true;
        for (code_block, segment) in self.code_blocks.iter_mut().zip(self.segments.chunks_mut(segment_bits)) {
            if code_block.settled {
                continue;
            }
            let (decisions, good) = decoder.decode(&code_block.soft);
            let (found, check) = decisions[..info_bits].split_at(segment_bits);
            segment.copy_from_slice(found);
            if self.layout.is_segmented() {
                // The block is lost for now, and the rest can wait until there is more of it.
                if crc24b(found) != check {
                    all_good = false;
                    break;
                }
                code_block.settled = good;
            }
            all_good &= good;
        }
        pack(&self.segments, bytes);
        all_good
    }
}

/// Adds `llrs` to the start of `soft`, which must be longer by a vector.
fn accumulate(level: Level, llrs: &[f32], soft: &mut [i8]) {
    let (vectors, rest) = llrs.as_chunks::<LANES>();
    let mut last = [0.0; LANES];
    last[..rest.len()].copy_from_slice(rest);
    dispatch!(level, simd => {
        for (llrs, soft) in vectors.iter().chain([&last]).zip(soft.as_chunks_mut::<LANES>().0) {
            let low = round(simd, &llrs[..16]).relaxed_narrow(round(simd, &llrs[16..32]));
            let high = round(simd, &llrs[32..48]).relaxed_narrow(round(simd, &llrs[48..]));
            *soft = i8x64::load_array_ref(simd, soft).saturating_add(low.relaxed_narrow(high)).to_array();
        }
    });
}

#[inline(always)]
fn round<S: Simd>(simd: S, llrs: &[f32]) -> i32x16<S> {
    // Conversion truncates, which rounds down once all is positive.
    let raised = f32x16::from_slice(simd, llrs) * STEPS_PER_LLR + 128.5;
    let raised = raised.is_nan().select(f32x16::splat(simd, 128.0), raised);
    raised.max(128.0 - MAX_HEARD).min(128.0 + MAX_HEARD).to_int::<i32x16<S>>() - 128
}
