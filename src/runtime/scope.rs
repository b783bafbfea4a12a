//! The spectra and the constellation that the dashboard draws. They cost little, and only while it is on.

use std::f32::consts::TAU;

use rustfft::FftDirection;

use super::status::Picture;
use crate::dsp::Sample;
use crate::dsp::fft::Transform;
use crate::phy::Interference;

const BINS: usize = Interference::BINS;
/// One transform for so many samples, spread evenly so that every transmitter's slots are seen.
const STRIDE_SAMPLES: usize = 2048;
const POINTS: usize = 768;

pub(super) struct Scope {
    fft: Transform,
    window: Vec<f32>,
    frame: Vec<Sample>,
    power: [f32; BINS],
    frames: u32,
    spectrum_db: Vec<i16>,
    /// The receiver's totals at the last picture.
    removed: Interference,
    /// A ring of the latest points.
    points: Vec<[i16; 2]>,
    oldest: usize,
}

impl Scope {
    pub(super) fn new() -> Self {
        Self {
            // A Hann window, scaled so that a full-scale tone reads 0 dB.
            window: (0..BINS).map(|n| (1.0 - (TAU * n as f32 / BINS as f32).cos()) / BINS as f32).collect(),
            frame: vec![Sample::ZERO; BINS],
            fft: Transform::new(BINS, FftDirection::Forward),
            power: [0.0; BINS],
            frames: 0,
            spectrum_db: Vec::new(),
            removed: Interference::default(),
            points: Vec::with_capacity(POINTS),
            oldest: 0,
        }
    }

    pub(super) fn add_samples(&mut self, samples: &[Sample]) {
        for stretch in samples.chunks(STRIDE_SAMPLES).filter(|stretch| stretch.len() >= BINS) {
            for ((out, sample), weight) in self.frame.iter_mut().zip(stretch).zip(&self.window) {
                *out = sample * weight;
            }
            self.fft.run(&mut self.frame);
            if self.frame[0].is_finite() {
                self.power.iter_mut().zip(&self.frame).for_each(|(sum, bin)| *sum += bin.norm_sqr());
                self.frames += 1;
            }
        }
    }

    pub(super) fn add_points(&mut self, points: &[Sample]) {
        for point in points {
            let point = [point.re, point.im].map(|part| (part * 100.0).round() as i16);
            if self.points.len() < POINTS {
                self.points.push(point);
            } else {
                self.points[self.oldest] = point;
                self.oldest = (self.oldest + 1) % POINTS;
            }
        }
    }

    /// The mean spectrum since the last picture, what a receiver with these `totals` has removed in that time, and
    /// the latest points.
    pub(super) fn picture(&mut self, totals: Option<&Interference>) -> Picture {
        if self.frames > 0 {
            let power = |bin: usize| self.power[(bin + BINS / 2) % BINS] / self.frames as f32;
            self.spectrum_db = (0..BINS).map(|bin| decibels(power(bin).into())).collect();
            (self.power, self.frames) = ([0.0; BINS], 0);
        }
        let (spectrum_db, constellation) = (self.spectrum_db.clone(), self.points.clone());
        let mut picture = Picture { spectrum_db, constellation, ..Picture::default() };
        if let Some(now) = totals {
            let before = std::mem::replace(&mut self.removed, now.clone());
            let since = |count: fn(&Interference) -> u64| count(now).saturating_sub(count(&before)) as f64;
            let (samples, symbols) = (since(|it| it.samples).max(1.0), since(|it| it.symbols).max(1.0));
            let power = |bin: usize| (now.removed_energy[bin] - before.removed_energy[bin]) / samples;
            // A bin of the spectrum is centred on the edge between two of the receiver's.
            picture.removed_db =
                (0..BINS).map(|bin| decibels(power((bin + BINS - 1) % BINS) + power(bin))).collect();
            picture.burst_share =
                (since(|it| it.blanked_samples) / samples).max(since(|it| it.hit_symbols) / symbols);
        }
        picture
    }
}

fn decibels(power: f64) -> i16 {
    (10.0 * power.max(1e-15).log10()).round() as i16
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tone_shows_at_its_frequency_and_level() {
        let tone: Vec<Sample> =
            (0..8192).map(|n| Sample::from_polar(0.1, TAU * (n % 4) as f32 / 4.0)).collect();
        let mut scope = Scope::new();
        scope.add_samples(&tone);
        let spectrum = scope.picture(None).spectrum_db;
        assert_eq!(spectrum[BINS * 3 / 4], -20);
        assert!(spectrum[BINS / 4] < -100);
    }

    #[test]
    fn a_picture_shows_what_was_removed_since_the_last() {
        let mut totals = Interference { samples: 1000, blanked_samples: 20, ..Interference::default() };
        totals.removed_energy[BINS * 3 / 4] = 10.0;
        let mut scope = Scope::new();
        let first = scope.picture(Some(&totals));
        assert_eq!(
            (first.removed_db[BINS * 3 / 4], first.removed_db[BINS / 4], first.burst_share),
            (-20, -150, 0.02)
        );
        (totals.samples, totals.symbols, totals.hit_symbols) = (2000, 10, 3);
        let second = scope.picture(Some(&totals));
        assert_eq!((second.removed_db[BINS * 3 / 4], second.burst_share), (-150, 0.3));
    }
}
