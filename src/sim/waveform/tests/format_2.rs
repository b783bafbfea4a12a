//! The nodes with the LDPC code, and with bursts that describe themselves.

use super::*;
use crate::fec::{CodeRate, Coding, Fec};

const DF: &str = "name = 'df'";
const AF: &str = "name = 'af'";
const LDPC: &str = "fec = 'ldpc'";
const STILL: &str = "fading = 'none'";
const NO_DIRECT_PATH: &str = "fading = 'none', links = { source-dest = { blocked = true } }";

fn coded(modulation: &str, rate: &str, bytes: usize) -> String {
    format!("{LDPC}, modulation = '{modulation}', code_rate = '{rate}', packet_bytes = {bytes}")
}

fn refusal(scheme: &str, air: &str) -> String {
    let built = Network::new(&table(scheme), &table(air), &Default::default(), &Default::default());
    built.err().unwrap_or_else(|| panic!("{scheme} {air} is accepted")).to_string()
}

#[test]
fn every_scheme_delivers_everything_with_ldpc_in_both_timings() {
    for scheme in SCHEMES.into_iter().chain([DF, AF]) {
        for air in [LDPC.into(), format!("{LDPC}, {TURNS}")] {
            assert_eq!(lost(&simulate(scheme, &air, 45.0, SHORT_TURNAROUND), 14), 0, "{scheme} {air}");
        }
    }
}

#[test]
fn every_rate_modulation_and_size_crosses_the_relay_alone() {
    for rate in CodeRate::ALL {
        for (modulation, bytes, snr_db) in
            [("qpsk", 100, 9.0), ("16qam", 470, 16.0), ("64qam", 1100, 22.0), ("256qam", 8192, 29.0)]
        {
            let air = coded(modulation, &rate.to_string(), bytes);
            assert_eq!(lost(&simulate(DF, &air, snr_db, NO_DIRECT_PATH), 4), 0, "{air}");
            if modulation != "256qam" {
                assert_eq!(lost(&simulate(SILVER, &air, snr_db, STILL), 4), 0, "{air}");
            }
        }
    }
}

#[test]
fn what_cannot_work_is_refused_with_the_reason() {
    for scheme in [DIRECT, AF, SCHEMES[5], SCHEMES[9], SCHEMES[13]] {
        for fec in ["ldpc", "convolutional"] {
            let air = format!("fec = '{fec}', modulation = '256qam'");
            assert_eq!(lost(&simulate(scheme, &air, 45.0, STILL), 6), 0, "{scheme} {air}");
        }
    }
    for scheme in [GOLDEN, SILVER, SCHEMES[3], SCHEMES[6]] {
        assert!(refusal(scheme, &coded("256qam", "1/2", 1000)).contains("symbols together"), "{scheme}");
    }
    for (scheme, air) in [(DIRECT, "code_rate = '1/3'"), (DF, ""), ("name = 'ddf', sub_frames = [2, 1]", "")]
    {
        assert!(refusal(scheme, air).contains("air.fec=ldpc"), "{scheme} {air}");
    }
    assert!(refusal("name = 'ddf', sub_frames = [2, 0]", LDPC).contains("scheme.sub_frames"));
}

#[test]
fn direct_meets_its_sensitivity_and_its_rate() {
    for (rate, whole_band_db, bits_a_sample) in [("1/2", 1.0, 0.5), ("1/3", -1.2, 0.34)] {
        let (air, snr_db) = (coded("qpsk", rate, 1000), whole_band_db + 10.0 * (128.0_f64 / 104.0).log10());
        assert!(lost(&simulate(DIRECT, &air, snr_db, STILL), 200) <= 10, "{rate}");
        assert!(8000.0 / network(DIRECT, &air).packet_period_samples() >= bits_a_sample);
    }
}

#[test]
fn bursts_that_fail_alone_are_combined_at_minus_4_db() {
    let (air, channel) = (coded("qpsk", "1/3", 1000), "fading = 'none', partner_snr_db = 20");
    assert_eq!(lost(&simulate(DIRECT, &air, -4.0, channel), 20), 20);
    assert!(lost(&simulate(DF, &air, -4.0, channel), 60) <= 3);
}

