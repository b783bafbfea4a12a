//! Looks for our signal at other rates and centres. The number of trials is bounded.

use super::symbol::Oversampling;
use super::trial::{Jury, Outcome, Reading};
use crate::dsp::Sample;
use crate::radio::convert::LEAST_RATE_SHARE;
use crate::radio::survey::Survey;

const MOST_CENTRES: usize = 4;
/// A node finds a carrier that is off by this share of the air rate, and a little more.
const REACH: f64 = 0.1;

/// The number with the fewest figures that is within `tolerance` of `value`.
pub(super) fn roundest(value: f64, tolerance: f64) -> f64 {
    let steps = (0..=10).rev().map(|power| 10f64.powi(power));
    steps
        .map(|step| (value / step).round() * step)
        .find(|round| (round - value).abs() <= tolerance)
        .unwrap_or(value.round())
}

/// A reading that is clearly better than the `stated` one, which gave `usual`.
pub(super) fn search(
    jury: &mut Jury<'_>,
    samples: &[Sample],
    (stated, usual): (Reading, &Outcome),
    symbol: Option<Oversampling>,
) -> Option<(Reading, Outcome)> {
    let swapped = Reading { swapped: !stated.swapped, ..stated };
    let outcome = jury.hear(samples, swapped);
    if outcome.beats(usual) {
        return Some((swapped, outcome));
    }
    let measured = symbol.map(|Oversampling { ratio, tolerance }| {
        let exact_hz = ratio * jury.air_rate_hz;
        roundest(exact_hz, tolerance * exact_hz)
    });
    let other_rate_hz = measured.filter(|hz| (hz / stated.sample_rate_hz - 1.0).abs() > 2e-4);
    other_rate_hz.into_iter().chain([stated.sample_rate_hz]).find_map(|sample_rate_hz| {
        let at_rate = Reading { sample_rate_hz, ..stated };
        let outcome = (at_rate != stated).then(|| jury.hear(samples, at_rate));
        if let Some(outcome) = outcome.filter(|outcome| outcome.beats(usual)) {
            return Some((at_rate, outcome));
        }
        let (offsets_hz, reach_hz) =
            (likely_offsets_hz(samples, at_rate, jury.air_rate_hz), REACH * jury.air_rate_hz);
        let mut untried = offsets_hz.into_iter().filter(|hz| (hz - stated.offset_hz).abs() > reach_hz);
        untried.find_map(|offset_hz| {
            let reading = Reading { offset_hz, ..at_rate };
            let outcome = jury.hear(samples, reading);
            outcome.beats(usual).then(|| refine(jury, samples, reading, outcome))
        })
    })
}

/// The places where the spectrum is most like a plateau of our width.
fn likely_offsets_hz(samples: &[Sample], reading: Reading, air_rate_hz: f64) -> Vec<f64> {
    let mut survey = Survey::new(reading.sample_rate_hz);
    survey.add(samples);
    let levels: Vec<(f64, f64)> = survey.spectrum().map(|(hz, power)| (hz, (power + 1e-30).ln())).collect();
    let bins = levels.len() as isize;
    let half = |share: f64| (share * air_rate_hz / reading.sample_rate_hz * bins as f64 / 2.0) as isize;
    let (inner, outer) = (half(LEAST_RATE_SHARE), half(1.0) + 2);
    let contrast = |centre: isize| {
        let sum = |half: isize| {
            (centre - half..=centre + half).map(|bin| levels[bin.rem_euclid(bins) as usize].1).sum::<f64>()
        };
        sum(inner) / (2 * inner + 1) as f64 - (sum(outer) - sum(inner)) / (2 * (outer - inner)) as f64
    };
    let sign = if reading.swapped { -1.0 } else { 1.0 };
    let mut places: Vec<(f64, f64)> =
        (0..).zip(&levels).map(|(bin, &(hz, _))| (contrast(bin), sign * hz)).collect();
    places.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut chosen: Vec<f64> = Vec::new();
    for (_, hz) in places {
        if chosen.len() < MOST_CENTRES
            && chosen.iter().all(|other| (other - hz).abs() > 2.0 * REACH * air_rate_hz)
        {
            chosen.push(hz);
        }
    }
    chosen
}

/// Takes out the carrier offset that the nodes measured. Its sign is the other one if they found I and Q swapped.
fn refine(jury: &mut Jury<'_>, samples: &[Sample], reading: Reading, outcome: Outcome) -> (Reading, Outcome) {
    let Some(cfo_hz) = outcome.cfo_hz() else { return (reading, outcome) };
    let refined = [cfo_hz, -cfo_hz].into_iter().find_map(|step_hz| {
        let reading = Reading { offset_hz: reading.offset_hz + step_hz, ..reading };
        let outcome = jury.hear(samples, reading);
        outcome.cfo_hz().is_some_and(|left_hz| left_hz.abs() < cfo_hz.abs()).then_some((reading, outcome))
    });
    refined.unwrap_or((reading, outcome))
}
