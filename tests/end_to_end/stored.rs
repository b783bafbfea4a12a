//! What users stored with an earlier release must open in this one.

use std::fs;

use crate::support::Lab;

/// A lab that holds a copy of one version's stored files, with their message as its input.
fn lab_of(version: u32) -> Lab {
    let lab = Lab::new();
    for entry in fs::read_dir(format!("{}/tests/data/format-{version}", env!("CARGO_MANIFEST_DIR"))).unwrap()
    {
        let entry = entry.unwrap();
        lab.write(entry.file_name().to_str().unwrap(), fs::read(entry.path()).unwrap());
    }
    lab.write("in", lab.read("message.txt"));
    lab
}

#[test]
fn recordings_of_air_format_1_decode() {
    // The recording, its settings, and the transmitters in it.
    let recordings = [
        ("direct", "direct", 1),
        ("idf-golden", "idf-golden", 2),
        ("naf-golden", "naf-golden", 2),
        ("idf-tast", "idf-tast", 3),
        ("idf-perfect", "idf-perfect", 3),
        ("dstc-2", "dstc-2", 2),
        ("dstc-4", "dstc-4", 4),
        ("dstc-8", "dstc-8", 8),
        ("dstc-mimo", "dstc-mimo", 2),
        ("ddf-alamouti", "ddf-alamouti", 2),
        ("ddf-patched-alamouti", "ddf-patched-alamouti", 2),
        ("ddf-patched-golden", "ddf-patched-golden", 2),
        ("ddf-patched-silver", "ddf-patched-silver", 2),
        ("xor-3", "xor-3", 3),
        ("16qam", "idf-golden --set modulation=16qam --set code_rate=2/3", 2),
        ("64qam", "direct --set modulation=64qam --set code_rate=3/4", 1),
        ("turns", "idf-golden --set timing=turns --set guard_ms=1 --set turn_packets=2", 2),
    ];
    assert_recordings_decode(1, &recordings);
}

#[test]
fn recordings_of_air_format_2_decode() {
    let recordings = [
        ("direct", "direct --set fec=ldpc", 1),
        ("third", "direct --set fec=ldpc", 1),
        ("256qam", "direct --set fec=ldpc", 1),
        ("convolutional", "direct --set modulation=256qam", 1),
        ("df", "df", 1),
        ("af", "af", 1),
        ("idf-golden", "idf-golden --set fec=ldpc", 2),
        ("idf-tast", "idf-tast --set fec=ldpc", 3),
        ("dstc-2", "dstc-2 --set fec=ldpc", 2),
        ("ddf-patched-silver", "ddf-patched-silver --set fec=ldpc", 1),
        ("xor-3", "xor-3 --set fec=ldpc", 3),
        ("turns", "df --set timing=turns --set guard_ms=1 --set turn_packets=2", 1),
        ("two-way", "two-way --set lead_ms=5", 1),
        ("two-way-relay", "two-way-relay --set lead_ms=5", 1),
    ];
    assert_recordings_decode(2, &recordings);
}

fn assert_recordings_decode(version: u32, recordings: &[(&str, &str, usize)]) {
    let lab = lab_of(version);
    for &(name, settings, transmitters) in recordings {
        let settings = format!("--set packet_bytes=100 --set lead_ms=1 {settings}");
        let files = format!("--rx-file {name}.ci8 --format ci8 --rate 2e6 --output {name}");
        let report = lab.run(&format!("dest {settings} {files} --json")).exits(0).report();
        assert_eq!(report["links"].as_array().unwrap().len(), transmitters, "{name}");
        lab.assert_copied(if name == "xor-3" { "xor-3/user3" } else { name });
    }
}

#[test]
fn a_stored_configuration_opens_a_stored_sigmf_recording() {
    let lab = lab_of(1);
    let finished = lab.run("dest printed.toml --rx-file sent.sigmf-meta --output copy").exits(0);
    assert!(!finished.stderr.contains("warning"), "{}", finished.stderr);
    lab.assert_copied("copy");
}

#[test]
fn stored_results_merge_and_plot() {
    let lab = lab_of(1);
    let last = lab.run("merge shard-0.json shard-1.csv --json").exits(0).report();
    assert_eq!([&last["snr_db"], &last["trials"], &last["errors"]], [20.0, 1000.0, 17.0]);
    lab.run("plot shard-0.json shard-1.csv --out both.svg").exits(0);
    assert!(String::from_utf8(lab.read("both.svg")).unwrap().contains("--shard 1/2"));
}

#[test]
fn stored_results_of_any_release_resume_to_the_counts_of_a_fresh_run() {
    let lab = lab_of(1);
    for (file, shard) in [("shard-0.json", "0/2"), ("shard-1.csv", "1/2")] {
        lab.write(
            file,
            String::from_utf8(lab.read(file)).unwrap().replace("cooplink 0.1.0", "cooplink 0.0.9"),
        );
        lab.run("merge shard-0.json shard-1.csv").exits(0);
        let sweep = format!("sim --scheme direct --snr 10,20 --max-trials 3000 --shard {shard} --json");
        let copy = format!("longer-{file}");
        lab.write(&copy, lab.read(file));
        let resumed = lab.run(&format!("{sweep} --out {copy}")).exits(0).says("resuming").report();
        let fresh = lab.run(&sweep).exits(0).report();
        for key in ["trials", "errors", "bit_errors", "total_multiplications", "snr_kind"] {
            assert_eq!(resumed[key], fresh[key], "{key}: if the counts have changed, the revision must rise");
        }
    }
}
