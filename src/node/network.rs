//! A configuration made ready: the scheme, the schedule, and a maker of every node.

use std::sync::Arc;

use super::cooperation::{Cooperation, Relayed};
use super::destination::Destination;
use super::forwarder::parts_heard;
use super::host::Node;
use super::role::Role;
use super::settings::{ReceiverSettings, RelaySettings};
use super::setup::{Blueprint, Setup};
use super::two_way::TwoWay;
use super::xor::Group;
use crate::channel::{Station, Topology};
use crate::code::Modulation;
use crate::error::{Error, Result};
use crate::fec::Coding;
use crate::mac::{AirSettings, Schedule, Timing};
use crate::phy::Genie;
use crate::scheme::{Design, Protocol, Relaying, SchemeSettings};

#[derive(Clone)]
pub(crate) struct Network {
    setup: Setup,
    cooperation: Arc<dyn Cooperation>,
}

/// The `[air]`, `[receiver]` and `[relay]` tables.
pub(crate) type Tables<'a> = (&'a AirSettings, &'a ReceiverSettings, &'a RelaySettings);

impl Network {
    pub(crate) fn new(
        scheme: &SchemeSettings,
        air: &AirSettings,
        receiver: &ReceiverSettings,
        relay: &RelaySettings,
    ) -> Result<Self> {
        let (names, settings) = ((scheme.name.0, scheme.identity()?), scheme.clone());
        let design = move |modulation| settings.design(modulation);
        Self::of_design(names, Box::new(design), scheme.needs_format_2(), (air, receiver, relay))
    }

    /// For a scheme that is not in the registry.
    pub(crate) fn of_protocol(protocol: Protocol, tables: Tables<'_>) -> Result<Self> {
        let names = ("your scheme", protocol.identity());
        Self::of_design(names, Box::new(move |_| Ok(Design::Linear(protocol.clone()))), false, tables)
    }

    fn of_design(
        (name, identity): (&'static str, String),
        design: Box<dyn Fn(Modulation) -> Result<Design> + Send + Sync>,
        needs_format_2: bool,
        (air, receiver, relay): Tables<'_>,
    ) -> Result<Self> {
        receiver.validate("receiver")?;
        relay.validate()?;
        let cooperation: Arc<dyn Cooperation> = match design(air.modulation)? {
            Design::Group(_, code) => Arc::new(Group(code)),
            Design::TwoWay(_, relays) => Arc::new(TwoWay(relays)),
            relayed => Arc::new(Relayed(relayed.relays())),
        };
        let scheduling = Arc::clone(&cooperation);
        let blueprint = Blueprint {
            name,
            identity,
            in_format_2: needs_format_2 || !air.suits_format_1(),
            design,
            scheduler: Box::new(move |protocol, air, framing| scheduling.schedule(protocol, air, framing)),
            receiver: *receiver,
            relay: relay.clone(),
        };
        let setup = Setup::new(Arc::new(blueprint), air.clone())?;
        let protocol = setup.protocol();
        if relay.decoder.is_some() && !matches!(protocol.relaying, Relaying::Incomplete(_)) {
            let why = format!("relay.decoder is a setting of the idf schemes, but the scheme is {name}");
            return Err(Error::bad_input(why));
        }
        (1..=protocol.relays()).try_for_each(|id| relay.policy(protocol, air.coding(), id).map(drop))?;
        Ok(Self { setup, cooperation })
    }

    /// The same network with the coding that a node has gone over to.
    pub(crate) fn following(&self, coding: Coding) -> Result<Self> {
        Ok(Self { setup: self.setup.following(coding)?, cooperation: Arc::clone(&self.cooperation) })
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
        let answers = usize::from(self.is_two_way());
        match role {
            Role::Source => (answers, self.setup.protocol().tx_antennas()),
            Role::Relay(_) | Role::User(_) => (1, 1),
            Role::Destination => (self.setup.protocol().rx_antennas, answers),
        }
    }

    /// Whether the destination answers. Packets then have no fixed size or time, and the schedule is only a yardstick.
    pub(crate) fn is_two_way(&self) -> bool {
        self.cooperation.is_two_way()
    }

    /// Whether the destination listens to the source.
    pub(crate) fn direct_link(&self) -> bool {
        self.setup.protocol().direct_link
    }

    /// How many of a packet's parts a relay listens to.
    pub(super) fn parts_heard(&self) -> usize {
        parts_heard(&self.setup)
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
            reciprocal: self.is_two_way(),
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
        let (name, senders) = (self.setup.blueprint.name, self.cooperation.senders());
        if role == Role::Destination && !self.is_two_way() {
            let cooperation = Arc::clone(&self.cooperation);
            return Ok(Box::new(Destination::new(
                &self.setup,
                Arc::new(move |setup| cooperation.decoder(setup)),
            )));
        } else if self.roles().contains(&role) {
            return self.cooperation.sender(&self.setup, role);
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
