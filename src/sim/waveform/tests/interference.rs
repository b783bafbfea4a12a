//! The nodes in a crowded band. Levels are in dB over our signal.

use super::*;

const STILL: &str = "fading = 'none'";
const TONE: &str = "tone = { level_db = 5, offset_hz = 203e3 }";
const WIFI: &str = "wifi = { kind = 'noise', level_db = 10, burst_ms = 0.3, duty = 0.1, periodic = true }";

fn among(interferers: &str) -> String {
    format!("{STILL}, interferers = {{ {interferers} }}")
}

/// Checks that `direct` at 20 dB loses at most `most` of 100 packets to each interferer.
fn direct_survives(most: u64, interferers: &[&str]) {
    for interferer in interferers {
        let lost = lost(&simulate(DIRECT, "", 20.0, &among(interferer)), 100);
        assert!(lost <= most, "{lost} lost to {interferer}");
    }
}

#[test]
fn narrow_signals_cost_at_most_2_percent() {
    direct_survives(
        2,
        &[
            "equal = { level_db = 0, offset_hz = 203e3 }",
            "weak = { level_db = -12, offset_hz = -150e3 }",
            "strong = { level_db = 20, offset_hz = 316e3 }",
            "beside_the_band = { level_db = 20, offset_hz = 930e3 }",
            "leak = { level_db = 10, offset_hz = 7e3 }",
            "a = { level_db = 20, offset_hz = -510e3 }, b = { level_db = 10, offset_hz = -90e3 }, \
             c = { level_db = 0, offset_hz = 333e3 }, d = { level_db = 15, offset_hz = 600e3 }",
            "fsk = { kind = 'fsk', level_db = 20, offset_hz = -400e3 }",
            "swept = { level_db = 20, span_hz = 1.6e6, sweep_ms = 10 }",
            "hopping = { level_db = 10, span_hz = 1.6e6, hop_ms = 0.625 }",
        ],
    );
}

#[test]
fn a_tone_on_a_pilot_does_not_turn_the_phase() {
    let channel = among("on_a_pilot = { level_db = 10, offset_hz = 312.5e3 }") + ", clock_tolerance_ppm = 0";
    assert_eq!(lost(&simulate(DIRECT, "modulation = '64qam'", 30.0, &channel), 60), 0);
}

#[test]
fn steady_tones_are_subtracted_at_little_cost_to_a_dense_constellation() {
    let tones = "a = { level_db = 15, offset_hz = -510e3 }, b = { level_db = 5, offset_hz = -90e3 }, \
        c = { level_db = 0, offset_hz = 233e3 }, d = { level_db = 10, offset_hz = 600e3 }";
    let lost = lost(&simulate(DIRECT, "modulation = '64qam', code_rate = '3/4'", 30.0, &among(tones)), 200);
    assert!(lost <= 10, "{lost}");
}

#[test]
fn bursts_cost_at_most_5_percent() {
    direct_survives(
        5,
        &[
            "wifi = { kind = 'noise', level_db = 10, burst_ms = 0.3, duty = 0.08 }",
            "faint = { kind = 'noise', level_db = -3, burst_ms = 0.3, duty = 0.08 }",
            "acks = { kind = 'noise', level_db = 20, burst_ms = 0.1, duty = 0.03 }",
            "bluetooth = { kind = 'fsk', level_db = 10, offset_hz = 400e3, deviation_hz = 160e3, \
             symbol_rate_hz = 1e6, burst_ms = 0.366, duty = 0.05 }",
            // Every other symbol has one, so only blanking can save these.
            "sparks = { kind = 'noise', level_db = 30, burst_ms = 0.002, duty = 0.012 }",
        ],
    );
}

