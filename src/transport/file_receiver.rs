//! One file on its way in. Symbols wait in a temporary file; blocks are decoded, hashed and staged in order.
//!
//! Memory and disk follow what has really arrived, and never the length that a header claims.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;

use sha2::{Digest, Sha256};

use super::fountain::{self, HASH_BYTES, Layout, SPARE_SYMBOLS, SYMBOL_IDS, record_bytes};
use super::header::{Header, Tag};
use super::output::{Output, Staged};

/// The spool is handed out to blocks in extents of this many symbols.
const EXTENT_SYMBOLS: usize = 128;

#[derive(Clone, Default)]
struct FileBlock {
    /// One bit for each symbol id, from the block's first symbol until it is decoded.
    seen: Vec<u64>,
    count: usize,
    /// The count at which decoding last failed.
    tried: usize,
    extents: Vec<u32>,
}

pub(super) enum Verdict {
    Pending,
    Whole(Staged),
    /// Everything arrived, and does not match its hash.
    Corrupt,
}

pub(super) struct FileReceiver {
    pub tag: Tag,
    pub layout: Layout,
    /// Symbols that brought the file nearer, up to the layout's total.
    pub useful: usize,
    blocks: Vec<FileBlock>,
    spool: File,
    extents: u32,
    scratch: Vec<u8>,
    /// Blocks before this one are in `staged`.
    next_block: usize,
    staged: Option<Staged>,
    hasher: Sha256,
    sent_hash: Vec<u8>,
}

impl FileReceiver {
    pub(super) fn new(tag: Tag, layout: Layout, output: &Output) -> io::Result<Self> {
        Ok(Self {
            tag,
            layout,
            useful: 0,
            blocks: vec![FileBlock::default(); layout.blocks],
            spool: output.spool()?,
            extents: 0,
            scratch: Vec::new(),
            next_block: 0,
            staged: None,
            hasher: Sha256::new(),
            sent_hash: Vec::with_capacity(HASH_BYTES),
        })
    }

    fn extent_offset(&self, extent: u32) -> u64 {
        u64::from(extent) * (EXTENT_SYMBOLS * record_bytes(self.layout.symbol_bytes)) as u64
    }

    /// Keeps a symbol, unless it is a repeat or its block has enough. The header's block must be in the layout.
    pub(super) fn store(&mut self, header: &Header, symbol: &[u8]) -> io::Result<()> {
        let (index, id) = (usize::from(header.block), usize::from(header.symbol));
        let (block, needed) = (&mut self.blocks[index], self.layout.symbols(index));
        if index < self.next_block || block.count >= needed + SPARE_SYMBOLS {
            return Ok(());
        }
        block.seen.resize(SYMBOL_IDS / 64, 0);
        if block.seen[id / 64] >> (id % 64) & 1 == 1 {
            return Ok(());
        }
        block.seen[id / 64] |= 1 << (id % 64);
        let (extent, slot) = (block.count / EXTENT_SYMBOLS, block.count % EXTENT_SYMBOLS);
        if extent == block.extents.len() {
            block.extents.push(self.extents);
            self.extents += 1;
        }
        let extent = block.extents[extent];
        block.count += 1;
        self.useful += usize::from(block.count <= needed);
        self.scratch.clear();
        fountain::push_record(&mut self.scratch, header.symbol, symbol);
        self.spool
            .write_all_at(&self.scratch, self.extent_offset(extent) + (slot * self.scratch.len()) as u64)
    }

    /// Whether [`FileReceiver::decode_block`] has something new to try.
    pub(super) fn block_is_ready(&self) -> bool {
        let needed = self.layout.symbols(self.next_block);
        self.blocks
            .get(self.next_block)
            .is_some_and(|block| block.count >= needed && block.count > block.tried)
    }

    /// Tries the next block. One call does one block's work, however large the file.
    pub(super) fn decode_block(&mut self, output: &Output) -> io::Result<Verdict> {
        let (index, layout) = (self.next_block, self.layout);
        let (count, record) = (self.blocks[index].count, record_bytes(layout.symbol_bytes));
        let mut received = vec![0; count * record];
        for (part, &extent) in received.chunks_mut(EXTENT_SYMBOLS * record).zip(&self.blocks[index].extents) {
            self.spool.read_exact_at(part, self.extent_offset(extent))?;
        }
        let Some(bytes) = fountain::decode(&received, layout.symbols(index), layout.symbol_bytes) else {
            self.blocks[index].tried = count;
            let hopeless = count == layout.symbols(index) + SPARE_SYMBOLS;
            return Ok(if hopeless { Verdict::Corrupt } else { Verdict::Pending });
        };
        self.blocks[index] = FileBlock::default();
        self.next_block += 1;

        let in_file = layout.length.saturating_sub(layout.offset(index, 0)).min(bytes.len() as u64);
        let (content, rest) = bytes.split_at(in_file as usize);
        self.hasher.update(content);
        self.sent_hash.extend(rest.iter().take(HASH_BYTES - self.sent_hash.len()));
        let mut staged = self.staged.take().map_or_else(|| output.stage(), Ok)?;
        staged.write_all(content)?;
        if self.next_block < layout.blocks {
            self.staged = Some(staged);
            return Ok(Verdict::Pending);
        }
        let matches =
            self.hasher.finalize_reset()[..] == self.sent_hash && self.sent_hash.starts_with(&self.tag);
        Ok(if matches { Verdict::Whole(staged) } else { Verdict::Corrupt })
    }
}
