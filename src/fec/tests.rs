//! The code against published values, and the decoder against a plain floating-point one.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rand_distr::{Exp1, StandardNormal};

use super::packet::scramble;
use super::viterbi::{MEMORY, OUTPUTS};
use super::*;
use crate::dsp::simd;

const RATES: [CodeRate; 3] = [CodeRate::Half, CodeRate::TwoThirds, CodeRate::ThreeQuarters];
const GOLDEN: Interleaver = Interleaver { codeword_bits: 8, codewords_multiple: 96, in_thirds: false };
const PATCHED: Interleaver = Interleaver { codeword_bits: 12, codewords_multiple: 48, in_thirds: true };

fn random_bytes(rng: &mut StdRng, count: usize) -> Vec<u8> {
    (0..count).map(|_| rng.random()).collect()
}

fn encoded(code: &mut Convolutional, bytes: &[u8]) -> Vec<u8> {
    let mut coded = vec![9; code.coded_bits()];
    code.encode(bytes, &mut coded);
    coded
}

fn decoded(code: &mut Convolutional, llrs: &[f32], bytes: usize) -> Vec<u8> {
    let mut bytes = vec![0xff; bytes];
    code.decode(llrs, &mut bytes);
    bytes
}

fn sign(bit: u8) -> f32 {
    1.0 - 2.0 * f32::from(bit)
}

/// The LLR of a BPSK bit at this Es/N0.
fn llr(rng: &mut StdRng, bit: u8, snr: f32) -> f32 {
    4.0 * snr * sign(bit) + (8.0 * snr).sqrt() * rng.sample::<f32, _>(StandardNormal)
}

/// Whether the maximum-likelihood decoder of the rate-1/2 code would prefer another path to the one sent.
fn ideal_decoder_fails(llrs: &[f32], sent: &[u8]) -> bool {
    let cost = |llrs: &[f32], bits: &[u8]| -> f64 {
        llrs.iter().zip(bits).map(|(&llr, &bit)| f64::from(llr) * f64::from(bit)).sum()
    };
    let mut metrics = [f64::INFINITY; 64];
    metrics[0] = 0.0;
    for step in llrs.chunks(2) {
        let through = |register: usize| metrics[register % 64] + cost(step, &OUTPUTS[register]);
        metrics = std::array::from_fn(|state| through(2 * state).min(through(2 * state + 1)));
    }
    metrics[0] < cost(llrs, sent) - 1e-4
}

#[test]
fn the_crc_and_the_scrambler_give_their_published_values() {
    assert_eq!(crc32(b"123456789"), 0xcbf4_3926);
    let mut bytes = [0; 11];
    scramble(&mut bytes, 0);
    assert_eq!(bytes[..8], 0xe220_a839_7b1d_cdaf_u64.to_le_bytes());
    assert_eq!(bytes[8..], 0x6e78_9e6a_a1b9_65f4_u64.to_le_bytes()[..3]);
}

#[test]
fn the_impulse_response_is_133_and_171() {
    let coded = encoded(&mut Convolutional::new(1, CodeRate::Half), &[0x80]);
    let generator = |output| coded.iter().skip(output).step_by(2).fold(0, |word, bit| word << 1 | bit);
    assert_eq!([generator(0), generator(1)], [0o133, 0o171]);
}

/// A catastrophic code has a loop of weight zero, so its long detours stay light.
#[test]
fn punctured_codes_have_their_free_distances_and_are_not_catastrophic() {
    for (rate, free_distance) in RATES.into_iter().zip([10, 6, 5]) {
        let mut detours = [1000; 64];
        let mut least = 1000;
        for (step, sent) in rate.puncturing().iter().cycle().take(600).enumerate() {
            detours[0] = if step < 3 { 0 } else { 1000 };
            let weight = |register: usize| (0..2).filter(|&i| sent[i] && OUTPUTS[register][i] == 1).count();
            let through = |register: usize| detours[register % 64] + weight(register);
            least = least.min(through(1));
            detours = std::array::from_fn(|state| through(2 * state).min(through(2 * state + 1)));
        }
        assert_eq!(least, free_distance);
        assert!(detours[1..].iter().all(|&weight| weight > 25), "{rate:?}");
    }
}

