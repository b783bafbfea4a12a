//! A pipe or a UDP socket as a run of short blocks.
//!
//! One thread reads the input into a bounded backlog, and another cuts it into blocks and codes them. The radio's
//! thread only chooses the next symbol. When nothing new is waiting, it spends the air on more repair.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read};
use std::net::UdpSocket;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use crossbeam_channel::TryRecvError;
use sha2::{Digest, Sha256};

use super::fountain::{Encoder, HASH_BYTES};
use super::fragments::{self, MAX_RECORD_BYTES};
use super::header::{Content, HEADER_BYTES, Header, MAX_STREAM_SYMBOLS, STREAM_WINDOW, StreamKind, Tag};
use super::redundancy::{DEFAULT_REDUNDANCY, Redundancy, repair_packets};
use crate::node::Supply;

/// Input that has not been coded yet. A pipe waits when it is full, and a socket drops datagrams.
const BACKLOG_BYTES: usize = 2 << 20;
/// How long a block gathers data: long enough to outlast a fade, and short enough for live video.
const GATHER: Duration = Duration::from_millis(200);
/// A short block gets at least this much repair, unless the user has said how much.
const LEAST_REPAIR: usize = 4;
/// With air to spare, a block gets its own length again in repair, and this many symbols more.
const IDLE_REPAIR: usize = 32;
/// The block that ends a pipe is always sent this many times: without it, nothing can be checked.
const END_COPIES: usize = 24;

pub(super) enum Live {
    Pipe(File),
    Udp(UdpSocket),
}

#[derive(Default)]
struct Backlog {
    symbols: Vec<u8>,
    /// The hash of a pipe that has ended, or why it could not be read.
    end: Option<io::Result<[u8; HASH_BYTES]>>,
}

#[derive(Default)]
struct Shared {
    backlog: Mutex<Backlog>,
    changed: Condvar,
}

impl Shared {
    fn when(&self, ready: impl Fn(&Backlog) -> bool) -> MutexGuard<'_, Backlog> {
        let backlog = self.backlog.lock().unwrap_or_else(PoisonError::into_inner);
        self.changed.wait_while(backlog, |backlog| !ready(backlog)).unwrap_or_else(PoisonError::into_inner)
    }
}

struct OutgoingBlock {
    kind: StreamKind,
    number: u16,
    symbols: usize,
    /// Every symbol that may be sent, in order of id.
    coded: Vec<u8>,
    /// How many must be sent before the next block starts.
    owed: usize,
    sent: usize,
}

pub(super) struct StreamSender {
    tag: Tag,
    symbol_bytes: usize,
    blocks: crossbeam_channel::Receiver<io::Result<OutgoingBlock>>,
    /// The blocks that may still get symbols, oldest first.
    open: VecDeque<OutgoingBlock>,
    turn: usize,
}

impl StreamSender {
    pub(super) fn start(input: Live, symbol_bytes: usize, redundancy: Redundancy) -> Self {
        let shared = Arc::new(Shared::default());
        let kind = if matches!(input, Live::Pipe(_)) { StreamKind::Bytes } else { StreamKind::Datagrams };
        let filled = shared.clone();
        thread::spawn(move || {
            let end = read_input(input, symbol_bytes, &filled);
            filled.when(|_| true).end = Some(end);
            filled.changed.notify_all();
        });
        let (to_radio, blocks) = crossbeam_channel::bounded(1);
        thread::spawn(move || {
            for number in (0..=u16::MAX).cycle() {
                let block = gather(&shared, kind, symbol_bytes).map(|(kind, source)| {
                    OutgoingBlock::code(kind, number, source, symbol_bytes, redundancy)
                });
                let more = block.as_ref().is_ok_and(|block| block.kind != StreamKind::End);
                if to_radio.send(block).is_err() || !more {
                    break;
                }
            }
        });
        Self {
            tag: rand::random(),
            symbol_bytes,
            blocks,
            open: VecDeque::with_capacity(STREAM_WINDOW),
            turn: 0,
        }
    }

