//! The LDPC code of 5G NR (3GPP TS 38.212), for blocks of any length at any rate.
//!
//! A long block is cut into code blocks. Each is encoded at the lowest rate, and a transmission reads as many
//! bits as it needs from the circular buffer of each, from the place that its redundancy version names.

mod bits;
mod checks;
mod decoder;
mod encoder;
mod graph;
mod layout;
#[cfg(test)]
mod oracle;
#[cfg(test)]
mod pinned;
mod posteriors;
mod shifts;
mod soft_buffer;
#[cfg(test)]
mod tests;

use super::block_code::BlockCode;
use crate::dsp::simd::{self, Level};
use decoder::Decoder;
use graph::Graph;
use layout::Layout;
pub(crate) use layout::Start;
pub(crate) use soft_buffer::SoftBuffer;

/// The code for blocks of one length. As a [`BlockCode`] it sends redundancy version 0.
///
/// Unlike the Viterbi decoder, this one needs LLRs at their true scale.
#[derive(Clone, Debug)]
pub(crate) struct Ldpc {
    level: Level,
    layout: Layout,
    coded_bits: usize,
    /// The block's bits, and the zeros that make up the last segment.
    segments: Vec<u8>,
    codeword: Vec<u8>,
    decoder: Decoder,
    /// For transmissions that are decoded alone.
    alone: SoftBuffer,
}

impl Ldpc {
    /// `coded_bits` is the length of the first transmission, whose rate has a say in the choice of base graph.
    pub(crate) fn new(block_bytes: usize, coded_bits: usize) -> Self {
        Self::at_level(simd::best(), block_bytes, coded_bits)
    }

    fn at_level(level: Level, block_bytes: usize, coded_bits: usize) -> Self {
        assert!(block_bytes > 0, "a block needs at least one byte");
        let layout = Layout::new(8 * block_bytes, coded_bits);
        let mut code = Self {
            level,
            layout,
            coded_bits,
            segments: Vec::new(),
            codeword: Vec::new(),
            decoder: Decoder::new(level),
            alone: SoftBuffer::new(level, layout),
        };
        code.reshape(block_bytes, coded_bits);
        code
    }

    /// Becomes the code that [`Ldpc::new`] would make, but keeps the decoder's memory.
    pub(crate) fn reshape(&mut self, block_bytes: usize, coded_bits: usize) {
        let layout = Layout::new(8 * block_bytes, coded_bits);
        (self.layout, self.coded_bits) = (layout, coded_bits);
        self.segments.resize(layout.code_blocks * layout.segment_bits, 0);
        self.segments[8 * block_bytes..].fill(0);
        self.codeword.resize(layout.codeword_bits(), 0);
        self.codeword[layout.filler()].fill(0);
        self.decoder.set_graph(Graph::new(layout.base, layout.lifting, layout.info_bits));
    }

    /// Fills `coded`, of any length, from a redundancy version.
    pub(crate) fn encode_version(&mut self, bytes: &[u8], from: impl Into<Start>, coded: &mut [u8]) {
        let (layout, from) = (&self.layout, from.into());
        bits::unpack(bytes, &mut self.segments);
        for (index, segment) in self.segments.chunks(layout.segment_bits).enumerate() {
            self.codeword[..segment.len()].copy_from_slice(segment);
            if layout.is_segmented() {
                self.codeword[segment.len()..layout.info_bits].copy_from_slice(&bits::crc24b(segment));
            }
            encoder::add_parity(self.decoder.graph(), &mut self.codeword);
            for (held, sent) in layout.stretches(from, layout.share(index, coded.len())) {
                coded[sent].copy_from_slice(&self.codeword[held]);
            }
        }
    }

    pub(crate) fn code_blocks(&self) -> usize {
        self.layout.code_blocks
    }

    /// See [`Layout::after`].
    pub(crate) fn after(&self, from: Start, coded_bits: usize) -> Start {
        self.layout.after(from, coded_bits)
    }

    /// See [`Layout::second_version`].
    pub(crate) fn second_version(&self, coded_bits: usize) -> u8 {
        self.layout.second_version(coded_bits)
    }

    /// Allocates an empty soft buffer. A receiver needs one for each block that it waits to hear more of.
    pub(crate) fn soft_buffer(&self) -> SoftBuffer {
        SoftBuffer::new(self.level, self.layout)
    }

    /// Writes the block as far as its first wrong code block, and says whether every one passed its checks.
    /// The block's own CRC has the last word.
    pub(crate) fn decode_combined(&mut self, buffer: &mut SoftBuffer, bytes: &mut [u8]) -> bool {
        buffer.decode(&mut self.decoder, bytes)
    }
}

impl BlockCode for Ldpc {
    fn coded_bits(&self) -> usize {
        self.coded_bits
    }

    fn encode(&mut self, bytes: &[u8], coded: &mut [u8]) {
        self.encode_version(bytes, 0, coded);
    }

    fn decode(&mut self, llrs: &[f32], bytes: &mut [u8]) {
        if self.alone.layout != self.layout {
            self.alone = self.soft_buffer();
        }
        self.alone.clear();
        self.alone.add(0, llrs);
        self.alone.decode(&mut self.decoder, bytes);
    }
}
