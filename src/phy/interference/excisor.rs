//! Frequency-domain excision: takes narrow signals out before the receiver's own FFT can spread them.
//!
//! Half-overlapping Hann frames add up to the signal, so the bins of each frame that stand out of its spectrum can
//! be transformed back and subtracted. Every frame is judged by itself, which follows a signal that hops or
//! sweeps, and an average over frames finds the weak ones that stay put. A pure tone is handed to the `canceller`.
//! On clean air most frames are skipped.

use std::f32::consts::{PI, TAU};

use fearless_simd::{dispatch, f32x16, i32x16, prelude::*};
use rustfft::FftDirection;

use super::canceller::Canceller;
use super::totals::Interference;
use super::{BLOCK, Block};
use crate::dsp::Sample;
use crate::dsp::fft::Transform;
use crate::dsp::simd::Level;
use crate::phy::grid::FFT;

const FRAME: usize = 2 * BLOCK;
/// The sum of the window's squares.
const WINDOW_ENERGY: f32 = 0.375 * FRAME as f32;
/// The bins that our signal fills at any carrier offset: ±40 subcarriers.
const MIDDLE: std::ops::Range<usize> = 96..416;

// Levels are in units of the floor, the mean power of the bins that hold nothing narrow.
/// A bin that is interference on the evidence of one frame. Echoes lift our own bins' mean to about 5 at most.
const OBVIOUS: f32 = 30.0;
/// A bin's average over frames that is interference, however wide.
const STEADY: f32 = 10.0;
/// The same for a line, which is also this many times the average a little to either side.
const STEADY_LINE: f32 = 4.0;
/// A notch widens for as long as the bins are above this.
const SKIRT: f32 = 2.5;
const AVERAGED_FRAMES: f32 = 32.0;

/// Frames whose highest floor counts. A relay may send only its pilots for four symbols, and those are no tones.
const HELD_FRAMES: usize = 4;
/// On clean air one frame in so many is looked at, and any in which the power jumps by [`JUMP`].
const CALM_STRIDE: u32 = 64;
const JUMP: f32 = 2.0;
/// Each find, and the start, has so many more frames all looked at, up to a limit.
const ALERT_FRAMES: u32 = 64;
const MOST_ALERT_FRAMES: u32 = 4096;

/// The error that a frame's notches leave on each bin of the receiver's FFT, as the power per sample of white
/// noise that would do the same. Bin 0 is at minus half the sample rate.
pub(in crate::phy) type Damage = [f32; FFT];

/// One antenna's excisor.
pub(in crate::phy) struct Excisor {
    level: Level,
    forward: Transform,
    inverse: Transform,
    /// Hann's, with every other sign changed to put frequency 0 in the middle, and each weight twice.
    window: [f32; 2 * FRAME],
    /// How an error on one bin of the receiver's FFT spreads to the others, twice over.
    spread: [f32; 2 * FFT],
    spectrum: [Sample; FRAME],
    powers: [f32; FRAME],
    canceller: Canceller,
    /// What is taken out of each bin, and the share of our own signal that goes with it.
    removed: [Sample; FRAME],
    lost: [f32; FRAME],
    /// The average of the powers over their floor.
    usual: [f32; FRAME],
    /// Of the latest frames, the newest first.
    floors: [Option<f32>; HELD_FRAMES],
    block_powers: [f32; HELD_FRAMES],
    /// What is still to be subtracted from the newest block.
    tail: Option<Block>,
    alert_frames: u32,
    skipped_frames: u32,
}

impl Excisor {
    pub(in crate::phy) fn new(level: Level) -> Self {
        let hann = |n: usize| 0.5 - 0.5 * (TAU * n as f32 / FRAME as f32).cos();
        // The notched bin has lost its signal and kept some interference. What is missing is a narrow signal
        // too, and leaks as any does through a rectangular window.
        let spread = |distance: usize| match distance.min(FFT - distance) {
            0 => 1.5,
            1 => 0.3,
            far => 0.1 * (PI / FFT as f32 / (PI * far as f32 / FFT as f32).sin()).powi(2),
        };
        Self {
            level,
            forward: Transform::new(FRAME, FftDirection::Forward),
            inverse: Transform::new(FRAME, FftDirection::Inverse),
            window: std::array::from_fn(|part| hann(part / 2) * alternating(part / 2)),
            spread: std::array::from_fn(|distance| spread(distance % FFT)),
            spectrum: [Sample::ZERO; FRAME],
            powers: [0.0; FRAME],
            canceller: Canceller::default(),
            removed: [Sample::ZERO; FRAME],
            lost: [0.0; FRAME],
            usual: [1.0; FRAME],
            floors: [None; HELD_FRAMES],
            block_powers: [0.0; HELD_FRAMES],
            tail: None,
            alert_frames: ALERT_FRAMES,
            skipped_frames: 0,
        }
    }

    /// Forgets the samples so far, but not what the band holds.
    pub(in crate::phy) fn restart(&mut self) {
        (self.tail, self.floors) = (None, [None; HELD_FRAMES]);
    }

