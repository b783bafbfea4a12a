use proptest::prelude::*;

use super::label::WINDOW;
use super::message::{Held, Holdings};
use super::*;
use crate::code::Modulation;
use crate::mac::{AirSettings, Timing};

fn open(session: &mut Session) -> Carried {
    session.sign(0, Report { standing: Standing::Open, ..Report::default() })
}

fn end(flow: Flow, secret: &str, seed: u64) -> Session {
    Session::new(flow, (!secret.is_empty()).then(|| Key::new(secret.as_bytes())), seed, false)
}

/// Lets two ends talk until a session would have begun, and says whether one has.
fn meet(a: &mut Session, b: &mut Session) -> bool {
    for _ in 0..2 {
        b.judge(&open(a));
        a.judge(&open(b));
    }
    a.id().is_some() && a.id() == b.id()
}

#[test]
fn a_session_begins_only_between_ends_with_the_same_key() {
    for (ours, theirs) in
        [("", ""), ("secret", "secret"), ("secret", "other"), ("secret", ""), ("", "secret")]
    {
        let (mut a, mut b) = (end(Flow::Down, ours, 1), end(Flow::Up, theirs, 2));
        assert_eq!(meet(&mut a, &mut b), ours == theirs, "{ours:?} {theirs:?}");
        assert_eq!(b.judge(&open(&mut a)) == Verdict::Rejected, ours != theirs);
    }
}

#[test]
fn nothing_passes_twice_whichever_end_has_restarted() {
    let (mut source, mut destination) = (end(Flow::Down, "secret", 1), end(Flow::Up, "secret", 2));
    assert!(meet(&mut source, &mut destination));
    let (report, mut packet) = (open(&mut source), b"hello".to_vec());
    source.seal(7, &mut packet);
    assert!(matches!(destination.judge(&report), Verdict::Accepted { restarted: false, .. }));
    assert_eq!(destination.judge(&report), Verdict::Ignored);
    assert!(destination.vouches_for(7, &packet));
    // Another number, the wrap of the same one, the way back, and a packet with no room for a tag.
    assert!(!destination.vouches_for(8, &packet) && !destination.vouches_for(7 + (1 << 20), &packet));
    assert!(!source.vouches_for(7, &packet) && !destination.vouches_for(7, &packet[..3]));
    assert_eq!(source.judge(&report), Verdict::Rejected);

    let mut restarted = end(Flow::Up, "secret", 3);
    assert_eq!(restarted.judge(&report), Verdict::Rejected);
    assert!(!restarted.vouches_for(7, &packet) && restarted.id().is_none());

    let later = open(&mut source);
    assert!(meet(&mut end(Flow::Down, "secret", 4), &mut destination));
    assert_eq!(destination.judge(&later), Verdict::Rejected);
    assert!(!destination.vouches_for(7, &packet));
}

#[test]
fn an_end_that_has_seen_too_many_restarts_to_remember_draws_another_nonce() {
    let (mut first, mut destination) = (end(Flow::Down, "secret", 0), end(Flow::Up, "secret", 1));
    assert!(meet(&mut first, &mut destination));
    let old = open(&mut first);
    for seed in 2..1100 {
        let mut source = end(Flow::Down, "secret", seed);
        assert!(meet(&mut source, &mut destination) || meet(&mut source, &mut destination), "{seed}");
    }
    assert_eq!(destination.judge(&old), Verdict::Rejected);
}

#[test]
fn mutual_information_has_its_textbook_values() {
    // QPSK carries 1 bit at 0.19 dB, and 16-QAM with Gray labels 2 bits at 5.28 dB. The code needs 0.9 dB more.
    assert!((bits_per_cell(Modulation::Qpsk, 1.09) - 1.0).abs() < 0.01);
    assert!((bits_per_cell(Modulation::Qam16, 6.18) - 2.0).abs() < 0.02);
    let rates: Vec<f32> = (-20..45).map(|db| efficiency(db as f32)).collect();
    assert!(
        rates.is_sorted()
            && rates.iter().zip(-20..).all(|(rate, db)| *rate < (1.0 + 10f32.powf(db as f32 / 10.0)).log2())
    );
    assert_eq!(
        [0.0, 10.0, 30.0].map(|db| Choice::at(db).modulation),
        [Modulation::Qpsk, Modulation::Qam16, Modulation::Qam256]
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn records_come_back_however_they_are_cut(records in prop::collection::vec(prop::collection::vec(any::<u8>(), 0..300), 1..20), cuts in prop::collection::vec(1..200usize, 1..9)) {
        let (mut packer, mut unpacker, mut found) = (Packer::default(), Unpacker::default(), Vec::new());
        let mut cuts = cuts.into_iter().cycle();
        for some in records.chunks(3) {
            some.iter().for_each(|record| packer.push(record));
            while packer.bytes() > 0 {
                unpacker.push(&packer.take(cuts.next().unwrap()));
                while let Some(record) = unpacker.next() {
                    found.push(record.to_vec());
                }
            }
        }
        prop_assert_eq!(found, records);
    }

    #[test]
    fn an_acknowledgement_never_makes_light_of_what_is_missing(shares in prop::collection::vec(0.0..0.9f32, 0..WINDOW), base in 0..1i64 << 40) {
        let state = |share: f32| if share < 0.02 { Held::Whole } else { Held::Part { missing: share, collided: share > 0.5 } };
        let holdings = Holdings::new(base, shares.iter().map(|&share| state(share)));
        for (index, &share) in shares.iter().enumerate() {
            match holdings.get(index) {
                Held::Part { missing, collided } => prop_assert!(missing >= share && collided == (share > 0.5)),
                other => prop_assert_eq!(other, state(share)),
            }
        }
        prop_assert_eq!((holdings.get(shares.len()), i64::from(holdings.base().get())), (Held::Nothing, base % (1 << 20)));
    }

    #[test]
    fn any_bytes_are_a_control_message_or_none_and_open_no_session(bytes in prop::collection::vec(prop_oneof![0..3u8, any::<u8>()], 0..200)) {
        let mut session = end(Flow::Up, "secret", 1);
        let carried = Carried { from: 0, delay: 0, body: bytes.clone(), tag: vec![0; 10] };
        for carried in Control::from_bytes(&bytes).iter().flat_map(|control| &control.reports).chain([&carried]) {
            prop_assert_eq!(session.judge(carried), Verdict::Rejected);
        }
    }

    #[test]
    fn turns_never_overlap_and_every_grant_comes_a_lead_ahead(needs in prop::collection::vec((8..112usize, 0.0..1e5f32, 1e-6..50f32), 2..5), lead_ms in 0.0..200.0, takes_turns: bool) {
        let timing = if takes_turns { Timing::Turns } else { Timing::Aligned };
        let pacing = Pacing::new(&AirSettings { lead_ms, timing, ..AirSettings::default() });
        let claim = |(node, &(control, data, weight))| Claim { node, control, data, weight, grants: node == SOURCE };
        let grants = pacing.plan(&needs.iter().enumerate().map(claim).collect::<Vec<_>>());
        prop_assert!(grants.windows(2).all(|pair| (pair[0].offset + pair[0].symbols) as usize + pacing.gap() == pair[1].offset as usize));
        prop_assert!(grants[1].offset as usize >= needs[0].0 + pacing.lead);
        prop_assert!(grants.iter().all(|it| it.symbols as usize <= pacing.longest_turn() && it.offset as usize <= pacing.longest_cycle()));
    }
}
