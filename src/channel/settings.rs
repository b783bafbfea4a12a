//! The `[channel]` table: what the emulator and the waveform simulator put between the nodes.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::interferer::InterfererSettings;
use super::limits::{check_each, check_gain};
use crate::error::{Error, Result, check_range};

/// The entry of `channel.stations` that applies to every station.
const EVERY_STATION: &str = "all";
const MOST_TAPS: usize = 32;
const MOST_OUTAGES: usize = 1000;
const MOST_INTERFERERS: usize = 16;

/// The distribution of a path's gain.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Fading {
    /// A fixed magnitude, so a flat link only adds noise.
    None,
    #[default]
    Rayleigh,
    /// The first path has a steady part, `rician_k_db` above its scattered part.
    Rician,
}

/// How a faded gain moves with time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Variation {
    /// Smoothly, with Clarke's spectrum out to `doppler_hz`.
    #[default]
    Doppler,
    /// Drawn afresh every `block_ms`.
    Block,
}

/// One path of a multipath profile. A profile is scaled to a total power of 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Tap {
    pub delay_us: f64,
    pub gain_db: f64,
}

/// One direction between two stations, named as in `source-dest`. What is unset comes from `[channel]`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct LinkSettings {
    pub gain_db: f64,
    pub blocked: bool,
    pub delay_us: f64,
    /// The start and end, in air time, of each spell in which the link is absent.
    pub outages_s: Vec<[f64; 2]>,
    pub fading: Option<Fading>,
    pub rician_k_db: Option<f64>,
    pub variation: Option<Variation>,
    pub doppler_hz: Option<f64>,
    pub block_ms: Option<f64>,
    pub delay_spread_us: Option<f64>,
    pub taps: Option<Vec<Tap>>,
}

/// One station's radio. What is unset comes from `channel.stations.all`, and failing that is perfect.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct StationSettings {
    /// The error of carrier and sample clock alike. Unset, it is drawn within `clock_tolerance_ppm`.
    pub clock_ppm: Option<f64>,
    /// Noise beyond what the SNR gives.
    pub noise_db: Option<f64>,
    /// The oscillator's 3 dB linewidth.
    pub phase_noise_hz: Option<f64>,
    /// The receiver's DC offset, against full scale.
    pub dc_offset_db: Option<f64>,
    pub iq_gain_db: Option<f64>,
    pub iq_phase_deg: Option<f64>,
    /// Scales signal and noise ahead of the converter.
    pub rx_gain_db: Option<f64>,
    /// The converters' resolution. They clip at full scale.
    pub converter_bits: Option<u32>,
    /// Clips at full scale without quantising.
    pub clip: Option<bool>,
    /// Whether the station is deaf while it transmits, as it is unless this is false.
    pub half_duplex: Option<bool>,
    pub latency_ms: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ChannelSettings {
    /// Mean Es/N0 per data subcarrier, for a transmitter of power 1 on a link of gain 0 dB.
    pub snr_db: f64,
    /// The same at relays and users, if it differs. Infinity makes their links unfaded and clean.
    pub partner_snr_db: Option<f64>,
    pub fading: Fading,
    pub rician_k_db: f64,
    pub variation: Variation,
    pub doppler_hz: f64,
    pub block_ms: f64,
    /// The RMS delay spread of an exponential multipath profile; 0 is flat.
    pub delay_spread_us: f64,
    /// A multipath profile given path by path, in place of `delay_spread_us`.
    pub taps: Vec<Tap>,
    pub clock_tolerance_ppm: f64,
    /// How long before its time a burst must be handed to a radio.
    pub latency_ms: f64,
    /// The range of the delay before each burst of a radio with no timestamps.
    pub turnaround_ms: [f64; 2],
    pub stations: BTreeMap<String, StationSettings>,
    pub links: BTreeMap<String, LinkSettings>,
    pub interferers: BTreeMap<String, InterfererSettings>,
}

impl Default for ChannelSettings {
    fn default() -> Self {
        Self {
            snr_db: 20.0,
            partner_snr_db: None,
            fading: Fading::Rayleigh,
            rician_k_db: 6.0,
            variation: Variation::Doppler,
            doppler_hz: 6.0,
            block_ms: 30.0,
            delay_spread_us: 0.0,
            taps: Vec::new(),
            clock_tolerance_ppm: 20.0,
            latency_ms: 2.0,
            turnaround_ms: [30.0, 500.0],
            stations: BTreeMap::new(),
            links: BTreeMap::new(),
            interferers: BTreeMap::new(),
        }
    }
}

impl ChannelSettings {
    /// Checks what can be checked without knowing the stations; [`super::Topology::check`] does the rest.
    pub(crate) fn validate(&self) -> Result<()> {
        check_snr("channel.snr_db", self.snr_db)?;
        self.partner_snr_db.map_or(Ok(()), |snr_db| check_snr("channel.partner_snr_db", snr_db))?;
        check_range("channel.clock_tolerance_ppm", self.clock_tolerance_ppm, 0.0, 200.0)?;
        check_range("channel.latency_ms", self.latency_ms, 0.0, 1000.0)?;
        check_range("the number of channel.interferers", self.interferers.len(), 0, MOST_INTERFERERS)?;
        let [least, most] = self.turnaround_ms;
        if !(0.0 <= least && least <= most && most <= 2000.0) {
            let accepts = "[least, most], in order, from 0 to 2000";
            return Err(Error::setting("channel.turnaround_ms", format_args!("[{least}, {most}]"), accepts));
        }
        LinkSettings {
            rician_k_db: Some(self.rician_k_db),
            doppler_hz: Some(self.doppler_hz),
            block_ms: Some(self.block_ms),
            delay_spread_us: Some(self.delay_spread_us),
            taps: Some(self.taps.clone()),
            ..LinkSettings::default()
        }
        .validate("channel")?;
        for (name, link) in &self.links {
            link.validate(&format!("channel.links.{name}"))?;
        }
        self.stations.iter().try_for_each(|(name, it)| it.validate(&format!("channel.stations.{name}")))
    }

