//! A file as an endless run of packets, in memory that does not grow with the file.
//!
//! Packets go in rounds of one symbol from every block, so that a fade of any length takes equally from all,
//! and all become whole together. Source symbols are read from the file. Repair symbols are made a batch ahead,
//! one block at a time, and wait in a temporary file.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::time::SystemTime;

use sha2::{Digest, Sha256};

use super::fountain::{Encoder, HASH_BYTES, Layout, SYMBOL_IDS};
use super::header::{Content, HEADER_BYTES, Header, Tag};

pub(super) struct FileSender {
    file: File,
    modified: Option<SystemTime>,
    hash: [u8; HASH_BYTES],
    layout: Layout,
    /// Packets made so far, and the most to make.
    sent: u64,
    limit: u64,
    /// Two batches of repair symbols: the one being sent and the next.
    spool: File,
    /// Symbols of each block in a batch.
    batch_symbols: usize,
    /// Blocks coded so far, counted through all batches.
    coded: u64,
    /// Kept for a file of one block, which would otherwise be coded afresh for each batch.
    encoder: Option<(usize, Encoder)>,
    scratch: Vec<u8>,
}

impl FileSender {
    /// Reads the file through once, for its hash. `repair` is the number of repair packets, if there is a limit.
    pub(super) fn new(file: File, layout: Layout, repair: Option<u64>) -> io::Result<Self> {
        let modified = file.metadata()?.modified().ok();
        let mut hasher = Sha256::new();
        let mut scratch = vec![0; 1 << 18];
        let mut rest = (&file).take(layout.length);
        while let count @ 1.. = rest.read(&mut scratch)? {
            hasher.update(&scratch[..count]);
        }
        let wanted = repair.map_or(usize::MAX, |repair| repair.div_ceil(layout.blocks as u64) as usize);
        Ok(Self {
            file,
            modified,
            hash: hasher.finalize().into(),
            layout,
            sent: 0,
            limit: repair.map_or(u64::MAX, |repair| layout.total_symbols() as u64 + repair),
            spool: tempfile::tempfile()?,
            batch_symbols: (layout.symbols(0) / 4).max(256).min(wanted).max(1),
            coded: 0,
            encoder: None,
            scratch,
        })
    }

    /// Makes the next packet. False once the limit is reached.
    pub(super) fn next(&mut self, packet: &mut [u8]) -> io::Result<bool> {
        if self.sent == self.limit {
            return Ok(false);
        }
        if self.sent.is_multiple_of(256) {
            self.check_unchanged()?;
        }
        self.code_ahead()?;
        let layout = self.layout;
        let payload = &mut packet[HEADER_BYTES..];
        let (block, id) = match self.sent.checked_sub(layout.total_symbols() as u64) {
            None => {
                let (block, round) = self.place(self.sent, layout.total_symbols() as u64);
                self.read(layout.offset(block, round), payload)?;
                (block, round)
            }
            Some(repair) => {
                let (block, round) = self.place(repair, u64::MAX);
                let (batch, index) = (round / self.batch_symbols, round % self.batch_symbols);
                self.spool.read_exact_at(payload, self.spool_offset(batch, block, index))?;
                (block, layout.symbols(block) + self.first_repair(batch) + index)
            }
        };
        let mut tag = Tag::default();
        tag.copy_from_slice(&self.hash[..size_of::<Tag>()]);
        let content = Content::File { length: layout.length };
        Header { content, tag, block: block as u16, symbol: id as u16 }.write(packet);
        self.sent += 1;
        Ok(true)
    }

    /// The block and round of packet `n` of `total`. Each whole round starts at a block of its own, so that
    /// losses with a rhythm do not always fall on one.
    fn place(&self, n: u64, total: u64) -> (usize, usize) {
        let blocks = self.layout.blocks as u64;
        let round = n / blocks;
        let mixed = round.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let start = if round < total / blocks {
            (mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 40
        } else {
            0
        };
        (((n + start) % blocks) as usize, round as usize)
    }

    /// The first repair symbol of a batch. When the ids run out, they start again.
    fn first_repair(&self, batch: usize) -> usize {
        batch % ((SYMBOL_IDS - self.layout.symbols(0)) / self.batch_symbols) * self.batch_symbols
    }

    fn spool_offset(&self, batch: usize, block: usize, index: usize) -> u64 {
        let symbol = (batch % 2 * self.layout.blocks + block) * self.batch_symbols + index;
        symbol as u64 * self.layout.symbol_bytes as u64
    }

    /// Codes one block of the next batch for each `batch_symbols` packets sent, which spreads the work evenly.
    fn code_ahead(&mut self) -> io::Result<()> {
        let (blocks, batch_symbols) = (self.layout.blocks as u64, self.batch_symbols as u64);
        let first_repair = self.layout.total_symbols() as u64;
        while self.coded * batch_symbols + first_repair < self.sent + blocks * batch_symbols {
            let (batch, block) = ((self.coded / blocks) as usize, (self.coded % blocks) as usize);
            if first_repair + batch as u64 * blocks * batch_symbols >= self.limit {
                break;
            }
            let mut bytes = std::mem::take(&mut self.scratch);
            let encoder = match self.encoder.take().filter(|(held, _)| *held == block) {
                Some((_, encoder)) => encoder,
                None => {
                    bytes.resize(self.layout.symbols(block) * self.layout.symbol_bytes, 0);
                    self.read(self.layout.offset(block, 0), &mut bytes)?;
                    Encoder::new(&bytes, self.layout.symbol_bytes)
                }
            };
            bytes.clear();
            encoder.repair(self.first_repair(batch), self.batch_symbols, &mut bytes);
            self.spool.write_all_at(&bytes, self.spool_offset(batch, block, 0))?;
            (self.scratch, self.encoder) = (bytes, Some((block, encoder)));
            self.coded += 1;
        }
        Ok(())
    }

    /// What is sent after a change could never match the hash.
    fn check_unchanged(&self) -> io::Result<()> {
        let now = self.file.metadata()?;
        if now.len() == self.layout.length && now.modified().ok() == self.modified {
            Ok(())
        } else {
            Err(io::Error::other("it changed while it was being sent"))
        }
    }

    /// Reads from the file, then its hash, then zeros.
    fn read(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        let length = self.layout.length;
        let (from_file, rest) =
            out.split_at_mut(length.saturating_sub(offset).min(out.len() as u64) as usize);
        self.file
            .read_exact_at(from_file, offset)
            .map_err(|error| self.check_unchanged().err().unwrap_or(error))?;
        let hash = self.hash.iter().skip(offset.saturating_sub(length) as usize).chain(std::iter::repeat(&0));
        rest.iter_mut().zip(hash).for_each(|(byte, &value)| *byte = value);
        Ok(())
    }
}
