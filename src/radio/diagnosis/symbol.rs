//! Measures the length of an OFDM symbol like ours with no knowledge of its rate, centre or contents.
//!
//! The cyclic prefix gives the autocorrelation a peak at the transform's length L. The products x(n + L)·x*(n)
//! then rise once in each symbol, and so hold a spectral line at the symbol rate, which is both the proof and
//! the finer measure.

use rustfft::FftPlanner;

use crate::dsp::Sample;
use crate::phy::grid::{FFT, SYMBOL};

/// From a third of the air rate to 40 times it.
const LAGS: std::ops::Range<usize> = FFT / 3..40 * FFT;
const CANDIDATES: usize = 4;
/// The least power of the line over that of its neighbours. Noise gives it less than once in 10,000 times.
const LEAST_CLARITY: f32 = 18.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Oversampling {
    /// Samples for each sample at the transmitter's air rate.
    pub ratio: f64,
    /// How far off that may be, as a share of it.
    pub tolerance: f64,
}

pub(super) fn oversampling(samples: &[Sample]) -> Option<Oversampling> {
    let mut planner = FftPlanner::new();
    let length = samples.len().next_power_of_two();
    let mut levelled = samples.to_vec();
    levelled.resize(length, Sample::ZERO);
    planner.plan_fft_forward(length).process(&mut levelled);
    // A tone correlates at every lag, so the strongest bins are cut down to size.
    let mut sizes: Vec<f32> = levelled.iter().step_by(7).map(|bin| bin.l1_norm()).collect();
    let rank = sizes.len() * 9 / 10;
    let limit = 2.0 * *sizes.select_nth_unstable_by(rank, f32::total_cmp).1;
    levelled
        .iter_mut()
        .for_each(|bin| *bin /= bin.l1_norm().max(limit).max(f32::MIN_POSITIVE) * length as f32);
    let mut correlation: Vec<Sample> =
        levelled.iter().map(|bin| (bin * length as f32).norm_sqr().into()).collect();
    let inverse = planner.plan_fft_inverse(length);
    inverse.process(&mut correlation);
    inverse.process(&mut levelled);

    let powers: Vec<f32> =
        correlation.iter().take((2 * LAGS.end).min(length / 16)).map(Sample::norm_sqr).collect();
    let is_peak =
        |&lag: &usize| 2 * lag < powers.len() && powers[lag] >= powers[lag - 1].max(powers[lag + 1]);
    let prominence =
        |lag: usize| powers[lag] * lag as f32 / powers[lag / 2..lag + lag / 2].iter().sum::<f32>();
    // A peak's height over its surroundings grows with their width, so the two measures are mixed.
    let mut peaks: Vec<(f32, usize)> =
        LAGS.filter(is_peak).map(|lag| (prominence(lag) * powers[lag].sqrt(), lag)).collect();
    peaks.sort_by(|a, b| b.0.total_cmp(&a.0));
    let lines = peaks
        .iter()
        .take(CANDIDATES)
        .filter_map(|&(_, lag)| line(&levelled[..samples.len()], lag, &mut planner));
    let (_, symbol_samples) = lines.max_by(|a, b| a.0.total_cmp(&b.0))?;
    let symbols = samples.len() as f64 / symbol_samples;
    Some(Oversampling { ratio: symbol_samples / SYMBOL as f64, tolerance: (0.15 / symbols).max(1e-4) })
}

/// The clarity of the line that goes with a lag, and the symbol's length that it gives.
fn line(samples: &[Sample], lag: usize, planner: &mut FftPlanner<f32>) -> Option<(f32, f64)> {
    let group = lag / 4;
    let product =
        |(early, late): (&[Sample], &[Sample])| early.iter().zip(late).map(|(a, b)| b * a.conj()).sum();
    let mut products: Vec<Sample> =
        samples.chunks(group).zip(samples[lag..].chunks(group)).map(product).collect();
    let length = (8 * products.len()).next_power_of_two();
    products.resize(length, Sample::ZERO);
    planner.plan_fft_forward(length).process(&mut products);
    let power = |bin: usize| products[bin].norm_sqr();
    let expected = (length * group * FFT) as f64 / (lag * SYMBOL) as f64;
    let around = |share: f64| (expected * (1.0 - share)) as usize..=(expected * (1.0 + share)) as usize;
    let peak = around(0.02).max_by(|&a, &b| power(a).total_cmp(&power(b)))?;
    let mut neighbours: Vec<f32> = around(0.3).map(power).collect();
    let middle = neighbours.len() / 2;
    let mean = *neighbours.select_nth_unstable_by(middle, f32::total_cmp).1 / std::f32::consts::LN_2;
    let [below, top, above] = [peak - 1, peak, peak + 1].map(power);
    let between = (0.5 * (above - below) / (2.0 * top - above - below)).clamp(-0.5, 0.5);
    (top > LEAST_CLARITY * mean)
        .then(|| (top / mean, (length * group) as f64 / (peak as f64 + f64::from(between))))
}