    /// Deals with the frame that ends with block `newest` of `ring`, whose power is `power`, and so finishes the
    /// block before it. Says whether that block changed, and whether anything was removed from the frame, in which
    /// case it fills in the `damage`.
    #[inline(always)]
    pub(in crate::phy) fn excise(
        &mut self,
        ring: &mut [Block],
        newest: usize,
        power: f32,
        damage: &mut Damage,
        totals: Option<&mut Interference>,
    ) -> (bool, bool) {
        let jumped = power > JUMP * self.block_powers.iter().copied().fold(0.0, f32::max);
        let [a, b, c, _] = self.block_powers;
        self.block_powers = [power, a, b, c];
        self.skipped_frames += 1;
        if self.alert_frames == 0 && self.skipped_frames < CALM_STRIDE && !jumped {
            self.floors = [None; HELD_FRAMES];
            return (false, false);
        }
        self.skipped_frames = 0;
        // A jump may have come too late in the block to show through this frame's window.
        self.alert_frames = self.alert_frames.saturating_sub(1).max(jumped.into());
        self.look(ring, newest, damage, totals)
    }

    #[inline(never)]
    fn look(
        &mut self,
        ring: &mut [Block],
        newest: usize,
        damage: &mut Damage,
        totals: Option<&mut Interference>,
    ) -> (bool, bool) {
        dispatch!(self.level, simd => {
            let found = self.find_narrow_signals(simd, ring, newest);
            let older = &mut ring[(newest + ring.len() - 1) % ring.len()];
            let tail = self.tail.take();
            tail.iter().for_each(|tail| subtract(older, tail));
            let Some(floor) = found else { return (tail.is_some(), false) };
            self.alert_frames = (self.alert_frames + ALERT_FRAMES).min(MOST_ALERT_FRAMES);
            totals.into_iter().for_each(|totals| self.count(totals));
            *damage = self.damage(floor);
            self.inverse.run(&mut self.removed);
            self.removed.iter_mut().enumerate().for_each(|(n, sample)| *sample *= alternating(n) / FRAME as f32);
            let (halves, _) = self.removed.as_chunks();
            subtract(older, &halves[0]);
            self.tail = Some(halves[1]);
            (self.removed, self.lost) = ([Sample::ZERO; FRAME], [0.0; FRAME]);
            (true, true)
        })
    }

    /// Chooses what to remove from the frame, and gives its floor if there is anything.
    #[inline(always)]
    fn find_narrow_signals<S: Simd>(&mut self, simd: S, ring: &[Block], newest: usize) -> Option<f32> {
        let floor = self.analyse(simd, ring, newest);
        self.floors.rotate_right(1);
        self.floors[0] = Some(floor);
        let peak = largest(simd, &self.powers);
        if peak > OBVIOUS / 2.0 * floor && self.floors.contains(&None) {
            // The frames that were skipped are still in the ring, as they came. This one is last, to be kept.
            for age in (0..HELD_FRAMES).rev() {
                self.floors[age] = Some(self.analyse(simd, ring, newest + ring.len() - age));
            }
        }
        let held = self.floors.iter().flatten().copied().fold(0.0, f32::max);
        if !floor.is_normal() {
            return None;
        }
        let mut found = false;
        self.canceller.cancel(&self.spectrum, floor, |first, shape, share| {
            for (bin, tone) in (first..).zip(shape) {
                (self.removed[bin], self.lost[bin], self.usual[bin]) = (*tone, share, 1.0);
                self.powers[bin] = (self.spectrum[bin] - tone).norm_sqr();
            }
            found = true;
        });
        let scale = held.recip();
        for (usual, power) in self.usual.iter_mut().zip(&self.powers) {
            *usual += ((power * scale).min(OBVIOUS) - *usual) * AVERAGED_FRAMES.recip();
        }
        if peak > OBVIOUS * held || largest(simd, &self.usual) > STEADY_LINE {
            found |= self.notch(floor, held);
        }
        found.then_some(floor)
    }

    /// Marks the bins that stand out, with their skirts, to be removed whole. Says whether there are any.
    fn notch(&mut self, floor: f32, held: f32) -> bool {
        let around = |values: &[f32; FRAME], bin: usize, distance: usize| {
            values[(bin + distance) % FRAME] + values[(bin + FRAME - distance) % FRAME]
        };
        let mut notched = [false; FRAME];
        for (bin, (&power, &usual)) in self.powers.iter().zip(&self.usual).enumerate() {
            let steady = usual > STEADY_LINE
                && (usual > STEADY || usual > STEADY_LINE / 2.0 * around(&self.usual, bin, 5));
            if notched[bin] || !(power > OBVIOUS * held || steady && power > SKIRT * floor) {
                continue;
            }
            notched[bin] = true;
            for step in [1, FRAME - 1] {
                let mut next = (bin + step) % FRAME;
                while !notched[next]
                    && self.powers[next] + around(&self.powers, next, 1) > 3.0 * SKIRT * floor
                {
                    notched[next] = true;
                    next = (next + step) % FRAME;
                }
            }
        }
        for bin in (0..FRAME).filter(|&bin| notched[bin]) {
            (self.removed[bin], self.lost[bin]) = (self.spectrum[bin], 1.0);
            let power = self.powers[bin];
            let is_peak = [1, FRAME - 1].into_iter().all(|step| self.powers[(bin + step) % FRAME] < power);
            if is_peak
                && self.usual[bin] > STEADY_LINE
                && power > OBVIOUS * (around(&self.powers, bin, 4) / 2.0).max(floor)
            {
                self.canceller.watch(&self.spectrum, bin, floor);
            }
        }
        notched.contains(&true)
    }

