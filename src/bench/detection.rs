//! The benchmarks of the on-air detector. The hard ones do the work of `benches/peers/itpp_sphere.cpp`.

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::Round;
use crate::code::Modulation;
use crate::detect::{Alphabet, LaneDetector, Search, TreeDetector, TreeSettings};
use crate::dsp::{LANES, Lanes};
use crate::error::Result;

/// Vectors of channel entries that are made ready for each reading of the clock.
const BATCH_ENTRIES: usize = 1 << 15;

/// Spatial multiplexing over a square Rayleigh channel. The SNR is that of each receive antenna.
pub(super) struct Mimo {
    pub antennas: usize,
    pub modulation: Modulation,
    pub snr_db: f32,
    pub vectors: usize,
}

/// Real models, one group of [`LANES`] after another.
#[derive(Default)]
struct Batch {
    h: Vec<Lanes>,
    y: Vec<Lanes>,
    sent: Vec<[usize; LANES]>,
}

impl Mimo {
    /// Hard decisions, beside those of the sphere decoder.
    pub(super) fn hard(&self, seed: u64) -> Result<Round> {
        let size = 2 * self.antennas;
        let mut sphere = TreeDetector::new(size, Alphabet::Qam(self.modulation), &TreeSettings::default())?;
        let (mut levels, mut ml_errors) = (vec![0; size], 0);
        let round = self.measure(seed, 1, LaneDetector::hard, |batch, found| {
            let mut errors = 0;
            for (group, lane) in (0..batch.y.len() / size).flat_map(|g| (0..LANES).map(move |lane| (g, lane)))
            {
                let take = |all: &[Lanes], count: usize| -> Vec<f64> {
                    all[group * count..][..count].iter().map(|lanes| f64::from(lanes[lane])).collect()
                };
                let sent = &batch.sent[group * size..];
                let wrong_symbols = |level: &dyn Fn(usize) -> usize| {
                    (0..self.antennas)
                        .filter(|k| (2 * k..2 * k + 2).any(|c| level(c) != sent[c][lane]))
                        .count()
                };
                sphere.set_channel(&take(&batch.h, size * size), 0.5);
                sphere.hard(&take(&batch.y, size), &mut levels);
                ml_errors += wrong_symbols(&|c| levels[c] as usize) as u64;
                errors += wrong_symbols(&|c| found[group * size + c][lane] as usize);
            }
            errors
        });
        Ok(Round { checked: round.items * self.antennas as u64, ml_errors: Some(ml_errors), ..round })
    }

    /// LLRs, judged by their signs.
    pub(super) fn soft(&self, seed: u64) -> Round {
        let bits = self.modulation.axis_bits();
        let round = self.measure(seed, bits, LaneDetector::soft, |batch, llrs| {
            let wrong_bits = |(sent, llrs): (&[usize; LANES], &[Lanes])| -> u32 {
                let label =
                    |lane: usize| llrs.iter().fold(0, |label, llr| label << 1 | usize::from(llr[lane] < 0.0));
                (0..LANES).map(|lane| (label(lane) ^ Modulation::label(sent[lane])).count_ones()).sum()
            };
            batch.sent.iter().zip(llrs.chunks(bits)).map(wrong_bits).sum::<u32>() as usize
        });
        Round { checked: round.items * (2 * self.antennas * bits) as u64, ..round }
    }

    /// Times `detect`, which gives `outputs` values for each coordinate, together with the factorisation.
    fn measure(
        &self,
        seed: u64,
        outputs: usize,
        detect: impl Fn(&mut LaneDetector, &[Lanes], &mut [Lanes]),
        mut count_errors: impl FnMut(&Batch, &[Lanes]) -> usize,
    ) -> Round {
        let size = 2 * self.antennas;
        let groups = (BATCH_ENTRIES / (size * size)).min(self.vectors.div_ceil(LANES));
        let mut detector = LaneDetector::new(size, self.modulation, Search::default());
        let (mut rng, mut round) = (SmallRng::seed_from_u64(seed), Round::default());
        let mut found = vec![[1.0; LANES]; groups * size * outputs];
        while round.items < self.vectors as u64 {
            let mut batch = Batch::default();
            (0..groups).for_each(|_| self.draw(&mut rng, &mut batch));
            round.time(|| {
                let problems = batch.h.chunks(size * size).zip(batch.y.chunks(size));
                for ((h, y), found) in problems.zip(found.chunks_mut(size * outputs)) {
                    detector.set_channel(h);
                    detect(&mut detector, y, found);
                }
            });
            round.items += (groups * LANES) as u64;
            round.errors += count_errors(&batch, &found) as u64;
        }
        round
    }

    /// Adds one group, scaled so that the noise has variance ½ in each real row.
    fn draw(&self, rng: &mut SmallRng, batch: &mut Batch) {
        let size = 2 * self.antennas;
        let levels = self.modulation.levels();
        let sent: Vec<[usize; LANES]> =
            (0..size).map(|_| std::array::from_fn(|_| rng.random_range(0..levels))).collect();
        let mut normal = |variance: f32| -> Lanes {
            std::array::from_fn(|_| variance.sqrt() * rng.sample::<f32, _>(StandardNormal))
        };
        for _ in 0..self.antennas {
            let gains: Vec<Lanes> =
                (0..size).map(|_| normal(10f32.powf(self.snr_db / 10.0) / size as f32)).collect();
            let real_row = gains.chunks(2).flat_map(|gain| [gain[0], gain[1].map(|im| -im)]).collect();
            let imaginary_row = gains.chunks(2).flat_map(|gain| [gain[1], gain[0]]).collect();
            for row in [real_row, imaginary_row] as [Vec<Lanes>; 2] {
                let mut y = normal(0.5);
                for (entry, sent) in row.iter().zip(&sent) {
                    (0..LANES).for_each(|lane| {
                        y[lane] += entry[lane] * self.modulation.amplitude(sent[lane]) as f32
                    });
                }
                batch.h.extend(row);
                batch.y.push(y);
            }
        }
        batch.sent.extend(sent);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// IT++ gives symbol error rates near 1e-2 at these points. Errors come in clusters, about 150 of them here.
    #[test]
    fn the_default_search_is_within_five_per_cent_of_maximum_likelihood() {
        for (antennas, modulation, snr_db) in
            [(4, Modulation::Qam16, 20.5), (4, Modulation::Qam64, 27.5), (8, Modulation::Qpsk, 10.5)]
        {
            let round = Mimo { antennas, modulation, snr_db, vectors: 8000 }.hard(1).unwrap();
            assert!(round.errors * 100 <= round.ml_errors.unwrap() * 105, "{round:?}");
            assert!((0.7e-2..1.4e-2).contains(&(round.errors as f64 / round.checked as f64)), "{round:?}");
        }
    }
}
