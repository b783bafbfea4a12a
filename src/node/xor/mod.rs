//! An XOR group on the air: its users, and the destination's decoder for their threads.

mod decoder;
mod user;

use std::sync::Arc;

use super::cooperation::Cooperation;
use super::decoder::PacketDecoder;
use super::host::Node;
use super::role::Role;
use super::setup::Setup;
use crate::code::xor::XorCode;
use crate::error::Result;
use crate::mac::{AirSettings, Schedule, ring};
use crate::phy::Framing;
use crate::scheme::Protocol;

pub(super) struct Group(pub XorCode);

impl Cooperation for Group {
    fn schedule(
        &self,
        protocol: &Protocol,
        air: &AirSettings,
        framing: Framing,
    ) -> Result<Arc<dyn Schedule>> {
        Ok(Arc::new(ring::schedule(protocol, self.0.users(), air, framing)))
    }

    fn senders(&self) -> Vec<Role> {
        (1..=self.0.users()).map(Role::User).collect()
    }

    fn sender(&self, setup: &Setup, role: Role) -> Result<Box<dyn Node>> {
        let id = self.senders().iter().position(|&user| user == role).unwrap_or(0) + 1;
        Ok(Box::new(user::User::new(setup, self.0.clone(), id)))
    }

    fn decoder(&self, setup: &Setup) -> Box<dyn PacketDecoder> {
        Box::new(decoder::ThreadDecoder::new(setup, self.0.clone()))
    }

    fn packets_per_number(&self) -> usize {
        self.0.source_bits()
    }
}
