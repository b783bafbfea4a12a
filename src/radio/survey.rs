//! What is in a band: its noise, its narrow signals and its bursts, measured in bounded memory.
//!
//! The spectrum is Welch's: the mean of Hann-windowed periodograms. Levels are against a sample of magnitude 1.

use std::f64::consts::LN_2;
use std::ops::Range;

use rustfft::FftDirection;

use crate::dsp::Sample;
use crate::dsp::fft::Transform;

const BINS: usize = 512;
/// The samples over which a burst's power is measured.
const PIECE_SAMPLES: usize = 64;
/// How many bins to either side make the background against which a narrow signal stands.
const BACKGROUND_BINS: usize = BINS / 8;
/// A narrow signal or a burst has at least this many times the power of its background.
const STANDS_OUT: f64 = 4.0;
/// The level given to no power at all.
const LEAST_DB: f64 = -200.0;
const MOST_DB: f64 = 200.0;
const STEPS_PER_DB: f64 = 10.0;

fn decibels(power: f64) -> f64 {
    (10.0 * power.log10()).clamp(LEAST_DB, MOST_DB)
}

/// Something that stands out of the spectrum.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Signal {
    /// From the centre of the samples.
    pub offset_hz: f64,
    /// Of the part that stands out. A tone's is a few bins.
    pub width_hz: f64,
    /// Its mean over all the time, pauses included.
    pub level_dbfs: f64,
}

/// The times at which the power is 6 dB or more over its quiet level.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Bursts {
    pub share: f64,
    /// The mean while they last.
    pub level_dbfs: f64,
}

/// Measures one antenna's samples, fed in pieces of any size. With too few, it finds an empty band.
pub(crate) struct Survey {
    sample_rate_hz: f64,
    fft: Transform,
    /// Scaled so that the bins add up to the power.
    hann: Vec<f32>,
    window: Vec<Sample>,
    windows: u64,
    /// Summed over the windows, from the lowest frequency up.
    spectrum: Vec<f64>,
    /// The noise that each window's median bin stands for, and the power of each piece.
    floors: Histogram,
    powers: Histogram,
    clipped: u64,
}

impl Survey {
    pub(crate) fn new(sample_rate_hz: f64) -> Self {
        let scale = (8.0f32 / 3.0).sqrt() / BINS as f32;
        let hann = |n: usize| scale * (std::f32::consts::PI * n as f32 / BINS as f32).sin().powi(2);
        Self {
            sample_rate_hz,
            hann: (0..BINS).map(hann).collect(),
            window: Vec::with_capacity(BINS),
            fft: Transform::new(BINS, FftDirection::Forward),
            windows: 0,
            spectrum: vec![0.0; BINS],
            floors: Histogram::new(),
            powers: Histogram::new(),
            clipped: 0,
        }
    }

    pub(crate) fn add(&mut self, mut samples: &[Sample]) {
        while let Some((head, rest)) = samples.split_at_checked(BINS - self.window.len()) {
            self.window.extend_from_slice(head);
            if self.window.iter().map(Sample::norm_sqr).sum::<f32>().is_finite() {
                self.measure_window();
            }
            self.window.clear();
            samples = rest;
        }
        self.window.extend_from_slice(samples);
    }

    fn measure_window(&mut self) {
        self.windows += 1;
        self.clipped += clipped(&self.window) as u64;
        for piece in self.window.chunks_exact(PIECE_SAMPLES) {
            self.powers
                .add(f64::from(piece.iter().map(Sample::norm_sqr).sum::<f32>()) / PIECE_SAMPLES as f64);
        }
        self.window.iter_mut().zip(&self.hann).for_each(|(sample, weight)| *sample *= weight);
        self.fft.run(&mut self.window);
        let mut bins: [f64; BINS] =
            std::array::from_fn(|bin| self.window[(bin + BINS / 2) % BINS].norm_sqr().into());
        self.spectrum.iter_mut().zip(bins).for_each(|(sum, power)| *sum += power);
        // A bin of noise is exponential, so its median is ln 2 times its mean.
        self.floors.add(quantile(&mut bins, 0.5) / LN_2 * BINS as f64);
    }

    fn bin_hz(&self) -> f64 {
        self.sample_rate_hz / BINS as f64
    }

    fn offset_hz(&self, bin: usize) -> f64 {
        (bin as f64 - (BINS / 2) as f64) * self.bin_hz()
    }

    /// Each bin's offset from the centre and its mean power, from the lowest frequency up.
    pub(crate) fn spectrum(&self) -> impl Iterator<Item = (f64, f64)> + Clone {
        let windows = self.windows.max(1) as f64;
        self.spectrum.iter().enumerate().map(move |(bin, sum)| (self.offset_hz(bin), sum / windows))
    }

    /// The mean power of everything between two offsets from the centre.
    pub(crate) fn level_dbfs(&self, offsets_hz: Range<f64>) -> f64 {
        decibels(self.spectrum().filter(|(hz, _)| offsets_hz.contains(hz)).map(|(_, power)| power).sum())
    }

