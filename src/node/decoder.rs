//! From bursts to packets: soft demapping, then the error-correcting code and the CRC.

use super::decoded::Decoded;
use crate::detect::{DetectorTally, Pass};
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
    pub llrs: Vec<f32>,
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
        self.demap(Pass::Search, bursts);
        self.decode_demapped(bursts, number, packet)
    }

    /// Finds the LLRs. See [`SoftDemapper::demap_on`].
    pub(super) fn demap(&mut self, pass: Pass, bursts: &[BurstData]) -> Option<f32> {
        let never = self.demappers.len() - 1;
        let join = joined_at(bursts).map_or(never, |part| part.saturating_sub(1).min(never));
        let (first, second) = bursts.split_at(if self.transmissions > 1 { 1 } else { bursts.len() });
        self.codec.set_version(0, version_of(first).unwrap_or(0));
        self.codec.set_version(1, version_of(second).unwrap_or(self.codec.usual_last_version()));
        self.demappers[join].demap_on(pass, bursts, &mut self.llrs)
    }

    pub(super) fn decode_demapped(
        &mut self,
        bursts: &[BurstData],
        number: SequenceNumber,
        packet: &mut [u8],
    ) -> bool {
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
