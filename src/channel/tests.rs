//! The medium against what physics says it should do.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::*;
use crate::dsp::{Sample, simd};

const SOURCE: usize = 0;
const RELAY: usize = 1;
const DEST: usize = 2;
/// An unfaded, noiseless channel between perfect clocks.
pub(crate) const WIRE: &str = "snr_db = inf\nfading = 'none'\nclock_tolerance_ppm = 0\n";

pub(crate) fn triangle() -> Topology {
    let station =
        |name: &str, rx_antennas, tx_antennas| Station { name: name.into(), rx_antennas, tx_antennas };
    Topology {
        stations: vec![station("source", 0, 1), station("relay1", 1, 1), station("dest", 1, 0)],
        sample_rate_hz: 2e6,
        frequency_hz: 2.45e9,
        unit_power: 1.0,
        unit_noise_power: 1.0,
        direct_link: true,
        reciprocal: false,
        timed: true,
    }
}

fn medium(settings: &str) -> Medium {
    Medium::new(&toml::from_str(settings).unwrap(), &triangle(), 7).unwrap()
}

fn wire(more: &str) -> Medium {
    medium(&format!("{WIRE}{more}"))
}

pub(super) fn read(medium: &mut Medium, station: usize, count: usize) -> Vec<Sample> {
    let mut buffers = [Vec::new()];
    medium.receive(station, count, &mut buffers);
    std::mem::take(&mut buffers[0])
}

/// What the destination hears while the source sends `samples` from time 0.
fn carry(mut medium: Medium, samples: &[Sample], trial: Option<u64>) -> Vec<Sample> {
    assert!(medium.transmit(SOURCE, 0, &[samples], trial));
    read(&mut medium, DEST, samples.len())
}

fn phasor(cycles: f64) -> Sample {
    Sample::cis((TAU * cycles.fract()) as f32)
}

pub(crate) fn tone(cycles_per_sample: f64, length: usize) -> Vec<Sample> {
    (0..length).map(|n| phasor(cycles_per_sample * n as f64)).collect()
}

pub(crate) fn power(samples: &[Sample]) -> f64 {
    samples.iter().map(|x| f64::from(x.norm_sqr())).sum::<f64>() / samples.len() as f64
}

/// The complex amplitude of a tone among `samples`, and the power of all else against it in dB.
pub(crate) fn fit_tone(samples: &[Sample], cycles_per_sample: f64) -> (Sample, f64) {
    let wanted = tone(cycles_per_sample, samples.len());
    let products = samples.iter().zip(&wanted).map(|(y, x)| y * x.conj());
    let gain =
        products.map(|z| Complex64::new(z.re.into(), z.im.into())).sum::<Complex64>() / samples.len() as f64;
    let gain = Sample::new(gain.re as f32, gain.im as f32);
    let rest: Vec<Sample> = samples.iter().zip(&wanted).map(|(y, x)| y - gain * x).collect();
    (gain, 10.0 * (power(&rest) / f64::from(gain.norm_sqr())).log10())
}

#[test]
fn clock_error_moves_carrier_and_sample_rate_together() {
    for (cycles, limit_db) in [(0.0, -48.0), (0.2, -45.0), (-0.41, -43.0), (0.46, -32.0)] {
        let medium = wire("stations.source.clock_ppm = 20\nstations.dest.clock_ppm = -20");
        let heard = carry(medium, &tone(cycles, 100_000), None);
        let expected = (cycles * (1.0 + 20e-6) + 40e-6 * 1225.0) / (1.0 - 20e-6);
        let (gain, error_db) = fit_tone(&heard[100..99_000], expected);
        assert!((gain.norm() - 1.0).abs() < 0.02 && error_db < limit_db, "{cycles}: {gain}, {error_db} dB");
    }
}

#[test]
fn the_response_is_what_a_trial_meets_and_filters_add_no_delay() {
    let base =
        "snr_db = inf\nclock_tolerance_ppm = 0\nlinks.source-dest = { gain_db = -3, delay_us = 1.3 }\n";
    for multipath in
        ["", "delay_spread_us = 1", "taps = [{ delay_us = 4.2, gain_db = -3 }, { delay_us = 0.2 }]"]
    {
        for (trial, cycles) in [(1, 0.0), (2, 0.25), (u64::MAX, -0.4)] {
            let medium = medium(&format!("{base}{multipath}"));
            let expected = medium.response(SOURCE, 0, DEST, 0, trial, cycles);
            let heard = carry(medium, &tone(cycles, 20_000), Some(trial));
            let (gain, error_db) = fit_tone(&heard[100..19_900], cycles);
            assert!(
                (gain - expected).norm() < 0.01 && error_db < -80.0,
                "{multipath}: {gain} for {expected}"
            );
        }
    }
}

