//! What passes between `run` and its agent on another machine, over the standard input and output of one ssh.
//!
//! The agent writes [`GREETING`] as a line. All else is frames: a kind, a length in four bytes, and a body.

use std::io::{self, Read, Write};

use serde::{Deserialize, Serialize};

/// Builds that cannot work together must differ in this line.
pub(super) const GREETING: &str = "agent of protocol 1";
/// The pieces of a stream that may be on their way to a node, so that orders never wait behind them.
pub(super) const STREAM_WINDOW: usize = 4;
pub(super) const PIECE_BYTES: usize = 1 << 16;
const MAX_BODY_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// The name of a file, whose `Piece`s follow. An empty one ends it.
    File,
    Piece,
    /// A piece of the node's standard input or output. An empty one ends it.
    Stream,
    /// To the agent: a [`Job`].
    Start,
    Release,
    Stop,
    Kill,
    /// `run` is still there.
    Pulse,
    /// From the agent: a line that the node wrote.
    Line,
    /// The node has taken a piece of its stream.
    Taken,
    /// The node's wait status. Nothing follows.
    End,
}

const KINDS: [Kind; 11] = {
    use Kind::*;
    [File, Piece, Stream, Start, Release, Stop, Kill, Pulse, Line, Taken, End]
};

/// The command that an agent runs, in the folder that holds the files sent to it.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Job {
    pub arguments: Vec<String>,
    /// The files to send back, if the command makes them.
    pub returns: Vec<String>,
    /// Whether the command's standard output is data.
    pub streams_out: bool,
}

pub(super) type Frame = (Kind, Vec<u8>);

pub(super) fn write(out: &mut impl Write, kind: Kind, body: &[u8]) -> io::Result<()> {
    out.write_all(&[&[kind as u8], &(body.len() as u32).to_be_bytes()[..], body].concat())?;
    out.flush()
}

pub(super) fn read(input: &mut impl Read) -> io::Result<Frame> {
    let mut head = [0; 5];
    input.read_exact(&mut head)?;
    let [kind, length @ ..] = head;
    let length = u32::from_be_bytes(length) as usize;
    let kind = KINDS.into_iter().find(|&it| it as u8 == kind && length <= MAX_BODY_BYTES);
    let kind = kind.ok_or(io::ErrorKind::InvalidData)?;
    let mut body = vec![0; length];
    input.read_exact(&mut body).map(|()| (kind, body))
}

/// Hands `send` all of `input` in pieces, and then an empty one.
pub(super) fn pour(mut input: impl Read, mut send: impl FnMut(&[u8]) -> io::Result<()>) -> io::Result<()> {
    let mut piece = vec![0; PIECE_BYTES];
    loop {
        let count = input.read(&mut piece)?;
        send(&piece[..count])?;
        if count == 0 {
            return Ok(());
        }
    }
}

pub(super) fn write_file(out: &mut impl Write, name: &str, file: impl Read) -> io::Result<()> {
    write(out, Kind::File, name.as_bytes())?;
    pour(file, |piece| write(out, Kind::Piece, piece))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_read_back_and_anything_else_is_an_error() {
        for kind in KINDS {
            let mut bytes = Vec::new();
            write(&mut bytes, kind, b"body").unwrap();
            assert_eq!(read(&mut &bytes[..]).unwrap(), (kind, b"body".to_vec()));
            assert!(read(&mut &bytes[..8]).is_err());
        }
        assert!(read(&mut &b"Welcome to bench-2\n"[..]).is_err());
        assert!(read(&mut [1, 255, 255, 255, 255].chain(io::repeat(0))).is_err());
    }
}
