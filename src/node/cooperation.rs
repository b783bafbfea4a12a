//! The ways in which a network's senders work together, and the usual one: a source and its relays.

use std::sync::Arc;

use super::cascade::Cascade;
use super::decoder::PacketDecoder;
use super::host::Node;
use super::relay::Relay;
use super::role::Role;
use super::setup::Setup;
use super::source::Source;
use crate::error::Result;
use crate::mac::{AirSettings, Aligned, Schedule, Timing, Turns};
use crate::phy::Framing;
use crate::scheme::Protocol;

pub(super) trait Cooperation: Send + Sync {
    fn schedule(&self, protocol: &Protocol, air: &AirSettings, framing: Framing)
    -> Result<Arc<dyn Schedule>>;

    /// Every node but the destination.
    fn senders(&self) -> Vec<Role>;

    /// One of those, or the destination of a two-way link.
    fn sender(&self, setup: &Setup, role: Role) -> Result<Box<dyn Node>>;

    /// One thread's decoder for the destination.
    fn decoder(&self, setup: &Setup) -> Box<dyn PacketDecoder>;

    /// Packets of payload that share a packet number.
    fn packets_per_number(&self) -> usize {
        1
    }

    /// Whether the destination answers.
    fn is_two_way(&self) -> bool {
        false
    }
}

/// A source and so many relays.
pub(super) struct Relayed(pub usize);

impl Cooperation for Relayed {
    fn schedule(
        &self,
        protocol: &Protocol,
        air: &AirSettings,
        framing: Framing,
    ) -> Result<Arc<dyn Schedule>> {
        Ok(match air.timing {
            Timing::Aligned => Arc::new(Aligned::new(protocol, air, framing)?),
            Timing::Turns => Arc::new(Turns::new(protocol, air, framing)),
        })
    }

    fn senders(&self) -> Vec<Role> {
        [Role::Source].into_iter().chain((1..=self.0).map(Role::Relay)).collect()
    }

    fn sender(&self, setup: &Setup, role: Role) -> Result<Box<dyn Node>> {
        Ok(match role {
            Role::Relay(id) => Box::new(Relay::new(setup, id)?),
            _ => Box::new(Source::new(setup)),
        })
    }

    fn decoder(&self, setup: &Setup) -> Box<dyn PacketDecoder> {
        Box::new(Cascade::new(setup))
    }
}
