//! The lane detector against exhaustive search and the scalar M-Stack, at every instruction set.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::detect::oracle::{MODULATIONS, NOISE_VARIANCE, Problem};
use crate::detect::{Algorithm, Alphabet, TreeDetector, TreeSettings};
use crate::dsp::LANES;

const UNCAPPED: Search = Search { branches: 8, max_nodes: 100_000_000, max_llr: 1e6, window: 64, rounds: 1 };

/// One problem for each lane.
#[derive(Debug)]
struct Batch([Problem; LANES]);

impl Batch {
    fn draw(seed: u32, rows: usize, size: usize, modulation: Modulation, snr_db: f64) -> Self {
        Self(std::array::from_fn(|lane| {
            Problem::draw(u64::from(seed) << 8 | lane as u64, rows, size, modulation, snr_db)
        }))
    }

    fn lanes(&self, field: impl Fn(&Problem) -> &[f64]) -> Vec<Lanes> {
        (0..field(&self.0[0]).len())
            .map(|i| self.0.each_ref().map(|problem| field(problem)[i] as f32))
            .collect()
    }

    fn detector(&self, level: Level, search: Search) -> LaneDetector {
        let mut detector =
            LaneDetector::with_level(level, self.0[0].sent.len(), self.0[0].modulation, search);
        detector.set_channel(&self.lanes(|problem| &problem.h));
        detector
    }

    /// The LLRs of each lane.
    fn soft(&self, level: Level, search: Search) -> [Vec<f64>; LANES] {
        let mut llrs = vec![[f32::NAN; LANES]; self.0[0].sent.len() * self.0[0].modulation.axis_bits()];
        self.detector(level, search).soft(&self.lanes(|problem| &problem.y), &mut llrs);
        std::array::from_fn(|lane| llrs.iter().map(|llr| f64::from(llr[lane])).collect())
    }

    /// The levels of each lane.
    fn hard(&self, level: Level, search: Search) -> [Vec<i32>; LANES] {
        let mut levels = vec![[f32::NAN; LANES]; self.0[0].sent.len()];
        self.detector(level, search).hard(&self.lanes(|problem| &problem.y), &mut levels);
        std::array::from_fn(|lane| levels.iter().map(|level| level[lane] as i32).collect())
    }

    /// Zeroes the entries of H for which `kept(row, column)` is false, and sends the points again without noise.
    fn keep(mut self, kept: impl Fn(usize, usize) -> bool) -> Self {
        for problem in &mut self.0 {
            let size = problem.sent.len();
            (0..problem.h.len()).filter(|i| !kept(i / size, i % size)).for_each(|i| problem.h[i] = 0.0);
            problem.y = problem.image(&problem.sent).collect();
        }
        self
    }

    fn assert_exact(&self, search: Search, snr_db: f64) {
        let exact = self.0.each_ref().map(|problem| problem.exhaust().1);
        // Single precision, on costs that grow with the SNR.
        let tolerance = 1e-3 + 1e-4 * 10f64.powf(snr_db / 10.0);
        for level in simd::every_level() {
            for (found, exact) in self.soft(level, search).iter().flatten().zip(exact.iter().flatten()) {
                assert!((found - exact).abs() < tolerance, "{level:?}: {found} for {exact}");
            }
        }
    }

