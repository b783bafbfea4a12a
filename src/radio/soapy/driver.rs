//! The drivers that need ways of their own. Each fact here was read in that driver's source.

use soapysdr::Args;

/// Our own module, whose antenna is the emulator.
pub(super) const EMULATED_DRIVER: &str = "cooplink";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Driver {
    #[default]
    Uhd,
    HackRf,
    RtlSdr,
    BladeRf,
    Lime,
    Pluto,
    Other,
}

impl Driver {
    /// The driver of a device that a search has found, or the one that our module imitates.
    pub(super) fn of(found: &Args) -> Self {
        let name = match found.get("driver") {
            Some(EMULATED_DRIVER) => found.get("profile").or(Some("b210")),
            Some("remote") => found.get("remote:driver"),
            name => name,
        };
        match name.unwrap_or_default() {
            "uhd" | "b210" => Self::Uhd,
            "hackrf" => Self::HackRf,
            "rtlsdr" => Self::RtlSdr,
            "bladerf" => Self::BladeRf,
            "lime" => Self::Lime,
            "plutosdr" => Self::Pluto,
            _ => Self::Other,
        }
    }

    /// Whether it reads back the rate that it really has. Its list of rates is then no limit: a B200 lists the
    /// divisions of its present master clock, and a bladeRF 2.0 steps that it does not keep to.
    pub(super) fn tells_its_true_rate(self) -> bool {
        matches!(self, Self::Uhd | Self::BladeRf | Self::Lime | Self::Pluto)
    }

    /// A HackRF lists 1 Msps, but its converters start at 2.
    pub(super) fn least_rate_hz(self) -> f64 {
        if self == Self::HackRf { 2e6 } else { 0.0 }
    }
}
