//! Sets the gains that the `[radio]` table asks for.

use std::collections::BTreeMap;

use soapysdr::Range;

use super::channel::{Channel, ask, listed};
use super::driver::Driver;
use super::port::Amplifier;
use super::stages::{self, AMPLIFIER};
use crate::error::{Error, Result};
use crate::radio::{RadioSettings, TxGain};

/// 15 dB down, where an 8-bit converter's rounding is 23 dB under the signal.
pub(super) const LEAST_8_BIT_SCALE: f32 = 0.177;
/// Where a HackRF's own tools start it. Other receivers start in the middle of their range.
const HACKRF_FIRST_DB: f64 = 32.0;

#[derive(Clone, Copy)]
pub(super) struct Transmitter {
    pub gain: TxGain,
    /// What the samples are multiplied by, for the attenuation that the stages cannot give.
    pub scale: f32,
}

/// Returns the overall gain, and those that it may move among: none if the settings fix it.
pub(super) fn set_receiver(channel: &Channel, settings: &RadioSettings) -> Result<(f64, Vec<f64>)> {
    let Channel { device, driver, direction, index } = *channel;
    if ask(device.has_gain_mode(direction, index))? {
        // A gain that moves inside a burst would spoil the channel estimate.
        ask(device.set_gain_mode(direction, index, false))?;
    }
    if driver == Driver::HackRf {
        // The driver shows defaults that it has never written, so the device has whatever its last user left.
        for (name, gain_db) in
            [("LNA", HACKRF_FIRST_DB / 2.0), ("VGA", HACKRF_FIRST_DB / 2.0), (AMPLIFIER, 0.0)]
        {
            ask(device.set_gain_element(direction, index, name, gain_db))?;
        }
    }
    if !settings.has_automatic_gain() {
        return Ok((set_given(channel, settings.rx_gain_db, &settings.rx_gains)?, Vec::new()));
    }
    let steps_db = stages::receive_steps_db(driver, ask(device.gain_range(direction, index))?);
    let first_db = match (driver, steps_db.get(steps_db.len() / 2)) {
        (Driver::HackRf, _) => HACKRF_FIRST_DB,
        (_, Some(&middle_db)) => middle_db,
        (_, None) => return Ok((0.0, steps_db)),
    };
    ask(stages::set_overall(device, driver, (direction, index), first_db))?;
    Ok((first_db, steps_db))
}

/// The stages of a device that is not real change nothing, so its samples take all the attenuation.
pub(super) fn set_transmitter(
    channel: &Channel,
    settings: &RadioSettings,
    is_real: bool,
) -> Result<Transmitter> {
    let Channel { device, driver, direction, index } = *channel;
    let range = ask(device.gain_range(direction, index))?;
    let names = ask(device.list_gains(direction, index))?;
    ask(stages::set_overall(device, driver, (direction, index), range.minimum))?;
    for name in &names {
        ask(device.set_gain_element(direction, index, name.as_str(), stage_range(channel, name)?.minimum))?;
    }
    let gain_db = set_given(channel, settings.tx_gain_db, &settings.tx_gains)?;
    let mut left_db = settings.tx_attenuation_db;
    for name in names.iter().filter(|name| is_real && *name != AMPLIFIER) {
        let before_db = stage_gain_db(channel, name)?;
        let lower_db = left_db.min(before_db - stage_range(channel, name)?.minimum).floor();
        if lower_db > 0.0 {
            ask(device.set_gain_element(direction, index, name.as_str(), before_db - lower_db))?;
            left_db -= before_db - stage_gain_db(channel, name)?;
        }
    }
    let most_db = stages::unamplified(driver, direction, range).maximum.max(gain_db);
    Ok(Transmitter {
        gain: TxGain { gain_db, least_db: range.minimum, most_db },
        scale: 10f64.powf(-left_db.max(0.0) / 20.0) as f32,
    })
}

fn stage_range(channel: &Channel, name: &str) -> Result<Range> {
    ask(channel.device.gain_element_range(channel.direction, channel.index, name))
}

fn stage_gain_db(channel: &Channel, name: &str) -> Result<f64> {
    ask(channel.device.gain_element(channel.direction, channel.index, name))
}

/// Sets an overall gain and then single stages, where they are given, and returns the overall gain that results.
fn set_given(
    channel: &Channel,
    overall_db: Option<f64>,
    by_name: &Option<BTreeMap<String, f64>>,
) -> Result<f64> {
    let Channel { device, driver, direction, index } = *channel;
    let real = |key: &str, name: &str, range: Range, gain_db: f64| {
        if !(range.minimum..=range.maximum).contains(&gain_db) {
            let accepts = format_args!("{} to {} on this device", range.minimum, range.maximum);
            return Err(Error::setting(key, gain_db, accepts));
        }
        Ok(stages::real_gain_db(driver, direction, name, &range, gain_db))
    };
    let (overall_key, table) =
        (format!("radio.{}_gain_db", channel.prefix()), format!("radio.{}_gains", channel.prefix()));
    if let Some(gain_db) = overall_db {
        let range = ask(device.gain_range(direction, index))?;
        let real_db = real(&overall_key, "", range, gain_db)?;
        ask(stages::set_overall(device, driver, (direction, index), real_db))?;
        if gain_db > stages::unamplified(driver, direction, range).maximum {
            tracing::warn!("{overall_key} is {gain_db}, which turns the amplifier on");
        }
    }
    for (wanted, &gain_db) in by_name.iter().flatten() {
        let name = listed(&format!("a stage in {table}"), wanted, ask(device.list_gains(direction, index))?)?;
        let (key, before_db) = (format!("{table}.{name}"), stage_gain_db(channel, &name)?);
        let real_db = real(&key, &name, stage_range(channel, &name)?, gain_db)?;
        ask(device.set_gain_element(direction, index, name.as_str(), real_db))?;
        let found_db = stage_gain_db(channel, &name)?;
        if (found_db - gain_db).abs() > 1.0 {
            tracing::warn!("{key} is {gain_db}, but the device has set {found_db}");
        }
        if overall_db.is_some() && found_db < before_db {
            tracing::warn!(
                "{key} overrules {overall_key}, and takes that stage from {before_db} to {found_db} dB"
            );
        }
    }
    ask(device.gain(direction, index))
}

pub(super) fn amplifier(channel: &Channel) -> Result<Option<Amplifier>> {
    let gain_db =
        (channel.driver == Driver::HackRf).then(|| stage_gain_db(channel, AMPLIFIER)).transpose()?;
    Ok(gain_db.map(|gain_db| Amplifier { direction: channel.direction, gain_db }))
}

/// Every stage's gain, each after a comma.
pub(super) fn describe(channel: &Channel) -> Result<String> {
    let names = ask(channel.device.list_gains(channel.direction, channel.index))?;
    names.iter().map(|name| Ok(format!(", {name} {} dB", stage_gain_db(channel, name)?))).collect()
}
