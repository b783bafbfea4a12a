//! The ways in which a network's senders work together, and the usual one: a source and its relays.

use std::sync::Arc;

use super::decoder::{LinearDecoder, PacketDecoder};
use super::host::Node;
use super::relay::Relay;
use super::role::Role;
use super::settings::RelaySettings;
use super::setup::Setup;
use super::source::Source;
use crate::error::{Error, Result};
use crate::fec::CodeRate;
use crate::mac::{AirSettings, Aligned, Schedule, Timing, Turns};
use crate::scheme::{Protocol, RelayPolicy, Relaying};

pub(super) trait Cooperation: Send + Sync {
    /// For packets of `codewords` codewords on each subcarrier.
    fn schedule(&self, protocol: &Protocol, air: &AirSettings, codewords: usize)
    -> Result<Arc<dyn Schedule>>;

    /// Every node but the destination.
    fn senders(&self) -> Vec<Role>;

    /// One of those.
    fn sender(&self, setup: &Setup, role: Role) -> Box<dyn Node>;

    /// One thread's decoder for the destination.
    fn decoder(&self, setup: &Setup) -> Box<dyn PacketDecoder>;

    /// Packets of payload that share a packet number.
    fn packets_per_number(&self) -> usize {
        1
    }
}

/// A source, and a policy for each of its relays.
pub(super) struct Relayed(Vec<RelayPolicy>);

impl Relayed {
    pub(super) fn new(protocol: &Protocol, air: &AirSettings, settings: &RelaySettings) -> Result<Self> {
        if protocol.relaying == (Relaying::Decode { in_thirds: true }) && air.code_rate != CodeRate::Half {
            return Err(Error::bad_input(
                "air.code_rate accepts only 1/2 with ddf: the relay must decode from two thirds of the coded bits",
            ));
        }
        (1..=protocol.relays())
            .map(|id| settings.policy(protocol, air.modulation, id))
            .collect::<Result<_>>()
            .map(Self)
    }
}

impl Cooperation for Relayed {
    fn schedule(
        &self,
        protocol: &Protocol,
        air: &AirSettings,
        codewords: usize,
    ) -> Result<Arc<dyn Schedule>> {
        Ok(match air.timing {
            Timing::Aligned => Arc::new(Aligned::new(protocol, air, codewords)?),
            Timing::Turns => Arc::new(Turns::new(protocol, air, codewords)),
        })
    }

    fn senders(&self) -> Vec<Role> {
        [Role::Source].into_iter().chain((1..=self.0.len()).map(Role::Relay)).collect()
    }

    fn sender(&self, setup: &Setup, role: Role) -> Box<dyn Node> {
        match role {
            Role::Relay(id) => Box::new(Relay::new(setup, id, self.0[id - 1].clone())),
            _ => Box::new(Source::new(setup)),
        }
    }

    fn decoder(&self, setup: &Setup) -> Box<dyn PacketDecoder> {
        let [full, narrow] = [setup.receiver, setup.receiver.narrowed()]
            .map(|settings| setup.decoder(setup.schedule.parts(), setup.protocol.rx_antennas, settings));
        Box::new(LinearDecoder { full, narrow })
    }
}
