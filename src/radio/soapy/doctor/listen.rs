//! Listens for a while through a real node, which is never allowed to transmit.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use soapysdr::Direction;

use super::levels::{Powers, RawLevels, decibels};
use super::{Finding, Request, Verdict};
use crate::dsp::Sample;
use crate::error::Result;
use crate::node::{Event, Host, LinkReport, Role, Supply};
use crate::phy::Burst;
use crate::radio::soapy::clock::Stamps;
use crate::radio::soapy::port::SoapyPort;
use crate::radio::soapy::select::Selected;
use crate::radio::soapy::stream::DeviceRadio;
use crate::radio::{Pace, Radio, RadioEvent, RadioNeeds, Received, convert};

/// Enough slots of one transmitter for a median.
const MOST_REPORTS: usize = 10_000;
const RAISE_GAIN: &str = "raise radio.rx_gain_db or radio.rx_gains";
const LOWER_GAIN: &str = "lower radio.rx_gain_db or radio.rx_gains, or add attenuation";

pub(super) struct Heard {
    pub timestamps_sound: bool,
    pub findings: Vec<Finding>,
}

/// Watches the device's own samples on their way to be converted.
struct Tap {
    radio: DeviceRadio<SoapyPort>,
    seen: Arc<Mutex<(RawLevels, bool)>>,
}

impl Radio for Tap {
    fn pace(&self) -> Pace {
        self.radio.pace()
    }

    fn horizon_samples(&self) -> i64 {
        self.radio.horizon_samples()
    }

    fn read(&mut self, buffers: &mut [Vec<Sample>]) -> Result<Received> {
        let received = self.radio.read(buffers)?;
        if let Received::Samples { .. } = received {
            let (levels, sound) = &mut *self.seen.lock().unwrap_or_else(PoisonError::into_inner);
            levels.add(&buffers[0]);
            *sound = self.radio.stamps() == Stamps::Sound;
        }
        Ok(received)
    }

    fn transmit(&mut self, time: i64, antennas: &[&[Sample]]) -> Result<()> {
        self.radio.transmit(time, antennas)
    }

    fn next_event(&mut self) -> Option<RadioEvent> {
        self.radio.next_event()
    }

    fn close(&mut self) -> Result<()> {
        self.radio.close()
    }
}

struct Listener {
    powers: Powers,
    /// By transmitter: each slot's report and level.
    slots: BTreeMap<usize, Vec<(LinkReport, f64)>>,
    foreign: Option<&'static str>,
}

impl Host for Listener {
    fn next_packet(&mut self, _packet: &mut [u8]) -> Supply {
        Supply::Idle
    }

