//! Watching and steering a running emulator.

use serde::{Deserialize, Serialize};

use super::client::Client;
use super::protocol::Message;
use crate::channel::{InterfererState, LinkState};
use crate::error::{Error, Result};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "kebab-case")]
pub(super) enum Command {
    State,
    SetGain { from: String, to: String, gain_db: f64 },
    SetBlocked { from: String, to: String, blocked: bool },
    Switch { station: String, on: bool },
    SetInterferer { name: String, on: Option<bool>, level_db: Option<f64> },
    ShutDown,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct State {
    pub air_time_s: f64,
    pub real_time: bool,
    /// In real time, the furthest that the emulator itself has been behind the wall clock,
    pub worst_lag_ms: f64,
    /// and how much of that it has given up making good.
    pub slipped_s: f64,
    pub stations: Vec<StationState>,
    pub links: Vec<LinkState>,
    #[serde(default)]
    pub interferers: Vec<InterfererState>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct StationState {
    pub name: String,
    pub on: bool,
    /// Whether a node is there, and answers.
    pub connected: bool,
    pub clock_ppm: f64,
    pub late_bursts: u64,
    pub overflows: u64,
}

/// A connection that is no station. Each call gives the state after it has taken effect.
#[derive(Debug)]
pub(crate) struct Control(Client);

impl Control {
    pub(crate) fn connect(address: &str) -> Result<Self> {
        Client::connect(address, "").map(Self)
    }

    pub(crate) fn state(&mut self) -> Result<State> {
        self.ask(&Command::State)
    }

    pub(crate) fn set_gain(&mut self, from: &str, to: &str, gain_db: f64) -> Result<State> {
        self.ask(&Command::SetGain { from: from.into(), to: to.into(), gain_db })
    }

    pub(crate) fn set_blocked(&mut self, from: &str, to: &str, blocked: bool) -> Result<State> {
        self.ask(&Command::SetBlocked { from: from.into(), to: to.into(), blocked })
    }

    /// A station that is off hears only noise and is not heard. Its node keeps running.
    pub(crate) fn switch(&mut self, station: &str, on: bool) -> Result<State> {
        self.ask(&Command::Switch { station: station.into(), on })
    }

    /// Changes whichever of the two is given.
    pub(crate) fn set_interferer(
        &mut self,
        name: &str,
        on: Option<bool>,
        level_db: Option<f64>,
    ) -> Result<State> {
        self.ask(&Command::SetInterferer { name: name.into(), on, level_db })
    }

    /// Tells every node that the air has ended, and stops the emulator.
    #[cfg(test)]
    pub(crate) fn shut_down(&mut self) -> Result<State> {
        self.ask(&Command::ShutDown)
    }

    fn ask(&mut self, command: &Command) -> Result<State> {
        self.0.send(&Message::Command(&serde_json::to_string(command).map_err(Error::failed)?))?;
        match self.0.answer()? {
            Message::State(text) => serde_json::from_str(text).map_err(Error::failed),
            _ => Err(Error::failed("the emulator has shut down")),
        }
    }
}
