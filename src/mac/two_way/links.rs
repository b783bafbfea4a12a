//! What a node knows of its links, and foretells of them.
//!
//! A peer reports how well it heard us. What we hear of the peer is fresher, and serves too for as long as the two agree
//! but for a steady offset. The SNR leaves out whatever interference hit, which is counted apart: a collision calls for
//! a longer burst, and not for a lower rate.

use std::ops::Range;

use super::label::MOST_NODES;
use super::message::Heard;
use super::rate::{Choice, efficiency};

/// What a link that carries nothing is taken to have.
const FLOOR_DB: f32 = -12.0;
/// What a silence where a burst was due takes off.
const SILENCE_DB: f32 = 2.5;
/// After this long, a measurement says little more than the mean does. It suits a Doppler shift of a few hertz.
const MEMORY_MS: f32 = 37.0;
/// The measurements that a mean spans.
const MEAN_SPAN: f32 = 48.0;
/// The two directions count as one link while they differ, beyond their offset, by less than this.
const MOST_SCATTER_DB: f32 = 5.5;
/// The outer loop's steps, after a first transmission that decoded, that just failed, and that failed by far. A margin
/// can spare the repeats of the second kind. Those of the third come from fades, and waste little, as nothing heard is lost.
const STEPS_DB: [f32; 3] = [-0.03, 0.07, 0.01];
const NARROW: f32 = 0.06;
/// Where interference hits this share of the symbols, bursts are built to outlast a hit.
const CROWDED: f32 = 0.01;
/// The share of its own capacity that the direct link gets from bursts that are coded for a relay.
const OVERHEARD: f32 = 0.7;
/// A relay must gain this much, to pay for its preambles and control messages.
const GAIN: f32 = 1.1;
const MARGINS_DB: [f32; 2] = [-3.0, 12.0];

/// One direction between two nodes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Link {
    memory_samples: f32,
    time: i64,
    latest_db: f32,
    mean_db: f32,
    count: f32,
}

impl Link {
    pub(crate) fn new(samples_per_ms: f32) -> Self {
        let memory_samples = MEMORY_MS * samples_per_ms;
        Self { memory_samples, time: i64::MIN / 2, latest_db: FLOOR_DB, mean_db: FLOOR_DB, count: 0.0 }
    }

    pub(crate) fn measure(&mut self, time: i64, snr_db: f32) {
        let snr_db = snr_db.max(FLOOR_DB);
        self.count = (self.count + 1.0).min(MEAN_SPAN);
        self.mean_db += (snr_db - self.mean_db) / self.count;
        if time >= self.time {
            (self.time, self.latest_db) = (time, snr_db);
        }
    }

    /// Nothing came where something should have.
    pub(crate) fn miss(&mut self, time: i64) {
        self.latest_db = (self.latest_db.min(self.mean_db) - SILENCE_DB).max(FLOOR_DB);
        self.time = self.time.max(time);
    }

    /// The Es/N0 to expect.
    pub(crate) fn at(&self, time: i64) -> f32 {
        let age = (time - self.time) as f32 / self.memory_samples;
        // However long ago it was found dead, nothing says that it has come back.
        let kept = if self.latest_db <= FLOOR_DB { 1.0 } else { (-age * age).exp() };
        self.mean_db + kept * (self.latest_db - self.mean_db)
    }

    /// The mean over the times when it was heard.
    pub(crate) fn usual_db(&self) -> f32 {
        self.mean_db
    }

    /// Whether it has been heard since it last faded out for good.
    pub(crate) fn is_known(&self) -> bool {
        self.latest_db > FLOOR_DB
    }
}

#[derive(Clone, Copy, Debug)]
struct Peer {
    toward: Link,
    /// When it was last heard, and how well.
    heard: Option<(i64, f32)>,
    /// Whether that was since our last control message.
    is_news: bool,
    /// The shares of symbols that interference hits: of its bursts here, and of ours there.
    hit_here: f32,
    hit_there: f32,
    /// Its reports less our own measurements: their mean, variance and count.
    offset_db: f32,
    scatter: f32,
    compared: f32,
    /// The outer loop's.
    margin_db: f32,
    /// Our turns since it last said that it had heard one.
    unanswered: u32,
    /// Its turns in a row of which nothing was heard.
    silences: u32,
}

/// The links between one node and all the others.
pub(crate) struct Links {
    peers: [Peer; MOST_NODES],
    expected: Vec<(usize, Range<i64>)>,
}

impl Links {
    pub(crate) fn new(samples_per_ms: f32) -> Self {
        let peer = Peer {
            toward: Link::new(samples_per_ms),
            heard: None,
            is_news: false,
            hit_here: 0.0,
            hit_there: 0.0,
            offset_db: 0.0,
            scatter: 0.0,
            compared: 0.0,
            margin_db: 0.0,
            unanswered: 0,
            silences: 0,
        };
        Self { peers: [peer; MOST_NODES], expected: Vec::new() }
    }

