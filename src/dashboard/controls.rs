//! The page's way to the emulator. It is used only from the server's threads.

use std::sync::{Mutex, PoisonError};

use serde::Deserialize;

use crate::emulator::{Control, State};
use crate::error::Result;

/// What the page can ask for. Stopping the emulator is not among it.
#[derive(Deserialize)]
#[serde(tag = "action", rename_all = "kebab-case")]
pub(super) enum Action {
    Gain { from: String, to: String, gain_db: f64 },
    Block { from: String, to: String, blocked: bool },
    Switch { station: String, on: bool },
    Interferer { name: String, on: Option<bool>, level_db: Option<f64> },
}

pub(super) struct Controls {
    address: String,
    /// Made when first needed, and again after any failure.
    connection: Mutex<Option<Control>>,
}

impl Controls {
    pub(super) fn new(address: &str) -> Self {
        Self { address: address.into(), connection: Mutex::default() }
    }

    pub(super) fn state(&self) -> Result<State> {
        self.ask(Control::state)
    }

    pub(super) fn apply(&self, action: Action) -> Result<State> {
        self.ask(|control| match action {
            Action::Gain { from, to, gain_db } => control.set_gain(&from, &to, gain_db),
            Action::Block { from, to, blocked } => control.set_blocked(&from, &to, blocked),
            Action::Switch { station, on } => control.switch(&station, on),
            Action::Interferer { name, on, level_db } => control.set_interferer(&name, on, level_db),
        })
    }

    fn ask(&self, request: impl FnOnce(&mut Control) -> Result<State>) -> Result<State> {
        let mut connection = self.connection.lock().unwrap_or_else(PoisonError::into_inner);
        let mut control = connection.take().map_or_else(|| Control::connect(&self.address), Ok)?;
        let state = request(&mut control)?;
        *connection = Some(control);
        Ok(state)
    }
}
