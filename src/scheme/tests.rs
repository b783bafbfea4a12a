use nalgebra::DMatrix;
use num_complex::Complex64;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::code::cyclic::{CyclicCode, Embedding};
use crate::code::xor::{MAX_USERS, XorCode};
use crate::code::{Dispersion, Modulation};

const DDF_CODES: [DdfCode; 4] =
    [DdfCode::Alamouti, DdfCode::PatchedAlamouti, DdfCode::PatchedGolden, DdfCode::PatchedSilver];

/// The least |det|² over differences in Z[i] with parts from −1 to 1, which are those of QPSK. They are all
/// tried for up to five symbols. Beyond that, a seeded search tries sparse ones, and parts up to 2.
fn least_determinant(rows: &[Dispersion]) -> f64 {
    let symbols = rows[0].symbols();
    let mut rng = StdRng::seed_from_u64(1);
    let whole = |index: u32| {
        let part = |k: usize| f64::from((index / 3u32.pow(k as u32) + 1) % 3) - 1.0;
        (0..symbols).map(|k| Complex64::new(part(2 * k), part(2 * k + 1))).collect::<Vec<_>>()
    };
    let sparse = |_| {
        let mut difference = vec![Complex64::ZERO; symbols];
        let reach = rng.random_range(1..=2);
        for _ in 0..rng.random_range(1..=5) {
            let [re, im] = [(); 2].map(|()| f64::from(rng.random_range(-reach..=reach)));
            difference[rng.random_range(0..symbols)] = Complex64::new(re, im);
        }
        difference
    };
    let differences: Vec<_> = if symbols <= 5 {
        (0..9u32.pow(symbols as u32)).map(whole).collect()
    } else {
        (0..20_000).map(sparse).collect()
    };
    let nonzero = differences.iter().filter(|difference| difference.iter().any(|part| part.norm_sqr() > 0.0));
    let determinant = |difference: &Vec<_>| {
        let entries = rows.iter().flat_map(|row| row.apply(difference));
        DMatrix::from_row_iterator(rows.len(), rows.len(), entries).determinant().norm_sqr()
    };
    nonzero.map(determinant).fold(f64::INFINITY, f64::min)
}

fn assert_near(found: f64, stated: f64) {
    assert!((found / stated - 1.0).abs() < 1e-9, "{found} is not {stated}");
}

fn dstc_sizes() -> impl Iterator<Item = (usize, usize)> {
    [1, 2, 4].into_iter().flat_map(|antennas| (1..=8 / antennas).map(move |relays| (antennas, relays)))
}

fn protocol(settings: &SchemeSettings) -> Protocol {
    settings.design(Modulation::Qpsk).unwrap().protocol().clone()
}

fn dstc_settings(tx_antennas: usize, relays: usize, rx_antennas: usize) -> SchemeSettings {
    SchemeSettings { tx_antennas, relays: Some(relays), rx_antennas, ..SchemeSettings::named("dstc") }
}

#[test]
fn every_embedding_is_unitary() {
    use Embedding as E;
    for embedding in [E::trivial(), E::golden(), E::eighth_roots(), E::tast(), E::perfect()] {
        let conjugates = |symbols: &[Complex64]| {
            (0..embedding.degree()).map(|r| embedding.conjugate(r, symbols)).collect()
        };
        assert!(Dispersion::from_fn(embedding.degree(), conjugates).is_unitary(), "{embedding:?}");
    }
    for code in [CyclicCode::golden(), CyclicCode::tast(), CyclicCode::perfect()] {
        assert!(code.rows((0..code.size()).map(Some)).is_unitary());
    }
    for (antennas, relays) in dstc_sizes() {
        let design = dstc::DivisionAlgebraCode::new(antennas, relays, antennas);
        let source = design.source_code();
        let all_antennas =
            |symbols: &[Complex64]| source.iter().flat_map(|antenna| antenna.apply(symbols)).collect();
        assert!(Dispersion::from_fn(design.symbols(), all_antennas).is_unitary());
        assert!(design.relay_maps().iter().all(Dispersion::is_unitary));
    }
}