#[test]
fn the_destination_follows_the_coding_from_one_burst_to_the_next() {
    let codings = [
        coded("256qam", "5/6", 100),
        coded("qpsk", "1/3", 8192),
        "modulation = '256qam'".into(),
        coded("16qam", "2/3", 1500),
    ];
    let burst = |air: &String| {
        let recording = simulate(DIRECT, air, 40.0, "fading = 'none', clock_tolerance_ppm = 0").record(
            1,
            1,
            Role::Destination,
        );
        let (recording, network) = (recording.unwrap().concat(), network(DIRECT, air));
        let start = heard(&network, recording.clone(), 4096).links[0].time as usize;
        recording[start..][..network.packet_period_samples() as usize].to_vec()
    };
    let stream: Vec<Sample> = codings.iter().chain(&codings).flat_map(burst).collect();
    for chunk in [1000, 1 << 20] {
        assert_eq!(heard(&network(DIRECT, LDPC), stream.clone(), chunk).packets, [0; 8]);
    }
}

#[test]
fn a_relay_follows_the_coding_and_answers_in_it() {
    for (scheme, air) in [
        (DF, coded("64qam", "3/4", 300)),
        (GOLDEN, coded("16qam", "1/3", 2000)),
        (SILVER, coded("qpsk", "2/3", 500)),
    ] {
        let recording = simulate(scheme, &air, 35.0, STILL).record(1, 5, Role::Relay(1)).unwrap();
        let [told, untold] = [air.as_str(), LDPC].map(|air| {
            let (mut node, mut host) = Replay::new(&network(scheme, air), Role::Relay(1), 0).unwrap();
            host.play(node.as_mut(), &recording, 4096);
            host.burst_times.len()
        });
        assert!(told >= 5 && untold == told, "{scheme}: {untold} bursts against {told}");
    }
}

#[test]
fn a_coding_outside_the_limits_is_not_followed() {
    let (ours, coding) = (network(GOLDEN, LDPC), network(GOLDEN, LDPC).air().coding());
    let dense = Coding { modulation: crate::Modulation::Qam256, ..coding };
    let no_such_rate = Coding { fec: Fec::Convolutional, rate: CodeRate::Third, ..coding };
    assert!(
        [dense, no_such_rate, Coding { packet_bytes: 1, ..coding }]
            .iter()
            .all(|&it| ours.following(it).is_err())
    );
}

#[test]
fn a_node_that_hears_the_other_format_names_the_setting() {
    for (theirs, ours) in [("", LDPC), (LDPC, "")] {
        let recording =
            simulate(DIRECT, theirs, 20.0, STILL).record(1, 4, Role::Destination).unwrap().concat();
        let host = heard(&network(DIRECT, ours), recording, 4096);
        assert!(
            host.packets.is_empty() && host.foreign.is_some_and(|what| what.contains("air.fec")),
            "{theirs}"
        );
    }
}

#[test]
fn the_dynamic_relay_joins_earlier_as_its_link_improves() {
    // Each of its bursts is one of the three later sub-frames.
    for (partner_snr_db, bursts) in [(-2.0, 0), (3.5, 1), (5.6, 2), (10.0, 3)] {
        let channel = format!("{STILL}, partner_snr_db = {partner_snr_db}");
        let recording = simulate(SILVER, LDPC, 20.0, &channel).record(1, 10, Role::Relay(1)).unwrap();
        let (mut node, mut host) = Replay::new(&network(SILVER, LDPC), Role::Relay(1), 0).unwrap();
        host.play(node.as_mut(), &recording, 4096);
        assert_eq!(host.burst_times.len(), 10 * bursts, "at {partner_snr_db} dB");
    }
}

#[test]
fn the_destination_learns_when_the_relay_joined() {
    // The source alone is too faint, and a wrong guess of the patching would make the relay's signal noise.
    for partner_snr_db in [3.5, 5.6, 10.0] {
        let channel = format!(
            "{STILL}, partner_snr_db = {partner_snr_db}, links = {{ source-dest = {{ gain_db = -20.5 }} }}"
        );
        assert_eq!(lost(&simulate(SILVER, LDPC, 20.0, &channel), 20), 0, "at {partner_snr_db} dB");
    }
    assert_eq!(lost(&simulate(DIRECT, LDPC, -0.5, STILL), 20), 20);
    assert_eq!(lost(&simulate(SILVER, LDPC, 25.0, NO_DIRECT_PATH), 10), 0);
}

#[test]
fn interference_costs_ldpc_at_most_2_percent() {
    for interferer in [
        "tone = { level_db = 20, offset_hz = 316e3 }",
        "fsk = { kind = 'fsk', level_db = 10, offset_hz = -400e3 }",
        "wifi = { kind = 'noise', level_db = 10, burst_ms = 0.3, duty = 0.08 }",
        "sparks = { kind = 'noise', level_db = 30, burst_ms = 0.002, duty = 0.002 }",
    ] {
        let lost =
            lost(&simulate(DIRECT, LDPC, 20.0, &format!("{STILL}, interferers = {{ {interferer} }}")), 100);
        assert!(lost <= 2, "{lost} lost to {interferer}");
    }
}
