//! From bursts to packets: soft demapping, then the error-correcting code and the CRC.

use super::decoded::{Decoded, Effort};
use crate::detect::DetectorTally;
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
    /// One, or one for each sub-frame at which the relay may join and a last for when it never does.
    pub demappers: Vec<SoftDemapper>,
    pub codec: PacketCodec,
    /// With two, the first burst has one redundancy version and the second another.
    transmissions: usize,
    llrs: Vec<f32>,
}

/// The sub-frame at which a relay joined, whose port comes after the source's. Any of its headers tells, and failing
/// those, where its training first shows.
fn joined_at(bursts: &[BurstData]) -> Option<usize> {
    let relay = || bursts.iter().map(|burst| burst.ports.get(1).filter(|_| burst.present));
    let told = relay().flatten().find_map(|port| port.report).map(|part| part as usize);
    told.or_else(|| relay().position(|port| port.is_some_and(|port| port.heard)))
}

impl BurstDecoder {
    pub(super) fn new(demappers: Vec<SoftDemapper>, codec: PacketCodec, transmissions: usize) -> Self {
        Self { demappers, llrs: vec![0.0; codec.frame_bits()], codec, transmissions }
    }

    /// Fills `packet`, and says whether its CRC passed.
    pub(super) fn decode(&mut self, bursts: &[BurstData], number: SequenceNumber, packet: &mut [u8]) -> bool {
        let never = self.demappers.len() - 1;
        let join = joined_at(bursts).map_or(never, |part| part.saturating_sub(1).min(never));
        self.demappers[join].demap(bursts, &mut self.llrs);
        let (first, second) = bursts.split_at(if self.transmissions > 1 { 1 } else { bursts.len() });
        self.codec.set_version(0, version_of(first).unwrap_or(0));
        self.codec.set_version(1, version_of(second).unwrap_or(self.codec.usual_last_version()));
        self.codec.decode(&self.llrs, number.get(), packet)
            || bursts.iter().any(BurstData::is_disturbed_anywhere)
                && self.codec.decode_perturbed(&mut self.llrs, number.get(), packet)
    }

    /// What the detectors have done since the last call.
    pub(super) fn take_tally(&mut self) -> DetectorTally {
        let mut tally = DetectorTally::default();
        self.demappers.iter_mut().for_each(|demapper| tally += demapper.take_tally());
        tally
    }
}

/// The redundancy version that any of these bursts' headers gave.
pub(super) fn version_of(bursts: &[BurstData]) -> Option<u8> {
    bursts.iter().filter(|burst| burst.present).find_map(|burst| burst.version)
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
        decoded.detector = decoder.take_tally();
    }
}
