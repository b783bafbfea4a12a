//! A configuration made ready: the scheme, the slot plan, and a maker of every node.

use std::sync::Arc;

use super::decoder::Decoder;
use super::destination::Destination;
use super::host::Node;
use super::relay::Relay;
use super::settings::{ReceiverSettings, RelaySettings};
use super::source::Source;
use super::user::User;
use crate::channel::{Station, Topology};
use crate::detect::Search;
use crate::dsp::simd::{self, Level};
use crate::error::{Error, Result};
use crate::fec::{CodeRate, Dealing, PacketCodec};
use crate::phy::grid::DATA;
use crate::phy::{
    AirSettings, Equalizer, Genie, Listening, Plan, Receiver, Slot, SlotFormat, Timing, Transmitter,
};
use crate::scheme::{Protocol, Relaying, Scheme, SchemeSettings, XorCode, direct};

/// A node's part in a network. Relays and users count from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Role {
    Source,
    Relay(usize),
    /// A member of an XOR group, which is both a source and a relay.
    User(usize),
    Destination,
}

impl Role {
    /// Its name in reports, and in the channel's settings.
    pub(crate) fn station_name(self) -> String {
        match self {
            Self::Source => "source".into(),
            Self::Relay(id) => format!("relay{id}"),
            Self::User(id) => format!("user{id}"),
            Self::Destination => "dest".into(),
        }
    }
}

/// What all the nodes of one network share.
#[derive(Clone)]
pub(crate) struct Network {
    pub(super) level: Level,
    pub(super) scheme: SchemeSettings,
    pub(super) air: AirSettings,
    pub(super) relay: RelaySettings,
    pub(super) search: Search,
    /// For an XOR group, what each slot follows.
    pub(super) protocol: Arc<Protocol>,
    pub(super) xor: Option<XorCode>,
    pub(super) plan: Arc<Plan>,
    pub(super) genie: Option<Arc<dyn Genie>>,
}

fn codec(protocol: &Protocol, air: &AirSettings) -> PacketCodec {
    let dealing = Dealing {
        codeword_bits: 2 * protocol.symbols * air.modulation.axis_bits(),
        codewords_multiple: DATA,
        sub_frames: protocol.relaying == Relaying::Decode,
    };
    PacketCodec::new(air.packet_bytes, air.code_rate, dealing)
}

impl Network {
    pub(crate) fn new(
        scheme: &SchemeSettings,
        air: &AirSettings,
        receiver: &ReceiverSettings,
        relay: &RelaySettings,
    ) -> Result<Self> {
        air.validate()?;
        receiver.validate("receiver")?;
        relay.validate()?;
        let (protocol, xor) = match scheme.build(air.modulation)? {
            Scheme::Linear(protocol) => (protocol, None),
            Scheme::Xor(code) => (direct::plain(1, scheme.rx_antennas), Some(code)),
        };
        if protocol.relaying == Relaying::Decode && air.code_rate != CodeRate::Half {
            return Err(Error::bad_input(
                "air.code_rate accepts only 1/2 with ddf: the relay must decode from two thirds of the coded bits",
            ));
        }
        if !scheme.cure {
            return Err(Error::setting(
                "scheme.cure",
                false,
                "only true on the air: a packet heard wrongly would be passed on with a good CRC",
            ));
        }
        let codewords =
            codec(&protocol, air).frame_bits() / (2 * protocol.symbols * air.modulation.axis_bits() * DATA);
        let plan = match &xor {
            None => Plan::linear(&protocol, air, &scheme.identity(), codewords)?,
            Some(code) => Plan::ring(&protocol, code.users(), air, &scheme.identity(), codewords)?,
        };
        relay.check_against(scheme, air.modulation, protocol.relaying)?;
        Ok(Self {
            level: simd::best(),
            scheme: scheme.clone(),
            air: air.clone(),
            relay: relay.clone(),
            search: *receiver,
            protocol: Arc::new(protocol),
            xor,
            plan: Arc::new(plan),
            genie: None,
        })
    }

    /// The same network, whose nodes take timing, carrier and channels from `genie`.
    pub(crate) fn with_genie(&self, genie: Arc<dyn Genie>) -> Self {
        Self { genie: Some(genie), ..self.clone() }
    }

    /// Every node, the destination last.
    pub(crate) fn roles(&self) -> Vec<Role> {
        let senders: Vec<Role> = match &self.xor {
            Some(code) => (1..=code.users()).map(Role::User).collect(),
            None => [Role::Source].into_iter().chain((1..=self.protocol.relays()).map(Role::Relay)).collect(),
        };
        senders.into_iter().chain([Role::Destination]).collect()
    }

