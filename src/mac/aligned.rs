//! The aligned schedule: one endless timeline, the source's, which the relays join.
//!
//! A step is phase one of a packet and then phase two of an earlier one, which the relays have had time to answer.
//! Any further sub-frames follow, each of a packet as much earlier again.

use super::schedule::{Round, Schedule, SlotId, Timeline};
use super::settings::AirSettings;
use crate::error::{Error, Result};
use crate::phy::{BurstFormat, Framing};
use crate::scheme::Protocol;

/// The longest that a packet's leads may last, over all receive antennas. A destination holds every phase one for that long.
const LEAD_SAMPLES: i64 = 4_000_000;

#[derive(Debug)]
pub(crate) struct Aligned([Timeline; 1]);

impl Aligned {
    pub(crate) fn new(protocol: &Protocol, air: &AirSettings, framing: Framing) -> Result<Self> {
        let leads = protocol.rx_antennas * (protocol.uses.len() - 1);
        let (lead, most) = (air.samples(air.lead_ms), LEAD_SAMPLES / leads as i64);
        if lead > most {
            let most_ms = (most as f64 * 1e3 / air.sample_rate_hz).floor();
            return Err(Error::setting(
                "air.lead_ms",
                air.lead_ms,
                format_args!("0 to {most_ms} at this sample rate"),
            ));
        }
        let formats = BurstFormat::of_phases(protocol, framing, |_| true);
        let step: i64 = formats.iter().map(BurstFormat::pitch).sum();
        let lag = (lead + step - 1) / step;
        let slots = formats.into_iter().enumerate().map(|(part, format)| (format, part, -lag * part as i64));
        Ok(Self([Timeline::new(0, slots)]))
    }

    /// The step that a slot lies in, and its number there.
    fn split(&self, id: SlotId) -> (i64, usize) {
        let slots = self.0[0].slots.len() as i64;
        (id.index.div_euclid(slots), id.index.rem_euclid(slots) as usize)
    }
}

impl Schedule for Aligned {
    fn timelines(&self) -> &[Timeline] {
        &self.0
    }

    fn round(&self) -> Round {
        Round { samples: self.0[0].step_samples, packets: 1, steps: 1 }
    }

    fn is_continuous(&self) -> bool {
        true
    }

    fn slack_samples(&self) -> i64 {
        0
    }

    fn position(&self, id: SlotId) -> i64 {
        let (step, number) = self.split(id);
        step * self.0[0].step_samples + self.0[0].slots[number].offset
    }

    fn packet(&self, id: SlotId) -> i64 {
        let (step, number) = self.split(id);
        step + self.0[0].slots[number].packet_shift
    }

    fn locate(&self, timeline: usize, number: usize, packet: i64) -> Option<SlotId> {
        let slots = &self.0[0].slots;
        let step = packet - slots.get(number)?.packet_shift;
        Some(SlotId { timeline, index: step * slots.len() as i64 + number as i64 })
    }
}
