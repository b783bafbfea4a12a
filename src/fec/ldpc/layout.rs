//! Where every bit goes: the choice of base graph, segmentation and rate matching.
//!
//! These are sections 7.2.2, 5.2.2 and 5.4.2.1 of 3GPP TS 38.212. A codeword is laid out as
//!
//! ```text
//! | segment of the block | CRC24B, if there are several | filler | parity |
//! ```
//!
//! and the circular buffer is all of that but the punctured columns and the filler.

use std::ops::Range;

use super::bits::CRC_BITS;
use super::graph::{BaseGraph, MAX_LIFTING, PUNCTURED_COLUMNS, lifting_sizes};

/// Where a transmission starts in the circular buffer: at a redundancy version, or so many columns past it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Start {
    /// It counts modulo 4.
    pub version: u8,
    pub skip: u8,
}

impl From<u8> for Start {
    fn from(version: u8) -> Self {
        Self { version, skip: 0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Layout {
    pub base: BaseGraph,
    pub lifting: usize,
    pub code_blocks: usize,
    /// Each code block's share of the block. Zeros make up the last one's.
    pub segment_bits: usize,
    /// A segment and its CRC.
    pub info_bits: usize,
}

impl Layout {
    pub(super) fn new(block_bits: usize, coded_bits: usize) -> Self {
        let rate = block_bits as f64 / coded_bits as f64;
        // The standard's limits are 292 and 3824 bits without its 16-bit CRC. A block includes its CRC.
        let small = block_bits <= 308 || (block_bits <= 3840 && rate <= 0.67) || rate <= 0.25;
        let base = if small { BaseGraph::Two } else { BaseGraph::One };

        let most_bits = base.info_columns() * MAX_LIFTING;
        let (code_blocks, crc_bits) = if block_bits <= most_bits {
            (1, 0)
        } else {
            (block_bits.div_ceil(most_bits - CRC_BITS), CRC_BITS)
        };
        let segment_bits = block_bits.div_ceil(code_blocks);
        let info_bits = segment_bits + crc_bits;

        let used_columns = match (base, block_bits) {
            (BaseGraph::Two, ..=192) => 6,
            (BaseGraph::Two, ..=560) => 8,
            (BaseGraph::Two, ..=640) => 9,
            _ => base.info_columns(),
        };
        let lifting =
            lifting_sizes().find(|lifting| used_columns * lifting >= info_bits).unwrap_or(MAX_LIFTING);
        Self { base, lifting, code_blocks, segment_bits, info_bits }
    }

    pub(super) fn is_segmented(&self) -> bool {
        self.code_blocks > 1
    }

    pub(super) fn codeword_bits(&self) -> usize {
        self.base.columns() * self.lifting
    }

    pub(super) fn filler(&self) -> Range<usize> {
        self.info_bits..self.base.info_columns() * self.lifting
    }

    /// A code block's part of a transmission of `coded_bits`. The later ones get the bits left over.
    pub(super) fn share(&self, code_block: usize, coded_bits: usize) -> Range<usize> {
        let (each, shorter) =
            (coded_bits / self.code_blocks, self.code_blocks - coded_bits % self.code_blocks);
        let start = |code_block: usize| code_block * each + code_block.saturating_sub(shorter);
        start(code_block)..start(code_block + 1)
    }

    /// The start of a transmission that goes on from one of `coded_bits`, at the nearest whole column.
    pub(super) fn after(&self, from: Start, coded_bits: usize) -> Start {
        let Some((last, _)) = self.stretches(from, self.share(0, coded_bits)).last() else { return from };
        let column = ((last.end + self.lifting / 2) / self.lifting).saturating_sub(PUNCTURED_COLUMNS);
        Start { version: 0, skip: column as u8 }
    }

    /// The redundancy version of `coded_bits` that adds the most parity to version 0, and yet decodes alone.
    ///
    /// Version 1 never does. Version 2 starts in the middle of the parity, and needs to come round to enough of the
    /// information for the checks to get a start. Version 3 starts just before the information.
    pub(super) fn second_version(&self, coded_bits: usize) -> u8 {
        let read = self.stretches(2, self.share(0, coded_bits));
        let information: usize =
            read.map(|(held, _)| held).filter(|it| it.end <= self.info_bits).map(|it| it.len()).sum();
        let columns = if self.base == BaseGraph::One { 9 } else { 3 };
        if 10 * information >= (10 * columns - 2) * self.lifting { 2 } else { 3 }
    }

    /// Reads the circular buffer into the `share` of a transmission. Gives stretches of the codeword, each with
    /// the stretch of the transmission that carries it.
    pub(super) fn stretches(
        &self,
        from: impl Into<Start>,
        mut share: Range<usize>,
    ) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
        let first_columns = match self.base {
            BaseGraph::One => [0, 17, 33, 56],
            BaseGraph::Two => [0, 13, 25, 43],
        };
        let (start, filler, end) = (PUNCTURED_COLUMNS * self.lifting, self.filler(), self.codeword_bits());
        let Start { version, skip } = from.into();
        let column = first_columns[usize::from(version % 4)] + usize::from(skip);
        let mut place = start + column * self.lifting % (end - start);
        std::iter::from_fn(move || {
            if place == end {
                place = start;
            }
            if filler.contains(&place) {
                place = filler.end;
            }
            let length = share.len().min(if place < filler.start { filler.start } else { end } - place);
            (place, share.start) = (place + length, share.start + length);
            (length > 0).then(|| (place - length..place, share.start - length..share.start))
        })
    }
}
