//! A stream on its way in: blocks are passed on in order, each once it is whole or can get no more symbols.

use std::collections::VecDeque;
use std::io;

use sha2::{Digest, Sha256};

use super::fountain::{self, HASH_BYTES, SPARE_SYMBOLS};
use super::fragments::Unpacker;
use super::header::{Header, STREAM_WINDOW, StreamKind, Tag};
use super::output::Output;

struct ArrivingBlock {
    kind: StreamKind,
    symbols: usize,
    received: Vec<u8>,
    decoded: Option<Vec<u8>>,
}

pub(super) struct StreamReceiver {
    pub tag: Tag,
    /// Bytes passed on.
    pub delivered: u64,
    /// Whether a datagram has been passed on.
    pub carries_datagrams: bool,
    /// Blocks of which something is missing.
    pub gaps: u64,
    /// Once a pipe has ended: whether all of it arrived and matched its hash.
    pub ended: Option<bool>,
    pub symbol_bytes: usize,
    /// The number of the block at the front of `window`.
    next: u16,
    window: VecDeque<Option<ArrivingBlock>>,
    unpacker: Unpacker,
    hasher: Sha256,
}

impl StreamReceiver {
    /// Joins a stream at block `first`.
    pub(super) fn new(tag: Tag, first: u16, symbol_bytes: usize) -> Self {
        Self {
            tag,
            delivered: 0,
            carries_datagrams: false,
            gaps: 0,
            ended: None,
            symbol_bytes,
            next: first,
            window: VecDeque::with_capacity(STREAM_WINDOW),
            unpacker: Unpacker::default(),
            hasher: Sha256::new(),
        }
    }

    /// Takes a symbol of a block of `symbols`. Blocks before `oldest_open` will get no more.
    pub(super) fn push(
        &mut self,
        header: &Header,
        (kind, symbols): (StreamKind, usize),
        oldest_open: u16,
        symbol: &[u8],
        output: &mut Output,
    ) -> io::Result<()> {
        let Some(position) = self.position(header.block) else { return Ok(()) };
        let closed = self.position(oldest_open).unwrap_or(0).min(position);
        for _ in 0..closed {
            self.pass_on_front(output)?;
        }
        let position = position - closed;
        if self.window.len() <= position {
            self.window.resize_with(position + 1, || None);
        }
        let block = self.window[position].get_or_insert_with(|| ArrivingBlock {
            kind,
            symbols,
            received: Vec::new(),
            decoded: None,
        });
        if (block.kind, block.symbols) == (kind, symbols) {
            block.add(header.symbol, symbol);
        }
        while self
            .window
            .front()
            .is_some_and(|front| front.as_ref().is_some_and(|block| block.decoded.is_some()))
        {
            self.pass_on_front(output)?;
        }
        Ok(())
    }

    /// How far a block lies ahead of the front. `None` for one that has been passed on.
    fn position(&self, block: u16) -> Option<usize> {
        let ahead = block.wrapping_sub(self.next);
        (ahead < u16::MAX - 2 * STREAM_WINDOW as u16).then_some(ahead.into())
    }

    /// Nothing more will come: passes on what there is.
    pub(super) fn finish(&mut self, output: &mut Output) -> io::Result<()> {
        while !self.window.is_empty() {
            self.pass_on_front(output)?;
        }
        Ok(())
    }

    fn pass_on_front(&mut self, output: &mut Output) -> io::Result<()> {
        self.next = self.next.wrapping_add(1);
        let block = self.window.pop_front().flatten();
        self.gaps += u64::from(block.as_ref().is_none_or(|block| block.decoded.is_none()));
        let Some(block) = block.filter(|_| self.ended.is_none()) else {
            self.unpacker.skip();
            return Ok(());
        };
        if block.kind == StreamKind::End {
            let hash = self.hasher.finalize_reset();
            self.ended = Some(block.decoded.is_some_and(|sent| sent[..HASH_BYTES] == hash[..]));
            return Ok(());
        }
        for id in 0..block.symbols {
            // Of a block that could not be decoded, the source symbols that did arrive are still good.
            let symbol = match &block.decoded {
                Some(bytes) => Some(&bytes[id * self.symbol_bytes..][..self.symbol_bytes]),
                None => fountain::records(&block.received, self.symbol_bytes)
                    .find_map(|(held, symbol)| (held == id).then_some(symbol)),
            };
            let Some(symbol) = symbol else {
                self.unpacker.skip();
                continue;
            };
            self.unpacker.unpack(symbol, |record| {
                self.delivered += record.len() as u64;
                if block.kind == StreamKind::Datagrams {
                    self.carries_datagrams = true;
                    return output.write_datagram(record);
                }
                self.hasher.update(record);
                output.write_bytes(record)
            })?;
        }
        Ok(())
    }
}

impl ArrivingBlock {
    fn add(&mut self, id: u16, symbol: &[u8]) {
        let held = self.received.len() / fountain::record_bytes(symbol.len());
        let repeat = fountain::records(&self.received, symbol.len()).any(|(held, _)| held == usize::from(id));
        if self.decoded.is_some() || repeat || held >= self.symbols + SPARE_SYMBOLS {
            return;
        }
        self.received.reserve(self.symbols.saturating_sub(held) * fountain::record_bytes(symbol.len()));
        fountain::push_record(&mut self.received, id, symbol);
        if held + 1 >= self.symbols {
            self.decoded = fountain::decode(&self.received, self.symbols, symbol.len());
        }
    }
}
