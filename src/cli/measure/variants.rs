//! One configuration, with another scheme and at a lower transmit level.

use crate::cli::ConfigArgs;
use crate::cli::config::Document;
use crate::cli::config::presets::PRESETS;
use crate::error::{Error, Result};
use crate::fec::Fec;
use crate::node::Role;
use crate::runtime::Config;
use crate::scheme::{Relaying, SchemeSettings};

/// A scheme to measure, under the name that the results give it.
pub(super) struct Entrant {
    pub name: String,
    pub config: Config,
}

fn preset_scheme(name: &str) -> Result<SchemeSettings> {
    Ok(ConfigArgs { config: name.into(), set: Vec::new() }.load()?.scheme)
}

/// The configuration with each of the named schemes: by default `direct` and its own.
pub(super) fn entrants(mut document: Document, names: &[String]) -> Result<Vec<Entrant>> {
    let own = document.scheme()?;
    // The destination's antennas belong to the laboratory, and not to a scheme.
    let adapt = |scheme: SchemeSettings| SchemeSettings {
        rx_antennas: scheme.rx_antennas.max(own.rx_antennas),
        ..scheme
    };
    let presets =
        PRESETS.iter().map(|preset| Ok((preset.name.to_owned(), adapt(preset_scheme(preset.name)?))));
    let mut known = presets.collect::<Result<Vec<_>>>()?;
    known.push((own.name.to_string(), own.clone()));
    let usual = [
        "direct".to_owned(),
        known.iter().find(|(_, scheme)| *scheme == own).map_or_else(String::new, |it| it.0.clone()),
    ];

    let mut chosen: Vec<&(String, SchemeSettings)> = Vec::new();
    for name in if names.is_empty() { &usual } else { names } {
        let found =
            known.iter().find(|(known, _)| known.eq_ignore_ascii_case(name.trim())).ok_or_else(|| {
                let presets: Vec<&str> = PRESETS.iter().map(|preset| preset.name).collect();
                Error::setting("a name in --schemes", format_args!("{name:?}"), presets.join(", "))
            })?;
        if !chosen.contains(&found) {
            chosen.push(found);
        }
    }
    // [channel] may name any station that one of the schemes has.
    let base = document.config().or_else(|error| {
        let with = |(_, scheme): &&(String, SchemeSettings)| {
            document.set_scheme(scheme).and_then(|()| document.config()).ok()
        };
        chosen.iter().find_map(with).ok_or(error)
    })?;
    let entrant = |(name, scheme): &(String, SchemeSettings)| {
        let config = with_scheme(&base, scheme)
            .map_err(|error| Error::bad_input(format_args!("with {name}: {error}")))?;
        if !config.nodes.is_empty() {
            config.nodes.require(&config.network()?.roles(), name)?;
        }
        Ok(Entrant { name: name.clone(), config })
    };
    chosen.into_iter().map(entrant).collect()
}

/// Leaves out what is said of the stations and the decoder that `scheme` lacks, and gives it the code of its preset.
fn with_scheme(base: &Config, scheme: &SchemeSettings) -> Result<Config> {
    let mut config = Config { scheme: scheme.clone(), ..base.clone() };
    if scheme.needs_format_2() {
        config.air.fec = Fec::Ldpc;
    }
    if !matches!(scheme.design(config.air.modulation)?.protocol().relaying, Relaying::Incomplete(_)) {
        config.relay.decoder = None;
    }
    let names: Vec<String> = config.network()?.roles().into_iter().map(Role::station_name).collect();
    let takes_part = |station: &str| names.iter().any(|name| name == station);
    let (answers, channel) = (config.network()?.is_two_way(), &mut config.channel);
    channel.links.retain(|link, _| answers || !link.starts_with("dest") && !link.ends_with("source"));
    channel.stations.retain(|station, _| station == "all" || takes_part(station));
    channel.links.retain(|link, _| link.split(['-', '_']).all(takes_part));
    for interferer in channel.interferers.values_mut() {
        interferer.gains_db.retain(|station, _| takes_part(station));
    }
    config.validate().map(|()| config)
}

/// Lowers every transmitter. On the emulator that lowers every link, and leaves the noise and the interferers.
pub(super) fn attenuated(config: &Config, attenuation_db: f64) -> Result<Config> {
    let (network, mut config) = (config.network()?, config.clone());
    config.nodes.attenuate(attenuation_db);
    let (roles, topology, given) = (network.roles(), network.topology(), config.channel.clone());
    for (sender, &from) in roles.iter().enumerate().filter(|&(_, &role)| network.antennas(role).1 > 0) {
        // Where a link and the one back are one, only one of them may have settings.
        let has_settings =
            |listener: usize| topology.defining_pair(&given, sender, listener) == (sender, listener);
        let listeners = roles
            .iter()
            .enumerate()
            .filter(|&(it, &role)| role != from && network.antennas(role).0 > 0 && has_settings(it));
        for (_, &to) in listeners {
            let (links, name) =
                (&mut config.channel.links, format!("{}-{}", from.station_name(), to.station_name()));
            let written = links.keys().find(|key| key.replace('_', "-") == name).cloned();
            links.entry(written.unwrap_or(name)).or_default().gain_db -= attenuation_db;
        }
    }
    let checked = config.validate().map(|()| config);
    checked.map_err(|error| Error::bad_input(format_args!("with --attenuate {attenuation_db}: {error}")))
}
