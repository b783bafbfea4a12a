//! Quick seeded forms of the checks in `scripts/check-waveform`, and the nodes against unkind input.

mod behind;
mod format_2;
mod interference;
mod two_way;

use num_complex::Complex64;

use super::network::Tally;
use super::*;
use crate::channel::ChannelSettings;
use crate::dsp::Sample;
use crate::node::{Network, Role};

const SCHEMES: [&str; 15] = [
    "name = 'direct'",
    "name = 'idf-golden'",
    "name = 'naf-golden'",
    "name = 'idf-tast'",
    "name = 'idf-perfect'",
    "name = 'dstc', relays = 2",
    "name = 'dstc', relays = 4",
    "name = 'dstc', relays = 8",
    "name = 'dstc', tx_antennas = 2, rx_antennas = 2",
    "name = 'ddf', ddf_code = 'alamouti'",
    "name = 'ddf', ddf_code = 'patched-alamouti'",
    "name = 'ddf', ddf_code = 'patched-golden'",
    "name = 'ddf', ddf_code = 'patched-silver'",
    "name = 'xor', users = 3",
    "name = 'xor', users = 5, source_bits = 2",
];
const DIRECT: &str = SCHEMES[0];
const GOLDEN: &str = SCHEMES[1];
const SILVER: &str = SCHEMES[12];
const TURNS: &str = "timing = 'turns', guard_ms = 6, turn_packets = 12, lead_ms = 8";
const SHORT_TURNAROUND: &str = "turnaround_ms = [1, 5]";

fn table<T: serde::de::DeserializeOwned>(keys: &str) -> T {
    toml::from_str::<toml::Table>(&format!("t = {{ {keys} }}")).unwrap()["t"].clone().try_into().unwrap()
}

fn network(scheme: &str, air: &str) -> Network {
    Network::new(&table(scheme), &table(air), &Default::default(), &Default::default()).unwrap()
}

fn simulate(scheme: &str, air: &str, snr_db: f64, channel: &str) -> SimulatedNetwork {
    SimulatedNetwork::new(network(scheme, air), ChannelSettings { snr_db, ..table(channel) }, 0, false)
        .unwrap()
}

/// Packets lost of `packets`.
fn lost(simulated: &SimulatedNetwork, packets: u64) -> u64 {
    let Tally { sent, delivered, wrong, late_bursts, .. } = simulated.send(1, packets).unwrap();
    assert_eq!((sent, wrong, late_bursts), (packets, 0, 0));
    sent - delivered
}

fn heard(network: &Network, recording: Vec<Sample>, chunk: usize) -> Replay {
    let (mut node, mut host) = Replay::new(network, Role::Destination, 0).unwrap();
    host.play(node.as_mut(), &[recording], chunk);
    host
}

/// What the `idf-golden` destination hears of 12 packets that it can all decode.
fn clear_recording() -> (Network, Vec<Sample>) {
    let recording = simulate(GOLDEN, "", 20.0, "fading = 'none'").record(2, 12, Role::Destination).unwrap();
    (network(GOLDEN, ""), recording.concat())
}

#[test]
fn every_scheme_delivers_everything_in_both_timings() {
    for scheme in SCHEMES {
        for air in ["", TURNS] {
            assert_eq!(lost(&simulate(scheme, air, 45.0, SHORT_TURNAROUND), 16), 0, "{scheme} {air}");
        }
    }
}

#[test]
fn every_modulation_rate_and_size_survives_echoes_and_the_worst_clocks() {
    let channel = "taps = [{ delay_us = 0, gain_db = 0 }, { delay_us = 3.3, gain_db = -3 }, { delay_us = 8, gain_db = -9 }], \
        stations = { source = { clock_ppm = 20 }, all = { clock_ppm = -20 } }";
    for (modulation, rate, bytes) in
        [("qpsk", "3/4", 100), ("qpsk", "1/2", 8192), ("16qam", "2/3", 1000), ("64qam", "3/4", 1500)]
    {
        for scheme in [DIRECT, GOLDEN, SCHEMES[2]] {
            let air = format!("modulation = '{modulation}', code_rate = '{rate}', packet_bytes = {bytes}");
            assert_eq!(lost(&simulate(scheme, &air, 45.0, channel), 12), 0, "{scheme} {air}");
        }
    }
}

#[test]
fn an_echo_at_the_far_end_of_the_prefix_is_used() {
    for delay_us in [12, 15] {
        let channel =
            format!("taps = [{{ delay_us = 0, gain_db = 0 }}, {{ delay_us = {delay_us}, gain_db = 0 }}]");
        let lost = lost(&simulate(DIRECT, "", 25.0, &channel), 100);
        assert!(lost <= 3, "{lost} lost with an echo at {delay_us} us");
    }
}

#[test]
fn cheap_front_ends_lose_nothing_on_a_good_link() {
    let faults = "fading = 'none', stations = { all = { phase_noise_hz = 10, dc_offset_db = -10, iq_gain_db = 0.3, \
        iq_phase_deg = 2, converter_bits = 8 } }";
    for scheme in [GOLDEN, SCHEMES[5], SILVER] {
        assert_eq!(lost(&simulate(scheme, "", 25.0, faults), 30), 0, "{scheme}");
    }
}

