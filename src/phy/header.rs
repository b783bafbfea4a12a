//! The header that ends every preamble: who speaks, in which slot of which packet, and how well it heard.
//!
//! Nine bytes and a CRC-16 go through the rate-1/2 code into one QPSK symbol, which is sent twice. The second
//! copy has other signs and lies half a band away, so a notch cannot take both.

use std::f32::consts::FRAC_1_SQRT_2;

use crc::{CRC_16_IBM_3740, Crc};

use super::grid::{DATA, Row, sign};
use crate::dsp::Sample;
use crate::fec::{BlockCode, CodeRate, Convolutional, crc32};

/// The version of the air format.
const VERSION: u8 = 1;
pub(crate) const PACKET_BITS: u32 = 20;
const FINGERPRINT_BITS: u32 = 9;
/// Version, network, fingerprint, port, slot, packet and report, in the order sent.
const FIELD_BITS: [u32; 7] = [4, 8, FINGERPRINT_BITS, 4, 3, PACKET_BITS, 24];
const FIELD_BYTES: usize = 9;
pub(super) const BYTES: usize = FIELD_BYTES + 2;
/// What the code makes of the bytes and its tail. The symbol's last two cells carry zeros.
const CODED_BITS: usize = 2 * (8 * BYTES + 6);
const CHECK: Crc<u16> = Crc::<u16>::new(&CRC_16_IBM_3740);

/// What every header of one network has in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Identity {
    pub network: u8,
    /// A digest of the settings that the nodes must share.
    pub fingerprint: u16,
}

impl Identity {
    /// `settings` is a text that covers all that the nodes must share.
    pub(crate) fn new(network: u8, settings: &str) -> Self {
        Self { network, fingerprint: (crc32(settings.as_bytes()) % (1 << FINGERPRINT_BITS)) as u16 }
    }
}

/// The fields that change from preamble to preamble.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    pub port: u8,
    /// Which of its timeline's slots this is.
    pub slot: u8,
    pub packet: u32,
    /// 24 bits whose meaning depends on the scheme. From a relay, they are its reliability report.
    pub report: u32,
}

/// Why a preamble gave no header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unread {
    Damaged,
    /// Sound, but not ours. The text says what differs.
    Foreign(&'static str),
}

impl Header {
    pub(super) fn to_bytes(self, identity: Identity) -> [u8; BYTES] {
        let values: [u32; 7] = [
            VERSION.into(),
            identity.network.into(),
            identity.fingerprint.into(),
            self.port.into(),
            self.slot.into(),
            self.packet,
            self.report,
        ];
        let word = values
            .iter()
            .zip(FIELD_BITS)
            .fold(0u128, |word, (&value, bits)| word << bits | u128::from(value) & ((1 << bits) - 1));
        let mut bytes = [0; BYTES];
        bytes[..FIELD_BYTES].copy_from_slice(&word.to_be_bytes()[16 - FIELD_BYTES..]);
        let check = CHECK.checksum(&bytes[..FIELD_BYTES]);
        bytes[FIELD_BYTES..].copy_from_slice(&check.to_be_bytes());
        bytes
    }

    pub(super) fn from_bytes(bytes: &[u8; BYTES], identity: Identity) -> Result<Self, Unread> {
        let (fields, check) = bytes.split_at(FIELD_BYTES);
        if CHECK.checksum(fields).to_be_bytes() != check {
            return Err(Unread::Damaged);
        }
        let word = fields.iter().fold(0u128, |word, &byte| word << 8 | u128::from(byte));
        let mut left = 8 * FIELD_BYTES as u32;
        let [version, network, fingerprint, port, slot, packet, report] = FIELD_BITS.map(|bits| {
            left -= bits;
            (word >> left) as u32 & ((1 << bits) - 1)
        });
        if version != u32::from(VERSION) {
            Err(Unread::Foreign("another version of the air format"))
        } else if network != u32::from(identity.network) {
            Err(Unread::Foreign("another network (its air.network_id differs)"))
        } else if fingerprint != u32::from(identity.fingerprint) {
            Err(Unread::Foreign("another configuration (its [scheme] or [air] table differs)"))
        } else {
            Ok(Self { port: port as u8, slot: slot as u8, packet, report })
        }
    }
}

/// Headers to and from their two symbols.
pub(super) struct HeaderCodec {
    identity: Identity,
    code: Convolutional,
}

/// The cell that carries a coded bit in one copy, whether on its imaginary axis, and the sign applied to it.
fn place(copy: usize, bit: usize) -> (usize, bool, f32) {
    // 37 is coprime to 96, and puts neighbouring bits far apart in frequency.
    ((37 * bit + copy * DATA / 2) % DATA, bit >= DATA, sign(bit + 2 * DATA * copy))
}

impl HeaderCodec {
    pub(super) fn new(identity: Identity) -> Self {
        Self { identity, code: Convolutional::new(8 * BYTES, CodeRate::Half) }
    }

    /// The two symbols, with cells of magnitude `amplitude` and no pilots.
    pub(super) fn encode(&mut self, header: Header, amplitude: f32) -> [Row; 2] {
        let mut coded = [0; 2 * DATA];
        self.code.encode(&header.to_bytes(self.identity), &mut coded[..CODED_BITS]);
        [0, 1].map(|copy| {
            let mut row = Row::ZERO;
            for (bit, &value) in coded.iter().enumerate() {
                let (cell, imaginary, sign) = place(copy, bit);
                let part = (1.0 - 2.0 * f32::from(value)) * sign * amplitude * FRAC_1_SQRT_2;
                row.set(cell, row.get(cell) + if imaginary { Sample::new(0.0, part) } else { part.into() });
            }
            row
        })
    }

    /// Reads the two symbols, each already multiplied by the conjugate of its channel.
    pub(super) fn decode(&mut self, matched: &[Row; 2]) -> Result<Header, Unread> {
        let mut llrs = [0.0; CODED_BITS];
        for (copy, row) in matched.iter().enumerate() {
            for (bit, llr) in llrs.iter_mut().enumerate() {
                let (cell, imaginary, sign) = place(copy, bit);
                *llr += sign * if imaginary { row.get(cell).im } else { row.get(cell).re };
            }
        }
        let mut bytes = [0; BYTES];
        self.code.decode(&llrs, &mut bytes);
        Header::from_bytes(&bytes, self.identity)
    }
}
