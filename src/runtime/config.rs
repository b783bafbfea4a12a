//! Everything that a configuration file can say.

use serde::{Deserialize, Serialize};

use super::laboratory::Laboratory;
use crate::channel::ChannelSettings;
use crate::error::{Error, Result};
use crate::mac::AirSettings;
use crate::node::{Network, ReceiverSettings, RelaySettings, Role};
use crate::radio::RadioSettings;
use crate::scheme::{Protocol, SchemeSettings};

/// A network's settings, one field for each table.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    pub scheme: SchemeSettings,
    pub air: AirSettings,
    pub receiver: ReceiverSettings,
    pub relay: RelaySettings,
    pub channel: ChannelSettings,
    pub radio: RadioSettings,
    #[serde(skip_serializing_if = "Laboratory::is_empty")]
    pub nodes: Laboratory,
    /// Whether the user chose `air.frequency_hz`. A preset's, or an unedited copy of it, does not count.
    #[serde(skip)]
    pub frequency_set_by_user: bool,
    /// A scheme that a program has defined, which takes the place of `scheme`.
    #[serde(skip)]
    pub own_scheme: Option<Protocol>,
}

impl Config {
    pub(crate) fn validate(&self) -> Result<()> {
        self.scheme.validate()?;
        self.channel.validate()?;
        self.radio.validate()?;
        self.nodes.validate()?;
        self.network()?.topology().check(&self.channel)
    }

    /// The `[radio]` table as one node has it.
    pub(crate) fn radio_of(&self, role: Role) -> &RadioSettings {
        self.nodes.node(role).map_or(&self.radio, |node| &node.radio)
    }

    /// The settings as a file for another process. A frequency that the user did not choose stays unchosen.
    pub(super) fn to_toml(&self) -> Result<String> {
        let mut tables = toml::Table::try_from(self).map_err(Error::failed)?;
        if let Some(toml::Value::Table(air)) = tables.get_mut("air").filter(|_| !self.frequency_set_by_user) {
            air.remove("frequency_hz");
        }
        Ok(tables.to_string())
    }

    pub(crate) fn network(&self) -> Result<Network> {
        let Self { scheme, air, receiver, relay, .. } = self;
        match &self.own_scheme {
            Some(own) => Network::of_protocol(own.clone(), (air, receiver, relay)),
            None => Network::new(scheme, air, receiver, relay),
        }
    }
}