    pub(crate) fn toward(&self, node: usize) -> &Link {
        &self.peers[node].toward
    }

    /// Notes a burst that ended at `time`, of which interference hit so many of so many symbols.
    pub(crate) fn hear(&mut self, from: usize, time: i64, snr_db: f32, [hit, symbols]: [usize; 2]) {
        let peer = &mut self.peers[from];
        (peer.heard, peer.is_news, peer.silences) = (Some((time, snr_db)), true, 0);
        peer.hit_here += (hit as f32 - peer.hit_here * symbols as f32) / 2000.0;
        if peer.scatter < MOST_SCATTER_DB * MOST_SCATTER_DB && peer.unanswered < 4 {
            peer.toward.measure(time, snr_db + peer.offset_db);
        }
    }

    /// Takes what a peer says of us, as of `time`.
    pub(crate) fn hear_report(&mut self, from: usize, time: i64, heard: Option<Heard>) {
        let peer = &mut self.peers[from];
        let Some(heard) = heard else {
            if peer.unanswered >= 2 {
                peer.toward.miss(time);
            }
            return;
        };
        (peer.unanswered, peer.hit_there) = (0, heard.hit_share());
        peer.toward.measure(time, heard.snr_db());
        if let Some((_, own_db)) = peer.heard.filter(|_| peer.silences == 0) {
            peer.compared = (peer.compared + 1.0).min(2.0 * MEAN_SPAN);
            let error = heard.snr_db() - own_db - peer.offset_db;
            peer.offset_db += error / peer.compared;
            peer.scatter += (error * error - peer.scatter) / (2.0 * MEAN_SPAN);
        }
    }

    /// Notes that `node` should have ended a burst `within` these times.
    pub(crate) fn expect(&mut self, node: usize, within: Range<i64>) {
        self.expected.drain(..self.expected.len().saturating_sub(2 * MOST_NODES));
        self.expected.push((node, within));
    }

    /// Counts the silences, now that all has been heard `until` this time.
    pub(crate) fn review(&mut self, until: i64) {
        // Where collisions are common, one silence is more likely another of them than a fade.
        let excused = u32::from(self.is_crowded());
        for (node, within) in self.expected.extract_if(.., |(_, within)| within.end <= until) {
            let peer = &mut self.peers[node];
            if peer.heard.is_none_or(|(time, _)| time < within.start) {
                peer.silences = peer.silences.saturating_add(1);
                // A peer that says it hears us is believed, though we may not hear it.
                if peer.silences > excused && (peer.silences < 4 || peer.unanswered >= 2) {
                    peer.toward.miss(within.start);
                }
            }
        }
    }

    /// For our own control message: what has been heard of each node since the last one.
    pub(crate) fn news(&mut self, nodes: usize) -> Vec<Option<Heard>> {
        let tell = |peer: &mut Peer| {
            peer.unanswered = peer.unanswered.saturating_add(1);
            let news = peer.heard.filter(|_| std::mem::take(&mut peer.is_news));
            news.map(|(_, snr_db)| Heard::new(snr_db, peer.hit_here))
        };
        self.peers[..nodes].iter_mut().map(tell).collect()
    }

    /// The outer loop: a first transmission that no collision spoilt has left `node` `missing` this share.
    pub(crate) fn learn(&mut self, node: usize, missing: f32) {
        let (margin_db, [least, most]) = (&mut self.peers[node].margin_db, MARGINS_DB);
        let step_db = STEPS_DB[usize::from(missing > 0.0) + usize::from(missing > NARROW)];
        *margin_db = (*margin_db + step_db).clamp(least, most);
    }

    /// Whether bursts of interference are about, here or at a peer.
    pub(crate) fn is_crowded(&self) -> bool {
        self.peers.iter().any(|peer| peer.hit_here.max(peer.hit_there) > CROWDED)
    }

    /// The SNR to code a burst for.
    pub(crate) fn aim_db(&self, node: usize, time: i64) -> f32 {
        self.toward(node).at(time) - self.peers[node].margin_db
    }

    /// How to send data to `node`, with `caution_db` to spare and enough parity for the collisions to be expected.
    pub(crate) fn choose(&self, node: usize, time: i64, caution_db: f32) -> Choice {
        let choice = Choice::at(self.aim_db(node, time) - caution_db);
        let spared = (1.0 - self.peers[node].hit_there).max(0.5);
        Choice { bits_per_cell: choice.bits_per_cell * spared, ..choice }.among(self.is_crowded())
    }
}

/// Whether bits get there sooner through a relay, given the SNRs of the direct link and of the two hops. The far end
/// overhears the first hop, though at a rate that suits it badly.
pub(crate) fn relay_pays(direct_db: f32, hops_db: [f32; 2]) -> bool {
    let [direct, first, second] = [direct_db, hops_db[0], hops_db[1]].map(efficiency);
    let overheard = (OVERHEARD * direct / first).min(1.0);
    1.0 / first + (1.0 - overheard) / second < 1.0 / (GAIN * direct)
}
