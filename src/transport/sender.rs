//! The sending end: opens an input, and hands out its packets without doing block work on the caller's thread.

use std::fs::File;
use std::io::{self, Seek};
use std::net::UdpSocket;
use std::os::fd::AsFd;
use std::thread;

use crossbeam_channel::{Receiver, TryRecvError};

use super::Endpoint;
use super::file_sender::FileSender;
use super::fountain::Layout;
use super::header::HEADER_BYTES;
use super::redundancy::{DEFAULT_REDUNDANCY, Redundancy, repair_packets};
use super::stream_sender::{Live, StreamSender};
use crate::error::{Error, Result};
use crate::node::Supply;
use crate::radio::Pace;

/// Packets wait for a wall-clock radio in this many batches of this many: enough to hide the coding of a block.
const BATCHES: usize = 16;
const BATCH_PACKETS: usize = 128;

enum Packets {
    File(Box<FileSender>),
    Ahead(Ahead),
    Stream(StreamSender),
}

pub(crate) struct Sender {
    name: String,
    packets: Packets,
}

impl Sender {
    pub(crate) fn open(endpoint: &Endpoint, packet_bytes: usize, redundancy: Redundancy) -> Result<Self> {
        let packets = Self::packets(endpoint, packet_bytes - HEADER_BYTES, redundancy)
            .map_err(|error| Error::bad_input(format_args!("cannot read {endpoint}: {error}")))?;
        Ok(Self { name: endpoint.to_string(), packets })
    }

    fn packets(endpoint: &Endpoint, symbol_bytes: usize, redundancy: Redundancy) -> io::Result<Packets> {
        let stream = |input| Ok(Packets::Stream(StreamSender::start(input, symbol_bytes, redundancy)));
        let mut file = match endpoint {
            Endpoint::Udp(address) => return stream(Live::Udp(UdpSocket::bind(address)?)),
            Endpoint::Standard => io::stdin().as_fd().try_clone_to_owned()?.into(),
            Endpoint::Path(path) => File::open(path)?,
        };
        let found = file.metadata()?;
        if found.is_dir() {
            return Err(io::Error::other("it is a folder; name a file"));
        }
        // Files in /proc have content but no length, and standard input may have been read from already.
        let sized =
            found.len() > 0 || std::os::unix::fs::FileExt::read_at(&file, &mut [0], 0).is_ok_and(|n| n == 0);
        if !(found.is_file() && sized && file.stream_position()? == 0) {
            return stream(Live::Pipe(file));
        }
        let layout = Layout::new(found.len(), symbol_bytes).ok_or_else(|| {
            let limit = Layout::max_length(symbol_bytes);
            io::Error::other(format!(
                "it is over the limit of {limit} bytes at this packet size; split it, or pipe it"
            ))
        })?;
        let repair = match redundancy {
            Redundancy::Share(share) => Some(repair_packets(layout.total_symbols(), share)),
            Redundancy::Recording => Some(repair_packets(layout.total_symbols(), DEFAULT_REDUNDANCY)),
            Redundancy::Radio => None,
        };
        Ok(Packets::File(Box::new(FileSender::new(file, layout, repair)?)))
    }

    /// Whether the input is a pipe or a socket, whose end cannot be foreseen.
    pub(crate) fn is_live(&self) -> bool {
        matches!(self.packets, Packets::Stream(_))
    }

    /// Suits the sender to its radio. One that keeps wall-clock time gets its packets made by another thread.
    pub(crate) fn paced(self, pace: Pace, packet_bytes: usize) -> Self {
        match self.packets {
            Packets::File(file) if pace == Pace::WallClock => {
                Self { packets: Packets::Ahead(Ahead::start(file, packet_bytes)), ..self }
            }
            _ => self,
        }
    }

    pub(crate) fn next(&mut self, packet: &mut [u8]) -> Result<Supply> {
        let supply = match &mut self.packets {
            Packets::File(file) => {
                file.next(packet).map(|made| if made { Supply::Ready } else { Supply::Finished })
            }
            Packets::Ahead(ahead) => ahead.next(packet),
            Packets::Stream(stream) => stream.next(packet),
        };
        supply.map_err(|error| Error::failed(format_args!("cannot send {}: {error}", self.name)))
    }
}

/// A file's packets, made ahead of need in batches that go round between two threads.
struct Ahead {
    full: Receiver<io::Result<Vec<u8>>>,
    empty: crossbeam_channel::Sender<Vec<u8>>,
    batch: Vec<u8>,
    taken: usize,
}

impl Ahead {
    fn start(mut file: Box<FileSender>, packet_bytes: usize) -> Self {
        let (empty, to_fill) = crossbeam_channel::bounded::<Vec<u8>>(BATCHES + 1);
        let (filled, full) = crossbeam_channel::bounded(BATCHES + 1);
        let mut fill = move |mut batch: Vec<u8>| {
            batch.resize(BATCH_PACKETS * packet_bytes, 0);
            let mut made = 0;
            while made < batch.len() && file.next(&mut batch[made..][..packet_bytes])? {
                made += packet_bytes;
            }
            batch.truncate(made);
            Ok(batch)
        };
        // The first batch is ready before the radio asks.
        let _ = filled.send(fill(Vec::new()));
        thread::spawn(move || {
            for batch in std::iter::repeat_n(Vec::new(), BATCHES - 1).chain(to_fill) {
                let batch = fill(batch);
                if batch.as_ref().is_ok_and(Vec::is_empty) || filled.send(batch).is_err() {
                    break;
                }
            }
        });
        Self { full, empty, batch: Vec::new(), taken: 0 }
    }

    fn next(&mut self, packet: &mut [u8]) -> io::Result<Supply> {
        if self.taken == self.batch.len() {
            let batch = match self.full.try_recv() {
                Ok(batch) => batch?,
                Err(TryRecvError::Empty) => return Ok(Supply::Idle),
                Err(TryRecvError::Disconnected) => return Ok(Supply::Finished),
            };
            // The maker may have finished, and then wants no more.
            let _ = self.empty.try_send(std::mem::replace(&mut self.batch, batch));
            self.taken = 0;
        }
        packet.copy_from_slice(&self.batch[self.taken..][..packet.len()]);
        self.taken += packet.len();
        Ok(Supply::Ready)
    }
}
