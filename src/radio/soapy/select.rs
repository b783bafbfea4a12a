//! Finds the one device that the user means, and what it claims to be able to do.

use std::time::Duration;

use soapysdr::{Args, Device, Direction};

use super::driver::{Driver, EMULATED_DRIVER};
use super::port::explain;
use crate::error::{Error, Result};
use crate::radio::RadioNeeds;
use crate::text::excerpt;

/// The fewest last digits of a serial number that may stand for it.
const LEAST_SERIAL_DIGITS: usize = 4;
/// Some drivers open every device for a moment as they search, and so hide it from another node that is
/// starting. SoapySDR repeats the result of a search for a second.
const BUSY_TRIES: u32 = 3;
const BUSY_WAIT: Duration = Duration::from_millis(1050);

pub(super) const FREQUENCY_NOT_SET: &str = "a real radio transmits only on a frequency that you have chosen, and a \
    preset's does not count. Set air.frequency_hz in your configuration or with --set, to one that you may use";
pub(super) const NO_TIMESTAMPS_ADVICE: &str = "so it cannot send the timed bursts that aligned timing needs. \
    Set air.timing = \"turns\" on every node, or use a USRP, bladeRF or Lime";

/// The devices that `args` matches; all of them if it is empty.
pub(super) fn find(args: &str) -> Result<Vec<Args>> {
    // SoapySDR would skip a malformed part, and so widen the search.
    if let Some(part) = args.split(',').find(|part| !part.trim().is_empty() && !part.contains('=')) {
        return Err(Error::bad_input(format_args!(
            "--device takes KEY=VALUE pairs with commas between them, as in driver=hackrf, but has `{}`",
            excerpt(part)
        )));
    }
    super::log::capture();
    let wanted = Args::from(args);
    // Some drivers ignore these keys, and list every device.
    let agrees = |device: &Args| {
        let same_uri = wanted.get("uri").zip(device.get("uri")).is_none_or(|(a, b)| a == b);
        let serials = wanted.get("serial").zip(device.get("serial"));
        same_uri && serials.is_none_or(|(given, whole)| is_same_serial(given, whole))
    };
    let search = |args: Args| -> Result<Vec<Args>> {
        let found = soapysdr::enumerate(args)
            .map_err(|error| Error::failed(format_args!("cannot list the devices: {}", explain(&error))))?;
        Ok(found.into_iter().filter(agrees).collect())
    };
    let found = search(args.into())?;
    if !found.is_empty() || wanted.get("serial").is_none_or(|given| given.len() < LEAST_SERIAL_DIGITS) {
        return Ok(found);
    }
    // Others know only the whole number.
    let mut found = search(wanted.iter().filter(|(key, _)| *key != "serial").collect())?;
    found.retain(|device| device.get("serial").is_some());
    Ok(found)
}

/// Whether `given` is a serial number, or either end of it, in any letter case.
fn is_same_serial(given: &str, whole: &str) -> bool {
    let (given, whole) = (given.to_lowercase(), whole.to_lowercase());
    whole.ends_with(&given) || whole.starts_with(&given)
}

/// The one device that `args` matches, or none.
fn find_one(args: &str) -> Result<Option<Args>> {
    let mut found = find(args)?;
    let list: String = found.iter().map(|device| format!("\n  {device}")).collect();
    let is_nameless = |device: &Args| Driver::of(device) == Driver::Pluto && device.get("serial").is_none();
    if Args::from(args).get("serial").is_some() && found.iter().any(is_nameless) {
        return Err(Error::bad_input(format_args!(
            "a Pluto's driver does not know serial numbers; choose one by its uri= instead:{list}"
        )));
    } else if found.len() > 1 {
        return Err(Error::bad_input(format_args!(
            "--device \"{args}\" matches {} devices; add a driver=, serial= or uri= to choose one:{list}",
            found.len()
        )));
    }
    Ok(found.pop())
}

pub(super) struct Selected {
    pub device: Device,
    pub driver: Driver,
    pub name: String,
    pub is_real: bool,
    pub rx_channels: usize,
    pub tx_channels: usize,
    pub full_duplex: bool,
    pub claims_time: bool,
}

impl Selected {
    pub(super) fn open(args: &str) -> Result<Self> {
        let may_be_busy = matches!(Args::from(args).get("driver"), Some("hackrf" | "rtlsdr" | "bladerf"));
        for _ in 1..if may_be_busy { BUSY_TRIES } else { 1 } {
            if let Some(Ok(selected)) = find_one(args)?.map(|chosen| Self::open_found(chosen, args)) {
                return Ok(selected);
            }
            // Nodes that started together must not come back together.
            std::thread::sleep(BUSY_WAIT + Duration::from_millis(u64::from(std::process::id() % 8) * 60));
        }
        let chosen = find_one(args)?.ok_or_else(|| {
            Error::bad_input(format_args!(
                "no device matches --device \"{args}\". Check that it is plugged in, that its SoapySDR module is \
                 installed, that you may use it and that no other program has it; `cooplink doctor` lists the devices"
            ))
        })?;
        Self::open_found(chosen, args)
    }

    fn open_found(mut chosen: Args, args: &str) -> Result<Self> {
        let driver = Driver::of(&chosen);
        let is_real = chosen.get("driver") != Some(EMULATED_DRIVER);
        let name = excerpt(chosen.get("label").or(chosen.get("driver")).unwrap_or("the device"));
        for (key, value) in &Args::from(args) {
            if chosen.get(key).is_none() {
                chosen.set(key, value);
            }
        }
        let device = Device::new(chosen)
            .map_err(|error| Error::failed(format_args!("cannot open {name}: {}", explain(&error))))?;
        let [rx_channels, tx_channels] =
            [Direction::Rx, Direction::Tx].map(|d| device.num_channels(d).unwrap_or(0));
        let full_duplex =
            rx_channels > 0 && tx_channels > 0 && device.full_duplex(Direction::Tx, 0).unwrap_or(false);
        let claims_time = device.has_hardware_time(None).unwrap_or(false);
        Ok(Self { device, driver, name, is_real, rx_channels, tx_channels, full_duplex, claims_time })
    }

    /// A timed transmitter also has to receive, because the received samples are its clock.
    pub(super) fn can_time_bursts(&self) -> bool {
        self.claims_time && self.full_duplex
    }

    /// Every reason, known before tuning, why this device cannot serve.
    pub(super) fn objections(&self, needs: &RadioNeeds) -> Vec<String> {
        let mut objections = Vec::new();
        for (verb, has, needed) in [
            ("receive", self.rx_channels, needs.rx_antennas),
            ("transmit", self.tx_channels, needs.tx_antennas),
        ] {
            if has == 0 && needed > 0 {
                let answers = needs.rx_antennas > 0 && needs.tx_antennas > 0;
                let why = if answers {
                    ": a relay answers what it hears, and so do both ends of a two-way link"
                } else {
                    ""
                };
                objections.push(format!("it cannot {verb}, and this node has to{why}"));
            } else if has < needed {
                objections.push(format!("this node needs {needed} {verb} channels, and it has {has}"));
            }
        }
        if needs.timed && needs.tx_antennas > 0 && self.tx_channels > 0 && !self.can_time_bursts() {
            let lack = if self.claims_time { "is half-duplex" } else { "has no timestamps" };
            objections.push(format!("it {lack}, {NO_TIMESTAMPS_ADVICE}"));
        }
        objections
    }
}
