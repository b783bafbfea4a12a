//! What stations hear of each kind of interferer, against its definition.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::Recording;
use crate::channel::tests::{WIRE, fit_tone, power, read, tone, triangle};
use crate::channel::{ChannelSettings, Medium, Topology};
use crate::dsp::{Sample, simd};

const RELAY: usize = 1;
const DEST: usize = 2;
const RATE_HZ: f64 = 2e6;
const EVERY_KIND: &str = "
    interferers.a = { span_hz = 1e6, sweep_ms = 3 }
    interferers.b = { kind = 'fsk', span_hz = 1e6, hop_ms = 0.6, burst_ms = 0.4, duty = 0.5 }
    interferers.c = { kind = 'noise', burst_ms = 0.002, duty = 0.1 }
    interferers.d = { file = 'tone', burst_ms = 0.3, duty = 0.4 }";

/// Any file holds `recorded`.
fn settings(text: &str, recorded: &[Sample]) -> ChannelSettings {
    let mut settings: ChannelSettings = toml::from_str(text).unwrap();
    for interferer in settings.interferers.values_mut().filter(|it| it.file.is_some()) {
        interferer.recording = Some(Arc::new(Recording::new(recorded.to_vec()).unwrap()));
    }
    settings
}

fn medium(text: &str) -> Medium {
    Medium::new(&settings(text, &tone(0.125, 1000)), &triangle(), 7).unwrap()
}

/// What the destination hears of one interferer on a perfect channel.
fn hear(keys: &str, count: usize) -> Vec<Sample> {
    read(&mut medium(&format!("{WIRE}interferers.x = {{ {keys} }}")), DEST, count)
}

fn frequencies_hz(samples: &[Sample]) -> Vec<f64> {
    samples.windows(2).map(|pair| f64::from((pair[1] / pair[0]).arg()) / TAU * RATE_HZ).collect()
}

/// The start and length of each stretch that is not silent.
fn bursts(samples: &[Sample]) -> Vec<(usize, usize)> {
    let times: Vec<usize> = (0..samples.len()).filter(|&n| samples[n] != Sample::ZERO).collect();
    times.chunk_by(|a, b| a + 1 == *b).map(|run| (run[0], run.len())).collect()
}

#[test]
fn a_tone_has_its_level_and_frequency_at_each_station_as_its_clock_sees_them() {
    let text = format!(
        "{WIRE}stations.dest.clock_ppm = 20\n\
         interferers.x = {{ level_db = 10, offset_hz = 930e3, gains_db.relay1 = -16 }}"
    );
    let topology = Topology { unit_power: 0.01, ..triangle() };
    let mut medium = Medium::new(&settings(&text, &[]), &topology, 1).unwrap();
    for (station, error, level_db) in [(DEST, 20e-6, -10.0), (RELAY, 0.0, -26.0)] {
        let cycles = (930e3 - error * 2.45e9) / (RATE_HZ * (1.0 + error));
        let (gain, rest_db) = fit_tone(&read(&mut medium, station, 50_000), cycles);
        assert!(
            (20.0 * gain.norm().log10() - level_db).abs() < 0.01 && rest_db < -100.0,
            "{gain}, {rest_db}"
        );
    }
}

#[test]
fn a_sweep_crosses_its_span_in_its_time_and_a_hopper_dwells_all_over_it() {
    let swept = frequencies_hz(&hear("offset_hz = 100e3, span_hz = 400e3, sweep_ms = 1", 8001));
    let (least, most) = swept.iter().fold((f64::MAX, f64::MIN), |(a, b), &hz| (a.min(hz), b.max(hz)));
    assert!((least + 100e3).abs() < 300.0 && (most - 300e3).abs() < 300.0, "{least} to {most}");
    let off_slope = swept.windows(2).filter(|pair| ((pair[1] - pair[0]).abs() - 200.0).abs() > 10.0);
    assert!(off_slope.count() <= 8, "only the four turns may have another slope");

    let hopped = frequencies_hz(&hear("offset_hz = 100e3, span_hz = 400e3, hop_ms = 0.05", 100_001));
    let mut quarters = [0; 4];
    for dwell in hopped.chunks(100) {
        assert!(dwell[1..99].iter().all(|hz| (hz - dwell[1]).abs() < 10.0));
        quarters[((dwell[1] + 100e3) / 100e3).floor() as isize as usize] += 1;
    }
    assert!(quarters.iter().all(|count| (200..300).contains(count)), "{quarters:?}");
}