#[test]
fn trials_are_rayleigh_or_rician_with_the_stated_delay_spread() {
    let trials = 40_000;
    let gains = |settings: &str, cycles| {
        let medium = medium(settings);
        (0..trials).map(|trial| medium.response(SOURCE, 0, DEST, 0, trial, cycles)).collect::<Vec<_>>()
    };
    let rayleigh = gains("delay_spread_us = 1", 0.0);
    let deep = rayleigh.iter().filter(|h| h.norm_sqr() < 0.01).count();
    assert!((power(&rayleigh) - 1.0).abs() < 0.02 && deep.abs_diff(398) < 80, "{deep}");
    // Close together, the correlation of two frequencies is 1 − (2π · spacing · spread)² / 2.
    let near = gains("delay_spread_us = 1", 0.01);
    let correlation = rayleigh.iter().zip(&near).map(|(a, b)| a * b.conj()).sum::<Sample>().norm();
    let correlation = f64::from(correlation) / trials as f64 / (power(&rayleigh) * power(&near)).sqrt();
    let spread_samples = (2.0 * (1.0 - correlation)).sqrt() / (TAU * 0.01);
    assert!((spread_samples - 2.0).abs() < 0.1, "{spread_samples}");
    // The fourth moment is (K² + 4K + 2) / (K + 1)².
    let squares: Vec<Sample> =
        gains("fading = 'rician'\nrician_k_db = 10", 0.0).iter().map(|h| h * h).collect();
    assert!((power(&squares) - 142.0 / 121.0).abs() < 0.03);
}

#[test]
fn doppler_fading_is_smooth_and_has_clarkes_correlation() {
    let heard =
        carry(medium("snr_db = inf\nclock_tolerance_ppm = 0\ndoppler_hz = 500"), &tone(0.0, 4_000_000), None);
    assert!((power(&heard) - 1.0).abs() < 0.05);
    // A Doppler cycle is 4000 samples, and these are J0(2π · lag / 4000).
    for (lag, expected) in [(32, 0.9994), (637, 0.765), (1531, 0.0), (2440, -0.403)] {
        let products = heard.iter().zip(&heard[lag..]).step_by(50).map(|(a, b)| (a * b.conj()).re);
        assert!((products.sum::<f32>() / 80_000.0 - expected).abs() < 0.06, "lag {lag}");
    }
    let deep = heard.iter().filter(|h| h.norm_sqr() < 0.1).count() as f64 / 4e6;
    assert!((deep - 0.095).abs() < 0.015, "{deep}");
}

#[test]
fn a_block_fade_holds_through_a_short_burst_and_moves_within_a_long_one() {
    let mut medium = medium("snr_db = inf\nclock_tolerance_ppm = 0\nvariation = 'block'\nblock_ms = 10");
    assert!(medium.transmit(SOURCE, 15_000, &[&tone(0.0, 10_000)], None));
    assert!(medium.transmit(SOURCE, 30_000, &[&tone(0.0, 30_000)], None));
    let heard = read(&mut medium, DEST, 60_000);
    assert_eq!(heard[15_000], heard[24_999]);
    assert!(
        heard[15_000] != heard[30_000] && heard[30_000] == heard[39_000] && heard[39_000] != heard[41_000]
    );
}

#[test]
fn a_seed_gives_the_same_samples_for_any_cutting_and_level() {
    let settings = "delay_spread_us = 0.7\nstations.all = { phase_noise_hz = 50, dc_offset_db = -30 }";
    let mut sent = tone(0.1, 30_000);
    sent[9000..12_000].fill(Sample::ZERO);
    let hear = |level, seed, count| {
        let mut medium =
            Medium::with_level(level, &toml::from_str(settings).unwrap(), &triangle(), seed).unwrap();
        assert!(medium.transmit(SOURCE, 500, &[&sent], None));
        (0..).flat_map(|_| read(&mut medium, DEST, count)).take(32_000).collect::<Vec<_>>()
    };
    let expected = hear(simd::best(), 1, 131_072);
    for (level, count) in simd::every_level().into_iter().zip([1, 997, 256, 31].into_iter().cycle()) {
        assert!(hear(level, 1, count) == expected);
    }
    assert!(hear(simd::best(), 2, 997) != expected);
}