#[test]
fn every_length_rate_and_scale_comes_back() {
    let mut rng = StdRng::seed_from_u64(1);
    for (info_bits, rate) in (1..80usize).flat_map(|bits| RATES.map(|rate| (bits, rate))) {
        let mut code = Convolutional::new(info_bits, rate);
        let mut bytes = random_bytes(&mut rng, info_bits.div_ceil(8));
        let coded = encoded(&mut code, &bytes);
        bytes[(info_bits - 1) / 8] &= 0xff << (info_bits.next_multiple_of(8) - info_bits);
        for scale in [1e-30, 1.0, f32::MAX, f32::INFINITY] {
            let mut llrs: Vec<f32> = coded.iter().map(|&bit| scale * sign(bit)).collect();
            llrs[2] = f32::NAN;
            llrs[info_bits + MEMORY] *= -1.0;
            assert_eq!(decoded(&mut code, &llrs, bytes.len()), bytes, "{info_bits} bits, {rate:?}, {scale}");
        }
    }
}

#[test]
fn every_instruction_set_makes_the_same_decisions() {
    let mut rng = StdRng::seed_from_u64(2);
    for info_bits in (1..40usize).chain([4001]) {
        let mut code = Convolutional::new(info_bits, CodeRate::Half);
        let mut llrs: Vec<f32> = (0..code.coded_bits()).map(|_| llr(&mut rng, 0, 0.1)).collect();
        llrs[..3].copy_from_slice(&[f32::NAN, f32::INFINITY, f32::NEG_INFINITY]);
        let widest = decoded(&mut code, &llrs, info_bits.div_ceil(8));
        for level in simd::every_level() {
            code.level = level;
            assert_eq!(decoded(&mut code, &llrs, widest.len()), widest, "{level:?}");
        }
    }
}

/// The figures are AFF3CT's, from 500 errors each, for a floating-point decoder on 64-bit blocks.
#[test]
fn frame_error_rates_match_a_floating_point_decoder() {
    let mut rng = StdRng::seed_from_u64(3);
    let mut code = Convolutional::new(64, CodeRate::Half);
    for (ebn0_db, expected) in [(1.0, 2.71e-1), (2.0, 6.83e-2), (3.0, 1.09e-2)] {
        let snr = 10f32.powf(ebn0_db / 10.0) * 64.0 / 140.0;
        let frames = (2000.0 / expected) as usize;
        let lost = (0..frames).filter(|_| {
            let bytes = random_bytes(&mut rng, 8);
            let llrs: Vec<f32> =
                encoded(&mut code, &bytes).iter().map(|&bit| llr(&mut rng, bit, snr)).collect();
            decoded(&mut code, &llrs, 8) != bytes
        });
        let rate = lost.count() as f64 / frames as f64;
        println!("{ebn0_db} dB: frame error rate {rate:.3e}, against {expected:.3e}");
        assert!((rate / expected - 1.0).abs() < 0.2);
    }
}

#[test]
fn quantising_costs_little_however_much_the_magnitudes_differ() {
    let profiles: [fn(usize, f32) -> f32; 4] = [
        |_, _| 0.85,
        |_, fade| 1.5 * fade,
        |index, _| if index % 6 == 3 || index % 6 == 4 { 1e-9 } else { 1.6 },
        |index, _| if index % 5 < 2 { 1e5 } else { 0.17 },
    ];
    let mut rng = StdRng::seed_from_u64(4);
    let mut code = Convolutional::new(1000, CodeRate::Half);
    for (number, profile) in profiles.iter().enumerate() {
        let (mut lost, mut ideally_lost) = (0, 0);
        for _ in 0..1000 {
            let bytes = random_bytes(&mut rng, 125);
            let coded = encoded(&mut code, &bytes);
            let mut hear = |(index, &bit)| {
                let snr = profile(index, rng.sample(Exp1));
                llr(&mut rng, bit, snr)
            };
            let llrs: Vec<f32> = coded.iter().enumerate().map(&mut hear).collect();
            lost += usize::from(decoded(&mut code, &llrs, 125) != bytes);
            ideally_lost += usize::from(ideal_decoder_fails(&llrs, &coded));
        }
        println!("profile {number}: {lost} lost, ideally {ideally_lost}");
        assert!((50..900).contains(&ideally_lost) && lost * 100 < ideally_lost * 110);
    }
}

