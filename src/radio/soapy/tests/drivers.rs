//! The ways of single drivers, as their sources have them.

use std::ops::Range;

use super::bench::{Bench, Outcome, TURN_PACKETS, golden, hackrf, usrp};
use crate::dsp::Sample;
use crate::error::Error;
use crate::mac::{AirSettings, Timing};
use crate::node::Role;
use crate::radio::soapy::driver::Driver;
use crate::radio::soapy::mock::{Faults, HOLD_UP_SAMPLES, Mock};
use crate::radio::soapy::stream::DeviceRadio;
use crate::radio::{Radio, RadioEvent, RadioNeeds, RadioSettings, Received};
use crate::scheme::SchemeSettings;

const MS: i64 = 2000;

fn count(outcome: &Outcome, event: RadioEvent) -> usize {
    outcome.faults.iter().filter(|&&fault| fault == event).count()
}

/// Ten times, which fall at all phases of the slots as `batch` goes from 0 to 4.
fn hold_ups(batch: i64) -> impl Iterator<Item = i64> {
    (0..10).map(move |n| 100 * MS + n * 150 * MS + (10 * batch + n) * 577)
}

fn left_whole(mock: &Mock, burst: &Range<i64>) -> bool {
    mock.bursts.iter().any(|train| train.start <= burst.start && burst.end <= train.end)
}

/// The node must be speaking within 100 ms of the start of each hold-up, and have counted every burst that it lost.
fn check_recovery(bench: &Bench, role: Role, mock: impl Fn(Faults) -> Mock) {
    for (batch, holds_writes) in (0..5).flat_map(|batch| [(batch, false), (batch, true)]) {
        let mut mock =
            mock(Faults { hold_ups: hold_ups(batch).collect(), holds_writes, ..Faults::default() });
        let outcome = bench.run(role, &mut mock).unwrap();
        let (sent, lost): (Vec<_>, Vec<_>) = outcome.asked.iter().partition(|burst| left_whole(&mock, burst));
        for held in hold_ups(batch) {
            let again = sent
                .iter()
                .find(|burst| burst.start >= held + HOLD_UP_SAMPLES)
                .expect("it is silent for good");
            assert!(again.start - held < 100 * MS, "silent from {held:?} to {again:?}");
        }
        let counted = count(&outcome, RadioEvent::Late) + count(&outcome, RadioEvent::Discarded);
        assert!(!lost.is_empty() && lost.len() <= 10 * 8, "{} bursts were lost", lost.len());
        assert_eq!(counted, lost.len(), "{:?}", outcome.faults);
        let expected = ["an underflow", "a late burst"];
        assert!(mock.complaints.iter().all(|it| expected.contains(it)), "{:?}", mock.complaints);
    }
}

#[test]
fn a_usrp_source_that_is_held_up_speaks_again_every_time_in_50() {
    check_recovery(&Bench::aligned("direct", 250), Role::Source, Mock::usrp);
}

#[test]
fn a_usrp_relay_that_is_held_up_speaks_again_every_time_in_50() {
    // With a lead of more than 25 ms it would lose no burst at all.
    let bench =
        Bench::new(SchemeSettings::default(), AirSettings { lead_ms: 10.0, ..AirSettings::default() }, 250);
    let heard = bench.hearing(usrp(), &[&bench.send(Role::Source, usrp()).air[0]]).heard;
    check_recovery(&bench, Role::Relay(1), |faults| {
        let mut mock = Mock::usrp(faults);
        mock.heard.clone_from(&heard);
        mock
    });
}

#[test]
fn a_source_whose_first_burst_comes_late_starts_again() {
    let bench = Bench::aligned("direct", 40);
    let mut mock = Mock::usrp(Faults { hold_ups: [0].into(), holds_writes: true, ..Faults::default() });
    let outcome = bench.run(Role::Source, &mut mock).unwrap();
    assert_eq!(mock.complaints, ["a late burst"]);
    let delivered = bench.delivered(&[&mock.air[0]]);
    assert!(delivered.len() >= 35 && delivered.len() + outcome.faults.len() == 40, "{outcome:?}");
}

