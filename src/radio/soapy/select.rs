//! Finds the one device that the user means, and what it claims to be able to do.

use soapysdr::{Args, Device, Direction};

use super::port::explain;
use crate::error::{Error, Result};
use crate::radio::RadioNeeds;
use crate::text::excerpt;

/// Our own module, whose antenna is the emulator.
const EMULATED_DRIVER: &str = "cooplink";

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
    soapysdr::enumerate(args)
        .map_err(|error| Error::failed(format_args!("cannot list the devices: {}", explain(&error))))
}

pub(super) struct Selected {
    pub device: Device,
    pub name: String,
    pub is_real: bool,
    pub rx_channels: usize,
    pub tx_channels: usize,
    pub full_duplex: bool,
    pub claims_time: bool,
}

impl Selected {
    pub(super) fn open(args: &str) -> Result<Self> {
        let mut found = find(args)?;
        if found.len() > 1 {
            let list: String = found.iter().map(|device| format!("\n  {device}")).collect();
            return Err(Error::bad_input(format_args!(
                "--device \"{args}\" matches {} devices; add a driver= or serial= to choose one:{list}",
                found.len()
            )));
        }
        let mut chosen = found.pop().ok_or_else(|| {
            Error::bad_input(format_args!(
                "no device matches --device \"{args}\". Check that it is plugged in, that its SoapySDR module is \
                 installed and that you may use it; `cooplink doctor CONFIG` lists the devices"
            ))
        })?;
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
        Ok(Self { device, name, is_real, rx_channels, tx_channels, full_duplex, claims_time })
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
                objections.push(format!("it cannot {verb}, and this node has to"));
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
