//! The Viterbi decoder: all 64 path metrics as saturating bytes, in two 32-byte vectors.
//!
//! A branch costs the magnitudes of the soft values that it contradicts. The right path then gains
//! little, hopeless ones saturate harmlessly, and one renormalisation in 15 steps is enough.
//!
//! The states are never put back in order, which would cost as much as the step. A state's *position* has six
//! bits: its vector, the half of that, and four within the half. A step needs only that the vector is the state's
//! oldest bit, which it replaces with the newest. Before each step, one shuffle for each vector swaps that bit for
//! the oldest. Four times in five it zips bytes, which makes the low four bits a queue, and the fifth time it
//! swaps halves. Either way a bit comes back five steps later, so the layout repeats in cycles of five.
//!
//! Each survivor carries along the position that it had when the cycle began. Tracing back is then one load for
//! five bits.

use fearless_simd::{dispatch, prelude::*, u8x32, u32x8};

use crate::dsp::simd::Level;

/// The encoder's delay elements, and so the length of the tail.
pub(super) const MEMORY: usize = 6;

/// The magnitude of the surest soft value, and the offset with which all are stored.
pub(super) const SURE: u8 = 63;

/// The newest bit is the register's highest.
const GENERATORS: [usize; 2] = [0o133, 0o171];
const STATES: usize = 1 << MEMORY;

/// The steps after which the layout repeats. The first is the one that swaps halves.
const CYCLE: usize = MEMORY - 1;
const RENORMALISE_CYCLES: usize = 3;
/// At each step of a cycle, the bit of the register that each of a position's low five bits stands for.
const LAYOUTS: [[usize; 5]; CYCLE] =
    [[4, 3, 2, 1, 5], [5, 3, 2, 1, 4], [5, 4, 2, 1, 3], [5, 4, 3, 1, 2], [5, 4, 3, 2, 1]];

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

/// The pair of outputs on the straight and on the crossed branches of each butterfly.
type Pairs = [[u8; STATES / 2]; 2];

#[derive(Clone, Debug)]
pub(super) struct Viterbi {
    /// Where each step's two outputs lie in the frame.
    places: Vec<[u32; 2]>,
    last_place: usize,
    pairs: [Pairs; CYCLE],
    /// For each whole cycle and each position at its end, the survivor's position at its start.
    origins: Vec<[u8; STATES]>,
}

impl Viterbi {
    pub(super) fn new(places: Vec<[u32; 2]>) -> Self {
        let pairs = LAYOUTS.map(|layout| {
            let straight: [u8; STATES / 2] = std::array::from_fn(|position| {
                let register: usize =
                    (0..).zip(layout).map(|(bit, place)| (position >> bit & 1) << place).sum();
                2 * OUTPUTS[register][0] + OUTPUTS[register][1]
            });
            // Both generators tap the oldest and the newest bit, so crossing over flips both outputs.
            [straight, straight.map(|pair| pair ^ 3)]
        });
        let last_place = places.as_flattened().iter().max().map_or(0, |&place| place as usize);
        Self { origins: vec![[0; STATES]; places.len() / CYCLE], places, last_place, pairs }
    }

    pub(super) fn places(&self) -> &[[u32; 2]] {
        &self.places
    }

    /// Decodes a trellis that starts and ends in state zero.
    pub(super) fn decode(&mut self, level: Level, soft: &[u8], bytes: &mut [u8]) {
        let last = dispatch!(level, simd => self.advance(simd, soft));
        self.trace_back(last, bytes);
    }

