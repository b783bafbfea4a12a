//! The slot plan: which slot of which packet is on the air when.
//!
//! A *timeline* is a run of slots that follow one clock. Aligned timing has a single endless one, the source's,
//! which the relays join. Otherwise each node has its own, which holds for one turn at a time.

use super::format::SlotFormat;
use super::header::{FINGERPRINT_BITS, Header, Identity, PACKET_BITS};
use super::settings::{AirSettings, Timing};
use crate::error::{Error, Result};
use crate::scheme::protocol::Protocol;

/// The most samples that the slots of one round of turns may fill, over all receive antennas. A destination
/// holds up to two rounds.
const ROUND_SAMPLES: i64 = 6_000_000;
/// The longest lead in aligned timing, for which a destination holds every phase one.
const LEAD_SAMPLES: i64 = 4_000_000;

/// One of the slots that repeat along a timeline.
#[derive(Clone, Debug)]
pub(crate) struct Slot {
    pub format: SlotFormat,
    /// Its place among the slots that make up a packet.
    pub part: usize,
    offset: i64,
    packet_shift: i64,
}

/// Slots that repeat in steps, so many steps to a turn, and one turn to a round.
#[derive(Clone, Debug)]
pub(crate) struct Timeline {
    pub slots: Vec<Slot>,
    /// The node whose clock it follows.
    pub node: usize,
    origin: i64,
    step_samples: i64,
}

impl Timeline {
    fn new(node: usize, origin: i64, slots: impl IntoIterator<Item = (SlotFormat, usize, i64)>) -> Self {
        let mut timeline = Self { slots: Vec::new(), node, origin, step_samples: 0 };
        for (format, part, packet_shift) in slots {
            let offset = timeline.step_samples;
            timeline.step_samples += format.pitch();
            timeline.slots.push(Slot { format, part, offset, packet_shift });
        }
        timeline
    }
}

/// One slot of the plan: a timeline, and a count of slots along it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SlotId {
    pub timeline: usize,
    pub index: i64,
}

impl SlotId {
    /// The slot `count` further along the same timeline.
    pub(crate) fn after(self, count: i64) -> Self {
        Self { index: self.index + count, ..self }
    }
}

/// The timelines of a network. Positions are nominal samples from the start of the first round.
#[derive(Clone, Debug)]
pub(crate) struct Plan {
    pub timelines: Vec<Timeline>,
    pub identity: Identity,
    /// Whether one turn follows the last with no change of timing.
    pub endless: bool,
    pub lead_samples: i64,
    /// How far the slots of one packet may stray from their nominal distance.
    pub slack_samples: i64,
    pub unit_power: f64,
    pub sample_rate_hz: f64,
    pub frequency_hz: f64,
    turn_steps: i64,
    round_samples: i64,
    round_packets: i64,
}

impl Plan {
    /// The plan of a space-time scheme with `codewords` codewords of a packet on each subcarrier.
    pub(crate) fn linear(
        protocol: &Protocol,
        air: &AirSettings,
        scheme: &str,
        codewords: usize,
    ) -> Result<Self> {
        let lead = air.samples(air.lead_ms);
        let formats = |takes_part: &dyn Fn(usize) -> bool| -> Vec<SlotFormat> {
            (0..2).filter_map(|phase| SlotFormat::new(protocol, phase, codewords, takes_part)).collect()
        };
        if air.timing == Timing::Aligned {
            let most = LEAD_SAMPLES / protocol.rx_antennas as i64;
            if lead > most {
                let most_ms = (most as f64 * 1e3 / air.sample_rate_hz).floor();
                return Err(Error::setting(
                    "air.lead_ms",
                    air.lead_ms,
                    format_args!("0 to {most_ms} at this sample rate"),
                ));
            }
            let formats = formats(&|_| true);
            let step: i64 = formats.iter().map(SlotFormat::pitch).sum();
            let lag = if formats.len() > 1 { (lead + step - 1) / step } else { 0 };
            let slots =
                formats.into_iter().enumerate().map(|(part, format)| (format, part, -lag * part as i64));
            let timelines = vec![Timeline::new(0, 0, slots)];
            return Ok(Self { endless: true, ..Self::with(air, scheme, timelines, 1, step, 1) });
        }
        let nodes = protocol.emissions.iter().map(|emission| emission.node + 1).max().unwrap_or(1);
        let mut parts = 0..;
        let mut timelines: Vec<Timeline> = (0..nodes)
            .map(|node| {
                Timeline::new(
                    node,
                    0,
                    formats(&|n| n == node).into_iter().zip(&mut parts).map(|(f, part)| (f, part, 0)),
                )
            })
            .collect();
        let packet_samples: i64 = timelines.iter().map(|timeline| timeline.step_samples).sum();
        let steps = (ROUND_SAMPLES / (packet_samples * protocol.rx_antennas as i64))
            .clamp(1, air.turn_packets as i64);
        let guard = air.samples(air.guard_ms);
        // Relays time their turns from the source's as they heard it, so its own guard can come last.
        let mut position = 0;
        for timeline in &mut timelines {
            timeline.origin = position;
            position += steps * timeline.step_samples + if timeline.node == 0 { lead } else { guard };
        }
        Ok(Self::with(air, scheme, timelines, steps, position + guard, steps))
    }

