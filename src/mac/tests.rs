use proptest::prelude::*;

use super::turn_timing::TurnTiming;
use super::*;
use crate::code::Modulation;
use crate::phy::Header;
use crate::scheme::{Protocol, SchemeSettings, direct};

const LEAD_SAMPLES: i64 = 60_000;

fn protocol(name: &'static str) -> Protocol {
    SchemeSettings::named(name).design(Modulation::Qpsk).unwrap().protocol().clone()
}

fn schedules() -> Vec<Box<dyn Schedule>> {
    let (air, mut schedules) = (AirSettings::default(), Vec::<Box<dyn Schedule>>::new());
    for name in ["direct", "idf-golden", "idf-tast", "dstc", "ddf"] {
        schedules.push(Box::new(Aligned::new(&protocol(name), &air, 10.into()).unwrap()));
        schedules.push(Box::new(Turns::new(&protocol(name), &air, 10.into())));
    }
    for timing in [Timing::Aligned, Timing::Turns] {
        schedules.push(Box::new(ring::schedule(
            &direct::plain(1, 1),
            5,
            &AirSettings { timing, ..air },
            84.into(),
        )));
    }
    schedules
}

#[test]
fn gaps_count_across_the_wrap_but_not_across_a_restart() {
    // Twelve packets to a round do not divide the header's range, so numbers wrap short of it.
    let air = AirSettings { turn_packets: 12, ..AirSettings::default() };
    let schedule: &dyn Schedule = &Turns::new(&protocol("idf-golden"), &air, 10.into());
    let (mut losses, period) = (LossCounter::new(schedule), schedule.packet_period_samples() as i64);
    let mut skipped = |packet: i64, periods: i64| -> Vec<u32> {
        losses.skipped(SequenceNumber::new(packet, 12), periods * period).map(SequenceNumber::get).collect()
    };
    assert_eq!(skipped(2, 2), [0, 1]);
    assert!(skipped(1_048_570, 3).is_empty());
    assert_eq!(skipped(1_048_573, 6), [1_048_571, 0]);
    assert!(skipped(2, 7).is_empty());
    assert!(skipped(0, 50).is_empty());
}

#[test]
fn another_lead_shows_in_the_turns_but_late_radios_and_restarts_do_not() {
    let turns = |lead_ms| {
        Turns::new(&protocol("idf-golden"), &AirSettings { lead_ms, ..AirSettings::default() }, 21.into())
    };
    let ours: &dyn Schedule = &turns(30.0);
    let first_warning = |theirs: &dyn Schedule, timelines: usize| {
        let mut timing = TurnTiming::default();
        (0..60).find(|&count| {
            // The source restarts after 40 rounds, and every turn is 30 to 500 ms late.
            let (round, late) = (count % 40, |salt: i64| 60_000 + (count * 7 + salt) * 618_034 % 940_000);
            (0..timelines).any(|timeline| {
                let id = theirs.turn_start(timeline, round);
                let time =
                    theirs.position(id) + late(0) + timeline as i64 * late(3) + count / 40 * 999_000_000;
                timing.disagrees(ours, id, time as f64 * (1.0 + 40e-6))
            })
        })
    };
    assert_eq!(first_warning(ours, 2), None);
    assert_eq!(first_warning(&turns(600.0), 2), Some(0));
    assert!(first_warning(&turns(100.0), 1).is_some_and(|round| round <= 15));
    assert!(first_warning(&turns(0.0), 1).is_some_and(|round| round <= 35));
}

#[test]
fn slots_never_overlap_and_answers_keep_their_lead() {
    for schedule in schedules() {
        let end = |id: SlotId| schedule.position(id) + schedule.slot(id).format.length() as i64;
        let mut all = Vec::new();
        for packet in 0..300 {
            let mut slots: Vec<SlotId> = schedule.slots_of(packet).collect();
            slots.sort_by_key(|&id| schedule.position(id));
            assert!(slots.iter().map(|&id| schedule.slot(id).part).eq(0..schedule.parts()));
            for &id in &slots {
                assert_eq!(schedule.find(&schedule.describe(id).header(0, 0)), Some((id, 0)));
                let answers =
                    id != slots[0] && schedule.slot(id).format.ports.iter().any(|port| port.node > 0);
                assert!(!answers || schedule.position(id) - end(slots[0]) >= LEAD_SAMPLES);
            }
            all.extend(slots);
        }
        all.sort_by_key(|&id| schedule.position(id));
        assert!(all.windows(2).all(|pair| end(pair[0]) < schedule.position(pair[1])));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_sound_header_names_its_own_slot_or_none(port in 0..16u8, slot in 0..8u8, packet in 0..1u32 << 20) {
        static SCHEDULES: std::sync::LazyLock<Vec<Box<dyn Schedule>>> = std::sync::LazyLock::new(schedules);
        let header = Header { port, slot, packet, report: 0, extension: None };
        for schedule in SCHEDULES.iter() {
            if let Some((id, port)) = schedule.find(&header) {
                prop_assert_eq!((schedule.packet(id), schedule.describe(id).header(port, 0).port), (i64::from(packet), header.port));
            }
        }
    }

}