    /// The same propagation, noise and interference between perfect radios that share one clock.
    pub(crate) fn without_clock_or_front_end_faults(&self) -> Self {
        let mut settings = Self { clock_tolerance_ppm: 0.0, ..self.clone() };
        for station in settings.stations.values_mut() {
            let StationSettings { noise_db, half_duplex, latency_ms, .. } = *station;
            *station = StationSettings { noise_db, half_duplex, latency_ms, ..StationSettings::default() };
        }
        settings
    }

    /// The stations that have settings of their own.
    pub(super) fn named_stations(&self) -> impl Iterator<Item = &str> {
        self.stations.keys().map(String::as_str).filter(|&name| name != EVERY_STATION)
    }

    /// A link's own settings, if it has any.
    pub(super) fn link(&self, name: &str) -> LinkSettings {
        self.links
            .iter()
            .find(|(key, _)| names_link(key, name))
            .map(|(_, link)| link.clone())
            .unwrap_or_default()
    }

    /// A station's own settings, laid over those for all.
    pub(super) fn station(&self, name: &str) -> StationSettings {
        let [own, all] = [name, EVERY_STATION].map(|key| self.stations.get(key).copied().unwrap_or_default());
        StationSettings {
            clock_ppm: own.clock_ppm.or(all.clock_ppm),
            noise_db: own.noise_db.or(all.noise_db),
            phase_noise_hz: own.phase_noise_hz.or(all.phase_noise_hz),
            dc_offset_db: own.dc_offset_db.or(all.dc_offset_db),
            iq_gain_db: own.iq_gain_db.or(all.iq_gain_db),
            iq_phase_deg: own.iq_phase_deg.or(all.iq_phase_deg),
            rx_gain_db: own.rx_gain_db.or(all.rx_gain_db),
            converter_bits: own.converter_bits.or(all.converter_bits),
            clip: own.clip.or(all.clip),
            half_duplex: own.half_duplex.or(all.half_duplex),
            latency_ms: own.latency_ms.or(all.latency_ms),
        }
    }
}

impl LinkSettings {
    fn validate(&self, table: &str) -> Result<()> {
        check_gain(&format!("{table}.gain_db"), self.gain_db)?;
        check_each(
            table,
            &[
                ("delay_us", Some(self.delay_us), 0.0, 10_000.0),
                ("rician_k_db", self.rician_k_db, -40.0, 60.0),
                ("doppler_hz", self.doppler_hz, 0.0, 2000.0),
                ("block_ms", self.block_ms, 0.1, 1e7),
                ("delay_spread_us", self.delay_spread_us, 0.0, 100.0),
            ],
        )?;
        let taps = self.taps.as_deref().unwrap_or_default();
        check_range(&format!("the length of {table}.taps"), taps.len(), 0, MOST_TAPS)?;
        for tap in taps {
            check_range(&format!("{table}.taps.delay_us"), tap.delay_us, 0.0, 1000.0)?;
            check_range(&format!("{table}.taps.gain_db"), tap.gain_db, -100.0, 100.0)?;
        }
        if let Some(spread_us) = self.delay_spread_us.filter(|&it| it > 0.0 && !taps.is_empty()) {
            let key = format!("{table}.delay_spread_us");
            return Err(Error::setting(&key, spread_us, format_args!("only 0 when {table}.taps is given")));
        }
        let key = format!("{table}.outages_s");
        check_range(&format!("the length of {key}"), self.outages_s.len(), 0, MOST_OUTAGES)?;
        match self.outages_s.iter().find(|[start, end]| !(0.0 <= *start && start < end)) {
            Some(outage) => {
                Err(Error::setting(&key, format_args!("{outage:?}"), "[start, end] pairs, in order, from 0"))
            }
            None => Ok(()),
        }
    }
}

impl StationSettings {
    fn validate(&self, table: &str) -> Result<()> {
        check_each(
            table,
            &[
                ("clock_ppm", self.clock_ppm, -200.0, 200.0),
                ("noise_db", self.noise_db, -100.0, 100.0),
                ("phase_noise_hz", self.phase_noise_hz, 0.0, 10_000.0),
                ("dc_offset_db", self.dc_offset_db, -200.0, 20.0),
                ("iq_gain_db", self.iq_gain_db, -6.0, 6.0),
                ("iq_phase_deg", self.iq_phase_deg, -45.0, 45.0),
                ("rx_gain_db", self.rx_gain_db, -100.0, 100.0),
                ("converter_bits", self.converter_bits.map(f64::from), 2.0, 16.0),
                ("latency_ms", self.latency_ms, 0.0, 1000.0),
            ],
        )
    }
}

/// Whether a key of `channel.links` means this link. Like any key, it may have `_` for `-`.
pub(super) fn names_link(key: &str, name: &str) -> bool {
    key.replace('_', "-") == name
}

fn check_snr(key: &str, snr_db: f64) -> Result<()> {
    let sound = snr_db == f64::INFINITY || (-50.0..=200.0).contains(&snr_db);
    if sound { Ok(()) } else { Err(Error::setting(key, snr_db, "-50 to 200, or inf")) }
}