#[test]
fn the_cyclic_codes_have_their_stated_least_determinants() {
    let least = |code: CyclicCode| {
        least_determinant(&(0..code.size()).map(|row| code.rows([Some(row)])).collect::<Vec<_>>())
    };
    assert_near(least(CyclicCode::golden()), 1.0 / 5.0);
    assert_near(least(CyclicCode::perfect()), 1.0 / 1125.0);
    // Rounding leaves a determinant that is truly zero under 1e-25.
    assert!(least(CyclicCode::tast()) > 1e-12);
}

#[test]
fn the_division_algebra_code_is_fully_diverse_at_every_size() {
    for (antennas, relays) in dstc_sizes() {
        let paths = protocol(&dstc_settings(antennas, relays, antennas)).paths();
        let least = least_determinant(&paths.into_iter().map(|path| path.dispersion).collect::<Vec<_>>());
        match (antennas, relays) {
            (1, 1 | 2 | 4 | 8) => assert_near(least, 1.0),
            (2, 1 | 2) => assert_near(least, 5f64.powi(-(relays as i32))),
            _ => assert!(least > 1e-12, "M = {antennas}, R = {relays}: {least}"),
        }
    }
}

#[test]
fn the_search_finds_the_determinants_that_vanish_when_gamma_is_i() {
    for relays in [3, 5, 6] {
        let shift = |by: usize| {
            let entry =
                move |s: &[Complex64], k| if k < by { s[k + relays - by] * Complex64::I } else { s[k - by] };
            Dispersion::from_fn(relays, |s| (0..relays).map(|k| entry(s, k)).collect())
        };
        assert!(least_determinant(&(0..relays).map(shift).collect::<Vec<_>>()) < 1e-25);
    }
}

#[test]
fn the_patched_codes_hide_the_codewords_that_they_are_named_for() {
    // Each factor takes a unit-energy row back to the scale at which the code's determinant is stated.
    let cases = [
        (DdfCode::PatchedAlamouti, 5.0, 1.0),
        (DdfCode::PatchedGolden, 1.0, 1.0 / 5.0),
        (DdfCode::PatchedSilver, 2.0, 4.0 / 7.0),
    ];
    for (code, energy, stated) in cases {
        let rows = [code.combination(Modulation::Qpsk), code.relayed(Modulation::Qpsk)];
        assert_near(least_determinant(&rows.map(|row| row.scaled(f64::sqrt(energy)))), stated);
    }
}

#[test]
fn every_protocol_spends_its_stated_power() {
    let mut all =
        ["direct", "idf-golden", "naf-golden", "idf-tast", "idf-perfect"].map(SchemeSettings::named).to_vec();
    all.extend(DDF_CODES.map(|ddf_code| SchemeSettings { ddf_code, ..SchemeSettings::named("ddf") }));
    all.extend(dstc_sizes().flat_map(|(m, r)| (1..=4).map(move |n| dstc_settings(m, r, n))));
    for settings in all {
        let protocol = protocol(&settings);
        let mut powers = [0, 1].map(|phase| vec![0.0; protocol.uses[phase]]);
        for emission in &protocol.emissions {
            let map = emission.map();
            assert_eq!(map.uses(), protocol.uses[emission.phase]);
            for (channel_use, power) in powers[emission.phase].iter_mut().enumerate() {
                let energy = map.row(channel_use).iter().map(Complex64::norm_sqr).sum::<f64>() / 2.0;
                assert!(energy == 0.0 || (energy - 1.0).abs() < 1e-9, "{settings:?}");
                *power += emission.power * energy;
            }
        }
        let stated = match settings.name.0 {
            "dstc" => [0.5, 0.5],
            "ddf" => [1.0, 2.0],
            _ => [1.0, 1.0],
        };
        powers
            .iter()
            .zip(stated)
            .for_each(|(uses, stated)| uses.iter().for_each(|&power| assert_near(power, stated)));
    }
}

