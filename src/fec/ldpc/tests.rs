use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::graph::BaseGraph::{One, Two};
use super::layout::Layout;
use super::{BlockCode, Ldpc, bits, encoder, oracle};
use crate::dsp::simd::every_level;

const RATES: [f64; 5] = [1.0 / 3.0, 0.5, 2.0 / 3.0, 0.75, 5.0 / 6.0];

fn coded_bits(block_bytes: usize, rate: f64) -> usize {
    ((8 * block_bytes) as f64 / rate).round() as usize
}

/// A code, a random block, and BPSK in white noise.
struct Link {
    code: Ldpc,
    block: Vec<u8>,
    rng: SmallRng,
}

impl Link {
    fn new(block_bytes: usize, rate: f64) -> Self {
        let code = Ldpc::new(block_bytes, coded_bits(block_bytes, rate));
        let mut link = Self { code, block: vec![0; block_bytes], rng: SmallRng::seed_from_u64(1) };
        link.next_block();
        link
    }

    fn next_block(&mut self) {
        self.rng.fill(&mut self.block[..]);
    }

    /// `ebn0_db` counts the energy of this transmission alone.
    fn send(&mut self, version: u8, ebn0_db: f32) -> Vec<f32> {
        let mut coded = vec![0; self.code.coded_bits()];
        self.code.encode_version(&self.block, version, &mut coded);
        let mean = 4.0 * (8 * self.block.len()) as f32 / coded.len() as f32 * 10f32.powf(ebn0_db / 10.0);
        let mut noise = || (2.0 * mean).sqrt() * self.rng.sample::<f32, _>(StandardNormal);
        coded.iter().map(|&bit| mean * (1.0 - 2.0 * f32::from(bit)) + noise()).collect()
    }

    fn decodes(&mut self, llrs: &[f32]) -> bool {
        let mut found = vec![0; self.block.len()];
        self.code.decode(llrs, &mut found);
        found == self.block
    }

    fn frame_errors(&mut self, ebn0_db: f32, frames: usize) -> usize {
        let lost = |_: &usize| {
            self.next_block();
            let llrs = self.send(0, ebn0_db);
            !self.decodes(&llrs)
        };
        (0..frames).filter(lost).count()
    }
}

/// The sizes, and the CRC-32 of all four redundancy versions at a byte for each bit, are from py3gpp 0.6.0.
#[test]
fn segmentation_and_rate_matching_are_those_of_py3gpp() {
    let cases = [
        (70, 1000, (Two, 72, 1), 0x7752_2ba5),
        (76, 1200, (Two, 72, 1), 0xd58c_ae29),
        (104, 1664, (Two, 88, 1), 0xe90f_112a),
        (104, 998, (One, 40, 1), 0x024e_aabb),
        (304, 7296, (Two, 256, 1), 0x3913_1e57),
        (480, 5760, (Two, 384, 1), 0x842e_9643),
        (481, 5772, (One, 176, 1), 0x79c4_a4a8),
        (1004, 16064, (One, 384, 1), 0x64f1_e699),
        (1004, 30001, (One, 384, 1), 0x3855_5655),
        (1056, 11264, (One, 384, 1), 0x975a_c37d),
        (1057, 16913, (One, 208, 2), 0x7bf2_7d67),
        (1504, 50000, (Two, 320, 4), 0x4fae_944b),
        (4004, 42709, (One, 384, 4), 0x812d_26ef),
        (8196, 78682, (One, 384, 8), 0x69b7_8300),
    ];
    for (block_bytes, coded_bits, sizes, checksum) in cases {
        let block: Vec<u8> =
            (0..block_bytes).map(|index| ((index * index + 7 * index + 3) % 251) as u8).collect();
        let mut code = Ldpc::new(block_bytes, coded_bits);
        assert_eq!((code.layout.base, code.layout.lifting, code.layout.code_blocks), sizes);
        let mut coded = vec![0; 4 * coded_bits];
        for (version, coded) in (0..).zip(coded.chunks_mut(coded_bits)) {
            code.encode_version(&block, version, coded);
        }
        assert_eq!(crc32fast::hash(&coded), checksum, "{block_bytes} bytes in {coded_bits} bits");
    }
}

