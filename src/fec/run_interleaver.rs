//! The LDPC code's interleaver. It moves *runs* of 16 bits, which is what one vector of subcarriers carries.
//!
//! Places are counted plane by plane, a plane being one bit of every codeword. Any stretch of places, and so any
//! sub-frame or any few symbols that interference hits, gets an even sample of the code's columns. Below rate 1/2 an
//! even sample would hold too little of the information, so the parity beyond that rate takes the last places.

use std::ops::Range;

use super::interleaver::{GOLDEN_SECTION, coprime};
use crate::dsp::LANES;

/// Where a transmission lies in a frame. Bit b of codeword c in group g is at (g·codeword_bits + b)·lanes + c.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Planes {
    pub groups: usize,
    pub codeword_bits: usize,
    /// Codewords in a group: a multiple of a run.
    pub lanes: usize,
    /// The bits of each codeword that the transmission has.
    pub own: Range<usize>,
}

impl Planes {
    pub(crate) fn bits(&self) -> usize {
        self.groups * self.own.len() * self.lanes
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct RunInterleaver {
    /// The transmission's runs, with the code blocks taking turns.
    in_turn: Vec<u32>,
    /// For each place, its run of the frame and its run of the transmission.
    places: Vec<u32>,
    runs: Vec<u32>,
}

impl RunInterleaver {
    /// Lays out a transmission of a block of `block_bits`, which is cut into so many `code_blocks`.
    pub(super) fn arrange(&mut self, planes: &Planes, block_bits: usize, code_blocks: usize) {
        let (runs, across) = (planes.bits() / LANES, planes.lanes / LANES);
        let first = |code_block: usize| code_block * runs / code_blocks;
        let rounds = runs / code_blocks;
        self.in_turn.resize(rounds * code_blocks, 0);
        for code_block in 0..code_blocks {
            let turns = self.in_turn.iter_mut().skip(code_block).step_by(code_blocks);
            turns.zip(first(code_block) as u32..).for_each(|(turn, run)| *turn = run);
        }
        let longer = (0..code_blocks).filter(|&it| first(it) + rounds < first(it + 1));
        self.in_turn.extend(longer.map(|it| (first(it) + rounds) as u32));
        // Frames are rounded up, and a little over rate 1/2 is not worth a tier of its own.
        let half = (2 * block_bits).div_ceil(LANES);
        let tiers = self.in_turn.split_at(if 4 * runs > 5 * half { half } else { runs });
        self.runs.clear();
        for tier in [tiers.0, tiers.1] {
            let nearest = (GOLDEN_SECTION * tier.len() as f64).round() as usize;
            let stride = (nearest..tier.len()).find(|&it| coprime(it, tier.len())).unwrap_or(1);
            let mut next = 0;
            self.runs.extend((0..tier.len()).map(|_| {
                let run = tier[next];
                next = if next + stride < tier.len() { next + stride } else { next + stride - tier.len() };
                run
            }));
        }
        self.places.clear();
        for bit in planes.own.clone() {
            for row in (0..planes.groups).map(|group| group * planes.codeword_bits + bit) {
                self.places.extend((row * across) as u32..((row + 1) * across) as u32);
            }
        }
    }

    fn pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        self.places.iter().zip(&self.runs).map(|(&place, &run)| (place as usize, run as usize))
    }

    pub(super) fn spread(&self, coded: &[u8], frame: &mut [u8]) {
        let (coded, frame) = (coded.as_chunks::<LANES>().0, frame.as_chunks_mut::<LANES>().0);
        self.pairs().for_each(|(place, run)| frame[place] = coded[run]);
    }

    pub(super) fn gather(&self, frame: &[f32], llrs: &mut [f32]) {
        let (frame, llrs) = (frame.as_chunks::<LANES>().0, llrs.as_chunks_mut::<LANES>().0);
        self.pairs().for_each(|(place, run)| llrs[run] = frame[place]);
    }
}
