//! The world as a node sees it: a radio, a supply of packets, an output, and whatever keeps a record.

use super::collecting::Collecting;
use super::metrics::{Metrics, Row};
use super::scope::Scope;
use super::status::{LinkMeter, Relayed, Sent, Status};
use crate::detect::DetectorTally;
use crate::dsp::Sample;
use crate::error::{Error, Result};
use crate::fec::Coding;
use crate::mac::{LossCounter, SequenceNumber};
use crate::node::{Decoded, Event, Help, Host, LinkReport, Network, Role, Supply, Traffic, Transmission};
use crate::radio::{Radio, RadioEvent, Recorder};
use crate::transport::{Delivery, Sender, Tunnel};

const LOGGED_CODINGS: u64 = 10;

pub(super) struct RadioHost {
    pub network: Network,
    pub role: Role,
    pub sample_rate_hz: f64,
    pub radio: Box<dyn Radio>,
    pub sender: Option<Sender>,
    pub tunnel: Option<Tunnel>,
    pub collecting: Option<Collecting>,
    pub recorder: Option<Recorder>,
    pub metrics: Option<Metrics>,
    pub scope: Option<Scope>,
    pub losses: LossCounter,
    pub traffic: Traffic,
    pub seen: Seen,
}

/// What has happened so far.
#[derive(Default)]
pub(super) struct Seen {
    /// The time of the first sample, and the end of the last.
    pub origin: i64,
    pub now: i64,
    pub counts: Status,
    pub links: LinkMeter,
    /// The first failure. A node cannot be told of one, so the loop that drives it looks here.
    pub failure: Option<Error>,
    pub idle: bool,
    pub drained: bool,
    /// The end of the last burst.
    pub sent_until: Option<i64>,
    last_heard: Option<LinkReport>,
    last_number: Option<SequenceNumber>,
    /// How often the node has gone over to another coding.
    codings: u64,
    warned: Vec<&'static str>,
}

impl RadioHost {
    fn keep_failure(&mut self, result: Result<()>) {
        self.seen.failure = self.seen.failure.take().or(result.err());
    }

    fn warn_once(&mut self, opening: &str, what: &'static str) {
        if !self.seen.warned.contains(&what) {
            self.seen.warned.push(what);
            tracing::warn!("{opening}{what}");
        }
    }

    fn seconds(&self, time: i64) -> f64 {
        (time - self.seen.origin) as f64 / self.sample_rate_hz
    }

    /// Shows and records the samples that the node is about to get.
    pub(super) fn observe(&mut self, time: i64, antennas: &[&[Sample]]) {
        let Some(first) = antennas.first() else { return };
        if let Some(scope) = &mut self.scope {
            scope.add_samples(first);
        }
        let written = self.recorder.as_mut().map_or(Ok(()), |recorder| recorder.write(time, antennas));
        self.keep_failure(written);
    }

    pub(super) fn count_radio_events(&mut self) {
        let counts = &mut self.seen.counts;
        while let Some(event) = self.radio.next_event() {
            let (count, what) = match event {
                RadioEvent::Late => {
                    (&mut counts.late_bursts, "late bursts (air.lead_ms gives a relay more time)")
                }
                RadioEvent::Underflow => (&mut counts.underflows, "underflows"),
                RadioEvent::Discarded => (&mut counts.discarded_bursts, "bursts that the radio discarded"),
                RadioEvent::Overflow { .. } => (&mut counts.overflows, "overflows (this node is too slow)"),
            };
            *count += 1;
            if *count == 10u64.pow(count.ilog10()) {
                tracing::warn!("{what}: {count} so far");
            }
        }
    }

    /// A one-way source hears nothing, so its picture, recording and metrics are of what it sends.
    fn observe_sent(&mut self, burst: &Transmission<'_>) -> Result<()> {
        self.observe(burst.time, burst.antennas);
        for slot in burst.slots {
            let (time, packet) = (burst.time + slot.offset as i64, slot.packet);
            if let Some(recorder) = &mut self.recorder {
                recorder.annotate(time, slot.length, format_args!("packet {packet}, sent"));
            }
            // A packet's later slots come after newer packets' first ones.
            if self.seen.last_number.is_none_or(|last| packet.since(last) > 0) {
                self.seen.last_number = Some(packet);
                let row = Row { seconds: self.seconds(time), packet, user: None, flags: &[], links: &[] };
                self.metrics.as_mut().map_or(Ok(()), |metrics| metrics.write(&row))?;
            }
        }
        Ok(())
    }

