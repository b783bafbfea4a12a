//! The rule of dynamic decode-and-forward: when the relay may join, and which pairs of symbols it then patches.
//!
//! A packet goes out in sub-frames. The relay tries to decode after each, and joins from the next. Phase two is all that
//! follows. Every pair then travels in one of three ways: from the source alone, in an Alamouti block, or in a patched
//! block that ties a pair of phase two to one of phase one. The symbol simulator and the nodes both ask here.

use std::ops::Range;

use num_complex::Complex64;

use super::patched::DdfCode;
use super::protocol::{Emission, Protocol, Relaying, Split};
use super::settings::SchemeSettings;
use crate::code::{Dispersion, Modulation};
use crate::error::{Result, check_range};

/// What a header's slot number has room for.
pub(crate) const MOST_SUB_FRAMES: usize = 8;
/// A longer packet is several codewords on each subcarrier.
const MOST_PAIRS: usize = 24;
/// The highest code rate at which the relay tries, and how often it does.
const FIRST_RATE: f64 = 0.875;
const TRIES: u32 = 3;

/// The share of the packet that has been sent at each time when the relay may join, given the sub-frames' lengths.
pub(crate) fn chances(lengths: &[u32]) -> Vec<f64> {
    let sum = |lengths: &[u32]| lengths.iter().map(|&length| f64::from(length)).sum::<f64>();
    (1..lengths.len()).map(|sent| sum(&lengths[..sent]) / sum(lengths)).collect()
}

/// The largest share of the packet that can be sent patched in phase two, and so be patched in from phase one.
pub(crate) fn most_patched(code: DdfCode, phase_one: f64) -> f64 {
    if code == DdfCode::Alamouti { 0.0 } else { phase_one.min(1.0 - phase_one) }
}

/// The pairs of phase one that are tied to the first pairs of phase two, which starts at the pair `joined`. A pair is
/// tied to the one a third of the packet before it, where phase one is long enough for that.
pub(crate) fn patched_pairs(pairs: usize, joined: usize, patched_share: f64) -> Range<usize> {
    let patched = (patched_share * pairs as f64).round() as usize;
    let first = joined - (pairs / 3).clamp(patched, joined);
    first..first + patched
}

/// How a network cuts its packets, when their code allows it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SubFrames {
    code: DdfCode,
    rx_antennas: usize,
    /// Relative. Unset, they follow the code rate.
    pub lengths: Option<Vec<u32>>,
}

impl SubFrames {
    pub(super) fn new(settings: &SchemeSettings) -> Result<Self> {
        if let Some(lengths) = &settings.sub_frames {
            check_range("the length of scheme.sub_frames", lengths.len(), 2, MOST_SUB_FRAMES)?;
            lengths
                .iter()
                .try_for_each(|&length| check_range("each of scheme.sub_frames", length, 1, 1000))?;
        }
        Ok(Self {
            code: settings.ddf_code,
            rx_antennas: settings.rx_antennas,
            lengths: settings.sub_frames.clone(),
        })
    }

    /// The protocol if the relay joins at the second sub-frame, at the third, and so on, and last if it never does.
    /// On each subcarrier, the packet takes `needed_pairs` pairs of symbols, and would fill `info_pairs` uncoded.
    pub(crate) fn protocols(
        &self,
        modulation: Modulation,
        needed_pairs: usize,
        info_pairs: f64,
    ) -> Vec<Protocol> {
        let codewords = needed_pairs.div_ceil(MOST_PAIRS);
        let info_pairs = info_pairs / codewords as f64;
        let least = self.lengths.as_ref().map_or((info_pairs / FIRST_RATE).ceil() as usize + 1, Vec::len);
        let pairs = needed_pairs.div_ceil(codewords).max(least);
        let mut starts: Vec<usize> = match &self.lengths {
            Some(lengths) => {
                chances(lengths).iter().map(|share| (share * pairs as f64).round() as usize).collect()
            }
            // What it has heard makes a code of FIRST_RATE, and then of rates evenly spaced towards the packet's.
            None => {
                let step = (FIRST_RATE - info_pairs / pairs as f64) / f64::from(TRIES);
                (0..TRIES)
                    .map(|tried| (info_pairs / (FIRST_RATE - step * f64::from(tried))).ceil() as usize)
                    .collect()
            }
        };
        starts.iter_mut().for_each(|start| *start = (*start).clamp(1, pairs - 1));
        starts.dedup();
        let bounds = [&[0], &starts[..], &[pairs]].concat();
        bounds[1..].iter().map(|&joined| self.protocol(modulation, &bounds, joined)).collect()
    }

    /// Sub-frames run from each of the `bounds` to the next, and the relay joins at the pair `joined`.
    fn protocol(&self, modulation: Modulation, bounds: &[usize], joined: usize) -> Protocol {
        let pairs = bounds[bounds.len() - 1];
        let earlier = patched_pairs(pairs, joined, most_patched(self.code, joined as f64 / pairs as f64));
        let [patched, alamouti] = [self.code, DdfCode::Alamouti].map(|code| code.relayed(modulation));
        let relayed = |s: &[Complex64], pair: usize| {
            let Some(since) = pair.checked_sub(joined) else { return vec![Complex64::ZERO; 2] };
            let (code, tied) =
                if since < earlier.len() { (&patched, earlier.start + since) } else { (&alamouti, pair) };
            code.apply(&[s[2 * tied], s[2 * tied + 1], s[2 * pair], s[2 * pair + 1]])
        };
        let mut emissions = Vec::new();
        for (phase, span) in bounds.windows(2).enumerate() {
            let plain = Dispersion::from_fn(2 * pairs, |s| s[2 * span[0]..2 * span[1]].to_vec());
            emissions.push(Emission::coded(phase, 0, 1.0, plain));
            // A relay that has not joined keeps its place in the burst, so that all bursts look alike.
            if phase > 0 {
                let answer = Dispersion::from_fn(2 * pairs, |s| {
                    (span[0]..span[1]).flat_map(|pair| relayed(s, pair)).collect()
                });
                emissions.push(Emission::coded(phase, 1, 1.0, answer));
            }
        }
        Protocol {
            symbols: 2 * pairs,
            uses: bounds.windows(2).map(|span| 2 * (span[1] - span[0])).collect(),
            emissions,
            relaying: Relaying::Decode(Split::Whole),
            direct_link: true,
            rx_antennas: self.rx_antennas,
        }
    }
}
