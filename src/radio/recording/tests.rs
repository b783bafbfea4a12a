//! Recordings as other programs write them, well and badly, and our own read back.

use std::fs;
use std::path::{Path, PathBuf};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::metadata::{SAMPLE_COUNT_KEY, Warnings};
use super::*;
use crate::dsp::Sample;
use crate::mac::AirSettings;
use crate::radio::{RadioNeeds, RawFormat};

/// Each unbroken stretch of the first channel, with its time.
pub(super) type Stretches = Vec<(i64, Vec<Sample>)>;

pub(super) fn read(path: &Path, format: Option<&str>) -> Result<(Stretches, String), String> {
    let mut warnings = Warnings::default();
    let mut reader = Reader::open_quietly(path, format.map(|name| name.parse().unwrap()), 1, &mut warnings)?;
    let (mut stretches, mut block) = (Stretches::new(), [Vec::new()]);
    while let Some((time, count)) = reader.read(&mut block).map_err(|error| error.to_string())? {
        assert_eq!(block[0].len(), count);
        match stretches.last_mut() {
            Some((start, samples)) if *start + samples.len() as i64 == time => samples.extend(&block[0]),
            _ => stretches.push((time, block[0].clone())),
        }
    }
    Ok((stretches, warnings.0.join("\n")))
}

fn write_pair(folder: &TempDir, meta: impl AsRef<[u8]>, data: &[u8]) -> PathBuf {
    fs::write(folder.path().join("café 2.4.sigmf-meta"), meta).unwrap();
    fs::write(folder.path().join("café 2.4.sigmf-data"), data).unwrap();
    folder.path().join("café 2.4")
}

fn read_pair(meta: impl AsRef<[u8]>, data: &[u8]) -> Result<(Stretches, String), String> {
    let folder = TempDir::new().unwrap();
    read(&write_pair(&folder, meta, data), None)
}

/// Metadata for `ci8`, with `global` laid over it.
fn meta(global: Value, captures: Value) -> String {
    let mut all = json!({ "core:datatype": "ci8", "core:version": "1.2.0", "core:sample_rate": 2e6 });
    all.as_object_mut().unwrap().extend(global.as_object().unwrap().clone());
    json!({ "global": all, "captures": captures, "annotations": [] }).to_string()
}

pub(super) fn ci8(codes: &[u8]) -> Vec<Sample> {
    codes.chunks(2).map(|iq| Sample::new(f32::from(iq[0]), f32::from(iq[1])) / 128.0).collect()
}

fn tar(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, bytes) in members {
        let mut header = tar::Header::new_ustar();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, *bytes).unwrap();
    }
    archive.into_inner().unwrap()
}

#[test]
fn all_14_complex_types_give_the_same_samples() {
    let values = [0.5, -0.25, -0.875, 0.125];
    let mut types = 0;
    for (kind, bits) in [('f', 64), ('f', 32), ('i', 32), ('u', 32), ('i', 16), ('u', 16), ('i', 8), ('u', 8)]
    {
        for order in if bits == 8 { &[""][..] } else { &["_le", "_be"] } {
            let encode = |value: f64| {
                let half = 2f64.powi(bits - 1);
                let word = match (kind, bits) {
                    ('f', 64) => value.to_bits(),
                    ('f', _) => (value as f32).to_bits().into(),
                    ('i', _) => ((value * half) as i64).cast_unsigned(),
                    _ => ((value + 1.0) * half) as u64,
                };
                let bytes = word.to_le_bytes().into_iter().take(bits as usize / 8);
                if *order == "_be" { bytes.rev().collect() } else { bytes.collect::<Vec<u8>>() }
            };
            let name = format!("c{kind}{bits}{order}");
            let data = values.map(encode).concat();
            let (stretches, warnings) =
                read_pair(meta(json!({ "core:datatype": name }), json!([])), &data).unwrap();
            let found: &[f32] = bytemuck::cast_slice(&stretches[0].1);
            assert_eq!((found.len(), warnings.as_str()), (4, ""));
            for (&found, value) in found.iter().zip(values) {
                assert!((f64::from(found) - value).abs() <= 0.5f64.powi(bits), "{name}: {found} for {value}");
            }
            types += 1;
        }
    }
    assert_eq!(types, 14);
}

