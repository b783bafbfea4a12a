//! The benchmarks of error control. The Viterbi one does the work of `benches/peers/viterbi.c`.

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::round::Round;
use crate::fec::{BlockCode, CodeRate, Convolutional, Interleaver, Ldpc, PacketCodec};

/// Frames that are made ready for each reading of the clock. They fit the cache, as a receiver's fresh LLRs do.
const BATCH: usize = 4;
const BATCHES: u32 = 250;

pub(super) fn viterbi(seed: u64) -> Round {
    const BYTES: usize = 1024;
    let bit_errors = |sent: &[u8], found: &[u8]| {
        sent.iter().zip(found).map(|(a, b)| u64::from((a ^ b).count_ones())).sum()
    };
    let round = decoding(&mut Convolutional::new(8 * BYTES, CodeRate::Half), BYTES, 3.0, seed, bit_errors);
    Round { checked: round.items, ..round }
}

pub(super) fn ldpc(seed: u64) -> Round {
    const BYTES: usize = 1004;
    decoding(&mut Ldpc::new(BYTES, 2 * 8 * BYTES), BYTES, 1.2, seed, |sent, found| u64::from(sent != found))
}

/// The first transmission never decodes alone. Trying it is timed, as a receiver would have to try.
pub(super) fn ldpc_combining(seed: u64) -> Round {
    const BYTES: usize = 4004;
    let mut rng = SmallRng::seed_from_u64(seed);
    let mut code = Ldpc::new(BYTES, 8 * BYTES * 4 / 3);
    let (mut buffer, mut coded) = (code.soft_buffer(), vec![0; code.coded_bits()]);
    let (mut round, mut sent, mut found) = (Round::default(), [0; BYTES], [0; BYTES]);
    for _ in 0..BATCHES / 2 {
        rng.fill(&mut sent[..]);
        let transmissions = [0, 2].map(|version| {
            code.encode_version(&sent, version, &mut coded);
            (version, awgn(&coded, 1.0, &mut rng).collect::<Vec<_>>())
        });
        let passed = round.time(|| {
            buffer.clear();
            transmissions.iter().any(|(version, llrs)| {
                buffer.add(*version, llrs);
                code.decode_combined(&mut buffer, &mut found)
            })
        });
        round.items += 8 * BYTES as u64;
        round.checked += 1;
        round.errors += u64::from(!passed || found != sent);
    }
    round
}

/// Times a code of rate 1/2, and adds up the `errors` of its frames.
fn decoding(
    code: &mut dyn BlockCode,
    bytes: usize,
    ebn0_db: f32,
    seed: u64,
    errors: fn(&[u8], &[u8]) -> u64,
) -> Round {
    let mut rng = SmallRng::seed_from_u64(seed);
    let mut coded = vec![0; code.coded_bits()];
    let (mut sent, mut found) = (vec![0u8; BATCH * bytes], vec![0; BATCH * bytes]);
    let (mut round, mut llrs) = (Round::default(), Vec::new());
    for _ in 0..BATCHES {
        rng.fill(&mut sent[..]);
        llrs.clear();
        for frame in sent.chunks(bytes) {
            code.encode(frame, &mut coded);
            // At rate 1/2, a QPSK symbol carries one bit of information.
            llrs.extend(awgn(&coded, ebn0_db, &mut rng));
        }
        round.time(|| {
            for (llrs, frame) in llrs.chunks(coded.len()).zip(found.chunks_mut(bytes)) {
                code.decode(llrs, frame);
            }
        });
        round.items += 8 * sent.len() as u64;
        round.checked += BATCH as u64;
        round.errors += sent.chunks(bytes).zip(found.chunks(bytes)).map(|(a, b)| errors(a, b)).sum::<u64>();
    }
    round
}

/// The LLRs of bits that were sent as QPSK.
fn awgn(coded: &[u8], esn0_db: f32, rng: &mut SmallRng) -> impl Iterator<Item = f32> {
    let deviation = 10f32.powf(-esn0_db / 20.0);
    coded.iter().map(move |&bit| {
        let heard = 1.0 - 2.0 * f32::from(bit) + deviation * rng.sample::<f32, _>(StandardNormal);
        2.0 * heard / (deviation * deviation)
    })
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

    #[test]
    fn the_ldpc_benchmarks_lose_at_most_one_frame_in_a_hundred() {
        for round in [super::ldpc(1), super::ldpc_combining(1)] {
            assert!(round.checked >= 100 && 100 * round.errors <= round.checked, "{round:?}");
        }
    }
}
