//! The `[receiver]` and `[relay]` tables: choices that one node can make without telling the others.

use serde::{Deserialize, Serialize};

use crate::detect::DetectorSettings;
use crate::error::{Error, Result, check_range};
use crate::fec::{Coding, Fec};
use crate::scheme::{Method, Protocol, RelayDecoder, RelayPolicy};

/// No rate of the LDPC code decodes under this, which is −3 dB.
const LDPC_LEAST_SNR: f64 = 0.5;

/// A receiver's only choices are the limits of its search.
pub(crate) type ReceiverSettings = DetectorSettings;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct RelaySettings {
    /// How an incomplete relay decides. Unset, it is Cassels' algorithm wherever the code allows.
    pub decoder: Option<RelayDecoder>,
    /// The Es/N0 under which a relay keeps quiet. Unset, it follows the scheme and the modulation.
    pub quiet_below_db: Option<f64>,
}

impl RelaySettings {
    pub(crate) fn validate(&self) -> Result<()> {
        self.quiet_below_db.map_or(Ok(()), |db| check_range("relay.quiet_below_db", db, -20.0, 60.0))
    }

    pub(super) fn policy(&self, protocol: &Protocol, coding: Coding, id: usize) -> Result<RelayPolicy> {
        let mut policy = RelayPolicy::new(protocol, coding.modulation, id, self.decoder)
            .map_err(|error| Error::bad_input(format!("relay.decoder: {error}")))?;
        if coding.fec == Fec::Ldpc && matches!(policy.method(), Method::Decode) {
            policy.least_snr = LDPC_LEAST_SNR;
        }
        policy.least_snr = self.quiet_below_db.map_or(policy.least_snr, |db| 10f64.powf(db / 10.0));
        Ok(policy)
    }
}