    /// Finds every survivor, and gives the best path's position at the end of the last whole cycle.
    #[inline(always)]
    fn advance<S: Simd>(&mut self, simd: S, soft: &[u8]) -> u8 {
        assert!(self.last_place < soft.len());
        let costs = |places: &[u32; 2]| {
            // SAFETY: these are `self.places`, none of which is past `last_place`. Checking each is a sixth slower.
            let values =
                unsafe { [*soft.get_unchecked(places[0] as usize), *soft.get_unchecked(places[1] as usize)] };
            [COSTS[0][usize::from(values[0])], COSTS[1][usize::from(values[1])]]
        };
        let unmoved = [0, STATES / 2].map(|first| u8x32::from_fn(simd, |index| (first + index) as u8));
        let mut survivors = Survivors { metrics: [u8x32::splat(simd, u8::MAX); 2], origins: unmoved };
        survivors.metrics[0][0] = 0;
        let (cycles, rest) = self.places.as_chunks::<CYCLE>();
        for (cycles, origins) in
            cycles.chunks(RENORMALISE_CYCLES).zip(self.origins.chunks_mut(RENORMALISE_CYCLES))
        {
            let mut earlier = survivors.metrics;
            for (cycle, origins) in cycles.iter().zip(origins) {
                earlier = survivors.metrics;
                for (phase, places) in cycle.iter().enumerate() {
                    survivors.take(phase, &self.pairs[phase], costs(places));
                }
                *origins = survivors.origins[0].combine(survivors.origins[1]).to_array();
                survivors.origins = unmoved;
            }
            // The least metric never falls, so that of a cycle ago may be taken off, and no step waits to find it.
            let least = earlier[0].min(earlier[1]).reduce_min();
            survivors.metrics = [survivors.metrics[0] - least, survivors.metrics[1] - least];
        }
        for (phase, (places, pairs)) in rest.iter().zip(&self.pairs).enumerate() {
            survivors.take(phase, pairs, costs(places));
        }
        // State zero has position zero in every layout.
        survivors.origins[0][0]
    }

    /// The steps after the last whole cycle are all in the tail, so they hold no bit that is wanted.
    fn trace_back(&self, mut position: u8, bytes: &mut [u8]) {
        // Eight cycles make five bytes.
        for (group, cycles) in self.origins.chunks(8).enumerate().rev() {
            let mut bits = 0;
            for origins in cycles.iter().rev() {
                let newest_five = (position & 15) << 1 | position >> 5;
                bits = bits >> CYCLE | u64::from(newest_five) << (64 - CYCLE);
                position = origins[usize::from(position) % STATES];
            }
            let found = bits.to_be_bytes();
            match bytes.get_mut(group * CYCLE..).unwrap_or_default() {
                [a, b, c, d, e, ..] => [*a, *b, *c, *d, *e, _, _, _] = found,
                last => last.copy_from_slice(&found[..last.len()]),
            }
        }
    }
}

/// The best path into each state, by position.
struct Survivors<S: Simd> {
    metrics: [u8x32<S>; 2],
    origins: [u8x32<S>; 2],
}

impl<S: Simd> Survivors<S> {
    /// Add, compare, select, for the step at this `phase` of its cycle.
    #[inline(always)]
    fn take(&mut self, phase: usize, pairs: &Pairs, [first, second]: [u32; 2]) {
        let simd = self.metrics[0].token();
        let costs = u32x8::splat(simd, first).to_bytes() + u32x8::splat(simd, second).to_bytes();
        let branches = [
            costs.swizzle_dyn_within_blocks(u8x32::load_array_ref(simd, &pairs[0])),
            costs.swizzle_dyn_within_blocks(u8x32::load_array_ref(simd, &pairs[1])),
        ];
        let (metrics, origins) = (by_oldest_bit(self.metrics, phase), by_oldest_bit(self.origins, phase));
        for newest in 0..2 {
            let through_one = metrics[1].saturating_add(branches[1 - newest]);
            self.metrics[newest] = metrics[0].saturating_add(branches[newest]).min(through_one);
            self.origins[newest] = self.metrics[newest].simd_eq(through_one).select(origins[1], origins[0]);
        }
    }
}

/// Sorts the states into the two vectors by their oldest bit instead of their newest.
#[inline(always)]
fn by_oldest_bit<S: Simd>([a, b]: [u8x32<S>; 2], phase: usize) -> [u8x32<S>; 2] {
    let ((a_low, a_high), (b_low, b_high)) = (a.split(), b.split());
    if phase == 0 {
        return [a_low.combine(b_low), a_high.combine(b_high)];
    }
    [
        a_low.zip_low(b_low).combine(a_high.zip_low(b_high)),
        a_low.zip_high(b_low).combine(a_high.zip_high(b_high)),
    ]
}
