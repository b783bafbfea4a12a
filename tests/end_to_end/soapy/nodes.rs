//! The nodes on our own module.

use super::bench::{device, lab};
use crate::network::start_emulator;

fn deliver(config: &str, profile: &str) {
    let lab = lab(if config.ends_with(".toml") { 10_000 } else { 100_000 });
    let report = lab
        .run(&format!("run {config} --via-soapy {profile} --snr 25 --input in --output copy --json"))
        .exits(0)
        .report();
    lab.assert_copied("copy");
    for node in report["nodes"].as_array().unwrap() {
        assert!(node["late_bursts"] == 0 && node["overflows"] == 0, "{config}: {node}");
    }
}

#[test]
fn b210s_deliver_with_aligned_timing() {
    for config in ["idf-golden", "dstc-2", "dstc-mimo"] {
        deliver(config, "b210");
    }
}

#[test]
fn hackrfs_deliver_taking_turns() {
    for config in ["idf-golden", "dstc-2"] {
        deliver(config, "hackrf");
    }
}

#[test]
fn an_rtlsdr_is_a_destination() {
    deliver("idf-golden", "rtlsdr");
}

#[test]
fn the_ready_configurations_deliver() {
    for (config, profile) in
        [("hackrf.toml", "hackrf"), ("usrp.toml", "b210"), ("usrp-rtlsdr.toml", "rtlsdr")]
    {
        deliver(config, profile);
    }
}

#[test]
fn the_last_packet_of_a_hackrf_arrives() {
    let lab = lab(70_000);
    let config = "direct --set air.timing=turns --set channel.fading=none --set radio.stall_s=60";
    let (_emulator, address) = start_emulator(&lab, &format!("{config} --wait-for source,dest"));
    let radio = |node: &str| device("hackrf", &format!(",emulator={address},node={node}"));
    let dest = lab.start(&format!("dest {config} {} --output copy --timeout 100 --json", radio("dest")));
    let sent =
        lab.run(&format!("source {config} {} --input in --redundancy 0 --json", radio("source"))).exits(0);
    assert_eq!(dest.finish().exits(0).report()["packets_ok"], sent.report()["packets_sent"]);
    lab.assert_copied("copy");
}

#[test]
fn nodes_that_were_killed_rejoin_in_every_order() {
    let lab = lab(30_000);
    let (_emulator, address) = start_emulator(&lab, "dstc-2 --snr 30");
    // There is no direct link and no second relay, so the file needs all three.
    let nodes = [
        ("source", "source", "--input in"),
        ("relay", "relay1", ""),
        ("dest", "dest", "--output copy --timeout 100"),
    ];
    for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        lab.write("copy", "");
        let mut running = Vec::from(order.map(|index| {
            let (command, node, flags) = nodes[index];
            let radio = device("b210", &format!(",emulator={address},node={node}"));
            lab.start(&format!("{command} dstc-2 {radio} {flags} --set radio.stall_s=60"))
        }));
        running.remove(order.iter().position(|&index| index == 2).unwrap()).finish().exits(0);
        lab.assert_copied("copy");
    }
}

#[test]
fn aligned_timing_on_a_hackrf_is_refused_with_the_reason() {
    let lab = lab(100);
    for node in ["source idf-golden --input in", "relay idf-golden"] {
        lab.run(&format!("{node} {}", device("hackrf", ""))).exits(2).says("no timestamps").says("turns");
    }
    lab.run("run idf-golden --via-soapy hackrf --set air.timing=aligned").exits(2).says("no timestamps");
}

#[test]
fn two_devices_and_no_selector_are_refused_with_the_list() {
    let lab = lab(0);
    lab.run(&format!("relay idf-golden {}", device("b210", ",units=2")))
        .exits(2)
        .says("serial=1")
        .says("serial=2");
    lab.run(&format!("doctor direct {} --seconds 0.25", device("b210", ",units=2,serial=2"))).exits(0);
    lab.run("relay idf-golden --device hackrf").exits(2).says("KEY=VALUE");
    lab.run("relay idf-golden --device driver=absent").exits(2).says("no device matches");
}

#[test]
fn a_real_radio_transmits_only_on_a_frequency_that_the_user_chose() {
    // The library's own null device counts as real, as any driver but ours does.
    let (lab, null) = (lab(100), "--device driver=null,type=null");
    for config in [
        "idf-golden",
        "hackrf.toml",
        "usrp.toml",
        "usrp-rtlsdr.toml",
        "bladerf.toml",
        "lime.toml",
        "pluto.toml",
    ] {
        for command in ["source --input in", "relay", "doctor --transmit"] {
            lab.run(&format!("{command} {config} {null}")).exits(2).says("air.frequency_hz");
        }
    }
    let chosen = lab.run(&format!("relay idf-golden {null} --set air.frequency_hz=915e6")).exits(2);
    assert!(!chosen.stderr.contains("air.frequency_hz"), "{}", chosen.stderr);
}

#[test]
fn transmit_gain_starts_at_its_minimum_and_settings_are_checked_against_the_device() {
    let lab = lab(100);
    let source = |profile, settings: &str| {
        let radio = device(profile, "");
        lab.run(&format!("source direct --input in --redundancy 0 --set air.timing=turns {radio} {settings}"))
    };
    source("hackrf", "").exits(0).says("VGA 0 dB, AMP 0 dB");
    source("hackrf", "--set radio.tx_gains.vga=20 --set air.sample_rate_hz=7.5e6")
        .exits(0)
        .says("VGA 20 dB, AMP 0 dB")
        .says("8 Msps");
    source("hackrf", "--set radio.tx_gains.PGA=3").exits(2).says("VGA, AMP");
    source("hackrf", "--set radio.tx_gains.VGA=48").exits(2).says("0 to 47");
    source("hackrf", "--set radio.clock_source=external").exits(2).says("radio.clock_source");
    source("hackrf", "--set air.sample_rate_hz=40e6").exits(2).says("air.sample_rate_hz");
    source("b210", "--set radio.clock_source=External --set radio.time_source=external").exits(0);
    source("b210", "--set radio.tx_antenna=RX2").exits(2).says("TX/RX");
    source("b210", "--set air.frequency_hz=10e6").exits(2).says("air.frequency_hz is 10 MHz");
    source("rtlsdr", "").exits(2).says("cannot transmit");
}

#[test]
fn a_radio_that_only_times_out_ends_the_node_with_status_1() {
    let radio = device("b210", ",stall_after_ms=0");
    lab(0)
        .run(&format!("dest direct --output copy --set radio.stall_s=0.1 {radio}"))
        .exits(1)
        .says("radio is lost");
}