#[test]
fn a_slot_is_read_without_its_training_and_header() {
    // The simulator gives a tap a new phase in every packet, so an echo that holds still is made here.
    for echo in [0.0f32, 0.7] {
        let mut recording =
            simulate(DIRECT, "", 20.0, STILL).record(1, 10, Role::Destination).unwrap().concat();
        for n in (14..recording.len()).rev() {
            recording[n] = recording[n] + recording[n - 14] * echo;
        }
        let noise = simulate(DIRECT, "", -20.0, "").record(2, 1, Role::Destination).unwrap().concat();
        let network = network(DIRECT, "");
        let starts: Vec<i64> =
            heard(&network, recording.clone(), 4096).links.iter().map(|it| it.time).collect();
        for &start in &starts[1..] {
            let preamble = recording[start as usize - 50..][..700].iter_mut();
            preamble.zip(&noise).for_each(|(sample, noise)| *sample += noise);
        }
        let host = heard(&network, recording, 4096);
        assert!(host.packets.iter().copied().eq(0..10), "an echo of {echo}: {:?}", host.packets);
    }
}

#[test]
fn relays_carry_the_packets_through_a_tone_and_wifi() {
    for scheme in [GOLDEN, SCHEMES[2], SCHEMES[5], SILVER] {
        for air in ["", TURNS] {
            let no_direct_path = "links = { source-dest = { blocked = true } }";
            let channel =
                format!("{}, {no_direct_path}, {SHORT_TURNAROUND}", among(&format!("{TONE}, {WIFI}")));
            let lost = lost(&simulate(scheme, air, 30.0, &channel), 60);
            assert!(lost < 6, "{scheme} {air}: {lost} lost");
        }
    }
}

#[test]
fn an_amplifying_relay_neither_forwards_nor_scales_by_what_it_removed() {
    let sent_power = |channel: &str| {
        let channel = format!("{channel}, links = {{ source-dest = {{ blocked = true }} }}");
        let recording =
            simulate(SCHEMES[2], "", 40.0, &channel).record(1, 30, Role::Destination).unwrap().concat();
        let peak = recording.chunks(160).map(|symbol| symbol.iter().map(Sample::norm_sqr).sum::<f32>());
        (recording.iter().map(Sample::norm_sqr).sum::<f32>(), peak.fold(0.0, f32::max))
    };
    let at_the_relay = among(
        "tone = { level_db = 20, offset_hz = 203e3, gains_db = { dest = -inf } }, \
         wifi = { kind = 'noise', level_db = 20, burst_ms = 0.3, duty = 0.05, gains_db = { dest = -inf } }",
    );
    let ((clean, clean_peak), (crowded, crowded_peak)) = (sent_power(STILL), sent_power(&at_the_relay));
    assert!((0.75..1.02).contains(&(crowded / clean)), "{crowded} against {clean}");
    // The bursts are 100 times our power. No symbol is passed on that holds more of them than of the signal.
    assert!(crowded_peak < 2.2 * clean_peak, "{crowded_peak} against {clean_peak}");
}

#[test]
fn our_own_network_is_no_interferer() {
    let echo = "taps = [{ delay_us = 0, gain_db = 0 }, { delay_us = 9, gain_db = 0 }]";
    let strong_relay = "links = { relay1-dest = { gain_db = 30 } }";
    for (scheme, air, channel) in [
        (GOLDEN, "", strong_relay),
        (GOLDEN, TURNS, strong_relay),
        (SCHEMES[3], "", strong_relay),
        (SCHEMES[7], "", strong_relay),
        (DIRECT, TURNS, echo),
    ] {
        let simulated = simulate(scheme, air, 25.0, &format!("{STILL}, {channel}, {SHORT_TURNAROUND}"));
        let (mut node, mut host) = Replay::new(&network(scheme, air), Role::Destination, 0).unwrap();
        host.play(node.as_mut(), &simulated.record(1, 24, Role::Destination).unwrap(), 4096);
        let removed = node.interference().unwrap();
        assert_eq!((host.packets.len(), removed.notched_samples), (24, 0), "{scheme} {air}");
        assert!(removed.blanked_samples < 20, "{scheme} {air}: {} blanked", removed.blanked_samples);
    }
}

