//! The control message that opens every turn. It is written in the `postcard` format, fields in order, so no field may
//! move or change while the air format stays the same.

use serde::{Deserialize, Serialize};

use super::label::WINDOW;
use crate::mac::sequence::SequenceNumber;

/// The shares of a packet that a receiver can say it lacks.
const MISSING: [f32; 7] = [0.05, 0.11, 0.19, 0.3, 0.45, 0.65, 0.9];
/// The LDPC code does badly with less.
const LEAST_BYTES: usize = 24;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Control {
    /// From the source, and from a relay that passes it on.
    pub plan: Option<Plan>,
    /// By node: what the sender has heard of it since its last control message.
    pub heard: Vec<Option<Heard>>,
    /// Symbols from the time up to which the sender had listened to the start of this burst.
    pub age: u32,
    pub relay: Option<RelayReport>,
    /// An end's own, or those that a relay passes on.
    pub reports: Vec<Carried>,
}

/// The turns that are left in a cycle.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Plan {
    /// The relay that may carry data, or 0.
    pub helper: u8,
    /// Whether it passes on the plan and the ends' reports.
    pub carries: bool,
    /// By flow: whether it, and not the end, repeats the packets that it has decoded.
    pub serves: [bool; 2],
    pub grants: Vec<Grant>,
}

/// One turn, in symbols from the start of the burst that grants it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Grant {
    pub node: u8,
    pub offset: u32,
    pub symbols: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Heard {
    /// In half decibels.
    snr: i8,
    /// In 256ths of the symbols.
    hit: u8,
}

impl Heard {
    pub(crate) fn new(snr_db: f32, hit_share: f32) -> Self {
        Self { snr: (2.0 * snr_db).round() as i8, hit: (256.0 * hit_share).round() as u8 }
    }

    pub(crate) fn snr_db(self) -> f32 {
        f32::from(self.snr) / 2.0
    }

    pub(super) fn hit_share(self) -> f32 {
        f32::from(self.hit) / 256.0
    }
}

/// What a relay knows. All is by flow.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct RelayReport {
    /// The Es/N0 that it expects of its link to each flow's end, in half decibels.
    pub onward: [i8; 2],
    /// Each with its session. There is none while the relay holds nothing.
    pub holdings: [Option<([u8; 2], Holdings)>; 2],
    /// What the source lacks of the packets that the relay holds.
    pub up_bytes: u32,
}

/// An end's [`Report`], as bytes that a relay can pass on without the key.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Carried {
    pub from: u8,
    /// Symbols by which it is older than the control message's own `age` says.
    pub delay: u32,
    pub body: Vec<u8>,
    /// Empty without a key.
    pub tag: Vec<u8>,
}

/// How far an end has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Standing {
    /// It has heard nothing of the other end.
    #[default]
    Alone,
    Open,
    /// The destination has the whole file.
    Settled,
    /// It is about to stop.
    Closing,
}

/// What one end tells the other.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Report {
    /// Drawn afresh whenever the end starts.
    pub nonce: [u8; 6],
    /// A digest of both ends' nonces.
    pub session: [u8; 2],
    /// Rises with every report.
    pub counter: u32,
    pub standing: Standing,
    pub holdings: Holdings,
    /// What it has to send.
    pub backlog_bytes: u32,
}

/// What a receiver has of one packet.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Held {
    Nothing,
    /// It lacks this share, and interference may be why.
    Part {
        missing: f32,
        collided: bool,
    },
    Whole,
}

/// The acknowledgement: every packet before `base` has been passed on, and four bits tell of each from there on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Holdings {
    base: u32,
    states: Vec<u8>,
}

impl Holdings {
    pub(super) fn new(base: i64, states: impl Iterator<Item = Held>) -> Self {
        let code = |held: Held| match held {
            Held::Nothing => 0,
            Held::Whole => 8,
            Held::Part { missing, collided } => {
                let level = MISSING.iter().position(|&it| it >= missing).unwrap_or(MISSING.len() - 1);
                1 + level as u8 + 8 * u8::from(collided)
            }
        };
        let codes: Vec<u8> = states.take(WINDOW).map(code).collect();
        let states = codes.chunks(2).map(|pair| pair[0] << 4 | pair.get(1).unwrap_or(&0)).collect();
        Self { base: SequenceNumber::new(base, 1).get(), states }
    }

    pub(super) fn base(&self) -> SequenceNumber {
        SequenceNumber::new(self.base.into(), 1)
    }

    /// The state of the packet so many after the base.
    pub(super) fn get(&self, index: usize) -> Held {
        match self.states.get(index / 2).map_or(0, |pair| pair >> (4 - index % 2 * 4) & 15) {
            0 => Held::Nothing,
            8 => Held::Whole,
            code => Held::Part { missing: MISSING[usize::from(code % 8) - 1], collided: code > 8 },
        }
    }
}

impl Control {
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = postcard::to_allocvec(self).unwrap_or_default();
        bytes.resize(bytes.len().max(LEAST_BYTES), 0);
        bytes
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        postcard::from_bytes(bytes).ok()
    }
}

impl Carried {
    /// What it says, be that true or not.
    pub(crate) fn report(&self) -> Option<Report> {
        postcard::from_bytes(&self.body).ok()
    }
}