    /// The plan of a ring of users. Each turn starts new threads, and adds a slot to those of earlier turns.
    /// `direct` is the protocol that each slot follows.
    pub(crate) fn ring(
        direct: &Protocol,
        users: usize,
        air: &AirSettings,
        scheme: &str,
        codewords: usize,
    ) -> Result<Self> {
        let format = SlotFormat::new(direct, 0, codewords, |_| true)
            .ok_or_else(|| Error::bad_input("the scheme sends nothing"))?;
        let (n, lead) = (users as i64, air.samples(air.lead_ms));
        let step = n * format.pitch();
        let (steps, guard) = match air.timing {
            // Users answer each other, so nothing can fill a lead. Long turns keep its cost down.
            Timing::Aligned => (2 * lead / step + 1, 0),
            Timing::Turns => (air.turn_packets as i64 / n, air.samples(air.guard_ms)),
        };
        let steps = steps.min(ROUND_SAMPLES / (n * step * direct.rx_antennas as i64)).max(1);
        let stride = steps * step + lead + guard;
        let timeline = |user: usize| {
            let slots = (0..users).map(|place| {
                let mut format = SlotFormat { phase: place, ..format.clone() };
                format.ports[0].node = user;
                (format, place, (user as i64 - 1 - place as i64) * steps)
            });
            // The first turn waits one stride, in which a user that has restarted hears the others.
            Timeline::new(user, user as i64 * stride, slots)
        };
        let plan = Self::with(air, scheme, (1..=users).map(timeline).collect(), steps, n * stride, n * steps);
        Ok(Self { slack_samples: (n - 1) * guard, ..plan })
    }

    fn with(
        air: &AirSettings,
        scheme: &str,
        timelines: Vec<Timeline>,
        turn_steps: i64,
        round_samples: i64,
        round_packets: i64,
    ) -> Self {
        let lag = -timelines[0].slots.last().map_or(0, |slot| slot.packet_shift);
        let text = format!("{scheme} {} {lag} {turn_steps}", air.identity());
        let fingerprint = (crate::fec::crc32(text.as_bytes()) % (1 << FINGERPRINT_BITS)) as u16;
        Self {
            timelines,
            identity: Identity { network: air.network_id, fingerprint },
            endless: false,
            lead_samples: air.samples(air.lead_ms),
            slack_samples: if air.timing == Timing::Turns { air.samples(air.guard_ms) } else { 0 },
            unit_power: air.unit_power(),
            sample_rate_hz: air.sample_rate_hz,
            frequency_hz: air.frequency_hz,
            turn_steps,
            round_samples,
            round_packets,
        }
    }

    /// Every kind of slot, on every timeline.
    pub(crate) fn slots(&self) -> impl Iterator<Item = &Slot> {
        self.timelines.iter().flat_map(|timeline| &timeline.slots)
    }

    /// How many slots make up a packet.
    pub(crate) fn parts(&self) -> usize {
        self.slots().map(|slot| slot.part + 1).max().unwrap_or(0)
    }

