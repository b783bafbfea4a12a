//! The ways of single drivers: on Debian's own where it can run over a stand-in, and otherwise on an imitation.

use std::process::Command;
use std::sync::OnceLock;

use serde_json::Value;

use super::bench::{ROOT, advice, device, finding, lab};
use crate::network::start_emulator;
use crate::support::{Finished, Lab, PROGRAM};

const TUNED: &str = "--set air.frequency_hz=915e6";
const SEND: &str = "--input in --redundancy 0";

/// Runs the program on the module in `tests/drivers`.
fn on_imitation(lab: &Lab, arguments: &str) -> Finished {
    static FOLDER: OnceLock<String> = OnceLock::new();
    let folder = FOLDER.get_or_init(|| {
        let folder = concat!(env!("CARGO_TARGET_TMPDIR"), "/imitations");
        let script = r#"mkdir -p "$1" && c++ -std=c++17 -shared -fPIC "$0" -o "$1/module.so" $(pkg-config --cflags --libs SoapySDR)"#;
        let source = format!("{ROOT}/tests/drivers/imitations.cpp");
        assert!(Command::new("sh").args(["-c", script, &source, folder]).status().unwrap().success());
        folder.into()
    });
    Finished::of(lab.program(PROGRAM, &format!("{arguments} {TUNED}")).env("SOAPY_SDR_PLUGIN_PATH", folder))
}

