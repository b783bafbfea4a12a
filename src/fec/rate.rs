//! The rates of the codes.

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

impl CodeRate {
    /// Which outputs of each trellis step are sent, over one period. These are the patterns of IEEE 802.11.
    pub(super) fn puncturing(self) -> &'static [[bool; 2]] {
        match self {
            Self::Half => &[[true, true]],
            Self::TwoThirds => &[[true, true], [true, false]],
            Self::ThreeQuarters => &[[true, true], [true, false], [false, true]],
        }
    }
}
