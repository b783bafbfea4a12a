//! The receiving end: sorts packets into transfers, and delivers the first that becomes whole.

use std::io;

use serde::{Deserialize, Serialize};

use super::Endpoint;
use super::file_receiver::{FileReceiver, Verdict};
use super::fountain::Layout;
use super::header::{Content, HEADER_BYTES, Header, MALFORMED};
use super::output::Output;
use super::stream_receiver::StreamReceiver;
use crate::error::{Error, Result};

/// Files that may be on their way at once, so that a stray packet or a second source costs no progress.
const MAX_FILES: usize = 3;
/// Packets come in whatever size their source has, but no source has less.
const LEAST_SYMBOL_BYTES: usize = 100 - HEADER_BYTES;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Delivery {
    /// More is expected.
    #[default]
    Pending,
    /// The output holds all that was sent; or a stream of datagrams, which has no end, was stopped.
    Whole,
    /// A pipe has ended, and part of it never arrived.
    Broken,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Progress {
    pub delivery: Delivery,
    /// Of a file, the worth of the symbols held; of a stream, what has been passed on.
    pub bytes: u64,
    /// A file's length, once a packet has told it.
    pub total_bytes: Option<u64>,
    /// Blocks of a stream that were not recovered in full.
    pub gaps: u64,
}

pub(crate) struct Receiver {
    name: String,
    output: Output,
    files: Vec<FileReceiver>,
    stream: Option<StreamReceiver>,
    progress: Progress,
    warned: Vec<&'static str>,
}

impl Receiver {
    pub(crate) fn open(endpoint: &Endpoint) -> Result<Self> {
        let output = Output::open(endpoint)
            .map_err(|error| Error::bad_input(format_args!("cannot write {endpoint}: {error}")))?;
        Ok(Self {
            name: endpoint.to_string(),
            output,
            files: Vec::new(),
            stream: None,
            progress: Progress::default(),
            warned: Vec::new(),
        })
    }

    pub(crate) fn progress(&self) -> Progress {
        self.progress
    }

    pub(crate) fn is_stream(&self) -> bool {
        self.stream.is_some()
    }

    /// Takes a packet that passed its CRC. It may do one block's decoding, which takes tens of milliseconds.
    pub(crate) fn push(&mut self, packet: &[u8]) -> Result<()> {
        if self.progress.delivery != Delivery::Pending {
            return Ok(());
        }
        self.sort(packet).map_err(|error| self.failure(&error))
    }

    /// No more packets will come: completes whatever can be completed.
    pub(crate) fn finish(&mut self) -> Result<Progress> {
        self.complete().map_err(|error| self.failure(&error))?;
        Ok(self.progress)
    }

    fn failure(&self, error: &io::Error) -> Error {
        Error::failed(format_args!("cannot write {}: {error}", self.name))
    }

    fn warn_once(&mut self, heard: &'static str) {
        if !self.warned.contains(&heard) {
            self.warned.push(heard);
            tracing::warn!("heard {heard}");
        }
    }

    fn sort(&mut self, packet: &[u8]) -> io::Result<()> {
        let parsed = Header::read(packet).and_then(|(header, symbol)| {
            if symbol.len() >= LEAST_SYMBOL_BYTES { Ok((header, symbol)) } else { Err(MALFORMED) }
        });
        let (header, symbol) = match parsed {
            Ok(parts) => parts,
            Err(heard) => {
                self.warn_once(heard);
                return Ok(());
            }
        };
        match header.content {
            Content::File { length } => self.file_symbol(&header, length, symbol),
            Content::Stream { kind, symbols, open_behind } => {
                let oldest_open = header.block.wrapping_sub(open_behind.into());
                if self
                    .stream
                    .as_ref()
                    .is_some_and(|stream| (stream.tag, stream.symbol_bytes) != (header.tag, symbol.len()))
                {
                    self.restart_stream()?;
                }
                let stream = self
                    .stream
                    .get_or_insert_with(|| StreamReceiver::new(header.tag, oldest_open, symbol.len()));
                stream.push(&header, (kind, symbols.into()), oldest_open, symbol, &mut self.output)?;
                self.review_stream()
            }
        }
    }

    fn file_symbol(&mut self, header: &Header, length: u64, symbol: &[u8]) -> io::Result<()> {
        let layout = Layout::new(length, symbol.len());
        let Some(layout) = layout.filter(|layout| usize::from(header.block) < layout.blocks) else {
            self.warn_once(MALFORMED);
            return Ok(());
        };
        let index = match self.files.iter().position(|file| (file.tag, file.layout) == (header.tag, layout)) {
            Some(index) => index,
            None => {
                if !self.files.is_empty() {
                    self.warn_once("a second file; the first to become whole will be written");
                }
                self.files.sort_by_key(|file| std::cmp::Reverse(file.useful));
                self.files.truncate(MAX_FILES - 1);
                self.files.push(FileReceiver::new(header.tag, layout, &self.output)?);
                self.files.len() - 1
            }
        };
        let file = &mut self.files[index];
        file.store(header, symbol)?;
        self.progress.bytes = length.min(file.useful as u64 * symbol.len() as u64);
        self.progress.total_bytes = Some(length);
        if file.block_is_ready() { self.decode_block(index) } else { Ok(()) }
    }

    fn decode_block(&mut self, index: usize) -> io::Result<()> {
        match self.files[index].decode_block(&self.output)? {
            Verdict::Pending => {}
            Verdict::Corrupt => {
                self.files.swap_remove(index);
                self.progress.bytes = 0;
                self.warn_once("a file that does not match its hash; starting it again");
            }
            Verdict::Whole(staged) => {
                let length = self.files[index].layout.length;
                self.files.clear();
                self.output.commit(staged)?;
                self.progress =
                    Progress { delivery: Delivery::Whole, bytes: length, total_bytes: Some(length), gaps: 0 };
            }
        }
        Ok(())
    }

    /// The source has started again. Datagrams just go on, and so must a pipe that has been passed on already.
    fn restart_stream(&mut self) -> io::Result<()> {
        let Some(mut old) = self.stream.take() else { return Ok(()) };
        old.finish(&mut self.output)?;
        self.warn_once("the source start a new stream");
        if self.output.is_atomic() && !old.carries_datagrams {
            self.output.discard_stream();
            self.progress = Progress::default();
        } else {
            self.progress.bytes += old.delivered;
            self.progress.gaps += old.gaps + 1;
        }
        Ok(())
    }

    /// Moves the stream's counts into the progress, and settles a pipe that has ended.
    fn review_stream(&mut self) -> io::Result<()> {
        let Some(stream) = &mut self.stream else { return Ok(()) };
        self.progress.bytes += std::mem::take(&mut stream.delivered);
        self.progress.gaps += std::mem::take(&mut stream.gaps);
        match stream.ended {
            Some(true) if self.progress.gaps == 0 => {
                self.output.commit_stream()?;
                self.progress.delivery = Delivery::Whole;
            }
            Some(_) => self.progress.delivery = Delivery::Broken,
            None if self.progress.gaps > 0 => self.warn_once("too little of the stream to recover all of it"),
            None => {}
        }
        Ok(())
    }

    fn complete(&mut self) -> io::Result<()> {
        while let Some(index) = self.files.iter().position(FileReceiver::block_is_ready) {
            self.decode_block(index)?;
        }
        let Some(stream) = self.stream.as_mut().filter(|_| self.progress.delivery == Delivery::Pending)
        else {
            return Ok(());
        };
        stream.finish(&mut self.output)?;
        let datagrams = stream.carries_datagrams;
        self.review_stream()?;
        if datagrams && self.progress.delivery == Delivery::Pending {
            self.output.commit_stream()?;
            self.progress.delivery = Delivery::Whole;
        }
        Ok(())
    }
}
