//! The 16 bytes at the front of every packet. Numbers are big-endian.
//!
//! | bytes | field |
//! |---|---|
//! | 1 | version (high four bits) and kind (low four) |
//! | 5 | a file's length; or, in a stream, 0, 0, `open_behind`, and the block's symbols in two bytes |
//! | 6 | tag: the start of a file's SHA-256, or a stream's random number |
//! | 2 | block |
//! | 2 | RaptorQ encoding symbol id |

pub(crate) const HEADER_BYTES: usize = 16;
const VERSION: u8 = 1;

/// The most symbols in one block of a stream.
pub(super) const MAX_STREAM_SYMBOLS: usize = 256;
/// The most blocks of a stream that are being sent at one time.
pub(super) const STREAM_WINDOW: usize = 8;

/// Tells one transfer from another.
pub(super) type Tag = [u8; 6];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum StreamKind {
    Bytes = 1,
    Datagrams = 2,
    /// The block after the last of a run of `Bytes`. It holds their SHA-256.
    End = 3,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Content {
    File {
        length: u64,
    },
    /// `open_behind` is how many earlier blocks may yet get more symbols.
    Stream {
        kind: StreamKind,
        symbols: u16,
        open_behind: u8,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Header {
    pub content: Content,
    pub tag: Tag,
    pub block: u16,
    pub symbol: u16,
}

impl Header {
    pub(super) fn write(&self, packet: &mut [u8]) {
        let (kind, size) = match self.content {
            Content::File { length } => (0, length),
            Content::Stream { kind, symbols, open_behind } => {
                (kind as u8, u64::from(open_behind) << 16 | u64::from(symbols))
            }
        };
        packet[0] = VERSION << 4 | kind;
        packet[1..6].copy_from_slice(&size.to_be_bytes()[3..]);
        packet[6..12].copy_from_slice(&self.tag);
        packet[12..14].copy_from_slice(&self.block.to_be_bytes());
        packet[14..16].copy_from_slice(&self.symbol.to_be_bytes());
    }

    /// Splits a packet into its header and its symbol, or says why it is of no use.
    pub(super) fn read(packet: &[u8]) -> Result<(Self, &[u8]), &'static str> {
        let (&[first, a, b, c, d, e, ref tag @ .., block_high, block_low, symbol_high, symbol_low], payload) =
            packet.split_first_chunk::<HEADER_BYTES>().ok_or(MALFORMED)?;
        if first >> 4 != VERSION {
            return Err("packets of another transport version");
        }
        let stream = |kind| {
            let symbols = u16::from_be_bytes([d, e]);
            let sound = (1..=MAX_STREAM_SYMBOLS).contains(&symbols.into()) && usize::from(c) < STREAM_WINDOW;
            sound.then_some(Content::Stream { kind, symbols, open_behind: c })
        };
        let content = match first & 15 {
            0 => Some(Content::File { length: u64::from_be_bytes([0, 0, 0, a, b, c, d, e]) }),
            1 => stream(StreamKind::Bytes),
            2 => stream(StreamKind::Datagrams),
            3 => stream(StreamKind::End),
            _ => None,
        };
        let header = Self {
            content: content.ok_or(MALFORMED)?,
            tag: *tag,
            block: u16::from_be_bytes([block_high, block_low]),
            symbol: u16::from_be_bytes([symbol_high, symbol_low]),
        };
        Ok((header, payload))
    }
}

pub(super) const MALFORMED: &str = "packets whose transport header makes no sense";