#[test]
fn a_recording_goes_by_any_of_its_names() {
    let folder = TempDir::new().unwrap();
    let base = write_pair(&folder, meta(json!({}), json!([])), &[1, 2]);
    for end in ["", ".sigmf-meta", ".sigmf-data", ".sigmf-"] {
        let path = PathBuf::from(format!("{}{end}", base.display()));
        assert_eq!(read(&path, None).unwrap().0, [(0, ci8(&[1, 2]))]);
    }
}

#[test]
fn headerless_files_need_a_format_and_take_the_tools_names() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("capture.bin");
    fs::write(&path, [0, 0, 0, 63, 0, 0, 0, 64]).unwrap();
    assert!(read(&path, None).unwrap_err().contains("--format"));
    let last = |format| *read(&path, Some(format)).unwrap().0[0].1.last().unwrap();
    assert_eq!(last("hackrf_transfer"), Sample::new(0.0, 0.5));
    assert_eq!(last("RTL-SDR"), Sample::new(-127.5, -63.5) / 128.0);
    assert_eq!(last("rx_samples_to_file"), Sample::new(0.0, 0.5));
    assert_eq!(last("gnuradio"), Sample::new(0.5, 2.0));
    assert_eq!(last("cf32"), last("cf32_le"));
    assert!("wav".parse::<RawFormat>().unwrap_err().contains("hackrf"));
}

#[test]
fn headers_and_trailers_are_skipped_and_gaps_become_jumps() {
    let captures = json!([
        { "core:sample_start": 100, "core:header_bytes": 3, "core:global_index": 5000 },
        { "core:sample_start": 102, "core:header_bytes": 1 },
        { "core:sample_start": 103, "core:header_bytes": 2, "core:global_index": 5010 },
    ]);
    let global = json!({ "core:trailing_bytes": 5, "core:offset": 100, "core:dataset": "radar.dat" });
    let folder = TempDir::new().unwrap();
    let data = [99, 99, 99, 1, 2, 3, 4, 99, 5, 6, 99, 99, 7, 8, 99, 99, 99, 99, 99];
    fs::write(folder.path().join("radar.dat"), data).unwrap();
    let (stretches, warnings) = read(&write_pair(&folder, meta(global, captures), &[]), None).unwrap();
    assert_eq!(stretches, [(0, ci8(&[1, 2, 3, 4, 5, 6])), (10, ci8(&[7, 8]))]);
    assert_eq!(warnings, "");
}

#[test]
fn sdrangel_metadata_is_read_with_a_warning() {
    let global = json!({ "core:datatype": "ci32_le", "core:version": "0.0.2", "sdrangel:rx_bits": 24 });
    let captures = json!([{ "core:frequency": 763e6, "core:length": 1 }, { "core:length": 80_000 }]);
    let data = [1 << 22, -(1 << 21), 0, 1 << 20].map(i32::to_le_bytes).concat();
    let (stretches, warnings) = read_pair(meta(global, captures), &data).unwrap();
    assert_eq!(stretches, [(0, vec![Sample::new(0.5, -0.25) / 256.0, Sample::new(0.0, 0.125) / 256.0])]);
    assert!(warnings.contains("core:version") && warnings.contains("core:sample_start"), "{warnings}");
}

#[test]
fn metadata_is_read_as_editors_save_it() {
    let text = meta(json!({ "core:author": "Zoë" }), json!([])).replace(',', ",\r\n");
    let utf16: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin1 = text.chars().map(|c| c as u8).collect();
    for bytes in [format!("\u{feff}{text}").into_bytes(), utf16, latin1] {
        assert_eq!(read_pair(bytes, &[1, 2]).unwrap().0, [(0, ci8(&[1, 2]))]);
    }
}

#[test]
fn what_an_outside_channel_has_made_stale_does_no_harm() {
    let mut document: Value = serde_json::from_str(&meta(
        json!({ "core:sha512": "00", SAMPLE_COUNT_KEY: 500 }),
        json!([{ "core:sample_start": 0 }, { "core:sample_start": 400, "core:global_index": 900 }]),
    ))
    .unwrap();
    document["annotations"] = json!([{ "core:sample_start": 1e30 }, "nonsense"]);
    let (stretches, warnings) = read_pair(document.to_string(), &[1, 2, 3, 4, 5]).unwrap();
    assert_eq!(stretches, [(0, ci8(&[1, 2, 3, 4]))]);
    assert!(warnings.contains("2 of the 500 samples") && warnings.contains("inside a sample"), "{warnings}");
}

