//! The rates of the codes.

use serde::{Deserialize, Serialize};

use crate::text::display_as_serialized;

/// The share of the coded bits that is information.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum CodeRate {
    #[serde(rename = "1/3")]
    Third,
    #[default]
    #[serde(rename = "1/2")]
    Half,
    #[serde(rename = "2/3")]
    TwoThirds,
    #[serde(rename = "3/4")]
    ThreeQuarters,
    #[serde(rename = "5/6")]
    FiveSixths,
}

display_as_serialized!(CodeRate);

impl CodeRate {
    /// From the lowest up.
    pub(crate) const ALL: [Self; 5] =
        [Self::Third, Self::Half, Self::TwoThirds, Self::ThreeQuarters, Self::FiveSixths];

    /// The fewest coded bits that carry `info_bits` at this rate.
    pub(crate) fn coded_bits(self, info_bits: usize) -> usize {
        let (info, coded) = [(1, 3), (1, 2), (2, 3), (3, 4), (5, 6)][self as usize];
        (info_bits * coded).div_ceil(info)
    }

    /// Which outputs of each step of the convolutional code are sent, over one period. These are the patterns of
    /// IEEE 802.11. There are none at the rates that only LDPC has.
    pub(super) fn puncturing(self) -> &'static [[bool; 2]] {
        match self {
            Self::Half => &[[true, true]],
            Self::TwoThirds => &[[true, true], [true, false]],
            Self::ThreeQuarters => &[[true, true], [true, false], [false, true]],
            Self::Third | Self::FiveSixths => &[],
        }
    }
}