#[test]
fn relays_carry_the_packets_when_the_direct_link_is_absent() {
    for scheme in [GOLDEN, SCHEMES[2], SCHEMES[3], SILVER] {
        for air in ["", TURNS] {
            let channel = format!(
                "fading = 'none', links = {{ source-dest = {{ blocked = true }} }}, {SHORT_TURNAROUND}"
            );
            assert_eq!(lost(&simulate(scheme, air, 36.0, &channel), 14), 0, "{scheme} {air}");
        }
    }
}

#[test]
fn a_faint_phase_one_is_fetched_back_once_the_relay_is_found() {
    // The source arrives at −6 dB, too faint to be found. The relay's first preamble places all its earlier slots.
    let faint = simulate(GOLDEN, "", 20.0, "fading = 'none', links = { source-dest = { gain_db = -26 } }");
    let (mut node, mut host) = Replay::new(&network(GOLDEN, ""), Role::Destination, 0).unwrap();
    host.play(node.as_mut(), &faint.record(1, 6, Role::Destination).unwrap(), 4096);
    assert_eq!(host.packets, [0, 1, 2, 3, 4, 5]);
    assert_eq!(host.links.iter().filter(|link| link.from == 0).count(), 12);
}

#[test]
fn real_receivers_are_within_2_db_of_ideal_ones() {
    // Both meet the same fades, so near 10 % errors a lead of 2 dB is a safe margin for 150 packets.
    for (scheme, snr_db) in
        [(GOLDEN, 12.0), (SCHEMES[5], 18.0), (SCHEMES[8], 18.0), (SILVER, 9.0), (SCHEMES[13], 8.0)]
    {
        let real = simulate(scheme, "", snr_db + 2.0, "");
        let ideal =
            SimulatedNetwork::new(network(scheme, ""), ChannelSettings { snr_db, ..table("") }, 0, true)
                .unwrap();
        let (real, ideal) = (lost(&real, 150), lost(&ideal, 150));
        assert!((6..60).contains(&ideal) && real <= ideal, "{scheme}: {real} against {ideal}");
    }
}

#[test]
fn cooperation_beats_the_direct_link() {
    // Direct loses 2.3 % at 20 dB: 28 ± 5 of these. Two standard deviations under that is still twice the bound.
    let direct = lost(&simulate(DIRECT, "", 20.0, ""), 1200);
    assert!(direct >= 17, "{direct}");
    for scheme in [GOLDEN, SILVER] {
        let cooperative = lost(&simulate(scheme, "", 20.0, ""), 1200);
        assert!(2 * cooperative < direct, "{scheme}: {cooperative} against {direct}");
    }
}

#[test]
fn only_patching_lets_the_relay_cover_a_dead_direct_link() {
    let channel = "partner_snr_db = inf, fading = 'none', links = { source-dest = { blocked = true } }";
    let losses = SCHEMES[9..13].iter().map(|scheme| lost(&simulate(scheme, "", 25.0, channel), 10));
    assert_eq!(losses.collect::<Vec<_>>(), [10, 0, 0, 0]);
}

#[test]
fn direct_needs_no_more_than_3_7_db_in_the_whole_band() {
    // That is an Es/N0 of 4.6 dB. At 10 % errors, 400 packets would lose 40 ± 6.
    let snr_db = 3.7 + 10.0 * (128.0_f64 / 104.0).log10();
    assert!(lost(&simulate(DIRECT, "", snr_db, "fading = 'none'"), 400) <= 28);
}

#[test]
fn chunks_of_any_size_give_the_same_packets() {
    let recording = simulate(GOLDEN, "", 9.0, "").record(3, 40, Role::Destination).unwrap().concat();
    let [one, prime, large] =
        [1, 997, 131_072].map(|chunk| heard(&network(GOLDEN, ""), recording.clone(), chunk).packets);
    assert!((10..40).contains(&one.len()) && one == prime && one == large, "{one:?} {prime:?} {large:?}");
}

#[test]
fn noise_dc_and_tones_give_no_packet_and_do_not_blind() {
    let (network, bursts) = clear_recording();
    let noise = simulate(GOLDEN, "", -40.0, "").record(4, 25, Role::Destination).unwrap().concat();
    let tone = |cycles: f64| {
        (0..400_000).map(move |n| {
            crate::phy::grid::narrow(Complex64::cis(std::f64::consts::TAU * cycles * f64::from(n)))
        })
    };
    let over_noise =
        |cycles: f64| tone(cycles).zip(&noise).map(|(tone, noise)| tone + noise * 0.003).collect();
    for nuisance in [
        noise.clone(),
        tone(0.0).collect(),
        tone(0.125).collect(),
        over_noise(0.0),
        over_noise(1e-4),
        over_noise(-0.3),
    ] {
        let alone = heard(&network, nuisance.clone(), 4096);
        assert!(alone.packets.is_empty() && alone.foreign.is_none());
        // The first burst starts some 12,000 samples into its recording.
        assert_eq!(heard(&network, [&nuisance, &bursts[12_000..]].concat(), 4096).packets.len(), 12);
    }
}

