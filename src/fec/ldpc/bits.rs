//! Bytes to bits and back, the most significant first, and the CRC of a code block.

use crc::{CRC_24_LTE_B, Crc, Table};

pub(super) const CRC_BITS: usize = 24;
static CRC24B: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_24_LTE_B);

/// Multiplying by this lays eight copies of a number nine bits apart.
const SPREAD: u64 = 0x8040_2010_0804_0201;

pub(super) fn unpack(bytes: &[u8], bits: &mut [u8]) {
    for (&byte, bits) in bytes.iter().zip(bits.as_chunks_mut().0) {
        *bits = (u64::from(byte).wrapping_mul(SPREAD) >> 7 & 0x0101_0101_0101_0101).to_le_bytes();
    }
}

pub(super) fn pack(bits: &[u8], bytes: &mut [u8]) {
    bytes.iter_mut().zip(bits.as_chunks().0).for_each(|(byte, bits)| *byte = to_byte(bits));
}

fn to_byte(bits: &[u8; 8]) -> u8 {
    (u64::from_le_bytes(*bits).wrapping_mul(SPREAD) >> 56) as u8
}

/// The CRC24B of any number of bits.
pub(super) fn crc24b(bits: &[u8]) -> [u8; CRC_BITS] {
    // The register starts at zero, so zeros in front change nothing.
    let (odd, whole) = bits.split_at(bits.len() % 8);
    let mut digest = CRC24B.digest();
    digest.update(&[odd.iter().fold(0, |byte, bit| byte << 1 | bit)]);
    let mut bytes = [0; 128];
    for bits in whole.chunks(8 * bytes.len()) {
        pack(bits, &mut bytes);
        digest.update(&bytes[..bits.len() / 8]);
    }
    let mut check = [0; CRC_BITS];
    unpack(&digest.finalize().to_be_bytes()[1..], &mut check);
    check
}
