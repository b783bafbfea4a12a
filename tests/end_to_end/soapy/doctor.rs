//! The doctor on our own module.

use super::bench::{advice, device, finding, lab};
use crate::network::start_emulator;
use crate::support::Finished;

#[test]
fn the_doctor_says_what_each_radio_can_do_and_what_to_change() {
    let lab = lab(0);
    for listing in ["doctor", "doctor direct"] {
        assert!(lab.run(listing).exits(0).stdout.contains("driver=cooplink"));
    }
    lab.run("doctor --device driver=cooplink").exits(2).says("CONFIG");
    let doctor = |profile, flags: &str| {
        lab.run(&format!("doctor idf-golden {} --seconds 0.8 --json {flags}", device(profile, "")))
    };

    let aligned = doctor("hackrf", "").exits(1);
    assert_eq!(aligned.report()["ok"], false);
    assert!(
        advice(&aligned, "timestamps").contains("turns")
            && advice(&aligned, "source").contains("start the source")
    );
    assert!(!aligned.stdout.contains("\"transmit\""));
    assert!(
        advice(&doctor("hackrf", "--set air.timing=turns --set air.guard_ms=100").exits(1), "turnaround")
            .contains("478")
    );
    assert!(
        finding(&doctor("hackrf", "--set air.timing=turns --transmit").exits(0), "transmit")["value"]
            .as_f64()
            > Some(390.0)
    );
    assert!(finding(&doctor("b210", "--transmit").exits(0), "transmit")["value"].is_number());

    assert!(advice(&doctor("rtlsdr", "").exits(1), "settings").contains("air.frequency_hz"));
    let dongle = doctor("rtlsdr", "--set air.frequency_hz=915e6").exits(0);
    assert!(finding(&dongle, "timestamps")["found"].as_str().unwrap().contains("do not follow"));
}

#[test]
fn the_doctor_measures_the_source_and_sees_clipping() {
    let lab = lab(30_000);
    let channel = "--snr 20 --set channel.fading=none --set channel.stations.source.clock_ppm=7 --set channel.stations.relay1.clock_ppm=-3";
    let (_emulator, address) =
        start_emulator(&lab, &format!("idf-golden {channel} --wait-for source,relay1"));
    let _source = lab.start(&format!("source idf-golden --input in --emulator {address}"));
    let radio = device("b210", &format!(",emulator={address},node=relay1"));
    let doctor = |gain_db| {
        lab.run(&format!("doctor idf-golden {radio} --seconds 0.5 --json --set radio.stall_s=60 --set radio.rx_gain_db={gain_db}"))
    };
    let report = doctor(38).exits(0);
    let value = |check| finding(&report, check)["value"].as_f64().unwrap();
    assert!((value("source-offset") - 24_500.0).abs() < 100.0, "{}", report.stdout);
    assert!((value("source") - value("noise-floor") - 20.0).abs() < 2.5, "{}", report.stdout);
    assert_eq!(value("clipping"), 0.0);
    assert_eq!(finding(&doctor(70).exits(1), "clipping")["verdict"], "problem");
}

#[test]
fn the_doctor_shows_interference_and_names_a_quieter_carrier() {
    let lab = lab(0);
    let doctor = |channel: &str| {
        let (_emulator, address) = start_emulator(
            &lab,
            &format!("direct --snr 30 --set channel.clock_tolerance_ppm=0 {channel} --wait-for dest"),
        );
        let radio = device("b210", &format!(",emulator={address}"));
        lab.run(&format!("doctor direct {radio} --role dest --seconds 0.5 --json --set radio.stall_s=60"))
            .exits(0)
    };
    let interferer = |keys: &[&str]| {
        keys.iter().map(|key| format!(" --set channel.interferers.it.{key}")).collect::<String>()
    };
    let value = |report: &Finished, check| finding(report, check)["value"].as_f64().unwrap();

    let clean = doctor("");
    assert_eq!(finding(&clean, "interference")["found"], "no narrow signal");
    assert_eq!((value(&clean, "bursts"), value(&clean, "carrier")), (0.0, 2.45e9), "{}", clean.stdout);

    let tone = doctor(&interferer(&["level_db=-5", "offset_hz=203e3"]));
    let found = finding(&tone, "interference");
    assert!(found["found"].as_str().unwrap().contains("2450.2") && found["verdict"] == "warning", "{found}");
    // The noise of the whole band is 0.9 dB more than that under the signal.
    assert!(
        (value(&tone, "interference") - value(&tone, "noise-floor") - 24.1).abs() < 1.5,
        "{}",
        tone.stdout
    );
    assert!(
        (value(&tone, "carrier") - 2.45e9).abs() == 2.5e6
            && advice(&tone, "carrier").contains("air.frequency_hz")
    );

    let bursts = doctor(&interferer(&["kind=noise", "level_db=0", "burst_ms=0.5", "duty=0.08"]));
    assert!((value(&bursts, "bursts") - 8.0).abs() < 3.0, "{}", bursts.stdout);
}

#[test]
fn the_doctor_lets_the_gain_settle_and_finds_fault_only_with_a_fixed_one() {
    let lab = lab(0);
    let (_emulator, address) = start_emulator(&lab, "direct --snr 45 --wait-for dest");
    let radio = device("hackrf", &format!(",emulator={address}"));
    let doctor = |flags| {
        lab.run(&format!(
            "doctor direct {radio} --role dest --seconds 0.5 --json --set radio.stall_s=60 {flags}"
        ))
        .exits(0)
    };
    let automatic = doctor("");
    assert!(finding(&automatic, "gain")["value"].as_f64() > Some(48.0), "{}", automatic.stdout);
    assert_eq!(finding(&automatic, "noise-floor")["verdict"], "ok");
    assert!(advice(&doctor("--set radio.rx_gain_db=32"), "noise-floor").contains("sets itself"));
}
