//! Real radios, through SoapySDR.
//!
//! `select` finds the device and `setup` tunes it, through `rates`, `channel` and `gains`. `stream` then drives it
//! through the thin seam of `port`, with `clock` keeping the time, `agc` the receive gain, and `timed` or `untimed`
//! sending the bursts.

mod agc;
mod channel;
mod clock;
pub(crate) mod doctor;
mod driver;
mod gains;
mod log;
mod meter;
#[cfg(test)]
mod mock;
mod outbox;
mod port;
mod rates;
mod select;
mod setup;
mod stages;
mod stream;
#[cfg(test)]
mod tests;
mod timed;
mod untimed;

use super::{Radio, RadioNeeds, RadioSettings, convert};
use crate::error::{Error, Result};
use select::{FREQUENCY_NOT_SET, Selected};
use stream::DeviceRadio;

/// A source waits so long, while receivers that were started with it set their gains by the noise.
const OPENING_SILENCE_S: f64 = 0.5;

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
    let actual = ready.setup.actual;
    if !selected.can_time_bursts() {
        untimed::check_guard(&ready.setup.traits, settings, &actual)?;
    }
    checked()?;
    let mut radio = DeviceRadio::start(ready.port, ready.setup, settings)?;
    if needs.rx_antennas == 0 && selected.is_real && settings.has_automatic_gain() {
        radio.keep_silent(OPENING_SILENCE_S)?;
    }
    convert::to_air(radio, &actual, needs)
}
