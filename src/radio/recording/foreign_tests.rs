//! WAV and NumPy files, and names, as other programs write them.

use std::fs;
use std::os::unix::fs::FileExt;
use std::path::Path;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tempfile::TempDir;

use super::metadata::Warnings;
use super::tests::{Stretches, check_outcome, ci8, damage, read};
use super::{Named, Reader, wav};
use crate::dsp::Sample;

fn read_as(name: &str, bytes: &[u8], format: Option<&str>) -> Result<(Stretches, String), String> {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join(name), bytes).unwrap();
    read(&folder.path().join(name), format)
}

/// The samples of a file that gives no warning.
fn samples(name: &str, bytes: &[u8]) -> Vec<Sample> {
    let (mut stretches, warnings) = read_as(name, bytes, None).unwrap();
    assert_eq!(warnings, "");
    stretches.remove(0).1
}

fn opened(name: &str, bytes: &[u8]) -> Reader {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join(name), bytes).unwrap();
    Reader::open(&folder.path().join(name), None, 1).unwrap()
}

fn chunk(tag: &[u8; 4], stated: u32, body: &[u8]) -> Vec<u8> {
    [tag, &stated.to_le_bytes(), body].concat()
}

fn whole(tag: &[u8; 4], body: &[u8]) -> Vec<u8> {
    chunk(tag, body.len() as u32, &[body, &[0][..body.len() % 2]].concat())
}

fn form_fields(encoding: u16, channels: u16, bits: u16) -> Vec<u8> {
    let align = channels.wrapping_mul(bits.div_ceil(8));
    let rates = [2_400_000, 2_400_000u32.wrapping_mul(align.into())].map(u32::to_le_bytes).concat();
    [[encoding, channels].map(u16::to_le_bytes).concat(), rates, [align, bits].map(u16::to_le_bytes).concat()]
        .concat()
}

fn form(encoding: u16, channels: u16, bits: u16) -> Vec<u8> {
    whole(b"fmt ", &form_fields(encoding, channels, bits))
}

fn riff(chunks: &[Vec<u8>]) -> Vec<u8> {
    whole(b"RIFF", &[b"WAVE", &chunks.concat()[..]].concat())
}

/// Two samples, as `ci16_le` and as they must come out.
const WORDS: [u8; 8] = [0, 1, 0, 2, 0, 3, 0, 4];

fn expected() -> Vec<Sample> {
    ci8(&[1, 2, 3, 4])
}

#[test]
fn wav_files_of_every_depth_give_the_same_samples() {
    let values = [0.5f64, -0.25, 0.125, -1.0];
    for (encoding, bits) in [(1, 8), (1, 16), (1, 24), (1, 32), (3, 32), (3, 64)] {
        let encode = |value: f64| match (encoding, bits) {
            (1, 8) => vec![(128.0 + 128.0 * value) as u8],
            (1, _) => ((value * 2f64.powi(31)) as i32).to_le_bytes()[4 - usize::from(bits / 8)..].into(),
            (_, 32) => (value as f32).to_le_bytes().into(),
            _ => value.to_le_bytes().into(),
        };
        let data = whole(b"data", &values.map(encode).concat());
        let extension =
            [22, bits, 3, 0, encoding, 0, 0, 0x10, 0x80, 0xAA00, 0x3800, 0x719B].map(u16::to_le_bytes);
        let extensible = whole(b"fmt ", &[form_fields(0xFFFE, 2, bits), extension.concat()].concat());
        for form in [form(encoding, 2, bits), extensible] {
            let found = samples("any name", &riff(&[form, data.clone()]));
            let found: &[f32] = bytemuck::cast_slice(&found);
            assert_eq!(found.len(), 4);
            assert!(found.iter().zip(values).all(|(&found, value)| (f64::from(found) - value).abs() < 0.004));
        }
    }
}

