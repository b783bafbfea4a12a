//! The header that ends every preamble: who speaks, in which slot of which packet, and how well it heard. In air
//! format 2 an *extension* follows, which says how the burst is coded.
//!
//! Each is a *word* of nine bytes and a CRC-16. `header_codec` puts words on the air.

use crc::{CRC_16_IBM_3740, Crc};

use crate::code::Modulation;
use crate::fec::{CodeRate, Coding, Fec, crc32};

pub(crate) const PACKET_BITS: u32 = 20;
/// The bits of the fingerprint in the header, and in the extension.
const FINGERPRINT_BITS: [u32; 2] = [9, 15];
/// Version, network, fingerprint, port, slot, packet and report, in the order sent.
const HEADER_FIELDS: [u32; 7] = [4, 8, FINGERPRINT_BITS[0], 4, 3, PACKET_BITS, 24];
/// Fingerprint, form, code, rate, modulation, size, redundancy version, and the link's own.
const EXTENSION_FIELDS: [u32; 8] = [FINGERPRINT_BITS[1], 2, 2, 3, 3, 13, 2, 32];
const FIELD_BYTES: usize = 9;
pub(super) const BYTES: usize = FIELD_BYTES + 2;
const CHECK: Crc<u16> = Crc::<u16>::new(&CRC_16_IBM_3740);

const HEARD_FORMAT_1: &str = "air format 1, but this node is set for format 2; give all nodes the same air.fec \
    (convolutional sends format 1, unless air.modulation is 256qam or the scheme needs format 2)";
const HEARD_FORMAT_2: &str = "air format 2, but this node is set for format 1; set air.fec=ldpc to follow it";
const OTHER_CONFIGURATION: &str = "another configuration (its [scheme] or [air] table differs)";

pub(super) type Word = [u8; BYTES];

/// A version of the air format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AirFormat {
    One = 1,
    Two = 2,
}

/// What every header of one network has in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Identity {
    pub format: AirFormat,
    pub network: u8,
    /// A digest of the settings that the nodes must share, of which headers carry the low bits.
    pub fingerprint: u32,
}

impl Identity {
    /// `settings` is a text that covers all that the nodes must share.
    pub(crate) fn new(format: AirFormat, network: u8, settings: &str) -> Self {
        Self { format, network, fingerprint: crc32(settings.as_bytes()) }
    }

    /// The header's bits of the fingerprint, and the extension's.
    fn fingerprints(self) -> [u32; 2] {
        let [first, second] = FINGERPRINT_BITS;
        [self.fingerprint % (1 << first), (self.fingerprint >> first) % (1 << second)]
    }
}

/// How often a preamble of format 2 has each of its two words.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Form(u8);

impl Form {
    /// From the shortest to the sturdiest.
    pub(crate) const ALL: [Self; 4] = [Self(0), Self(1), Self(2), Self(3)];
    pub(crate) const SHORTEST: Self = Self(0);
    pub(crate) const STURDIEST: Self = Self(3);

    pub(crate) fn index(self) -> usize {
        self.0.into()
    }

    pub(super) const fn copies(self) -> usize {
        [2, 3, 4, 6][self.0 as usize]
    }

    /// The symbols of a lone port's slot that are not data: training, header, and the empty one at its end.
    pub(crate) fn overhead_symbols(self) -> usize {
        3 + 2 * self.copies()
    }

    /// The shortest that is nearly always read at this Es/N0, or else the sturdiest.
    pub(crate) fn for_snr(snr_db: f32) -> Self {
        let holds = |form: &Self| snr_db + 10.0 * (form.copies() as f32).log10() >= 3.9;
        Self::ALL.into_iter().find(holds).unwrap_or(Self::STURDIEST)
    }

