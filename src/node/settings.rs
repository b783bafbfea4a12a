//! The `[receiver]` and `[relay]` tables: choices that one node can make without telling the others.

use serde::{Deserialize, Serialize};

use crate::code::Modulation;
use crate::detect::Search;
use crate::error::{Error, Result, check_range};
use crate::scheme::{IncompleteDecoder, Protocol, RelayDecoder, Relaying, SchemeSettings};

/// A receiver's only choices are the limits of its search.
pub(crate) type ReceiverSettings = Search;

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

    /// Refuses a decoder that the scheme cannot use.
    pub(super) fn check_against(
        &self,
        scheme: &SchemeSettings,
        modulation: Modulation,
        relaying: Relaying,
    ) -> Result<()> {
        match (self.decoder, relaying) {
            (None, _) => Ok(()),
            (Some(decoder), Relaying::Incomplete) => IncompleteDecoder::new(scheme, modulation, decoder, 1)
                .map(drop)
                .map_err(|error| Error::bad_input(format!("relay.decoder: {error}"))),
            (Some(_), _) => Err(Error::bad_input(format!(
                "relay.decoder is a setting of the idf schemes, but the scheme is {}",
                scheme.name
            ))),
        }
    }

    pub(super) fn decoder(&self, scheme: &SchemeSettings) -> RelayDecoder {
        self.decoder.unwrap_or_else(|| RelayDecoder::best_for(scheme))
    }

    /// The destination counts a relay's errors as noise, so a poor relay does harm only by drowning the others
    /// that speak with it. The defaults are where that harm outweighs its help.
    pub(super) fn least_snr_db(&self, protocol: &Protocol, modulation: Modulation) -> f64 {
        let over_qpsk_db = 20.0 * (Modulation::Qpsk.scale() / modulation.scale()).log10();
        self.quiet_below_db.unwrap_or(match protocol.relaying {
            // Its CRC decides. This only spares it the attempts that cannot succeed.
            Relaying::Decode => 2.0,
            _ if protocol.direct_link => 9.0 + over_qpsk_db,
            // A faded relay is already faint, and is worth hearing for as long as it can follow the source.
            _ => -3.0,
        })
    }
}
