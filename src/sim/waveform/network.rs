//! Every node of a network and the channel model, stepped together in one thread.
//!
//! Each slot meets the fades of its packet's number, so the phases of a packet share them, and no two packets do.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};

use super::truth::Truth;
use crate::channel::{ChannelSettings, Medium};
use crate::detect::DetectorTally;
use crate::dsp::Sample;
use crate::dsp::antennas::with_slices;
use crate::error::{Error, Result, check_range};
use crate::node::{Decoded, Event, Help, Host, Network, Node, Role, Supply, Transmission};

/// Samples that every node is given in one step, unless the lead is so short that it needs fewer.
const STEP_SAMPLES: i64 = 4096;

/// A network on a channel.
#[derive(Clone)]
pub(crate) struct SimulatedNetwork {
    network: Network,
    pub(super) channel: ChannelSettings,
    /// How many of the last relays, or users, stay silent.
    relays_down: usize,
    /// Whether receivers are given true timing, carrier and channels.
    ideal: bool,
}

/// What one run came to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tally {
    pub sent: u64,
    /// Packets that arrived with the bytes that were sent.
    pub delivered: u64,
    /// Packets that passed their CRC with other bytes.
    pub wrong: u64,
    pub late_bursts: u64,
    /// Slots that a relay heard, and those of them that it answered.
    pub relay_chances: u64,
    pub relays_spoke: u64,
    /// The destination's.
    pub detector: DetectorTally,
}

/// Makes packets, and recognises them.
struct Ledger {
    seed: u64,
    /// For each packet to be sent, whether it has arrived.
    arrived: Vec<bool>,
    expected: Vec<u8>,
    tally: Tally,
}

fn fill_packet(seed: u64, serial: u64, packet: &mut [u8]) {
    Xoshiro256PlusPlus::seed_from_u64(seed ^ serial.rotate_left(32)).fill_bytes(packet);
    packet[..8].copy_from_slice(&serial.to_le_bytes());
}

impl Ledger {
    fn check(&mut self, packet: &[u8]) {
        let serial = packet.first_chunk().map_or(u64::MAX, |&bytes| u64::from_le_bytes(bytes));
        self.expected.resize(packet.len(), 0);
        fill_packet(self.seed, serial, &mut self.expected);
        match self.arrived.get_mut(serial as usize).filter(|_| self.expected == packet) {
            Some(arrived) => self.tally.delivered += u64::from(!std::mem::replace(arrived, true)),
            None => self.tally.wrong += 1,
        }
    }
}

/// The host of whichever node is being stepped.
struct World {
    medium: Medium,
    station: usize,
    ledger: Ledger,
    /// Sources that have yet to send their last burst.
    sending: usize,
    /// The end of the last burst so far.
    busy_until: i64,
}

impl Host for World {
    fn next_packet(&mut self, packet: &mut [u8]) -> Supply {
        let ledger = &mut self.ledger;
        if ledger.tally.sent == ledger.arrived.len() as u64 {
            return Supply::Finished;
        }
        fill_packet(ledger.seed, ledger.tally.sent, packet);
        ledger.tally.sent += 1;
        Supply::Ready
    }

    fn transmit(&mut self, burst: Transmission<'_>) {
        let start = burst.time + self.medium.draw_turnaround(self.station);
        for slot in burst.slots {
            let time = start + slot.offset as i64;
            let sent = with_slices(burst.antennas, slot.offset..slot.offset + slot.length, |antennas| {
                self.medium.transmit(self.station, time, antennas, Some(slot.packet.get().into()))
            });
            self.ledger.tally.late_bursts += u64::from(!sent);
            self.busy_until = self.busy_until.max(time + slot.length as i64);
        }
    }

    fn event(&mut self, event: Event<'_>) {
        match event {
            Event::Drained => self.sending -= 1,
            Event::Relayed(Help { spoke, .. }) => {
                self.ledger.tally.relay_chances += 1;
                self.ledger.tally.relays_spoke += u64::from(spoke);
            }
            _ => {}
        }
    }

    fn deliver(&mut self, decoded: &mut Decoded) {
        self.ledger.tally.detector += decoded.detector;
        decoded.packets().filter_map(|outcome| outcome.bytes).for_each(|packet| self.ledger.check(packet));
    }
}

/// The samples of one step, and how far ahead of its clock a node must hand over its transmissions.
pub(crate) fn pacing(network: &Network, medium: &Medium) -> (i64, i64) {
    let latency =
        (0..network.roles().len()).map(|station| medium.latency_samples(station)).max().unwrap_or(0);
    let step = ((network.air().samples(network.air().lead_ms) - latency) / 4).clamp(256, STEP_SAMPLES);
    (step, latency + 2 * step)
}

