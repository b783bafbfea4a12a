//! The faults that other projects have met in real radios.

use std::f64::consts::TAU;

use super::bench::{Bench, TURN_PACKETS, golden, hackrf, usrp};
use crate::dsp::noise::Noise;
use crate::dsp::resample::Resampler;
use crate::dsp::rotate::rotate_in_place;
use crate::dsp::{Sample, simd};
use crate::error::Error;
use crate::mac::AirSettings;
use crate::node::Role;
use crate::radio::soapy::mock::{Faults, Mock};
use crate::radio::{RadioEvent, RadioSettings};
use crate::scheme::SchemeSettings;

#[test]
fn a_lone_frame_leaves_a_radio_that_sends_only_whole_blocks() {
    let bench = Bench::turns("direct", 520.0, 1);
    let source = bench.send(Role::Source, hackrf());
    assert_eq!(bench.receive(hackrf(), &[&source.air[0]]).delivered, [0]);
}

#[test]
fn the_last_frames_before_exit_survive_the_blocks_lost_on_stopping() {
    let bench = Bench::turns("idf-golden", 520.0, TURN_PACKETS as u8 + 1);
    let (source, relay) = bench.relayed(hackrf);
    assert_eq!(bench.delivered(&[&source.air[0]]), bench.all_packets());
    assert_eq!(bench.delivered(&[&relay.air[0]]), bench.all_packets());
}

#[test]
fn a_random_turnaround_of_30_to_400_ms_works_or_is_refused() {
    let slow = || Mock::hackrf(Faults { turnaround_ms: Some(30..401), ..Faults::default() });
    let bench = |guard_ms| {
        let radio = RadioSettings { turnaround_ms: 400.0, ..RadioSettings::default() };
        Bench { radio, ..Bench::turns("idf-golden", guard_ms, 4 * TURN_PACKETS as u8) }
    };
    let refusal = bench(520.0).run(Role::Relay(1), &mut slow()).unwrap_err();
    assert!(
        matches!(refusal, Error::BadInput(reason) if reason.contains("air.guard_ms") && reason.contains("728"))
    );

    let bench = bench(728.0);
    let (source, relay) = bench.relayed(slow);
    assert!(source.air[0].iter().zip(&relay.air[0]).all(|(a, b)| a * b == Sample::ZERO), "two turns collide");
    assert_eq!(bench.delivered(&[&relay.air[0]]), bench.all_packets());
}

#[test]
fn a_half_duplex_radio_is_never_read_inside_a_burst() {
    let (_, relay) = Bench::turns("idf-golden", 520.0, 3 * TURN_PACKETS as u8).relayed(hackrf);
    assert_eq!(relay.bursts.len(), 3, "it should switch once for each turn");
}

#[test]
fn two_channels_start_at_a_set_time_and_never_beside_one() {
    let scheme = SchemeSettings { tx_antennas: 2, rx_antennas: 2, ..SchemeSettings::named("dstc") };
    let bench = Bench::new(scheme, AirSettings::default(), 20);
    let source = bench.send(Role::Source, usrp());
    // The relays hear the two antennas with different phases, or the streams could not be told apart.
    let [first, second] = [(1, [0, 1]), (2, [1, 0])].map(|(id, order)| {
        bench.send(Role::Relay(id), bench.hearing(usrp(), &order.map(|antenna| &source.air[antenna][..])))
    });
    let relays = [&first.air[0][..], &second.air[0]];
    assert_eq!(bench.receive(bench.hearing(usrp(), &relays), &relays).delivered, bench.all_packets());
}

#[test]
fn short_writes_give_the_same_bursts_with_one_time_and_one_end() {
    let bench = golden(12);
    let (source, relay) = bench.check_relaying(&Faults { short_writes: true, ..Faults::default() });
    let (whole_source, whole_relay) = bench.relayed(usrp);
    assert!(source.air == whole_source.air && relay.air == whole_relay.air);
}

