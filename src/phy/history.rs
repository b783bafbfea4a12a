//! The recent past of every receive antenna, cleaned of DC, narrow signals and sparks.
//!
//! Samples become visible in whole blocks on a fixed grid of time, which is what makes a receiver's results
//! independent of how its input was cut up.

use fearless_simd::{dispatch, prelude::*};

use super::grid::FFT;
pub(super) use super::interference::BLOCK;
use super::interference::{Blanker, Block, Damage, DcTracker, Excisor, Interference, Moments};
use crate::dsp::Sample;
use crate::dsp::simd::Level;

/// The excisor and the blanker each need to see one block ahead.
pub(super) const DELAY: usize = 2 * BLOCK;

/// One antenna's samples, and what cleans them.
struct Antenna {
    /// The ring, and then a copy of its first block, so that a window never wraps.
    blocks: Vec<Block>,
    /// For each block, whether the frame centred on its start had notches, and what they did.
    notched: Vec<bool>,
    damage: Vec<Damage>,
    dc: Option<DcTracker>,
    excisor: Excisor,
    blanker: Blanker,
    newest: Moments,
}

impl Antenna {
    /// Takes a block that has just been filled, and finishes the one that is [`DELAY`] older.
    #[inline(always)]
    fn clean<S: Simd>(&mut self, simd: S, newest: usize, mut totals: Option<&mut Interference>) {
        let count = self.notched.len();
        let (ring, copy) = self.blocks.split_at_mut(count);
        let [excised, finished, visible] = [1, 2, 3].map(|age| newest.wrapping_sub(age) & (count - 1));
        let moments = Moments::admit(simd, &mut ring[newest], self.dc.as_mut());
        let (changed, notched) = self.excisor.excise(
            ring,
            newest,
            moments.power(),
            &mut self.damage[newest],
            totals.as_deref_mut(),
        );
        self.notched[newest] = notched;
        let older = std::mem::replace(&mut self.newest, moments);
        if self.blanker.suspects(if changed { Moments::of(simd, &ring[excised]) } else { older })
            && let Ok([before, middle, after]) = ring.get_disjoint_mut([visible, finished, excised])
        {
            let blanked = Blanker::blank(before, middle, after);
            totals.into_iter().for_each(|totals| totals.blanked_samples += blanked as u64);
        }
        if finished == 0 {
            copy[0] = ring[0];
        }
    }
}

fn capacity_for(samples: usize) -> usize {
    (samples + BLOCK + DELAY).next_power_of_two().max(8 * BLOCK)
}

/// A ring of samples for each antenna, addressed by time.
pub(crate) struct History {
    level: Level,
    antennas: Vec<Antenna>,
    capacity: usize,
    /// The time of the next sample to be written.
    written: i64,
    pub(super) interference: Interference,
}

impl History {
    /// Remembers at least `samples` samples.
    pub(super) fn new(level: Level, antennas: usize, samples: usize, remove_dc: bool) -> Self {
        let capacity = capacity_for(samples);
        let antenna = |_| Antenna {
            blocks: vec![[Sample::ZERO; BLOCK]; capacity / BLOCK + 1],
            notched: vec![false; capacity / BLOCK],
            damage: vec![[0.0; FFT]; capacity / BLOCK],
            dc: remove_dc.then(DcTracker::default),
            excisor: Excisor::new(level),
            blanker: Blanker::default(),
            newest: Moments::default(),
        };
        let antennas = (0..antennas).map(antenna).collect();
        Self { level, antennas, capacity, written: 0, interference: Interference::default() }
    }

    /// Remembers at least `samples` samples from now on, and keeps those that it has.
    pub(super) fn grow(&mut self, samples: usize) {
        let (old, new) = (self.capacity / BLOCK, capacity_for(samples) / BLOCK);
        if new <= old {
            return;
        }
        let newest = self.written.div_euclid(BLOCK as i64) as usize;
        let moves = (0..old).map(|age| newest.wrapping_sub(age)).map(|block| (block % old, block % new));
        for antenna in &mut self.antennas {
            let mut blocks = vec![[Sample::ZERO; BLOCK]; new + 1];
            let (mut notched, mut damage) = (vec![false; new], vec![[0.0; FFT]; new]);
            for (from, to) in moves.clone() {
                (blocks[to], notched[to], damage[to]) =
                    (antenna.blocks[from], antenna.notched[from], antenna.damage[from]);
            }
            blocks[new] = blocks[0];
            (antenna.blocks, antenna.notched, antenna.damage) = (blocks, notched, damage);
        }
        self.capacity = new * BLOCK;
    }

