//! The Viterbi decoder: all 64 path metrics as saturating bytes, in two 32-byte vectors.
//!
//! A branch costs the magnitudes of the soft values that it contradicts. The right path then gains
//! little, hopeless ones saturate harmlessly, and one renormalisation in 16 steps is enough.
//!
//! Each step waits for the one before, which leaves the processor half idle. So the trellis is walked
//! from both ends at once. Read backwards it is the trellis of the mirrored generators, and the best
//! path is the one through the middle state whose two metrics have the least sum.

use fearless_simd::{dispatch, prelude::*, u8x32, u32x8};

use crate::dsp::simd::Level;

/// The encoder's delay elements, and so the length of the tail.
pub(super) const MEMORY: usize = 6;
/// The magnitude of the surest soft value, and the offset with which all are stored.
pub(super) const SURE: u8 = 63;
/// The newest bit is the register's highest.
const GENERATORS: [usize; 2] = [0o133, 0o171];
const STATES: usize = 1 << MEMORY;

/// The two outputs for each content of the register.
pub(super) static OUTPUTS: [[u8; 2]; 2 * STATES] = {
    let mut outputs = [[0; 2]; 2 * STATES];
    let mut index = 0;
    while index < 2 * outputs.len() {
        outputs[index / 2][index % 2] = ((index / 2) & GENERATORS[index % 2]).count_ones() as u8 % 2;
        index += 1;
    }
    outputs
};

/// For each output and each soft value, what it adds to the cost of the pairs 00, 01, 10 and 11, a byte each.
static COSTS: [[u32; 256]; 2] = {
    let mut costs = [[0; 256]; 2];
    let mut soft = 0;
    while soft <= 2 * SURE {
        let (magnitude, one) = (SURE.abs_diff(soft), (soft > SURE) as u8);
        let [if_zero, if_one] = [magnitude * (1 - one), magnitude * one];
        costs[0][soft as usize] = u32::from_ne_bytes([if_zero, if_zero, if_one, if_one]);
        costs[1][soft as usize] = u32::from_ne_bytes([if_zero, if_one, if_zero, if_one]);
        soft += 1;
    }
    costs
};

/// One step of the trellis. In two arrays, loads of places would keep meeting stores of decisions
/// a multiple of 4096 bytes away, and wait for them.
#[derive(Clone, Copy, Debug)]
pub(super) struct Step {
    /// Where its two outputs lie in the frame.
    pub(super) places: [u32; 2],
    /// For each state, the oldest bit of its survivor.
    decisions: [u32; 2],
}

impl Step {
    /// Shifts one more decision into the bits found so far, whose low six are the state.
    #[inline(always)]
    fn follow(&self, history: u32) -> u32 {
        let word = u64::from(self.decisions[0]) | u64::from(self.decisions[1]) << 32;
        (history << 1) + (word.wrapping_shr(history) as u32 & 1)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Viterbi {
    steps: Vec<Step>,
    /// Forwards and backwards, the pair of outputs on each butterfly's straight branches.
    pairs: [[u8; STATES / 2]; 2],
}

impl Viterbi {
    pub(super) fn new(places: impl Iterator<Item = [u32; 2]>) -> Self {
        let pair = |register: usize| 2 * OUTPUTS[register][0] + OUTPUTS[register][1];
        Self {
            steps: places.map(|places| Step { places, decisions: [0; 2] }).collect(),
            pairs: [std::array::from_fn(|i| pair(2 * i)), std::array::from_fn(|i| pair(mirror(i)))],
        }
    }

    pub(super) fn steps(&self) -> &[Step] {
        &self.steps
    }

    /// Decodes a trellis that starts and ends in state zero.
    pub(super) fn decode(&mut self, level: Level, soft: &[u8], bytes: &mut [u8]) {
        // Each walk takes as many blocks of eight steps. The backward one first takes the steps left over.
        let blocks = self.steps.len() / 16;
        let (paired, left_over) = self.steps.split_at_mut(16 * blocks);
        let (early, late) = paired.as_chunks_mut::<8>().0.split_at_mut(blocks);
        let mut trellis = Trellis { early, late, left_over };
        dispatch!(level, simd => {
            let middle = trellis.advance([Walk::new(simd, soft, &self.pairs[0]), Walk::new(simd, soft, &self.pairs[1])]);
            trellis.trace_back(middle, bytes);
        });
    }
}

struct Trellis<'a> {
    early: &'a mut [[Step; 8]],
    late: &'a mut [[Step; 8]],
    left_over: &'a mut [Step],
}

impl Trellis<'_> {
    /// Makes every decision, and gives the best path's state where the walks meet.
    #[inline(always)]
    fn advance<S: Simd>(&mut self, [mut forward, mut backward]: [Walk<S>; 2]) -> usize {
        for step in self.left_over.iter_mut().rev() {
            backward.take(step);
        }
        for (block, (early, late)) in self.early.iter_mut().zip(self.late.iter_mut().rev()).enumerate() {
            for (early, late) in early.iter_mut().zip(late.iter_mut().rev()) {
                forward.take(early);
                backward.take(late);
            }
            // In turns, so that one walk goes on while the other looks for its least metric.
            if block % 2 == 0 { backward.renormalise() } else { forward.renormalise() }
        }
        let (forward, backward) = (forward.metrics(), backward.metrics());
        let through = |&state: &usize| u16::from(forward[state]) + u16::from(backward[mirror(state)]);
        (0..STATES).min_by_key(through).unwrap_or(0)
    }