#[test]
fn fsk_moves_between_two_frequencies_at_its_symbol_rate_with_no_jump() {
    let heard = hear("kind = 'fsk', offset_hz = -400e3, deviation_hz = 17e3, symbol_rate_hz = 50e3", 80_001);
    assert!((power(&heard) - 1.0).abs() < 1e-4);
    let deviations: Vec<f64> = frequencies_hz(&heard).iter().map(|hz| (hz + 400e3) / 17e3).collect();
    assert!(deviations.windows(2).all(|pair| (pair[1] - pair[0]).abs() < 3.1 / 40.0));
    let symbols: Vec<f64> = deviations.iter().step_by(40).copied().collect();
    assert!(symbols.iter().all(|symbol| (symbol.abs() - 1.0).abs() < 0.01));
    let changes = symbols.windows(2).filter(|pair| pair[0] * pair[1] < 0.0).count();
    assert!((920..1080).contains(&changes), "{changes} changes in 2000 symbols");
}

#[test]
fn bursts_have_their_length_duty_and_level_and_noise_is_white() {
    for (length, duty, periodic) in [(600, 0.08f64, false), (4, 0.002, false), (600, 0.1, true)] {
        let burst_ms = length as f64 / 2000.0;
        let keys = format!(
            "kind = 'noise', level_db = 10, burst_ms = {burst_ms}, duty = {duty}, periodic = {periodic}"
        );
        let heard = hear(&keys, 1_200_000);
        let found = bursts(&heard);
        assert!(found.iter().all(|burst| burst.1 % length == 0), "{keys}");
        assert_eq!(found.iter().map(|burst| burst.1).sum::<usize>(), (1.2e6 * duty).round() as usize);
        let spacings: Vec<usize> = found.windows(2).map(|pair| pair[1].0 - pair[0].0).collect();
        assert_eq!(spacings.iter().all(|&spacing| spacing == spacings[0]), periodic);
        let bound = 4.0 / (1.2e6 * duty).sqrt();
        assert!((power(&heard) / duty / 10.0 - 1.0).abs() < bound);
        for lag in [1, 256] {
            let sum: Sample = heard.iter().zip(&heard[lag..]).map(|(a, b)| a * b.conj()).sum();
            assert!(f64::from(sum.norm()) / (1.2e6 * power(&heard)) < bound);
        }
    }
}

#[test]
fn a_recording_is_looped_in_pieces_with_its_strongest_block_at_the_level() {
    // Each sample's size tells its place, and the last hundred are the strongest.
    let ramp: Vec<Sample> = (1..=1000).map(|n| Sample::I * n as f32).collect();
    let text =
        format!("{WIRE}interferers.x = {{ file = 'ramp', level_db = 20, burst_ms = 0.3, duty = 0.1 }}");
    let heard = read(&mut Medium::new(&settings(&text, &ramp), &triangle(), 7).unwrap(), DEST, 60_000);
    let unit = (100.0 / power(&ramp[900..])).sqrt() as f32;
    let places: Vec<f32> = heard.iter().map(|x| x.norm() / unit).filter(|&place| place > 0.0).collect();
    assert_eq!((places.len(), bursts(&heard).len()), (6000, 10));
    assert!(places.iter().all(|place| (place - place.round()).abs() < 0.01));
    // A piece starts between two samples, so one may be left out or come twice at a cut.
    let steps = places.windows(2).map(|pair| (pair[1] - pair[0]).round().rem_euclid(1000.0));
    assert!(steps.clone().all(|step| step <= 2.0) && steps.filter(|&step| step != 1.0).count() < 10);
}

#[test]
fn a_recording_stays_clean_on_a_drifting_clock() {
    let heard = read(
        &mut medium(&format!("{WIRE}stations.dest.clock_ppm = 20\ninterferers.x.file = 't'")),
        DEST,
        200_000,
    );
    let (gain, rest_db) = fit_tone(&heard, (0.125 - 20e-6 * 1225.0) / (1.0 + 20e-6));
    assert!((gain.norm() - 1.0).abs() < 0.01 && rest_db < -45.0, "{gain}, {rest_db}");
}