    /// Air time per packet number.
    pub(crate) fn packet_period_samples(&self) -> f64 {
        self.round_samples as f64 / self.round_packets as f64
    }

    /// How many packets can be under way at once.
    pub(crate) fn packets_in_flight(&self) -> usize {
        let shifts = || self.slots().map(|slot| slot.packet_shift);
        (shifts().max().unwrap_or(0) - shifts().min().unwrap_or(0) + self.round_packets) as usize
    }

    /// Slots in one turn of a timeline.
    pub(crate) fn turn_slots(&self, timeline: usize) -> i64 {
        self.turn_steps * self.timelines[timeline].slots.len() as i64
    }

    /// The round that a slot lies in.
    pub(crate) fn round(&self, id: SlotId) -> i64 {
        id.index.div_euclid(self.turn_slots(id.timeline))
    }

    /// The first slot of a timeline's turn in a round.
    pub(crate) fn turn_start(&self, timeline: usize, round: i64) -> SlotId {
        SlotId { timeline, index: round * self.turn_slots(timeline) }
    }

    /// A slot's number within its step.
    pub(super) fn slot_number(&self, id: SlotId) -> usize {
        id.index.rem_euclid(self.timelines[id.timeline].slots.len() as i64) as usize
    }

    pub(crate) fn slot(&self, id: SlotId) -> &Slot {
        &self.timelines[id.timeline].slots[self.slot_number(id)]
    }

    fn step_in_turn(&self, id: SlotId) -> i64 {
        id.index.rem_euclid(self.turn_slots(id.timeline)) / self.timelines[id.timeline].slots.len() as i64
    }

    pub(crate) fn position(&self, id: SlotId) -> i64 {
        let timeline = &self.timelines[id.timeline];
        timeline.origin
            + self.round(id) * self.round_samples
            + self.step_in_turn(id) * timeline.step_samples
            + self.slot(id).offset
    }

    /// The packet that a slot belongs to. Slots that would continue a packet from before the start have a
    /// negative one.
    pub(crate) fn packet(&self, id: SlotId) -> i64 {
        self.round(id) * self.round_packets + self.step_in_turn(id) + self.slot(id).packet_shift
    }

    /// A slot's packet as headers give it, wrapped at a whole number of rounds.
    pub(crate) fn packet_number(&self, id: SlotId) -> u32 {
        self.packet(id).rem_euclid((1 << PACKET_BITS) / self.round_packets * self.round_packets) as u32
    }

    /// The slot of a packet that has the given number on a timeline, if the packet has one.
    fn locate(&self, timeline: usize, number: usize, packet: i64) -> Option<SlotId> {
        let slots = &self.timelines[timeline].slots;
        let unshifted = packet - slots.get(number)?.packet_shift;
        let (round, step) =
            (unshifted.div_euclid(self.round_packets), unshifted.rem_euclid(self.round_packets));
        (step < self.turn_steps)
            .then(|| self.turn_start(timeline, round).after(step * slots.len() as i64 + number as i64))
    }

    /// All the slots of a packet.
    pub(crate) fn slots_of(&self, packet: i64) -> impl Iterator<Item = SlotId> + '_ {
        (0..self.timelines.len()).flat_map(move |timeline| {
            (0..self.timelines[timeline].slots.len())
                .filter_map(move |number| self.locate(timeline, number, packet))
        })
    }

    /// The slot and port that a header names, if the plan has them.
    pub(super) fn find(&self, header: &Header) -> Option<(SlotId, usize)> {
        self.timelines.iter().enumerate().find_map(|(index, timeline)| {
            let ports = &timeline.slots.get(usize::from(header.slot))?.format.ports;
            let port = ports.iter().position(|port| port.number() == header.port)?;
            Some((self.locate(index, header.slot.into(), header.packet.into())?, port))
        })
    }

    /// The header of a port in a slot.
    pub(super) fn header(&self, id: SlotId, port: usize, note: u32) -> Header {
        let port = self.slot(id).format.ports[port].number();
        Header { port, slot: self.slot_number(id) as u8, packet: self.packet_number(id), note }
    }
}