#[test]
fn other_chunks_are_skipped_wherever_they_are_and_auxi_gives_the_centre() {
    let binary = whole(b"auxi", &[&[7; 32][..], &2_450_500_000u32.to_le_bytes(), &[0; 128]].concat());
    let xml =
        "<?xml version=\"1.0\"?><SDR-XML-Root><Definition RadioCenterFreq=\"5800000000\"/></SDR-XML-Root>";
    let xml = whole(b"auxi", &xml.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>());
    let (form, data) = (form(1, 2, 16), whole(b"data", &WORDS));
    let (padded, unpadded) = (whole(b"JUNK", b"odd"), chunk(b"note", 3, b"odd"));
    for (chunks, centre_hz) in [
        (vec![&padded, &form, &binary, &unpadded, &data], 2450.5e6),
        (vec![&form, &data, &padded, &binary], 2450.5e6),
        (vec![&xml, &data, &form], 5.8e9),
        (vec![&form, &data, &padded], 915e6),
    ] {
        let file = riff(&chunks.into_iter().cloned().collect::<Vec<_>>());
        assert_eq!(samples("a.wav", &file), expected());
        let reader = opened("baseband_915000000Hz_12-00-00_01-01-2026.wav", &file);
        assert_eq!((reader.sample_rate_hz, reader.frequency_hz), (Some(2.4e6), Some(centre_hz)));
    }
}

#[test]
fn a_length_that_was_never_written_or_is_stale_gives_way_to_the_files() {
    for stated in [0, 4, 4000, 0x7FFF_FFFF, u32::MAX] {
        let file = [chunk(b"RIFF", 0, b"WAVE"), form(1, 2, 16), chunk(b"data", stated, &WORDS)].concat();
        let (stretches, warnings) = read_as("a.wav", &file, None).unwrap();
        assert_eq!(stretches, [(0, expected())]);
        assert!(warnings.contains("it holds 8"), "{warnings}");
    }
}

#[test]
fn lengths_beyond_4_gib_are_unwrapped_or_taken_from_ds64() {
    let bytes = (2u64 << 32) + 4000;
    let ds64 = whole(b"ds64", &[&[0, bytes, bytes / 4].map(u64::to_le_bytes).concat()[..], &[0; 4]].concat());
    for (opening, warns) in [
        ([chunk(b"RIFF", 0, b"WAVE"), form(1, 2, 16), chunk(b"data", 4000, &[])].concat(), true),
        (
            [chunk(b"RF64", u32::MAX, b"WAVE"), ds64, form(1, 2, 16), chunk(b"data", u32::MAX, &[])].concat(),
            false,
        ),
    ] {
        // The file is sparse.
        let (file, start, mut warnings) =
            (tempfile::tempfile().unwrap(), opening.len() as u64, Warnings::default());
        file.write_all_at(&opening, 0).unwrap();
        file.write_all_at(&whole(b"LIST", b"INFO"), start + bytes).unwrap();
        let header = wav::read(&file, start + bytes + 12, &mut warnings).unwrap();
        assert_eq!((header.start, header.bytes, !warnings.0.is_empty()), (start, bytes, warns));
    }
}

fn npy(version: u8, descr: &str, fortran: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let text = format!("{{'descr': {descr}, 'fortran_order': {fortran}, 'shape': {shape}, }}   \n");
    let length = (text.len() as u32).to_le_bytes();
    [b"\x93NUMPY", &[version, 0][..], &length[..if version == 1 { 2 } else { 4 }], text.as_bytes(), data]
        .concat()
}

#[test]
fn numpy_arrays_of_every_layout_give_the_same_samples() {
    let floats =
        |codes: &[u8]| codes.iter().flat_map(|&code| (f32::from(code) / 128.0).to_le_bytes()).collect();
    let doubles = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0].map(|code: f64| (code / 128.0).to_be_bytes()).concat();
    let (together, apart) = ([1, 2, 3, 4, 5, 6], [1, 3, 5, 2, 4, 6]);
    for (version, descr, fortran, shape, data) in [
        (1, "'<c8'", "False", "(3,)", floats(&together)),
        (2, "'>c16'", "False", "(3L, 1L)", doubles),
        (3, "'<f4'", "False", "(3, 2)", floats(&together)),
        (1, "'<f4'", "True", "(3, 2)", floats(&apart)),
        (1, "'|i1'", "False", "(2, 3)", apart.into()),
        (1, "'|i1'", "True", "(2, 3)", together.into()),
        (1, "'<c8'", "False", "(3, 2)", floats(&[1, 2, 9, 9, 3, 4, 9, 9, 5, 6, 9, 9])),
        (1, "'<c8'", "False", "(2, 3)", floats(&[1, 2, 3, 4, 5, 6, 9, 9, 9, 9, 9, 9])),
    ] {
        let file = npy(version, descr, fortran, shape, &data);
        assert_eq!(samples("a.npy", &file), ci8(&together), "{descr} {fortran} {shape}");
    }
    let codes: Vec<u8> = (0..80_000u32).map(|n| (n % 101) as u8).collect();
    let planes = [0, 1].map(|part| codes.iter().skip(part).step_by(2).copied().collect::<Vec<u8>>()).concat();
    assert_eq!(samples("a.npy", &npy(1, "'|i1'", "True", "(40000, 2)", &planes)), ci8(&codes));
}

