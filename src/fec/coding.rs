//! How a packet is coded and modulated: all that a receiver in air format 2 learns from the headers.

use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

use super::packet::CRC_BYTES;
use super::rate::CodeRate;
use crate::code::Modulation;
use crate::error::{Error, Result};
use crate::text::display_as_serialized;

/// The error-correcting code.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Fec {
    #[default]
    Convolutional,
    Ldpc,
}

display_as_serialized!(Fec);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Coding {
    pub fec: Fec,
    pub rate: CodeRate,
    pub modulation: Modulation,
    pub packet_bytes: usize,
}

impl Coding {
    pub(crate) fn validate(&self) -> Result<()> {
        if self.fec == Fec::Convolutional && self.rate.puncturing().is_empty() {
            let accepts = "1/2, 2/3 or 3/4 with the convolutional code; set air.fec=ldpc for 1/3 and 5/6";
            return Err(Error::setting("air.code_rate", self.rate, accepts));
        }
        Ok(())
    }

    /// The bits of a packet and its CRC.
    pub(crate) fn block_bits(&self) -> usize {
        8 * (self.packet_bytes + CRC_BYTES)
    }
}

impl Display for Coding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { fec, rate, modulation, packet_bytes } = self;
        write!(f, "{modulation}, {fec} at rate {rate}, packets of {packet_bytes} bytes")
    }
}