#[test]
fn senseless_settings_are_refused_by_name() {
    let refusal =
        |text: &str| toml::from_str::<SchemeSettings>(text).unwrap().validate().unwrap_err().to_string();
    for (text, reason) in [
        ("name = 'idf-tast'\nrelays = 1", "scheme.relays is 1, but it accepts only 2"),
        ("name = 'dstc'\ntx_antennas = 3", "1, 2 or 4"),
        ("name = 'dstc'\ntx_antennas = 2\nrelays = 5", "at most 8"),
        ("name = 'dstc'\nrelays = 0", "scheme.relays"),
        ("name = 'direct'\nusers = 3", "scheme.users is a setting of xor"),
        ("rx_antennas = 5", "scheme.rx_antennas"),
        ("name = 'xor'\nusers = 0", "scheme.users"),
        ("name = 'xor'\nusers = 6\nsource_bits = 3", "no built-in (6, 3)"),
        ("name = 'xor'\nusers = 4\ngenerator = '110,011'", "number of columns"),
        ("name = 'xor'\ngenerator = '011,110'", "diagonal"),
        ("name = 'xor'\ngenerator = '110,01'", "one length"),
        ("name = 'xor'\ngenerator = ''", "columns"),
    ] {
        assert!(refusal(text).contains(reason), "{}", refusal(text));
    }
}

#[test]
fn the_xor_codes_have_their_stated_distances() {
    for users in 2..=MAX_USERS {
        assert_eq!(XorCode::standard(users, users - 1).unwrap().distance(), 2);
        assert_eq!(XorCode::standard(users, 1).unwrap().distance(), users as u32);
    }
    assert_eq!(XorCode::standard(5, 2).unwrap().distance(), 3);
    assert_eq!(XorCode::from_generator("110 011"), XorCode::standard(3, 2));
    let hamming = "1101000,0110100,0011010,0001101";
    let code = XorCode::from_generator(hamming).unwrap();
    assert_eq!((code.distance(), &code.generator()[..]), (3, hamming));
}

#[test]
fn the_thread_decoder_shrugs_off_missing_and_wild_slots() {
    let code = XorCode::standard(3, 2).unwrap();
    let mut out = [vec![], vec![]];
    code.soft(&code.columns(), &[&[], &[-2.0, f32::NAN, f32::INFINITY], &[3.0, 1.0, -1.0]], &mut out);
    assert_eq!(out, [[-2.0, 0.0, -1.0], [3.0, 1.0, -1.0]]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn the_thread_decoder_gives_max_log_llrs(
        carried in prop::array::uniform4(0u32..8),
        llrs in prop::array::uniform4(prop::collection::vec(-9f32..9.0, 19)),
    ) {
        let mut out = vec![Vec::new(); 3];
        XorCode::standard(4, 3).unwrap().soft(&carried, &llrs.each_ref().map(|slot| &slot[..]), &mut out);
        for (bit, thread) in (0..3).flat_map(|bit| (0..19).map(move |thread| (bit, thread))) {
            let cost = |word: u32| (0..4).map(|slot| ((word & carried[slot]).count_ones() % 2) as f32 * llrs[slot][thread]).sum();
            let least = |value| (0..8).filter(|word| word >> bit & 1 == value).map(cost).fold(f32::INFINITY, f32::min);
            prop_assert!((out[bit][thread] - (least(1) - least(0))).abs() < 1e-4);
        }
    }

    #[test]
    fn any_generator_is_refused_or_kept_exactly(text in "[01]{1,9}(,[01]{1,9}){0,2}|1[01]{4},01[01]{3},001[01]{2}|.{0,9}") {
        if let Ok(code) = XorCode::from_generator(&text) {
            prop_assert_eq!(code.generator(), text.trim_matches([',', ';', ' ']));
        }
    }
}
