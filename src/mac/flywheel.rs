//! Keeps a receiver on a schedule: it says which burst to read when, and where to search for one.
//!
//! Any one header places its whole timeline. From then on slots are read where they are due, however faint, and
//! so are the earlier ones still in the history. The search runs only where no header has vouched for the timing.

use std::sync::Arc;

use super::schedule::{Schedule, Slot, SlotId};
use super::turn_timing::TurnTiming;
use crate::dsp::Sample;
use crate::phy::grid::SYMBOL;
use crate::phy::{Acquired, BurstData, Clock, Header, Interference, PhySettings, Placement, Receiver};

/// A continuous timeline is dropped after this many slots in a row with no header.
const PATIENCE_SLOTS: u32 = 500;
/// Times beyond this are not exact enough in floating point. It is two years at 20 Msps.
const LATEST_TIME: i64 = 1 << 50;
const MIRRORED: &str = "the signal has I and Q swapped, which mirrors its spectrum; that is being undone";
const OTHER_TIMING: &str = "turns come at other times than they should: the nodes' air.lead_ms or air.guard_ms \
    differ, or a radio starts later than air.guard_ms allows";

/// What a flywheel has to tell.
pub(crate) enum Notice<'a> {
    /// A slot's time has passed. Whether anything was in it, `data` says; the listener may swap it for another.
    Slot { id: SlotId, at: Placement, data: &'a mut BurstData },
    /// A continuous timeline has begun anew, and its packet numbers may repeat.
    Restart,
    /// A sound header is not ours. The text says what differs.
    Foreign(&'static str),
    /// Our own network is heard, but something about it is wrong.
    Warning(&'static str),
    /// Everything before this time has arrived.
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
}

pub(crate) struct Flywheel {
    schedule: Arc<dyn Schedule>,
    receiver: Receiver,
    /// By timeline and slot number.
    wanted: Vec<Vec<bool>>,
    tracks: Vec<Option<Track>>,
    turn_timing: TurnTiming,
    data: BurstData,
    go_back_samples: i64,
    /// Whether a genie has told it the timing.
    is_told: bool,
    has_started: bool,
}

impl Flywheel {
    pub(crate) fn new(schedule: Arc<dyn Schedule>, phy: &PhySettings, listening: Listening<'_>) -> Self {
        let Listening { antennas, wants, go_back_samples } = listening;
        let (formats, timelines) = (schedule.slots().map(|slot| &slot.format), schedule.timelines());
        let mut flywheel = Self {
            receiver: Receiver::new(phy, antennas, formats, go_back_samples as usize),
            wanted: timelines
                .iter()
                .map(|line| line.slots.iter().map(|slot| wants(line.node, slot)).collect())
                .collect(),
            tracks: vec![None; timelines.len()],
            turn_timing: TurnTiming::default(),
            data: BurstData::default(),
            go_back_samples,
            is_told: phy.genie.is_some(),
            has_started: false,
            schedule,
        };
        if let Some(clock) = phy.genie.as_ref().map(|genie| Clock::exact(genie.origin())) {
            for timeline in 0..flywheel.tracks.len() {
                let next = flywheel.wanted_from(SlotId { timeline, index: 0 });
                flywheel.tracks[timeline] = Some(Track { clock, next, heard_until: 0.0, unconfirmed: 0 });
            }
        }
        flywheel
    }

    /// Takes the samples from `time` on. A gap before them counts as silence, and a repeat is ignored.
    pub(crate) fn receive(
        &mut self,
        time: i64,
        samples: &[&[Sample]],
        listener: &mut impl FnMut(Notice<'_>),
    ) {
        if !(-LATEST_TIME..=LATEST_TIME).contains(&time) {
            return;
        }
        let gap = time - self.receiver.written();
        if gap > 0 {
            // A radio can only estimate what it lost.
            self.turn_timing = TurnTiming::default();
        }
        if !self.has_started || gap > self.receiver.capacity() {
            self.finish(listener);
            self.receiver.restart(time);
            self.has_started = true;
        } else if gap > 0 {
            self.feed(&[], 0, gap as usize, listener);
        }
        let length = samples.iter().map(|antenna| antenna.len()).min().unwrap_or(0);
        self.feed(samples, (self.receiver.written() - time) as usize, length, listener);
    }

    /// Reads a slot that ended with the last sample.
    pub(crate) fn finish(&mut self, listener: &mut impl FnMut(Notice<'_>)) {
        if self.has_started {
            self.feed(&[], 0, Receiver::FLUSH_SAMPLES, listener);
        }
    }

    /// The time up to which samples have arrived, to a block.
    pub(crate) fn now(&self) -> i64 {
        self.receiver.now()
    }

    pub(crate) fn interference(&self) -> &Interference {
        self.receiver.interference()
    }

    fn feed(
        &mut self,
        samples: &[&[Sample]],
        mut offset: usize,
        end: usize,
        listener: &mut impl FnMut(Notice<'_>),
    ) {
        while offset < end {
            offset += self.receiver.write(samples, offset, end - offset);
            if self.receiver.written() == self.receiver.now() {
                self.work(listener);
                listener(Notice::Time(self.receiver.now()));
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
            // A slot that is due may turn out to need no search, so the search waits at its start.
            match self.receiver.acquire(due.map_or(i64::MAX, |(_, (start, _))| start as i64)) {
                Some(Acquired::Ours(header, at)) => self.follow(&header, at, listener),
                Some(Acquired::Foreign(what)) => listener(Notice::Foreign(what)),
                None => match due {
                    Some((id, (_, end))) if end <= self.receiver.readable().end => self.read(id, listener),
                    _ => return,
                },
            }
        }
    }

    /// When a slot starts and ends.
    fn span(&self, clock: &Clock, id: SlotId) -> (f64, f64) {
        let at = clock.place(self.schedule.position(id));
        (at.start, at.symbol(self.schedule.slot(id).format.symbols() as f64))
    }

    /// The first wanted slot from `id` on.
    fn wanted_from(&self, id: SlotId) -> Option<SlotId> {
        let wanted = &self.wanted[id.timeline];
        (0..wanted.len() as i64)
            .map(|count| id.after(count))
            .find(|&id| wanted[self.schedule.slot_number(id)])
    }

    /// Whether the timing of one slot holds for another.
    fn share_timing(&self, a: SlotId, b: SlotId) -> bool {
        self.schedule.is_continuous()
            || self.is_told
            || self.schedule.round_of(a) == self.schedule.round_of(b)
    }

    /// Places a timeline by a header whose preamble was found at `at`.
    fn follow(&mut self, header: &Header, at: Placement, listener: &mut impl FnMut(Notice<'_>)) {
        let Some((found, port)) =
            self.schedule.find(header).filter(|&(id, _)| self.wanted_from(id).is_some())
        else {
            return;
        };
        let offset = self.schedule.slot(found).format.preamble_offset(port);
        let mut clock = self.receiver.clock_of(self.schedule.position(found) + offset, at);
        let mut earliest = self.receiver.readable().start;
        let mut restarted = false;
        if let Some(track) = &self.tracks[found.timeline] {
            // The same slot as the track counts, which differs from the header's once packet numbers have wrapped.
            let nearby = track.next.into_iter().flat_map(|next| (-2..2).map(move |count| next.after(count)));
            let mut same = nearby.filter(|&id| {
                self.schedule.slot_number(id) == self.schedule.slot_number(found)
                    && self.schedule.packet_number(id).get() == header.packet
            });
            let known = same.next();
            if known.is_some_and(|id| track.clock.explains(self.schedule.position(id) + offset, &clock)) {
                return;
            }
            clock.inherit(&track.clock);
            earliest = earliest.max(track.heard_until);
            restarted = known.is_none();
        }
        if restarted && self.schedule.is_continuous() {
            listener(Notice::Restart);
        }
        let mut first = found;
        while self.share_timing(found, first.after(-1))
            && self.schedule.packet(first.after(-1)) >= -(self.schedule.packets_in_flight() as i64)
        {
            let (start, end) = self.span(&clock, first.after(-1));
            if start < earliest || end < at.start - self.go_back_samples as f64 {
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
        if at.mirrored {
            listener(Notice::Warning(MIRRORED));
        }
        self.tracks[found.timeline] = Some(Track { clock, next, heard_until, unconfirmed: 0 });
        let start = at.start - offset as f64;
        if !self.schedule.is_continuous() && self.turn_timing.disagrees(self.schedule.as_ref(), found, start)
        {
            listener(Notice::Warning(OTHER_TIMING));
        }
    }

    fn read(&mut self, id: SlotId, listener: &mut impl FnMut(Notice<'_>)) {
        let Some(mut track) = self.tracks[id.timeline] else { return };
        let (position, (_, end)) = (self.schedule.position(id), self.span(&track.clock, id));
        let clock = self.receiver.read(&self.schedule.describe(id), position, track.clock, &mut self.data);
        // Going back over empty slots must not blur what the acquisition knew.
        if self.data.heard() || position > track.clock.position() {
            track.clock = clock;
        }
        let confirmed = self.data.ports.iter().any(|port| port.report.is_some());
        track.unconfirmed = if confirmed || self.is_told { 0 } else { track.unconfirmed + 1 };
        if self.data.heard() {
            track.heard_until = end;
        }
        let lost =
            self.schedule.is_continuous() && (track.clock.is_lost() || track.unconfirmed > PATIENCE_SLOTS);
        track.next = self.wanted_from(id.after(1)).filter(|&next| self.share_timing(id, next) && !lost);
        if confirmed {
            let resume = track.next.map_or(end, |next| self.span(&track.clock, next).0);
            self.receiver.search_from(resume as i64 - SYMBOL as i64);
        }
        self.tracks[id.timeline] = Some(track);
        listener(Notice::Slot { id, at: track.clock.place(position), data: &mut self.data });
    }
}
