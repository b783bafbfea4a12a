//! Who is on the air: all that the channel needs to know about a network.

use super::settings::{ChannelSettings, names_link};
use crate::error::{Error, Result};

/// One radio.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Station {
    /// `source`, `relay1`…, `user1`… or `dest`.
    pub name: String,
    pub rx_antennas: usize,
    pub tx_antennas: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Topology {
    pub stations: Vec<Station>,
    pub sample_rate_hz: f64,
    pub frequency_hz: f64,
    /// The power per sample of a transmitter whose share is 1.
    pub unit_power: f64,
    /// The noise power per sample at an SNR of 0 dB.
    pub unit_noise_power: f64,
    /// Whether the destination can hear the source.
    pub direct_link: bool,
    /// Whether a link's fades and settings hold in both directions, unless each has settings of its own.
    pub reciprocal: bool,
    /// Whether bursts leave at their exact time, rather than a turnaround later.
    pub timed: bool,
}

impl Topology {
    /// The index of a station, or an error that lists them.
    pub(crate) fn find(&self, name: &str) -> Result<usize> {
        self.stations.iter().position(|station| station.name == name).ok_or_else(|| {
            let names: Vec<&str> = self.stations.iter().map(|station| station.name.as_str()).collect();
            Error::bad_input(format_args!("there is no station {name:?}, only {}", names.join(", ")))
        })
    }

    /// Every ordered pair of a station that transmits and another that listens.
    pub(super) fn pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        let all = 0..self.stations.len();
        all.clone().flat_map(move |from| all.clone().map(move |to| (from, to))).filter(|&(from, to)| {
            from != to && self.stations[from].tx_antennas > 0 && self.stations[to].rx_antennas > 0
        })
    }

    pub(super) fn link_name(&self, from: usize, to: usize) -> String {
        format!("{}-{}", self.stations[from].name, self.stations[to].name)
    }

    /// The direction whose settings and fades the link between two stations has.
    pub(crate) fn defining_pair(&self, settings: &ChannelSettings, from: usize, to: usize) -> (usize, usize) {
        let is_given = |from, to| settings.links.keys().any(|key| names_link(key, &self.link_name(from, to)));
        match (is_given(from, to), is_given(to, from)) {
            (true, _) => (from, to),
            _ if !self.reciprocal => (from, to),
            (false, true) => (to, from),
            (false, false) => (from.min(to), from.max(to)),
        }
    }

    /// The gain in dB of the link between two stations, which is minus infinity if it is blocked.
    pub(crate) fn gain_db(&self, settings: &ChannelSettings, from: usize, to: usize) -> f64 {
        let (from, to) = self.defining_pair(settings, from, to);
        let link = settings.link(&self.link_name(from, to));
        if link.blocked { f64::NEG_INFINITY } else { link.gain_db }
    }

    /// Refuses settings that are unsound, or that name a station or link which this network lacks.
    pub(crate) fn check(&self, settings: &ChannelSettings) -> Result<()> {
        settings.validate()?;
        for name in settings.named_stations() {
            self.find(name)
                .map_err(|why| Error::bad_input(format_args!("channel.stations.{name}: {why}")))?;
        }
        for (name, interferer) in &settings.interferers {
            let table = format!("channel.interferers.{name}");
            interferer.validate(&table, self.sample_rate_hz)?;
            for station in interferer.gains_db.keys() {
                self.find(station)
                    .map_err(|why| Error::bad_input(format_args!("{table}.gains_db: {why}")))?;
            }
        }
        let links: Vec<String> = self.pairs().map(|(from, to)| self.link_name(from, to)).collect();
        match settings.links.keys().find(|key| !links.iter().any(|name| names_link(key, name))) {
            Some(name) => Err(Error::bad_input(format_args!(
                "channel.links.{name}: there is no such link, only {}",
                links.join(", ")
            ))),
            None => Ok(()),
        }
    }
}