#[test]
fn noise_follows_the_snr_of_each_station() {
    let mut medium =
        medium("snr_db = 10\npartner_snr_db = 23\nstations.relay1 = { noise_db = 3, rx_gain_db = -10 }");
    for (station, expected) in [(DEST, 0.1), (RELAY, 0.001)] {
        assert!((medium.noise_power(station) / expected - 1.0).abs() < 1e-6);
        assert!((power(&read(&mut medium, station, 100_000)) / expected - 1.0).abs() < 0.013);
    }
    let clean = self::medium("partner_snr_db = inf\ndelay_spread_us = 1");
    assert_eq!(clean.noise_power(RELAY), 0.0);
    assert!((clean.response(SOURCE, 0, RELAY, 0, 5, 0.3).norm() - 1.0).abs() < 1e-6);
}

#[test]
fn a_station_is_deaf_for_exactly_its_own_burst() {
    for (settings, deaf) in [("", 1000..2100), ("stations.relay1.half_duplex = false", 0..0)] {
        let mut medium = wire(settings);
        assert!(medium.transmit(SOURCE, 0, &[&tone(0.0, 4000)], None));
        assert!(medium.transmit(RELAY, 1000, &[&[Sample::ZERO; 1100]], None));
        for (n, x) in read(&mut medium, RELAY, 4000).iter().enumerate() {
            assert_eq!(x.norm() < 0.5, deaf.contains(&n), "{n}");
        }
    }
}

#[test]
fn late_and_overlapping_bursts_are_dropped() {
    let (mut medium, burst) = (wire(""), tone(0.0, 100));
    read(&mut medium, RELAY, 10_000);
    assert!(!medium.transmit(RELAY, 13_999, &[&burst], None));
    assert!(medium.transmit(RELAY, 14_000, &[&burst], None));
    assert!(!medium.transmit(RELAY, 14_099, &[&burst], None));
    assert!(!medium.transmit(SOURCE, 9000, &[&burst], None), "the relay has listened past it");
    let heard = read(&mut medium, DEST, 20_000);
    assert_eq!(heard.iter().position(|x| x.norm() > 0.5), Some(14_000));
    assert_eq!(heard.iter().filter(|x| x.norm() > 0.5).count(), 100);
}

#[test]
fn untimed_bursts_start_after_a_turnaround_that_varies() {
    let settings = toml::from_str(&format!("{WIRE}turnaround_ms = [1, 5]")).unwrap();
    let mut medium = Medium::new(&settings, &Topology { timed: false, ..triangle() }, 1).unwrap();
    let mut delays = Vec::new();
    for turn in 0..50 {
        assert!(medium.transmit(SOURCE, turn * 20_000 + 1000, &[&tone(0.0, 100)], None));
        delays.push(read(&mut medium, DEST, 20_000).iter().position(|x| x.norm() > 0.5).unwrap() - 1000);
    }
    delays.sort_unstable();
    assert!((2000..3000).contains(&delays[0]) && (9000..10_000).contains(&delays[49]), "{delays:?}");
}

#[test]
fn outages_blocks_switches_and_cancelling_silence_a_link() {
    let sent = tone(0.0, 10_000);
    let heard = carry(wire("links.source-dest.outages_s = [[0.001, 0.002]]"), &sent, None);
    assert!(power(&heard[..1800]) > 0.99 && power(&heard[2200..3800]) == 0.0 && power(&heard[4200..]) > 0.99);
    let mut off = wire("");
    off.switch(SOURCE, false);
    let hidden =
        Medium::new(&toml::from_str(WIRE).unwrap(), &Topology { direct_link: false, ..triangle() }, 1);
    let absent = ["links.source-dest.blocked = true", "links.source-dest.gain_db = -inf"].map(wire);
    for medium in absent.into_iter().chain([off, hidden.unwrap()]) {
        assert_eq!(medium.response(SOURCE, 0, DEST, 0, 0, 0.0), Sample::ZERO);
        assert_eq!(power(&carry(medium, &sent, None)), 0.0);
    }
    let mut medium = wire("");
    assert!(medium.transmit(SOURCE, 0, &[&sent], None));
    medium.cancel(SOURCE, 3000);
    assert_eq!(read(&mut medium, DEST, 10_000).iter().rposition(|x| x.norm() > 0.5), Some(2999));
}

