//! Tunes a device and opens its streams. Drivers accept settings that they ignore or bend, so each is checked
//! against the driver's list first and read back afterwards. Nothing here starts a stream.

use std::time::{Duration, Instant};

use soapysdr::{Device, Direction, Format, Range};

use super::port::{Outcome, SoapyPort, StageGain, Traits, explain};
use super::select::Selected;
use crate::error::{Error, Result};
use crate::radio::convert::LEAST_RATE_SHARE;
use crate::radio::{RadioNeeds, RadioSettings};

/// A HackRF lists 1 Msps, but its converters start at 2.
const LEAST_HACKRF_RATE_HZ: f64 = 2e6;
const MOST_BLOCK_SAMPLES: usize = 1 << 20;
/// Says that a real driver runs over a stand-in whose time is the emulator's, which the driver cannot say.
const VIRTUAL_TIME_VARIABLE: &str = "COOPLINK_VIRTUAL_TIME";
const LOCK_WAIT: Duration = Duration::from_secs(2);

pub(super) struct Ready {
    pub port: SoapyPort,
    pub traits: Traits,
    /// The needs, with the rate and centre frequency that the device really has.
    pub actual: RadioNeeds,
    /// The settings as they were read back, a line for each channel.
    pub summary: Vec<String>,
}

pub(super) fn prepare(selected: &Selected, settings: &RadioSettings, needs: &RadioNeeds) -> Result<Ready> {
    let device = &selected.device;
    let timed_tx = needs.tx_antennas > 0 && selected.can_time_bursts();
    let (rx_channels, tx_channels) =
        stream_channels(needs, timed_tx, selected.rx_channels.min(selected.tx_channels));
    let channels = |direction, count| (0..count).map(move |index| Channel { device, direction, index });
    let all: Vec<Channel> =
        channels(Direction::Rx, rx_channels).chain(channels(Direction::Tx, tx_channels)).collect();
    let first = all.first().ok_or_else(|| Error::bad_input("the node neither receives nor transmits"))?;
    choose_references(device, settings)?;

    // Without a tunable baseband stage, the offset is taken out in software, from a wider band.
    let tunes_baseband = ask(device.list_frequencies(first.direction, 0))?.iter().any(|stage| stage == "BB");
    let software_offset_hz = if tunes_baseband { 0.0 } else { settings.tune_offset_hz };
    let frequency_hz = needs.frequency_hz + software_offset_hz;
    let sample_rate_hz = set_rates(&all, settings, needs.sample_rate_hz, software_offset_hz)?;
    let mut named_gains = Vec::new();
    let mut summary = Vec::new();
    for channel in &all {
        let antenna = channel.set_antenna(settings)?;
        let gains = channel.set_gains(settings, &mut named_gains)?;
        channel.tune(frequency_hz, settings.tune_offset_hz - software_offset_hz)?;
        let filter =
            channel.set_filter(settings, needs.sample_rate_hz + 2.0 * settings.tune_offset_hz.abs())?;
        summary.push(format!(
            "{} {} at {} MHz and {} Msps{filter}{antenna}{gains}",
            channel.prefix(),
            channel.index,
            frequency_hz / 1e6,
            sample_rate_hz / 1e6
        ));
    }

    let indices = |count| (0..count).collect::<Vec<usize>>();
    // Otherwise a USRP drops only the first packet of a late burst, and sends the rest at once.
    let tx_args = if timed_tx { "underflow_policy=next_burst" } else { "" };
    let rx = ask((rx_channels > 0).then(|| device.rx_stream(&indices(rx_channels))).transpose())?;
    let tx =
        ask((tx_channels > 0).then(|| device.tx_stream_args(&indices(tx_channels), tx_args)).transpose())?;
    let block =
        |mtu: Option<Outcome<usize>>| ask(mtu.unwrap_or(Ok(1))).map(|n| n.clamp(1, MOST_BLOCK_SAMPLES));
    let traits = Traits {
        rx_channels,
        tx_channels,
        rx_block: block(rx.as_ref().map(|rx| rx.mtu()))?,
        tx_block: block(tx.as_ref().map(|tx| tx.mtu()))?,
        sends_8_bits: tx_channels > 0 && ask(device.native_stream_format(Direction::Tx, 0))?.0 == Format::CS8,
        full_duplex: selected.full_duplex,
        claims_time: selected.claims_time,
        virtual_time: std::env::var_os(VIRTUAL_TIME_VARIABLE).is_some_and(|value| value == "1")
            || !selected.is_real && ask(device.hardware_info())?.get("virtual_time") == Some("true"),
    };
    let port = SoapyPort { rx, tx, device: device.clone(), named_gains, opened: Instant::now() };
    Ok(Ready { port, traits, actual: RadioNeeds { sample_rate_hz, frequency_hz, ..*needs }, summary })
}