    /// Transforms the frame that ends with block `last`, and gives its floor.
    #[inline(always)]
    fn analyse<S: Simd>(&mut self, simd: S, ring: &[Block], last: usize) -> f32 {
        let halves = self.spectrum.chunks_exact_mut(BLOCK).zip(self.window.chunks_exact(2 * BLOCK));
        for ((half, window), block) in halves.zip([last + ring.len() - 1, last]) {
            let parts: &[f32] = bytemuck::cast_slice(&ring[block % ring.len()]);
            for ((out, part), weight) in
                bytemuck::cast_slice_mut::<_, f32>(half).iter_mut().zip(parts).zip(window)
            {
                *out = part * weight;
            }
        }
        self.forward.run(&mut self.spectrum);
        self.powers.iter_mut().zip(&self.spectrum).for_each(|(power, bin)| *power = bin.norm_sqr());
        floor(simd, &self.powers[MIDDLE])
    }

    #[inline(always)]
    fn damage(&self, floor: f32) -> Damage {
        const BINS: usize = FRAME / FFT;
        let mut damage = [0.0; FFT];
        for coarse in 0..FFT {
            let covered: f32 =
                (0..BINS).map(|bin| self.lost[(coarse * BINS + bin + FRAME - BINS / 2) % FRAME]).sum();
            if covered > 0.0 {
                let lost = floor / WINDOW_ENERGY * covered / BINS as f32;
                damage
                    .iter_mut()
                    .zip(&self.spread[FFT - coarse..])
                    .for_each(|(sum, share)| *sum += lost * share);
            }
        }
        damage
    }

    fn count(&self, totals: &mut Interference) {
        let scale = BLOCK as f64 / (FRAME as f64 * f64::from(WINDOW_ENERGY));
        for (energy, bins) in
            totals.removed_energy.iter_mut().zip(self.removed.chunks_exact(FRAME / Interference::BINS))
        {
            *energy += f64::from(bins.iter().map(Sample::norm_sqr).sum::<f32>()) * scale;
        }
        let kept: f32 =
            self.spectrum.iter().zip(&self.removed).map(|(bin, removed)| (bin - removed).norm_sqr()).sum();
        totals.kept_energy += f64::from(kept) * scale;
        totals.notched_samples += BLOCK as u64;
    }
}

#[inline(always)]
fn alternating(n: usize) -> f32 {
    1.0 - 2.0 * (n % 2) as f32
}

#[inline(always)]
fn subtract(block: &mut Block, removed: &Block) {
    block.iter_mut().zip(removed).for_each(|(sample, removed)| *sample -= removed);
}

#[inline(always)]
fn largest<S: Simd>(simd: S, values: &[f32]) -> f32 {
    let mut most = f32x16::splat(simd, 0.0);
    for lanes in values.chunks_exact(16) {
        most = most.max(f32x16::from_slice(simd, lanes));
    }
    most.reduce_max()
}

/// The mean of the powers that are not outliers, however large those are. It starts from the geometric mean,
/// since a float's bits are nearly its logarithm, and then twice takes the mean of all under eight times that.
#[inline(always)]
fn floor<S: Simd>(simd: S, powers: &[f32]) -> f32 {
    let mut logarithms = i32x16::splat(simd, 0);
    for lanes in powers.chunks_exact(16) {
        logarithms += f32x16::from_slice(simd, lanes).bitcast::<i32x16<S>>() >> 10;
    }
    let mean_bits = logarithms.as_slice().iter().sum::<i32>() / powers.len() as i32;
    // The geometric mean of exponential variables is 0.56 of their mean.
    let mut floor = f32::from_bits((mean_bits as u32) << 10) / 0.56;
    for _ in 0..2 {
        let (zero, one) = (f32x16::splat(simd, 0.0), f32x16::splat(simd, 1.0));
        let (mut sum, mut count) = (zero, zero);
        for lanes in powers.chunks_exact(16) {
            let lanes = f32x16::from_slice(simd, lanes);
            let usual = lanes.simd_le(8.0 * floor);
            (sum, count) = (sum + usual.select(lanes, zero), count + usual.select(one, zero));
        }
        floor = sum.reduce_sum() / count.reduce_sum().max(1.0);
    }
    floor
}