    fn relayed(&mut self, Help { packet, spoke, after, detector }: Help) -> Result<()> {
        // With sub-frames, a packet that decodes late comes after later ones that decoded early.
        let offered = match self.role {
            Role::Relay(_) if self.losses.is_overtaken(packet) => 0,
            Role::Relay(_) => 1 + self.losses.skipped(packet, self.seen.now - self.seen.origin).count(),
            _ => 1,
        };
        let relayed = self.seen.counts.relayed.get_or_insert_with(Relayed::default);
        relayed.packets_offered += offered as u64;
        relayed.packets_relayed += u64::from(spoke);
        if let Some(sub_frames) = after {
            relayed.decoded_after.resize(relayed.decoded_after.len().max(sub_frames), 0);
            relayed.decoded_after[sub_frames - 1] += 1;
        }
        if detector != DetectorTally::default() {
            *relayed.relay_detector.get_or_insert_default() += detector;
        }
        let heard = self.seen.last_heard.filter(|link| link.packet == packet);
        let seconds = self.seconds(heard.map_or(self.seen.now, |link| link.time));
        let row = Row { seconds, packet, user: None, flags: &[("spoke", spoke)], links: heard.as_slice() };
        self.metrics.as_mut().map_or(Ok(()), |metrics| metrics.write(&row))
    }
}

impl Host for RadioHost {
    fn next_packet(&mut self, packet: &mut [u8]) -> Supply {
        let supply = self.sender.as_mut().map_or(Ok(Supply::Finished), |sender| sender.next(packet));
        let supply = supply.unwrap_or_else(|error| {
            self.keep_failure(Err(error));
            Supply::Finished
        });
        let sent = self.seen.counts.sent.get_or_insert_with(Sent::default);
        sent.packets_sent += u64::from(supply == Supply::Ready);
        sent.packets_idle += u64::from(supply == Supply::Idle);
        self.seen.idle = supply == Supply::Idle;
        supply
    }

    fn next_record(&mut self, record: &mut Vec<u8>) -> Supply {
        let Some(tunnel) = &mut self.tunnel else {
            return if self.sender.is_some() { self.next_packet(record) } else { Supply::Finished };
        };
        let supply = tunnel.next(record);
        self.seen.idle = supply == Ok(Supply::Idle);
        supply.unwrap_or_else(|error| {
            self.keep_failure(Err(error));
            Supply::Idle
        })
    }

    fn is_settled(&self) -> bool {
        self.collecting.as_ref().is_some_and(|it| it.tally().received.progress.delivery != Delivery::Pending)
    }

    fn has_room(&self) -> bool {
        self.collecting.as_ref().is_none_or(Collecting::has_room)
    }

    fn transmit(&mut self, burst: Transmission<'_>) {
        let sent = self.radio.transmit(burst.time, burst.antennas);
        self.keep_failure(sent);
        if self.network.antennas(self.role).0 == 0 {
            let observed = self.observe_sent(&burst);
            self.keep_failure(observed);
        }
        self.seen.counts.bursts_sent += 1;
        self.seen.sent_until = Some(burst.time + burst.antennas.first().map_or(0, |it| it.len()) as i64);
    }

    fn event(&mut self, event: Event<'_>) {
        match event {
            Event::Heard(link) => {
                self.seen.links.add(&link);
                self.traffic.hear(&link);
                self.seen.last_heard = Some(link);
                if let Some(recorder) = &mut self.recorder {
                    let LinkReport { packet, from, snr_db, .. } = link;
                    recorder.annotate(
                        link.time,
                        link.length,
                        format_args!("packet {packet}, node {from}, {snr_db:.1} dB"),
                    );
                }
            }
            Event::Relayed(help) => {
                let written = self.relayed(help);
                self.keep_failure(written);
            }
            Event::Foreign(what) => self.warn_once("heard ", what),
            Event::Warning(what) => self.warn_once("", what),
            Event::Dropped => self.collecting.iter_mut().for_each(|collecting| collecting.dropped += 1),
            Event::Constellation(points) => self.scope.iter_mut().for_each(|scope| scope.add_points(points)),
            Event::Drained => self.seen.drained = true,
        }
    }

    fn follow(&mut self, coding: Coding) {
        self.seen.codings += 1;
        if self.seen.codings <= LOGGED_CODINGS {
            tracing::info!("following the source: {coding}");
        }
        if let Ok(network) = self.network.following(coding) {
            self.losses.follow(network.schedule().as_ref());
            self.traffic = Traffic::new(&network, self.role);
        }
    }

    fn deliver(&mut self, decoded: &mut Decoded) {
        if let Some(tunnel) = &mut self.tunnel {
            decoded.packets().filter_map(|outcome| outcome.bytes).for_each(|packet| tunnel.deliver(packet));
        }
        self.collecting.iter_mut().for_each(|collecting| collecting.take(decoded, self.seen.origin));
    }
}
