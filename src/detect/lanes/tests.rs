//! The lane detector against exhaustive search and the scalar M-Stack, at every instruction set.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::DetectorName::{Auto, Babai, MStack, QrdStack, Sphere, Stack};
use super::*;
use crate::detect::oracle::{MODULATIONS, NOISE_VARIANCE, Problem};
use crate::detect::{Algorithm, Alphabet, TreeDetector, TreeSettings};
use crate::dsp::LANES;

const UNCAPPED: DetectorSettings = DetectorSettings {
    detector: Auto,
    branches: 8,
    max_nodes: 100_000_000,
    max_llr: 1e6,
    window: 64,
    rounds: 1,
};

const EVERY_DETECTOR: [DetectorName; 6] = [Auto, MStack, Stack, QrdStack, Sphere, Babai];

fn named(detector: DetectorName) -> DetectorSettings {
    DetectorSettings { detector, ..DetectorSettings::default() }
}

/// One problem for each lane.
#[derive(Debug)]
struct Batch([Problem; LANES]);

impl Batch {
    fn draw(seed: u32, rows: usize, size: usize, modulation: Modulation, snr_db: f64) -> Self {
        Self(std::array::from_fn(|lane| {
            Problem::draw(u64::from(seed) << 8 | lane as u64, rows, size, modulation, snr_db)
        }))
    }

    fn lanes(&self, field: impl Fn(&Problem) -> Vec<f64>) -> Vec<Lanes> {
        let fields = self.0.each_ref().map(field);
        (0..fields[0].len()).map(|i| fields.each_ref().map(|field| field[i] as f32)).collect()
    }

    fn observations(&self) -> Vec<Lanes> {
        self.lanes(|problem| problem.y.as_slice().to_vec())
    }

    fn blank_llrs(&self) -> Vec<Lanes> {
        vec![[f32::NAN; LANES]; self.0[0].sent.len() * self.0[0].modulation.axis_bits()]
    }

    fn tally(&self, settings: DetectorSettings) -> DetectorTally {
        let mut detector = self.detector(simd::best(), settings);
        detector.soft(&self.observations(), &mut self.blank_llrs());
        let tally = detector.take_tally();
        assert_eq!(detector.take_tally(), DetectorTally::default());
        tally
    }

    fn detector(&self, level: Level, settings: DetectorSettings) -> LaneDetector {
        let mut detector =
            LaneDetector::with_level(level, self.0[0].sent.len(), self.0[0].modulation, settings);
        detector.set_channel(&self.lanes(Problem::row_major));
        detector
    }

    /// The LLRs of each lane.
    fn soft(&self, level: Level, settings: DetectorSettings) -> [Vec<f64>; LANES] {
        let mut llrs = self.blank_llrs();
        self.detector(level, settings).soft(&self.observations(), &mut llrs);
        std::array::from_fn(|lane| llrs.iter().map(|llr| f64::from(llr[lane])).collect())
    }

    /// The levels of each lane.
    fn hard(&self, level: Level, settings: DetectorSettings) -> [Vec<i32>; LANES] {
        let mut levels = vec![[f32::NAN; LANES]; self.0[0].sent.len()];
        self.detector(level, settings).hard(&self.observations(), &mut levels);
        std::array::from_fn(|lane| levels.iter().map(|level| level[lane] as i32).collect())
    }

    /// Zeroes the entries of H for which `kept(row, column)` is false, and sends the points again without noise.
    fn keep(mut self, kept: impl Fn(usize, usize) -> bool) -> Self {
        for problem in &mut self.0 {
            problem.h = problem.h.map_with_location(|row, column, h| if kept(row, column) { h } else { 0.0 });
            problem.y = problem.image(&problem.sent);
        }
        self
    }

    fn assert_exact(&self, choices: &[DetectorSettings], snr_db: f64) {
        let exact = self.0.each_ref().map(|problem| problem.exhaust().1);
        // Single precision, on costs that grow with the SNR.
        let tolerance = 1e-3 + 1e-4 * 10f64.powf(snr_db / 10.0);
        for (level, &settings) in
            simd::every_level().into_iter().flat_map(|level| choices.iter().map(move |it| (level, it)))
        {
            for (found, exact) in self.soft(level, settings).iter().flatten().zip(exact.iter().flatten()) {
                assert!((found - exact).abs() < tolerance, "{level:?}, {settings:?}: {found} for {exact}");
            }
        }
    }

