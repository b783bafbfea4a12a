//! A host that plays recorded samples to one node, and keeps count of what comes out.

use std::time::{Duration, Instant};

use crate::detect::DetectorTally;
use crate::dsp::Sample;
use crate::dsp::antennas::with_slices;
use crate::error::Result;
use crate::node::{Decoded, Event, Host, LinkReport, Network, Node, Role, Supply, Transmission};

const MOST_LINKS: usize = 256;

pub(crate) struct Replay {
    /// The number of each packet whose CRC passed.
    pub packets: Vec<u32>,
    pub detector: DetectorTally,
    /// For each burst, the time that the node took since the one before.
    pub burst_times: Vec<Duration>,
    last_burst: Instant,
    /// What was last heard of another network, or found wrong with ours.
    pub foreign: Option<&'static str>,
    /// The first transmitters that were heard, as many as there is room for.
    pub links: Vec<LinkReport>,
}

impl Replay {
    /// A node that has heard nothing yet, and a host for it with room for `packets` packets.
    pub(crate) fn new(network: &Network, role: Role, packets: usize) -> Result<(Box<dyn Node>, Self)> {
        let host = Self {
            packets: Vec::with_capacity(packets),
            detector: DetectorTally::default(),
            burst_times: Vec::with_capacity(2 * packets),
            last_burst: Instant::now(),
            foreign: None,
            links: Vec::with_capacity(MOST_LINKS),
        };
        Ok((network.node(role)?, host))
    }

    /// Gives `node` a whole recording, `chunk` samples at a time.
    pub(crate) fn play(&mut self, node: &mut dyn Node, recording: &[Vec<Sample>], chunk: usize) {
        let length = recording.first().map_or(0, Vec::len);
        self.last_burst = Instant::now();
        for start in (0..length).step_by(chunk) {
            let part = start..length.min(start + chunk);
            with_slices(recording, part, |antennas| node.receive(start as i64, antennas, self));
        }
        node.finish(self);
    }
}

impl Host for Replay {
    fn next_packet(&mut self, _packet: &mut [u8]) -> Supply {
        // The scrambler makes any contents as good as random.
        Supply::Ready
    }

    fn transmit(&mut self, burst: Transmission<'_>) {
        std::hint::black_box(burst);
        let now = Instant::now();
        self.burst_times.push(now - std::mem::replace(&mut self.last_burst, now));
    }

    fn event(&mut self, event: Event<'_>) {
        match event {
            Event::Foreign(what) | Event::Warning(what) => self.foreign = Some(what),
            Event::Heard(link) if self.links.len() < MOST_LINKS => self.links.push(link),
            _ => {}
        }
    }

    fn deliver(&mut self, decoded: &mut Decoded) {
        self.detector += decoded.detector;
        self.packets
            .extend(decoded.packets().filter_map(|outcome| outcome.bytes).map(|_| decoded.packet.get()));
    }
}
