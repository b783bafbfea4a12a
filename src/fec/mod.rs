//! Error control: CRC-32, the scrambler, the K=7 convolutional code and its interleaver.

use serde::{Deserialize, Serialize};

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
