//! Whether a device can answer in the time that the configuration leaves it.

use super::finding::{Finding, Verdict};
use super::request::Request;
use crate::dsp::Sample;
use crate::error::Result;
use crate::node::Role;
use crate::radio::soapy::port::Traits;
use crate::radio::soapy::select::Selected;
use crate::radio::soapy::setup;
use crate::radio::soapy::stream::DeviceRadio;
use crate::radio::soapy::untimed::{TAIL_BLOCKS, least_guard_ms};
use crate::radio::{Radio, RadioEvent, RadioNeeds, Received};

/// What a host commonly needs to get a burst through its driver and bus.
const HOST_MS: f64 = 5.0;
const TRIES: usize = 5;

/// What the device's buffers imply, without transmitting.
pub(super) fn expected(timed: bool, traits: &Traits, rate_hz: f64, role: Role, request: &Request) -> Finding {
    let block_ms = 1e3 * traits.rx_block as f64 / rate_hz;
    let (key, has_ms, least_ms, verdict) = match (role, timed) {
        (Role::Source, _) if !request.network.is_two_way() => {
            return Finding::new("turnaround", "a source needs none");
        }
        (_, true) => ("air.lead_ms", request.air.lead_ms, (block_ms + HOST_MS).ceil(), Verdict::Warning),
        (_, false) => {
            let least_ms = least_guard_ms(traits, rate_hz, request.settings.turnaround_ms);
            ("air.guard_ms", request.air.guard_ms, least_ms, Verdict::Problem)
        }
    };
    let found = format!("about {least_ms} ms, from blocks of {block_ms:.1} ms; {key} is {has_ms}");
    Finding::new("turnaround", found).measuring(least_ms).judged_if(
        has_ms < least_ms,
        verdict,
        format!("raise {key} to {least_ms} on every node, or shorten the blocks with a higher radio.device_rate_hz"),
    )
}

/// Sends bursts of zeros, which radiate only the carrier's leakage.
pub(super) fn measure(selected: &Selected, request: &Request, needs: &RadioNeeds) -> Result<Finding> {
    let mut ready = setup::prepare(selected, request.settings, needs)?;
    let (traits, samples_per_ms) = (ready.setup.traits, ready.setup.actual.sample_rate_hz * 1e-3);
    if selected.can_time_bursts() {
        // With a guard, a late burst would be put off, not reported.
        ready.setup.actual.guard_ms = 0.0;
    }
    let mut radio = DeviceRadio::start(ready.port, ready.setup, request.settings)?;
    let timed = radio.has_sound_timestamps();
    let mut probe =
        Probe { radio: &mut radio, antennas: needs.tx_antennas, samples_per_ms, now: 0, heard: [Vec::new()] };
    probe.read()?;
    let finding = if timed {
        least_lead(&mut probe, request.air.lead_ms)?
    } else {
        let buffers_ms = ((TAIL_BLOCKS + 1) * traits.tx_block as i64) as f64 / samples_per_ms;
        deaf_time(&mut probe, buffers_ms, request.settings.turnaround_ms)?
    };
    radio.close()?;
    let unseen = if traits.virtual_time && !timed { " (virtual time hides the switching)" } else { "" };
    Ok(Finding { found: finding.found + unseen, ..finding })
}

fn least_lead(probe: &mut Probe, configured_ms: f64) -> Result<Finding> {
    let mut least_ms = None;
    'leads: for lead_ms in [100.0, 50.0, 30.0, 20.0, 10.0, 5.0, 3.0, 2.0, 1.0] {
        for _ in 0..TRIES {
            if probe.send(lead_ms)?.late {
                break 'leads;
            }
        }
        least_ms = Some(lead_ms);
    }
    let Some(least_ms) = least_ms else {
        let advice = "lower the sample rate, check the bus, and stop other heavy programs";
        return Ok(
            Finding::new("transmit", "bursts are late even when given 100 ms").problem_if(true, advice)
        );
    };
    let (found, safe_ms) =
        (format!("{least_ms} ms was the shortest lead with no late burst"), 2.0 * least_ms);
    let advice = format!("a relay has to compute as well; raise air.lead_ms to {safe_ms} on every node");
    Ok(Finding::new("transmit", found).measuring(least_ms).warning_if(configured_ms < safe_ms, advice))
}

fn deaf_time(probe: &mut Probe, buffers_ms: f64, turnaround_ms: f64) -> Result<Finding> {
    let mut deaf_ms = 0f64;
    for _ in 0..TRIES {
        deaf_ms = deaf_ms.max(probe.send(0.0)?.deaf_ms);
    }
    let switching_ms = (deaf_ms - buffers_ms).max(0.0).ceil();
    let found = format!("{deaf_ms:.0} ms deaf at most for a short burst, {switching_ms} ms of it switching");
    Ok(Finding::new("transmit", found).measuring(deaf_ms).warning_if(
        switching_ms > turnaround_ms,
        format!("set radio.turnaround_ms = {switching_ms}, and raise air.guard_ms by as much on every node"),
    ))
}

struct Probe<'a> {
    radio: &'a mut dyn Radio,
    antennas: usize,
    samples_per_ms: f64,
    now: i64,
    heard: [Vec<Sample>; 1],
}

struct Sent {
    late: bool,
    deaf_ms: f64,
}

impl Probe<'_> {
    /// Waits for a block, and gives the gap before it.
    fn read(&mut self) -> Result<i64> {
        loop {
            if let Received::Samples { time, count } = self.radio.read(&mut self.heard)? {
                return Ok(time - std::mem::replace(&mut self.now, time + count as i64));
            }
        }
    }

    /// Sends a burst `lead_ms` after the last sample heard, and waits for any report of it.
    fn send(&mut self, lead_ms: f64) -> Result<Sent> {
        let time = self.now + (lead_ms * self.samples_per_ms) as i64;
        self.radio.transmit(time, &vec![&[Sample::ZERO; 1000][..]; self.antennas])?;
        let mut gap = 0;
        while self.now < time + (20.0 * self.samples_per_ms) as i64 {
            gap += self.read()?;
        }
        let late =
            std::iter::from_fn(|| self.radio.next_event()).filter(|&event| event == RadioEvent::Late).count()
                > 0;
        Ok(Sent { late, deaf_ms: gap as f64 / self.samples_per_ms })
    }
}
