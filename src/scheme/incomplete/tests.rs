use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::IncompleteCode::{Golden, Perfect, Tast};
use super::RelayDecoder::{Cassels, Exhaustive, TwoStep};
use super::*;
use crate::dsp::LANES;

const DECODERS: [(IncompleteCode, RelayDecoder); 6] = [
    (Golden, Exhaustive),
    (Golden, Cassels),
    (Tast, Exhaustive),
    (Tast, TwoStep),
    (Tast, Cassels),
    (Perfect, Exhaustive),
];

fn phase_one(code: &CyclicCode) -> Dispersion {
    code.rows((0..code.size()).step_by(2).map(Some))
}

/// The symbols whose levels are the digits of `index`.
fn symbols(count: usize, modulation: Modulation, index: u128) -> Vec<Complex64> {
    let axis = |k: usize| {
        modulation.amplitude((index >> (k * modulation.axis_bits())) as usize % modulation.levels())
    };
    (0..count).map(|k| Complex64::new(axis(2 * k), axis(2 * k + 1))).collect()
}

/// What all the relays together send, for each lane's phase one.
fn sent(
    (name, decoder): (IncompleteCode, RelayDecoder),
    modulation: Modulation,
    level: Level,
    heard: &[Vec<Complex64>; LANES],
) -> [Vec<Complex64>; LANES] {
    let uses = heard[0].len();
    let lanes =
        |u: usize| [heard.each_ref().map(|y| y[u].re as f32), heard.each_ref().map(|y| y[u].im as f32)];
    let heard: Vec<_> = (0..uses).map(lanes).collect();
    let mut sum = std::array::from_fn(|_| vec![Complex64::ZERO; uses]);
    for relay in 1..=name.code().size() / 2 {
        let mut send = vec![[[f32::NAN; LANES]; 2]; uses];
        IncompleteDecoder { level, ..IncompleteDecoder::new(name, modulation, decoder, relay).unwrap() }
            .decide(&heard, &mut send);
        for (lane, sum) in sum.iter_mut().enumerate() {
            for (sum, [re, im]) in sum.iter_mut().zip(&send) {
                *sum += Complex64::new(re[lane].into(), im[lane].into());
            }
        }
    }
    sum
}

fn distance(a: &[Complex64], b: &[Complex64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).norm_sqr()).sum()
}

#[test]
fn clean_codewords_come_through_every_decoder_at_every_level() {
    let mut rng = StdRng::seed_from_u64(1);
    for (choice, level) in
        DECODERS.into_iter().flat_map(|d| simd::every_level().into_iter().map(move |l| (d, l)))
    {
        let rows = phase_one(&choice.0.code());
        for modulation in [Modulation::Qpsk, Modulation::Qam16, Modulation::Qam64] {
            if (choice, modulation) == ((Tast, Exhaustive), Modulation::Qam64) {
                continue;
            }
            let heard =
                std::array::from_fn(|_| rows.apply(&symbols(rows.symbols(), modulation, rng.random())));
            for (sent, heard) in sent(choice, modulation, level, &heard).iter().zip(&heard) {
                assert!(distance(sent, heard) < 1e-9, "{choice:?} {modulation:?} {level:?}");
            }
        }
    }
}

#[test]
fn exhaustive_and_two_step_decoders_find_the_nearest_codeword() {
    let mut rng = StdRng::seed_from_u64(2);
    for choice in DECODERS.into_iter().filter(|choice| choice.1 != Cassels) {
        let (code, n) = (choice.0.code(), choice.0.code().size());
        for modulation in [Modulation::Qpsk, Modulation::Qam16] {
            let mut noise = || Complex64::new(rng.sample(StandardNormal), rng.sample(StandardNormal));
            let heard: [Vec<_>; LANES] = std::array::from_fn(|_| (0..n * n / 2).map(|_| noise()).collect());
            // Elements share no use, so the plain search may take them one at a time.
            let elements: Vec<[Complex64; 2]> = (0..1 << (2 * n * modulation.axis_bits()))
                .map(|index| {
                    [0, 2 % n].map(|row| code.embedding.conjugate(row, &symbols(n, modulation, index)))
                })
                .collect();
            for (sent, heard) in sent(choice, modulation, simd::best(), &heard).iter().zip(&heard) {
                let least = |element| {
                    let conjugate = |turn: usize| {
                        let (column, factor) = code.place(2 * turn, element);
                        heard[turn * n + column] / factor
                    };
                    let target: Vec<_> = (0..n / 2).map(conjugate).collect();
                    elements.iter().map(|point| distance(point, &target)).fold(f64::INFINITY, f64::min)
                };
                let least: f64 = (0..n).map(least).sum();
                assert!((distance(sent, heard) - least).abs() < 1e-4, "{choice:?} {modulation:?}");
            }
        }
    }
}

#[test]
fn wild_input_gives_a_bounded_answer() {
    for choice in DECODERS {
        let wild = [f64::NAN, f64::INFINITY, -1e38, 0.0];
        let uses = phase_one(&choice.0.code()).uses();
        let heard = std::array::from_fn(|lane| vec![Complex64::new(wild[lane % 4], wild[lane / 4]); uses]);
        for level in simd::every_level() {
            assert!(sent(choice, Modulation::Qam16, level, &heard).iter().flatten().all(|x| x.norm() < 4.0));
        }
    }
}

#[test]
fn a_decoder_that_does_not_fit_the_code_is_refused() {
    let new = |name, decoder, relay| {
        IncompleteDecoder::new(name, Modulation::Qpsk, decoder, relay).unwrap_err().to_string()
    };
    assert!(new(Golden, TwoStep, 1).contains("two-step"));
    assert!(new(Perfect, Cassels, 1).contains("use exhaustive"));
    assert!(new(Tast, Cassels, 3).contains("1 to 2"));
}