    fn wrong_bits(&self, search: Search) -> usize {
        let llrs = self.soft(simd::best(), search);
        let sent = self.0.iter().flat_map(|problem| problem.bits(&problem.sent));
        llrs.iter().flatten().zip(sent).filter(|&(&llr, bit)| llr * (0.5 - bit as f64) <= 0.0).count()
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn uncapped_llrs_equal_exhaustive_max_log(seed: u32, kind in 0..3usize, size in 1..=10usize, rows in 1..=10usize, snr_db in -5.0..30.0) {
        Batch::draw(seed, rows, size.min(12 / (kind + 1)), MODULATIONS[kind], snr_db).assert_exact(UNCAPPED, snr_db);
    }

    #[test]
    fn the_default_is_exact_for_eight_qpsk_coordinates(seed: u32, halves in 1..=2usize, rows in 1..=16usize, snr_db in -5.0..40.0) {
        Batch::draw(seed, rows, 4 * halves, Modulation::Qpsk, snr_db).assert_exact(Search::default().narrowed(), snr_db);
    }

    #[test]
    fn orthogonal_columns_are_exact_with_no_search(seed: u32, kind in 0..3usize, snr_db in -5.0..40.0) {
        let mut batch = Batch::draw(seed, 4, 2, MODULATIONS[kind], snr_db);
        let noisy = batch.0.each_ref().map(|problem| problem.y.clone());
        batch = batch.keep(|row, column| row % 2 == column);
        batch.0.iter_mut().zip(noisy).for_each(|(problem, y)| problem.y = y);
        batch.assert_exact(Search::default().narrowed(), snr_db);
    }

    #[test]
    fn independent_windows_are_exact(seed: u32, rounds in 1..4usize, snr_db in 0.0..30.0) {
        let batch = Batch::draw(seed, 7, 12, Modulation::Qpsk, snr_db).keep(|row, column| row % 3 == column / 4);
        batch.assert_exact(Search { window: 4, rounds, ..Search::default().narrowed() }, snr_db);
    }

    #[test]
    fn hard_decisions_are_those_of_the_scalar_m_stack(seed: u32, branches in 1..=8usize, snr_db in 10.0..30.0) {
        let batch = Batch::draw(seed, 8, 8, Modulation::Qam64, snr_db);
        let settings = TreeSettings { algorithm: Algorithm::MStack, branches: vec![branches], ..Default::default() };
        let mut scalar = TreeDetector::new(8, Alphabet::Qam(Modulation::Qam64), &settings).unwrap();
        let expected = batch.0.each_ref().map(|problem| {
            let mut levels = vec![0; 8];
            scalar.set_channel(&problem.h, NOISE_VARIANCE);
            scalar.hard(&problem.y, &mut levels);
            levels
        });
        for level in simd::every_level() {
            prop_assert_eq!(&batch.hard(level, Search { branches, ..UNCAPPED }), &expected);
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
        for level in simd::every_level() {
            let llrs = batch.soft(level, Search::default());
            assert!(llrs.iter().flatten().all(|llr| llr.is_finite()));
            assert!(llrs[..5].iter().flatten().all(|llr| llr.abs() < 1e-4), "{size} {modulation:?} {llrs:?}");
            let levels = batch.hard(level, Search::default());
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
        assert_eq!(batch.wrong_bits(Search::default().narrowed()), 0);
        assert_eq!(
            Batch::draw(3, 4, 8, Modulation::Qpsk, snr_db).wrong_bits(Search::default().narrowed()),
            0
        );
    }
}

#[test]
fn a_channel_with_next_to_no_noise_loses_no_bit_to_rounding() {
    for (size, modulation) in [2, 8, 16, 32].into_iter().flat_map(|size| MODULATIONS.map(|m| (size, m))) {
        assert_eq!(Batch::draw(5, 2 * size, size, modulation, 160.0).wrong_bits(Search::default()), 0);
    }
}

#[test]
fn one_tree_is_tried_before_windows_and_its_cap_falls_back_on_them() {
    let batch = Batch::draw(4, 12, 12, Modulation::Qpsk, 22.0);
    batch.assert_exact(Search { window: 8, ..UNCAPPED }, 22.0);
    let capped = |max_nodes| batch.soft(simd::best(), Search { max_nodes, ..Search::default() });
    assert_eq!(capped(5), capped(0));
}

#[test]
fn more_rounds_and_more_nodes_make_fewer_errors() {
    for (size, modulation, snr_db) in [(32, Modulation::Qpsk, 12.0), (8, Modulation::Qam64, 27.0)] {
        let errors = |search| -> usize {
            (0..100).map(|seed| Batch::draw(seed, size, size, modulation, snr_db).wrong_bits(search)).sum()
        };
        let (full, narrow) = (errors(Search::default()), errors(Search::default().narrowed()));
        assert!(full < narrow && narrow < 100 * LANES * size / 10, "{full} against {narrow}");
    }
}
