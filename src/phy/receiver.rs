//! Samples in, slots out: acquisition on any transmitter, and a flywheel between acquisitions.
//!
//! Any one beacon places its whole timeline. From then on slots are read where they are due, however faint, and
//! so are the earlier ones still in the history. The search runs only where no header has vouched for the timing.

use std::sync::Arc;

use super::clock::{Clock, Residual};
use super::genie::Genie;
use super::grid::SYMBOL;
use super::header::Unread;
use super::history::{BLOCK, DELAY, History};
use super::interference::Interference;
use super::ofdm::Placement;
use super::plan::{Plan, Slot, SlotId};
use super::reader::Reader;
use super::search::{LOOK_AHEAD, Search, Sighting};
use super::slot_data::SlotData;
use crate::dsp::Sample;
use crate::dsp::simd::Level;

/// A sighting must be this clear before its header is reported as another network's.
const FOREIGN_CLARITY: f32 = 20.0;
/// And a second must follow within this many samples. Forwarded training has no header after it, and what is
/// there instead passes the CRC once in 65,536 times.
const FOREIGN_SAMPLES: f64 = (1 << 20) as f64;
/// A symbol counts as hit when even its best cell has this many times the slot's noise.
const HIT: f32 = 10.0;
/// An endless timeline is dropped after this many slots in a row with no header.
const PATIENCE_SLOTS: u32 = 500;
/// Times beyond this are not exact enough in floating point. It is two years at 20 Msps.
const LATEST_TIME: i64 = 1 << 50;

/// What a receiver has to tell.
pub(crate) enum Notice<'a> {
    /// A slot's time has passed. Whether anything was in it, `data` says; the listener may swap it for another.
    Slot {
        id: SlotId,
        at: Placement,
        data: &'a mut SlotData,
    },
    /// An endless timeline has begun anew, and its packet numbers may repeat.
    Restart,
    Foreign(&'static str),
    /// Everything before this time has been seen.
    Time(i64),
}

/// A timeline that is being followed.
#[derive(Clone, Copy)]
struct Track {
    clock: Clock,
    /// The next slot to read, or `None` between turns.
    next: Option<SlotId>,
    /// The end of the last slot in which something was heard. A new acquisition goes back no further.
    heard_until: f64,
    unconfirmed: u32,
}

/// Which slots a node listens to, and how.
pub(crate) struct Listening<'a> {
    pub antennas: usize,
    /// Picks slots, given the node whose timeline they are on.
    pub wants: &'a dyn Fn(usize, &Slot) -> bool,
    /// How long before an acquisition a slot may have ended and still be worth reading.
    pub go_back_samples: i64,
    pub genie: Option<Arc<dyn Genie>>,
}

pub(crate) struct Receiver {
    plan: Arc<Plan>,
    history: History,
    search: Search,
    reader: Reader,
    /// By timeline and slot number.
    wanted: Vec<Vec<bool>>,
    tracks: Vec<Option<Track>>,
    data: SlotData,
    go_back_samples: i64,
    genie: Option<Arc<dyn Genie>>,
    /// The time of the first sample.
    origin: Option<i64>,
    /// When a header was last found that is not ours.
    foreign_at: Option<f64>,
}

impl Receiver {
    pub(crate) fn new(level: Level, plan: Arc<Plan>, listening: Listening<'_>) -> Self {
        let Listening { antennas, wants, go_back_samples, genie } = listening;
        let longest = plan.slots().map(|slot| slot.format.length()).max().unwrap_or(0);
        // The search trails the newest sample by a slot, and finds a beacon of a slot that has only begun.
        let memory = go_back_samples as usize + 2 * longest + 16 * BLOCK;
        let most = |size: fn(&Slot) -> usize| plan.slots().map(size).max().unwrap_or(1);
        let largest = (most(|slot| slot.format.symbols()), most(|slot| slot.format.paths.len()));
        let mut receiver = Self {
            history: History::new(level, antennas, memory, genie.is_none()),
            search: Search::new(level),
            reader: Reader::new(level, (plan.unit_power, plan.identity), antennas, largest),
            wanted: plan
                .timelines
                .iter()
                .map(|line| line.slots.iter().map(|slot| wants(line.node, slot)).collect())
                .collect(),
            tracks: vec![None; plan.timelines.len()],
            data: SlotData::default(),
            go_back_samples,
            genie,
            origin: None,
            foreign_at: None,
            plan,
        };
        if let Some(clock) = receiver.genie.as_ref().map(|genie| Clock::exact(genie.origin())) {
            for timeline in 0..receiver.tracks.len() {
                let next = receiver.wanted_from(SlotId { timeline, index: 0 });
                receiver.tracks[timeline] = Some(Track { clock, next, heard_until: 0.0, unconfirmed: 0 });
            }
        }
        receiver
    }

