//! The tree searches against exhaustive search, and on channels that are no use.

use nalgebra::{DMatrix, DVector};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::Algorithm::{Babai, MStack, QrdStack, Sphere, Stack};
use super::*;
use crate::code::Modulation;
use crate::detect::oracle::{MODULATIONS, NOISE_VARIANCE, Problem};

const EVERY_ALGORITHM: [Algorithm; 5] = [MStack, Stack, QrdStack, Sphere, Babai];

fn plain(algorithm: Algorithm, branches: &[usize]) -> TreeSettings {
    let order = ColumnOrder::Natural;
    TreeSettings { algorithm, branches: branches.to_vec(), order, mmse: false, ..Default::default() }
}

fn detector(problem: &Problem, settings: &TreeSettings) -> TreeDetector {
    let alphabet = Alphabet::Qam(problem.modulation);
    let mut detector = TreeDetector::new(problem.sent.len(), alphabet, settings).unwrap();
    detector.set_channel(&problem.row_major(), NOISE_VARIANCE);
    detector
}

fn hard(problem: &Problem, settings: &TreeSettings) -> (Vec<i32>, Work) {
    let mut levels = vec![-1; problem.sent.len()];
    let work = detector(problem, settings).hard(problem.y.as_slice(), &mut levels);
    (levels, work)
}

fn soft(problem: &Problem, settings: &TreeSettings) -> Vec<f64> {
    let mut llrs = vec![f64::NAN; problem.sent.len() * problem.modulation.axis_bits()];
    detector(problem, settings).soft(problem.y.as_slice(), &mut llrs);
    llrs
}