/// How many channels to stream each way, on a device with `paired` channels in both directions.
pub(super) fn stream_channels(needs: &RadioNeeds, timed_tx: bool, paired: usize) -> (usize, usize) {
    if !timed_tx {
        return (needs.rx_antennas, needs.tx_antennas);
    }
    // A timed transmitter receives for its clock, and a B210 refuses two channels one way with one the other.
    let even = needs.rx_antennas.max(needs.tx_antennas).min(paired);
    (needs.rx_antennas.max(even), needs.tx_antennas.max(even))
}

/// The names and ranges that the `[radio]` table may use with this device.
pub(super) fn choices(selected: &Selected) -> String {
    let device = &selected.device;
    let mut lists = vec![
        ("clock_source".to_owned(), device.list_clock_sources()),
        ("time_source".to_owned(), device.list_time_sources()),
    ];
    for (direction, count) in [(Direction::Rx, selected.rx_channels), (Direction::Tx, selected.tx_channels)] {
        let prefix = Channel { device, direction, index: 0 }.prefix();
        let with_range = |name: String| {
            let range = device.gain_element_range(direction, 0, name.as_str())?;
            Ok(format!("{name} {} to {}", range.minimum, range.maximum))
        };
        if count > 0 {
            let stages =
                device.list_gains(direction, 0).and_then(|names| names.into_iter().map(with_range).collect());
            lists.extend([
                (format!("{prefix}_antenna"), device.antennas(direction, 0)),
                (format!("{prefix}_gains"), stages),
            ]);
        }
    }
    let shown = lists.into_iter().filter_map(|(key, names)| {
        names.ok().filter(|names| !names.is_empty()).map(|names| format!("{key}: {}", names.join(", ")))
    });
    shown.collect::<Vec<_>>().join("; ")
}

fn ask<T>(outcome: Outcome<T>) -> Result<T> {
    outcome.map_err(|error| Error::failed(format_args!("cannot set up the radio: {}", explain(&error))))
}

/// The driver's spelling of a name that the user gave in any letter case.
fn listed(key: &str, wanted: &str, names: Vec<String>) -> Result<String> {
    let accepts = match names.is_empty() {
        true => "nothing on this device; leave it out".into(),
        false => format!("{} on this device", names.join(", ")),
    };
    let found = names.into_iter().find(|name| name.eq_ignore_ascii_case(wanted));
    found.ok_or_else(|| Error::setting(key, format_args!("{wanted:?}"), accepts))
}

