//! The Viterbi decoder: all 64 path metrics as saturating bytes, in two 32-byte vectors.
//!
//! A branch costs the magnitudes of the soft values that it contradicts. The right path then gains
//! little, hopeless ones saturate harmlessly, and one renormalisation in eight steps is enough.

use fearless_simd::{dispatch, prelude::*, u8x32};

use crate::dsp::simd::Level;

/// The encoder's delay elements, and so the length of the tail.
pub(super) const MEMORY: usize = 6;
/// The magnitude of the surest soft value, and the offset with which all are stored.
pub(super) const SURE: u8 = 63;
/// Octal 133 and 171, mirrored, since the newest bit is the register's lowest.
const GENERATORS: [usize; 2] = [0o155, 0o117];
const BUTTERFLIES: usize = 32;

/// The two outputs for each content of the register.
pub(super) static OUTPUTS: [[u8; 2]; 128] = {
    let mut outputs = [[0; 2]; 128];
    let mut index = 0;
    while index < 2 * outputs.len() {
        outputs[index / 2][index % 2] = ((index / 2) & GENERATORS[index % 2]).count_ones() as u8 % 2;
        index += 1;
    }
    outputs
};

/// What one output costs in each butterfly: on the straight branches, and on the crossed ones.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Costs([[u8; BUTTERFLIES]; 2]);

/// The costs for each output and each soft value.
static COSTS: [[Costs; 128]; 2] = {
    let mut costs = [[Costs([[0; BUTTERFLIES]; 2]); 128]; 2];
    let mut index = 0;
    while index < 2 * 128 * BUTTERFLIES {
        let (output, soft, butterfly) = (index % 2, index / 2 % 128, index / 256);
        let straight_is_contradicted = (OUTPUTS[2 * butterfly][output] == 1) == (soft > SURE as usize);
        costs[output][soft].0[!straight_is_contradicted as usize][butterfly] = SURE.abs_diff(soft as u8);
        index += 1;
    }
    costs
};

#[derive(Clone, Debug)]
pub(super) struct Viterbi {
    /// For each step, a bit for each even state and then for each odd one: the oldest bit of its survivor.
    decisions: Vec<[u32; 2]>,
}

impl Viterbi {
    pub(super) fn new(steps: usize) -> Self {
        Self { decisions: vec![[0; 2]; steps] }
    }

    /// Decodes a trellis that starts and ends in state zero. Step t reads `soft` at `places[t]`.
    pub(super) fn decode(&mut self, level: Level, soft: &[u8], places: &[[u32; 2]], bytes: &mut [u8]) {
        dispatch!(level, simd => {
            advance(simd, soft, places, &mut self.decisions);
            trace_back(&self.decisions[MEMORY..], bytes);
        });
    }
}

#[inline(always)]
fn advance<S: Simd>(simd: S, soft: &[u8], places: &[[u32; 2]], decisions: &mut [[u32; 2]]) {
    let mut metrics = [u8x32::splat(simd, u8::MAX); 2];
    metrics[0][0] = 0;
    let (place_blocks, last_places) = places.as_chunks::<8>();
    let (decision_blocks, last_decisions) = decisions.as_chunks_mut::<8>();
    for (places, decisions) in place_blocks.iter().zip(decision_blocks) {
        for index in 0..4 {
            decisions[index] = step(&mut metrics, soft, places[index]);
        }
        // The least metric never falls, so an old one is safe to subtract, and no step waits for it.
        let least = u8x32::splat(simd, metrics[0].min(metrics[1]).reduce_min());
        for index in 4..8 {
            decisions[index] = step(&mut metrics, soft, places[index]);
        }
        metrics = [metrics[0] - least, metrics[1] - least];
    }
    for (&places, decisions) in last_places.iter().zip(last_decisions) {
        *decisions = step(&mut metrics, soft, places);
    }
}

/// Add, compare, select: states i and i + 32 lead to 2i and 2i + 1.
#[inline(always)]
fn step<S: Simd>(metrics: &mut [u8x32<S>; 2], soft: &[u8], places: [u32; 2]) -> [u32; 2] {
    let [low, high] = *metrics;
    let simd = low.token();
    let first = &COSTS[0][usize::from(soft[places[0] as usize] % 128)].0;
    let second = &COSTS[1][usize::from(soft[places[1] as usize] % 128)].0;
    let straight = u8x32::load_array_ref(simd, &first[0]) + u8x32::load_array_ref(simd, &second[0]);
    let crossed = u8x32::load_array_ref(simd, &first[1]) + u8x32::load_array_ref(simd, &second[1]);
    let (high_to_even, high_to_odd) = (high.saturating_add(crossed), high.saturating_add(straight));
    let even = low.saturating_add(straight).min(high_to_even);
    let odd = low.saturating_add(crossed).min(high_to_odd);
    *metrics = even.interleave(odd).into();
    [even.simd_eq(high_to_even).to_bitmask() as u32, odd.simd_eq(high_to_odd).to_bitmask() as u32]
}

/// Follows the survivor of state zero. Each decision on it is the bit that entered six steps earlier.
#[inline(always)]
fn trace_back(decisions: &[[u32; 2]], bytes: &mut [u8]) {
    // The last eight bits found, the newest highest. The top six are the state.
    let mut history = 0u32;
    let mut follow = |&[even, odd]: &[u32; 2]| {
        let word = if history & 4 == 0 { even } else { odd };
        history = history >> 1 | word.rotate_left(7).rotate_right(history >> 3) & 128;
        history as u8
    };
    let (whole_bytes, last_bits) = decisions.as_chunks::<8>();
    if let Some(byte) = bytes.get_mut(whole_bytes.len()) {
        *byte = last_bits.iter().rev().fold(0, |_, step| follow(step));
    }
    for (steps, byte) in whole_bytes.iter().zip(bytes).rev() {
        *byte = steps.iter().rev().fold(0, |_, step| follow(step));
    }
}