#[test]
fn what_was_removed_is_counted() {
    let channel = among(&format!("{TONE}, {WIFI}")) + ", clock_tolerance_ppm = 0";
    let (mut node, mut host) = Replay::new(&network(DIRECT, ""), Role::Destination, 0).unwrap();
    host.play(
        node.as_mut(),
        &simulate(DIRECT, "", 20.0, &channel).record(1, 40, Role::Destination).unwrap(),
        4096,
    );
    let totals = node.interference().unwrap();
    let strongest = (0..256).max_by(|&a, &b| totals.removed_energy[a].total_cmp(&totals.removed_energy[b]));
    assert_eq!(strongest, Some(128 + (203e3 / 2e6 * 256.0 + 0.25) as usize));
    let power = totals.removed_energy.iter().sum::<f64>() / totals.samples as f64;
    assert!((10.0 * power.log10() - (5.0 - 12.0)).abs() < 0.5, "{power}");
    // A burst of 600 samples touches the windows of 4.55 symbols in every 37.5.
    assert!((0.11..0.135).contains(&(totals.hit_symbols as f64 / totals.symbols as f64)), "{totals:?}");
}

#[test]
fn interference_alone_gives_no_packet_and_any_chunks_give_the_same() {
    let crowded = among(&format!(
        "{TONE}, {WIFI}, sparks = {{ kind = 'noise', level_db = 30, burst_ms = 0.002, duty = 0.002 }}"
    ));
    let blocked = format!("{crowded}, links = {{ source-dest = {{ blocked = true }} }}");
    let alone = simulate(DIRECT, "", 20.0, &blocked).record(1, 100, Role::Destination).unwrap().concat();
    let host = heard(&network(DIRECT, ""), alone, 4096);
    assert!(host.packets.is_empty() && host.links.is_empty() && host.foreign.is_none());
    let recording = simulate(DIRECT, "", 7.0, &crowded).record(1, 30, Role::Destination).unwrap().concat();
    let [one, large] = [1, 131_072].map(|chunk| heard(&network(DIRECT, ""), recording.clone(), chunk));
    assert!(one.packets.len() > 5 && one.packets == large.packets && one.links == large.links);
}

#[test]
fn a_wandering_oscillator_makes_no_packet_come_twice() {
    let channel = format!("{STILL}, stations = {{ dest = {{ phase_noise_hz = 1000 }} }}");
    let recording = simulate(DIRECT, "", 20.0, &channel).record(1, 300, Role::Destination).unwrap().concat();
    let packets = heard(&network(DIRECT, ""), recording, 4096).packets;
    assert!(packets.len() >= 270 && packets.is_sorted_by(|a, b| a < b), "{packets:?}");
}

#[test]
fn swapped_i_and_q_are_undone_and_named() {
    let (network, recording) = clear_recording();
    let host = heard(&network, recording.iter().map(|it| Sample::new(it.im, it.re)).collect(), 4096);
    assert!(host.packets.len() == 12 && host.foreign.is_some_and(|what| what.contains("swapped")));
}

#[test]
fn a_gap_in_the_samples_is_an_erasure_and_no_measure_of_the_noise() {
    let (network, clean) = (
        network(DIRECT, ""),
        simulate(DIRECT, "", 20.0, STILL).record(1, 8, Role::Destination).unwrap().concat(),
    );
    let start = heard(&network, clean.clone(), 4096).links[3].time as usize;
    for (gap, packets) in
        [(-300..700, 7), (3000..5000, 8), (700..14_000, 7), (2000..20_000, 6), (-9000..12_000, 6)]
    {
        let mut recording = clean.clone();
        recording[(start as i64 + gap.start) as usize..(start as i64 + gap.end) as usize].fill(Sample::ZERO);
        let host = heard(&network, recording, 4096);
        assert_eq!(host.packets.len(), packets, "{gap:?}");
        assert!(host.links.iter().all(|link| link.snr_db < 26.0), "{gap:?}: {:?}", host.links);
    }
}
