//! A whole network's settings, from which its nodes and its channel are made.

use std::fmt::{self, Debug, Display};
use std::path::Path;

use super::channel::Channel;
use super::node::Node;
use crate::channel::ChannelSettings;
use crate::cli::ConfigArgs;
use crate::error::Result;
use crate::node::{self, Role};
use crate::sim::library::SpaceTimeCode;
use crate::sim::waveform::SimulatedNetwork;
use crate::sim::{Point, SnrKind, Sweep};

/// Settings that are yet to be checked. See [`Network::builder`].
#[derive(Clone, Debug)]
#[must_use]
pub struct NetworkBuilder {
    config: ConfigArgs,
    scheme: Option<SpaceTimeCode>,
}

impl NetworkBuilder {
    /// Changes one setting, as `--set KEY=VALUE` does.
    pub fn set(mut self, key: &str, value: impl Display) -> Self {
        self.config.set.push(format!("{key}={value}"));
        self
    }

    /// Puts a scheme of your own in place of the `[scheme]` table.
    pub fn scheme(self, code: &SpaceTimeCode) -> Self {
        Self { scheme: Some(code.clone()), ..self }
    }

    /// Checks the settings.
    ///
    /// # Errors
    /// Any that the program would give for them. On the air a scheme may have 4 antennas at either end, and 8 paths
    /// in a phase: one for each antenna that sends, or for each source antenna that a relay forwards.
    pub fn build(self) -> Result<Network> {
        let config = self.config.load_to_simulate(self.scheme.map(|code| code.0))?;
        Ok(Network { nodes: config.network()?, channel: config.channel })
    }
}

/// What all the nodes of one network share, and the channel between them.
///
/// ```
/// use cooplink::{Network, Sweep};
///
/// let network = Network::builder("idf-golden").set("air.packet_bytes", 100).build()?;
/// let curve = network.measure(&Sweep::new([5.0, 20.0]).max_trials(250))?;
/// assert!(curve[1].error_rate() < curve[0].error_rate() / 5.0);
/// # Ok::<(), cooplink::Error>(())
/// ```
#[derive(Clone)]
pub struct Network {
    nodes: node::Network,
    channel: ChannelSettings,
}

impl Network {
    /// Starts from the name of a preset, or from the path of a configuration file.
    pub fn builder(config: impl AsRef<Path>) -> NetworkBuilder {
        NetworkBuilder {
            config: ConfigArgs { config: config.as_ref().into(), set: Vec::new() },
            scheme: None,
        }
    }

    /// Every node that it needs, the destination last.
    pub fn roles(&self) -> Vec<Role> {
        self.nodes.roles()
    }

    /// The length of every packet.
    pub fn packet_bytes(&self) -> usize {
        self.nodes.air().packet_bytes
    }

    /// The rate of the samples that its nodes take and give.
    pub fn sample_rate_hz(&self) -> f64 {
        self.nodes.air().sample_rate_hz
    }

    /// A node that has heard nothing yet.
    ///
    /// # Errors
    /// The role must be one of [`Self::roles`].
    pub fn node(&self, role: Role) -> Result<Node> {
        Node::new(&self.nodes, role)
    }

    /// The channel of the `[channel]` table, whose fades, clocks and noise follow from `seed`.
    ///
    /// # Errors
    /// None, for settings that [`NetworkBuilder::build`] has passed.
    pub fn channel(&self, seed: u64) -> Result<Channel> {
        Channel::new(&self.nodes, &self.channel, seed)
    }

    /// Measures the packet error rate through the nodes and the channel, on all cores, as `sim --waveform` does.
    ///
    /// # Errors
    /// A sweep must have 1 to 1000 SNRs between −100 and 200 dB, and at least one trial.
    pub fn measure(&self, sweep: &Sweep) -> Result<Vec<Point>> {
        let snr_kind = if self.nodes.direct_link() { SnrKind::EsN0 } else { SnrKind::NetworkPower };
        let experiment = SimulatedNetwork::new(self.nodes.clone(), self.channel.clone(), 0, false)?;
        sweep.measure_all(&experiment, "a network defined through the library", snr_kind)
    }
}

impl Debug for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Network").field("roles", &self.roles()).finish_non_exhaustive()
    }
}