fn choose(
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

fn choose_references(device: &Device, settings: &RadioSettings) -> Result<()> {
    if let Some(wanted) = &settings.clock_source {
        choose("radio.clock_source", wanted, device.list_clock_sources(), |name| {
            device.set_clock_source(name).and_then(|()| device.get_clock_source())
        })?;
        let external = !wanted.eq_ignore_ascii_case("internal");
        if external && !locks("ref_locked", device.list_sensors(), |name| device.read_sensor(name))? {
            return Err(Error::failed(format_args!(
                "the device does not lock to radio.clock_source = {wanted:?}; check the 10 MHz reference"
            )));
        }
    }
    settings.time_source.as_ref().map_or(Ok(()), |wanted| {
        choose("radio.time_source", wanted, device.list_time_sources(), |name| {
            device.set_time_source(name).and_then(|()| device.get_time_source())
        })
    })
}

/// Waits for a lock sensor, if the device has it.
fn locks(name: &str, sensors: Outcome<Vec<String>>, read: impl Fn(&str) -> Outcome<String>) -> Result<bool> {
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
fn at_least(ranges: &[Range], wanted: f64) -> Option<f64> {
    let candidates = ranges.iter().filter(|range| range.maximum >= wanted).map(|range| {
        let above = (wanted - range.minimum).max(0.0);
        let stepped = if range.step > 0.0 { (above / range.step).ceil() * range.step } else { above };
        (range.minimum + stepped).min(range.maximum)
    });
    candidates.reduce(f64::min)
}

fn span(ranges: &[Range]) -> (f64, f64) {
    ranges
        .iter()
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(lo, hi), r| (lo.min(r.minimum), hi.max(r.maximum)))
}

/// Gives every channel one rate that holds the signal, and returns it.
fn set_rates(all: &[Channel], settings: &RadioSettings, air_hz: f64, offset_hz: f64) -> Result<f64> {
    let Channel { device, direction, .. } = all[0];
    let ranges = ask(device.get_sample_rate_range(direction, 0))?;
    let is_hackrf = ask(device.driver_key())?.eq_ignore_ascii_case("hackrf");
    let ideal_hz = (air_hz + 2.0 * offset_hz.abs()).max(if is_hackrf { LEAST_HACKRF_RATE_HZ } else { 0.0 });
    let least_hz = LEAST_RATE_SHARE * air_hz + 2.0 * offset_hz.abs();
    let most_hz = if ranges.is_empty() { f64::INFINITY } else { span(&ranges).1 };
    let wanted_hz = settings.device_rate_hz.or(at_least(&ranges, ideal_hz)).unwrap_or(ideal_hz.min(most_hz));
    if most_hz < least_hz {
        return Err(Error::bad_input(format_args!(
            "the device reaches {most_hz} samples a second, but air.sample_rate_hz and radio.tune_offset_hz need \
             {least_hz}; lower them"
        )));
    } else if !(least_hz..=most_hz).contains(&wanted_hz) {
        let accepts = format_args!("{least_hz} to {most_hz} with this device, air rate and tuning offset");
        return Err(Error::setting("radio.device_rate_hz", wanted_hz, accepts));
    }
    for channel in all {
        ask(device.set_sample_rate(channel.direction, channel.index, wanted_hz))?;
    }
    // Setting one rate may move the master clock, and so the others.
    let rate_hz = ask(device.sample_rate(direction, 0))?;
    for channel in all {
        let found_hz = ask(device.sample_rate(channel.direction, channel.index))?;
        if !(found_hz >= least_hz && (found_hz / rate_hz - 1.0).abs() < 1e-9) {
            return Err(Error::bad_input(format_args!(
                "asked for {wanted_hz} samples a second, {} {} runs at {found_hz}; set radio.device_rate_hz to a \
                 rate that the device has in both directions, of {least_hz} or more",
                channel.prefix(),
                channel.index
            )));
        }
    }
    Ok(rate_hz)
}

#[derive(Clone, Copy)]
struct Channel<'a> {
    device: &'a Device,
    direction: Direction,
    index: usize,
}

