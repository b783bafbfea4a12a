//! The doctor on our own module.

use super::bench::{advice, device, finding, lab};
use crate::network::start_emulator;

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