#[test]
fn a_turn_that_a_fault_cuts_goes_on_at_its_proper_time() {
    let air = AirSettings { timing: Timing::Turns, ..AirSettings::default() };
    let bench = Bench::new(SchemeSettings::named("direct"), air, 64);
    for holds_writes in [false, true] {
        let mut mock = Mock::usrp(Faults { hold_ups: [100 * MS].into(), holds_writes, ..Faults::default() });
        let outcome = bench.run(Role::Source, &mut mock).unwrap();
        assert_eq!(outcome.faults, [RadioEvent::Underflow, RadioEvent::Discarded]);
        assert!((59..64).contains(&bench.delivered(&[&mock.air[0]]).len()));
    }
}

#[test]
fn a_hackrf_relay_keeps_its_amplifier_through_every_turn() {
    let (_, relay) = Bench::turns("idf-golden", 520.0, 3 * TURN_PACKETS as u8).relayed(hackrf);
    let unamplified =
        relay.amplified_blocks.each_ref().map(|blocks| blocks.iter().filter(|on| !**on).count());
    // The read that turns the radio round comes before anything can be set, and falls in the guard.
    assert_eq!(unamplified, [0, 3]);
}

#[test]
fn a_bladerf_is_never_left_to_wait_in_a_write() {
    let bladerf = || Mock::new(Driver::BladeRf, Faults::default());
    let radio = RadioSettings { latency_ms: 100.0, ..RadioSettings::default() };
    for bench in [Bench { radio, ..golden(30) }, Bench::turns("idf-golden", 20.0, 2 * TURN_PACKETS as u8)] {
        let (_, relay) = bench.relayed(bladerf);
        assert_eq!(bench.delivered(&[&relay.air[0]]), bench.all_packets());
    }
}

#[test]
fn a_bladerf_relay_with_gaps_shorter_than_a_buffer_loses_no_burst() {
    let air = AirSettings { packet_bytes: 100, ..AirSettings::default() };
    let bench = Bench::new(SchemeSettings::default(), air, 60);
    let (_, relay) = bench.relayed(|| Mock::new(Driver::BladeRf, Faults::default()));
    assert_eq!(bench.delivered(&[&relay.air[0]]), bench.all_packets());
}

#[test]
fn an_idle_lime_relay_reports_no_underflow() {
    let bench = golden(6);
    let source = bench.send(Role::Source, usrp());
    let silence = vec![Sample::ZERO; 500 * MS as usize];
    let with_pauses = [&silence[..], &source.air[0], &silence, &source.air[0]].concat();
    bench.send(Role::Relay(1), bench.hearing(Mock::new(Driver::Lime, Faults::default()), &[&with_pauses]));
}

#[test]
fn a_limes_idle_report_is_not_blamed_on_a_burst_that_is_just_leaving() {
    let settings = RadioSettings { latency_ms: 120.0, ..RadioSettings::default() };
    let mut lime = Mock::new(Driver::Lime, Faults::default());
    let setup = lime.set_up(&RadioNeeds::new(&AirSettings::default(), (1, 1)));
    let mut radio = DeviceRadio::start(&mut lime, setup, &settings).unwrap();
    let read_until = |radio: &mut dyn Radio, end: i64| {
        while !matches!(radio.read(&mut [Vec::new()]).unwrap(), Received::Samples { time, .. } if time >= end)
        {
        }
    };
    read_until(&mut radio, 50 * MS);
    // It is written at once, and the report comes 100 ms after that.
    radio.transmit(145 * MS, &[&[Sample::new(0.1, 0.0); 14 * MS as usize]]).unwrap();
    read_until(&mut radio, 300 * MS);
    assert_eq!(radio.next_event(), None);
    assert_eq!((lime.bursts.len(), lime.complaints), (1, vec![]));
}

#[test]
fn a_failed_write_of_a_pluto_is_counted_and_made_again() {
    let bench = Bench::turns("direct", 520.0, TURN_PACKETS as u8);
    let pluto = |failed_writes| Mock::new(Driver::Pluto, Faults { failed_writes, ..Faults::default() });
    let (clean, mut faulty) = (bench.send(Role::Source, pluto(0..0)), pluto(10..11));
    assert_eq!(bench.run(Role::Source, &mut faulty).unwrap().faults, [RadioEvent::Underflow]);
    assert!(faulty.air == clean.air, "the driver's own buffers cover one failure");
    let lost = bench.run(Role::Source, &mut pluto(10..usize::MAX));
    assert!(matches!(lost, Err(Error::Failed(reason)) if reason.contains("takes no samples")));
}