#[test]
fn what_cannot_be_used_is_refused_with_its_cause() {
    let with = |global| meta(global, json!([]));
    let sensor = json!([{ "name": "lab-sensor", "version": "v2.0.0", "optional": false }]);
    let whole = with(json!({}));
    for (text, cause) in [
        (with(json!({ "core:datatype": "ri16_le", "core:num_channels": 2 })), "not IQ"),
        (with(json!({ "core:datatype": "ru8", "core:sample_rate": null })), "not IQ"),
        (with(json!({ "core:datatype": "rf16_le", "core:extensions": sensor })), "lab-sensor"),
        (with(json!({ "core:datatype": "cf16_le" })), "`cf16_le` is unknown"),
        (json!({ "collection": { "core:streams": [] } }).to_string(), "collection"),
        (with(json!({ "core:metadata_only": true })), "no samples"),
        (with(json!({ "core:dataset": "../elsewhere" })), "no folder"),
        (with(json!({ "core:dataset": "missing.dat" })), "missing.dat"),
        (with(json!({ "core:num_channels": 0 })), "core:num_channels is 0"),
        (with(json!({ "core:num_channels": 1u64 << 40 })), "1 to 64"),
        (with(json!({ "core:sample_rate": "fast" })), "must be a number"),
        (with(json!({ "core:trailing_bytes": u64::MAX })), "no whole sample"),
        (meta(json!({}), json!([{ "core:sample_start": -1 }])), "whole number"),
        (
            meta(json!({}), json!([{ "core:sample_start": 0, "core:header_bytes": u64::MAX }])),
            "no whole sample",
        ),
        (meta(json!({}), json!(vec![json!({}); 100_001])), "limit of 100000"),
        (whole[..whole.len() / 2].into(), "truncated"),
        (format!("{{\"global\":{}", "[".repeat(100_000)), "truncated"),
        ("[1, 2]".into(), "not a JSON object"),
        (String::new(), "empty"),
    ] {
        let fault = read_pair(&text, &[1, 2]).unwrap_err();
        assert!(fault.contains(cause), "{fault} does not say {cause}");
    }
    assert_eq!(read_pair(whole, &[]).unwrap_err(), "the recording is empty");
}

#[test]
fn archives_are_read_in_place_in_any_layout() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("day.sigmf");
    let text = meta(json!({}), json!([]));
    let one = [
        ("x/y/a.sigmf-data", &[1, 2][..]),
        ("x/y/._a.sigmf-meta", b"?"),
        ("x/y/a.sigmf-meta", text.as_bytes()),
    ];
    fs::write(&path, tar(&one)).unwrap();
    assert_eq!(read(&path, None).unwrap().0, [(0, ci8(&[1, 2]))]);

    let two = tar(&[&one[..], &[("b.sigmf-meta", text.as_bytes()), ("b.sigmf-data", &[3; 4096])]].concat());
    fs::write(&path, &two).unwrap();
    assert!(read(&path, None).unwrap_err().contains("holds a, b"));
    assert_eq!(read(&path.join("b"), None).unwrap().0, [(0, ci8(&[3; 4096]))]);

    for (bytes, cause) in
        [(&two[..two.len() - 3000], "truncated"), (&[0x1F, 0x8B, 8, 0], "compressed"), (&[], "empty")]
    {
        fs::write(&path, bytes).unwrap();
        let fault = read(&path.join("b"), None).unwrap_err();
        assert!(fault.contains(cause), "{fault}");
    }
}

fn receiver(antennas: usize) -> RadioNeeds {
    RadioNeeds::new(&AirSettings::default(), (antennas, 0))
}