    /// The noise over the whole sample rate: what is left between the bursts and beside the narrow signals.
    pub(crate) fn floor_dbfs(&self) -> f64 {
        // The quiet level lies in the lower tail of the noise's own spread, which is about 1 dB either way.
        self.floors.within(LEAST_DB..self.floors.quiet_db() + 2.0).1
    }

    /// The share of the samples that a converter or a limiter has cut, at whatever scale.
    pub(crate) fn clipped_share(&self) -> f64 {
        self.clipped as f64 / (self.windows.max(1) * BINS as u64) as f64
    }

    pub(crate) fn bursts(&self) -> Bursts {
        let (share, level_dbfs) = self.powers.within(self.powers.quiet_db() + decibels(STANDS_OUT)..MOST_DB);
        Bursts { share, level_dbfs }
    }

    /// The signals that fill under an eighth of the band, the strongest first. A DC spike is one.
    pub(crate) fn narrow_signals(&self) -> Vec<Signal> {
        self.signals(STANDS_OUT, |bin| {
            let around = (bin + BINS - BACKGROUND_BINS..=bin + BINS + BACKGROUND_BINS).map(|bin| bin % BINS);
            quantile(&mut around.map(|bin| self.spectrum[bin]).collect::<Vec<_>>(), 0.5)
        })
    }

    /// The signals of any width that stand 10 dB over the emptiest part of the band, the strongest first.
    pub(crate) fn wide_signals(&self) -> Vec<Signal> {
        let emptiest = quantile(&mut self.spectrum.clone(), 0.15);
        self.signals(10.0, |_| emptiest)
    }

    fn signals(&self, ratio: f64, background: impl Fn(usize) -> f64) -> Vec<Signal> {
        let windows = self.windows.max(1) as f64;
        // In a mean of few windows, noise alone has high peaks.
        let ratio = ratio + 20.0 / windows;
        let excess = |(bin, &sum): (usize, &f64)| {
            let background = background(bin);
            (self.offset_hz(bin), if sum > ratio * background { (sum - background) / windows } else { 0.0 })
        };
        let excesses: Vec<(f64, f64)> = self.spectrum.iter().enumerate().map(excess).collect();
        let runs = excesses.split(|&(_, power)| power == 0.0).filter(|run| !run.is_empty());
        let mut signals: Vec<Signal> = runs
            .map(|run| {
                let power: f64 = run.iter().map(|(_, power)| power).sum();
                Signal {
                    offset_hz: run.iter().map(|(hz, power)| hz * power).sum::<f64>() / power,
                    width_hz: run.len() as f64 * self.bin_hz(),
                    level_dbfs: decibels(power),
                }
            })
            .collect();
        signals.sort_by(|a, b| b.level_dbfs.total_cmp(&a.level_dbfs));
        signals
    }
}

fn quantile(values: &mut [f64], share: f64) -> f64 {
    *values.select_nth_unstable_by((values.len() as f64 * share) as usize, f64::total_cmp).1
}

/// How many samples are at full scale, or else piled up at the window's own extremes.
fn clipped(window: &[Sample]) -> usize {
    let size = |sample: &Sample| sample.re.abs().max(sample.im.abs());
    let count = |sizes: Range<f32>| window.iter().filter(|sample| sizes.contains(&size(sample))).count();
    let (least, most) = bytemuck::cast_slice::<_, f32>(window)
        .iter()
        .fold((0f32, 0f32), |(least, most), &value| (least.min(value), most.max(value)));
    let peak = most.max(-least);
    // The top code of an 8-bit converter is 127/128.
    let (top, below) = (count(0.99 * peak..f32::INFINITY), count(0.9 * peak..0.98 * peak));
    let piled = below > 0 && top > 2 * below + 8 && most.min(-least) >= 0.99 * peak;
    // A tone that just fits spends more of its time below its peak than at it.
    if piled || (0.99..=1.01).contains(&peak) && top > below { top } else { 0 }
}

/// How often each level has been seen.
struct Histogram(Vec<u64>);

impl Histogram {
    fn new() -> Self {
        Self(vec![0; ((MOST_DB - LEAST_DB) * STEPS_PER_DB) as usize + 1])
    }

    fn add(&mut self, power: f64) {
        self.0[((decibels(power) - LEAST_DB) * STEPS_PER_DB).round() as usize] += 1;
    }

    fn levels(&self) -> impl Iterator<Item = (f64, u64)> {
        self.0.iter().enumerate().map(|(step, &count)| (LEAST_DB + step as f64 / STEPS_PER_DB, count))
    }

    /// The level of the quietest twentieth of the time, which falls between bursts if anything does.
    fn quiet_db(&self) -> f64 {
        let mut left = self.0.iter().sum::<u64>().div_ceil(20);
        let reached = self.levels().find(|&(_, count)| {
            left = left.saturating_sub(count);
            left == 0
        });
        reached.map_or(LEAST_DB, |(level_db, _)| level_db)
    }