    /// A node's receive and transmit antennas.
    pub(crate) fn antennas(&self, role: Role) -> (usize, usize) {
        match role {
            Role::Source => (0, self.protocol.tx_antennas()),
            Role::Relay(_) | Role::User(_) => (1, 1),
            Role::Destination => (self.protocol.rx_antennas, 0),
        }
    }

    /// Whether the destination listens to the source.
    pub(crate) fn direct_link(&self) -> bool {
        self.protocol.direct_link
    }

    /// The stations of a channel for this network, in the order of [`Network::roles`].
    pub(crate) fn topology(&self) -> Topology {
        let station = |role: Role| {
            let (rx_antennas, tx_antennas) = self.antennas(role);
            Station { name: role.station_name(), rx_antennas, tx_antennas }
        };
        Topology {
            stations: self.roles().into_iter().map(station).collect(),
            sample_rate_hz: self.air.sample_rate_hz,
            frequency_hz: self.air.frequency_hz,
            unit_power: self.air.unit_power(),
            unit_noise_power: self.air.unit_noise_power(),
            direct_link: self.direct_link(),
            timed: self.air.timing == Timing::Aligned,
        }
    }

    /// The least time from the end of what a node hears to the start of its answer.
    pub(crate) fn lead_samples(&self) -> i64 {
        self.plan.lead_samples
    }

    /// Air time for each packet of payload, all overhead counted.
    pub(crate) fn packet_period_samples(&self) -> f64 {
        self.plan.packet_period_samples() / self.packets_per_number() as f64
    }

    /// Packets of payload that share a packet number: those of one XOR thread.
    pub(crate) fn packets_per_number(&self) -> usize {
        self.xor.as_ref().map_or(1, XorCode::source_bits)
    }

    /// The most packet numbers that can be under way at once.
    pub(crate) fn packets_in_flight(&self) -> usize {
        self.plan.packets_in_flight()
    }

    pub(crate) fn node(&self, role: Role) -> Result<Box<dyn Node>> {
        if !self.roles().contains(&role) {
            let (name, relays) = (self.scheme.name, self.protocol.relays());
            return Err(Error::bad_input(match (&self.xor, role) {
                (Some(code), _) => format!(
                    "{name} has no relays and no lone source, but users with --id 1 to {}",
                    code.users()
                ),
                (None, Role::Relay(_)) if relays == 0 => format!("{name} has no relay"),
                (None, Role::Relay(id)) => {
                    format!("--id is {id}, but this {name} network has relays 1 to {relays}")
                }
                (None, _) => format!("{name} has one source, which takes no --id"),
            }));
        }
        Ok(match (role, &self.xor) {
            (Role::User(id), Some(code)) => Box::new(User::new(self, code.clone(), id)),
            (Role::Relay(id), _) => Box::new(Relay::new(self, id)?),
            (Role::Destination, _) => Box::new(Destination::new(self)),
            _ => Box::new(Source::new(self)),
        })
    }

    /// A decoder for the destination's receptions. Each thread needs its own.
    pub(crate) fn decoder(&self) -> Decoder {
        Decoder::new(self)
    }

    pub(super) fn codec(&self) -> PacketCodec {
        codec(&self.protocol, &self.air)
    }

    pub(super) fn transmitter(&self, node: usize) -> Transmitter {
        Transmitter::new(
            self.level,
            Arc::clone(&self.plan),
            node,
            self.air.modulation,
            self.protocol.symbols,
            self.genie.clone(),
        )
    }

    pub(super) fn receiver(
        &self,
        role: Role,
        go_back_samples: i64,
        wants: &dyn Fn(usize, &Slot) -> bool,
    ) -> Receiver {
        let listening =
            Listening { antennas: self.antennas(role).0, wants, go_back_samples, genie: self.genie.clone() };
        Receiver::new(self.level, Arc::clone(&self.plan), listening)
    }

    /// An equalizer for the first `parts` slots of a packet.
    pub(super) fn equalizer(&self, parts: usize, search: Search) -> Equalizer {
        let formats: Vec<SlotFormat> =
            self.plan.slots().take(parts).map(|slot| slot.format.clone()).collect();
        let protocol = &self.protocol;
        Equalizer::new(self.level, formats, protocol.symbols, protocol.relaying, self.air.modulation, search)
    }
}
