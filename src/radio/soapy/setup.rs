//! Tunes a device and opens its streams. Nothing here starts a stream.

use std::time::Instant;

use soapysdr::{Device, Direction, Format};

use super::agc::{Agc, Converter};
use super::channel::{Channel, ask, choose, locks};
use super::driver::Driver;
use super::port::{Outcome, SoapyPort, Traits};
use super::select::Selected;
use super::stream::Setup;
use super::{gains, rates};
use crate::error::{Error, Result};
use crate::radio::{RadioNeeds, RadioSettings};

const MOST_BLOCK_SAMPLES: usize = 1 << 20;
/// Says that a real driver runs over a stand-in whose time is the emulator's, which the driver cannot say.
const VIRTUAL_TIME_VARIABLE: &str = "COOPLINK_VIRTUAL_TIME";
/// Drivers stretch a converter of 12 bits to 16.
const MOST_CODES: f64 = 2048.0;
/// What one of a bladeRF's buffers holds beside its headers, over all channels; and how long they all should last.
const BLADERF_BUFFER_SAMPLES: usize = 4032;
const BLADERF_RING_S: f64 = 0.06;

pub(super) struct Ready {
    pub port: SoapyPort,
    pub setup: Setup,
    /// The widest tuning offset that the device could take at this air rate.
    pub most_offset_hz: f64,
    /// The settings as they were read back, a line for each channel.
    pub summary: Vec<String>,
}

fn channels(selected: &Selected, direction: Direction, count: usize) -> impl Iterator<Item = Channel<'_>> {
    (0..count).map(move |index| Channel {
        device: &selected.device,
        driver: selected.driver,
        direction,
        index,
    })
}

/// Without a tunable baseband stage, the offset is taken out in software, from a wider band.
fn tunes_baseband(channel: &Channel) -> Result<bool> {
    Ok(ask(channel.device.list_frequencies(channel.direction, 0))?.iter().any(|stage| stage == "BB"))
}

/// Tunes a channel for a carrier, and returns where the middle of its samples then lies.
fn tune(channel: &Channel, carrier_hz: f64, offset_hz: f64) -> Result<f64> {
    let software_offset_hz = if tunes_baseband(channel)? { 0.0 } else { offset_hz };
    channel.tune(carrier_hz + software_offset_hz, offset_hz - software_offset_hz)?;
    Ok(carrier_hz + software_offset_hz)
}

/// Moves the first receiver to another carrier, and leaves all else as it is.
pub(super) fn retune_receiver(selected: &Selected, settings: &RadioSettings, carrier_hz: f64) -> Result<()> {
    channels(selected, Direction::Rx, 1)
        .try_for_each(|it| tune(&it, carrier_hz, settings.tune_offset_hz).map(drop))
}