impl Channel<'_> {
    fn pick<T>(&self, rx: T, tx: T) -> T {
        if self.direction == Direction::Rx { rx } else { tx }
    }

    fn prefix(&self) -> &'static str {
        self.pick("rx", "tx")
    }

    fn set_antenna(&self, settings: &RadioSettings) -> Result<String> {
        let Self { device, direction, index } = *self;
        if let Some(wanted) = self.pick(&settings.rx_antenna, &settings.tx_antenna) {
            choose(
                &format!("radio.{}_antenna", self.prefix()),
                wanted,
                device.antennas(direction, index),
                |name| {
                    device.set_antenna(direction, index, name).and_then(|()| device.antenna(direction, index))
                },
            )?;
        }
        let name = ask(device.antenna(direction, index))?;
        Ok(if name.is_empty() { name } else { format!(", antenna {name}") })
    }

    fn set_gains(&self, settings: &RadioSettings, named: &mut Vec<StageGain>) -> Result<String> {
        let Self { device, direction, index } = *self;
        let check = |key: &str, gain_db: f64, range: Range| match (range.minimum..=range.maximum)
            .contains(&gain_db)
        {
            true => Ok(()),
            false => Err(Error::setting(
                key,
                gain_db,
                format_args!("{} to {} on this device", range.minimum, range.maximum),
            )),
        };
        let stages = ask(device.list_gains(direction, index))?;
        let stage_range = |name: &str| ask(device.gain_element_range(direction, index, name));
        let overall = ask(device.gain_range(direction, index))?;
        if direction == Direction::Tx {
            ask(device.set_gain(direction, index, overall.minimum))?;
            for name in &stages {
                ask(device.set_gain_element(direction, index, name.as_str(), stage_range(name)?.minimum))?;
            }
        } else if ask(device.has_gain_mode(direction, index))? {
            // A gain that moves inside a burst would spoil the channel estimate.
            ask(device.set_gain_mode(direction, index, false))?;
        }
        if let Some(gain_db) = self.pick(settings.rx_gain_db, settings.tx_gain_db) {
            check(&format!("radio.{}_gain_db", self.prefix()), gain_db, overall)?;
            ask(device.set_gain(direction, index, gain_db))?;
        }
        let table = format!("radio.{}_gains", self.prefix());
        for (wanted, &gain_db) in self.pick(&settings.rx_gains, &settings.tx_gains).iter().flatten() {
            let name = listed(&format!("a stage in {table}"), wanted, stages.clone())?;
            check(&format!("{table}.{name}"), gain_db, stage_range(&name)?)?;
            ask(device.set_gain_element(direction, index, name.as_str(), gain_db))?;
            let found_db = ask(device.gain_element(direction, index, name.as_str()))?;
            if (found_db - gain_db).abs() > 1.0 {
                tracing::warn!("{table}.{name} is {gain_db}, but the device has set {found_db}");
            }
            named.push(StageGain { direction, channel: index, name, gain_db });
        }
        let read_back = |name: &String| {
            ask(device.gain_element(direction, index, name.as_str()))
                .map(|gain_db| format!(", {name} {gain_db} dB"))
        };
        stages.iter().map(read_back).collect()
    }

    fn tune(&self, frequency_hz: f64, offset_hz: f64) -> Result<()> {
        let Self { device, direction, index } = *self;
        let ranges = ask(device.frequency_range(direction, index))?;
        if !ranges.is_empty() && !ranges.iter().any(|r| (r.minimum..=r.maximum).contains(&frequency_hz)) {
            let (least, most) = span(&ranges);
            let accepts = format_args!("{} to {} MHz on this device", least / 1e6, most / 1e6);
            return Err(Error::setting(
                "air.frequency_hz",
                format_args!("{} MHz", frequency_hz / 1e6),
                accepts,
            ));
        }
        let args = if offset_hz == 0.0 { String::new() } else { format!("OFFSET={offset_hz}") };
        ask(device.set_frequency(direction, index, frequency_hz, args.as_str()))?;
        let found_hz = ask(device.frequency(direction, index))?;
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

    /// Comes after the rate, which resets a HackRF's filter.
    fn set_filter(&self, settings: &RadioSettings, signal_hz: f64) -> Result<String> {
        let Self { device, direction, index } = *self;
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
