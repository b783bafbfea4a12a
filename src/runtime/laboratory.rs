//! The `[nodes]` table: which radio plays each part, and on which machine.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::node::Role;
use crate::radio::RadioSettings;
use crate::text::excerpt;

/// The most relays, or users.
const MOST_HELPERS: usize = 8;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct NodeSettings {
    /// SoapySDR's arguments.
    pub device: String,
    /// Where ssh starts it. Without one it runs on this machine.
    pub host: Option<String>,
    /// The path of cooplink on its machine.
    pub program: Option<String>,
    /// `[radio]`, with this node's own settings laid over it.
    pub radio: RadioSettings,
}

impl NodeSettings {
    fn validate(&self, name: &str) -> Result<()> {
        let refuse = |key: &str, found: &str, accepts: &str| {
            Err(Error::setting(&format!("nodes.{name}.{key}"), format_args!("{:?}", excerpt(found)), accepts))
        };
        if self.device_pairs().is_empty() {
            return Err(Error::bad_input(format_args!(
                "nodes.{name} needs a device, such as \"driver=hackrf\"; `cooplink doctor` lists the radios"
            )));
        }
        if self.device.contains(char::is_control) || self.device_pairs().iter().any(|it| !it.contains('=')) {
            return refuse("device", &self.device, "KEY=VALUE pairs with commas between them");
        }
        // ssh may hand a host or a user to a shell, in a ProxyCommand.
        let is_plain = |c: char| c.is_alphanumeric() || "._-@:/[]%+".contains(c);
        let is_host = |host: &str| {
            host.chars().all(is_plain) && host.split('@').all(|it| !it.is_empty() && !it.starts_with('-'))
        };
        if let Some(host) = self.host.as_deref().filter(|host| !is_host(host)) {
            return refuse("host", host, "HOST, USER@HOST or ssh://USER@HOST:PORT, and no options");
        }
        let is_path =
            |path: &str| !path.is_empty() && !path.starts_with('-') && !path.contains(char::is_control);
        if let Some(program) = self.program.as_deref().filter(|program| !is_path(program)) {
            return refuse("program", program, "the path of cooplink, such as \"~/.cargo/bin/cooplink\"");
        }
        self.radio.validate().map_err(|error| Error::bad_input(format_args!("nodes.{name}.{error}")))
    }

    /// The device's arguments, without their order, spaces and letter case.
    fn device_pairs(&self) -> BTreeSet<String> {
        let pairs = self.device.split(',').map(|pair| pair.replace(char::is_whitespace, "").to_lowercase());
        pairs.filter(|pair| !pair.is_empty()).collect()
    }

    fn shares_device_with(&self, other: &Self) -> bool {
        let (ours, theirs) = (self.device_pairs(), other.device_pairs());
        let same_serial = ours.intersection(&theirs).any(|pair| pair.starts_with("serial="));
        let nested = ours.is_subset(&theirs) || theirs.is_subset(&ours);
        self.host == other.host && (ours == theirs || same_serial && nested)
    }
}

/// The nodes of a laboratory, by name. It is empty in a configuration that describes none.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Laboratory(BTreeMap<String, NodeSettings>);

impl Laboratory {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn node(&self, role: Role) -> Option<&NodeSettings> {
        let name = role.station_name();
        self.0.iter().find(|(written, _)| written.eq_ignore_ascii_case(&name)).map(|(_, node)| node)
    }

    /// Every node, the destination last.
    pub(crate) fn nodes(&self) -> impl Iterator<Item = (Role, &NodeSettings)> {
        let helpers = (1..=MOST_HELPERS).map(Role::Relay).chain((1..=MOST_HELPERS).map(Role::User));
        let roles = [Role::Source].into_iter().chain(helpers).chain([Role::Destination]);
        roles.filter_map(|role| Some((role, self.node(role)?)))
    }

    /// The node whose device is written as `device`.
    #[cfg(feature = "soapy")]
    pub(crate) fn with_device(&self, device: &str) -> Option<&NodeSettings> {
        let wanted = NodeSettings { device: device.into(), ..NodeSettings::default() }.device_pairs();
        self.0.values().find(|node| node.device_pairs() == wanted)
    }

    /// Lowers every transmitter from its own level.
    pub(crate) fn attenuate(&mut self, attenuation_db: f64) {
        self.0.values_mut().for_each(|node| node.radio.tx_attenuation_db += attenuation_db);
    }

    /// Refuses a laboratory that lacks one of the nodes that `scheme` needs.
    pub(crate) fn require(&self, roles: &[Role], scheme: &str) -> Result<()> {
        let missing = roles.iter().filter(|&&role| self.node(role).is_none());
        let missing: Vec<String> = missing.map(|role| format!("[nodes.{}]", role.station_name())).collect();
        if missing.is_empty() {
            return Ok(());
        }
        Err(Error::bad_input(format_args!(
            "{scheme} needs {}, which the laboratory lacks",
            missing.join(" and ")
        )))
    }

    pub(super) fn validate(&self) -> Result<()> {
        let known: Vec<String> = self.nodes().map(|(role, _)| role.station_name()).collect();
        if let Some(name) = self.0.keys().find(|name| !known.contains(&name.to_ascii_lowercase())) {
            return Err(Error::bad_input(format_args!(
                "nodes.{}: there is no such node. Nodes are source, relay1 to relay{MOST_HELPERS} and dest, and \
                 with xor user1 to user{MOST_HELPERS}",
                excerpt(name)
            )));
        }
        for (index, ((role, node), name)) in self.nodes().zip(&known).enumerate() {
            node.validate(name)?;
            if let Some((twin, _)) =
                self.nodes().take(index).find(|(_, other)| node.shares_device_with(other))
            {
                return Err(Error::bad_input(format_args!(
                    "nodes.{name}.device is the same device as that of {}; tell them apart with serial=",
                    twin.station_name()
                )));
            }
            let before = match role {
                Role::Relay(id @ 2..) => Role::Relay(id - 1),
                Role::User(id @ 2..) => Role::User(id - 1),
                _ => continue,
            };
            if self.node(before).is_none() {
                return Err(Error::bad_input(format_args!(
                    "nodes.{name} comes with no {}; number them from 1",
                    before.station_name()
                )));
            }
        }
        Ok(())
    }
}