    fn wrong_bits(&self, settings: DetectorSettings) -> usize {
        let llrs = self.soft(simd::best(), settings);
        let sent = self.0.iter().flat_map(|problem| problem.bits(&problem.sent));
        llrs.iter().flatten().zip(sent).filter(|&(&llr, bit)| llr * (0.5 - bit as f64) <= 0.0).count()
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn uncapped_llrs_equal_exhaustive_max_log(seed: u32, kind in 0..3usize, size in 1..=10usize, rows in 1..=10usize, snr_db in -5.0..30.0) {
        let batch = Batch::draw(seed, rows, size.min(12 / (kind + 1)), MODULATIONS[kind], snr_db);
        batch.assert_exact(&[Auto, MStack, Stack, QrdStack, Sphere].map(|detector| DetectorSettings { detector, ..UNCAPPED }), snr_db);
    }

    #[test]
    fn m_stack_finds_the_pruned_trees_llrs_at_every_width(seed: u32, branches in 2..=4usize, rows in 4..=8usize, snr_db in 10.0..25.0) {
        let batch = Batch::draw(seed, rows, 6, Modulation::Qam16, snr_db);
        let soft = |detector| batch.soft(simd::best(), DetectorSettings { detector, branches, max_llr: 8.0, ..UNCAPPED }).concat();
        prop_assert!(soft(MStack).iter().zip(soft(Auto)).all(|(found, auto)| (found - auto).abs() < 1e-2));
    }

    #[test]
    fn babais_llrs_have_the_signs_of_the_babai_point(seed: u32, kind in 0..3usize, snr_db in 10.0..25.0) {
        let batch = Batch::draw(seed, 8, 8, MODULATIONS[kind], snr_db);
        let points = batch.hard(simd::best(), DetectorSettings { branches: 1, ..UNCAPPED });
        for (point, llrs) in points.iter().zip(batch.soft(simd::best(), named(Babai))) {
            prop_assert!(batch.0[0].bits(point).zip(llrs).all(|(bit, llr)| llr * (0.5 - bit as f64) > -1e-3));
        }
    }

    #[test]
    fn the_default_is_exact_for_eight_qpsk_coordinates(seed: u32, halves in 1..=2usize, rows in 1..=16usize, snr_db in -5.0..40.0) {
        Batch::draw(seed, rows, 4 * halves, Modulation::Qpsk, snr_db).assert_exact(&[DetectorSettings::default().narrowed()], snr_db);
    }

    #[test]
    fn orthogonal_columns_are_exact_with_no_search(seed: u32, kind in 0..3usize, snr_db in -5.0..40.0) {
        let mut batch = Batch::draw(seed, 4, 2, MODULATIONS[kind], snr_db);
        let noisy = batch.0.each_ref().map(|problem| problem.y.clone());
        batch = batch.keep(|row, column| row % 2 == column);
        batch.0.iter_mut().zip(noisy).for_each(|(problem, y)| problem.y = y);
        batch.assert_exact(&[DetectorSettings::default().narrowed(), DetectorSettings { detector: Babai, ..UNCAPPED }], snr_db);
    }

    #[test]
    fn independent_windows_are_exact(seed: u32, rounds in 1..4usize, snr_db in 0.0..30.0) {
        let batch = Batch::draw(seed, 7, 12, Modulation::Qpsk, snr_db).keep(|row, column| row % 3 == column / 4);
        batch.assert_exact(&[DetectorSettings { window: 4, rounds, ..DetectorSettings::default().narrowed() }], snr_db);
    }

    #[test]
    fn hard_decisions_are_those_of_the_scalar_m_stack(seed: u32, branches in 1..=8usize, snr_db in 10.0..30.0) {
        let batch = Batch::draw(seed, 8, 8, Modulation::Qam64, snr_db);
        let settings = TreeSettings { algorithm: Algorithm::MStack, branches: vec![branches], ..Default::default() };
        let mut scalar = TreeDetector::new(8, Alphabet::Qam(Modulation::Qam64), &settings).unwrap();
        let expected = batch.0.each_ref().map(|problem| {
            let mut levels = vec![0; 8];
            scalar.set_channel(&problem.row_major(), NOISE_VARIANCE);
            scalar.hard(problem.y.as_slice(), &mut levels);
            levels
        });
        for level in simd::every_level() {
            prop_assert_eq!(&batch.hard(level, DetectorSettings { branches, ..UNCAPPED }), &expected);
        }
    }
}

#[test]
fn a_lane_that_is_zero_or_not_finite_gives_zeros_and_spares_the_rest() {
    for (size, modulation) in [2, 4, 8, 16, 32].into_iter().flat_map(|size| MODULATIONS.map(|m| (size, m))) {
        let mut batch = Batch::draw(1, 2 * size, size, modulation, 45.0);
        batch.0[0].h.fill(0.0);
        batch.0[1].h[3] = f64::NAN;
        batch.0[2].h[0] = f64::INFINITY;
        batch.0[3].y[1] = f64::NAN;
        batch.0[4].y[0] = f64::NEG_INFINITY;
        batch.0[5].h.fill(1e18);
        batch.0[6].h.fill(1.0);
        let levels = simd::every_level().into_iter().map(|level| (level, Auto));
        for (level, detector) in levels.chain(EVERY_DETECTOR.map(|detector| (simd::best(), detector))) {
            let llrs = batch.soft(level, named(detector));
            assert!(llrs.iter().flatten().all(|llr| llr.is_finite()));
            assert!(
                llrs[..5].iter().flatten().all(|llr| llr.abs() < 1e-4),
                "{size} {modulation:?} {detector:?} {llrs:?}"
            );
            let levels = batch.hard(level, DetectorSettings::default());
            assert!(levels.iter().flatten().all(|&level| (0..modulation.levels() as i32).contains(&level)));
            for (problem, llrs) in batch.0.iter().zip(&llrs).skip(7) {
                assert!(problem.bits(&problem.sent).zip(llrs).all(|(bit, &llr)| (llr < 0.0) == (bit == 1)));
            }
        }
    }
}

#[test]
fn half_the_rows_are_enough_at_any_high_snr() {
    for snr_db in [50.0, 70.0, 100.0] {
        let batch =
            Batch::draw(2, 16, 32, Modulation::Qpsk, snr_db).keep(|row, column| row / 4 == column / 8);
        assert_eq!(batch.wrong_bits(DetectorSettings::default().narrowed()), 0);
        assert_eq!(
            [MStack, Stack, QrdStack, Sphere].map(|detector| batch.wrong_bits(named(detector))),
            [0; 4]
        );
        assert_eq!(
            Batch::draw(3, 4, 8, Modulation::Qpsk, snr_db).wrong_bits(DetectorSettings::default().narrowed()),
            0
        );
    }
}

#[test]
fn a_channel_with_next_to_no_noise_loses_no_bit_to_rounding() {
    for (size, modulation) in [2, 8, 16, 32].into_iter().flat_map(|size| MODULATIONS.map(|m| (size, m))) {
        let batch = Batch::draw(5, 2 * size, size, modulation, 160.0);
        assert_eq!(EVERY_DETECTOR.map(|detector| batch.wrong_bits(named(detector))), [0; 6]);
    }
}

#[test]
fn one_tree_is_tried_before_windows_and_its_cap_falls_back_on_them() {
    let batch = Batch::draw(4, 12, 12, Modulation::Qpsk, 22.0);
    batch.assert_exact(&[DetectorSettings { window: 8, ..UNCAPPED }], 22.0);
    let capped =
        |max_nodes| batch.soft(simd::best(), DetectorSettings { max_nodes, ..DetectorSettings::default() });
    assert_eq!(capped(5), capped(0));
}

#[test]
fn more_rounds_and_more_nodes_make_fewer_errors() {
    for (size, modulation, snr_db) in [(32, Modulation::Qpsk, 12.0), (8, Modulation::Qam64, 27.0)] {
        let errors = |settings| -> usize {
            (0..100).map(|seed| Batch::draw(seed, size, size, modulation, snr_db).wrong_bits(settings)).sum()
        };
        let (full, narrow) =
            (errors(DetectorSettings::default()), errors(DetectorSettings::default().narrowed()));
        assert!(full < narrow && narrow < 100 * LANES * size / 10, "{full} against {narrow}");
    }
}

#[test]
fn the_tally_names_the_routes_that_ran() {
    use Modulation::{Qam16, Qpsk};
    let narrowed = DetectorSettings { branches: 1, ..named(MStack) }.narrowed();
    narrowed.validate("receiver").unwrap();
    for (size, modulation, settings, routes, searches) in [
        (1, Qam16, named(Auto), "per-axis", 0),
        (8, Qpsk, named(Auto), "exhaustive", 0),
        (8, Qam16, named(Auto), "pruned-tree", 1),
        (32, Qpsk, named(Auto), "exhaustive+windows", 0),
        (1, Qam16, named(Stack), "stack", 1),
        (8, Qpsk, named(MStack), "m-stack", 1),
        (8, Qam16, named(QrdStack), "qrd-stack", 1),
        (32, Qpsk, named(Sphere), "sphere+windows", 4 * 3),
        (32, Qpsk, DetectorSettings { window: 32, ..named(Babai) }, "babai", 1),
        (8, Qam16, DetectorSettings { branches: 1, ..named(MStack) }, "babai", 1),
        (8, Qam16, narrowed, "pruned-tree", 1),
    ] {
        let tally = Batch::draw(6, size, size, modulation, 20.0).tally(settings);
        assert_eq!((&*tally.routes.named().unwrap(), tally.searches), (routes, searches * LANES as u64));
        assert!(tally.total_nodes >= tally.searches * size.min(8) as u64);
    }
}

#[test]
fn named_searches_honour_their_width_and_their_cap() {
    let batch = Batch::draw(7, 8, 8, Modulation::Qam64, 20.0);
    let width = |detector, branches| DetectorSettings { detector, branches, max_llr: 8.0, ..UNCAPPED };
    let nodes = [1, 2, 4, 8].map(|branches| batch.tally(width(MStack, branches)).total_nodes);
    assert!(nodes.is_sorted_by(|a, b| a < b), "{nodes:?}");
    assert_eq!(batch.tally(width(Stack, 2)).total_nodes, nodes[3]);
    let soft = |settings| batch.soft(simd::best(), settings);
    assert_eq!(soft(width(MStack, 1)), soft(named(Babai)));
    assert_eq!(soft(width(MStack, 3)), soft(width(QrdStack, 3)));

    // With no nodes to spend, the sphere decoder stops at the first counter-hypotheses.
    let first = batch.tally(DetectorSettings { max_nodes: 0, ..named(Sphere) }).total_nodes;
    for detector in [MStack, Stack, QrdStack, Sphere] {
        let tally = batch.tally(DetectorSettings { max_nodes: 20, ..named(detector) });
        // At the cap a best-first search finishes one node's children, and runs down to two leaves.
        assert!((20..=20 + 8 + 2 * 8).contains(&((tally.total_nodes - first) / LANES as u64)), "{tally:?}");
        assert_eq!(tally.capped_searches, LANES as u64);
    }
}

#[test]
fn no_detector_allocates_even_at_its_cap() {
    for (size, modulation) in [(8, Modulation::Qam64), (16, Modulation::Qpsk), (32, Modulation::Qam16)] {
        let batch = Batch::draw(8, size / 2, size, modulation, 20.0);
        let (h, y, mut llrs) = (batch.lanes(Problem::row_major), batch.observations(), batch.blank_llrs());
        for name in EVERY_DETECTOR {
            let mut detector =
                LaneDetector::new(size, modulation, DetectorSettings { max_nodes: 100, ..named(name) });
            let allocations = allocation_counter::measure(|| {
                detector.set_channel(&h);
                detector.soft(&y, &mut llrs);
            });
            assert_eq!(allocations.count_total, 0, "{size} {name:?}");
        }
    }
}

#[test]
fn the_linear_pass_gives_the_textbook_mmse_llrs_and_the_capacity() {
    for (rows, size) in [(6, 6), (4, 10), (32, 32)] {
        let batch = Batch::draw(size as u32, rows, size, Modulation::Qpsk, 3.0);
        // With symbols of unit energy, a coordinate has the noise's variance.
        let solve = |problem: &Problem| {
            let loaded = problem.h.tr_mul(&problem.h) + nalgebra::DMatrix::identity(size, size);
            let inverse = loaded.clone().try_inverse().unwrap();
            let estimates = (&inverse * problem.h.tr_mul(&problem.y)).component_div(&inverse.diagonal());
            (estimates * -(8f64.sqrt()), (size as f64 - loaded.determinant().log2() / 2.0).max(0.0))
        };
        let exact = batch.0.each_ref().map(solve);
        for level in simd::every_level() {
            let (mut detector, mut llrs) = (batch.detector(level, named(Auto)), batch.blank_llrs());
            let shortfall = detector.soft_on(Pass::Linear, &batch.observations(), &mut llrs).unwrap();
            let expected: f64 = exact.iter().map(|lane| lane.1).sum();
            assert!(
                (f64::from(shortfall) - expected).abs() < 0.004 * (size * LANES) as f64,
                "{shortfall} {expected}"
            );
            for (lane, (exact, _)) in exact.iter().enumerate() {
                assert!(
                    llrs.iter().zip(exact).all(|(llr, exact)| (f64::from(llr[lane]) - exact).abs() < 1e-3)
                );
            }
            assert_eq!(detector.take_tally().to_string(), "linear");
        }
    }
}