#[test]
fn a_stalled_relay_drops_and_counts_its_late_bursts_with_the_status_muted() {
    let bench = golden(30);
    let source = bench.send(Role::Source, usrp());
    let faults = Faults { false_status: true, host_stall: Some(200_000..330_000), ..Faults::default() };
    let mut relay = bench.hearing(Mock::usrp(faults), &[&source.air[0]]);
    let outcome = bench.run(Role::Relay(1), &mut relay).unwrap();
    assert!(!relay.complaints.contains(&"a late burst"));
    let late = outcome.faults.iter().filter(|&&fault| fault == RadioEvent::Late).count();
    assert!(late >= 2, "{late} late bursts");
    assert_eq!(bench.delivered(&[&relay.air[0]]).len() + late, 30);
    assert_eq!(bench.delivered(&[&source.air[0], &relay.air[0]]), bench.all_packets());
}

#[test]
fn no_carrier_stays_on_a_converter_that_holds_its_last_sample() {
    let (source, relay) = golden(6).check_relaying(&Faults::default());
    for mock in [source, relay] {
        for burst in &mock.bursts {
            assert_eq!(mock.air[0][burst.end as usize - 3..burst.end as usize], [Sample::ZERO; 3]);
        }
    }
}

#[test]
fn a_start_up_transient_of_50_us_touches_only_the_padding() {
    let bench = golden(12);
    let (spoilt, _) = bench.check_relaying(&Faults { transient_samples: 100, ..Faults::default() });
    let clean = bench.send(Role::Source, usrp());
    assert!(spoilt.air != clean.air);
    assert!(clean.air[0].iter().zip(&spoilt.air[0]).all(|(a, b)| a == b || *a == Sample::ZERO));
}

#[test]
fn a_minute_of_dc_or_a_tone_gives_no_frame_and_real_ones_then_decode() {
    let bench = golden(4);
    let source = bench.send(Role::Source, usrp());
    let signal = bench.hearing(usrp(), &[&source.air[0]]).heard.remove(0);
    for cycles_per_block in [0.0, 2011.0] {
        let (mut node, mut station) =
            (bench.network.node(Role::Destination).unwrap(), bench.station(Role::Destination, None));
        let (mut noise, mut block) = (Noise::new(simd::best(), 3), vec![Sample::ZERO; 20_000]);
        let mut tone = vec![Sample::from(10.0 * bench.noise_power().sqrt()); block.len()];
        rotate_in_place(simd::best(), &mut tone, 0.0, TAU * cycles_per_block / block.len() as f64);
        for time in (0..120_000_000).step_by(block.len()) {
            noise.fill(&mut block, bench.noise_power());
            block.iter_mut().zip(&tone).for_each(|(sample, tone)| *sample += tone);
            node.receive(time, &[&block], &mut station);
        }
        assert_eq!((station.outcome.slots_heard, station.outcome.delivered.len()), (0, 0));
        node.receive(120_000_000, &[&signal], &mut station);
        node.finish(&mut station);
        assert_eq!(station.outcome.delivered, bench.all_packets());
    }
}

/// What a node whose crystal is `to_ppm` fast makes of the samples of one that is `from_ppm` fast.
fn across_clocks(samples: &[Sample], from_ppm: f64, to_ppm: f64) -> Vec<Sample> {
    let mut heard = Vec::new();
    let mut resampler = Resampler::new(1e6 + from_ppm, 1e6 + to_ppm).unwrap();
    resampler.process(samples, &mut heard);
    resampler.flush(&mut heard);
    rotate_in_place(simd::best(), &mut heard, 0.0, TAU * (from_ppm - to_ppm) * 1e-6 * 2.45e9 / 2e6);
    heard
}

