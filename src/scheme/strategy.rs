//! What a relay does with what it hears, and when it keeps quiet. The simulator and the nodes both ask here.

use std::fmt::Debug;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::incomplete::{IncompleteDecoder, RelayDecoder};
use super::protocol::{Protocol, Relaying};
use crate::code::Modulation;
use crate::error::{Error, Result};

/// The powers with which a relay heard phase one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Hearing {
    pub signal: f64,
    pub noise: f64,
    /// Of all that an amplifying relay would pass on: now, and on average over many fades.
    pub total: f64,
    pub usual_total: f64,
    /// How many times its power share the relay can send without clipping.
    pub headroom: f64,
}

/// How a relay comes by the values that it sends.
#[derive(Clone, Copy)]
pub(crate) enum Method<'a> {
    /// They are those that it heard.
    Amplify,
    /// They are the coded values nearest to those.
    Decide(&'a IncompleteDecoder),
    /// They follow from the decoded symbols. If decoding fails, it keeps quiet.
    Decode,
}

trait RelayStrategy: Debug + Send + Sync {
    fn method(&self) -> Method<'_>;

    /// What it multiplies those values by, beyond its power share.
    fn gain(&self, _hearing: &Hearing) -> f64 {
        1.0
    }

    /// The Es/N0 under which it keeps quiet on the air, if that does not depend on who else speaks.
    fn quiet_below_db(&self) -> Option<f64> {
        None
    }
}

/// A lone relay brings each fade to its power share. Where several speak at once, one in a fade would then drown
/// the rest in its noise, so each has a `fixed_gain` instead.
#[derive(Debug)]
struct AmplifyAndForward {
    fixed_gain: bool,
}

impl RelayStrategy for AmplifyAndForward {
    fn method(&self) -> Method<'_> {
        Method::Amplify
    }

    fn gain(&self, hearing: &Hearing) -> f64 {
        let Hearing { total, usual_total, headroom, .. } = *hearing;
        (if self.fixed_gain { usual_total.max(total / headroom) } else { total }).sqrt().recip()
    }
}

impl RelayStrategy for IncompleteDecoder {
    fn method(&self) -> Method<'_> {
        Method::Decide(self)
    }
}

#[derive(Debug)]
struct DecodeAndForward;

impl RelayStrategy for DecodeAndForward {
    fn method(&self) -> Method<'_> {
        Method::Decode
    }

    /// Its CRC decides. This only spares it the attempts that cannot succeed.
    fn quiet_below_db(&self) -> Option<f64> {
        Some(2.0)
    }
}

/// When a relay that decodes incompletely speaks, in a frame with no error-correcting code.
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

impl Gate {
    /// The least ρ|h|² at which it opens, where ρ is `mean_snr`.
    pub(crate) fn least_snr(self, modulation: Modulation, mean_snr: f64) -> f64 {
        let outage = (modulation.levels().pow(4) - 1) as f64;
        match self {
            Self::Outage => outage,
            Self::Log if mean_snr.is_finite() => 0.4 * outage * mean_snr.ln(),
            _ => 0.0,
        }
    }
}

/// One relay's strategy, and the SNR that it needs to speak.
#[derive(Clone, Debug)]
pub(crate) struct RelayPolicy {
    strategy: Arc<dyn RelayStrategy>,
    /// It starts as what suits the air.
    pub least_snr: f64,
}

impl RelayPolicy {
    /// `relay` counts from 1. Only a relay that decodes incompletely has a choice of `decoder`.
    pub(crate) fn new(
        protocol: &Protocol,
        modulation: Modulation,
        relay: usize,
        decoder: Option<RelayDecoder>,
    ) -> Result<Self> {
        let strategy: Arc<dyn RelayStrategy> = match protocol.relaying {
            Relaying::None => return Err(Error::bad_input("the scheme has no relay")),
            Relaying::Amplify { fixed_gain } => Arc::new(AmplifyAndForward { fixed_gain }),
            Relaying::Decode(_) => Arc::new(DecodeAndForward),
            Relaying::Incomplete(code) => Arc::new(IncompleteDecoder::new(
                code,
                modulation,
                decoder.unwrap_or(code.best_decoder()),
                relay,
            )?),
        };
        // The destination counts a relay's errors as noise, so a poor relay does harm only by drowning the source
        // that speaks with it. Otherwise it is worth hearing for as long as it can follow the source.
        let beside_the_source_db = 9.0 + 10.0 * modulation.penalty().log10();
        let quiet_below_db =
            strategy.quiet_below_db().unwrap_or(if protocol.direct_link && protocol.is_non_orthogonal() {
                beside_the_source_db
            } else {
                -3.0
            });
        Ok(Self { strategy, least_snr: 10f64.powf(quiet_below_db / 10.0) })
    }

    pub(crate) fn method(&self) -> Method<'_> {
        self.strategy.method()
    }

    /// What the relay multiplies its values by, beyond its power share, or `None` if it keeps quiet.
    pub(crate) fn gain(&self, hearing: &Hearing) -> Option<f64> {
        (hearing.signal >= self.least_snr * hearing.noise).then(|| self.strategy.gain(hearing))
    }
}
