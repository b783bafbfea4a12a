use proptest::prelude::*;
use proptest::test_runner::{Config as Cases, RngSeed};

use super::*;
use crate::code::Modulation;
use crate::mac::Timing;

fn document(bytes: &[u8], sets: &[&str]) -> Result<Document> {
    let mut document = Document::parse("lab.toml", text::decode(bytes).map_err(Error::bad_input)?)?;
    sets.iter().try_for_each(|assignment| document.set(assignment))?;
    Ok(document)
}

fn load(text: &str, sets: &[&str]) -> Config {
    document(text.as_bytes(), sets).and_then(|document| document.config()).unwrap()
}

fn refusal(text: &str, sets: &[&str]) -> String {
    match document(text.as_bytes(), sets).and_then(|document| document.config()) {
        Err(Error::BadInput(message)) => message,
        other => panic!("{text:?} gave {other:?}"),
    }
}

/// The settings in a form that can be compared, infinities included.
fn settings(config: &Config) -> String {
    toml::to_string(config).unwrap()
}

#[test]
fn files_read_the_same_however_they_were_saved() {
    let text = "# Café\r\n[Air]\r\nModulation = \"16-QAM\"\r\ntiming = \"TURNS\"\r\n";
    let marked = format!("\u{feff}{text}");
    let utf16 =
        |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<u8>>();
    let files = [
        text.as_bytes().to_vec(),
        marked.as_bytes().to_vec(),
        text.replace("\r\n", "\r").into_bytes(),
        text.chars().map(|c| c as u8).collect(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
        marked.chars().flat_map(|c| (c as u32).to_le_bytes()).collect(),
    ];
    for file in files {
        let air = document(&file, &[]).unwrap().config().unwrap().air;
        assert_eq!((air.modulation, air.timing), (Modulation::Qam16, Timing::Turns));
    }
}

#[test]
fn numbers_take_their_keys_units() {
    for written in ["915e6", "915_000_000", "\"915 MHz\"", "\"915mhz\"", "\"0.915 GHz\"", "\"9.15e5 kHz\""] {
        assert_eq!(load(&format!("air.frequency_hz = {written}"), &[]).air.frequency_hz, 915e6);
    }
    let air =
        load("", &["lead_ms=0.05 s", "sample_rate_hz=2.5 Msps", "backoff_db=9 dB", "packet_bytes=1e3"]).air;
    assert_eq!((air.lead_ms, air.sample_rate_hz, air.backoff_db, air.packet_bytes), (50.0, 2.5e6, 9.0, 1000));
}

#[test]
fn refusals_name_the_key_the_line_and_what_would_do() {
    let cases: &[(&str, &[&str], &[&str])] = &[
        ("[air]\n\nmodulaton = \"qpsk\"", &[], &["line 3", "air.modulaton", "Did you mean air.modulation?"]),
        ("[air]\nfrequency = 915e6", &[], &["line 2", "Did you mean air.frequency_hz?"]),
        ("timing = \"turns\"", &[], &["line 1", "belongs in [air]"]),
        ("[aire]", &[], &["line 1", "Did you mean air?"]),
        (
            "[air]\nmodulation = \"8psk\"",
            &[],
            &["line 2", "air.modulation", "\"qpsk\", \"16qam\", \"64qam\""],
        ),
        ("[air]\n\npacket_bytes = 9000", &[], &["line 3", "air.packet_bytes", "100 to 8192"]),
        ("[air]\nfrequency_hz = \"30 ms\"", &[], &["line 2", "air.frequency_hz", "\"915 MHz\""]),
        ("[air]\nfrequency_hz = \"2,45 GHz\"", &[], &["line 2", "air.frequency_hz"]),
        ("[air]\nfrequency_hz = 915 MHz", &[], &["line 2", "double quotes"]),
        ("[air]\nfrequency_hz = nan", &[], &["line 2", "air.frequency_hz"]),
        ("[air]\ntiming = \"turns\"\nTiming = \"turns\"", &[], &["line 3", "twice"]),
        ("", &["air.network_id=300"], &["--set air.network_id=300", "0 to 255"]),
        ("", &["air.packet_bytes=1.5"], &["air.packet_bytes", "whole number"]),
        ("", &["timing"], &["KEY=VALUE"]),
    ];
    for (text, sets, expected) in cases {
        let message = refusal(text, sets);
        assert!(expected.iter().all(|part| message.contains(part)), "{text:?} {sets:?}: {message}");
    }
}

#[test]
fn names_in_tables_keep_their_spelling() {
    let sets = ["channel.links.source-dest.gain_db=-inf", "radio.rx_gains.LNA=16 dB"];
    let printed = document(b"[channel.stations.source]\nclock_ppm = 20", &sets).unwrap().render();
    let config = load(&printed, &[]);
    assert_eq!(config.channel.links["source-dest"].gain_db, f64::NEG_INFINITY);
    assert_eq!(config.channel.stations["source"].clock_ppm, Some(20.0));
    assert_eq!(config.radio.rx_gains.unwrap()["LNA"], 16.0);
}

#[test]
fn oversized_and_deep_files_are_refused() {
    assert!(refusal(&"#".repeat(text::MAX_BYTES + 1), &[]).contains("1 MiB"));
    assert!(refusal(&format!("a = {}", "[".repeat(500_000)), &[]).contains("line 1"));
    assert!(refusal(&format!("{}a = 1", "a.".repeat(400_000)), &[]).contains("line 1"));
}

#[test]
fn only_a_frequency_that_the_user_wrote_counts_as_set() {
    let printed = document(PRESETS[1].text.as_bytes(), &[]).unwrap().render();
    let reprinted = document(printed.as_bytes(), &[]).unwrap().render();
    for untouched in [PRESETS[1].text, &printed, &printed.replace('\n', "\r\n"), &reprinted] {
        assert!(!load(untouched, &[]).frequency_set_by_user);
    }
    assert!(load(&printed.replace("2.45e9", "915e6"), &[]).frequency_set_by_user);
    assert!(load(&printed, &["frequency_hz=2.45e9"]).frequency_set_by_user);
    assert!(load("[air]\nfrequency_hz = 2.45e9", &[]).frequency_set_by_user);
}

#[test]
fn the_reference_holds_every_key_with_its_default() {
    assert_eq!(settings(&load(render::REFERENCE, &[])), settings(&Config::default()));
    let mut table = "";
    let mut described = Vec::new();
    for line in render::REFERENCE.lines() {
        if line.starts_with('[') {
            table = line.trim_matches(['[', ']']);
        }
        described.extend(render::key_of(line).map(|key| tree::join(table, key)));
    }
    described.sort();
    let mut keys = all_keys();
    keys.sort();
    assert_eq!(described, keys);
}

#[test]
fn every_preset_reads_back_from_its_printed_form() {
    for preset in PRESETS.iter() {
        let original = document(preset.text.as_bytes(), &["air.lead_ms=\"40 ms\""]).unwrap();
        assert_eq!(settings(&load(&original.render(), &[])), settings(&original.config().unwrap()));
    }
}

const ODD_VALUES: &[&str] = &[
    "0",
    "-1",
    "1",
    "2",
    "7",
    "1e308",
    "-1e308",
    "1e-320",
    "nan",
    "inf",
    "-inf",
    "18446744073709551615",
    "4294967297",
    "\"\"",
    "true",
    "[]",
    "[0]",
    "[1, 2]",
    "[nan, inf]",
    "[[1, 0], [1]]",
    "[[]]",
    "{}",
    "[{}]",
    "{ a = 1 }",
    "\"9 GHz\"",
    "1979-05-27",
    "é",
];

proptest! {
    #![proptest_config(Cases { cases: 400, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Cases::default() })]

    #[test]
    fn any_damage_to_a_file_gives_settings_or_a_refusal(damage in prop::collection::vec(any::<(usize, u8)>(), 1..6)) {
        let mut bytes = render::REFERENCE.as_bytes().to_vec();
        for (at, byte) in damage {
            bytes[at % render::REFERENCE.len()] = byte;
        }
        let outcome = document(&bytes, &[]).and_then(|document| document.config());
        prop_assert!(!matches!(outcome, Err(Error::Failed(_))));
    }

    #[test]
    fn any_bytes_give_settings_or_a_refusal(bytes in prop::collection::vec(any::<u8>(), 0..200)) {
        let outcome = document(&bytes, &[]).and_then(|document| document.config());
        prop_assert!(!matches!(outcome, Err(Error::Failed(_))));
    }

    #[test]
    fn any_value_of_any_key_is_refused_or_survives_printing(
        preset in 0..PRESETS.len(),
        key in prop::sample::select(all_keys()),
        value in prop::sample::select(ODD_VALUES),
    ) {
        let document = document(PRESETS[preset].text.as_bytes(), &[&format!("{key}={value}")]).unwrap();
        match document.config() {
            Ok(config) => prop_assert_eq!(format!("{config:?}"), format!("{:?}", load(&document.render(), &[]))),
            Err(error) => prop_assert!(matches!(error, Error::BadInput(_))),
        }
    }
}