#[test]
fn samples_that_are_not_numbers_lose_only_their_own_packet() {
    let (network, clean) = clear_recording();
    for bad in [f32::NAN, f32::INFINITY, f32::NEG_INFINITY, f32::MAX, 1e12] {
        for (start, length, most_lost) in
            [(12_400, 1, 1), (60_000, 1, 1), (92_000, 3000, 2), (91_000, 15_000, 3)]
        {
            let mut recording = clean.clone();
            recording[start..start + length].fill(Sample::new(bad, -bad));
            let packets = heard(&network, recording, 4096).packets;
            assert!(packets.len() >= 12 - most_lost, "{bad} at {start}: {packets:?}");
        }
    }
}

#[test]
fn the_input_scale_does_not_matter() {
    let (network, clean) = clear_recording();
    for scale in [1e-12, 1e-6, 32_768.0, 1e11] {
        assert_eq!(
            heard(&network, clean.iter().map(|sample| sample * scale).collect(), 4096).packets.len(),
            12,
            "{scale}"
        );
    }
}

#[test]
fn a_restarted_source_and_a_gap_are_followed() {
    let (network, once) = clear_recording();
    let twice = heard(&network, [&once[..], &once[777..]].concat(), 4096).packets;
    assert!(twice.iter().copied().eq((0..12).chain(0..12)), "{twice:?}");
    let (mut node, mut host) = Replay::new(&network, Role::Destination, 0).unwrap();
    for time in [0, 1 << 40, 5, i64::MAX, (1 << 40) + 400_000] {
        node.receive(time, &[&once], &mut host);
    }
    node.finish(&mut host);
    assert_eq!(host.packets.len(), 36);
}

#[test]
fn a_carrier_offset_without_drift_is_followed() {
    let locked = "fading = 'none', clock_tolerance_ppm = 0";
    let recording = simulate(DIRECT, "modulation = '16qam'", 20.0, locked)
        .record(5, 20, Role::Destination)
        .unwrap()
        .concat();
    let shifted = recording
        .iter()
        .zip(0..)
        .map(|(sample, n)| sample * crate::phy::grid::narrow(Complex64::cis(0.31 * f64::from(n))));
    assert_eq!(heard(&network(DIRECT, "modulation = '16qam'"), shifted.collect(), 4096).packets.len(), 20);
}

#[test]
fn another_network_is_named_and_not_decoded() {
    let (_, recording) = clear_recording();
    for (scheme, air, reason) in [
        (GOLDEN, "network_id = 2", "network_id"),
        (GOLDEN, "code_rate = '3/4'", "configuration"),
        (DIRECT, "", "configuration"),
    ] {
        let host = heard(&network(scheme, air), recording.clone(), 4096);
        assert!(
            host.packets.is_empty() && host.foreign.is_some_and(|what| what.contains(reason)),
            "{scheme} {air}"
        );
    }
}

#[test]
fn a_lone_foreign_header_may_be_chance_and_is_not_reported() {
    let (ours, theirs) = (network(DIRECT, ""), simulate(DIRECT, "network_id = 2", 30.0, "fading = 'none'"));
    let one = theirs.record(1, 1, Role::Destination).unwrap().remove(0);
    let twice = |gap: usize| heard(&ours, [&one[..], &vec![Sample::ZERO; gap], &one].concat(), 4096).foreign;
    assert_eq!(twice(2_000_000), None);
    assert!(twice(0).is_some_and(|what| what.contains("network_id")));
}

#[test]
fn running_nodes_do_not_allocate() {
    for (scheme, role) in [
        (GOLDEN, Role::Destination),
        (GOLDEN, Role::Relay(1)),
        (SILVER, Role::Relay(1)),
        (SCHEMES[8], Role::Relay(2)),
        (SCHEMES[13], Role::Destination),
    ] {
        let simulated = simulate(scheme, "", 25.0, "fading = 'none'");
        let recording = simulated.record(6, 160, role).unwrap().concat();
        let (mut node, mut host) = Replay::new(&network(scheme, ""), role, 160).unwrap();
        let (warm, rest) = recording.split_at(recording.len() * 3 / 4);
        node.receive(0, &[warm], &mut host);
        let handled = host.packets.len() + host.burst_times.len();
        assert_eq!(
            allocation_counter::measure(|| node.receive(warm.len() as i64, &[rest], &mut host)).count_total,
            0,
            "{scheme} {role:?}"
        );
        assert!(host.packets.len() + host.burst_times.len() > handled + 10);
    }
    let (mut source, mut host) = Replay::new(&network(GOLDEN, ""), Role::Source, 100).unwrap();
    [0, 200_000].into_iter().for_each(|horizon| source.advance(horizon, &mut host));
    assert_eq!(allocation_counter::measure(|| source.advance(1_000_000, &mut host)).count_total, 0);
}
