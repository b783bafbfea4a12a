//! The nodes of a two-way link. `mac::two_way` has the rules, and these put them on the air.

mod end;
mod formats;
mod listener;
mod member;
mod planner;
mod relay;
mod speaker;

use std::sync::Arc;

use super::cooperation::{Cooperation, Relayed};
use super::decoder::PacketDecoder;
use super::host::Node;
use super::role::Role;
use super::setup::Setup;
use crate::error::Result;
use crate::mac::two_way::{Flow, Nodes};
use crate::mac::{AirSettings, Schedule};
use crate::phy::Framing;
use crate::scheme::Protocol;

/// Two ends and so many relays. Its schedule is only a yardstick: that of one-way packets of the configured coding.
pub(super) struct TwoWay(pub usize);

impl Cooperation for TwoWay {
    fn schedule(
        &self,
        protocol: &Protocol,
        air: &AirSettings,
        framing: Framing,
    ) -> Result<Arc<dyn Schedule>> {
        Relayed(0).schedule(protocol, air, framing)
    }

    fn senders(&self) -> Vec<Role> {
        Relayed(self.0).senders()
    }

    fn sender(&self, setup: &Setup, role: Role) -> Result<Box<dyn Node>> {
        let nodes = Nodes { relays: self.0 };
        Ok(match role {
            Role::Relay(id) => Box::new(member::Station::new(setup, nodes, id, relay::Relay::default())),
            Role::Destination => Box::new(member::Station::new(
                setup,
                nodes,
                nodes.destination(),
                end::End::new(setup, nodes, Flow::Up),
            )),
            _ => Box::new(member::Station::new(setup, nodes, 0, end::End::new(setup, nodes, Flow::Down))),
        })
    }

    fn decoder(&self, setup: &Setup) -> Box<dyn PacketDecoder> {
        Relayed(0).decoder(setup)
    }

    fn is_two_way(&self) -> bool {
        true
    }
}
