//! Tells a sample type from the bytes alone.
//!
//! Radio samples are close to Gaussian. Read as their true type they can be described in fewer bits than they
//! take up, and read as another they cannot, or less so. The shortest description wins.

use std::f64::consts::{E, TAU};

use crate::dsp::Sample;
use crate::radio::datatype::RawFormat;

/// Each piece has its own mean and deviation, so that bursts do no harm.
const PIECE_BYTES: usize = 1024;
const MOST_PIECES: usize = 256;
/// Bits for each byte: what a piece that fits no Gaussian costs, and the least saving that is worth a trial.
const MISFIT: f64 = 9.0;
const SAVING: f64 = 0.15;

#[derive(Clone, Copy, Debug)]
pub(super) struct Guess {
    pub format: RawFormat,
    bits_per_byte: f64,
    /// Whether it can be believed with no packet to prove it.
    pub convincing: bool,
}

/// The types that fit the bytes better than the stated one, the best first.
pub(super) fn better_than(stated: RawFormat, bytes: &[u8]) -> Vec<Guess> {
    // Digital silence reads the same in most types.
    let lively = |piece: &&[u8]| piece.chunks_exact(16).all(|word| word.iter().any(|&byte| byte != 0));
    let pieces: Vec<&[u8]> = bytes.chunks_exact(PIECE_BYTES).filter(lively).collect();
    let pieces: Vec<&[u8]> = pieces.iter().copied().step_by(pieces.len() / MOST_PIECES + 1).collect();
    let most_bits = fit(stated, &pieces).bits_per_byte.min(8.0) - SAVING;
    let guesses = RawFormat::all().map(|format| fit(format, &pieces));
    let mut guesses: Vec<Guess> = guesses.filter(|guess| guess.bits_per_byte < most_bits).collect();
    guesses.sort_by(|a, b| a.bits_per_byte.total_cmp(&b.bits_per_byte));
    guesses
}

fn fit(format: RawFormat, pieces: &[&[u8]]) -> Guess {
    let mut samples = vec![Sample::ZERO; PIECE_BYTES / format.sample_bytes()];
    let (mut bits, mut extreme_share, mut variances) = (0.0, 0.0, [0.0; 2]);
    for piece in pieces {
        format.decode(piece, &mut samples);
        let values = || bytemuck::cast_slice::<_, f32>(&samples).iter().map(|&value| f64::from(value));
        let count = 2.0 * samples.len() as f64;
        let [i, q] = [0, 1].map(|part| {
            let mean = values().skip(part).step_by(2).sum::<f64>() / (count / 2.0);
            values().skip(part).step_by(2).map(|value| (value - mean).powi(2)).sum::<f64>() / (count / 2.0)
        });
        // A Gaussian's entropy, counted in the steps between the type's values.
        let deviation = (TAU * E * (i + q) / 2.0).sqrt();
        let cost = |value: f64| (1.0 + deviation / format.step_at(value.abs().max(deviation / 1e4))).log2();
        let per_byte = values().map(cost).sum::<f64>() / PIECE_BYTES as f64;
        let plausible =
            !format.is_float() || (1e-12..1e12).contains(&deviation) && is_bell_shaped(values(), deviation);
        bits += if plausible { per_byte.min(MISFIT) } else { MISFIT };
        extreme_share +=
            values().filter(|value| value.abs() > 0.9).count() as f64 / count / pieces.len() as f64;
        variances = [variances[0] + i, variances[1] + q];
    }
    // A converter that clips hard looks like a quiet one of the other signedness, but for the values between.
    let unclipped = format.is_float() || extreme_share < 0.005;
    let balanced = (0.25..4.0).contains(&(variances[0] / variances[1]));
    Guess { format, bits_per_byte: bits / pieces.len().max(1) as f64, convincing: unclipped && balanced }
}

/// Bytes that are not floats give exponents all over the range, so a few values dwarf the rest.
fn is_bell_shaped(values: impl Iterator<Item = f64>, deviation: f64) -> bool {
    values.map(|value| if value.abs() > deviation / 1e3 { 1 } else { -1 }).sum::<i32>() > 0
}