    /// The share of the time that is spent in a range of levels, and the mean power there in dB.
    fn within(&self, levels_db: Range<f64>) -> (f64, f64) {
        let inside = self.levels().filter(|(level_db, _)| levels_db.contains(level_db));
        let (count, sum) = inside.fold((0, 0.0), |(total, sum), (level_db, count)| {
            (total + count, sum + count as f64 * 10f64.powf(level_db / 10.0))
        });
        (count as f64 / self.0.iter().sum::<u64>().max(1) as f64, decibels(sum / count.max(1) as f64))
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::rngs::StdRng;
    use rand_distr::{Distribution, StandardNormal};

    use super::*;
    use crate::dsp::rotate::shift;

    const COUNT: usize = 100_000;

    fn noise(level_db: f32) -> Vec<Sample> {
        let mut rng = StdRng::seed_from_u64(level_db.to_bits().into());
        let mut part = || Distribution::<f32>::sample(&StandardNormal, &mut rng);
        (0..COUNT).map(|_| Sample::new(part(), part()) * (10f32.powf(level_db / 10.0) / 2.0).sqrt()).collect()
    }

    fn tone(hz: f64, level_db: f32) -> Vec<Sample> {
        let mut samples = vec![Sample::from(10f32.powf(level_db / 20.0)); COUNT];
        shift(&mut samples, 0, hz / 2e6);
        samples
    }

    fn survey(parts: &[Vec<Sample>]) -> Survey {
        let sum: Vec<Sample> = (0..COUNT).map(|n| parts.iter().map(|part| part[n]).sum()).collect();
        let mut survey = Survey::new(2e6);
        sum.chunks(777).for_each(|chunk| survey.add(chunk));
        survey
    }

    #[test]
    fn noise_alone_has_its_level_and_nothing_else() {
        let found = survey(&[noise(-40.0)]);
        assert!((found.floor_dbfs() + 40.0).abs() < 0.2, "{}", found.floor_dbfs());
        assert!((found.level_dbfs(0.0..1e6) + 43.0).abs() < 0.2);
        assert_eq!((found.narrow_signals(), found.wide_signals()), (vec![], vec![]));
        assert_eq!((found.bursts().share, found.clipped_share()), (0.0, 0.0));
    }

    #[test]
    fn tones_are_found_at_their_frequency_and_level_and_leave_the_floor_alone() {
        let found = survey(&[noise(-40.0), tone(203e3, -20.0), tone(-931e3, -10.0), tone(0.0, -45.0)]);
        let signals = found.narrow_signals();
        assert_eq!(signals.len(), 3, "{signals:?}");
        for (signal, (hz, db)) in signals.iter().zip([(-931e3, -10.0), (203e3, -20.0), (0.0, -45.0)]) {
            assert!(
                (signal.offset_hz - hz).abs() < 300.0 && (signal.level_dbfs - db).abs() < 0.3,
                "{signal:?}"
            );
        }
        assert!((found.floor_dbfs() + 40.0).abs() < 0.5, "{}", found.floor_dbfs());
        assert_eq!(found.clipped_share(), 0.0);
    }

    #[test]
    fn bursts_have_their_share_and_level() {
        let mut bursts = noise(-15.0);
        bursts.iter_mut().enumerate().filter(|(n, _)| n % 10_000 >= 800).for_each(|(_, x)| *x = Sample::ZERO);
        let found = survey(&[noise(-40.0), bursts]);
        let Bursts { share, level_dbfs } = found.bursts();
        assert!((share - 0.08).abs() < 0.01 && (level_dbfs + 15.0).abs() < 0.7, "{share} {level_dbfs}");
        assert!((found.floor_dbfs() + 40.0).abs() < 0.2);
    }

    #[test]
    fn clipping_is_found_at_any_scale() {
        for scale in [1.0, 1.0 / 16.0, 2047.0] {
            let cut = |x: &Sample| Sample::new(x.re.clamp(-1.0, 1.0), x.im.clamp(-1.0, 1.0)) * scale;
            // Each part has a deviation of 1, so 1 − 0.683² of the samples are cut.
            let share = survey(&[noise(3.01).iter().map(cut).collect()]).clipped_share();
            assert!((share - 0.534).abs() < 0.02, "{share} at {scale}");
        }
        assert_eq!(survey(&[noise(60.0)]).clipped_share(), 0.0);
        assert_eq!(survey(&[tone(203e3, 0.0)]).clipped_share(), 0.0);
    }

    #[test]
    fn no_samples_zeros_and_what_is_not_a_number_are_an_empty_band() {
        for found in [Survey::new(2e6), survey(&[]), survey(&[vec![Sample::from(f32::NAN); COUNT]])] {
            assert!(found.floor_dbfs() < -199.0 && found.narrow_signals().is_empty());
            assert_eq!((found.bursts().share, found.clipped_share()), (0.0, 0.0));
        }
    }
}
