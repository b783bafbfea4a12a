//! Error control: CRC-32, the scrambler, the K=7 convolutional code and its interleaver.
//!
//! Bits are one `u8` each, LLRs are positive for bit 0, and nothing allocates after `new`.

mod convolutional;
mod dealing;
mod packet;
mod quantiser;
#[cfg(test)]
mod tests;
mod viterbi;

use serde::{Deserialize, Serialize};

pub(crate) use convolutional::Convolutional;
pub(crate) use dealing::Dealing;
pub(crate) use packet::{PacketCodec, crc32};

/// The rate of the convolutional code after puncturing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum CodeRate {
    #[default]
    #[serde(rename = "1/2")]
    Half,
    #[serde(rename = "2/3")]
    TwoThirds,
    #[serde(rename = "3/4")]
    ThreeQuarters,
}

impl CodeRate {
    /// Which outputs of each trellis step are sent, over one period. These are the patterns of IEEE 802.11.
    fn puncturing(self) -> &'static [[bool; 2]] {
        match self {
            Self::Half => &[[true, true]],
            Self::TwoThirds => &[[true, true], [true, false]],
            Self::ThreeQuarters => &[[true, true], [true, false], [false, true]],
        }
    }
}
