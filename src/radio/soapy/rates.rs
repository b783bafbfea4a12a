//! Chooses a device's sample rate.

use super::channel::{Channel, ask, at_least, span};
use super::port::Outcome;
use crate::error::{Error, Result};
use crate::radio::RadioSettings;
use crate::radio::convert::LEAST_RATE_SHARE;

/// A device may read back a hair under the rate that it was given.
const SAME_RATE: f64 = 1e-4;

pub(super) struct Rate {
    pub hz: f64,
    /// The highest that the settings and the driver's list allow.
    pub most_hz: f64,
}

/// Gives every channel one rate that holds a signal of `air_hz`, `offset_hz` from the middle.
pub(super) fn set(all: &[Channel], settings: &RadioSettings, air_hz: f64, offset_hz: f64) -> Result<Rate> {
    let Channel { device, driver, direction, .. } = all[0];
    let ideal_hz = (air_hz + 2.0 * offset_hz.abs()).max(driver.least_rate_hz());
    let least_hz = LEAST_RATE_SHARE * air_hz + 2.0 * offset_hz.abs();
    let asked_hz = settings.device_rate_hz.unwrap_or(ideal_hz);
    let granted = driver.tells_its_true_rate()
        && asked_hz >= least_hz
        && request(all, asked_hz).is_ok_and(|found_hz| found_hz >= (1.0 - SAME_RATE) * asked_hz);

    let ranges = ask(device.get_sample_rate_range(direction, 0))?;
    let most_hz = if ranges.is_empty() { f64::INFINITY } else { span(&ranges).1 };
    let listed_hz = settings.device_rate_hz.or(at_least(&ranges, ideal_hz)).unwrap_or(ideal_hz.min(most_hz));
    let (wanted_hz, rate_hz) = if granted {
        (asked_hz, ask(device.sample_rate(direction, 0))?)
    } else if most_hz < least_hz {
        return Err(Error::bad_input(format_args!(
            "the device reaches {most_hz} samples a second, but air.sample_rate_hz and radio.tune_offset_hz need \
             {least_hz}; lower them"
        )));
    } else if !(least_hz..=most_hz).contains(&listed_hz) {
        let accepts = format_args!("{least_hz} to {most_hz} with this device, air rate and tuning offset");
        return Err(Error::setting("radio.device_rate_hz", listed_hz, accepts));
    } else {
        (listed_hz, ask(request(all, listed_hz))?)
    };
    for channel in all {
        let found_hz = ask(device.sample_rate(channel.direction, channel.index))?;
        if !(found_hz >= least_hz && (found_hz / rate_hz - 1.0).abs() < 1e-9) {
            return Err(Error::bad_input(format_args!(
                "asked for {wanted_hz} samples a second, {} {} runs at {found_hz}; set radio.device_rate_hz to a \
                 rate that the device has in both directions, of {least_hz} or more",
                channel.prefix(),
                channel.index
            )));
        }
    }
    Ok(Rate { hz: rate_hz, most_hz: settings.device_rate_hz.unwrap_or(most_hz) })
}

/// Asks every channel for a rate before reading one back: setting one may move the master clock, and so the others.
fn request(all: &[Channel], rate_hz: f64) -> Outcome<f64> {
    all.iter().try_for_each(|it| it.device.set_sample_rate(it.direction, it.index, rate_hz))?;
    all[0].device.sample_rate(all[0].direction, 0)
}
