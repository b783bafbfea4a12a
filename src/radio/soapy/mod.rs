//! Real radios, through SoapySDR.
//!
//! `select` finds the device and `setup` tunes it. `stream` then drives it through the thin seam of `port`,
//! with `clock` keeping the time, and `timed` or `untimed` sending the bursts.

mod clock;
pub(crate) mod doctor;
#[cfg(test)]
mod mock;
mod outbox;
mod port;
mod select;
mod setup;
mod stream;
#[cfg(test)]
mod tests;
mod timed;
mod untimed;

use super::{Radio, RadioNeeds, RadioSettings, convert};
use crate::error::{Error, Result};
use select::Selected;
use stream::DeviceRadio;

const FREQUENCY_NOT_SET: &str = "a real radio transmits only on a frequency that you have chosen, and a \
    preset's does not count. Set air.frequency_hz in your configuration or with --set, to one that you may use";

/// Opens the one device that `args` selects, and starts it once `checked` has returned. Until then it is silent.
pub(crate) fn open(
    args: &str,
    settings: &RadioSettings,
    needs: &RadioNeeds,
    frequency_set_by_user: bool,
    checked: &dyn Fn() -> Result<()>,
) -> Result<Box<dyn Radio>> {
    let selected = Selected::open(args)?;
    let mut objections = selected.objections(needs);
    if needs.tx_antennas > 0 && selected.is_real && !frequency_set_by_user {
        objections.push(FREQUENCY_NOT_SET.into());
    }
    if !objections.is_empty() {
        return Err(Error::bad_input(format_args!("{}: {}", selected.name, objections.join(". Also, "))));
    }
    let ready = setup::prepare(&selected, settings, needs)?;
    ready.summary.iter().for_each(|line| tracing::info!("{}: {line}", selected.name));
    checked()?;
    convert::to_air(
        DeviceRadio::start(ready.port, ready.traits, settings, &ready.actual)?,
        &ready.actual,
        needs,
    )
}
