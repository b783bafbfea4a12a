//! Random detection problems and their answers by exhaustive search, for the tests.

use nalgebra::{DMatrix, DVector};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use crate::code::Modulation;

/// The variance of the noise on each real row.
pub(super) const NOISE_VARIANCE: f64 = 0.5;

pub(super) const MODULATIONS: [Modulation; 3] = [Modulation::Qpsk, Modulation::Qam16, Modulation::Qam64];

#[derive(Clone, Debug)]
pub(super) struct Problem {
    pub(super) modulation: Modulation,
    pub(super) h: DMatrix<f64>,
    pub(super) y: DVector<f64>,
    pub(super) sent: Vec<i32>,
}

impl Problem {
    /// A Gaussian channel whose rows each have this SNR.
    pub(super) fn draw(seed: u64, rows: usize, size: usize, modulation: Modulation, snr_db: f64) -> Self {
        let mut rng = StdRng::seed_from_u64(seed);
        let sent = (0..size).map(|_| rng.random_range(0..modulation.levels() as i32)).collect();
        let gain = (10f64.powf(snr_db / 10.0) / size as f64).sqrt();
        let mut normal = std::iter::repeat_with(|| rng.sample::<f64, _>(StandardNormal));
        let h = gain * DMatrix::from_row_iterator(rows, size, &mut normal);
        let noise = NOISE_VARIANCE.sqrt() * DVector::from_iterator(rows, normal.take(rows));
        let mut problem = Self { modulation, h, y: noise, sent };
        problem.y += problem.image(&problem.sent);
        problem
    }

    /// H as the detectors take it.
    pub(super) fn row_major(&self) -> Vec<f64> {
        self.h.transpose().data.into()
    }

    pub(super) fn image(&self, levels: &[i32]) -> DVector<f64> {
        &self.h * DVector::from_row_slice(levels).map(|level| self.modulation.amplitude(level as usize))
    }

    pub(super) fn distance(&self, levels: &[i32]) -> f64 {
        (&self.y - self.image(levels)).norm_squared()
    }

    /// The bits of a point, in the order of the LLRs.
    pub(super) fn bits(&self, levels: &[i32]) -> impl Iterator<Item = usize> {
        let bits = self.modulation.axis_bits();
        levels.iter().flat_map(move |&level| {
            (0..bits).rev().map(move |shift| Modulation::label(level as usize) >> shift & 1)
        })
    }

    /// The least distance, and the max-log LLRs.
    pub(super) fn exhaust(&self) -> (f64, Vec<f64>) {
        let (size, bits) = (self.sent.len(), self.modulation.axis_bits());
        let mut least = vec![[f64::INFINITY; 2]; size * bits];
        for point in 0..1 << (size * bits) {
            let levels: Vec<i32> = (0..size).map(|i| point >> (i * bits) & ((1 << bits) - 1)).collect();
            let distance = self.distance(&levels);
            for (least, bit) in least.iter_mut().zip(self.bits(&levels)) {
                least[bit] = least[bit].min(distance);
            }
        }
        (least[0][0].min(least[0][1]), least.iter().map(|[zero, one]| one - zero).collect())
    }
}