    pub(super) fn antennas(&self) -> usize {
        self.antennas.len()
    }

    pub(super) fn capacity(&self) -> i64 {
        self.capacity as i64
    }

    /// The time of the next sample to be written.
    pub(super) fn written(&self) -> i64 {
        self.written
    }

    /// The end of the last whole block that has arrived.
    pub(super) fn now(&self) -> i64 {
        self.written & !(BLOCK as i64 - 1)
    }

    /// The end of what may be read.
    pub(super) fn end(&self) -> i64 {
        self.now() - DELAY as i64
    }

    /// The start of what may be read.
    pub(super) fn start(&self) -> i64 {
        self.now() + BLOCK as i64 - self.capacity()
    }

    /// Forgets everything, and takes the next sample to be at `time`.
    pub(super) fn restart(&mut self, time: i64) {
        for antenna in &mut self.antennas {
            antenna.blocks.as_flattened_mut().fill(Sample::ZERO);
            antenna.notched.fill(false);
            antenna.excisor.restart();
        }
        self.written = time;
    }

    /// Writes up to `most` samples of each antenna from `offset` on, or silence where there is no antenna.
    /// Stops at the end of a block, and returns how many it took.
    pub(super) fn write(&mut self, samples: &[&[Sample]], offset: usize, most: usize) -> usize {
        let index = self.index(self.written);
        let count = most.min(BLOCK - index % BLOCK);
        for (number, antenna) in self.antennas.iter_mut().enumerate() {
            let place = &mut antenna.blocks.as_flattened_mut()[index..index + count];
            match samples.get(number).and_then(|samples| samples.get(offset..offset + count)) {
                Some(samples) => place.copy_from_slice(samples),
                None => place.fill(Sample::ZERO),
            }
            if (index + count).is_multiple_of(BLOCK) {
                let totals = (number == 0).then_some(&mut self.interference);
                dispatch!(self.level, simd => antenna.clean(simd, index / BLOCK, totals));
            }
        }
        self.written += count as i64;
        self.interference.samples += count as u64;
        count
    }

    /// `N` samples, at most a block, from `time` on.
    #[inline(always)]
    pub(super) fn window<const N: usize>(&self, antenna: usize, time: i64) -> &[Sample; N] {
        const { assert!(N <= BLOCK) };
        let ring = self.antennas[antenna].blocks.as_flattened();
        ring[self.index(time)..].first_chunk().expect("the ring repeats its first block")
    }

    /// Whether a narrow signal was taken out of any sample from `start` to `end`.
    pub(super) fn is_notched(&self, antenna: usize, start: i64, end: i64) -> bool {
        let notched = &self.antennas[antenna].notched;
        (start & !(BLOCK as i64 - 1)..end + BLOCK as i64)
            .step_by(BLOCK)
            .any(|time| notched[self.index(time) / BLOCK])
    }

    /// What the notches did to the samples around `time`: the frames that overlap there, with their weights.
    pub(super) fn damage(&self, antenna: usize, time: i64) -> impl Iterator<Item = (f32, &Damage)> {
        let Antenna { notched, damage, .. } = &self.antennas[antenna];
        let later = (self.index(time) % BLOCK) as f32 / BLOCK as f32;
        let frames = [(1.0 - later, self.index(time)), (later, self.index(time + BLOCK as i64))];
        let frames = frames.into_iter().filter(|(_, index)| notched[index / BLOCK]);
        frames.map(|(weight, index)| (weight, &damage[index / BLOCK]))
    }

    #[inline(always)]
    fn index(&self, time: i64) -> usize {
        time as usize & (self.capacity - 1)
    }
}
