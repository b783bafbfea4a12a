//! RaptorQ (RFC 6330) one block at a time, and how a file is cut into blocks.

use raptorq::{
    EncodingPacket, ObjectTransmissionInformation, PayloadId, SourceBlockDecoder, SourceBlockEncoder,
};

/// A file travels with its SHA-256 after it.
pub(super) const HASH_BYTES: usize = 32;
/// Symbol ids fit two bytes. A source that has sent them all starts again.
pub(super) const SYMBOL_IDS: usize = 1 << 16;
/// A receiver keeps no more than this many symbols beyond a block's K. Each one past K makes failure about a
/// hundred times less likely.
pub(super) const SPARE_SYMBOLS: usize = 16;

/// Long blocks even out the luck of the link, and these sizes keep the coder to some tens of megabytes.
const MAX_BLOCK_SYMBOLS: usize = 8192;
const MAX_BLOCK_BYTES: usize = 8 << 20;
const MAX_BLOCKS: usize = 4096;

/// The blocks of a file and its hash. The first `long_blocks` have one symbol more than the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Layout {
    pub length: u64,
    pub symbol_bytes: usize,
    pub blocks: usize,
    short_symbols: usize,
    long_blocks: usize,
}

impl Layout {
    /// `None` for a file longer than [`Layout::max_length`].
    pub(super) fn new(length: u64, symbol_bytes: usize) -> Option<Self> {
        if length > Self::max_length(symbol_bytes) {
            return None;
        }
        let symbols = (length + HASH_BYTES as u64).div_ceil(symbol_bytes as u64) as usize;
        let blocks = symbols.div_ceil(Self::max_block_symbols(symbol_bytes));
        Some(Self {
            length,
            symbol_bytes,
            blocks,
            short_symbols: symbols / blocks,
            long_blocks: symbols % blocks,
        })
    }

    fn max_block_symbols(symbol_bytes: usize) -> usize {
        MAX_BLOCK_SYMBOLS.min(MAX_BLOCK_BYTES / symbol_bytes)
    }

    pub(super) fn max_length(symbol_bytes: usize) -> u64 {
        (MAX_BLOCKS * Self::max_block_symbols(symbol_bytes)) as u64 * symbol_bytes as u64 - HASH_BYTES as u64
    }

    /// K, the source symbols of a block.
    pub(super) fn symbols(&self, block: usize) -> usize {
        self.short_symbols + usize::from(block < self.long_blocks)
    }

    pub(super) fn total_symbols(&self) -> usize {
        self.short_symbols * self.blocks + self.long_blocks
    }

    /// Where a source symbol starts in the file.
    pub(super) fn offset(&self, block: usize, symbol: usize) -> u64 {
        (block * self.short_symbols + block.min(self.long_blocks) + symbol) as u64 * self.symbol_bytes as u64
    }
}

fn parameters(symbol_bytes: usize) -> ObjectTransmissionInformation {
    ObjectTransmissionInformation::new(0, symbol_bytes as u16, 0, 1, 1)
}

/// Makes the repair symbols of one block.
pub(super) struct Encoder(SourceBlockEncoder);

impl Encoder {
    /// `source` is a whole number of symbols, and at least one.
    pub(super) fn new(source: &[u8], symbol_bytes: usize) -> Self {
        Self(SourceBlockEncoder::new(0, &parameters(symbol_bytes), source))
    }

    /// Appends the symbols whose ids run on from K + `first`.
    pub(super) fn repair(&self, first: usize, count: usize, out: &mut Vec<u8>) {
        for packet in self.0.repair_packets(first as u32, count as u32) {
            out.extend_from_slice(packet.data());
        }
    }
}

/// Recovers a block of `symbols` from `received`: records of a two-byte id and a symbol, with no id twice.
pub(super) fn decode(received: &[u8], symbols: usize, symbol_bytes: usize) -> Option<Vec<u8>> {
    let length = symbols * symbol_bytes;
    if records(received, symbol_bytes).filter(|&(id, _)| id < symbols).count() == symbols {
        let mut block = vec![0; length];
        for (id, symbol) in records(received, symbol_bytes).filter(|&(id, _)| id < symbols) {
            block[id * symbol_bytes..][..symbol_bytes].copy_from_slice(symbol);
        }
        return Some(block);
    }
    let packets = records(received, symbol_bytes)
        .map(|(id, symbol)| EncodingPacket::new(PayloadId::new(0, id as u32), symbol.to_vec()));
    SourceBlockDecoder::new(0, &parameters(symbol_bytes), length as u64).decode(packets)
}

/// The bytes of one received symbol with its id.
pub(super) const fn record_bytes(symbol_bytes: usize) -> usize {
    2 + symbol_bytes
}

pub(super) fn push_record(received: &mut Vec<u8>, id: u16, symbol: &[u8]) {
    received.extend_from_slice(&id.to_be_bytes());
    received.extend_from_slice(symbol);
}

pub(super) fn records(received: &[u8], symbol_bytes: usize) -> impl Iterator<Item = (usize, &[u8])> {
    let id = |record: &[u8]| usize::from(u16::from_be_bytes([record[0], record[1]]));
    received.chunks_exact(record_bytes(symbol_bytes)).map(move |record| (id(record), &record[2..]))
}
