//! What the relays make of phase one: how much they amplify, or what they decide and whether they speak.

use num_complex::Complex64;

use super::detection::Detector;
use super::network::{Frame, Network, RelayFrame};
use crate::code::Modulation;
use crate::dsp::{LANES, Lanes};
use crate::error::Result;
use crate::scheme::{Gate, Hearing, IncompleteDecoder, Method, Protocol, RelayDecoder, RelayPolicy};
use crate::sim::counts::Counts;
use crate::sim::symbols::ratio;

/// Well above the decoder's rounding, and well below the squared distance between two coded values.
const SAME_VALUE: f64 = 1e-9;

#[derive(Clone, Debug, Default)]
pub(crate) struct Relays {
    /// How many of the last relays stay silent.
    pub down: usize,
    /// Of the links from the source, if it is not the sweep's SNR.
    pub snr_db: Option<f64>,
    /// These two are for relays that decode incompletely.
    pub decoder: Option<RelayDecoder>,
    pub gate: Gate,
}

/// The relays of one thread, at one SNR.
pub(super) struct RelayStage {
    /// Of those that work.
    policies: Vec<RelayPolicy>,
    pub noise_power: f64,
    decisions: Decisions,
}

/// The buffers of a relay that decodes incompletely.
struct Decisions {
    only_if_right: bool,
    heard: Vec<[Lanes; 2]>,
    send: Vec<[Lanes; 2]>,
}

impl RelayStage {
    pub(super) fn new(
        settings: &Relays,
        protocol: &Protocol,
        modulation: Modulation,
        snr_db: f64,
    ) -> Result<Self> {
        let snr = ratio(settings.snr_db.unwrap_or(snr_db));
        let policy = |relay| {
            let mut policy = RelayPolicy::new(protocol, modulation, relay, settings.decoder)?;
            let gate =
                if matches!(policy.method(), Method::Decide(_)) { settings.gate } else { Gate::Always };
            policy.least_snr = gate.least_snr(modulation, snr);
            Ok(policy)
        };
        let mut policies = (1..=protocol.relays()).map(policy).collect::<Result<Vec<_>>>()?;
        policies.truncate(protocol.relays().saturating_sub(settings.down));
        let [heard, send] = [0, 1].map(|phase| vec![[[0.0; LANES]; 2]; protocol.uses[phase]]);
        let decisions = Decisions { only_if_right: settings.gate == Gate::Genie, heard, send };
        Ok(Self { policies, noise_power: snr.recip(), decisions })
    }

    /// Sets each relay's gain, and what it sends if it decides.
    pub(super) fn answer(
        &mut self,
        network: &mut Network,
        detector: &mut Detector,
        frames: &mut [Frame],
        counts: &mut Counts,
    ) {
        for index in 0..network.protocol.emissions.len() {
            let Some(relay) = network.protocol.emissions[index].node.checked_sub(1) else { continue };
            let policy = self.policies.get(relay);
            for frame in frames.iter_mut() {
                let hearing = hearing(&network.protocol, &frame.relays[relay], self.noise_power);
                frame.relays[relay].gain = policy.and_then(|policy| policy.gain(&hearing)).unwrap_or(0.0);
            }
            match policy.map(RelayPolicy::method) {
                None | Some(Method::Amplify) => {}
                Some(Method::Decide(decoder)) => self.decisions.decide(decoder, relay, index, frames),
                // A frame has no CRC, so the relay is taken to know when it has erred.
                Some(Method::Decode) => frames.iter_mut().for_each(|frame| {
                    let ((h, y), mut judged) = (network.at_relay(&frame.relays[relay]), Counts::default());
                    detector.judge(h, y, self.noise_power.max(1e-12), &frame.levels, &mut judged);
                    frame.relays[relay].gain *= f64::from(judged.errors == 0);
                }),
            }
            counts.relay_chances += frames.len() as u64;
            counts.relays_spoke +=
                frames.iter().filter(|frame| frame.relays[relay].gain > 0.0).count() as u64;
        }
    }
}

fn hearing(protocol: &Protocol, relay: &RelayFrame, noise: f64) -> Hearing {
    // The source's antennas are the first emissions.
    let shares = || protocol.emissions.iter().map(|emission| emission.power).zip(&relay.fades);
    let signal: f64 = shares().map(|(share, fade)| share * fade.norm_sqr()).sum();
    let usual_total = shares().map(|(share, _)| share).sum::<f64>() + noise;
    Hearing { signal, noise, total: signal + noise, usual_total, headroom: f64::INFINITY }
}

impl Decisions {
    fn decide(&mut self, decoder: &IncompleteDecoder, relay: usize, emission: usize, frames: &mut [Frame]) {
        for (lane, frame) in frames.iter().enumerate() {
            let relay = &frame.relays[relay];
            let equaliser = relay.fades[0].inv();
            for ([re, im], heard) in self.heard.iter_mut().zip(&relay.heard) {
                let value = heard * equaliser;
                (re[lane], im[lane]) = (value.re as f32, value.im as f32);
            }
        }
        decoder.decide(&self.heard, &mut self.send);
        for (lane, frame) in frames.iter_mut().enumerate() {
            let mut right = true;
            for (sent, [re, im]) in frame.sent[emission].iter_mut().zip(&self.send) {
                let decided = Complex64::new(re[lane].into(), im[lane].into());
                // A right decision keeps the exact value, so that rounding cannot pass for noise at high SNR.
                if (decided - *sent).norm_sqr() > SAME_VALUE {
                    (*sent, right) = (decided, false);
                }
            }
            frame.relays[relay].gain *= f64::from(right || !self.only_if_right);
        }
    }
}
