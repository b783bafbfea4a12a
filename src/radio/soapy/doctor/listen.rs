//! Listens for a while through a real node, which is never allowed to transmit.

use std::collections::BTreeMap;

use super::band::Band;
use super::finding::Finding;
use super::levels::{Powers, RawLevels};
use super::request::Request;
use crate::error::Result;
use crate::node::{DESTINATION, Effort, Event, Host, LinkReport, Role, Supply, Transmission};
use crate::radio::soapy::select::Selected;
use crate::radio::soapy::setup::{Ready, retune_receiver};
use crate::radio::soapy::stream::DeviceRadio;
use crate::radio::survey::Survey;
use crate::radio::{Radio, RadioNeeds, Received, RxGain, convert};

/// Enough slots of one transmitter for a median.
const MOST_REPORTS: usize = 10_000;
/// Beyond the time asked for, how long the automatic gain may go on moving.
const SETTLING_S: f64 = 2.0;
/// An oscillator this share of the air rate from the carrier is clear of the signal.
const CLEAR_OFFSET: f64 = 0.625;
/// The SNR to advise a weak transmitter.
const GOOD_SNR_DB: f64 = 20.0;

pub(super) struct Heard {
    pub timestamps_sound: bool,
    pub findings: Vec<Finding>,
}

struct Listener {
    raw: RawLevels,
    survey: Survey,
    powers: Powers,
    /// By transmitter: each slot's report and level.
    slots: BTreeMap<usize, Vec<(LinkReport, f64)>>,
    foreign: Option<&'static str>,
}

impl Host for Listener {
    fn next_packet(&mut self, _packet: &mut [u8]) -> Supply {
        Supply::Idle
    }

