use proptest::prelude::*;

use super::*;
use crate::code::Modulation;
use crate::fec::{CodeRate, Coding, Fec};
use crate::phy::header::{BYTES, Extension, Form, Header, Identity, Unread, Word};
use crate::phy::header_codec::{HeaderCodec, MOST_SYMBOLS, header_symbols};
use crate::phy::{Acquired, PhySettings, Receiver};

const FIRST: Identity = Identity { format: AirFormat::One, network: 7, fingerprint: 0x5a_532c };
const SECOND: Identity = Identity { format: AirFormat::Two, ..FIRST };
const PLAIN: Header = Header { port: 5, slot: 1, packet: 0xabcde, report: 0x123456, extension: None };

fn extended(form: Form) -> Header {
    let coding = Coding {
        fec: Fec::Ldpc,
        rate: CodeRate::FiveSixths,
        modulation: Modulation::Qam256,
        packet_bytes: 8192,
    };
    Header { extension: Some(Extension { form, coding, version: 3, link: 0x89ab_cdef }), ..PLAIN }
}

fn rows_of(header: Header, identity: Identity) -> Vec<Row> {
    let mut rows = vec![Row::ZERO; header_symbols(header.extension.map(|it| it.form))];
    HeaderCodec::new(identity).encode(header, 1.0, &mut rows);
    rows
}

fn with_good_crc(before: &[u8], mut word: Word) -> Word {
    let check = crc::Crc::<u16>::new(&crc::CRC_16_IBM_3740).checksum(&[before, &word[..9]].concat());
    word[9..].copy_from_slice(&check.to_be_bytes());
    word
}

#[test]
fn a_header_survives_the_loss_of_half_the_band() {
    let half = Row::from_fn(|k| Sample::from(f32::from(k > 0)));
    for (header, identity) in
        Form::ALL.map(|form| (extended(form), SECOND)).into_iter().chain([(PLAIN, FIRST)])
    {
        let rows: Vec<Row> = rows_of(header, identity).iter().map(|row| row.times(&half)).collect();
        assert_eq!(HeaderCodec::new(identity).decode(&rows), Ok(header));
        assert_eq!(HeaderCodec::new(identity).decode(&vec![Row::ZERO; rows.len()]), Err(Unread::Damaged));
    }
}

#[test]
fn a_header_says_what_is_foreign_about_it() {
    let reason = |rows: &[Row], identity| match HeaderCodec::new(identity).decode(rows) {
        Err(Unread::Foreign(reason)) => reason,
        other => panic!("{other:?}"),
    };
    let (first, second) = (rows_of(PLAIN, FIRST), rows_of(extended(Form::SHORTEST), SECOND));
    assert!(reason(&first, Identity { network: 8, ..FIRST }).contains("network_id"));
    assert!(reason(&first, Identity { fingerprint: 1, ..FIRST }).contains("configuration"));
    assert!(
        reason(&first, SECOND).contains("air.fec") && reason(&second[..2], FIRST).contains("air.fec=ldpc")
    );
    for bit in 0..24 {
        assert!(
            reason(&second, Identity { fingerprint: FIRST.fingerprint ^ 1 << bit, ..SECOND })
                .contains("configuration")
        );
    }
    let mut later = PLAIN.to_bytes(SECOND);
    later[0] += 0x10;
    let later = Header::from_bytes(&with_good_crc(&[], later), SECOND);
    assert!(matches!(later, Err(Unread::Foreign(reason)) if reason.contains("version")));
}

#[test]
fn the_sturdiest_preamble_is_found_and_read_alone_at_minus_4_db() {
    let (mut rng, level, header) =
        (Xoshiro256PlusPlus::seed_from_u64(8), simd::best(), extended(Form::STURDIEST));
    let rows = [grid::training().to_vec(), rows_of(header, SECOND)].concat();
    let phy = PhySettings { level, identity: SECOND, unit_power: 1.0, carrier_cycles: 1225.0, genie: None };
    let found = (0..200).filter(|_| {
        let noise = 10f32.powf(0.4) * FFT as f32 / USED as f32;
        let mut air: Vec<Sample> = (0..9000).map(|_| gaussian(&mut rng, noise)).collect();
        let at = Placement {
            start: rng.random_range(-0.5..0.5),
            carrier: rng.random_range(-0.3..0.3),
            ..Placement::default()
        };
        Modulator::new(level, 1.0).modulate(
            &at,
            rows.len(),
            0,
            &rows,
            &mut air[rng.random_range(3000..3500)..],
        );
        let (mut receiver, mut done) = (Receiver::new(&phy, 1), 0);
        receiver.expect([].into_iter(), air.len());
        receiver.search_from(0);
        while done < air.len() {
            done += receiver.write(&[&air], done, air.len() - done);
        }
        matches!(receiver.acquire(i64::MAX), Some(Acquired::Ours(read, _)) if read == header)
    });
    let found = found.count();
    assert!(found >= 160, "{found} of 200");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_header_comes_back_and_any_flipped_bit_is_caught(port in 0..16u8, slot in 0..8u8, packet in 0..1u32 << 20, report in 0..1u32 << 24, bit in 0..8 * BYTES) {
        let header = Header { port, slot, packet, report, extension: None };
        let mut bytes = header.to_bytes(FIRST);
        prop_assert_eq!(Header::from_bytes(&bytes, FIRST), Ok(header));
        bytes[bit / 8] ^= 1 << (bit % 8);
        prop_assert_eq!(Header::from_bytes(&bytes, FIRST), Err(Unread::Damaged));
    }

    #[test]
    fn any_sound_extension_is_within_the_limits_or_refused_and_belongs_to_its_header(mut word: [u8; BYTES]) {
        let header = PLAIN.to_bytes(SECOND);
        let ours = extended(Form::SHORTEST).extension.unwrap().to_bytes(&header, SECOND);
        word[..2].copy_from_slice(&ours[..2]);
        let word = with_good_crc(&header[..9], word);
        match Extension::from_bytes(&word, &header, SECOND) {
            Ok(extension) => {
                prop_assert!((1..=8192).contains(&extension.coding.packet_bytes));
                prop_assert_eq!(extension.to_bytes(&header, SECOND), word);
            }
            Err(why) => prop_assert_ne!(why, Unread::Damaged),
        }
        let other = Header { packet: 1, ..PLAIN }.to_bytes(SECOND);
        prop_assert_eq!(Extension::from_bytes(&word, &other, SECOND), Err(Unread::Damaged));
    }

    #[test]
    fn any_cells_give_a_header_or_a_reason(bits in proptest::collection::vec(any::<u32>(), 2 * USED * MOST_SYMBOLS)) {
        let mut values = bits.into_iter().map(f32::from_bits);
        let rows = [(); MOST_SYMBOLS].map(|()| Row::from_fn(|_| Sample::new(values.next().unwrap(), values.next().unwrap())));
        prop_assert!(HeaderCodec::new(FIRST).decode(&rows[..2]).is_err() && HeaderCodec::new(SECOND).decode(&rows).is_err());
    }
}