#[test]
fn every_size_of_code_decodes_at_every_rate() {
    for rate in RATES {
        let mut sizes = Vec::new();
        for block_bytes in 1..=8196 {
            let layout = Layout::new(8 * block_bytes, coded_bits(block_bytes, rate));
            assert!(layout.info_bits <= layout.filler().end);
            // Beyond two code blocks, one lifting size will do for each number of them.
            let size =
                (layout.base, layout.code_blocks, if layout.code_blocks > 2 { 0 } else { layout.lifting });
            if block_bytes >= 4 && !sizes.contains(&size) || block_bytes == 8196 {
                sizes.push(size);
                let ebn0_db = if block_bytes < 100 { 12.0 } else { 5.5 };
                assert_eq!(Link::new(block_bytes, rate).frame_errors(ebn0_db, 2), 0, "{layout:?} at {rate}");
            }
        }
    }
}

/// At these levels sum-product with 20 iterations loses 1 % of the frames. The curves fall tenfold in 0.1 dB,
/// so the bound of 2.5 % is a loss of 0.05 dB at most.
#[test]
fn frame_error_rates_at_the_thresholds_of_sum_product() {
    const FRAMES: usize = 3000;
    for (rate, ebn0_db) in [(1.0 / 3.0, 0.21), (0.5, 0.86), (0.75, 2.28)] {
        let errors = Link::new(1004, rate).frame_errors(ebn0_db, FRAMES);
        println!("rate {rate:.2} at {ebn0_db} dB: {errors} of {FRAMES} frames lost");
        assert!((1..FRAMES / 40).contains(&errors));
    }
}

#[test]
fn short_blocks_fare_as_with_the_oracle() {
    for (rate, ebn0_db) in [(1.0 / 3.0, 0.1), (0.75, 2.1)] {
        let mut link = Link::new(104, rate);
        let (mut ours, mut oracles, mut found) = (0, 0, [0; 104]);
        for _ in 0..150 {
            link.next_block();
            let llrs = link.send(0, ebn0_db);
            bits::pack(&oracle::sum_product(&link.code.layout, &llrs), &mut found);
            oracles += usize::from(found[..] != link.block);
            ours += usize::from(!link.decodes(&llrs));
        }
        // Both hear the same noise, and 0.05 dB is worth a quarter more errors.
        assert!((15..75).contains(&oracles) && 4 * ours <= 5 * oracles, "{ours} against {oracles} at {rate}");
    }
}

/// Most of these blocks fail, so the outcome hangs on every step of the arithmetic.
#[test]
fn every_instruction_set_gives_the_same_bits() {
    for block_bytes in [20, 104, 500, 1004, 1504] {
        let mut link = Link::new(block_bytes, 0.5);
        let mut llrs = link.send(0, 0.0);
        llrs[..4].copy_from_slice(&[f32::NAN, f32::INFINITY, f32::MIN, -0.0]);
        let mut found = every_level().into_iter().map(|level| {
            let mut found = vec![0; block_bytes];
            Ldpc::at_level(level, block_bytes, llrs.len()).decode(&llrs, &mut found);
            found
        });
        let first = found.next().unwrap();
        assert!(found.all(|found| found == first) && (block_bytes < 500 || first != link.block));
    }
}

#[test]
fn nan_is_an_erasure_and_a_sure_bit_can_be_overruled() {
    let mut link = Link::new(1004, 0.5);
    let sure: Vec<f32> = link.send(0, 30.0).iter().map(|llr| llr * f32::INFINITY).collect();
    for (share, factor) in [(0.42, f32::NAN), (0.03, -1.0)] {
        for _ in 0..20 {
            let spoil = |&llr: &f32| if link.rng.random_bool(share) { llr * factor } else { llr };
            let llrs: Vec<f32> = sure.iter().map(spoil).collect();
            assert!(link.decodes(&llrs), "{share} of the LLRs times {factor}");
        }
    }
}

#[test]
fn transmissions_that_fail_alone_add_up() {
    for (block_bytes, versions) in
        [(304, [0, 2]), (1004, [0, 0]), (1004, [3, 0]), (4004, [0, 1]), (8196, [2, 0])]
    {
        let mut link = Link::new(block_bytes, 0.75);
        let (mut buffer, mut found) = (link.code.soft_buffer(), vec![0; block_bytes]);
        for _ in 0..2 {
            link.next_block();
            buffer.clear();
            for (version, enough) in versions.into_iter().zip([false, true]) {
                buffer.add(version, &link.send(version, 0.5));
                assert_eq!(link.code.decode_combined(&mut buffer, &mut found), enough);
                assert_eq!(found == link.block, enough, "{block_bytes} bytes from versions {versions:?}");
            }
        }
    }
}

