//! One channel of a device: its antenna, carrier and filter. Drivers accept settings that they ignore or bend, so
//! each is checked against the driver's list first and read back afterwards.

use std::time::{Duration, Instant};

use soapysdr::{Device, Direction, Range};

use super::driver::Driver;
use super::port::{Outcome, explain};
use crate::error::{Error, Result};
use crate::radio::RadioSettings;
use crate::radio::convert::LEAST_RATE_SHARE;

const LOCK_WAIT: Duration = Duration::from_secs(2);

pub(super) fn ask<T>(outcome: Outcome<T>) -> Result<T> {
    outcome.map_err(|error| Error::failed(format_args!("cannot set up the radio: {}", explain(&error))))
}

/// The driver's spelling of a name that the user gave in any letter case.
pub(super) fn listed(key: &str, wanted: &str, names: Vec<String>) -> Result<String> {
    let accepts = match names.is_empty() {
        true => "nothing on this device; leave it out".into(),
        false => format!("{} on this device", names.join(", ")),
    };
    let found = names.into_iter().find(|name| name.eq_ignore_ascii_case(wanted));
    found.ok_or_else(|| Error::setting(key, format_args!("{wanted:?}"), accepts))
}

pub(super) fn choose(
    key: &str,
    wanted: &str,
    names: Outcome<Vec<String>>,
    set_and_get: impl FnOnce(&str) -> Outcome<String>,
) -> Result<()> {
    let name = listed(key, wanted, ask(names)?)?;
    let found = ask(set_and_get(&name))?;
    if found != name {
        return Err(Error::failed(format_args!("{key} is {name}, but the device stays on {found:?}")));
    }
    Ok(())
}

/// Waits for a lock sensor, if the device has it.
pub(super) fn locks(
    name: &str,
    sensors: Outcome<Vec<String>>,
    read: impl Fn(&str) -> Outcome<String>,
) -> Result<bool> {
    let start = Instant::now();
    let fitted = ask(sensors)?.iter().any(|sensor| sensor == name);
    while fitted && ask(read(name))? != "true" {
        if start.elapsed() > LOCK_WAIT {
            return Ok(false);
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    Ok(true)
}

/// The least value in `ranges` that is not under `wanted`.
pub(super) fn at_least(ranges: &[Range], wanted: f64) -> Option<f64> {
    let candidates = ranges.iter().filter(|range| range.maximum >= wanted).map(|range| {
        let above = (wanted - range.minimum).max(0.0);
        let stepped = if range.step > 0.0 { (above / range.step).ceil() * range.step } else { above };
        (range.minimum + stepped).min(range.maximum)
    });
    candidates.reduce(f64::min)
}

pub(super) fn span(ranges: &[Range]) -> (f64, f64) {
    ranges
        .iter()
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(lo, hi), r| (lo.min(r.minimum), hi.max(r.maximum)))
}

#[derive(Clone, Copy)]
pub(super) struct Channel<'a> {
    pub device: &'a Device,
    pub driver: Driver,
    pub direction: Direction,
    pub index: usize,
}

impl Channel<'_> {
    pub(super) fn pick<T>(&self, rx: T, tx: T) -> T {
        if self.direction == Direction::Rx { rx } else { tx }
    }

    pub(super) fn prefix(&self) -> &'static str {
        self.pick("rx", "tx")
    }

    pub(super) fn set_antenna(&self, settings: &RadioSettings) -> Result<String> {
        let Self { device, direction, index, .. } = *self;
        if let Some(wanted) = self.pick(&settings.rx_antenna, &settings.tx_antenna) {
            let key = format!("radio.{}_antenna", self.prefix());
            choose(&key, wanted, device.antennas(direction, index), |name| {
                device.set_antenna(direction, index, name).and_then(|()| device.antenna(direction, index))
            })?;
        }
        let name = ask(device.antenna(direction, index))?;
        Ok(if name.is_empty() { name } else { format!(", antenna {name}") })
    }

    /// Puts the oscillator `offset_hz` from the carrier, and takes that out again in the baseband stage.
    pub(super) fn tune(&self, frequency_hz: f64, offset_hz: f64) -> Result<()> {
        let Self { device, direction, index, .. } = *self;
        let ranges = ask(device.frequency_range(direction, index))?;
        if !ranges.is_empty() && !ranges.iter().any(|r| (r.minimum..=r.maximum).contains(&frequency_hz)) {
            let (least, most) = span(&ranges);
            let accepts = format_args!("{} to {} MHz on this device", least / 1e6, most / 1e6);
            let found = format_args!("{} MHz", frequency_hz / 1e6);
            return Err(Error::setting("air.frequency_hz", found, accepts));
        }
        let found_hz = ask(self.set_carrier(frequency_hz, offset_hz))?;
        // A synthesiser's step is far under 1 ppm, and counts as clock error.
        let tuned = (found_hz - frequency_hz).abs() <= 1e-6 * frequency_hz + 100.0;
        let sensor = |name: &str| device.read_channel_sensor(direction, index, name);
        if !tuned {
            Err(Error::failed(format_args!(
                "asked for {frequency_hz} Hz, the device has tuned to {found_hz} Hz"
            )))
        } else if !locks("lo_locked", device.list_channel_sensors(direction, index), sensor)? {
            Err(Error::failed(format_args!("the device's oscillator does not lock at {frequency_hz} Hz")))
        } else {
            Ok(())
        }
    }

    /// Returns the carrier as it is read back.
    fn set_carrier(&self, frequency_hz: f64, offset_hz: f64) -> Outcome<f64> {
        let Self { device, driver, direction, index } = *self;
        let args = if offset_hz == 0.0 { String::new() } else { format!("OFFSET={offset_hz}") };
        device.set_frequency(direction, index, frequency_hz, args.as_str())?;
        if driver != Driver::Lime || offset_hz == 0.0 {
            return device.frequency(direction, index);
        }
        // A Lime's overall setter chooses its connectors but ignores the offset, and its getter a stage set by name.
        let set_and_get = |(stage, hz)| {
            device.set_component_frequency(direction, index, stage, hz, "")?;
            device.component_frequency(direction, index, stage)
        };
        [("RF", frequency_hz + offset_hz), ("BB", -offset_hz)].into_iter().map(set_and_get).sum()
    }

    /// Comes after the rate, which resets a HackRF's filter.
    pub(super) fn set_filter(&self, settings: &RadioSettings, signal_hz: f64) -> Result<String> {
        let Self { device, direction, index, .. } = *self;
        let ranges = ask(device.bandwidth_range(direction, index))?;
        let Some(wanted_hz) = settings.bandwidth_hz.or(at_least(&ranges, signal_hz)) else {
            return Ok(String::new());
        };
        ask(device.set_bandwidth(direction, index, wanted_hz))?;
        let found_hz = ask(device.bandwidth(direction, index))?;
        if found_hz < LEAST_RATE_SHARE * signal_hz {
            tracing::warn!("the filter is {found_hz} Hz wide, and cuts the signal; raise radio.bandwidth_hz");
        }
        Ok(format!(", filter {} MHz", found_hz / 1e6))
    }
}
