//! The K=7 (133, 171) code on a block with a zero tail, punctured and laid out in a frame.
//!
//! One table says where each output of each trellis step lies in the frame, so puncturing and
//! interleaving cost no pass of their own.

use super::block_code::BlockCode;
use super::quantiser::Quantiser;
use super::rate::CodeRate;
use super::viterbi::{MEMORY, OUTPUTS, Viterbi};
use crate::dsp::simd::{self, Level};

/// An encoder and a soft decoder for blocks of one length.
#[derive(Clone, Debug)]
pub(crate) struct Convolutional {
    pub(super) level: Level,
    info_bits: usize,
    frame_bits: usize,
    least_information: f32,
    quantiser: Quantiser,
    viterbi: Viterbi,
}

impl Convolutional {
    /// A code whose outputs follow each other in order, 133 before 171.
    pub(crate) fn new(info_bits: usize, rate: CodeRate) -> Self {
        let in_order: Vec<u32> = (0..Self::length(info_bits, rate) as u32).collect();
        Self::placed(info_bits, rate, &in_order, in_order.len())
    }

    /// The number of coded bits that are sent, the tail's included.
    pub(super) fn length(info_bits: usize, rate: CodeRate) -> usize {
        rate.puncturing().iter().cycle().take(info_bits + MEMORY).flatten().filter(|&&sent| sent).count()
    }

    /// A code whose k-th coded bit lies at `order[k]` in a frame. Punctured bits lie just past its end.
    pub(super) fn placed(info_bits: usize, rate: CodeRate, order: &[u32], frame_bits: usize) -> Self {
        let mut unused = order.iter().copied();
        let mut place = |sent: bool| if sent { unused.next() } else { None }.unwrap_or(frame_bits as u32);
        let steps = rate.puncturing().iter().cycle().take(info_bits + MEMORY);
        Self {
            level: simd::best(),
            // A fit to where one block in ten or fewer decodes in white noise. Shorter blocks have more luck.
            least_information: (info_bits as f32 / order.len() as f32).powf(0.49)
                + 0.03 * (info_bits as f32 / 8000.0).log2().min(0.0),
            info_bits,
            frame_bits,
            quantiser: Quantiser::new(info_bits, order, frame_bits),
            viterbi: Viterbi::new(steps.map(|outputs| outputs.map(&mut place)).collect()),
        }
    }
}

impl BlockCode for Convolutional {
    fn coded_bits(&self) -> usize {
        self.frame_bits
    }

    fn encode(&mut self, bytes: &[u8], coded: &mut [u8]) {
        let coded = &mut coded[..self.frame_bits];
        let mut register = 0;
        let mut shift_in = |bit: u8, step: &[u32; 2]| {
            register = register >> 1 | usize::from(bit & 1) << MEMORY;
            for (&place, output) in step.iter().zip(OUTPUTS[register % OUTPUTS.len()]) {
                if let Some(sent) = coded.get_mut(place as usize) {
                    *sent = output;
                }
            }
        };
        let (info, tail) = self.viterbi.places().split_at(self.info_bits);
        let (whole_bytes, last_bits) = info.as_chunks::<8>();
        for (steps, byte) in whole_bytes.iter().zip(&bytes[..whole_bytes.len()]) {
            (0..8).for_each(|bit| shift_in(byte >> (7 - bit), &steps[bit]));
        }
        for (bit, step) in last_bits.iter().enumerate() {
            shift_in(bytes[whole_bytes.len()] >> (7 - bit), step);
        }
        tail.iter().for_each(|step| shift_in(0, step));
    }

    /// The LLRs may have any scale. The spare bits of a last byte are those of the tail.
    fn decode(&mut self, llrs: &[f32], bytes: &mut [u8]) {
        let soft = self.quantiser.quantise(self.level, &llrs[..self.frame_bits]);
        self.viterbi.decode(self.level, soft, &mut bytes[..self.info_bits.div_ceil(8)]);
    }

    fn least_information(&self) -> f32 {
        self.least_information
    }

    fn fails_narrowly(&self) -> bool {
        true
    }
}