/// Runs a shell script on Debian's drivers. In it, `cooplink` is the program, at 915 MHz.
fn on_stand_ins(lab: &Lab, emulator: &str, script: &str) -> Finished {
    let mut command =
        lab.program(&format!("{ROOT}/scripts/with-stand-ins"), &format!("{emulator} {TUNED} -- sh -ec"));
    let script = format!(r#"cooplink() {{ "$COOPLINK" "$@" {TUNED} --set radio.stall_s=60; }}; {script}"#);
    Finished::of(command.arg(script).env("COOPLINK", PROGRAM))
}

#[test]
fn a_lime_takes_its_ready_configuration_and_is_tuned_aside_by_its_two_stages() {
    let lab = lab(100);
    on_imitation(&lab, &format!("source lime.toml --device driver=lime {SEND}"))
        .exits(0)
        .says("rx: RF 916500000 Hz, BB -1500000 Hz")
        .says("tx: RF 916500000 Hz, BB -1500000 Hz")
        .says("PAD 0 dB, IAMP -12 dB");
}

#[test]
fn a_newer_bladerf_driver_is_asked_for_timestamps_on_two_channels() {
    on_imitation(&lab(100), &format!("source dstc-mimo --device driver=bladerf {SEND}")).exits(0);
}

#[test]
fn a_bladerf_is_given_a_timeout_with_every_write() {
    let sent = on_imitation(&lab(100), &format!("source direct --device driver=bladerf {SEND}")).exits(0);
    assert!(!sent.stderr.contains("may wait for ever"), "{}", sent.stderr);
}

#[test]
fn the_manual_names_each_radios_own_configuration() {
    let page = std::fs::read_to_string(format!("{ROOT}/docs/radios.md")).unwrap();
    for (driver, config) in [("bladerf", "bladerf"), ("lime", "lime"), ("plutosdr", "pluto")] {
        let row = page.lines().find(|line| line.contains(&format!("`driver={driver},"))).unwrap();
        assert!(row.contains(&format!("`{config}.toml`")), "{row}");
    }
}

#[test]
fn the_manual_installs_what_each_radio_needs() {
    let page = std::fs::read_to_string(format!("{ROOT}/docs/radios.md")).unwrap();
    let modules = ["uhd uhd-host", "bladerf bladerf", "lms7 limesuite-udev", "hackrf", "rtlsdr"];
    let steps = modules.map(|module| format!("soapysdr-module-{module}"));
    for step in steps.iter().map(String::as_str).chain(["uhd_images_downloader", "SoapyPlutoSDR"]) {
        assert!(page.contains(step), "{step}");
    }
}

#[test]
fn a_hackrf_is_given_the_receive_gains_that_its_driver_only_shows() {
    let lab = lab(0);
    let floor_dbfs = |gains: &str| {
        let doctor = format!(
            "cooplink doctor direct --device driver=hackrf --role dest --seconds 0.25 --json {gains}"
        );
        let report = on_stand_ins(&lab, "direct --snr 10 --radio hackrf:1=dest", &doctor).exits(0);
        finding(&report, "noise-floor")["value"].as_f64().unwrap()
    };
    let named = floor_dbfs("--set radio.rx_gains.LNA=16 --set radio.rx_gains.VGA=16");
    assert!((floor_dbfs("--set radio.rx_gains.AMP=0") - named).abs() < 1.0);
}

#[test]
fn a_pluto_is_chosen_by_its_uri_and_the_doctor_asks_for_the_guard_that_the_relay_does() {
    let (lab, second) = (lab(100), "--device driver=plutosdr,uri=usb:1.6.5");
    on_imitation(&lab, &format!("source pluto.toml {second} {SEND}")).exits(0);
    on_imitation(&lab, "relay pluto.toml --device driver=plutosdr,serial=10447354")
        .exits(2)
        .says("by its uri=");
    let doctor = on_imitation(&lab, &format!("doctor pluto.toml {second} --seconds 0.25 --json")).exits(0);
    let guard_ms = finding(&doctor, "turnaround")["value"].as_f64().unwrap();
    let relay = |guard_ms| {
        on_imitation(&lab, &format!("relay pluto.toml {second} --timeout 0.1 --set air.guard_ms={guard_ms}"))
    };
    relay(guard_ms).exits(0);
    relay(guard_ms - 1.0).exits(2).says(&format!("{guard_ms} ms"));
}

#[test]
fn a_list_of_rates_is_no_limit_on_a_b210_or_a_bladerf() {
    let lab = lab(100);
    for (setting, rate) in [
        ("air.sample_rate_hz=20e6", " 20 Msps"),
        ("radio.device_rate_hz=25e6", " 25 Msps"),
        ("air.sample_rate_hz=3e6", " 3 Msps"),
    ] {
        lab.run(&format!("source direct {} {SEND} --set {setting}", device("b210", ""))).exits(0).says(rate);
    }
    let source = |config| format!("cooplink source {config} --device driver=bladerf {SEND}");
    on_stand_ins(
        &lab,
        "direct --radio bladerf:1111=source",
        &format!("{}; {}", source("direct"), source("bladerf.toml")),
    )
    .exits(0)
    .says(" 2 Msps")
    .says(" 5 Msps");
}

#[test]
fn a_hackrf_is_found_by_the_end_of_its_serial_and_shows_the_gains_that_it_has() {
    let lab = lab(100);
    let source = |settings| {
        format!("cooplink source hackrf.toml --device driver=hackrf,serial=2B3C {SEND} {settings};")
    };
    let script = [
        source("--set radio.tx_gain_db=30"),
        source("--set radio.tx_gain_db=30 --set radio.tx_attenuation_db=12.5"),
        "cooplink doctor hackrf.toml --device driver=hackrf,serial=1a2b3c --seconds 0.25 --set radio.rx_gains.LNA=23 --set radio.rx_gains.VGA=19 >&2".into(),
    ];
    on_stand_ins(
        &lab,
        "hackrf.toml --radio hackrf:1a2b3c=source --radio hackrf:2b3c4d=dest",
        &script.concat(),
    )
    .exits(0)
    .says("VGA 30 dB, AMP 0 dB")
    .says("VGA 18 dB, AMP 0 dB")
    .says("LNA 16 dB")
    .says("VGA 18 dB");
}

#[test]
fn a_stage_that_overrules_the_overall_gain_is_warned_of() {
    let gains = "--set radio.tx_gain_db=30 --set radio.tx_gains.PAD=0";
    on_imitation(&lab(100), &format!("source lime.toml --device driver=lime {SEND} {gains}"))
        .exits(0)
        .says("radio.tx_gains.PAD overrules radio.tx_gain_db");
}

/// The last status of a HackRF destination that hears only a HackRF relay, for three turns.
fn through_a_hackrf_relay(lab: &Lab, channel: &str, relay_flags: &str) -> Value {
    let network = "hackrf.toml --set air.turn_packets=4 --set radio.device_rate_hz=2e6 --set radio.tune_offset_hz=0 --set air.guard_ms=480";
    let channel = format!(
        "{channel} --set channel.fading=none --set channel.links.source-dest.blocked=true --wait-for source,relay1,dest"
    );
    let radios =
        "--radio hackrf:1111=source --radio hackrf:2222=relay1 --radio hackrf:3333=dest --start-timeout 100";
    let node = |command, serial| {
        format!(
            r#""$COOPLINK" {command} {network} {TUNED} --set radio.stall_s=60 --device driver=hackrf,serial={serial}"#
        )
    };
    let script = format!(
        "{} --input in >&2 & others=$!; {} {relay_flags} >&2 & others=\"$others $!\"; trap 'kill -9 $others' EXIT; {} --output copy --json --timeout 100",
        node("source", 1111),
        node("relay", 2222),
        node("dest", 3333)
    );
    on_stand_ins(lab, &format!("{network} {channel} {radios}"), &script).exits(0).report()
}

#[test]
fn a_hackrf_relay_keeps_its_amplifier_and_attenuation_takes_off_what_it_says() {
    let lab = lab(10_000);
    let amplified = "--set radio.rx_gains.AMP=14 --set radio.tx_gains.AMP=14 --set radio.tx_gain_db=3";
    let report =
        through_a_hackrf_relay(&lab, "--snr 15", &format!("{amplified} --set radio.tx_attenuation_db=6.5"));
    // The amplifier really gives 11 dB.
    let snr_db = report["links"][0]["recent_snr_db"].as_f64().unwrap();
    assert!((snr_db - (15.0 + 3.0 + 11.0 - 6.5)).abs() < 1.5, "{report}");
}

#[test]
fn hackrfs_that_start_together_on_weak_paths_lose_no_packet_to_their_first_gains() {
    let weak =
        ["source-relay1", "relay1-dest"].map(|link| format!("--set channel.links.{link}.gain_db=-25 "));
    let report = through_a_hackrf_relay(&lab(5000), &format!("--snr 48 {}", weak.concat()), "");
    assert_eq!(
        (&report["packets_ok"], &report["rx_gain"]["automatic"]),
        (&report["packets_spanned"], &true.into())
    );
}

#[test]
fn the_doctor_advises_a_tuning_offset_that_an_rtlsdr_takes() {
    let lab = lab(0);
    let emulator = "direct --snr 40 --radio rtlsdr:1=dest --set channel.stations.dest.dc_offset_db=-20";
    let doctor = |flags: &str| {
        on_stand_ins(
            &lab,
            emulator,
            &format!("cooplink doctor direct --device driver=rtlsdr --seconds 0.25 --json {flags}"),
        )
        .exits(0)
    };
    let advice = advice(&doctor(""), "dc");
    let words: Vec<&str> = advice.split(' ').collect();
    let settings: Vec<String> =
        words.windows(3).filter(|it| it[1] == "=").map(|it| format!("--set {}", it.concat())).collect();
    assert_eq!(settings.len(), 2, "{advice}");
    assert_eq!(finding(&doctor(&settings.join(" ")), "dc")["verdict"], "ok");
}

/// Holds one node's B210 up for 25 ms at a time, and measures the silences at a destination that hears only it.
fn check_hold_ups(config: &str, held: &str, input_bytes: usize) {
    let lab = lab(input_bytes);
    let is_relay = held == "relay1";
    let (nodes, blocked) = if is_relay { ("source,relay1,dest", true) } else { ("source,dest", false) };
    let channel =
        format!("--snr 30 --set channel.fading=none --set channel.links.source-dest.blocked={blocked}");
    let (_emulator, address) = start_emulator(&lab, &format!("{config} {channel} --wait-for {nodes}"));
    let radio =
        device("b210", &format!(",emulator={address},node={held},hold_up_ms=25,hold_up_every_ms=151"));
    let _source = is_relay.then(|| lab.start(&format!("source {config} --input in --emulator {address}")));
    let command = if is_relay { "relay" } else { "source --input in" };
    let node = lab.start(&format!("{command} {config} {radio} --set radio.stall_s=60 --json"));
    lab.run(&format!("dest {config} --output copy --metrics packets --patience 1 --emulator {address}"))
        .exits(0);
    let report = node.interrupt().report();

    let packets = lab.json_lines("packets");
    let times: Vec<f64> =
        packets.iter().filter(|row| row["ok"] == true).map(|row| row["time_s"].as_f64().unwrap()).collect();
    let longest_s = times.windows(2).map(|pair| pair[1] - pair[0]).fold(0.0, f64::max);
    let hold_ups = (times[times.len() - 1] - times[0]) / 0.151;
    println!(
        "{held}: {hold_ups:.0} hold-ups, at most {:.0} ms from one good packet to the next; {report}",
        1e3 * longest_s
    );
    assert!(hold_ups > 51.0 && longest_s < 0.1);
    let lost = ["late_bursts", "discarded_bursts", "overflows"].map(|key| report[key].as_u64().unwrap());
    assert!(lost.iter().sum::<u64>() >= 50, "{report}");
}

#[test]
fn a_b210_source_that_is_held_up_speaks_again_within_100_ms() {
    check_hold_ups("direct", "source", 1_000_000);
}

#[test]
fn a_b210_relay_that_is_held_up_speaks_again_within_100_ms() {
    check_hold_ups("idf-golden", "relay1", 1_000_000);
}
