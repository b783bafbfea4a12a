//! What the relays make of phase one: how much they amplify, or what they decide and whether they speak.

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::network::{Frame, Network};
use crate::code::Modulation;
use crate::dsp::{LANES, Lanes};
use crate::scheme::{IncompleteDecoder, Protocol, Relaying};
use crate::sim::counts::Counts;
use crate::sim::symbols::ratio;

/// Well above the decoder's rounding, and well below the squared distance between two coded values.
const SAME_VALUE: f64 = 1e-9;

/// When a relay that decodes incompletely speaks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Gate {
    Always,
    /// When ρ|h|² ≥ Z⁴ − 1.
    Outage,
    /// When ρ|h|² ≥ 0.4 (Z⁴ − 1) ln ρ.
    #[default]
    Log,
    /// When what it would send is right, which no real relay knows.
    Genie,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Relays {
    /// How many of the last relays stay silent.
    pub down: usize,
    /// Of the links from the source, if it is not the sweep's SNR.
    pub snr_db: Option<f64>,
    /// One for each relay that decodes incompletely.
    pub decoders: Vec<IncompleteDecoder>,
    pub gate: Gate,
}

/// The relays of one thread, at one SNR.
pub(super) struct RelayStage {
    settings: Relays,
    pub noise_power: f64,
    /// The least |h|² at which the gate opens.
    least_gain: f64,
    heard: Vec<[Lanes; 2]>,
    send: Vec<[Lanes; 2]>,
}

impl RelayStage {
    pub(super) fn new(settings: &Relays, protocol: &Protocol, modulation: Modulation, snr_db: f64) -> Self {
        let snr = ratio(settings.snr_db.unwrap_or(snr_db));
        let outage_gain = (modulation.levels().pow(4) - 1) as f64 / snr;
        let least_gain = match settings.gate {
            Gate::Outage => outage_gain,
            Gate::Log if snr.is_finite() => 0.4 * outage_gain * snr.ln(),
            _ => 0.0,
        };
        let [heard, send] = protocol.uses.map(|uses| vec![[[0.0; LANES]; 2]; uses]);
        Self { settings: settings.clone(), noise_power: snr.recip(), least_gain, heard, send }
    }

    /// Sets each relay's gain, and what it sends if it decodes.
    pub(super) fn answer(&mut self, network: &Network, frames: &mut [Frame], counts: &mut Counts) {
        let protocol = &network.protocol;
        let working = protocol.relays().saturating_sub(self.settings.down);
        for (index, emission) in
            protocol.emissions.iter().enumerate().filter(|(_, emission)| emission.node > 0)
        {
            let relay = emission.node - 1;
            if relay >= working {
                frames.iter_mut().for_each(|frame| frame.relays[relay].gain = 0.0);
            } else if protocol.relaying == Relaying::Incomplete {
                self.decide(relay, index, frames);
            } else {
                frames.iter_mut().for_each(|frame| self.amplify(protocol, relay, frame));
            }
            counts.relay_chances += frames.len() as u64;
            counts.relays_spoke +=
                frames.iter().filter(|frame| frame.relays[relay].gain > 0.0).count() as u64;
        }
    }

    fn amplify(&self, protocol: &Protocol, relay: usize, frame: &mut Frame) {
        let relay = &mut frame.relays[relay];
        let gain = |fade: &Complex64| if protocol.fixed_gain { 1.0 } else { fade.norm_sqr() };
        let signal: f64 =
            protocol.broadcast().zip(&relay.fades).map(|((from, _), fade)| from.power * gain(fade)).sum();
        relay.gain = (signal + self.noise_power).sqrt().recip();
    }

    fn decide(&mut self, relay: usize, emission: usize, frames: &mut [Frame]) {
        for (lane, frame) in frames.iter().enumerate() {
            let relay = &frame.relays[relay];
            let equaliser = relay.fades[0].inv();
            for ([re, im], heard) in self.heard.iter_mut().zip(&relay.heard) {
                let value = heard * equaliser;
                (re[lane], im[lane]) = (value.re as f32, value.im as f32);
            }
        }
        self.settings.decoders[relay].decide(&self.heard, &mut self.send);
        for (lane, frame) in frames.iter_mut().enumerate() {
            let mut right = true;
            for (sent, [re, im]) in frame.sent[emission].iter_mut().zip(&self.send) {
                let decided = Complex64::new(re[lane].into(), im[lane].into());
                // A right decision keeps the exact value, so that rounding cannot pass for noise at high SNR.
                if (decided - *sent).norm_sqr() > SAME_VALUE {
                    (*sent, right) = (decided, false);
                }
            }
            let relay = &mut frame.relays[relay];
            let speaks =
                relay.fades[0].norm_sqr() >= self.least_gain && (right || self.settings.gate != Gate::Genie);
            relay.gain = f64::from(speaks);
        }
    }
}