#[test]
fn what_cannot_be_used_is_refused_with_its_cause() {
    let data = whole(b"data", &WORDS);
    let array = |descr, shape| npy(1, descr, "False", shape, &[0; 64]);
    for (name, file, cause) in [
        ("a.wav", riff(&[form(1, 1, 16), data.clone()]), "channels is 1"),
        ("a.wav", riff(&[form(6, 2, 0), data.clone()]), "0 bits"),
        ("a.wav", riff(&[form(6, 2, 8), data.clone()]), "encoding 6"),
        ("a.wav", riff(&[whole(b"fmt ", &[1, 0]), data.clone()]), "too short"),
        ("a.wav", riff(std::slice::from_ref(&data)), "no `fmt ` chunk"),
        ("a.wav", riff(&[chunk(b"fmt ", u32::MAX, &[]), data.clone()]), "no `data` chunk"),
        ("a.wav", riff(&[whole(b"JUNK", &[]).repeat(2000), form(1, 2, 16), data]), "no `data` chunk"),
        ("a.wav", riff(&[form(1, 2, 16), whole(b"data", &[]), whole(b"LIST", b"INFO")]), "empty"),
        ("a.WAV", WORDS.into(), "give --format"),
        ("a.npy", array("'<f4'", "(16,)"), "not IQ"),
        ("a.npy", array("'|O'", "(16,)"), "type is '|O'"),
        ("a.npy", array("[('i', '<i2'), ('q', '<i2')]", "(16,)"), "must be complex64"),
        ("a.npy", array("'<c8'", "(2, 2, 2)"), "shape is [2, 2, 2]"),
        ("a.npy", array("'<c8'", "(0,)"), "empty"),
        ("a.npy", array("'<c8'", "(-1,)"), "`shape`"),
        ("a.npy", array("'<c8'", "(2, 18446744073709551615)"), "truncated"),
        ("a.npy", b"\x93NUMPY\x02\x00\xff\xff\xff\xff".into(), "limit"),
        ("a.npy", b"\x93NUMPY\x04\x00\x00\x00\x00\x00".into(), "version is 4"),
    ] {
        let fault = read_as(name, &file, None).unwrap_err();
        assert!(fault.contains(cause), "{fault} does not say {cause}");
    }
}

#[test]
fn the_names_that_programs_give_are_understood() {
    for (name, format, rate_hz, centre_hz) in [
        ("gqrx_20260101_120000_2450000000_2400000_fc.raw", "cf32", 2.4e6, 2.45e9),
        ("g001_433.92M_250k.cu8", "cu8", 250e3, 433.92e6),
        ("x/915M/g002_2450.25M_2048k.CS16", "ci16", 2.048e6, 2450.25e6),
        ("baseband_2450000000Hz_12-00-00_01-01-2026.wav", "", 0.0, 2.45e9),
        ("SDRSharp_20260101_120000Z_2450000000Hz_IQ.wav", "", 0.0, 2.45e9),
        ("HackRF_20260101_120000Z_2450000kHz_IQ.wav", "", 0.0, 2.45e9),
        ("2026-01-01_12-00-00_16000000SPS_2274000000Hz.s8", "ci8", 16e6, 2.274e9),
        ("lab-2.45GHz-2MHz-wide-2.4Msps.ci16_be", "ci16_be", 2.4e6, 2.45e9),
        ("first_100k.cfile", "cf32", 0.0, 0.0),
        ("64qam_2x2_mp3.fc32", "cf32", 0.0, 0.0),
        ("capture.hackrf", "", 0.0, 0.0),
        ("capture.raw", "", 0.0, 0.0),
    ] {
        let [sample_rate_hz, frequency_hz] = [rate_hz, centre_hz].map(|hz| (hz > 0.0).then_some(hz));
        assert_eq!(
            Named::of(Path::new(name)),
            Named { format: format.parse().ok(), sample_rate_hz, frequency_hz }
        );
    }
}

