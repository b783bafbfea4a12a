//! One table of `channel.interferers`.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::recording::Recording;
use crate::channel::limits::{check_each, check_gain};
use crate::error::{Error, Result, check_range};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Kind {
    Tone,
    Fsk,
    /// White and Gaussian.
    Noise,
    Recording,
}

/// A transmitter that is no part of the network.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct InterfererSettings {
    /// Unset, it is a recording if there is a `file`, and otherwise a tone.
    pub kind: Option<Kind>,
    pub on: Option<bool>,
    /// The power while it transmits, over that of a transmitter of power 1 on a link of gain 0 dB.
    pub level_db: f64,
    /// The gain to each station that is named. It is 0 dB to the others.
    pub gains_db: BTreeMap<String, f64>,
    /// Its centre, above the network's carrier.
    pub offset_hz: Option<f64>,
    /// The width within which it sweeps or hops.
    pub span_hz: Option<f64>,
    /// The time from one end of the span to the other.
    pub sweep_ms: Option<f64>,
    /// The time on each frequency.
    pub hop_ms: Option<f64>,
    /// How far each of FSK's two frequencies lies from the centre.
    pub deviation_hz: Option<f64>,
    pub symbol_rate_hz: Option<f64>,
    pub burst_ms: Option<f64>,
    /// The share of the time that bursts fill.
    pub duty: Option<f64>,
    /// Whether bursts come at even intervals.
    pub periodic: Option<bool>,
    pub file: Option<PathBuf>,
    /// The file's sample type and rate, where it does not state them.
    pub format: Option<String>,
    pub rate_hz: Option<f64>,
    /// What `file` holds. The channel does no I/O, so its user fills this in.
    #[serde(skip)]
    pub recording: Option<Arc<Recording>>,
}

impl InterfererSettings {
    pub(crate) fn kind(&self) -> Kind {
        self.kind.unwrap_or(if self.file.is_some() { Kind::Recording } else { Kind::Tone })
    }

    /// FSK's deviation and symbol rate. The defaults are those of a meter or a remote control.
    pub(super) fn keying_hz(&self) -> Option<(f64, f64)> {
        let keying = (self.deviation_hz.unwrap_or(25e3), self.symbol_rate_hz.unwrap_or(50e3));
        (self.kind() == Kind::Fsk).then_some(keying)
    }

    pub(crate) fn validate(&self, table: &str, sample_rate_hz: f64) -> Result<()> {
        self.check_that_keys_agree(table)?;
        check_level(&format!("{table}.level_db"), self.level_db)?;
        for (station, &gain_db) in &self.gains_db {
            check_gain(&format!("{table}.gains_db.{station}"), gain_db)?;
        }
        let sample_ms = 1e3 / sample_rate_hz;
        check_each(
            table,
            &[
                ("offset_hz", self.offset_hz, -1e9, 1e9),
                ("span_hz", self.span_hz, 0.0, sample_rate_hz),
                ("sweep_ms", self.sweep_ms, sample_ms, 1e7),
                ("hop_ms", self.hop_ms, sample_ms, 1e7),
                ("deviation_hz", self.deviation_hz, 0.0, sample_rate_hz / 2.0),
                ("symbol_rate_hz", self.symbol_rate_hz, 1.0, sample_rate_hz),
                ("burst_ms", self.burst_ms, sample_ms, 1e7),
                ("duty", self.duty, 1e-6, 1.0),
                ("rate_hz", self.rate_hz, 1.0, 1e11),
            ],
        )?;
        let reach_hz = self.offset_hz.unwrap_or(0.0).abs()
            + self.span_hz.unwrap_or(0.0) / 2.0
            + self.keying_hz().map_or(0.0, |(deviation_hz, _)| deviation_hz);
        if self.kind() != Kind::Recording && reach_hz > sample_rate_hz / 2.0 {
            return Err(Error::bad_input(format_args!(
                "{table} reaches {reach_hz} Hz from the carrier, but the air ends at half of its sample rate, \
                 {} Hz. offset_hz is counted from the carrier, and half of span_hz and any deviation_hz add to it",
                sample_rate_hz / 2.0
            )));
        }
        Ok(())
    }

    /// A key that would do nothing is refused, because its author expects something of it.
    fn check_that_keys_agree(&self, table: &str) -> Result<()> {
        let kind = self.kind();
        let (is_fsk, is_recording) = (kind == Kind::Fsk, kind == Kind::Recording);
        let (moves, bursts) = (self.span_hz.is_some(), self.burst_ms.is_some());
        let (sweeps, hops) = (self.sweep_ms.is_some(), self.hop_ms.is_some());
        let (fsk, recording) = ("kind = \"fsk\"", "kind = \"recording\"");
        let rules = [
            ("offset_hz", self.offset_hz.is_some(), kind != Kind::Noise, "a kind other than \"noise\""),
            ("span_hz", moves, is_fsk || kind == Kind::Tone, "kind = \"tone\" or \"fsk\""),
            ("span_hz", moves, sweeps != hops, "either sweep_ms or hop_ms"),
            ("sweep_ms", sweeps, moves, "span_hz"),
            ("hop_ms", hops, moves, "span_hz"),
            ("deviation_hz", self.deviation_hz.is_some(), is_fsk, fsk),
            ("symbol_rate_hz", self.symbol_rate_hz.is_some(), is_fsk, fsk),
            ("burst_ms", bursts, self.duty.is_some(), "duty"),
            ("duty", self.duty.is_some(), bursts, "burst_ms"),
            ("periodic", self.periodic.is_some(), bursts, "burst_ms and duty"),
            ("kind", is_recording, self.file.is_some(), "file"),
            ("file", self.file.is_some(), is_recording, recording),
            ("format", self.format.is_some(), is_recording, "file"),
            ("rate_hz", self.rate_hz.is_some(), is_recording, "file"),
        ];
        match rules.iter().find(|&&(_, given, met, _)| given && !met) {
            Some((key, _, _, needs)) => {
                Err(Error::bad_input(format_args!("{table}.{key} needs {needs} beside it")))
            }
            None => Ok(()),
        }
    }
}

pub(super) fn check_level(key: &str, level_db: f64) -> Result<()> {
    check_range(key, level_db, -100.0, 80.0)
}
