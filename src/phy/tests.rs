mod headers;

use std::f64::consts::TAU;

use num_complex::Complex64;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::Placement;
use super::acquisition::{Acquisition, LOOK_AHEAD, step_sums};
use super::channel_estimation::ChannelEstimator;
use super::grid::{self, FFT, PREFIX, Row, SUBCARRIER, SYMBOL, TAPER, USED, narrow, widen};
use super::header::AirFormat;
use super::history::History;
use super::ofdm::{Demodulator, Modulator};
use super::phase_tracking::{Observation, PhaseTracker, Tracking};
use crate::dsp::Sample;
use crate::dsp::simd::{self, every_level};

fn gaussian(rng: &mut Xoshiro256PlusPlus, variance: f32) -> Sample {
    Sample::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) * (variance / 2.0).sqrt()
}

fn random_rows(seed: u64, count: usize) -> Vec<Row> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    (0..count).map(|_| Row::from_fn(|_| gaussian(&mut rng, 1.0))).collect()
}

fn history_of(samples: &[Sample], remove_dc: bool) -> History {
    let mut history = History::new(simd::best(), 1, samples.len() + 2048, remove_dc);
    let mut done = 0;
    while done < samples.len() + 1024 {
        done +=
            history.write(&[samples], done, if done < samples.len() { samples.len() - done } else { 256 });
    }
    history
}

fn distance(a: &Row, b: &Row) -> f32 {
    a.zip(b, |a, b| a - b).power()
}

#[test]
fn the_modulator_equals_the_sum_of_its_subcarriers() {
    let (rows, at) =
        (random_rows(1, 5), Placement { start: 1000.3, drift: 1e-4, carrier: 0.21, mirrored: false });
    for level in every_level() {
        let mut slot = vec![Sample::ZERO; 5 * SYMBOL + TAPER];
        Modulator::new(level, USED as f64).modulate(&at, 5, 0, &rows, &mut slot);
        for (symbol, row) in rows.iter().enumerate() {
            for (n, sent) in slot.iter().enumerate().skip(symbol * SYMBOL + TAPER).take(SYMBOL - TAPER) {
                let time = (Modulator::burst_start(&at, 5) + n as i64) as f64
                    - at.symbol(symbol as f64)
                    - PREFIX as f64;
                let tone = |cell: usize| {
                    widen(row.get(cell))
                        * Complex64::cis(TAU * f64::from(SUBCARRIER[cell]) * time / FFT as f64)
                };
                let plain = (0..USED).map(tone).sum::<Complex64>() * Complex64::cis(at.carrier * n as f64);
                assert!((narrow(plain) - sent).norm() < 1e-3, "{level:?}, sample {n}");
            }
        }
    }
}

#[test]
fn the_demodulator_undoes_the_modulator_on_another_clock() {
    let (rows, at) =
        (random_rows(2, 40), Placement { start: 0.2, drift: 4e-5, carrier: -0.3, mirrored: false });
    for level in every_level() {
        let mut slot = vec![Sample::ZERO; 40 * SYMBOL + TAPER];
        Modulator::new(level, 0.06).modulate(&at, 40, 0, &rows, &mut slot);
        let mut heard = vec![Row::ZERO; 40];
        Demodulator::new(level, 0.06).demodulate(&history_of(&slot, false), 0, &at, 0, &mut heard);
        let phase = narrow(Complex64::cis(at.carrier * at.start));
        assert!(
            rows.iter().zip(&heard).all(|(sent, heard)| distance(&sent.scaled(phase), heard) < 1e-8),
            "{level:?}"
        );
    }
}

#[test]
fn the_running_correlation_equals_a_plain_loop() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(3);
    let samples: [Sample; 160] = std::array::from_fn(|_| gaussian(&mut rng, 1.0));
    let lagged: Complex64 = (0..32).map(|n| widen(samples[n + FFT] * samples[n].conj())).sum();
    let energy: f32 = (0..32).map(|n| samples[n + FFT].norm_sqr() + samples[n].norm_sqr()).sum();
    for level in every_level() {
        let sums = fearless_simd::dispatch!(level, simd => step_sums(simd, &samples));
        assert!(
            (sums.lagged - lagged).norm() < 1e-4 && (sums.energy - f64::from(energy) / 2.0).abs() < 1e-4,
            "{level:?}"
        );
    }
}

