//! The messages between the emulator and its clients. `docs/emulator-protocol.md` gives their layout.
//!
//! A frame is a kind and a body length, each a little-endian `u32`, and then the body.

use crate::dsp::antennas::MOST_ANTENNAS;
use crate::dsp::{Sample, copy};
use crate::error::{Error, Result, check_range};

pub(super) const VERSION: u32 = 1;
const MAGIC: [u8; 8] = *b"COOPLINK";
pub(super) const HEADER_BYTES: usize = 8;
pub(super) const MOST_BODY_BYTES: usize = 4 << 20;
/// The most samples on each antenna in one message of a burst.
pub(super) const MOST_BURST_SAMPLES: usize = 65_536;
/// Times stay within this, which is seven months at the highest rate, so that no sum of them overflows.
const MOST_TIME: i64 = 1 << 50;

/// Where a piece of a burst goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Placement {
    /// It starts a burst, which gets a turnaround if the network's radios have no timestamps.
    Start,
    /// It follows the last piece, whatever its own time says, and shares its fate.
    Continue,
    /// It goes at exactly its time: the client models the radio itself.
    Exact,
}

/// What a station learns on joining.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Welcome {
    pub sample_rate_hz: f64,
    pub frequency_hz: f64,
    pub rx_antennas: usize,
    pub tx_antennas: usize,
    pub real_time: bool,
    pub timed: bool,
    /// How far beyond the last block a burst must start.
    pub latency_samples: usize,
    /// How far beyond it a node's own bursts must have been sent before it asks for the next.
    pub horizon_samples: usize,
}

/// A device's own rate and carriers, where they are not the network's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Tuning {
    pub sample_rate_hz: f64,
    pub rx_frequency_hz: f64,
    pub tx_frequency_hz: f64,
}

/// Samples as they lie in a received message: one antenna after another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Payload<'a> {
    pub count: usize,
    pub antennas: usize,
    bytes: &'a [u8],
}

impl Payload<'_> {
    /// Fills one buffer for each antenna.
    pub(crate) fn copy_to(&self, buffers: &mut [Vec<Sample>]) {
        let length = self.count * size_of::<Sample>();
        for (antenna, buffer) in buffers.iter_mut().enumerate().take(self.antennas) {
            buffer.resize(self.count, Sample::ZERO);
            let bytes = bytemuck::cast_slice_mut(buffer);
            bytes.copy_from_slice(&self.bytes[antenna * length..][..length]);
            swap_if_big_endian(bytes);
        }
    }
}

/// `S` is how samples are held: as a [`Payload`] when received, and as slices when sent.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Message<'a, S> {
    /// The first message of a node, or with no name, of a controller.
    Hello {
        station: &'a str,
    },
    /// The node has dealt with the last block.
    Next,
    Burst {
        time: i64,
        placement: Placement,
        samples: S,
    },
    /// Takes back what is queued from this time on.
    Cancel {
        time: i64,
    },
    Tune(Tuning),
    /// The node goes, and its queued bursts stay.
    Leave,
    /// JSON, from a controller.
    Command(&'a str),

    Welcome(Welcome),
    Refusal(&'a str),
    Block {
        time: i64,
        samples: S,
    },
    /// The burst that was asked for at this time is dropped.
    Late {
        time: i64,
    },
    End,
    /// JSON, to a controller.
    State(&'a str),
}

pub(crate) type Incoming<'a> = Message<'a, Payload<'a>>;
/// Its samples are a count, which stands even when there is no antenna, and a slice for each antenna.
pub(crate) type Outgoing<'a> = Message<'a, (usize, &'a [&'a [Sample]])>;

impl Outgoing<'_> {
    /// Appends the message's frame.
    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend([0; HEADER_BYTES]);
        let mut body = Writer(out);
        let kind: u32 = match *self {
            Self::Hello { station } => body.put(MAGIC).number(VERSION as usize).put(station).of_kind(1),
            Self::Next => 2,
            Self::Burst { time, placement, samples } => {
                body.time(time).number(placement as usize).samples(samples).of_kind(3)
            }
            Self::Cancel { time } => body.time(time).of_kind(4),
            Self::Tune(it) => {
                body.real(it.sample_rate_hz).real(it.rx_frequency_hz).real(it.tx_frequency_hz).of_kind(5)
            }
            Self::Leave => 6,
            Self::Command(text) => body.put(text).of_kind(7),
            Self::Welcome(it) => {
                body.real(it.sample_rate_hz)
                    .real(it.frequency_hz)
                    .number(it.rx_antennas)
                    .number(it.tx_antennas);
                body.number(it.real_time.into()).number(it.timed.into());
                body.number(it.latency_samples).number(it.horizon_samples).of_kind(101)
            }
            Self::Refusal(text) => body.put(text).of_kind(102),
            Self::Block { time, samples } => body.time(time).samples(samples).of_kind(103),
            Self::Late { time } => body.time(time).of_kind(104),
            Self::End => 105,
            Self::State(text) => body.put(text).of_kind(106),
        };
        let length = (out.len() - start - HEADER_BYTES) as u32;
        out[start..][..HEADER_BYTES].copy_from_slice([kind, length].map(u32::to_le_bytes).as_flattened());
    }
}

