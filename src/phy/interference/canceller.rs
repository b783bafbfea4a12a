//! Subtracts steady tones from the excisor's frames, which costs far less of our own signal than a notch does.
//!
//! From frame to frame a steady tone keeps its shape over the bins, and only turns. So its shape can be averaged over
//! many frames, while our signal in the same bins averages away. A tone that strays from that is left to the notch.

use crate::dsp::Sample;

/// Bins to either side of a tone's strongest. Beyond them Hann's window leaks 50 dB less.
const REACH: usize = 4;
const WIDTH: usize = 2 * REACH + 1;
const MOST_TONES: usize = 8;
/// The frames that a tone must have been foreseen in before it is subtracted, and the most that are averaged.
const TRUSTED_FRAMES: u32 = 10;
const MOST_FRAMES: u32 = 60;
/// A tone is lost when the error of its forecast is this many times the floor.
const LOST: f32 = 3.0;

#[derive(Clone, Copy)]
struct Tone {
    first_bin: usize,
    shape: [Sample; WIDTH],
    /// In radians a frame.
    turn: f32,
    frames: u32,
    /// The floor of the frames that it was learnt from.
    floor: f32,
}

impl Tone {
    /// Learns from one frame, and gives the share of that frame that it took in, or `None` if the tone is lost.
    fn follow(&mut self, bins: &[Sample], floor: f32) -> Option<f32> {
        let turn = Sample::cis(self.turn);
        self.shape.iter_mut().for_each(|bin| *bin *= turn);
        let pairs = || bins.iter().zip(&self.shape);
        let error: f32 = pairs().map(|(heard, foreseen)| (heard - foreseen).norm_sqr()).sum();
        self.frames = (self.frames + 1).min(MOST_FRAMES);
        // Two frames are needed to know how it turns, and the forecast from those is still rough.
        let allowed = LOST * WIDTH as f32 * floor.max(self.floor) * if self.frames < 5 { 4.0 } else { 1.0 };
        // A very strong burst can leave `self.floor` so high that any forecast passes, but subtracting
        // must never add power.
        let harmless = bins.iter().map(Sample::norm_sqr).sum::<f32>() + LOST * WIDTH as f32 * floor;
        if self.frames > 1 && (error.is_nan() || error > allowed.min(harmless)) {
            return None;
        }
        // These gains fit a line to all the phases so far. A frame that a burst has hit counts for less.
        let (n, weight) =
            (self.frames as f32, if self.frames < 5 { 1.0 } else { (2.0 * self.floor / floor).min(1.0) });
        let (gain, turn_gain) = ((4.0 * n + 2.0) / ((n + 1.0) * (n + 2.0)), 6.0 / ((n + 1.0) * (n + 2.0)));
        self.turn += weight
            * turn_gain
            * pairs().map(|(heard, foreseen)| heard * foreseen.conj()).sum::<Sample>().arg();
        self.shape.iter_mut().zip(bins).for_each(|(bin, heard)| *bin += (heard - *bin) * (weight * gain));
        self.floor += gain * (floor - self.floor);
        Some(gain)
    }
}

#[derive(Default)]
pub(super) struct Canceller([Option<Tone>; MOST_TONES]);

impl Canceller {
    /// Starts on the tone whose strongest bin is `peak`, unless it has one there or no room.
    pub(super) fn watch(&mut self, spectrum: &[Sample], peak: usize, floor: f32) {
        let Some(first_bin) = peak.checked_sub(REACH) else { return };
        if self.0.iter().flatten().all(|tone| tone.first_bin.abs_diff(first_bin) >= WIDTH)
            && let Some(&shape) = spectrum[first_bin..].first_chunk()
            && let Some(free) = self.0.iter_mut().find(|tone| tone.is_none())
        {
            *free = Some(Tone { first_bin, shape, turn: 0.0, frames: 0, floor });
        }
    }

    /// Follows every tone through the next frame. Each that can be trusted goes to `subtract`: its first bin, its
    /// shape, and the share of our own signal there that goes with it.
    pub(super) fn cancel(
        &mut self,
        spectrum: &[Sample],
        floor: f32,
        mut subtract: impl FnMut(usize, &[Sample], f32),
    ) {
        for place in &mut self.0 {
            let Some(tone) = place else { continue };
            match tone.follow(&spectrum[tone.first_bin..][..WIDTH], floor) {
                None => *place = None,
                Some(share) if tone.frames >= TRUSTED_FRAMES => subtract(tone.first_bin, &tone.shape, share),
                Some(_) => {}
            }
        }
    }
}
