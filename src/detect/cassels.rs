//! Cassels' algorithm: the point a + w·b nearest to a real y, in O(log Z) steps.
//! Trying each b and rounding to find a takes Z steps, but much simpler ones.
//!
//! With a = 2P − Z − 1 and b = 2Q − K − 1, half the error is ζ = QA − P − B, where A = −w and
//! B = −(y + Z + 1 + w(K + 1))/2: an inhomogeneous Diophantine approximation. Its recurrence walks
//! the convergents p/q of A, which do not depend on y, so all lanes take their steps together.

use fearless_simd::{dispatch, f32x16, prelude::*};
use nalgebra::{DMatrix, Dim, Matrix, RawStorage};

use crate::dsp::simd::{self, Level};
use crate::dsp::{LANES, Lanes};
use crate::error::{Error, Result};

/// The most levels at which the tests hold single precision to every clean point.
const MAX_LEVELS: usize = 64;

/// A convergent p/q of A, and its error η = qA − p.
#[derive(Clone, Copy, Debug)]
struct Convergent {
    q: f32,
    error: f32,
}

/// What Cassels' algorithm found, in the shape of its input.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Approximation {
    /// The a of each point a + w·b.
    pub a: DMatrix<i32>,
    /// Its b.
    pub b: DMatrix<i32>,
    /// The steps that the recurrence took.
    pub steps: DMatrix<u32>,
}

/// Cassels' algorithm, with which a relay finds the point a + w·b nearest to a real number.
///
/// The units are those of unscaled PAM: Z levels are ±1, ±3, …, ±(Z − 1). A point with no noise is always
/// recovered. With noise the answer is nearly always the nearest point, but not always.
///
/// ```
/// use cooplink::detect::Cassels;
/// use nalgebra::Vector2;
///
/// let cassels = Cassels::golden(4)?;
/// let heard = Vector2::new(3.0, -1.0) + cassels.weight() * Vector2::new(-1.0, 3.0) + Vector2::new(0.05, -0.1);
/// let found = cassels.decode(&heard)?;
/// assert_eq!((found.a.as_slice(), found.b.as_slice()), (&[3, -1][..], &[-1, 3][..]));
/// # Ok::<(), cooplink::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Cassels {
    level: Level,
    weight: f32,
    /// Z, the number of values of a.
    a_values: f32,
    /// K, the number of values of b.
    b_values: f32,
    convergents: Vec<Convergent>,
}

impl Cassels {
    /// An axis of the Golden code: a + θb with θ = (1 + √5)/2, and both a and b in Z-PAM.
    ///
    /// # Errors
    /// Z, which is `levels`, must be a power of two from 2 to 64.
    pub fn golden(levels: usize) -> Result<Self> {
        Self::new((1.0 + 5f64.sqrt()) / 2.0, levels, levels)
    }

    /// An axis of half a TAST element: a + b/√2, with a in Z-PAM and b even, |b| ≤ 2Z − 2.
    ///
    /// # Errors
    /// As for [`Self::golden`].
    pub fn tast(levels: usize) -> Result<Self> {
        Self::new(std::f64::consts::FRAC_1_SQRT_2, levels, levels.saturating_mul(2).saturating_sub(1))
    }

    fn new(weight: f64, a_values: usize, b_values: usize) -> Result<Self> {
        if !a_values.is_power_of_two() || !(2..=MAX_LEVELS).contains(&a_values) {
            let accepts = format_args!("a power of two from 2 to {MAX_LEVELS}");
            return Err(Error::setting("the number of levels", a_values, accepts));
        }
        let mut sequence = vec![(1.0, -weight), (0.0, -1.0)];
        // Once q has passed K, the next step takes Q past K too.
        while sequence[sequence.len().saturating_sub(3)].0 <= b_values as f64 {
            let [(q0, error0), (q1, error1)] = [2, 1].map(|back| sequence[sequence.len() - back]);
            let quotient = (-error0 / error1).floor();
            sequence.push((q0 + quotient * q1, error0 + quotient * error1));
        }
        Ok(Self {
            level: simd::best(),
            weight: weight as f32,
            a_values: a_values as f32,
            b_values: b_values as f32,
            convergents: sequence
                .iter()
                .map(|&(q, error)| Convergent { q: q as f32, error: error as f32 })
                .collect(),
        })
    }

    /// w, to the single precision in which the algorithm works.
    pub fn weight(&self) -> f64 {
        self.weight.into()
    }

