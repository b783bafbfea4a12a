//! What the two experiments on dynamic decode-and-forward share: sub-frames, patching, and the links.
//!
//! `scheme::sub_frames` has the rule by which the relay joins and patches.

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::flat::{Flat, Model};
use super::gaussian;
use crate::code::{Dispersion, Modulation};
use crate::dsp::antennas::MOST_ANTENNAS;
use crate::scheme::equivalent_channel::Route;
use crate::scheme::{DdfCode, ddf, sub_frames};
use crate::sim::experiment::TrialRng;

pub(crate) const MAX_SUB_FRAMES: usize = 64;

/// How much of phase two is patched. The rest is Alamouti.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum PatchUse {
    Total,
    /// Just enough that as many coded bits have two paths as there are information bits.
    Minimal,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum DdfDetection {
    /// From everything heard in both phases.
    Joint,
    /// From the paper's combination of the phases, which keeps half as many values.
    Combined,
}

#[derive(Clone, Debug)]
pub(crate) struct Ddf {
    pub code: DdfCode,
    pub modulation: Modulation,
    pub rx_antennas: usize,
    pub patch_use: PatchUse,
    pub detection: DdfDetection,
    /// Their relative lengths; two or more.
    pub sub_frames: Vec<u32>,
    /// Of the link to the relay, if it is not the sweep's SNR. At infinity it joins after the first sub-frame.
    pub partner_snr_db: Option<f64>,
    pub relay_down: bool,
}

/// One packet's gains, each times the root of its link's SNR, so that the noise has unit power.
pub(super) struct Links {
    pub from_source: [Complex64; MOST_ANTENNAS],
    pub from_relay: [Complex64; MOST_ANTENNAS],
    /// The fade into the relay, without its SNR.
    pub into_relay: Complex64,
}

impl Ddf {
    /// The share of the packet that has been sent at each time when the relay may join.
    pub(super) fn chances(&self) -> Vec<f64> {
        if self.relay_down { Vec::new() } else { sub_frames::chances(&self.sub_frames) }
    }

    /// The share of the packet that is sent patched in phase two, and so also the share of it that is patched
    /// in from phase one.
    pub(super) fn patched_share(&self, phase_one: f64, code_rate: f64) -> f64 {
        let most = sub_frames::most_patched(self.code, phase_one);
        match self.patch_use {
            PatchUse::Total => most,
            PatchUse::Minimal => (code_rate - (1.0 - phase_one)).clamp(0.0, most),
        }
    }

    pub(super) fn draw_links(&self, snr: f64, rng: &mut TrialRng) -> Links {
        let mut draw = || {
            let mut gains = [Complex64::ZERO; MOST_ANTENNAS];
            gains[..self.rx_antennas].fill_with(|| gaussian(rng) * snr.sqrt());
            gains
        };
        Links { from_source: draw(), from_relay: draw(), into_relay: gaussian(rng) }
    }

    /// The model of a patched block (s₁, s₂, s₃, s₄). Path 0 is the source's, and path 1 the relay's.
    pub(super) fn patched_block(&self, column: impl Fn(usize) -> usize) -> Model {
        let paths = ddf::protocol(self.code, self.modulation, 0, self.rx_antennas).paths();
        let [first, second, relayed] = [0, 1, 2].map(|index| &paths[index].dispersion);
        let mut both_phases = [
            Dispersion::from_fn(4, |s| [first.apply(s), second.apply(s)].concat()),
            Dispersion::from_fn(4, |s| [vec![Complex64::ZERO; 2], relayed.apply(s)].concat()),
        ];
        if self.detection == DdfDetection::Combined {
            both_phases = both_phases.map(|path| path.then(&self.code.combination(self.modulation)));
        }
        let routes = [0, 1].map(|node| Route { part: 0, transmitter: node, dispersion: &both_phases[node] });
        Model::new(&routes, self.rx_antennas, |coordinate| Some(column(coordinate)))
    }
}

impl Links {
    /// H for a patched block.
    pub(super) fn channel<'a>(&self, block: &'a mut Model) -> &'a [f64] {
        let gains = [&self.from_source, &self.from_relay];
        block.build(&Flat(|_, route: usize, antenna: usize| gains[route][antenna])).as_flattened()
    }
}