    /// Takes the samples from `time` on. A gap before them counts as silence, and a repeat is ignored.
    pub(crate) fn receive(
        &mut self,
        time: i64,
        samples: &[&[Sample]],
        listener: &mut impl FnMut(Notice<'_>),
    ) {
        if time.abs() > LATEST_TIME {
            return;
        }
        let gap = time - self.history.written();
        if self.origin.is_none() || gap > self.history.capacity() {
            self.finish(listener);
            self.history.restart(time);
            self.origin.get_or_insert(time);
        } else if gap > 0 {
            self.feed(&[], 0, gap as usize, listener);
        }
        let length = samples.iter().map(|antenna| antenna.len()).min().unwrap_or(0);
        self.feed(samples, (self.history.written() - time) as usize, length, listener);
    }

    /// Reads a slot that ended with the last sample.
    pub(crate) fn finish(&mut self, listener: &mut impl FnMut(Notice<'_>)) {
        if self.origin.is_some() {
            self.feed(&[], 0, 5 * BLOCK + DELAY, listener);
        }
    }

    /// The time of the next sample expected.
    pub(crate) fn now(&self) -> i64 {
        self.history.now()
    }

    pub(crate) fn interference(&self) -> &Interference {
        &self.history.interference
    }

    fn feed(
        &mut self,
        samples: &[&[Sample]],
        mut offset: usize,
        end: usize,
        listener: &mut impl FnMut(Notice<'_>),
    ) {
        while offset < end {
            offset += self.history.write(samples, offset, end - offset);
            if self.history.written() == self.history.now() {
                self.work(listener);
                listener(Notice::Time(self.history.now()));
            }
        }
    }

    fn work(&mut self, listener: &mut impl FnMut(Notice<'_>)) {
        loop {
            let due = self
                .tracks
                .iter()
                .flatten()
                .filter_map(|track| Some((track.next?, self.span(&track.clock, track.next?))));
            let due = due.min_by(|a, b| a.1.0.total_cmp(&b.1.0));
            if self.genie.is_none() {
                // A slot that is due may turn out to need no search, so the search waits at its start.
                let until =
                    due.map_or(i64::MAX, |(_, (start, _))| start as i64).min(self.history.end() - LOOK_AHEAD);
                self.search.skip_to(
                    (self.history.start() + 4 * BLOCK as i64).max(self.origin.unwrap_or(0) - BLOCK as i64),
                );
                if let Some(sighting) = self.search.run(&self.history, until) {
                    self.acquire(&sighting, listener);
                    continue;
                }
            }
            match due {
                Some((id, (_, end))) if end + 32.0 <= self.history.end() as f64 => self.read(id, listener),
                _ => return,
            }
        }
    }

    /// When a slot starts and ends.
    fn span(&self, clock: &Clock, id: SlotId) -> (f64, f64) {
        let at = clock.place(self.plan.position(id));
        (at.start, at.symbol(self.plan.slot(id).format.symbols() as f64))
    }

    /// The first wanted slot from `id` on.
    fn wanted_from(&self, id: SlotId) -> Option<SlotId> {
        let wanted = &self.wanted[id.timeline];
        (0..wanted.len() as i64).map(|count| id.after(count)).find(|&id| wanted[self.plan.slot_number(id)])
    }

    /// Whether the timing of one slot holds for another.
    fn share_timing(&self, a: SlotId, b: SlotId) -> bool {
        self.plan.endless || self.genie.is_some() || self.plan.round(a) == self.plan.round(b)
    }

    fn acquire(&mut self, sighting: &Sighting, listener: &mut impl FnMut(Notice<'_>)) {
        let header = match self.reader.read_beacon(&self.history, &sighting.at) {
            Ok(header) => header,
            Err(Unread::Foreign(what)) if sighting.clarity > FOREIGN_CLARITY => {
                let now = sighting.at.start;
                if self.foreign_at.replace(now).is_some_and(|before| now - before < FOREIGN_SAMPLES) {
                    listener(Notice::Foreign(what));
                }
                return;
            }
            Err(_) => return,
        };
        let Some((found, port)) = self.plan.find(&header).filter(|&(id, _)| self.wanted_from(id).is_some())
        else {
            return;
        };
        let offset = (self.plan.slot(found).format.ports[port].beacon_symbol * SYMBOL) as i64;
        let mut clock = Clock::found(
            self.plan.position(found) + offset,
            sighting.at,
            self.plan.frequency_hz / self.plan.sample_rate_hz,
        );
        let mut earliest = self.history.start() as f64 + 32.0;
        let mut restarted = false;
        if let Some(track) = &self.tracks[found.timeline] {
            // The same slot as the track counts, which differs from the header's once packet numbers have wrapped.
            let nearby = track.next.into_iter().flat_map(|next| (-2..2).map(move |count| next.after(count)));
            let mut same = nearby.filter(|&id| {
                self.plan.slot_number(id) == self.plan.slot_number(found)
                    && self.plan.packet_number(id) == header.packet
            });
            let known = same.next();
            if known.is_some_and(|id| track.clock.explains(self.plan.position(id) + offset, &clock)) {
                return;
            }
            clock.inherit(&track.clock);
            earliest = earliest.max(track.heard_until);
            restarted = known.is_none();
        }
        if restarted && self.plan.endless {
            listener(Notice::Restart);
        }
        let mut first = found;
        while self.share_timing(found, first.after(-1))
            && self.plan.packet(first.after(-1)) >= -(self.plan.packets_in_flight() as i64)
        {
            let (start, end) = self.span(&clock, first.after(-1));
            if start < earliest || end < sighting.at.start - self.go_back_samples as f64 {
                break;
            }
            first = first.after(-1);
        }
        let heard_until = self.tracks[found.timeline].map_or(f64::MIN, |track| track.heard_until);
        // A slot that was heard without its header is found again by the search, and must not be read twice.
        if !restarted && self.span(&clock, first).1 < heard_until + SYMBOL as f64 {
            first = first.after(1);
        }
        let next = self.wanted_from(first).filter(|&next| self.share_timing(found, next));
        if sighting.at.mirrored {
            listener(Notice::Foreign("I and Q swapped, which mirrors the spectrum; it is being undone"));
        }
        self.tracks[found.timeline] = Some(Track { clock, next, heard_until, unconfirmed: 0 });
    }

    fn read(&mut self, id: SlotId, listener: &mut impl FnMut(Notice<'_>)) {
        let Some(mut track) = self.tracks[id.timeline] else { return };
        let (position, (start, end)) = (self.plan.position(id), self.span(&track.clock, id));
        let plan = Arc::clone(&self.plan);
        let format = &plan.slot(id).format;
        self.data.make_room(plan.slots().map(|slot| &slot.format), self.history.antennas());
        if start < self.history.start() as f64 + 16.0 {
            self.data.reset(format, self.history.antennas());
        } else if let Some(genie) = &self.genie {
            let told = (genie.as_ref(), plan.packet_number(id), plan.slot(id).part);
            self.reader.read_ideal(&self.history, format, &track.clock.place(position), told, &mut self.data);
        } else {
            let mut clock = track.clock;
            clock.move_to(position);
            let expected = clock.place(position);
            clock.update(&self.read_at(id, &expected, &clock));
            let better = clock.place(position);
            if worth_reading_again(&expected, &better, format.symbols()) {
                self.read_at(id, &better, &clock);
            }
            // Going back over empty slots must not blur what the acquisition knew.
            if self.data.heard() || position > track.clock.position() {
                track.clock = clock;
            }
        }
        let confirmed = self.data.ports.iter().any(|port| port.note.is_some());
        track.unconfirmed = if confirmed || self.genie.is_some() { 0 } else { track.unconfirmed + 1 };
        if self.data.heard() {
            track.heard_until = end;
            let hit = self.data.variances(0).iter().filter(|it| it.least() > HIT * self.data.noise[0]);
            self.history.interference.hit_symbols += hit.count() as u64;
            self.history.interference.symbols += format.data_symbols as u64;
        }
        let lost = self.plan.endless && (track.clock.is_lost() || track.unconfirmed > PATIENCE_SLOTS);
        track.next = self.wanted_from(id.after(1)).filter(|&next| self.share_timing(id, next) && !lost);
        if confirmed {
            let resume = track.next.map_or(end, |next| self.span(&track.clock, next).0);
            self.search.skip_to(resume as i64 - SYMBOL as i64);
        }
        self.tracks[id.timeline] = Some(track);
        listener(Notice::Slot { id, at: track.clock.place(position), data: &mut self.data });
    }

    /// Reads a slot, and holds its headers against the plan.
    fn read_at(&mut self, id: SlotId, at: &Placement, clock: &Clock) -> Residual {
        let format = &self.plan.slot(id).format;
        let residual =
            self.reader.read(&self.history, format, at, clock.path_carrier_variance(), &mut self.data);
        for (index, port) in self.data.ports.iter_mut().enumerate() {
            match port.header {
                Ok(header) if header == self.plan.header(id, index, header.note) => {
                    port.note = Some(header.note)
                }
                // A sound header that is not this slot's: whoever sent it follows another plan.
                Ok(_) | Err(Unread::Foreign(_)) => {
                    self.data.reset(format, self.history.antennas());
                    return Residual::default();
                }
                Err(Unread::Damaged) => {}
            }
        }
        residual
    }
}

/// Whether a slot read at `used` suffered from not being read at `better`. It is so on acquisition.
fn worth_reading_again(used: &Placement, better: &Placement, symbols: usize) -> bool {
    (better.start - used.start).abs() > 1.5
        || (better.carrier - used.carrier).abs() * SYMBOL as f64 > 0.02
        || (better.drift - used.drift).abs() * (symbols * SYMBOL) as f64 > 0.015
}
