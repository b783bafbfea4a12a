//! From bursts to packets: soft demapping, then the error-correcting code and the CRC.

use super::decoded::{Decoded, Effort};
use crate::fec::PacketCodec;
use crate::mac::SequenceNumber;
use crate::phy::{BurstData, SoftDemapper};

/// Everything heard under one packet number, on its way through a decoder. Its buffers are reused.
#[derive(Debug, Default)]
pub(super) struct Reception {
    /// By part.
    pub bursts: Vec<BurstData>,
    /// The node whose timeline carried each part.
    pub senders: Vec<usize>,
    pub decoded: Decoded,
}

/// The destination's back end.
pub(super) trait PacketDecoder: Send {
    /// Adds the packets to `reception.decoded`, with the effort that is named there.
    fn decode(&mut self, reception: &mut Reception);
}

/// Decodes a packet from bursts of the same kinds each time.
pub(super) struct BurstDecoder {
    pub demapper: SoftDemapper,
    pub codec: PacketCodec,
    llrs: Vec<f32>,
}

impl BurstDecoder {
    pub(super) fn new(demapper: SoftDemapper, codec: PacketCodec) -> Self {
        Self { demapper, llrs: vec![0.0; codec.frame_bits()], codec }
    }

    /// Fills `packet`, and says whether its CRC passed.
    pub(super) fn decode(&mut self, bursts: &[BurstData], number: SequenceNumber, packet: &mut [u8]) -> bool {
        self.demapper.demap(bursts, &mut self.llrs);
        self.codec.decode(&self.llrs, number.get(), packet)
            || bursts.iter().any(BurstData::is_disturbed_anywhere)
                && self.codec.decode_perturbed(&mut self.llrs, number.get(), packet)
    }
}

/// Decodes one packet from all its bursts together.
pub(super) struct LinearDecoder {
    pub full: BurstDecoder,
    pub narrow: BurstDecoder,
}

impl PacketDecoder for LinearDecoder {
    fn decode(&mut self, Reception { bursts, decoded, .. }: &mut Reception) {
        let decoder = if decoded.effort == Effort::Full { &mut self.full } else { &mut self.narrow };
        let (number, length) = (decoded.packet, decoder.codec.packet_bytes());
        decoded.attempt(0, length, |packet| decoder.decode(bursts, number, packet));
        decoded.detector = decoder.demapper.take_tally();
    }
}