prop_compose! {
    /// Up to 4096 points, and fewer rows than coordinates as often as more.
    fn small_problem()(seed: u64, kind in 0..3usize, size in 1..=8usize, rows in 1..=8usize, snr_db in -5.0..35.0) -> Problem {
        Problem::draw(seed, rows, size.min(12 / (kind + 1)), MODULATIONS[kind], snr_db)
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn full_searches_equal_exhaustive_search(problem in small_problem(), sorted: bool, mmse: bool) {
        let (least, llrs) = problem.exhaust();
        let order = if sorted { ColumnOrder::Sorted } else { ColumnOrder::Natural };
        for algorithm in [MStack, Stack, QrdStack, Sphere] {
            let settings = TreeSettings { algorithm, order, mmse, ..Default::default() };
            prop_assert!(problem.distance(&hard(&problem, &settings).0) < least + 1e-7, "{algorithm:?}");
            for (found, exact) in soft(&problem, &settings).iter().zip(&llrs) {
                prop_assert!((found - exact).abs() < 1e-6, "{algorithm:?}: {found} for {exact}");
            }
        }
    }

    #[test]
    fn m_stack_gives_qrd_stacks_answers_for_less(seed: u64, width in 1..=4usize) {
        let problem = Problem::draw(seed, 8, 8, Modulation::Qam64, 25.0);
        let (zigzag, zigzag_work) = hard(&problem, &plain(MStack, &[width]));
        let (scored, scored_work) = hard(&problem, &plain(QrdStack, &[width]));
        prop_assert_eq!((zigzag, zigzag_work.nodes), (scored, scored_work.nodes));
        prop_assert!(zigzag_work.multiplications < scored_work.multiplications);
    }

    #[test]
    fn one_branch_is_babai(problem in small_problem()) {
        prop_assert_eq!(hard(&problem, &plain(MStack, &[1])), hard(&problem, &plain(Babai, &[])));
    }

    #[test]
    fn a_capped_search_is_no_worse_than_babai(seed: u64, max_nodes in 1..200u64) {
        let problem = Problem::draw(seed, 16, 16, Modulation::Qam16, 8.0);
        let babai = problem.distance(&hard(&problem, &plain(Babai, &[])).0);
        for algorithm in [MStack, Sphere] {
            let settings = TreeSettings { max_nodes, ..plain(algorithm, &[]) };
            let (levels, work) = hard(&problem, &settings);
            prop_assert!(problem.distance(&levels) < babai + 1e-9);
            prop_assert!(work.nodes <= max_nodes + 2 * 16 + 4);
            prop_assert!(soft(&problem, &settings).iter().all(|llr| llr.is_normal()));
        }
    }

    #[test]
    fn lattice_points_are_found_far_from_the_origin(seed: u64, point in prop::array::uniform4(-9999..9999)) {
        let problem = Problem::draw(seed, 6, 4, Modulation::Qpsk, 50.0);
        let y = (&problem.h * DVector::from_row_slice(&point.map(f64::from))).add_scalar(0.3);
        for settings in [plain(MStack, &[3]), plain(MStack, &[4, 3, 2, 1]), plain(Sphere, &[]), plain(Babai, &[])] {
            let mut detector = TreeDetector::new(4, Alphabet::Integers, &settings).unwrap();
            let mut found = [0; 4];
            detector.set_channel(&problem.row_major(), NOISE_VARIANCE);
            detector.hard(y.as_slice(), &mut found);
            prop_assert_eq!(found, point);
        }
    }
}

#[test]
fn widths_are_listed_from_the_root() {
    let mut problem = Problem::draw(1, 2, 2, Modulation::Qam16, 60.0);
    // The last column is all but unheard on its own row, so only a wide first level recovers it.
    problem.h = DMatrix::from_row_slice(2, 2, &[100.0, 37.0, 0.0, 1e-3]);
    problem.y = vec![137.0 * Modulation::Qam16.amplitude(3), -0.1].into();
    assert_eq!(hard(&problem, &plain(MStack, &[4, 1])).0, [3, 3]);
    assert_ne!(hard(&problem, &plain(MStack, &[1, 4])).0, [3, 3]);
}

#[test]
fn useless_channels_give_a_point_at_once_and_zero_llrs() {
    for value in [0.0, f64::NAN, f64::INFINITY, 1e300, 1e-300] {
        for (algorithm, mmse) in EVERY_ALGORITHM.into_iter().flat_map(|a| [(a, false), (a, true)]) {
            let settings = TreeSettings { algorithm, mmse, ..Default::default() };
            let mut problem = Problem::draw(2, 32, 32, Modulation::Qam64, 20.0);
            problem.h.fill(value);
            assert_eq!(hard(&problem, &settings), (vec![0; 32], Work::default()));
            assert_eq!(soft(&problem, &settings), [0.0; 96]);
        }
    }
}

#[test]
fn singular_channels_and_wild_observations_stay_bounded() {
    for wild in [1.0, 1e150, f64::NAN, f64::NEG_INFINITY] {
        for algorithm in EVERY_ALGORITHM {
            let settings = TreeSettings { max_nodes: 2000, ..plain(algorithm, &[]) };
            let mut problem = Problem::draw(3, 32, 32, Modulation::Qam16, 20.0);
            problem.h.fill(1.0);
            problem.y[5] = wild;
            let (levels, work) = hard(&problem, &settings);
            assert!(work.nodes < 2100 && levels.iter().all(|level| (0..4).contains(level)));
            assert!(soft(&problem, &settings).iter().all(|llr| llr.is_finite()));
        }
    }
}

#[test]
fn the_sphere_decoder_solves_32_coordinates_from_16_rows() {
    for seed in 0..20 {
        let problem = Problem::draw(seed, 16, 32, Modulation::Qpsk, 30.0);
        let (levels, work) = hard(&problem, &TreeSettings::default());
        assert_eq!(levels, problem.sent);
        assert!(work.nodes < 200_000, "{work:?}");
    }
}

#[test]
fn senseless_settings_are_refused_with_the_reason() {
    let qam = Alphabet::Qam(Modulation::Qpsk);
    for (alphabet, settings, reason) in [
        (qam, plain(Sphere, &[2]), "only to the m-stack"),
        (qam, plain(MStack, &[2, 2]), "has 4 levels"),
        (qam, plain(MStack, &[0]), "branches is 0"),
        (Alphabet::Integers, plain(Stack, &[]), "infinitely many"),
        (Alphabet::Integers, plain(MStack, &[]), "needs branches"),
        (Alphabet::Integers, TreeSettings::default(), "symbol energy"),
    ] {
        let message = TreeDetector::new(4, alphabet, &settings).unwrap_err().to_string();
        assert!(message.contains(reason), "{message}");
    }
}