    /// Finds a point for each entry of a vector or a matrix. The two axes of a complex value are two entries.
    ///
    /// # Errors
    /// Every entry must be finite.
    pub fn decode<R: Dim, C: Dim>(
        &self,
        y: &Matrix<f64, R, C, impl RawStorage<f64, R, C>>,
    ) -> Result<Approximation> {
        if let Some(entry) = y.iter().find(|entry| !entry.is_finite()) {
            return Err(Error::bad_input(format_args!("y must be finite, but it holds {entry}")));
        }
        let entries: Vec<f32> = y.iter().map(|&entry| entry as f32).collect();
        let found = entries.chunks(LANES).flat_map(|chunk| {
            let ([a, b], steps) =
                self.nearest_with_steps(&std::array::from_fn(|lane| chunk[lane % chunk.len()]));
            (0..chunk.len()).map(move |lane| (a[lane] as i32, b[lane] as i32, steps[lane] as u32))
        });
        let found = DMatrix::from_iterator(y.nrows(), y.ncols(), found);
        Ok(Approximation { a: found.map(|it| it.0), b: found.map(|it| it.1), steps: found.map(|it| it.2) })
    }

    /// The pair [a, b] found for each lane. Any input, NaN too, gives a pair of the constellation.
    pub(crate) fn nearest(&self, y: &Lanes) -> [Lanes; 2] {
        self.nearest_with_steps(y).0
    }

    /// The same, with the number of steps that each lane took.
    fn nearest_with_steps(&self, y: &Lanes) -> ([Lanes; 2], Lanes) {
        dispatch!(self.level, simd => self.approximate(f32x16::load_array_ref(simd, y)))
    }

    #[inline(always)]
    fn approximate<S: Simd>(&self, y: f32x16<S>) -> ([Lanes; 2], Lanes) {
        let simd = y.token();
        let (zero, one) = (f32x16::splat(simd, 0.0), f32x16::splat(simd, 1.0));
        let reach = self.a_values + self.weight * self.b_values;
        let y = y.max_precise(-reach).min(reach);
        let minus_b = (y + (reach + 1.0 + self.weight)) * 0.5;

        let (mut zeta, mut q, mut steps) = (minus_b, zero, zero);
        let (mut best_miss, mut best_p, mut best_q) = (f32x16::splat(simd, f32::INFINITY), one, one);
        let mut running = q.simd_le(self.b_values);
        for pair in self.convergents.windows(2) {
            let (older, newer) = (pair[0], pair[1]);
            let quotient = ((zeta + older.error) * -newer.error.recip()).floor();
            let advance = q.simd_le(newer.q);
            zeta = advance.select(zeta + older.error + quotient * newer.error, zeta - newer.error);
            q = advance.select(q + older.q + quotient * newer.q, q - newer.q);
            steps += running.select(one, zero);
            // The recurrence ignores the constellation's edges, so its neighbours get a hearing too.
            for candidate in [q, q - newer.q, q + newer.q] {
                let q = candidate.max(1.0).min(self.b_values);
                let ideal_p = minus_b - q * self.weight;
                let p = ideal_p.round_ties_even().max(1.0).min(self.a_values);
                let miss = (ideal_p - p).abs();
                let nearer = running & miss.simd_lt(best_miss);
                (best_miss, best_p, best_q) =
                    (nearer.select(miss, best_miss), nearer.select(p, best_p), nearer.select(q, best_q));
            }
            running &= q.simd_le(self.b_values);
            if running.all_false() {
                break;
            }
        }
        let (a, b) = (best_p * 2.0 - (self.a_values + 1.0), best_q * 2.0 - (self.b_values + 1.0));
        ([a.to_array(), b.to_array()], steps.to_array())
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};
    use rand_distr::StandardNormal;

    use super::*;

    fn points(decoder: &Cassels) -> Vec<[f32; 2]> {
        let axis = |count: f32| (0..count as usize).map(move |i| 2.0 * i as f32 + 1.0 - count);
        axis(decoder.a_values).flat_map(|a| axis(decoder.b_values).map(move |b| [a, b])).collect()
    }

    const LEVELS: [usize; 6] = [2, 4, 8, 16, 32, MAX_LEVELS];

    fn codes(levels: usize) -> [Cassels; 2] {
        [Cassels::golden(levels), Cassels::tast(levels)].map(Result::unwrap)
    }

    fn decoders() -> impl Iterator<Item = Cassels> {
        let all = || LEVELS.into_iter().flat_map(codes);
        simd::every_level()
            .into_iter()
            .flat_map(move |level| all().map(move |code| Cassels { level, ..code }))
    }

