//! What a relay's header says of how well it heard, and what a destination makes of that.
//!
//! A relay's signal is gain·(the right signal) + an error of known variance, which the destination counts as noise.

use super::grid::GROUPS;
use crate::scheme::Relaying;

const ERROR_BITS: usize = 4;
const ERROR_STEP_DB: f32 = 2.5;
/// The last code of either kind means no error at all.
const NO_ERROR: u32 = (1 << ERROR_BITS) - 1;
const SHARE_STEP_DB: f32 = 0.25;
const NO_SHARE: u32 = 255;
/// Assumed when the header cannot be read. Either the relay is so faint that the value hardly matters, or
/// interference hit the header, and then a relay that spoke at all is unlikely to be worse.
const UNKNOWN: f32 = 0.1;

fn encode(value: f32, step_db: f32, none: u32) -> u32 {
    ((-10.0 * value.log10() / step_db).round() as u32).min(none)
}

fn decode(code: u32, step_db: f32, none: u32) -> f32 {
    if code == none { 0.0 } else { 10f32.powf(-0.1 * step_db * code as f32) }
}

/// The report of a relay that decides: the mean squared error of its decisions in each group of subcarriers.
pub(crate) fn decision_errors(errors: [f32; GROUPS]) -> u32 {
    errors.iter().fold(0, |report, &error| report << ERROR_BITS | encode(error, ERROR_STEP_DB, NO_ERROR))
}

/// The report of a relay that amplifies: the noise in its output, against its power share.
pub(crate) fn noise_share(share: f32) -> u32 {
    encode(share, SHARE_STEP_DB, NO_SHARE)
}

/// How far a port's data can be trusted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Reliability {
    pub gain: f32,
    pub noise: f32,
}

impl Reliability {
    pub(super) const PERFECT: Self = Self { gain: 1.0, noise: 0.0 };

    /// That of a relay's signal on one group of subcarriers.
    pub(super) fn of_relay(relaying: Relaying, report: Option<u32>, group: usize) -> Self {
        match relaying {
            Relaying::None | Relaying::Decode(_) => Self::PERFECT,
            Relaying::Amplify { .. } => Self {
                gain: 1.0,
                noise: report.map_or(UNKNOWN, |report| decode(report & NO_SHARE, SHARE_STEP_DB, NO_SHARE)),
            },
            Relaying::Incomplete(_) => {
                let code = |report: u32| report >> (ERROR_BITS * (GROUPS - 1 - group)) & NO_ERROR;
                let Some(report) = report else { return Self { gain: 1.0, noise: UNKNOWN } };
                let error = decode(code(report), ERROR_STEP_DB, NO_ERROR);
                // Decision and truth both have unit energy, which fixes how much of one is in the other.
                let gain = 1.0 - error / 2.0;
                Self { gain, noise: 1.0 - gain * gain }
            }
        }
    }
}
