//! A packet's way to a frame of bits and back: CRC-32, scrambler, code, interleaver and filler.

use super::ldpc_frame::LdpcFrame;
use super::{BlockCode, CodeRate, Convolutional, Interleaver, Ldpc, Planes};

pub(crate) const CRC_BYTES: usize = 4;
/// The LLRs that are added to a frame with holes, each with its own pattern of signs, and both ways.
const PERTURBATIONS: [f32; 8] = [0.4, 0.4, 0.8, 0.4, 0.8, 0.4, 1.2, 0.8];

/// The CRC-32 of IEEE 802.3.
pub(crate) fn crc32(bytes: &[u8]) -> u32 {
    crc32fast::hash(bytes)
}

/// The SplitMix64 sequence of `seed`.
fn split_mix(seed: u32) -> impl Iterator<Item = u64> {
    (1..).map(move |count: u64| {
        let state = count.wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_add(seed.into());
        let mixed = (state ^ state >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ mixed >> 31
    })
}

/// XORs the bytes with the sequence of `seed`, each word's lowest byte first. Its own inverse.
pub(super) fn scramble(bytes: &mut [u8], seed: u32) {
    let (mut masks, (words, rest)) = (split_mix(seed), bytes.as_chunks_mut::<8>());
    for (word, mask) in words.iter_mut().zip(&mut masks) {
        *word = (u64::from_le_bytes(*word) ^ mask).to_le_bytes();
    }
    rest.iter_mut().zip(masks.flat_map(u64::to_le_bytes)).for_each(|(byte, mask)| *byte ^= mask);
}

/// Fills `block` with a packet and its CRC, scrambled.
pub(super) fn seal(packet: &[u8], seed: u32, block: &mut [u8]) {
    let (payload, check) = block.split_at_mut(packet.len());
    payload.copy_from_slice(packet);
    check.copy_from_slice(&crc32(packet).to_le_bytes());
    scramble(block, seed);
}

/// Takes the packet out of such a block, and says whether its CRC holds.
pub(super) fn open(block: &mut [u8], seed: u32, packet: &mut [u8]) -> bool {
    scramble(block, seed);
    let (payload, check) = block.split_at(packet.len());
    packet.copy_from_slice(payload);
    check == crc32(payload).to_le_bytes()
}

/// The block bytes and coded bits of the LDPC code for a packet. Its nominal rate has a say in the choice of base graph.
pub(super) fn ldpc_sizes(packet_bytes: usize, rate: CodeRate) -> (usize, usize) {
    let block_bytes = packet_bytes + CRC_BYTES;
    (block_bytes, rate.coded_bits(8 * block_bytes))
}

/// Encodes and decodes packets of one length.
pub(crate) struct PacketCodec {
    code: Box<dyn BlockCode>,
    /// The packet and its CRC, lowest byte first.
    block: Vec<u8>,
    /// The places that no coded bit takes, and the bits that they carry.
    filler: Vec<(u32, u8)>,
    last_version: u8,
}

impl PacketCodec {
    /// With the convolutional code.
    pub(crate) fn new(packet_bytes: usize, rate: CodeRate, interleaver: Interleaver) -> Self {
        let block = vec![0; packet_bytes + CRC_BYTES];
        let (places, frame_bits) = interleaver.places(Convolutional::length(8 * block.len(), rate));
        let mut taken = vec![false; frame_bits];
        places.iter().for_each(|&place| taken[place as usize] = true);
        // Constant filler would add up to peaks in the OFDM symbols that carry it.
        let mut noise = vec![0; frame_bits - places.len()];
        scramble(&mut noise, 0);
        let free = (0..frame_bits as u32).filter(|&place| !taken[place as usize]);
        Self {
            code: Box::new(Convolutional::placed(8 * block.len(), rate, &places, frame_bits)),
            filler: free.zip(noise.iter().map(|byte| byte & 1)).collect(),
            block,
            last_version: 0,
        }
    }

    /// With the LDPC code, whose parity fills all the `planes`. Any other planes hold a second transmission.
    pub(crate) fn ldpc(packet_bytes: usize, rate: CodeRate, planes: &Planes) -> Self {
        let block = vec![0; packet_bytes + CRC_BYTES];
        let (block_bytes, coded_bits) = ldpc_sizes(packet_bytes, rate);
        let code = LdpcFrame::new(Ldpc::new(block_bytes, coded_bits), 8 * block.len(), planes);
        Self { last_version: code.last_version(), code: Box::new(code), block, filler: Vec::new() }
    }

    /// The redundancy version of the frame's last transmission, until it is set.
    pub(crate) fn usual_last_version(&self) -> u8 {
        self.last_version
    }

    /// See [`BlockCode::set_version`].
    pub(crate) fn set_version(&mut self, transmission: usize, version: u8) {
        self.code.set_version(transmission, version);
    }

    /// See [`BlockCode::least_information`].
    pub(crate) fn least_information(&self) -> f32 {
        self.code.least_information()
    }

    pub(crate) fn packet_bytes(&self) -> usize {
        self.block.len() - CRC_BYTES
    }

    pub(crate) fn frame_bits(&self) -> usize {
        self.code.coded_bits()
    }

    /// `seed` picks the scrambler's sequence, so a packet decodes only with the seed that it was sent with.
    pub(crate) fn encode(&mut self, packet: &[u8], seed: u32, frame: &mut [u8]) {
        seal(packet, seed, &mut self.block);
        self.code.encode(&self.block, frame);
        for &(place, bit) in &self.filler {
            frame[place as usize] = bit;
        }
    }

    /// Writes the most likely packet, and says whether its CRC holds.
    pub(crate) fn decode(&mut self, llrs: &[f32], seed: u32, packet: &mut [u8]) -> bool {
        self.code.decode(llrs, &mut self.block);
        // Silence always decodes to the same block, which some seed would make a good packet.
        open(&mut self.block, seed, packet) && llrs.iter().any(|llr| llr.abs() > 0.0)
    }

    /// For a frame that did not decode, and that interference has punched holes in. Holes leave a few places where
    /// two paths are all but tied, so this shakes the LLRs a little each way, and lets the CRC pick the winner.
    pub(crate) fn decode_perturbed(&mut self, llrs: &mut [f32], seed: u32, packet: &mut [u8]) -> bool {
        let shake = |llrs: &mut [f32], pattern: u32, by: f32| {
            for (llrs, signs) in llrs.chunks_mut(64).zip(split_mix(pattern)) {
                (0..).zip(llrs).for_each(|(bit, llr)| *llr += if signs >> bit & 1 == 1 { by } else { -by });
            }
        };
        self.code.fails_narrowly()
            && (0..).zip(PERTURBATIONS).any(|(pattern, size)| {
                [size, -size].into_iter().any(|by| {
                    shake(llrs, pattern, by);
                    let good = self.decode(llrs, seed, packet);
                    shake(llrs, pattern, -by);
                    good
                })
            })
    }
}
