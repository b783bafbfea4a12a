//! A configuration made ready: the scheme, the schedule, and a maker of every node.

use std::sync::Arc;

use super::cooperation::{Cooperation, Relayed};
use super::destination::Destination;
use super::host::Node;
use super::role::Role;
use super::settings::{ReceiverSettings, RelaySettings};
use super::setup::{self, Setup};
use super::xor::Group;
use crate::channel::{Station, Topology};
use crate::dsp::simd;
use crate::error::{Error, Result};
use crate::mac::{AirSettings, Schedule, Timing};
use crate::phy::{self, Genie, PhySettings};
use crate::scheme::{Design, Relaying, SchemeSettings};

#[derive(Clone)]
pub(crate) struct Network {
    /// The scheme's, for messages.
    name: &'static str,
    setup: Setup,
    cooperation: Arc<dyn Cooperation>,
}

impl Network {
    pub(crate) fn new(
        scheme: &SchemeSettings,
        air: &AirSettings,
        receiver: &ReceiverSettings,
        relay: &RelaySettings,
    ) -> Result<Self> {
        Self::of_design(
            (scheme.name.0, &scheme.identity()?),
            scheme.design(air.modulation)?,
            air,
            receiver,
            relay,
        )
    }

    /// For a scheme that need not be in the registry. Its `identity` tells it from others on the air.
    pub(crate) fn of_design(
        (name, identity): (&'static str, &str),
        design: Design,
        air: &AirSettings,
        receiver: &ReceiverSettings,
        relay: &RelaySettings,
    ) -> Result<Self> {
        air.validate()?;
        receiver.validate("receiver")?;
        relay.validate()?;
        let protocol = Arc::new(design.protocol().clone());
        phy::check_fits_a_burst(&protocol)?;
        if relay.decoder.is_some() && !matches!(protocol.relaying, Relaying::Incomplete(_)) {
            let why = format!("relay.decoder is a setting of the idf schemes, but the scheme is {name}");
            return Err(Error::bad_input(why));
        }
        let cooperation: Arc<dyn Cooperation> = match design {
            Design::Linear(_) => Arc::new(Relayed::new(&protocol, air, relay)?),
            Design::Group(_, code) => Arc::new(Group(code)),
        };
        let schedule = cooperation.schedule(&protocol, air, setup::codewords(&protocol, air))?;
        let phy = PhySettings {
            level: simd::best(),
            identity: schedule.identity(identity, air),
            unit_power: air.unit_power(),
            carrier_cycles: air.frequency_hz / air.sample_rate_hz,
            genie: None,
        };
        Ok(Self {
            name,
            setup: Setup { air: air.clone(), phy, receiver: *receiver, protocol, schedule },
            cooperation,
        })
    }

    /// The same network, whose nodes take timing, carrier and channels from `genie`.
    pub(crate) fn with_genie(&self, genie: Arc<dyn Genie>) -> Self {
        let mut told = self.clone();
        told.setup.phy.genie = Some(genie);
        told
    }

    /// Every node, the destination last.
    pub(crate) fn roles(&self) -> Vec<Role> {
        [self.cooperation.senders(), vec![Role::Destination]].concat()
    }

    /// A node's receive and transmit antennas.
    pub(crate) fn antennas(&self, role: Role) -> (usize, usize) {
        match role {
            Role::Source => (0, self.setup.protocol.tx_antennas()),
            Role::Relay(_) | Role::User(_) => (1, 1),
            Role::Destination => (self.setup.protocol.rx_antennas, 0),
        }
    }

    /// Whether the destination listens to the source.
    pub(crate) fn direct_link(&self) -> bool {
        self.setup.protocol.direct_link
    }

    /// The stations of a channel for this network, in the order of [`Network::roles`].
    pub(crate) fn topology(&self) -> Topology {
        let station = |role: Role| {
            let (rx_antennas, tx_antennas) = self.antennas(role);
            Station { name: role.station_name(), rx_antennas, tx_antennas }
        };
        Topology {
            stations: self.roles().into_iter().map(station).collect(),
            sample_rate_hz: self.setup.air.sample_rate_hz,
            frequency_hz: self.setup.air.frequency_hz,
            unit_power: self.setup.air.unit_power(),
            unit_noise_power: self.setup.air.unit_noise_power(),
            direct_link: self.direct_link(),
            timed: self.setup.air.timing == Timing::Aligned,
        }
    }

    pub(crate) fn air(&self) -> &AirSettings {
        &self.setup.air
    }

    pub(crate) fn schedule(&self) -> &Arc<dyn Schedule> {
        &self.setup.schedule
    }

    /// Air time for each packet of payload, all overhead counted.
    pub(crate) fn packet_period_samples(&self) -> f64 {
        self.schedule().packet_period_samples() / self.packets_per_number() as f64
    }

    /// Packets of payload that share a packet number. In a group there are several.
    pub(crate) fn packets_per_number(&self) -> usize {
        self.cooperation.packets_per_number()
    }

    /// The most packet numbers that can be under way at once.
    pub(crate) fn packets_in_flight(&self) -> usize {
        self.schedule().packets_in_flight()
    }

    pub(crate) fn node(&self, role: Role) -> Result<Box<dyn Node>> {
        let (name, senders) = (self.name, self.cooperation.senders());
        if role == Role::Destination {
            let network = self.clone();
            let decoder = Box::new(move || network.cooperation.decoder(&network.setup));
            return Ok(Box::new(Destination::new(&self.setup, decoder)));
        } else if senders.contains(&role) {
            return Ok(self.cooperation.sender(&self.setup, role));
        }
        Err(Error::bad_input(match (senders[senders.len() - 1], role) {
            (Role::User(users), _) => {
                format!("{name} has no relays and no lone source, but users with --id 1 to {users}")
            }
            (Role::Relay(relays), Role::Relay(id)) => {
                format!("--id is {id}, but this {name} network has relays 1 to {relays}")
            }
            (_, Role::Relay(_)) => format!("{name} has no relay"),
            _ => format!("{name} has one source, which takes no --id"),
        }))
    }
}