#[test]
fn the_search_finds_training_at_0_db_and_any_carrier_offset() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(4);
    for level in every_level() {
        for subcarriers in [-11.5, -6.27, -0.5, 0.0, 3.1, 6.27, 11.0] {
            let (start, carrier) = (rng.random_range(1000..2000), subcarriers * grid::SPACING);
            let mut air: Vec<Sample> = (0..4000).map(|_| gaussian(&mut rng, 1.0)).collect();
            Modulator::new(level, 1.0).modulate(
                &Placement { carrier, ..Placement::default() },
                2,
                0,
                &grid::training(),
                &mut air[start..],
            );
            let mut search = Acquisition::new(level, AirFormat::One);
            search.skip_to(0);
            let found = search.run(&history_of(&air, true), 4000 - LOOK_AHEAD).expect("a detection").at;
            assert_eq!(found.start, start as f64, "{level:?}, {subcarriers}");
            assert!((found.carrier - carrier).abs() < 0.06 * grid::SPACING, "{level:?}, {subcarriers}");
        }
    }
}

#[test]
fn smoothing_gains_most_on_a_flat_channel_and_follows_long_echoes() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(5);
    let flat = Row::delay(Complex64::cis(1.0), 0.3);
    let echoes =
        Row::delay(Complex64::ONE, -4.2).zip(&Row::delay(Complex64::new(0.0, 0.8), 11.4), |a, b| a + b);
    let far_echo = flat.zip(&Row::delay(Complex64::new(0.6, 0.0), 29.6), |a, b| a + b);
    for level in every_level() {
        let mut fitter = ChannelEstimator::new(level);
        for (channel, noise, most_error) in [
            (flat, 0.3, 0.04),
            (flat, 1e-4, 0.1),
            (echoes, 0.3, 0.6),
            (echoes, 1e-4, 0.6),
            (far_echo, 0.3, 0.6),
            (far_echo, 1e-4, 0.6),
            (Row::ZERO, 1.0, 0.01),
        ] {
            let mut observation = || {
                distance(
                    &fitter
                        .fit(&Row::from_fn(|_| gaussian(&mut rng, noise)).zip(&channel, |a, b| a + b), noise)
                        .cells,
                    &channel,
                )
            };
            let error = (0..50).map(|_| observation()).sum::<f32>() / 50.0 / noise;
            assert!(error < most_error, "{level:?}: {error} of noise {noise} is left");
        }
        assert!((fitter.fit(&flat, 1e-4).delay_samples - 0.3).abs() < 0.01);
    }
}

#[test]
fn the_phase_tracker_follows_rotation_and_wobble() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(6);
    for (rate, wobble, weight, most_error) in
        [(0.0, 0.0, 10.0, 0.004), (0.4, 0.0, 10.0, 0.008), (-0.01, 0.5, 1000.0, 0.002)]
    {
        let truth =
            |symbol: usize| Complex64::cis(rate * symbol as f64 + wobble * (symbol as f64 / 8.0).sin());
        let mut observations: Vec<Observation> = (0..90)
            .map(|t| Observation {
                sum: truth(t) * weight + widen(gaussian(&mut rng, weight as f32)),
                weight,
            })
            .collect();
        let mut gains = [Sample::ZERO; 86];
        let rotation = PhaseTracker::new(90).fit(&mut observations, 1e-4, Tracking::Full, &mut gains);
        let error =
            gains.iter().enumerate().map(|(t, &gain)| (widen(gain) - truth(t + 4)).norm_sqr()).sum::<f64>()
                / 86.0;
        assert!(
            error < most_error && (rotation.rate - rate).abs() < 0.01,
            "rate {rate}: error {error}, {rotation:?}"
        );
    }
}

#[test]
fn a_history_that_grows_keeps_its_samples() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(7);
    let samples: Vec<Sample> = (0..30_000).map(|_| gaussian(&mut rng, 1.0)).collect();
    let (mut small, large) = (History::new(simd::best(), 1, 3000, false), history_of(&samples, false));
    let mut done = 0;
    for end in [20_100, samples.len()] {
        while done < end {
            done += small.write(&[&samples], done, end - done);
        }
        small.grow(30_000);
    }
    for time in (17_000..29_000).step_by(100) {
        assert_eq!(small.window::<256>(0, time), large.window::<256>(0, time), "{time}");
    }
}
