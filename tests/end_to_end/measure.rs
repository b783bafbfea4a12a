//! `measure` on the emulator.

use serde_json::Value;

use crate::support::{Lab, wait_until};

fn measure(lab: &Lab, arguments: &str) -> Vec<Value> {
    let measured = lab.run(&format!("measure {arguments} --json")).exits(0);
    measured.stdout.lines().map(|line| line.parse().unwrap()).collect()
}

fn holds(interval: &Value, value: &Value) -> bool {
    (interval[0].as_f64()..=interval[1].as_f64()).contains(&value.as_f64())
}

#[test]
fn it_agrees_with_long_runs_within_its_intervals() {
    let lab = Lab::new();
    let rows = measure(&lab, "direct --snr 10 --schemes direct,ddf-patched-silver --packets 600");
    for row in &rows {
        let long = lab
            .run(&format!("run {} --snr 10 --duration 10 --json", row["scheme"].as_str().unwrap()))
            .exits(0)
            .report();
        assert!(
            holds(&row["ci95"], &long["per"]) && holds(&row["goodput_ci95"], &long["goodput_bps"]),
            "{row}\n{long}"
        );
        assert_eq!(row["trials"], 600);
    }
    assert!(rows.len() == 2 && rows[1]["per"].as_f64() < rows[0]["per"].as_f64());
    lab.assert_no_temporary_files();
}

#[test]
fn packets_that_nobody_heard_are_lost() {
    let lab = Lab::new();
    let clean = "--set fading=none --packets 60 --rounds 2";
    let rows =
        measure(&lab, &format!("idf-golden --snr 30 --set channel.links.source-dest.blocked=true {clean}"));
    let counts = |row: &Value| (row["errors"].as_u64().unwrap(), row["links"].as_array().unwrap().len());
    assert_eq!((counts(&rows[0]), counts(&rows[1])), ((60, 0), (0, 2)));
    assert!(rows[0]["goodput_bps"] == 0.0 && rows[0]["ci95"][1] == 1.0);

    // The link dies in the middle of each round, and no later packet tells of the gap.
    let rows =
        measure(&lab, &format!("direct --set channel.links.source-dest.outages_s=[[0.31,99]] {clean}"));
    assert!((20..40).contains(&counts(&rows[0]).0), "{}", rows[0]);
}

#[test]
fn every_kind_of_network_loses_nothing_on_a_clean_channel() {
    let turns =
        "--set timing=turns --set guard_ms=60 --set channel.turnaround_ms=[5,50] --set turn_packets=12";
    for timing in ["", turns] {
        let flags = format!(
            "direct --schemes naf-golden,dstc-2,xor-3 --snr 30 --set fading=none --packets 30 --rounds 1 {timing}"
        );
        let rows = measure(&Lab::new(), &flags);
        assert!(
            rows.len() == 3 && rows.iter().all(|row| row["trials"] == 30 && row["errors"] == 0),
            "{rows:?}"
        );
    }
}

#[test]
fn levels_go_into_files_that_can_be_drawn_again() {
    let lab = Lab::new();
    let flags = "direct --snr 20 --set fading=none --attenuate 0,6,30 --packets 10 --rounds 1";
    let rows = measure(&lab, &format!("{flags} --out rows.json --plot first.svg"));
    assert_eq!(rows, lab.json_lines("rows.json"));
    let snr_db = |row: usize| rows[row]["links"][0]["snr_db"].as_f64().unwrap();
    assert!(
        (snr_db(0) - 20.0).abs() < 1.0 && (snr_db(1) - 14.0).abs() < 1.0 && rows[2]["per"] == 1.0,
        "{rows:?}"
    );
    assert!(lab.run(&format!("measure {flags} --out rows.csv")).exits(0).stdout.contains("source-dest dB"));

    let drawing =
        |name: &str| String::from_utf8(lab.read(name)).unwrap().split_once("</desc>").unwrap().1.to_owned();
    for file in ["rows.json", "rows.csv"] {
        let mut plot = lab.program(crate::support::PROGRAM, &format!("plot {file} --out again.svg --title"));
        assert!(plot.arg("direct, on the emulator").status().unwrap().success());
        assert_eq!(drawing("again.svg"), drawing("first.svg"));
    }
}

#[test]
fn stored_results_can_be_drawn() {
    let lab = Lab::new();
    lab.write("old.json", include_str!("../data/measured-1/rows.json"));
    lab.write("old.csv", include_str!("../data/measured-1/rows.csv"));
    lab.run("plot old.json old.csv --label then --label now --out both.svg").exits(0);
    let drawn = String::from_utf8(lab.read("both.svg")).unwrap();
    assert!(drawn.contains("then: direct") && drawn.contains("now: idf-golden"));
    lab.write(
        "newer.json",
        include_str!("../data/measured-1/rows.json").replace("\"version\":1", "\"version\":2"),
    );
    lab.run("plot newer.json --out newer.svg").exits(2).says("format 1");
}

#[test]
fn an_interrupted_measurement_keeps_its_rounds() {
    let lab = Lab::new();
    let measuring = lab.start("measure direct --packets 1e5 --rounds 5000 --out rows.json --json");
    wait_until("a round is over", || !lab.json_lines("rows.json").is_empty());
    let row = measuring.interrupt().exits(1).says("interrupted").report();
    assert!(row["complete"] == false && row["trials"].as_u64() >= Some(20));
    assert_eq!(lab.json_lines("rows.json"), [row]);
    lab.assert_no_temporary_files();
}

#[test]
fn bad_requests_are_refused_before_the_first_round() {
    let lab = Lab::new();
    lab.write("lab.toml", "air.network_id = 2");
    for (flags, cause) in [
        ("--attenuate 0,-3", "never raises one"),
        ("--schemes direct,golden", "idf-golden"),
        ("--packets 0", "--packets"),
        ("--packets 5 --rounds 6", "--rounds"),
        ("--out lab.toml", "would overwrite"),
        ("--out missing/rows.json", "cannot write"),
        ("--plot figure.pdf", ".svg or .png"),
        ("--schemes ddf-alamouti --set code_rate=3/4", "with ddf-alamouti: air.code_rate"),
        ("--set channel.links.source-relay2.gain_db=0", "no such link"),
    ] {
        let refused = lab.run(&format!("measure lab.toml {flags}")).exits(2).says(cause);
        assert!(!refused.stderr.contains("round 1"));
    }
}

#[test]
fn a_run_that_ends_early_reports_the_goodput_that_it_had() {
    let flags =
        "--set fading=none --set channel.links.source-dest.outages_s=[[0.3,99]] --patience 0.3 --duration 2";
    let report = Lab::new()
        .run(&format!("run direct {flags} --json"))
        .exits(1)
        .says("nothing new came in 0.3 s")
        .report();
    let expected_bps =
        report["packets_ok"].as_f64().unwrap() * 984.0 * 8.0 / report["air_seconds"].as_f64().unwrap();
    assert!(
        expected_bps > 4e5 && (report["goodput_bps"].as_f64().unwrap() / expected_bps - 1.0).abs() < 1e-9,
        "{report}"
    );
    assert!(report["bytes"] == 0 && report["complete"] == false);
}