    /// Follows the survivors of the middle state to both ends.
    #[inline(always)]
    fn trace_back(&self, middle: usize, bytes: &mut [u8]) {
        let (early_bytes, rest) = bytes.split_at_mut(self.early.len());
        let (late_bytes, last_bytes) = rest.split_at_mut(self.late.len());
        let (mut earlier, mut later) = (middle as u32, mirror(middle) as u32);
        let early_blocks = self.early.iter().zip(&mut *early_bytes).rev();
        for ((early, early_byte), (late, late_byte)) in early_blocks.zip(self.late.iter().zip(late_bytes)) {
            for index in 0..8 {
                (earlier, later) = (early[7 - index].follow(earlier), late[index].follow(later));
            }
            // A forward step decides the bit that entered six steps before it.
            (*early_byte, *late_byte) = ((earlier >> MEMORY) as u8, later as u8);
        }
        early_bytes.iter_mut().for_each(|byte| *byte = byte.reverse_bits());
        for (byte, steps) in last_bytes.iter_mut().zip(self.left_over.chunks(8)) {
            later = steps.iter().fold(later, |history, step| step.follow(history));
            *byte = (later << (8 - steps.len())) as u8;
        }
    }
}

/// A state with its bits in the opposite order.
fn mirror(state: usize) -> usize {
    usize::from((state as u8).reverse_bits()) >> (8 - MEMORY)
}

/// The path metrics of a walk in one direction.
struct Walk<'a, S: Simd> {
    soft: &'a [u8],
    /// Which of the four costs each butterfly's straight and crossed branches take.
    pairs: [u8x32<S>; 2],
    metrics: [u8x32<S>; 2],
}

impl<'a, S: Simd> Walk<'a, S> {
    #[inline(always)]
    fn new(simd: S, soft: &'a [u8], pairs: &[u8; STATES / 2]) -> Self {
        let straight = u8x32::load_array_ref(simd, pairs);
        let mut metrics = [u8x32::splat(simd, u8::MAX); 2];
        metrics[0][0] = 0;
        Self { soft, pairs: [straight, straight ^ 3], metrics }
    }

    /// Add, compare, select: states 2i and 2i + 1 lead to i and i + 32.
    #[inline(always)]
    fn take(&mut self, Step { places, decisions }: &mut Step) {
        let (even, odd) = self.metrics[0].deinterleave(self.metrics[1]);
        let first = u32x8::splat(even.token(), COSTS[0][usize::from(self.soft[places[0] as usize])]);
        let second = u32x8::splat(even.token(), COSTS[1][usize::from(self.soft[places[1] as usize])]);
        let costs = first.to_bytes() + second.to_bytes();
        let branches =
            [costs.swizzle_dyn_within_blocks(self.pairs[0]), costs.swizzle_dyn_within_blocks(self.pairs[1])];
        for half in 0..2 {
            let through_odd = odd.saturating_add(branches[1 - half]);
            self.metrics[half] = even.saturating_add(branches[half]).min(through_odd);
            decisions[half] = self.metrics[half].simd_eq(through_odd).to_bitmask() as u32;
        }
    }

    #[inline(always)]
    fn renormalise(&mut self) {
        let least = self.metrics[0].min(self.metrics[1]).reduce_min();
        self.metrics = [self.metrics[0] - least, self.metrics[1] - least];
    }

    #[inline(always)]
    fn metrics(&self) -> [u8; STATES] {
        self.metrics[0].combine(self.metrics[1]).to_array()
    }
}