    fn transmit(&mut self, _burst: Burst<'_>) {}

    fn event(&mut self, event: Event<'_>) {
        match event {
            Event::Heard(report) => {
                if let Some(level_dbfs) = self.powers.level_dbfs(report.time, report.length) {
                    let slots = self.slots.entry(report.from).or_default();
                    slots.extend((slots.len() < MOST_REPORTS).then_some((report, level_dbfs)));
                }
            }
            Event::Foreign(what) => self.foreign = Some(what),
            _ => {}
        }
    }
}

pub(super) fn listen(
    radio: DeviceRadio<SoapyPort>,
    selected: &Selected,
    request: &Request,
    role: Role,
    actual: &RadioNeeds,
    needs: &RadioNeeds,
) -> Result<Heard> {
    let seen = Arc::default();
    let mut radio = convert::to_air(Tap { radio, seen: Arc::clone(&seen) }, actual, needs)?;
    let mut node = request.network.node(role)?;
    let mut listener = Listener { powers: Powers::new(), slots: BTreeMap::new(), foreign: None };
    let mut buffers = vec![Vec::new(); needs.rx_antennas];
    let (mut samples, mut overflows) = (0, 0);
    while (samples as f64) < request.listen_s * needs.sample_rate_hz {
        if let Received::Samples { time, count } = radio.read(&mut buffers)? {
            samples += count;
            listener.powers.add(time, &buffers[0]);
            let antennas = buffers.iter().map(Vec::as_slice).cycle().take(request.network.antennas(role).0);
            node.receive(time, &antennas.collect::<Vec<_>>(), &mut listener);
        }
        overflows += std::iter::from_fn(|| radio.next_event()).count();
    }
    radio.close()?;
    node.finish(&mut listener);

    let (raw, timestamps_sound) = *seen.lock().unwrap_or_else(PoisonError::into_inner);
    let mut findings = vec![
        Finding::new("stream", format!("{overflows} overflows in {} s", request.listen_s))
            .measuring(overflows as f64)
            .unless(
                overflows > 0,
                Verdict::Warning,
                "lower radio.device_rate_hz or air.sample_rate_hz, or give the device a USB port of its own",
            ),
    ];
    let full_scale =
        selected.device.native_stream_format(Direction::Rx, 0).map_or(32_768.0, |(_, scale)| scale);
    // The rounding noise of I and Q, of which resampling keeps only the air rate's share.
    let rounding = needs.sample_rate_hz / actual.sample_rate_hz / (6.0 * full_scale * full_scale);
    let rounding_dbfs = if full_scale > 1.0 { decibels(rounding) } else { f64::NEG_INFINITY };
    findings.extend(front_end(&raw, listener.powers.floor_dbfs(), rounding_dbfs, request));
    findings.extend(transmitters(&listener, request));
    Ok(Heard { timestamps_sound, findings })
}

fn front_end(raw: &RawLevels, floor_dbfs: f64, rounding_dbfs: f64, request: &Request) -> [Finding; 3] {
    let (dc_dbfs, clipped_percent) = (raw.dc_dbfs(), 100.0 * raw.clipped_share());
    let offset_hz = 0.625 * request.air.sample_rate_hz;
    [
        Finding::new("noise-floor", format!("{floor_dbfs:.1} dBFS"))
            .measuring(floor_dbfs)
            .unless(
                floor_dbfs < rounding_dbfs + 6.0,
                Verdict::Warning,
                format!("the converter's rounding, at {rounding_dbfs:.0} dBFS, limits the receiver; {RAISE_GAIN}"),
            )
            .unless(
                floor_dbfs > -25.0,
                Verdict::Warning,
                format!("unless the source is sending without a pause, the band is busy or the gain high; {LOWER_GAIN}"),
            ),
        Finding::new("dc", format!("{dc_dbfs:.1} dBFS")).measuring(dc_dbfs).unless(
            dc_dbfs > floor_dbfs + 10.0 && request.settings.tune_offset_hz.abs() < 0.8 * offset_hz,
            Verdict::Warning,
            format!("the spike stands well above the noise; radio.tune_offset_hz = {offset_hz} moves it out of the band"),
        ),
        Finding::new("clipping", format!("{clipped_percent:.3} % of the samples"))
            .measuring(clipped_percent)
            .unless(clipped_percent > 5.0, Verdict::Problem, LOWER_GAIN)
            .unless(clipped_percent > 0.01, Verdict::Warning, LOWER_GAIN),
    ]
}

fn transmitters(listener: &Listener, request: &Request) -> Vec<Finding> {
    let mut findings = Vec::new();
    if let Some(what) = listener.foreign {
        let advice = "if it is one of yours, give every node the same version, [scheme] and [air]";
        findings.push(Finding::new("source", what).unless(true, Verdict::Warning, advice));
    }
    if listener.slots.is_empty() {
        let advice = "start the source, and check its frequency, its gain and the cables; or listen for more --seconds";
        findings.push(Finding::new("source", "no transmitter of this network was heard").unless(
            true,
            Verdict::Warning,
            advice,
        ));
    }
    for (&from, slots) in &listener.slots {
        let median = |of: fn(&(LinkReport, f64)) -> f64| {
            let mut values: Vec<f64> = slots.iter().map(of).collect();
            *values.select_nth_unstable_by(slots.len() / 2, f64::total_cmp).1
        };
        let (snr_db, cfo_hz) = (median(|slot| slot.0.snr_db.into()), median(|slot| slot.0.cfo_hz.into()));
        let (level_dbfs, ppm) = (median(|slot| slot.1), 1e6 * cfo_hz / request.air.frequency_hz);
        let name = if from == 0 { "the source".into() } else { format!("node {from}") };
        let checks = if from == 0 { ["source", "source-offset"] } else { ["partner", "partner-offset"] };
        let level = format!(
            "{level_dbfs:.1} dBFS from {name}, SNR {snr_db:.1} dB (medians of {} slots)",
            slots.len()
        );
        findings.push(
            Finding::new(checks[0], level)
                .measuring(level_dbfs)
                .unless(level_dbfs > -8.0, Verdict::Warning, format!("its peaks will clip; {LOWER_GAIN}"))
                .unless(
                    snr_db < 10.0,
                    Verdict::Warning,
                    format!("it is weak; raise its radio.tx_gain_db, or {RAISE_GAIN}"),
                ),
        );
        findings.push(
            Finding::new(checks[1], format!("{cfo_hz:+.0} Hz ({ppm:+.1} ppm) on the carrier of {name}"))
                .measuring(cfo_hz)
                .unless(
                    ppm.abs() > 41.0,
                    Verdict::Warning,
                    "two crystals differ by 40 ppm at most; check that air.frequency_hz agrees, or share a 10 MHz reference",
                ),
        );
    }
    findings
}
