//! From slots to packets: soft detection, then the Viterbi decoder and the CRC.

use super::network::Network;
use super::reception::Reception;
use crate::detect::Search;
use crate::fec::PacketCodec;
use crate::phy::{Equalizer, SlotData};
use crate::scheme::XorCode;

/// How hard a decoder searches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Effort {
    Full,
    /// For when the destination has fallen behind its radio.
    Narrow,
}

/// Decodes a packet from slots of the same kinds each time.
pub(super) struct SlotDecoder {
    equalizer: Equalizer,
    pub codec: PacketCodec,
    llrs: Vec<f32>,
}

impl SlotDecoder {
    /// For the first `parts` slots of a packet.
    pub(super) fn new(network: &Network, parts: usize, search: Search) -> Self {
        let codec = network.codec();
        Self { equalizer: network.equalizer(parts, search), llrs: vec![0.0; codec.frame_bits()], codec }
    }

    /// Fills `packet`, and says whether its CRC passed.
    pub(super) fn decode(&mut self, slots: &[SlotData], number: u32, packet: &mut [u8]) -> bool {
        self.equalizer.equalize(slots, &mut self.llrs);
        self.codec.decode(&self.llrs, number, packet)
            || slots.iter().any(SlotData::is_disturbed_anywhere)
                && self.codec.decode_perturbed(&mut self.llrs, number, packet)
    }
}

/// Decodes an XOR thread, whose slots each carry the XOR of some of its packets.
struct ThreadDecoder {
    code: XorCode,
    slot: SlotDecoder,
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
    fn decode(&mut self, reception: &mut Reception, packet_bytes: usize) {
        let Reception { packet: number, slots, senders, results, bytes, .. } = reception;
        bytes.clear();
        bytes.resize(packet_bytes, 0);
        self.slot.codec.encode(bytes, *number, &mut self.blank);
        let mut carried = [0; crate::scheme::xor::MAX_USERS];
        for ((slot, llrs), carried) in slots.chunks(1).zip(&mut self.slot_llrs).zip(&mut carried) {
            // Without its header there is no telling what a slot carries.
            let note = slot[0].ports.first().and_then(|port| port.note).filter(|_| slot[0].present);
            *carried = note.unwrap_or(0) & ((1 << self.code.source_bits()) - 1);
            llrs.resize(if *carried == 0 { 0 } else { self.blank.len() }, 0.0);
            if *carried != 0 {
                self.slot.equalizer.equalize(slot, llrs);
                flip(llrs, &self.blank);
            }
        }
        let llrs: [&[f32]; crate::scheme::xor::MAX_USERS] =
            std::array::from_fn(|slot| self.slot_llrs.get(slot).map_or(&[][..], Vec::as_slice));
        self.code.soft(&carried[..slots.len()], &llrs[..slots.len()], &mut self.packet_llrs);
        bytes.clear();
        for (place, llrs) in self.packet_llrs.iter_mut().enumerate() {
            if carried.iter().any(|mask| mask >> place & 1 == 1) {
                flip(llrs, &self.blank);
                bytes.resize(bytes.len() + packet_bytes, 0);
                let good = self.slot.codec.decode(llrs, *number, &mut bytes[results.len() * packet_bytes..]);
                results.push((senders[place], good));
            }
        }
    }
}

enum Method {
    Linear { full: Box<SlotDecoder>, narrow: Box<SlotDecoder> },
    Thread(Box<ThreadDecoder>),
}

/// The destination's back end.
pub(crate) struct Decoder {
    method: Method,
    packet_bytes: usize,
}

impl Decoder {
    pub(super) fn new(network: &Network) -> Self {
        let method = match &network.xor {
            None => {
                let [full, narrow] = [network.search, network.search.narrowed()]
                    .map(|search| Box::new(SlotDecoder::new(network, network.plan.parts(), search)));
                Method::Linear { full, narrow }
            }
            Some(code) => {
                let slot = SlotDecoder::new(network, 1, network.search);
                Method::Thread(Box::new(ThreadDecoder {
                    blank: vec![0; slot.llrs.len()],
                    slot_llrs: vec![Vec::new(); code.users()],
                    packet_llrs: vec![Vec::new(); code.source_bits()],
                    code: code.clone(),
                    slot,
                }))
            }
        };
        Self { method, packet_bytes: network.air.packet_bytes }
    }

    /// Decodes a reception, whose [`Reception::packets`] then holds the result.
    pub(crate) fn decode(&mut self, reception: &mut Reception, effort: Effort) {
        reception.results.clear();
        match &mut self.method {
            Method::Linear { full, narrow } => {
                reception.bytes.resize(self.packet_bytes, 0);
                let decoder = if effort == Effort::Full { full } else { narrow };
                let good = decoder.decode(&reception.slots, reception.packet, &mut reception.bytes);
                reception.results.push((0, good));
                reception.detector_tally = decoder.equalizer.take_tally();
            }
            Method::Thread(thread) => {
                thread.decode(reception, self.packet_bytes);
                reception.detector_tally = thread.slot.equalizer.take_tally();
            }
        }
    }
}