#[test]
fn interleaver_is_one_to_one_and_keeps_neighbours_apart() {
    let direct = Interleaver { codeword_bits: 2, codewords_multiple: 16, in_thirds: false };
    for (interleaver, coded_bits) in [GOLDEN, PATCHED, direct].into_iter().flat_map(|d| [(d, 92), (d, 16076)])
    {
        let (mut places, frame_bits) = interleaver.places(coded_bits);
        let (lanes, group_bits) =
            (interleaver.codewords_multiple, interleaver.codewords_multiple * interleaver.codeword_bits);
        assert!(frame_bits % group_bits == 0 && frame_bits < coded_bits + group_bits + 3);
        for pair in places.windows(2).filter(|_| !interleaver.in_thirds) {
            let apart = (pair[0] as usize % lanes).abs_diff(pair[1] as usize % lanes);
            assert!(apart.min(lanes - apart) >= lanes / 4);
        }
        places.sort_unstable();
        assert!(places.is_sorted_by(|a, b| a < b) && (places[coded_bits - 1] as usize) < frame_bits);
    }
}

#[test]
fn packets_survive_without_their_first_or_last_third() {
    let mut rng = StdRng::seed_from_u64(5);
    let mut codec = PacketCodec::new(1000, CodeRate::Half, PATCHED);
    let (packet, mut frame, mut found) =
        (random_bytes(&mut rng, 1000), vec![9; codec.frame_bits()], [0; 1000]);
    codec.encode(&packet, 7, &mut frame);
    for (erased, survives) in [(0..4, true), (8..12, true), (0..8, false)] {
        let snr = |place: usize| if erased.contains(&(place / 48 % 12)) { 0.0 } else { 4.0 };
        let llrs: Vec<f32> = frame.iter().enumerate().map(|(i, &bit)| llr(&mut rng, bit, snr(i))).collect();
        assert_eq!(codec.decode(&llrs, 7, &mut found), survives);
        assert_eq!(found[..] == packet[..], survives);
    }
}

#[test]
fn only_the_packet_sent_passes_the_check() {
    for rate in RATES {
        let mut codec = PacketCodec::new(33, rate, GOLDEN);
        let (mut frame, mut found) = (vec![9; codec.frame_bits()], [1; 33]);
        codec.encode(&[0; 33], 5, &mut frame);
        assert!(frame.iter().all(|&bit| bit < 2));
        let llrs: Vec<f32> = frame.iter().map(|&bit| sign(bit)).collect();
        assert!(codec.decode(&llrs, 5, &mut found) && found == [0; 33]);
        assert!(!codec.decode(&llrs, 6, &mut found));
        for silence in [0.0, f32::NAN, f32::INFINITY] {
            assert!(!codec.decode(&vec![silence; llrs.len()], 0, &mut found));
        }
    }
}

#[test]
fn the_second_redundancy_version_decodes_alone_at_every_size_and_rate() {
    let mut rng = StdRng::seed_from_u64(11);
    // Each Es/N0 is about 4 dB over what version 0 needs.
    for (rate, snr_db) in CodeRate::ALL.into_iter().zip([2.5, 5.0, 7.0, 8.0, 9.5]) {
        for bytes in (100..1200).step_by(23).chain((1200..8192).step_by(411)) {
            let groups = rate.coded_bits(8 * (bytes + 4)).div_ceil(192);
            let mut codec =
                PacketCodec::ldpc(bytes, rate, &Planes { groups, codeword_bits: 4, lanes: 96, own: 0..2 });
            let packet: Vec<u8> = (0..bytes).map(|_| rng.random()).collect();
            let (mut frame, mut found) = (vec![0; codec.frame_bits()], vec![0; bytes]);
            codec.encode(&packet, 5, &mut frame);
            let snr = 10f32.powf(snr_db / 10.0);
            let mut heard = |bit: u8| {
                2.0 * (snr * (1.0 - 2.0 * f32::from(bit)) + snr.sqrt() * rng.sample::<f32, _>(StandardNormal))
            };
            let llrs: Vec<f32> = frame
                .iter()
                .enumerate()
                .map(|(at, &bit)| if at / 192 % 2 == 0 { 0.0 } else { heard(bit) })
                .collect();
            let version = codec.usual_last_version();
            assert!(
                codec.decode(&llrs, 5, &mut found) && found == packet,
                "{bytes} bytes at {rate}, version {version}"
            );
            assert!(version == 2 || (rate, bytes > 480) != (CodeRate::Third, true), "{bytes} bytes");
        }
    }
}