/// Zeros are a codeword, and pass the CRC24B.
#[test]
fn silence_settles_no_code_block() {
    let mut link = Link::new(2004, 0.5);
    let (mut buffer, mut found) = (link.code.soft_buffer(), vec![0; 2004]);
    for silence in [&[][..], &[0.0], &[f32::NAN; 100_000]] {
        buffer.add(u8::MAX, silence);
        assert!(!link.code.decode_combined(&mut buffer, &mut found));
    }
    buffer.add(0, &link.send(0, 3.0));
    assert!(link.code.decode_combined(&mut buffer, &mut found) && found == link.block);
}

#[test]
fn a_code_block_is_kept_once_its_own_crc_passes() {
    let mut link = Link::new(2004, 0.5);
    let (mut buffer, mut found) = (link.code.soft_buffer(), vec![0; 2004]);
    // The first code block is heard, and then wiped out while the second is heard.
    let mut llrs = link.send(0, 3.0);
    let (all, half) = (llrs.clone(), llrs.len() / 2);
    llrs[half..].fill(0.0);
    buffer.add(0, &llrs);
    assert!(!link.code.decode_combined(&mut buffer, &mut found));
    llrs[..half].iter_mut().for_each(|llr| *llr = -*llr);
    llrs[half..].copy_from_slice(&all[half..]);
    buffer.add(0, &llrs);
    assert!(link.code.decode_combined(&mut buffer, &mut found) && found == link.block);
}

#[test]
fn a_codeword_with_a_wrong_crc_does_not_pass() {
    let mut code = Ldpc::new(2004, 32_064);
    let layout = code.layout;
    let (mut codeword, mut llrs) = (vec![0; layout.codeword_bits()], vec![5.0; 32_064]);
    codeword[1000] = 1;
    encoder::add_parity(code.decoder.graph(), &mut codeword);
    for (held, sent) in layout.stretches(0, layout.share(0, llrs.len())) {
        held.zip(sent).for_each(|(held, sent)| llrs[sent] *= 1.0 - 2.0 * f32::from(codeword[held]));
    }
    let (mut buffer, mut found) = (code.soft_buffer(), [0; 2004]);
    buffer.add(0, &llrs);
    assert!(!code.decode_combined(&mut buffer, &mut found));
    assert_eq!(found[125], 0x80);
}

#[test]
fn a_reshaped_code_keeps_nothing_of_the_last() {
    let mut code = Ldpc::new(8196, 100_000);
    for (block_bytes, rate) in [(2005, 0.5), (48, 0.33), (4004, 0.75), (333, 0.5), (1061, 0.83)] {
        let mut link = Link::new(block_bytes, rate);
        let coded_bits = link.code.coded_bits();
        code.reshape(block_bytes, coded_bits);
        let [mut expected, mut coded] = [vec![0; coded_bits], vec![0; coded_bits]];
        link.code.encode(&link.block, &mut expected);
        code.encode(&link.block, &mut coded);
        assert!(coded == expected, "{block_bytes} bytes");
        let mut found = vec![0; block_bytes];
        code.decode(&link.send(0, 8.0), &mut found);
        assert!(found == link.block, "{block_bytes} bytes");
    }
}

#[test]
fn nothing_allocates_after_new() {
    let mut link = Link::new(1504, 0.5);
    let llrs = [link.send(0, 0.0), link.send(2, 0.0)];
    let mut code = Ldpc::new(1504, llrs[0].len());
    let (mut buffer, mut coded, mut found) = (code.soft_buffer(), vec![0; llrs[0].len()], [0; 1504]);
    let allocations = allocation_counter::measure(|| {
        code.encode(&link.block, &mut coded);
        code.decode(&llrs[0], &mut found);
        buffer.add(0, &llrs[0]);
        buffer.add(2, &llrs[1]);
        assert!(code.decode_combined(&mut buffer, &mut found));
    });
    assert_eq!(allocations.count_total, 0);
}