#[test]
fn a_flag_overrules_a_sigmf_pair_which_overrules_a_header_which_overrules_a_name() {
    let folder = TempDir::new().unwrap();
    let at = |name: &str| folder.path().join(name);
    let first = |format| read(&at("a.cs8"), format).unwrap().0.remove(0).1;
    fs::write(at("a.cs8"), WORDS).unwrap();
    assert_eq!((first(None), first(Some("ci16"))), (ci8(&WORDS), expected()));
    fs::write(at("a.cs8"), riff(&[form(1, 2, 16), whole(b"data", &WORDS)])).unwrap();
    assert_eq!((first(None), first(Some("ci8"))), (expected(), ci8(&WORDS)));
    fs::write(at("a.cs8.sigmf-meta"), r#"{"global": {"core:datatype": "ci8"}}"#).unwrap();
    fs::write(at("a.cs8.sigmf-data"), [9, 9]).unwrap();
    assert_eq!((first(None), first(Some("ci16"))), (ci8(&[9, 9]), expected()));
    assert_eq!(read_as("bare.wav", &WORDS, Some("ci16")).unwrap().0, [(0, expected())]);
}

/// Mostly small numbers, and sometimes the largest.
fn size() -> impl Strategy<Value = u64> {
    prop_oneof![4 => 0..40u64, 1 => (0..64u32).prop_map(|shift| u64::MAX >> shift)]
}

fn odd_wav() -> impl Strategy<Value = Vec<u8>> {
    let tag = prop::sample::select(&[b"data", b"fmt ", b"ds64", b"auxi", b"JUNK"][..]);
    let odd = (tag, prop::option::of(size()), prop::collection::vec(size(), 0..6)).prop_map(
        |(tag, stated, fields)| {
            let body: Vec<u8> = fields.into_iter().flat_map(u64::to_le_bytes).collect();
            stated.map_or_else(|| whole(tag, &body), |stated| chunk(tag, stated as u32, &body))
        },
    );
    let forms = (1..4u16, 0..5u16, size())
        .prop_map(|(encoding, channels, bits)| form(encoding, channels, bits as u16));
    let any =
        prop_oneof![3 => odd, 1 => forms, 2 => Just(form(1, 2, 16)), 2 => Just(whole(b"data", &[7; 99]))];
    prop::collection::vec(any, 0..6).prop_map(|chunks| riff(&chunks))
}

fn odd_npy() -> impl Strategy<Value = Vec<u8>> {
    let descr = prop::sample::select(&["'<c8'", "'>c16'", "'|u1'", "'<i2'", "'", "'é'"][..]);
    let shape = prop::collection::vec(prop_oneof![Just(2), size()], 0..4);
    (1..4u8, descr, any::<bool>(), shape, 0..2000usize).prop_map(|(version, descr, fortran, shape, bytes)| {
        let shape: String = shape.iter().map(|size| format!("{size}, ")).collect();
        npy(version, descr, if fortran { "True" } else { "False" }, &format!("({shape})"), &vec![7; bytes])
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(5),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn odd_and_damaged_headers_give_samples_or_a_message(
        file in prop_oneof![odd_wav(), odd_npy()],
        edits in prop::collection::vec(any::<(usize, u8)>(), 0..3),
        keep in 0..3000usize,
        format in prop::option::weighted(0.2, prop::sample::select(&["ci8", "cf64"][..])),
    ) {
        let file = damage(file, &edits, keep);
        let outcome = read_as("a", &file, format);
        // That would be a header trusted beyond the end of the file.
        prop_assert!(!outcome.as_ref().is_err_and(|fault| fault.contains("shrank")));
        check_outcome(outcome, file.len());
    }

    #[test]
    fn a_name_gives_finite_numbers_or_none(name in "([0-9.]{0,400}(M|k|GHz|sps|e9)?[_.é-]){0,4}(fc.raw|cu8)?") {
        let Named { sample_rate_hz, frequency_hz, .. } = Named::of(Path::new(&name));
        prop_assert!(sample_rate_hz.into_iter().chain(frequency_hz).all(|hz| hz.is_finite() && hz >= 0.0));
    }

    #[test]
    fn a_centre_and_a_rate_come_back_from_a_name(khz in 1..6_000_000u32, ksps in 1..100_000u32, stem in "[a-z][a-z0-9]{0,9}") {
        let named = Named::of(Path::new(&format!("{stem}_{}M_{ksps}k.cu8", f64::from(khz) / 1e3)));
        prop_assert_eq!([named.frequency_hz, named.sample_rate_hz], [khz, ksps].map(|k| Some(f64::from(k) * 1e3)));
    }
}
