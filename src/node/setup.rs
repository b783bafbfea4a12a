//! What all the nodes of one network share, and the parts that they make from it.

use std::sync::Arc;

use super::decoder::BurstDecoder;
use super::outbox::Outbox;
use super::settings::ReceiverSettings;
use crate::fec::{Interleaver, PacketCodec};
use crate::mac::{AirSettings, Flywheel, Listening, Schedule};
use crate::phy::grid::DATA;
use crate::phy::{PhySettings, SoftDemapper, Transmitter};
use crate::scheme::{Protocol, Relaying};

#[derive(Clone)]
pub(super) struct Setup {
    pub air: AirSettings,
    pub phy: PhySettings,
    pub receiver: ReceiverSettings,
    pub protocol: Arc<Protocol>,
    pub schedule: Arc<dyn Schedule>,
}

fn codeword_bits(protocol: &Protocol, air: &AirSettings) -> usize {
    protocol.symbols * air.modulation.bits_per_symbol()
}

fn codec(protocol: &Protocol, air: &AirSettings) -> PacketCodec {
    let interleaver = Interleaver {
        codeword_bits: codeword_bits(protocol, air),
        codewords_multiple: DATA,
        in_thirds: protocol.relaying == Relaying::Decode { in_thirds: true },
    };
    PacketCodec::new(air.packet_bytes, air.code_rate, interleaver)
}

/// The codewords of a packet on each subcarrier.
pub(super) fn codewords(protocol: &Protocol, air: &AirSettings) -> usize {
    codec(protocol, air).frame_bits() / (codeword_bits(protocol, air) * DATA)
}

impl Setup {
    pub(super) fn codec(&self) -> PacketCodec {
        codec(&self.protocol, &self.air)
    }

    pub(super) fn outbox(&self, node: usize) -> Outbox {
        let transmitter = Transmitter::new(&self.phy, node, self.air.modulation, self.protocol.symbols);
        Outbox::new(Arc::clone(&self.schedule), transmitter, node)
    }

    pub(super) fn flywheel(&self, listening: Listening<'_>) -> Flywheel {
        Flywheel::new(Arc::clone(&self.schedule), &self.phy, listening)
    }

    /// A decoder for the first `parts` bursts of a packet, as so many `antennas` hear them.
    pub(super) fn decoder(&self, parts: usize, antennas: usize, settings: ReceiverSettings) -> BurstDecoder {
        let formats = self.schedule.slots().take(parts).map(|slot| slot.format.clone()).collect();
        let code = (&*self.protocol, self.air.modulation);
        BurstDecoder::new(SoftDemapper::new(self.phy.level, formats, code, antennas, settings), self.codec())
    }
}