#[test]
fn clocks_40_ppm_either_side_of_the_source_are_acquired_at_2450_mhz() {
    let bench = Bench::aligned("dstc", 12);
    let source = bench.send(Role::Source, usrp());
    let relays = [(1, 40.0), (2, -40.0)].map(|(id, ppm)| {
        let mock = bench.hearing(usrp(), &[&across_clocks(&source.air[0], 0.0, ppm)]);
        (bench.send(Role::Relay(id), mock), ppm)
    });
    for dest_ppm in [40.0, -40.0] {
        let [first, second] =
            relays.each_ref().map(|(relay, ppm)| across_clocks(&relay.air[0], *ppm, dest_ppm));
        assert_eq!(bench.delivered(&[&first, &second]), bench.all_packets(), "at {dest_ppm} ppm");
    }
}

#[test]
fn reads_of_1_of_primes_and_of_131072_give_the_same_packets() {
    let bench = golden(6);
    let (source, relay) = bench.relayed(usrp);
    for count in [1, 7, 997, 65_521, 131_072] {
        let mock = Mock::usrp(Faults { read_samples: Some(count), ..Faults::default() });
        assert_eq!(bench.receive(mock, &[&source.air[0], &relay.air[0]]).delivered, bench.all_packets());
    }
}

#[test]
fn timestamps_that_run_double_or_stand_still_are_noticed_and_samples_counted() {
    let bench = golden(6);
    let source = bench.send(Role::Source, usrp());
    for scale in [2, 0] {
        let liar = || Mock::usrp(Faults { time_scale: Some(scale), ..Faults::default() });
        let outcome = bench.receive(liar(), &[&source.air[0]]);
        assert_eq!((outcome.delivered, outcome.faults), (bench.all_packets(), vec![]));
        let refusal = bench.run(Role::Relay(1), &mut liar()).unwrap_err();
        assert!(refusal.to_string().contains("timestamps do not follow"), "{refusal}");
    }
}

#[test]
fn an_overflow_in_mid_frame_is_accounted_for_and_loses_only_what_it_touches() {
    let bench = Bench::aligned("direct", 20);
    let source = bench.send(Role::Source, usrp());
    for time_scale in [1, 0] {
        let faults =
            Faults { overflow: Some(102_000..122_003), time_scale: Some(time_scale), ..Faults::default() };
        let outcome = bench.receive(Mock::usrp(faults), &[&source.air[0]]);
        assert_eq!(outcome.faults, [RadioEvent::Overflow { lost_samples: 20_003 }]);
        assert!((17..20).contains(&outcome.delivered.len()), "{:?}", outcome.delivered);
    }
}

#[test]
fn endless_timeouts_restart_the_stream_and_in_the_end_fail() {
    let radio = RadioSettings { stall_s: 0.1, ..RadioSettings::default() };
    let bench = Bench { radio, ..Bench::aligned("direct", 80) };
    let source = bench.send(Role::Source, usrp());
    let hanging = |restarts| Mock::usrp(Faults { hang: Some((100_000, restarts)), ..Faults::default() });
    let outcome = bench.receive(hanging(1), &[&source.air[0]]);
    assert!(matches!(outcome.faults[..], [RadioEvent::Overflow { lost_samples: 400_000 }]), "{outcome:?}");
    assert_eq!((outcome.delivered.first(), outcome.delivered.last()), (Some(&0), Some(&79)));

    let lost = bench.run(Role::Destination, &mut bench.hearing(hanging(99), &[&source.air[0]]));
    assert!(matches!(lost, Err(Error::Failed(reason)) if reason.contains("no samples")));
}

#[test]
fn peaks_are_clamped_where_a_driver_would_wrap_them() {
    let air = AirSettings { backoff_db: 0.0, ..AirSettings::default() };
    let source = Bench::new(SchemeSettings::default(), air, 2).send(Role::Source, usrp());
    assert!(source.air[0].iter().any(|sample| sample.re > 0.99));
}

#[test]
fn timed_radios_can_take_turns() {
    Bench::turns("idf-golden", 20.0, 2 * TURN_PACKETS as u8).check_relaying(&Faults::default());
}
