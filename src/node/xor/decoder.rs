//! Decodes a thread, whose slots each carry the XOR of some of its packets.

use crate::code::xor::{MAX_USERS, XorCode};
use crate::node::decoder::{BurstDecoder, PacketDecoder, Reception};
use crate::node::setup::Setup;
use crate::phy::BurstData;

pub(super) struct ThreadDecoder {
    code: XorCode,
    slot: BurstDecoder,
    zeros: Vec<u8>,
    /// The frame of a packet of zeros. A frame is that plus a linear function of its packet, so with it taken
    /// out the XOR of packets is the XOR of their frames.
    blank: Vec<u8>,
    slot_llrs: Vec<Vec<f32>>,
    packet_llrs: Vec<Vec<f32>>,
}

fn flip(llrs: &mut [f32], bits: &[u8]) {
    for (llr, &bit) in llrs.iter_mut().zip(bits) {
        *llr = f32::from_bits(llr.to_bits() ^ u32::from(bit) << 31);
    }
}

impl ThreadDecoder {
    pub(super) fn new(setup: &Setup, code: XorCode) -> Self {
        let slot = setup.decoder(1, setup.protocol().rx_antennas);
        Self {
            zeros: vec![0; setup.air.packet_bytes],
            blank: vec![0; slot.codec.frame_bits()],
            slot_llrs: vec![Vec::new(); code.users()],
            packet_llrs: vec![Vec::new(); code.source_bits()],
            code,
            slot,
        }
    }
}

impl PacketDecoder for ThreadDecoder {
    fn decode(&mut self, Reception { bursts, senders, decoded }: &mut Reception) {
        let (number, BurstDecoder { codec, demappers, .. }) = (decoded.packet.get(), &mut self.slot);
        codec.encode(&self.zeros, number, &mut self.blank);
        let mut carried = [0; MAX_USERS];
        for (place, (burst, llrs)) in bursts.chunks(1).zip(&mut self.slot_llrs).enumerate() {
            // Only the first slot can do without its header. A wrong guess of what another carries would give a
            // wrong packet with a good CRC.
            let report = burst[0].ports.first().and_then(|port| port.report).filter(|_| burst[0].present);
            let sure = u32::from(place == 0 && burst[0].heard());
            carried[place] = report.unwrap_or(sure) & ((1 << self.code.source_bits()) - 1);
            llrs.resize(if carried[place] == 0 { 0 } else { self.blank.len() }, 0.0);
            if carried[place] != 0 {
                demappers[0].demap(burst, llrs);
                flip(llrs, &self.blank);
            }
        }
        let llrs: [&[f32]; MAX_USERS] =
            std::array::from_fn(|slot| self.slot_llrs.get(slot).map_or(&[][..], Vec::as_slice));
        self.code.soft(&carried[..bursts.len()], &llrs[..bursts.len()], &mut self.packet_llrs);
        let disturbed = bursts.iter().any(BurstData::is_disturbed_anywhere);
        for (place, llrs) in self.packet_llrs.iter_mut().enumerate() {
            if carried.iter().any(|mask| mask >> place & 1 == 1) {
                flip(llrs, &self.blank);
                decoded.attempt(senders[place], self.zeros.len(), |packet| {
                    codec.decode(llrs, number, packet)
                        || disturbed && codec.decode_perturbed(llrs, number, packet)
                });
            }
        }
        decoded.detector = self.slot.take_tally();
    }
}