#[test]
fn every_antenna_hears_the_same_waveform_with_a_phase_of_its_own() {
    let mut topology = triangle();
    topology.stations[DEST].rx_antennas = 2;
    for keys in EVERY_KIND.trim().lines() {
        let mut medium =
            Medium::new(&settings(&format!("{WIRE}{keys}"), &tone(0.1, 500)), &topology, 3).unwrap();
        let mut antennas = [Vec::new(), Vec::new()];
        medium.receive(DEST, 30_000, &mut antennas);
        let relay = read(&mut medium, RELAY, 30_000);
        let turns = antennas.map(|heard| {
            let sum: Sample = heard.iter().zip(&relay).map(|(a, b)| a * b.conj()).sum();
            let turn = sum / sum.norm();
            assert!(heard.iter().zip(&relay).all(|(a, b)| (a - b * turn).norm() < 1e-3), "{keys}");
            turn
        });
        assert!((turns[0] - turns[1]).norm() > 0.01);
    }
}

#[test]
fn bursts_come_at_one_air_time_whatever_the_clocks_read() {
    let mut medium = medium(&format!(
        "{WIRE}stations.dest.clock_ppm = 200\ninterferers.x = {{ kind = 'noise', burst_ms = 1, duty = 0.1 }}"
    ));
    let [relay, dest] = [(RELAY, 20_000_000), (DEST, 20_004_000)].map(|(station, time)| {
        medium.skip_to(station, time);
        bursts(&read(&mut medium, station, 20_000))[0].0
    });
    assert!(dest.abs_diff(relay) <= 5, "{relay} and {dest}");
}

#[test]
fn the_seed_alone_fixes_the_samples_and_the_noise_beneath_is_untouched() {
    let busy = settings(EVERY_KIND, &tone(0.1, 500));
    let whole = read(&mut Medium::new(&busy, &triangle(), 7).unwrap(), DEST, 20_000);
    assert_ne!(whole, read(&mut Medium::new(&busy, &triangle(), 8).unwrap(), DEST, 20_000));
    for (level, count) in simd::every_level().into_iter().flat_map(|level| [(level, 1), (level, 1000)]) {
        let mut medium = Medium::with_level(level, &busy, &triangle(), 7).unwrap();
        read(&mut medium, RELAY, 50_000);
        assert!(whole.chunks(count).all(|part| part == read(&mut medium, DEST, count)));
    }
    let mut silenced = Medium::new(&busy, &triangle(), 7).unwrap();
    for name in ["a", "b", "c", "d"] {
        silenced.set_interferer(name, Some(false), None).unwrap();
    }
    assert_eq!(read(&mut silenced, DEST, 20_000), read(&mut medium(""), DEST, 20_000));
}

#[test]
fn it_is_clipped_with_the_rest_and_not_heard_while_transmitting_or_out_of_reach() {
    let text = "stations.relay1.clip = true\ninterferers.x = { level_db = 20, offset_hz = 1e5, gains_db.dest = -inf }";
    let mut medium = medium(&format!("{WIRE}{text}"));
    assert_eq!(power(&read(&mut medium, DEST, 500)), 0.0);
    assert!(medium.transmit(RELAY, 1000, &[&[Sample::ONE; 700]], None));
    let heard = read(&mut medium, RELAY, 3000);
    assert_eq!(bursts(&heard), [(0, 1000), (1700, 1300)]);
    assert!((1.8..=2.0).contains(&power(&heard[..1000])));
}

#[test]
fn settings_that_make_no_sense_are_refused_by_name() {
    for (keys, named) in [
        ("offset_hz = 2.45e9", "x.offset_hz"),
        ("offset_hz = 900e3, span_hz = 300e3, hop_ms = 1", "x reaches 1050000 Hz"),
        ("span_hz = 1e5", "sweep_ms or hop_ms"),
        ("kind = 'noise', burst_ms = 1", "x.burst_ms needs duty"),
        ("burst_ms = 1e-9, duty = 0.5", "x.burst_ms"),
        ("burst_ms = 1, duty = 8", "x.duty"),
        ("deviation_hz = 1e3", "fsk"),
        ("kind = 'recording'", "needs file"),
        ("level_db = nan", "x.level_db"),
        ("gains_db.relay2 = 0", "no station \"relay2\""),
    ] {
        let error = triangle().check(&settings(&format!("interferers.x = {{ {keys} }}"), &[])).unwrap_err();
        assert!(error.to_string().contains(named), "{keys}: {error}");
    }
    for samples in [vec![Sample::ONE; 99], vec![Sample::ZERO; 500], vec![Sample::new(f32::NAN, 0.0); 500]] {
        assert!(Recording::new(samples).is_err());
    }
}
