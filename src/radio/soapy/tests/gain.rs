//! The automatic receive gain, on converters that clip and round.

use std::ops::Range;

use soapysdr::Range as GainRange;

use super::bench::{Bench, Outcome, TURN_PACKETS, golden, usrp};
use crate::dsp::Sample;
use crate::dsp::noise::Noise;
use crate::dsp::rotate::shift;
use crate::dsp::simd;
use crate::node::Role;
use crate::radio::soapy::agc::Converter;
use crate::radio::soapy::driver::Driver;
use crate::radio::soapy::mock::{Faults, Mock};
use crate::radio::soapy::stages::receive_steps_db;
use crate::radio::soapy::stream::DeviceRadio;
use crate::radio::{Radio, RadioNeeds, Received};

const SECOND: usize = 2_000_000;

/// A receiver that starts in the middle of its range. An RTL-SDR streams much as a HackRF does.
fn receiver(driver: Driver) -> Mock {
    let (streams, codes, minimum, maximum) = match driver {
        Driver::HackRf => (driver, 128.0, 0.0, 116.0),
        Driver::RtlSdr => (Driver::HackRf, 128.0, 0.0, 49.6),
        _ => (driver, 2048.0, -15.0, 60.0),
    };
    let steps_db = receive_steps_db(driver, GainRange { minimum, maximum, step: 0.0 });
    let mut mock = Mock::new(streams, Faults::default());
    mock.converter = Some(Converter { codes, gain_db: steps_db[steps_db.len() / 2], steps_db });
    mock
}

fn amplitude(db: f64) -> f32 {
    10f32.powf(db as f32 / 20.0)
}

/// Lets `mock` hear `signal` after a silence, with the noise at `noise_dbfs` for its first gain.
fn hearing(
    bench: &Bench,
    mut mock: Mock,
    signal: &[Sample],
    snr_db: f64,
    noise_dbfs: f64,
    silence: usize,
) -> Mock {
    let noise = amplitude(noise_dbfs - mock.converter.as_ref().unwrap().gain_db);
    let mut heard = vec![Sample::ZERO; silence + signal.len() + SECOND / 4];
    Noise::new(simd::best(), 5).fill(&mut heard, noise * noise);
    let gain = noise * amplitude(snr_db) / (bench.air.unit_noise_power() as f32).sqrt();
    heard[silence..].iter_mut().zip(signal).for_each(|(sum, sample)| *sum += sample * gain);
    mock.heard = vec![heard];
    mock
}

fn moves(mock: &Mock) -> impl Iterator<Item = i64> {
    mock.gains[1..].iter().map(|&(time, _)| time)
}

fn assert_clear_of_rounding_and_clipping(outcome: &Outcome) {
    let gain = outcome.rx_gain.unwrap();
    assert!(gain.headroom_db > Some(10.0), "{gain:?}");
    assert!(gain.noise_margin_db > Some(6.0) || gain.headroom_db < Some(21.0), "{gain:?}");
}

#[test]
fn turns_after_a_silence_arrive_from_strong_paths_to_30_db_weaker_and_no_move_touches_one() {
    let bench = Bench::turns("direct", 250.0, 4 * TURN_PACKETS as u8);
    let source = bench.send(Role::Source, usrp());
    for driver in [Driver::HackRf, Driver::RtlSdr, Driver::BladeRf] {
        // At the first gain, the noise is lost in the rounding or else leaves no headroom.
        let drowned_dbfs = if driver == Driver::BladeRf { -85.0 } else { -58.0 };
        for (snr_db, noise_dbfs) in [(12.0, drowned_dbfs), (42.0, drowned_dbfs), (12.0, -25.0), (42.0, -35.0)]
        {
            let mut mock = hearing(&bench, receiver(driver), &source.air[0], snr_db, noise_dbfs, SECOND);
            let outcome = bench.run(Role::Destination, &mut mock).unwrap();
            let case =
                format!("{driver:?}, {snr_db} dB over {noise_dbfs} dBFS: {:?} {outcome:?}", mock.gains);
            // Only the first turn may find the gain too high.
            let sure = if snr_db > 30.0 { TURN_PACKETS } else { 0 };
            assert!(outcome.delivered.ends_with(&bench.all_packets()[sure..]), "{case}");
            let in_turn = |time| source.bursts.iter().any(|turn| turn.contains(&(time - SECOND as i64)));
            assert!(!moves(&mock).any(in_turn) && (1..=5).contains(&moves(&mock).count()), "{case}");
            assert_clear_of_rounding_and_clipping(&outcome);
        }
    }
}