    /// The one that holds wherever a lone burst of this coding decodes. Only the lowest rate needs more than the
    /// shortest, and bursts of that rate may be worth combining further down still.
    pub(crate) fn for_coding(coding: &Coding) -> Self {
        let lowest = (coding.modulation, coding.rate) == (Modulation::Qpsk, CodeRate::Third);
        if lowest { Self::STURDIEST } else { Self::SHORTEST }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Extension {
    pub form: Form,
    pub coding: Coding,
    /// The redundancy version.
    pub version: u8,
    /// For a two-way link. One-way schedules leave it 0.
    pub link: u32,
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
    pub extension: Option<Extension>,
}

/// Why a preamble gave no header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unread {
    Damaged,
    /// Sound, but not ours. The text says what differs.
    Foreign(&'static str),
}

/// The CRC of a word's fields, after those of the word `before` it, if there is one.
fn check(before: &[u8], word: &Word) -> [u8; 2] {
    let mut digest = CHECK.digest();
    digest.update(before);
    digest.update(&word[..FIELD_BYTES]);
    digest.finalize().to_be_bytes()
}

fn pack<const N: usize>(values: [u32; N], widths: [u32; N], before: &[u8]) -> Word {
    let fields = values.into_iter().zip(widths);
    let number =
        fields.fold(0u128, |number, (value, bits)| number << bits | u128::from(value) & ((1 << bits) - 1));
    let mut word = [0; BYTES];
    word[..FIELD_BYTES].copy_from_slice(&number.to_be_bytes()[16 - FIELD_BYTES..]);
    let check = check(before, &word);
    word[FIELD_BYTES..].copy_from_slice(&check);
    word
}

fn unpack<const N: usize>(word: &Word, widths: [u32; N], before: &[u8]) -> Result<[u32; N], Unread> {
    if word[FIELD_BYTES..] != check(before, word) {
        return Err(Unread::Damaged);
    }
    let number = word[..FIELD_BYTES].iter().fold(0u128, |number, &byte| number << 8 | u128::from(byte));
    let mut left = 8 * FIELD_BYTES as u32;
    Ok(widths.map(|bits| {
        left -= bits;
        ((number >> left) % (1 << bits)) as u32
    }))
}

impl Header {
    /// Its word, without the extension.
    pub(super) fn to_bytes(self, identity: Identity) -> Word {
        let Self { port, slot, packet, report, .. } = self;
        let (version, [fingerprint, _]) = (identity.format as u32, identity.fingerprints());
        let values =
            [version, identity.network.into(), fingerprint, port.into(), slot.into(), packet, report];
        pack(values, HEADER_FIELDS, &[])
    }

    pub(super) fn from_bytes(word: &Word, identity: Identity) -> Result<Self, Unread> {
        let [version, network, fingerprint, port, slot, packet, report] = unpack(word, HEADER_FIELDS, &[])?;
        Err(Unread::Foreign(match version {
            3.. | 0 => "another version of the air format",
            _ if network != u32::from(identity.network) => "another network (its air.network_id differs)",
            1 if identity.format == AirFormat::Two => HEARD_FORMAT_1,
            2 if identity.format == AirFormat::One => HEARD_FORMAT_2,
            _ if fingerprint != identity.fingerprints()[0] => OTHER_CONFIGURATION,
            _ => return Ok(Self { port: port as u8, slot: slot as u8, packet, report, extension: None }),
        }))
    }
}

impl Extension {
    /// Its CRC covers the `header` too, so that the two cannot come from different bursts.
    pub(super) fn to_bytes(self, header: &Word, identity: Identity) -> Word {
        let Coding { fec, rate, modulation, packet_bytes } = self.coding;
        let values = [
            identity.fingerprints()[1],
            self.form.0.into(),
            fec as u32,
            rate as u32,
            modulation.axis_bits() as u32 - 1,
            packet_bytes as u32 - 1,
            self.version.into(),
            self.link,
        ];
        pack(values, EXTENSION_FIELDS, &header[..FIELD_BYTES])
    }

    pub(super) fn from_bytes(word: &Word, header: &Word, identity: Identity) -> Result<Self, Unread> {
        let [fingerprint, form, fec, rate, modulation, size, version, link] =
            unpack(word, EXTENSION_FIELDS, &header[..FIELD_BYTES])?;
        if fingerprint != identity.fingerprints()[1] {
            return Err(Unread::Foreign(OTHER_CONFIGURATION));
        }
        let coding = || {
            Some(Coding {
                fec: *[Fec::Convolutional, Fec::Ldpc].get(fec as usize)?,
                rate: *CodeRate::ALL.get(rate as usize)?,
                modulation: *Modulation::ALL.get(modulation as usize)?,
                packet_bytes: size as usize + 1,
            })
        };
        let coding =
            coding().ok_or(Unread::Foreign("a code, rate or modulation that this release does not have"))?;
        Ok(Self { form: Form(form as u8), coding, version: version as u8, link })
    }
}
