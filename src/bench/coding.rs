//! The benchmarks of error control. The Viterbi one does the work of `benches/peers/viterbi.c`.

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::round::Round;
use crate::fec::{BlockCode, CodeRate, Convolutional, Interleaver, PacketCodec};

/// Frames that are made ready for each reading of the clock. They fit the cache, as a receiver's fresh LLRs do.
const BATCH: usize = 4;
const BATCHES: u32 = 250;

pub(super) fn viterbi(seed: u64) -> Round {
    const BYTES: usize = 1024;
    // At rate 1/2, an Eb/N0 of 3 dB.
    let deviation = 10f32.powf(-3.0 / 20.0);
    let mut rng = SmallRng::seed_from_u64(seed);
    let mut code = Convolutional::new(8 * BYTES, CodeRate::Half);
    let mut coded = vec![0; code.coded_bits()];
    let (mut sent, mut found) = (vec![0u8; BATCH * BYTES], vec![0; BATCH * BYTES]);
    let (mut round, mut llrs) = (Round::default(), Vec::new());
    for _ in 0..BATCHES {
        rng.fill(&mut sent[..]);
        llrs.clear();
        for frame in sent.chunks(BYTES) {
            code.encode(frame, &mut coded);
            llrs.extend(coded.iter().map(|&bit| {
                let heard = 1.0 - 2.0 * f32::from(bit) + deviation * rng.sample::<f32, _>(StandardNormal);
                2.0 * heard / (deviation * deviation)
            }));
        }
        round.time(|| {
            for (llrs, frame) in llrs.chunks(coded.len()).zip(found.chunks_mut(BYTES)) {
                code.decode(llrs, frame);
            }
        });
        round.items += 8 * sent.len() as u64;
        round.errors += sent.iter().zip(&found).map(|(a, b)| u64::from((a ^ b).count_ones())).sum::<u64>();
    }
    Round { checked: round.items, ..round }
}

pub(super) fn encoder(seed: u64) -> Round {
    const BYTES: usize = 1000;
    let mut rng = SmallRng::seed_from_u64(seed);
    let interleaver = Interleaver { codeword_bits: 8, codewords_multiple: 96, in_thirds: false };
    let mut codec = PacketCodec::new(BYTES, CodeRate::Half, interleaver);
    let frame_bits = codec.frame_bits();
    let (mut packets, mut frames) = (vec![0u8; BATCH * BYTES], vec![0; BATCH * frame_bits]);
    let (mut round, mut found) = (Round::default(), [0; BYTES]);
    for scrambling in 0..BATCHES {
        rng.fill(&mut packets[..]);
        round.time(|| {
            for (packet, frame) in packets.chunks(BYTES).zip(frames.chunks_mut(frame_bits)) {
                codec.encode(packet, scrambling, frame);
            }
        });
        round.items += 8 * packets.len() as u64;
        for (packet, frame) in packets.chunks(BYTES).zip(frames.chunks(frame_bits)) {
            let llrs: Vec<f32> = frame.iter().map(|&bit| 0.5 - f32::from(bit)).collect();
            round.checked += 1;
            round.errors += u64::from(!codec.decode(&llrs, scrambling, &mut found) || found != packet);
        }
    }
    round
}

#[cfg(test)]
mod tests {
    /// VOLK gives 4.0e-4 here. The errors come in about 600 bursts.
    #[test]
    fn the_viterbi_benchmark_has_the_error_rate_of_the_code() {
        let round = super::viterbi(1);
        assert!((2.9e-4..4.4e-4).contains(&(round.errors as f64 / round.checked as f64)), "{round:?}");
    }
}