    fn transmit(&mut self, _burst: Transmission<'_>) {}

    fn effort(&mut self) -> Option<Effort> {
        None
    }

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

/// Every measurement is made at one gain, so they start again whenever the automatic gain moves.
pub(super) fn listen(
    selected: &Selected,
    ready: Ready,
    request: &Request,
    role: Role,
    needs: &RadioNeeds,
) -> Result<Heard> {
    let actual = ready.setup.actual;
    let block_s = ready.setup.traits.rx_block as f64 / actual.sample_rate_hz;
    let radio = DeviceRadio::start(ready.port, ready.setup, request.settings)?;
    let mut radio = convert::to_air(radio, &actual, needs)?;
    let gain = |radio: &dyn Radio| radio.gains().rx_gain.unwrap_or_default();
    let fresh = || Listener {
        raw: RawLevels::default(),
        survey: Survey::new(needs.sample_rate_hz),
        powers: Powers::default(),
        slots: BTreeMap::new(),
        foreign: None,
    };
    let (mut node, mut listener) = (request.network.node(role)?, fresh());
    let mut buffers = vec![Vec::new(); needs.rx_antennas];
    let (mut all_s, mut measured_s, mut overflows, mut moves) = (0.0, 0.0, 0, 0);
    while measured_s < request.listen_s {
        let received = radio.read(&mut buffers)?;
        match (radio.last_input(), received) {
            (Some(unconverted), _) => listener.raw.add(bytemuck::cast_slice(unconverted.bytes)),
            (None, Received::Samples { .. }) => listener.raw.add(&buffers[0]),
            (None, _) => {}
        }
        if let Received::Samples { time, count } = received {
            let seconds = count as f64 / needs.sample_rate_hz;
            (all_s, measured_s) = (all_s + seconds, measured_s + seconds);
            listener.survey.add(&buffers[0]);
            listener.powers.add(time, &buffers[0]);
            let antennas = buffers.iter().map(Vec::as_slice).cycle().take(request.network.antennas(role).0);
            node.receive(time, &antennas.collect::<Vec<_>>(), &mut listener);
            // The noise is known again only once the move has passed through the buffers.
            let RxGain { moves: now_moves, noise_margin_db, .. } = gain(&*radio);
            if now_moves > moves {
                (listener, measured_s) = (fresh(), 0.0);
                moves = noise_margin_db.map_or(moves, |_| now_moves);
            }
            if all_s < request.listen_s + SETTLING_S {
                radio.adjust_gain(None)?;
            }
        }
        overflows += std::iter::from_fn(|| radio.next_event()).count();
    }
    let gain = gain(&*radio);
    node.finish(&mut listener);
    let timestamps_sound = radio.has_sound_timestamps();
    let band = Band::new(&listener.survey, !listener.slots.is_empty(), request);
    let retune = |carrier_hz| retune_receiver(selected, request.settings, carrier_hz);
    let carrier = band.quietest_carrier((&mut *radio, needs.rx_antennas), block_s, retune, request)?;
    radio.close()?;

    let mut findings = vec![
        Finding::new("stream", format!("{overflows} overflows in {all_s:.1} s"))
            .measuring(overflows as f64)
            .warning_if(
                overflows > 0,
                "lower radio.device_rate_hz or air.sample_rate_hz, or give the device a USB port of its own",
            ),
    ];
    let floor_dbfs = listener.survey.floor_dbfs();
    findings.extend(levels(&listener.raw, floor_dbfs, &gain));
    findings.push(dc(listener.raw.dc_dbfs(), floor_dbfs, ready.most_offset_hz, request));
    findings.extend(band.findings(request));
    findings.push(carrier);
    findings.extend(transmitters(&listener, &gain, request));
    Ok(Heard { timestamps_sound, findings })
}

fn less_level(gain: &RxGain) -> String {
    let excess_db = (RxGain::GOOD_HEADROOM_DB - gain.headroom_db.unwrap_or(0.0)).max(1.0);
    if gain.automatic {
        format!("turn the transmitter down by {excess_db:.0} dB, or add as much attenuation")
    } else {
        format!(
            "lower radio.rx_gain_db or radio.rx_gains by {excess_db:.0} dB, or leave them out so that the gain sets itself"
        )
    }
}

fn levels(raw: &RawLevels, floor_dbfs: f64, gain: &RxGain) -> [Finding; 3] {
    let clipped_percent = 100.0 * raw.clipped_share();
    let rounding_limits = gain.noise_margin_db.is_some_and(|db| db < RxGain::LEAST_NOISE_MARGIN_DB);
    // The automatic gain lets brief interference clip.
    let is_stuck = gain.at_minimum || !gain.automatic;
    let remedy = match (gain.automatic, gain.headroom_db > Some(RxGain::GOOD_HEADROOM_DB + 5.0)) {
        (_, false) => {
            "a strong signal holds the gain down, so a much weaker one beside it is lost; turn the strong one down"
        }
        (true, true) => "the gain can go no higher, so only an amplifier would help",
        (false, true) => {
            "raise radio.rx_gain_db or radio.rx_gains, or leave them out so that the gain sets itself"
        }
    };
    [
        Finding::new("gain", gain.to_string()).measuring(gain.gain_db),
        Finding::new("noise-floor", format!("{floor_dbfs:.1} dBFS"))
            .measuring(floor_dbfs)
            .warning_if(rounding_limits, format!("the converter's rounding limits the receiver: {remedy}"))
            .warning_if(
                floor_dbfs > -25.0 && !gain.automatic,
                "unless the source is sending without a pause, the band is busy or the gain high; leave out \
                 radio.rx_gain_db and radio.rx_gains, so that the gain sets itself",
            ),
        Finding::new("clipping", format!("{clipped_percent:.3} % of the samples"))
            .measuring(clipped_percent)
            .problem_if(clipped_percent > 5.0 && is_stuck, less_level(gain))
            .warning_if(clipped_percent > 0.01 && is_stuck, less_level(gain)),
    ]
}

fn dc(dc_dbfs: f64, floor_dbfs: f64, most_offset_hz: f64, request: &Request) -> Finding {
    let air_hz = request.air.sample_rate_hz;
    let offset_hz = CLEAR_OFFSET * air_hz;
    let remedy = if offset_hz <= most_offset_hz {
        format!("radio.tune_offset_hz = {offset_hz} moves it out of the band")
    } else if request.settings.device_rate_hz.is_some() {
        format!(
            "radio.tune_offset_hz = {offset_hz} moves it out of the band, with a higher radio.device_rate_hz"
        )
    } else {
        let lower_hz = ((air_hz + 2.0 * most_offset_hz) / (1.0 + 2.0 * CLEAR_OFFSET) / 1e5).floor() * 1e5;
        format!(
            "this device is too slow to be tuned aside at this rate, but air.sample_rate_hz = {lower_hz} on every \
             node and radio.tune_offset_hz = {} move it out of the band",
            CLEAR_OFFSET * lower_hz
        )
    };
    Finding::new("dc", format!("{dc_dbfs:.1} dBFS")).measuring(dc_dbfs).warning_if(
        dc_dbfs > floor_dbfs + 10.0 && request.settings.tune_offset_hz.abs() < 0.8 * offset_hz,
        format!("the spike stands well above the noise; {remedy}"),
    )
}

fn transmitters(listener: &Listener, gain: &RxGain, request: &Request) -> Vec<Finding> {
    let mut findings = Vec::new();
    if let Some(what) = listener.foreign {
        let advice = "if it is one of yours, give every node the same version, [scheme] and [air]";
        findings.push(Finding::new("source", what).warning_if(true, advice));
    }
    if listener.slots.is_empty() {
        let advice = "start the source, and check its frequency, its gain and the cables; or listen for more --seconds";
        findings.push(
            Finding::new("source", "no transmitter of this network was heard").warning_if(true, advice),
        );
    }
    for (&from, slots) in &listener.slots {
        let median = |of: fn(&(LinkReport, f64)) -> f64| {
            let mut values: Vec<f64> = slots.iter().map(of).collect();
            *values.select_nth_unstable_by(slots.len() / 2, f64::total_cmp).1
        };
        let (snr_db, cfo_hz) = (median(|slot| slot.0.snr_db.into()), median(|slot| slot.0.cfo_hz.into()));
        let (level_dbfs, ppm) = (median(|slot| slot.1), 1e6 * cfo_hz / request.air.frequency_hz);
        let name = match from {
            0 => "the source".into(),
            DESTINATION => "the destination".into(),
            _ => format!("node {from}"),
        };
        let checks = if from == 0 { ["source", "source-offset"] } else { ["partner", "partner-offset"] };
        let level = format!(
            "{level_dbfs:.1} dBFS from {name}, SNR {snr_db:.1} dB (medians of {} slots)",
            slots.len()
        );
        findings.push(
            Finding::new(checks[0], level)
                .measuring(level_dbfs)
                .warning_if(level_dbfs > -8.0, format!("its peaks will clip; {}", less_level(gain)))
                .warning_if(
                    snr_db < 10.0,
                    format!("it is weak; raise its radio.tx_gain_db by {:.0} dB", GOOD_SNR_DB - snr_db),
                ),
        );
        findings.push(
            Finding::new(checks[1], format!("{cfo_hz:+.0} Hz ({ppm:+.1} ppm) on the carrier of {name}"))
                .measuring(cfo_hz)
                .warning_if(
                    ppm.abs() > 41.0,
                    "two crystals differ by 40 ppm at most; check that air.frequency_hz agrees, or share a 10 MHz reference",
                ),
        );
    }
    findings
}
