//! Cassels' algorithm: the point a + w·b nearest to a real y, in O(log Z) steps instead of Z².
//!
//! With a = 2P − Z − 1 and b = 2Q − K − 1, half the error is ζ = QA − P − B, where A = −w and
//! B = −(y + Z + 1 + w(K + 1))/2: an inhomogeneous Diophantine approximation. Its recurrence walks
//! the convergents p/q of A, which do not depend on y, so all lanes take their steps together.

use fearless_simd::{dispatch, f32x16, prelude::*};

use crate::dsp::Lanes;
use crate::dsp::simd::{self, Level};

/// A convergent p/q of A, and its error η = qA − p.
#[derive(Clone, Copy, Debug)]
struct Convergent {
    q: f32,
    error: f32,
}

/// A decoder for one real axis of a + w·b, in unscaled PAM units.
#[derive(Clone, Debug)]
pub(crate) struct Cassels {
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
    pub(crate) fn golden(levels: usize) -> Self {
        Self::new((1.0 + 5f64.sqrt()) / 2.0, levels, levels)
    }

    /// An axis of half a TAST element: a + b/√2, with a in Z-PAM and b even, |b| ≤ 2Z − 2.
    pub(crate) fn tast(levels: usize) -> Self {
        Self::new(std::f64::consts::FRAC_1_SQRT_2, levels, 2 * levels - 1)
    }

    fn new(weight: f64, a_values: usize, b_values: usize) -> Self {
        let mut sequence = vec![(1.0, -weight), (0.0, -1.0)];
        // Once q has passed K, the next step takes Q past K too.
        while sequence[sequence.len().saturating_sub(3)].0 <= b_values as f64 {
            let [(q0, error0), (q1, error1)] = [2, 1].map(|back| sequence[sequence.len() - back]);
            let quotient = (-error0 / error1).floor();
            sequence.push((q0 + quotient * q1, error0 + quotient * error1));
        }
        Self {
            level: simd::best(),
            weight: weight as f32,
            a_values: a_values as f32,
            b_values: b_values as f32,
            convergents: sequence
                .iter()
                .map(|&(q, error)| Convergent { q: q as f32, error: error as f32 })
                .collect(),
        }
    }

    /// The pair [a, b] found for each lane. Any input, NaN too, gives a pair of the constellation.
    pub(crate) fn nearest(&self, y: &Lanes) -> [Lanes; 2] {
        self.nearest_with_steps(y).0
    }

    /// The same, with the number of steps that each lane took.
    pub(crate) fn nearest_with_steps(&self, y: &Lanes) -> ([Lanes; 2], Lanes) {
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
    use crate::dsp::LANES;

    fn points(decoder: &Cassels) -> Vec<[f32; 2]> {
        let axis = |count: f32| (0..count as usize).map(move |i| 2.0 * i as f32 + 1.0 - count);
        axis(decoder.a_values).flat_map(|a| axis(decoder.b_values).map(move |b| [a, b])).collect()
    }

    fn decoders() -> impl Iterator<Item = Cassels> {
        let codes = || [2, 4, 8, 16].into_iter().flat_map(|z| [Cassels::golden(z), Cassels::tast(z)]);
        simd::every_level()
            .into_iter()
            .flat_map(move |level| codes().map(move |code| Cassels { level, ..code }))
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
            for [a, b] in points(&decoder) {
                assert_eq!(decoder.nearest(&[a + decoder.weight * b; LANES]), [[a; LANES], [b; LANES]]);
            }
        }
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
            let (golden, tast) = (noisy_run(&Cassels::golden(levels)), noisy_run(&Cassels::tast(levels)));
            println!("Z = {levels}: (steps, not nearest) Golden {golden:.3?}, TAST {tast:.3?}");
            assert!(golden.1 < 0.05 && tast.1 < 0.05);
        }
    }
}