#[test]
fn our_recordings_read_back_with_their_channels_and_gaps() {
    let folder = TempDir::new().unwrap();
    let (left, right) = (ci8(&[1, 2, 3, 4]), ci8(&[5, 6, 7, 8]));
    for name in ["pair", "packed.sigmf"] {
        let path = folder.path().join(name);
        let mut recorder = Recorder::create(&path, &receiver(2)).unwrap();
        recorder.write(700, &[&left, &right]).unwrap();
        recorder.write(710, &[&right, &left]).unwrap();
        recorder.finish().unwrap();
        assert_eq!(read(&path, None).unwrap(), (vec![(0, left.clone()), (10, right.clone())], String::new()));
        let mut reader = Reader::open(&path, None, 1).unwrap();
        let mut block = [Vec::new(), Vec::new()];
        reader.read(&mut block).unwrap();
        assert_eq!(
            (&block[1], reader.sample_rate_hz, reader.frequency_hz),
            (&right, Some(2e6), Some(2.45e9))
        );
    }
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 3, "a partial file is left");
}

#[test]
fn annotations_come_out_in_order_and_inside_the_data() {
    let folder = TempDir::new().unwrap();
    let mut recorder = Recorder::create(&folder.path().join("a"), &receiver(1)).unwrap();
    let block = vec![Sample::ONE; 10_000];
    recorder.write(100, &[&block]).unwrap();
    recorder.write(50_000, &[&block]).unwrap();
    for time in [0, 20_000, 60_000] {
        recorder.annotate(time, 5, "outside");
    }
    for index in 0..10_000 {
        recorder.annotate(50_000 + (index ^ 7), 4, format_args!("\"burst\" {index}"));
    }
    recorder.annotate(100, 5, "far out of order");
    recorder.finish().unwrap();
    let document: Value =
        serde_json::from_slice(&fs::read(folder.path().join("a.sigmf-meta")).unwrap()).unwrap();
    let annotations = document["annotations"].as_array().unwrap();
    assert!(annotations.iter().map(|a| a["core:sample_start"].as_u64().unwrap()).eq(10_000..20_000));
    assert_eq!(annotations[0]["core:label"], "\"burst\" 7");
    assert_eq!(annotations[9999]["core:sample_count"], 1);
}

#[test]
fn an_unfinished_recording_leaves_the_old_one_alone() {
    let folder = TempDir::new().unwrap();
    let path = write_pair(&folder, meta(json!({}), json!([])), &[1, 2]);
    let mut recorder = Recorder::create(&path, &receiver(1)).unwrap();
    recorder.write(0, &[&vec![Sample::ONE; 100_000]]).unwrap();
    drop(recorder);
    assert_eq!(read(&path, None).unwrap().0, [(0, ci8(&[1, 2]))]);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
}

#[test]
fn an_output_may_not_be_an_input_or_another_output_under_any_name() {
    let folder = TempDir::new().unwrap();
    let input = write_pair(&folder, "{}", &[]);
    let at = |name: &str| folder.path().join(name);
    std::os::unix::fs::symlink(at("café 2.4.sigmf-data"), at("link.sigmf-data")).unwrap();
    let refused = |names: &[&str]| {
        let outputs: Vec<PathBuf> = names.iter().flat_map(|name| sigmf_files(&at(name))).collect();
        refuse_overwriting(&[&input], &outputs).is_err()
    };
    assert!(refused(&["./café 2.4.sigmf-meta"]) && refused(&["link"]) && refused(&["new", "new.sigmf-data"]));
    assert!(!refused(&["new", "newer"]));
}

#[test]
fn our_archives_are_posix_tar_with_any_name_and_size() {
    let folder = TempDir::new().unwrap();
    for name in ["a".into(), "café".into(), "long".repeat(40)] {
        let path = folder.path().join(name + ".sigmf");
        let mut recorder = Recorder::create(&path, &receiver(1)).unwrap();
        recorder.write(0, &[&ci8(&[1, 2])]).unwrap();
        recorder.finish().unwrap();
        assert_eq!(read(&path, None).unwrap().0, [(0, ci8(&[1, 2]))]);
        let mut archive = tar::Archive::new(fs::File::open(&path).unwrap());
        for entry in archive.entries().unwrap().raw(true) {
            let header = *entry.unwrap().header().as_bytes();
            assert!(header[257..265] == *b"ustar\x0000" && b"0x".contains(&header[156]) && header.is_ascii());
        }
    }
    let mut huge = tar::Builder::new(Vec::new());
    archive::write_header(&mut huge, "a/a.sigmf-data", 1 << 33, 0).unwrap();
    assert!(huge.get_ref()[512..].starts_with(b"19 size=8589934592\n") && huge.get_ref()[1024..].is_ascii());
}

