//! Lets real nodes listen to a stretch of samples, taken at some rate and centre.

use crate::dsp::Sample;
use crate::dsp::resample::Resampler;
use crate::dsp::rotate::shift;
use crate::node::{Decoded, Effort, Event, Host, LinkReport, Network, Role, Supply, Transmission};
use crate::phy::grid::FFT;

/// Enough to tell whether packets decode.
const MOST_DECODED: usize = 12;
const BLOCK_SAMPLES: usize = 16_384;

/// One way to take the samples.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Reading {
    pub sample_rate_hz: f64,
    /// Where the carrier lies, from the centre.
    pub offset_hz: f64,
    pub swapped: bool,
}

/// What the nodes made of it.
#[derive(Clone, Debug, Default)]
pub(super) struct Outcome {
    pub slots: Vec<LinkReport>,
    pub foreign: Option<&'static str>,
    /// The SNR of the slots' training. Unlike the nodes' own figure, it holds whatever the sender's settings.
    pub training_snr_db: Option<f64>,
    pub decoded: usize,
    pub good: usize,
}

impl Outcome {
    /// Whether there was a signal in our format, of whatever network.
    pub(super) fn found(&self) -> bool {
        !self.slots.is_empty() || self.foreign.is_some()
    }

    pub(super) fn snr_db(&self) -> Option<f64> {
        median(self.slots.iter().map(|slot| slot.snr_db))
    }

    pub(super) fn cfo_hz(&self) -> Option<f64> {
        median(self.slots.iter().map(|slot| slot.cfo_hz))
    }

    /// Whether it is better by more than chance would make it.
    pub(super) fn beats(&self, other: &Self) -> bool {
        self.found() && !other.found()
            || self.good > 3 * other.good
            || self.snr_db().zip(other.snr_db()).is_some_and(|(this, other)| this > other + 6.0)
    }
}

pub(super) struct Jury<'a> {
    network: &'a Network,
    pub air_rate_hz: f64,
    outcome: Outcome,
}

impl<'a> Jury<'a> {
    pub(super) fn new(network: &'a Network, air_rate_hz: f64) -> Self {
        Self { network, air_rate_hz, outcome: Outcome::default() }
    }

    pub(super) fn hear(&mut self, samples: &[Sample], reading: Reading) -> Outcome {
        let swap =
            |sample: &Sample| if reading.swapped { Sample::new(sample.im, sample.re) } else { *sample };
        let mut taken: Vec<Sample> = samples.iter().map(swap).collect();
        shift(&mut taken, 0, -reading.offset_hz / reading.sample_rate_hz);
        if reading.sample_rate_hz != self.air_rate_hz {
            let Ok(mut resampler) = Resampler::new(reading.sample_rate_hz, self.air_rate_hz) else {
                return Outcome::default();
            };
            resampler.process(&std::mem::take(&mut taken), &mut taken);
        }
        // With no direct link, only a relay listens to the source.
        let relay = (!self.network.direct_link()).then_some(Role::Relay(1));
        for role in relay.into_iter().chain([Role::Destination]) {
            let Ok(mut node) = self.network.node(role) else { continue };
            let antennas = self.network.antennas(role).0;
            for (time, block) in (0..).step_by(BLOCK_SAMPLES).zip(taken.chunks(BLOCK_SAMPLES)) {
                node.receive(time, &vec![block; antennas], self);
            }
            node.finish(self);
        }
        let slots = self.outcome.slots.iter().take(MOST_DECODED);
        let inside =
            slots.filter_map(|slot| taken.get(usize::try_from(slot.time).ok()?..)?.get(..slot.length));
        self.outcome.training_snr_db = median(inside.map(training_snr_db));
        std::mem::take(&mut self.outcome)
    }
}

/// Training repeats after one transform, so its correlation coefficient at that lag is SNR / (1 + SNR).
fn training_snr_db(slot: &[Sample]) -> f32 {
    let coefficient = |window: &[Sample]| {
        let lagged: Sample = window.iter().zip(&window[FFT..]).map(|(early, late)| late * early.conj()).sum();
        2.0 * lagged.norm() / window.iter().map(Sample::norm_sqr).sum::<f32>()
    };
    let best = slot.windows(2 * FFT).step_by(FFT / 4).map(coefficient).fold(0.0, f32::max);
    10.0 * (best / (1.0 - best).max(1e-5)).log10()
}

fn median(values: impl Iterator<Item = f32>) -> Option<f64> {
    let mut values: Vec<f32> = values.collect();
    values.sort_by(f32::total_cmp);
    values.get(values.len() / 2).map(|&value| value.into())
}

impl Host for Jury<'_> {
    fn next_packet(&mut self, _packet: &mut [u8]) -> Supply {
        Supply::Idle
    }

    fn transmit(&mut self, _burst: Transmission<'_>) {}

    fn event(&mut self, event: Event<'_>) {
        match event {
            Event::Heard(report) => self.outcome.slots.push(report),
            Event::Foreign(what) => self.outcome.foreign = Some(what),
            _ => {}
        }
    }

    fn effort(&mut self) -> Option<Effort> {
        (self.outcome.decoded < MOST_DECODED).then_some(Effort::Narrow)
    }

    fn deliver(&mut self, decoded: &mut Decoded) {
        self.outcome.decoded += 1;
        self.outcome.good += usize::from(decoded.packets().any(|packet| packet.bytes.is_some()));
    }
}