pub(super) fn prepare(selected: &Selected, settings: &RadioSettings, needs: &RadioNeeds) -> Result<Ready> {
    let Selected { device, driver, .. } = selected;
    let timed_tx = needs.tx_antennas > 0 && selected.can_time_bursts();
    let (rx_channels, tx_channels) =
        stream_channels(needs, timed_tx, selected.rx_channels.min(selected.tx_channels));
    let all: Vec<Channel> = channels(selected, Direction::Rx, rx_channels)
        .chain(channels(selected, Direction::Tx, tx_channels))
        .collect();
    let first = all.first().ok_or_else(|| Error::bad_input("the node neither receives nor transmits"))?;
    choose_references(device, settings)?;

    let in_software = !tunes_baseband(first)?;
    let software_offset_hz = if in_software { settings.tune_offset_hz } else { 0.0 };
    let rate = rates::set(&all, settings, needs.sample_rate_hz, software_offset_hz)?;
    let mut actual = RadioNeeds { sample_rate_hz: rate.hz, ..*needs };
    let (mut rx_gain, mut tx_gain, mut amplifiers, mut summary) = (None, None, Vec::new(), Vec::new());
    for channel in &all {
        // The range of gains, and on a Lime the connector, follow the carrier.
        actual.frequency_hz = tune(channel, needs.frequency_hz, settings.tune_offset_hz)?;
        let antenna = channel.set_antenna(settings)?;
        match channel.direction {
            Direction::Rx => rx_gain = Some(gains::set_receiver(channel, settings)?),
            Direction::Tx => tx_gain = Some(gains::set_transmitter(channel, settings, selected.is_real)?),
        }
        amplifiers.extend(gains::amplifier(channel)?);
        let filter =
            channel.set_filter(settings, needs.sample_rate_hz + 2.0 * settings.tune_offset_hz.abs())?;
        let moves =
            channel.direction == Direction::Rx && needs.rx_antennas > 0 && settings.has_automatic_gain();
        summary.push(format!(
            "{} {} at {} MHz and {} Msps{filter}{antenna}{}{}",
            channel.prefix(),
            channel.index,
            actual.frequency_hz / 1e6,
            rate.hz / 1e6,
            gains::describe(channel)?,
            if moves { " at first, then automatic" } else { "" }
        ));
    }

    let ring_buffers = (BLADERF_RING_S * rate.hz * rx_channels.max(tx_channels) as f64
        / BLADERF_BUFFER_SAMPLES as f64)
        .clamp(32.0, 2048.0) as usize;
    let (rx_args, tx_args) = match driver {
        // Newer versions of the driver give two channels no timestamps unless asked.
        Driver::BladeRf => [0; 2].map(|_| format!("meta=meta,buffers={ring_buffers}")).into(),
        // Otherwise a USRP drops only the first packet of a late burst, and sends the rest at once.
        _ if timed_tx => (String::new(), "underflow_policy=next_burst".into()),
        _ => Default::default(),
    };
    let indices = |count| (0..count).collect::<Vec<usize>>();
    let rx =
        ask((rx_channels > 0).then(|| device.rx_stream_args(&indices(rx_channels), &*rx_args)).transpose())?;
    let tx =
        ask((tx_channels > 0).then(|| device.tx_stream_args(&indices(tx_channels), &*tx_args)).transpose())?;
    let block =
        |mtu: Option<Outcome<usize>>| ask(mtu.unwrap_or(Ok(1))).map(|n| n.clamp(1, MOST_BLOCK_SAMPLES));
    let traits = Traits {
        driver: *driver,
        rx_channels,
        tx_channels,
        rx_block: block(rx.as_ref().map(|rx| rx.mtu()))?,
        tx_block: block(tx.as_ref().map(|tx| tx.mtu()))?,
        // A few buffers are on the bus, or only partly filled.
        tx_ring_samples: (*driver == Driver::BladeRf)
            .then(|| ((ring_buffers - 4) * BLADERF_BUFFER_SAMPLES / tx_channels.max(1)) as i64),
        tx_scale: tx_gain.map_or(1.0, |it| it.scale),
        sends_8_bits: tx_channels > 0 && ask(device.native_stream_format(Direction::Tx, 0))?.0 == Format::CS8,
        full_duplex: selected.full_duplex,
        claims_time: selected.claims_time,
        virtual_time: std::env::var_os(VIRTUAL_TIME_VARIABLE).is_some_and(|value| value == "1")
            || !selected.is_real && ask(device.hardware_info())?.get("virtual_time") == Some("true"),
    };
    if traits.sends_8_bits && traits.tx_scale < gains::LEAST_8_BIT_SCALE {
        tracing::warn!(
            "the gain stages are at their minimum, so radio.tx_attenuation_db shrinks the samples, and the 8-bit \
             converter's rounding begins to limit the SNR; use a higher transmit gain and a real attenuator"
        );
    }
    let agc = rx_gain.filter(|_| needs.rx_antennas > 0).map(|(gain_db, steps_db)| {
        // A driver whose own samples are floats gives a full scale of 1.
        let full_scale = device.native_stream_format(Direction::Rx, 0).map_or(1.0, |(_, scale)| scale);
        let codes = if full_scale > 1.0 { full_scale.min(MOST_CODES) } else { MOST_CODES };
        Agc::new(Converter { codes, gain_db, steps_db }, &actual, needs)
    });
    Ok(Ready {
        port: SoapyPort {
            rx,
            tx,
            device: device.clone(),
            driver: *driver,
            rx_channels,
            amplifiers,
            opened: Instant::now(),
        },
        setup: Setup { traits, actual, agc, tx_gain: tx_gain.map(|it| it.gain) },
        most_offset_hz: if in_software { (rate.most_hz - needs.sample_rate_hz) / 2.0 } else { f64::INFINITY },
        summary,
    })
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
    let receiver = channels(selected, Direction::Rx, selected.rx_channels).next();
    let transmitter = channels(selected, Direction::Tx, selected.tx_channels).next();
    for channel in receiver.into_iter().chain(transmitter) {
        let (direction, prefix) = (channel.direction, channel.prefix());
        let with_range = |name: String| {
            let range = device.gain_element_range(direction, 0, name.as_str())?;
            Ok(format!("{name} {} to {}", range.minimum, range.maximum))
        };
        let stages =
            device.list_gains(direction, 0).and_then(|names| names.into_iter().map(with_range).collect());
        lists.push((format!("{prefix}_antenna"), device.antennas(direction, 0)));
        lists.push((format!("{prefix}_gains"), stages));
    }
    let shown = lists.into_iter().filter_map(|(key, names)| {
        names.ok().filter(|names| !names.is_empty()).map(|names| format!("{key}: {}", names.join(", ")))
    });
    shown.collect::<Vec<_>>().join("; ")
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