/// The length of the frame that starts with this header, if its body is within `most_body_bytes`.
pub(super) fn frame_bytes(header: &[u8; HEADER_BYTES], most_body_bytes: usize) -> Result<usize> {
    let mut fields = Reader(header);
    match (fields.number()?, fields.number()?) {
        (1..=7 | 101..=106, length) if length <= most_body_bytes => Ok(HEADER_BYTES + length),
        (1..=7 | 101..=106, length) => Err(Error::bad_input(format_args!(
            "a message of {length} bytes is over the limit of {most_body_bytes}"
        ))),
        _ => Err(foreign()),
    }
}

fn foreign() -> Error {
    Error::bad_input("this is not cooplink's emulator protocol")
}

/// Reads one whole frame.
pub(super) fn decode(frame: &[u8]) -> Result<Incoming<'_>> {
    let mut body = Reader(frame);
    let (kind, _length) = (body.number()?, body.number()?);
    let message = match kind {
        1 if body.take()? == MAGIC => match body.number()? {
            version if version == VERSION as usize => Message::Hello { station: body.text()? },
            version => {
                return Err(Error::bad_input(format_args!(
                    "the client speaks protocol version {version}, but the emulator speaks {VERSION}"
                )));
            }
        },
        2 => Message::Next,
        3 => {
            let (time, placement) = (body.time()?, body.within("a burst's placement", 2)?);
            let placement = [Placement::Start, Placement::Continue, Placement::Exact][placement];
            Message::Burst { time, placement, samples: body.samples(MOST_BURST_SAMPLES)? }
        }
        4 => Message::Cancel { time: body.time()? },
        5 => Message::Tune(Tuning {
            sample_rate_hz: body.real()?,
            rx_frequency_hz: body.real()?,
            tx_frequency_hz: body.real()?,
        }),
        6 => Message::Leave,
        7 => Message::Command(body.text()?),
        101 => Message::Welcome(Welcome {
            sample_rate_hz: body.real()?,
            frequency_hz: body.real()?,
            rx_antennas: body.number()?,
            tx_antennas: body.number()?,
            real_time: body.within("a flag", 1)? == 1,
            timed: body.within("a flag", 1)? == 1,
            latency_samples: body.number()?,
            horizon_samples: body.number()?,
        }),
        102 => Message::Refusal(body.text()?),
        103 => Message::Block { time: body.time()?, samples: body.samples(MOST_BODY_BYTES / 8)? },
        104 => Message::Late { time: body.time()? },
        105 => Message::End,
        106 => Message::State(body.text()?),
        _ => return Err(foreign()),
    };
    if body.0.is_empty() { Ok(message) } else { Err(Error::bad_input("a message is longer than its fields")) }
}

fn swap_if_big_endian(bytes: &mut [u8]) {
    if cfg!(target_endian = "big") {
        bytes.chunks_exact_mut(4).for_each(<[u8]>::reverse);
    }
}

struct Writer<'a>(&'a mut Vec<u8>);

impl Writer<'_> {
    fn put(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.0.extend_from_slice(bytes.as_ref());
        self
    }

    fn number(&mut self, value: usize) -> &mut Self {
        self.put((value as u32).to_le_bytes())
    }

    fn time(&mut self, time: i64) -> &mut Self {
        self.put(time.to_le_bytes())
    }

    fn real(&mut self, value: f64) -> &mut Self {
        self.put(value.to_le_bytes())
    }

    fn samples(&mut self, (count, antennas): (usize, &[&[Sample]])) -> &mut Self {
        let start = self.number(count).number(antennas.len()).0.len();
        for antenna in antennas {
            copy::append(self.0, bytemuck::cast_slice(&antenna[..count]));
        }
        swap_if_big_endian(&mut self.0[start..]);
        self
    }

    /// Ends a chain of fields with the kind of message that they make.
    fn of_kind(&self, kind: u32) -> u32 {
        kind
    }
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn bytes(&mut self, count: usize) -> Result<&'a [u8]> {
        self.0.split_off(..count).ok_or_else(|| Error::bad_input("a message is shorter than its fields"))
    }

    fn take<const N: usize>(&mut self) -> Result<[u8; N]> {
        self.bytes(N).map(|bytes| std::array::from_fn(|index| bytes[index]))
    }

    fn number(&mut self) -> Result<usize> {
        self.take().map(|bytes| u32::from_le_bytes(bytes) as usize)
    }

    fn within(&mut self, what: &str, most: usize) -> Result<usize> {
        let value = self.number()?;
        check_range(what, value, 0, most).map(|()| value)
    }

    fn time(&mut self) -> Result<i64> {
        let time = i64::from_le_bytes(self.take()?);
        check_range("a message's time", time, -MOST_TIME, MOST_TIME).map(|()| time)
    }

    fn real(&mut self) -> Result<f64> {
        self.take().map(f64::from_le_bytes)
    }

    fn text(&mut self) -> Result<&'a str> {
        std::str::from_utf8(std::mem::take(&mut self.0))
            .map_err(|_| Error::bad_input("a message's text is not UTF-8"))
    }

    fn samples(&mut self, most: usize) -> Result<Payload<'a>> {
        let count = self.within("a message's count of samples", most)?;
        let antennas = self.within("a message's count of antennas", MOST_ANTENNAS)?;
        Ok(Payload { count, antennas, bytes: self.bytes(count * antennas * size_of::<Sample>())? })
    }
}