    /// The recurrence as it is published, for one value and with no table.
    fn plain_steps(decoder: &Cassels, y: f32) -> f32 {
        let [w, z, k, y] = [decoder.weight, decoder.a_values, decoder.b_values, y].map(f64::from);
        let (mut eta, mut q, mut big_q, mut steps) = ([-w, -1.0], [1.0, 0.0], 0.0, 0.0);
        let mut zeta = (y + z + 1.0 + w * (k + 1.0)) / 2.0;
        while big_q <= k {
            let (a, b) = ((-eta[0] / eta[1]).floor(), ((-zeta - eta[0]) / eta[1]).floor());
            (big_q, zeta) = if big_q <= q[1] {
                (big_q + q[0] + b * q[1], zeta + eta[0] + b * eta[1])
            } else {
                (big_q - q[1], zeta - eta[1])
            };
            (eta, q) = ([eta[1], eta[0] + a * eta[1]], [q[1], q[0] + a * q[1]]);
            steps += 1.0;
        }
        steps
    }

    /// Mean steps, and the share of answers that are not the nearest point, with noise of deviation 1/K,
    /// which is about a quarter of the mean gap between points.
    fn noisy_run(decoder: &Cassels) -> (f32, f32) {
        const ROUNDS: usize = 1000;
        let (points, mut rng) = (points(decoder), StdRng::seed_from_u64(1));
        let deviation = decoder.b_values.recip();
        let value = |[a, b]: [f32; 2]| a + decoder.weight * b;
        let (mut total_steps, mut plain_total, mut not_nearest) = (0.0, 0.0, 0.0);
        for _ in 0..ROUNDS {
            let y: Lanes = std::array::from_fn(|_| {
                value(points[rng.random_range(0..points.len())])
                    + deviation * rng.sample::<f32, _>(StandardNormal)
            });
            let ([a, b], steps) = decoder.nearest_with_steps(&y);
            for lane in 0..LANES {
                let miss = |point| (value(point) - y[lane]).abs();
                total_steps += steps[lane];
                plain_total += plain_steps(decoder, y[lane]);
                not_nearest +=
                    f32::from(points.iter().any(|&point| miss(point) + 1e-4 < miss([a[lane], b[lane]])));
            }
        }
        assert!((total_steps / plain_total - 1.0).abs() < 1e-3, "{total_steps} steps for {plain_total}");
        (total_steps / (ROUNDS * LANES) as f32, not_nearest / (ROUNDS * LANES) as f32)
    }

    #[test]
    fn every_clean_point_is_recovered() {
        for decoder in decoders() {
            let points = points(&decoder);
            let [a, b] = [0, 1]
                .map(|part| DMatrix::from_fn(2, points.len() / 2, |i, j| points[2 * j + i][part] as i32));
            let found = decoder.decode(&(a.map(f64::from) + decoder.weight() * b.map(f64::from))).unwrap();
            assert!(found.a == a && found.b == b && found.steps.min() > 0, "{decoder:?}");
        }
    }

    #[test]
    fn bad_sizes_and_entries_are_refused() {
        for levels in [0, 1, 3, 128, usize::MAX] {
            assert!(Cassels::golden(levels).is_err());
            assert!(Cassels::tast(levels).unwrap_err().to_string().contains("power of two"));
        }
        let [golden, _] = codes(4);
        assert!(
            golden.decode(&DMatrix::repeat(1, 1, f64::NAN)).unwrap_err().to_string().contains("holds NaN")
        );
        assert_eq!(golden.decode(&DMatrix::zeros(0, 3)).unwrap().a.shape(), (0, 3));
    }

    #[test]
    fn wild_input_gives_a_point_of_the_constellation() {
        for decoder in decoders() {
            for y in [f32::NAN, f32::INFINITY, f32::MIN, 0.0] {
                let [a, b] = decoder.nearest(&[y; LANES]);
                assert!(points(&decoder).contains(&[a[0], b[0]]));
            }
        }
    }

    /// With `--nocapture` this prints the table in the documentation.
    #[test]
    fn steps_are_those_of_the_plain_recurrence_and_the_answer_is_nearly_always_the_nearest() {
        for levels in [2, 4, 8, 16] {
            let [golden, tast] = codes(levels).each_ref().map(noisy_run);
            println!("Z = {levels}: (steps, not nearest) Golden {golden:.3?}, TAST {tast:.3?}");
            assert!(golden.1 < 0.05 && tast.1 < 0.05);
        }
    }
}