    pub(super) fn next(&mut self, packet: &mut [u8]) -> io::Result<Supply> {
        let symbol_bytes = self.symbol_bytes;
        let has_more = |block: &OutgoingBlock| block.sent * symbol_bytes < block.coded.len();
        let owing = |open: &VecDeque<OutgoingBlock>| open.back().is_some_and(|block| block.sent < block.owed);
        while self.open.front().is_some_and(|block| !has_more(block)) {
            self.open.pop_front();
        }
        if !owing(&self.open) {
            match self.blocks.try_recv() {
                Ok(block) => {
                    self.open.drain(..(self.open.len() + 1).saturating_sub(STREAM_WINDOW));
                    self.open.push_back(block?);
                }
                Err(TryRecvError::Empty) if self.open.is_empty() => return Ok(Supply::Idle),
                Err(TryRecvError::Disconnected) if self.open.is_empty() => return Ok(Supply::Finished),
                Err(_) => {}
            }
        }
        let count = self.open.len();
        let start = if owing(&self.open) { count - 1 } else { self.turn + 1 };
        self.turn =
            (start..start + count).map(|at| at % count).find(|&at| has_more(&self.open[at])).unwrap_or(0);

        let block = &mut self.open[self.turn];
        let content =
            Content::Stream { kind: block.kind, symbols: block.symbols as u16, open_behind: self.turn as u8 };
        Header { content, tag: self.tag, block: block.number, symbol: block.sent as u16 }.write(packet);
        packet[HEADER_BYTES..].copy_from_slice(&block.coded[block.sent * symbol_bytes..][..symbol_bytes]);
        block.sent += 1;
        Ok(Supply::Ready)
    }
}

impl OutgoingBlock {
    fn code(
        kind: StreamKind,
        number: u16,
        mut coded: Vec<u8>,
        symbol_bytes: usize,
        redundancy: Redundancy,
    ) -> Self {
        let symbols = coded.len().div_ceil(symbol_bytes);
        coded.resize(symbols * symbol_bytes, 0);
        let share = |share| repair_packets(symbols, share) as usize;
        let (owed, spare) = match redundancy {
            _ if kind == StreamKind::End => (END_COPIES - 1, 0),
            Redundancy::Share(asked) => (share(asked), 0),
            Redundancy::Recording | Redundancy::Radio => {
                (share(DEFAULT_REDUNDANCY).max(LEAST_REPAIR), symbols + IDLE_REPAIR)
            }
        };
        if owed + spare > 0 {
            Encoder::new(&coded, symbol_bytes).repair(0, owed + spare, &mut coded);
        }
        Self { kind, number, symbols, coded, owed: symbols + owed, sent: 0 }
    }
}

/// Fills the backlog until the input ends, and gives its hash.
fn read_input(mut input: Live, symbol_bytes: usize, shared: &Shared) -> io::Result<[u8; HASH_BYTES]> {
    let has_room = |backlog: &Backlog| backlog.symbols.len() < BACKLOG_BYTES;
    let mut record = vec![0; MAX_RECORD_BYTES];
    let mut hasher = Sha256::new();
    let mut dropped = 0u64;
    loop {
        let read = match &mut input {
            // Short records, because a lost symbol takes a whole record with it.
            Live::Pipe(pipe) => pipe.read(&mut record[..symbol_bytes * 4]),
            Live::Udp(socket) => socket.recv(&mut record),
        };
        let record = match read {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            other => &record[..other?],
        };
        let mut backlog = match input {
            Live::Pipe(_) if record.is_empty() => return Ok(hasher.finalize().into()),
            Live::Pipe(_) => {
                hasher.update(record);
                shared.when(has_room)
            }
            Live::Udp(_) => shared.when(|_| true),
        };
        if has_room(&backlog) {
            fragments::pack(record, symbol_bytes, &mut backlog.symbols);
            shared.changed.notify_all();
        } else {
            dropped += 1;
            if dropped.is_power_of_two() {
                tracing::warn!(
                    "datagrams arrive faster than the link carries them; {dropped} dropped so far"
                );
            }
        }
    }
}

/// Waits for the next block's source symbols.
fn gather(shared: &Shared, kind: StreamKind, symbol_bytes: usize) -> io::Result<(StreamKind, Vec<u8>)> {
    let most = (MAX_STREAM_SYMBOLS * symbol_bytes).min(BACKLOG_BYTES / 2 / symbol_bytes * symbol_bytes);
    let backlog = shared.when(|backlog| !backlog.symbols.is_empty() || backlog.end.is_some());
    let (mut backlog, _) = shared
        .changed
        .wait_timeout_while(backlog, GATHER, |backlog| backlog.symbols.len() < most && backlog.end.is_none())
        .unwrap_or_else(PoisonError::into_inner);
    let count = backlog.symbols.len().min(most);
    if let Some(end) = backlog.end.take_if(|_| count == 0) {
        return Ok((StreamKind::End, end?.to_vec()));
    }
    shared.changed.notify_all();
    Ok((kind, backlog.symbols.drain(..count).collect()))
}
