//! Frames to and from a byte stream that may deliver or accept any amount at a time.

use std::io::{self, Read, Write};

use super::protocol::{self, HEADER_BYTES, Incoming, Outgoing};
use crate::error::Result;

const LEAST_READ_BYTES: usize = 4096;

/// Bytes received. It never holds much more than one frame.
#[derive(Debug, Default)]
pub(super) struct Inbox {
    bytes: Vec<u8>,
    start: usize,
    end: usize,
    /// The length of the frame at `start`, once its header has come.
    frame_bytes: usize,
}

impl Inbox {
    /// Whether a whole frame is here. A header that is foreign or promises too much is refused at once.
    pub(super) fn has_frame(&mut self, most_body_bytes: usize) -> Result<bool> {
        let held = &self.bytes[self.start..self.end];
        self.frame_bytes =
            held.first_chunk().map_or(Ok(HEADER_BYTES), |it| protocol::frame_bytes(it, most_body_bytes))?;
        Ok(held.len() >= self.frame_bytes)
    }

    /// Takes the frame that [`Inbox::has_frame`] has just found.
    pub(super) fn take(&mut self) -> Result<Incoming<'_>> {
        let start = self.start;
        self.start += std::mem::take(&mut self.frame_bytes);
        protocol::decode(&self.bytes[start..self.start])
    }

    pub(super) fn clear(&mut self) {
        self.start = self.end;
    }

    /// Reads once, a little beyond the present frame at most, so that little has to be moved afterwards.
    /// Returns the count, and 0 at the end of the stream.
    pub(super) fn fill(&mut self, stream: &mut impl Read) -> io::Result<usize> {
        if self.start > 0 {
            self.bytes.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        let limit = self.frame_bytes.max(self.end) + LEAST_READ_BYTES;
        if self.bytes.len() < limit {
            self.bytes.resize(limit, 0);
        }
        let count = stream.read(&mut self.bytes[self.end..limit])?;
        self.end += count;
        Ok(count)
    }
}

/// Frames that the stream has not yet accepted.
#[derive(Debug, Default)]
pub(super) struct Outbox {
    bytes: Vec<u8>,
    sent: usize,
}

impl Outbox {
    pub(super) fn push(&mut self, message: &Outgoing<'_>) {
        if self.sent >= self.waiting_bytes() {
            self.bytes.drain(..std::mem::take(&mut self.sent));
        }
        message.encode(&mut self.bytes);
    }

    pub(super) fn waiting_bytes(&self) -> usize {
        self.bytes.len() - self.sent
    }

    /// Writes until all is sent or the stream objects.
    pub(super) fn flush(&mut self, stream: &mut impl Write) -> io::Result<()> {
        while self.waiting_bytes() > 0 {
            match stream.write(&self.bytes[self.sent..]) {
                Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
                Ok(count) => self.sent += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}