#[test]
fn the_gnu_archives_that_we_once_wrote_still_open() {
    let folder = TempDir::new().unwrap();
    let (base, mut archive) = ("long".repeat(40), tar::Builder::new(Vec::new()));
    for (extension, bytes) in [("meta", meta(json!({}), json!([])).as_bytes()), ("data", &[1, 2])] {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, format!("{base}/{base}.sigmf-{extension}"), bytes).unwrap();
    }
    fs::write(folder.path().join("old.sigmf"), archive.into_inner().unwrap()).unwrap();
    assert_eq!(read(&folder.path().join("old.sigmf"), None).unwrap().0, [(0, ci8(&[1, 2]))]);
}

/// Mostly small numbers, which make readable recordings, and sometimes anything at all.
fn field() -> impl Strategy<Value = Value> {
    prop_oneof![
        12 => (1..20u64).prop_map(Value::from),
        4 => Just(Value::Null),
        2 => (0..64u32).prop_map(|shift| Value::from(u64::MAX >> shift)),
        1 => prop_oneof![any::<f64>().prop_map(Value::from), any::<String>().prop_map(Value::from), Just(json!([{}]))],
    ]
}

fn odd_metadata() -> impl Strategy<Value = String> {
    let capture = [field(), field(), field()].prop_map(|[start, index, header]| {
        json!({ "core:sample_start": start, "core:global_index": index, "core:header_bytes": header })
    });
    let datatype = prop::sample::select(&["ci8", "cu16_be", "cf32_le", "cf64"][..]);
    (datatype, [field(), field(), field()], prop::collection::vec(capture, 0..5)).prop_map(
        |(datatype, [channels, trailing, offset], captures)| {
            let global = json!({
                "core:datatype": datatype,
                "core:num_channels": channels,
                "core:trailing_bytes": trailing,
                "core:offset": offset,
            });
            meta(global, captures.into())
        },
    )
}

/// Whatever was read came from the file, and its time ran forwards.
pub(super) fn check_outcome(outcome: Result<(Stretches, String), String>, data_bytes: usize) {
    match outcome {
        Ok((stretches, _)) => {
            assert!(stretches.iter().map(|(_, samples)| 2 * samples.len()).sum::<usize>() <= data_bytes);
            assert_eq!(stretches[0].0, 0);
            assert!(stretches.windows(2).all(|pair| pair[0].0 + (pair[0].1.len() as i64) < pair[1].0));
        }
        Err(fault) => {
            assert!(!fault.is_empty() && fault.len() < 500 && !fault.contains(char::is_control), "{fault}")
        }
    }
}

pub(super) fn damage(mut bytes: Vec<u8>, edits: &[(usize, u8)], keep: usize) -> Vec<u8> {
    let length = bytes.len();
    edits.iter().for_each(|&(at, byte)| bytes[at % length] = byte);
    bytes.truncate(keep);
    bytes
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(5),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_numbers_in_the_metadata_give_samples_or_a_message(text in odd_metadata(), data_bytes in 0..3000usize) {
        check_outcome(read_pair(text, &vec![7; data_bytes]), data_bytes);
    }

    #[test]
    fn damaged_metadata_gives_samples_or_a_message(
        text in odd_metadata(),
        edits in prop::collection::vec(any::<(usize, u8)>(), 0..3),
        keep in 0..2000usize,
    ) {
        check_outcome(read_pair(damage(text.into_bytes(), &edits, keep), &[7; 999]), 999);
    }

    #[test]
    fn damaged_archives_give_samples_or_a_message(
        text in odd_metadata(),
        edits in prop::collection::vec(any::<(usize, u8)>(), 0..3),
        keep in 0..12_000usize,
    ) {
        let folder = TempDir::new().unwrap();
        let path = folder.path().join("a.sigmf");
        let archive = tar(&[("a.sigmf-meta", text.as_bytes()), ("a.sigmf-data", &[7; 999])]);
        fs::write(&path, damage(archive, &edits, keep)).unwrap();
        check_outcome(read(&path, None), 999);
    }
}
