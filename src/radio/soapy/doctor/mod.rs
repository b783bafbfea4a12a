//! Checks a device against a configuration, and says what to change.

mod band;
mod finding;
mod levels;
mod listen;
mod request;
mod turnaround;

use super::select::{self, FREQUENCY_NOT_SET, Selected};
use super::setup;
use crate::error::{Error, Result};
use crate::node::Role;
use crate::radio::RadioNeeds;
pub(crate) use finding::{Finding, Verdict};
pub(crate) use request::Request;

/// The arguments of each device that `args` matches.
pub(crate) fn list(args: &str) -> Result<Vec<String>> {
    Ok(select::find(args)?.iter().map(ToString::to_string).collect())
}

pub(crate) fn examine(args: &str, request: &Request) -> Result<Vec<Finding>> {
    let selected = Selected::open(args)?;
    let may_transmit = request.frequency_set_by_user || !selected.is_real;
    if request.transmit && !may_transmit {
        return Err(Error::bad_input(FREQUENCY_NOT_SET));
    }
    let roles = request.network.roles();
    let helper = roles.iter().copied().find(|role| matches!(role, Role::Relay(_) | Role::User(_)));
    let likeliest =
        if selected.tx_channels == 0 { Role::Destination } else { helper.unwrap_or(Role::Source) };
    let role = request.role.unwrap_or(likeliest);
    let needs = RadioNeeds::new(request.air, request.network.antennas(role));

    let duplex = match (selected.tx_channels, selected.full_duplex) {
        (0, _) => "so it can only be the destination of a one-way scheme",
        (_, true) => "full-duplex",
        (_, false) => "half-duplex",
    };
    let Selected { name, rx_channels, tx_channels, .. } = &selected;
    let mut findings = vec![Finding::new(
        "device",
        format!(
            "{name}: {rx_channels} rx and {tx_channels} tx channels, {duplex}; checked as {}",
            role.station_name()
        ),
    )];
    let objections = selected.objections(&needs);
    findings.extend(objections.iter().map(|objection| Finding::refusal("device", objection)));
    if needs.tx_antennas > 0 && !may_transmit {
        findings.push(Finding::new("frequency", "not set by you").warning_if(true, FREQUENCY_NOT_SET));
    }
    if selected.rx_channels == 0 {
        return Ok(findings);
    }

    let listener = if role == Role::Destination { role } else { helper.unwrap_or(Role::Destination) };
    let hearing =
        RadioNeeds { rx_antennas: needs.rx_antennas.clamp(1, selected.rx_channels), tx_antennas: 0, ..needs };
    let ready = match setup::prepare(&selected, request.settings, &hearing) {
        Ok(ready) => ready,
        Err(error) => {
            findings.push(Finding::refusal("settings", error));
            return Ok(findings);
        }
    };
    findings.extend(ready.summary.iter().map(|line| Finding::new("settings", line)));
    findings.push(Finding::new("choices", setup::choices(&selected)));
    let (traits, actual) = (ready.setup.traits, ready.setup.actual);
    findings.push(rate(&actual, &needs));
    let heard = listen::listen(&selected, ready, request, listener, &hearing)?;
    let timed = heard.timestamps_sound && selected.can_time_bursts();
    findings.push(timestamps(&selected, heard.timestamps_sound, needs.timed && needs.tx_antennas > 0));
    if needs.tx_antennas > 0 && selected.tx_channels > 0 {
        findings.push(turnaround::expected(timed, &traits, actual.sample_rate_hz, role, request));
        if request.transmit && objections.is_empty() {
            let measured = turnaround::measure(&selected, request, &RadioNeeds { rx_antennas: 1, ..needs });
            findings.push(measured.unwrap_or_else(|error| Finding::refusal("transmit", error)));
        }
    }
    findings.extend(heard.findings);
    Ok(findings)
}

fn rate(actual: &RadioNeeds, needs: &RadioNeeds) -> Finding {
    let (device_hz, air_hz) = (actual.sample_rate_hz, needs.sample_rate_hz);
    let how = if (device_hz - air_hz).abs() < 1.0 { "the air rate" } else { "resampled to the air rate" };
    Finding::new("rate", format!("{device_hz} samples a second, {how}")).measuring(device_hz).warning_if(
        device_hz < 0.99 * air_hz,
        "the signal's edges may be cut; choose an air.sample_rate_hz that the device has",
    )
}

fn timestamps(selected: &Selected, sound: bool, needed: bool) -> Finding {
    let found = match (selected.claims_time, sound) {
        (_, true) => "they follow the samples",
        (true, false) => "claimed, but they do not follow the samples, which are counted instead",
        (false, false) => "none; samples are counted, and gaps estimated",
    };
    Finding::new("timestamps", found).problem_if(needed && !sound, "set air.timing = \"turns\" on every node")
}
