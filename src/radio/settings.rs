//! The `[radio]` table: how to set up a SoapySDR device. Nodes of one network may differ in all of it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, check_range};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct RadioSettings {
    /// The overall receive gain. Without it or `rx_gains`, the gain sets itself.
    pub rx_gain_db: Option<f64>,
    /// The overall transmit gain. Without it every stage is at its minimum.
    pub tx_gain_db: Option<f64>,
    /// Gains of single stages in dB, by the driver's names, applied after the overall gain.
    pub rx_gains: Option<BTreeMap<String, f64>>,
    pub tx_gains: Option<BTreeMap<String, f64>>,
    /// How far to lower the transmitter from the gains above.
    pub tx_attenuation_db: f64,
    /// Connectors, by the driver's names.
    pub rx_antenna: Option<String>,
    pub tx_antenna: Option<String>,
    /// The rate to run the device at. Without it, the air rate or the nearest above that the device has.
    pub device_rate_hz: Option<f64>,
    /// The analogue filter's width. Without it, one just wide enough for the signal.
    pub bandwidth_hz: Option<f64>,
    /// How far from the carrier to put the local oscillator, and with it the DC spike.
    pub tune_offset_hz: f64,
    pub clock_source: Option<String>,
    pub time_source: Option<String>,
    /// Zeros sent ahead of a timed burst, while the front end settles.
    pub burst_pad_us: f64,
    /// How long before its time the device is handed a timed burst that is known in advance.
    pub latency_ms: f64,
    /// The longest that a radio with no timestamps takes to switch to transmit, its buffers aside.
    pub turnaround_ms: f64,
    /// How long a stream may stand still before it is restarted.
    pub stall_s: f64,
}

impl Default for RadioSettings {
    fn default() -> Self {
        Self {
            rx_gain_db: None,
            tx_gain_db: None,
            rx_gains: None,
            tx_gains: None,
            tx_attenuation_db: 0.0,
            rx_antenna: None,
            tx_antenna: None,
            device_rate_hz: None,
            bandwidth_hz: None,
            tune_offset_hz: 0.0,
            clock_source: None,
            time_source: None,
            burst_pad_us: 100.0,
            latency_ms: 20.0,
            turnaround_ms: 150.0,
            stall_s: 3.0,
        }
    }
}

impl RadioSettings {
    #[cfg(feature = "soapy")]
    pub(super) fn has_automatic_gain(&self) -> bool {
        self.rx_gain_db.is_none() && self.rx_gains.as_ref().is_none_or(BTreeMap::is_empty)
    }

    pub(crate) fn validate(&self) -> Result<()> {
        for (key, value, least, most) in [
            ("radio.rx_gain_db", self.rx_gain_db, -100.0, 150.0),
            ("radio.tx_gain_db", self.tx_gain_db, -100.0, 150.0),
            ("radio.device_rate_hz", self.device_rate_hz, 1e5, 250e6),
            ("radio.bandwidth_hz", self.bandwidth_hz, 1e4, 250e6),
        ] {
            value.map_or(Ok(()), |value| check_range(key, value, least, most))?;
        }
        for (table, gains) in [("radio.rx_gains", &self.rx_gains), ("radio.tx_gains", &self.tx_gains)] {
            for (name, &gain_db) in gains.iter().flatten() {
                check_range(&format!("{table}.{name}"), gain_db, -100.0, 150.0)?;
            }
        }
        for (key, name) in [
            ("radio.rx_antenna", &self.rx_antenna),
            ("radio.tx_antenna", &self.tx_antenna),
            ("radio.clock_source", &self.clock_source),
            ("radio.time_source", &self.time_source),
        ] {
            if name.as_deref() == Some("") {
                return Err(Error::setting(key, "empty", "a name that `cooplink doctor` lists"));
            }
        }
        check_range("radio.tx_attenuation_db", self.tx_attenuation_db, 0.0, 100.0)?;
        check_range("radio.tune_offset_hz", self.tune_offset_hz, -50e6, 50e6)?;
        check_range("radio.burst_pad_us", self.burst_pad_us, 0.0, 10_000.0)?;
        check_range("radio.latency_ms", self.latency_ms, 0.1, 1000.0)?;
        check_range("radio.turnaround_ms", self.turnaround_ms, 0.0, 1000.0)?;
        check_range("radio.stall_s", self.stall_s, 0.1, 3600.0)
    }
}