#[test]
fn a_relay_moves_its_gain_in_its_own_slot_and_pays_no_heed_to_its_own_bursts() {
    let bench = golden(60);
    let mut source = bench.send(Role::Source, usrp());
    let clean = bench.run(Role::Relay(1), &mut bench.hearing(usrp(), &[&source.air[0]])).unwrap();
    let own_slot = |time: i64| clean.asked.iter().any(|burst: &Range<i64>| burst.contains(&time));
    for burst in &clean.asked {
        source.air[0]
            .iter_mut()
            .take(burst.end as usize - 20)
            .skip(burst.start as usize + 20)
            .for_each(|x| *x *= 100.0);
    }
    let mut mock = hearing(&bench, receiver(Driver::BladeRf), &source.air[0], 30.0, -35.0, 0);
    let outcome = bench.run(Role::Relay(1), &mut mock).unwrap();
    let first_slot_free = |time| time < clean.asked[0].start;
    assert!(
        moves(&mock).count() > 0 && moves(&mock).all(|time| own_slot(time) || first_slot_free(time)),
        "{:?}",
        mock.gains
    );
    assert!(mock.gains[0].1 - mock.gains.last().unwrap().1 < 15.0, "{:?}", mock.gains);
    assert_eq!((outcome.faults, bench.delivered(&[&mock.air[0]])), (vec![], bench.all_packets()));
}

#[test]
fn with_no_gap_ever_the_gain_moves_only_if_it_does_harm_and_that_costs_a_packet() {
    let bench = Bench::aligned("direct", 150);
    let source = bench.send(Role::Source, usrp());
    for driver in [Driver::HackRf, Driver::BladeRf] {
        let drowned_dbfs = if driver == Driver::BladeRf { -88.0 } else { -62.0 };
        for (noise_dbfs, harms) in [(-34.0, false), (-24.0, true), (drowned_dbfs, true)] {
            let mut mock = hearing(&bench, receiver(driver), &source.air[0], 25.0, noise_dbfs, 0);
            mock.heard[0].truncate(source.air[0].len() + 1000);
            let outcome = bench.run(Role::Destination, &mut mock).unwrap();
            let (moves, case) =
                (moves(&mock).count(), format!("{driver:?} {noise_dbfs} {:?} {outcome:?}", mock.gains));
            assert!(if harms { (1..=2).contains(&moves) } else { moves == 0 }, "{case}");
            assert!(outcome.delivered.len() + moves >= 150, "{case}");
            if harms {
                assert_clear_of_rounding_and_clipping(&outcome);
            }
        }
    }
}

#[test]
fn sparks_brief_bursts_and_a_tone_leave_the_gain_where_the_noise_wants_it() {
    let bench = golden(0);
    let settled = |add: &dyn Fn(&mut [Sample], f32)| {
        let mut mock = hearing(&bench, receiver(Driver::HackRf), &[], 0.0, -60.0, SECOND);
        add(&mut mock.heard[0], amplitude(-60.0 - mock.converter.as_ref().unwrap().gain_db));
        bench.run(Role::Destination, &mut mock).unwrap().rx_gain.unwrap().gain_db
    };
    let pulses = |period: usize, length: usize| {
        move |heard: &mut [Sample], noise: f32| {
            heard
                .chunks_mut(period)
                .skip(1)
                .for_each(|it| it.iter_mut().take(length).for_each(|x| *x *= 1e3 + noise));
        }
    };
    let tone = |heard: &mut [Sample], noise: f32| {
        let mut tone = vec![Sample::from(noise * amplitude(18.0)); heard.len()];
        shift(&mut tone, 0, 0.13);
        heard.iter_mut().zip(tone).for_each(|(sum, tone)| *sum += tone);
    };
    let clean_db = settled(&|_, _| {});
    // Sparks, Wi-Fi for 8 % of the time, and one long flash.
    for gain_db in [
        settled(&pulses(4001, 10)),
        settled(&pulses(25_000, 2000)),
        settled(&pulses(SECOND, 6000)),
        settled(&tone),
    ] {
        assert!((gain_db - clean_db).abs() <= 4.0, "{gain_db} dB, not {clean_db}");
    }
}

#[test]
fn a_node_that_hears_sees_no_jump_in_level() {
    let bench = golden(0);
    let needs = RadioNeeds::new(&bench.air, (1, 0));
    for driver in [Driver::HackRf, Driver::RtlSdr, Driver::BladeRf] {
        let mut mock = hearing(&bench, receiver(driver), &[], 0.0, -70.0, SECOND);
        let level = amplitude(-35.0 - mock.converter.as_ref().unwrap().gain_db);
        let mut tone = vec![Sample::from(level); mock.heard[0].len()];
        shift(&mut tone, 0, 0.13);
        mock.heard[0].iter_mut().zip(tone).for_each(|(sum, tone)| *sum += tone);
        mock.converter.as_mut().unwrap().codes = 128.0;
        let setup = mock.set_up(&needs);
        let (mut radio, mut buffers) =
            (DeviceRadio::start(&mut mock, setup, &bench.radio).unwrap(), [Vec::new()]);
        while matches!(radio.read(&mut buffers).unwrap(), Received::Samples { time, .. } if time < SECOND as i64)
        {
            assert!(
                buffers[0].iter().all(|x| (x.norm() / amplitude(-35.0) - 1.0).abs() < 0.45),
                "{driver:?}"
            );
            radio
                .adjust_gain(Some(crate::node::Lull { quiet_samples: 1 << 20, round_samples: 1 << 21 }))
                .unwrap();
        }
        assert!(mock.gains.last().unwrap().1 - mock.gains[0].1 > 12.0, "{:?}", mock.gains);
    }
}