impl SimulatedNetwork {
    pub(crate) fn new(
        network: Network,
        channel: ChannelSettings,
        relays_down: usize,
        ideal: bool,
    ) -> Result<Self> {
        if network.is_two_way() {
            return Err(Error::bad_input(
                "a two-way link loses no packet, so it has no error rate to simulate; `cooplink run` and `cooplink \
                 measure` give its goodput",
            ));
        }
        // Neither the destination nor the first sender is a relay.
        check_range("--relays-down", relays_down, 0, network.roles().len() - 2)?;
        Ok(Self { network, channel, relays_down, ideal })
    }

    /// Starts every node cold, sends `packets` packets, and counts what arrives.
    pub(crate) fn send(&self, seed: u64, packets: u64) -> Result<Tally> {
        self.send_with_tap(seed, packets, |_, _| ())
    }

    /// What one node hears in such a run, antenna by antenna.
    pub(crate) fn record(&self, seed: u64, packets: u64, role: Role) -> Result<Vec<Vec<Sample>>> {
        let mut recording = vec![Vec::new(); self.network.antennas(role).0];
        self.send_with_tap(seed, packets, |listener, heard| {
            recording
                .iter_mut()
                .zip(heard)
                .filter(|_| listener == role)
                .for_each(|(all, more)| all.extend_from_slice(more));
        })?;
        Ok(recording)
    }

    fn send_with_tap(
        &self,
        seed: u64,
        packets: u64,
        mut tap: impl FnMut(Role, &[Vec<Sample>]),
    ) -> Result<Tally> {
        let mut topology = self.network.topology();
        let channel =
            if self.ideal { self.channel.without_clock_or_front_end_faults() } else { self.channel.clone() };
        topology.timed |= self.ideal;
        let medium = Medium::new(&channel, &topology, seed)?;
        let roles = self.network.roles();
        let down = roles.len() - 1 - self.relays_down..roles.len() - 1;
        // The first horizon is the time at which the schedule starts.
        let (step, start) = pacing(&self.network, &medium);
        let twin = self.ideal.then(|| Medium::new(&channel, &topology, seed)).transpose()?;
        let truth = twin.map(|twin| Truth::new(twin, &self.network, start));
        let mut nodes: Vec<(usize, Box<dyn Node>)> = Vec::new();
        for (station, &role) in roles.iter().enumerate().filter(|(station, _)| !down.contains(station)) {
            let network = truth.as_ref().map_or_else(
                || self.network.clone(),
                |truth| self.network.with_genie(truth.seen_from(station)),
            );
            nodes.push((station, network.node(role)?));
        }
        let ledger = Ledger {
            seed,
            arrived: vec![false; packets as usize],
            expected: Vec::new(),
            tally: Tally::default(),
        };
        let sending = nodes
            .iter()
            .filter(|&&(station, _)| matches!(roles[station], Role::Source | Role::User(_)))
            .count();
        let mut world = World { medium, station: 0, ledger, sending, busy_until: 0 };
        let mut buffers: Vec<Vec<Vec<Sample>>> =
            topology.stations.iter().map(|station| vec![Vec::new(); station.rx_antennas]).collect();
        // Relays wait for the end of the source's turn, even if it was cut short.
        let answers =
            if roles.contains(&Role::Relay(1)) { self.network.packets_in_flight() as f64 } else { 0.0 };
        let (mut now, mut answered_by) = (0, 0);
        while world.sending > 0 || now < world.busy_until.max(answered_by) + 4 * step {
            if world.sending > 0 {
                answered_by = now + start + (answers * self.network.packet_period_samples()) as i64;
            }
            for (station, node) in &mut nodes {
                world.station = *station;
                node.advance(world.medium.clock_at(*station, now) + start, &mut world);
            }
            now += step;
            for (station, buffers) in buffers.iter_mut().enumerate() {
                // Stations keep in step by air time, whatever their own clocks read.
                let until = world.medium.clock_at(station, now);
                let node =
                    nodes.iter_mut().find(|(index, _)| *index == station).filter(|_| !buffers.is_empty());
                let Some((_, node)) = node else {
                    world.medium.skip_to(station, until);
                    continue;
                };
                let count = until - world.medium.position(station);
                let time = world.medium.receive(station, count as usize, buffers);
                tap(roles[station], buffers);
                world.station = station;
                with_slices(buffers, .., |antennas| node.receive(time, antennas, &mut world));
            }
        }
        if let Some((_, destination)) = nodes.last_mut() {
            destination.finish(&mut world);
        }
        Ok(world.ledger.tally)
    }
}