#[test]
fn front_end_faults_have_their_stated_size() {
    let sent: Vec<Sample> = tone(0.125, 400_000).iter().map(|x| x * 0.5).collect();
    let through = |faults: &str| carry(wire(faults), &sent, None);
    let dc = fit_tone(&through("stations.dest.dc_offset_db = -20"), 0.0).0;
    assert!((dc.norm() - 0.1).abs() < 1e-4);
    // The image lies at (ε² + φ²) / 4.
    let image_db = fit_tone(&through("stations.source = { iq_gain_db = 0.5, iq_phase_deg = 3 }"), 0.125).1;
    assert!((image_db + 28.2).abs() < 0.1, "{image_db}");
    let coarse = through("stations.dest = { converter_bits = 4, rx_gain_db = 10 }");
    assert!(coarse.iter().all(|x| x.re.abs() <= 1.0 && (x.re * 7.0 - (x.re * 7.0).round()).abs() < 1e-5));
    let wandering = through("stations.dest.phase_noise_hz = 100");
    let steps = wandering.iter().zip(&wandering[80..]).map(|(a, b)| f64::from((a * b.conj()).arg()).powi(2));
    assert!((steps.sum::<f64>() / 4e5 / (TAU * 100.0 * 80.0 / 2e6) - 1.0).abs() < 0.08);
    let faulty: ChannelSettings =
        toml::from_str("stations.all = { clock_ppm = 9, converter_bits = 3 }").unwrap();
    let ideal = ChannelSettings { snr_db: f64::INFINITY, ..faulty.without_clock_or_front_end_faults() };
    assert!(fit_tone(&carry(Medium::new(&ideal, &triangle(), 1).unwrap(), &sent, Some(0)), 0.125).1 < -100.0);
}

#[test]
fn every_pair_of_antennas_has_its_own_gain() {
    let mut topology = triangle();
    (topology.stations[SOURCE].tx_antennas, topology.stations[DEST].rx_antennas) = (2, 2);
    let settings = toml::from_str("snr_db = inf\nclock_tolerance_ppm = 0").unwrap();
    let mut medium = Medium::new(&settings, &topology, 3).unwrap();
    assert!(medium.transmit(SOURCE, 0, &[&tone(0.0, 1000), &tone(0.25, 1000)], Some(4)));
    let mut heard = [Vec::new(), Vec::new()];
    medium.receive(DEST, 1000, &mut heard);
    let mut seen = Vec::new();
    for (tx, rx) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
        let expected = medium.response(SOURCE, tx, DEST, rx, 4, 0.0);
        assert!(
            (fit_tone(&heard[rx], 0.25 * tx as f64).0 - expected).norm() < 1e-4 && !seen.contains(&expected)
        );
        seen.push(expected);
    }
}

#[test]
fn what_is_heard_is_let_go_and_what_is_not_is_bounded() {
    let (mut medium, burst) = (wire(""), tone(0.0, 10));
    for start in (0..20_000).map(|turn| turn * 1000) {
        assert!(medium.transmit(SOURCE, start, &[&burst], None));
        [RELAY, DEST].into_iter().for_each(|station| medium.skip_to(station, start));
    }
    assert!(!(20_000..30_000).all(|turn| medium.transmit(SOURCE, turn * 1000, &[&burst], None)));
}

#[test]
fn bad_settings_are_refused_by_name() {
    for (settings, named) in [
        ("snr_db = nan", "channel.snr_db"),
        ("doppler_hz = -1", "channel.doppler_hz"),
        ("turnaround_ms = [9, 3]", "channel.turnaround_ms"),
        ("delay_spread_us = 1\ntaps = [{}]", "channel.delay_spread_us"),
        ("delay_spread_us = 100", "channel.delay_spread_us"),
        ("stations.relay2.clock_ppm = 1", "channel.stations.relay2"),
        ("stations.dest.converter_bits = 0", "channel.stations.dest.converter_bits"),
        ("links.dest-source.gain_db = 1", "source-dest"),
        ("links.source-dest.gain_db = inf", "channel.links.source-dest.gain_db"),
        ("links.source-dest.outages_s = [[2, 1]]", "channel.links.source-dest.outages_s"),
    ] {
        let message =
            Medium::new(&toml::from_str(settings).unwrap(), &triangle(), 1).unwrap_err().to_string();
        assert!(message.contains(named), "{message}");
    }
}
