//! Keeps a receiver on a schedule: it says which burst to read when, and where to search for one.
//!
//! Any one header places its whole timeline. From then on slots are read where they are due, however faint, and
//! so are the earlier ones still in the history. The search runs only where no header has vouched for the timing.
//! In air format 2 a header may name another coding, and the flywheel then asks for the schedule that goes with it.

use std::sync::Arc;

use super::schedule::{Schedule, Slot, SlotId};
use super::turn_timing::TurnTiming;
use crate::dsp::Sample;
use crate::fec::Coding;
use crate::phy::grid::SYMBOL;
use crate::phy::{
    Acquired, BurstData, Clock, Extension, Form, Header, Interference, PhySettings, Placement, Receiver,
};

/// A continuous timeline is dropped after this many slots in a row with no header.
const PATIENCE_SLOTS: u32 = 500;
/// Times beyond this are not exact enough in floating point. It is two years at 20 Msps.
const LATEST_TIME: i64 = 1 << 50;
const MIRRORED: &str = "the signal has I and Q swapped, which mirrors its spectrum; that is being undone";
const OTHER_TIMING: &str = "turns come at other times than they should: the nodes' air.lead_ms or air.guard_ms \
    differ, or a radio starts later than air.guard_ms allows";
const CANNOT_FOLLOW: &str = "our network with a code, rate, modulation or size that this node cannot follow";

/// What a flywheel has to tell.
pub(crate) enum Notice<'a> {
    /// A slot's time has passed. Whether anything was in it, `data` says; the listener may swap it for another.
    Slot { id: SlotId, at: Placement, data: &'a mut BurstData },
    /// A continuous timeline has begun anew, and its packet numbers may repeat.
    Restart,
    /// Our network is heard with another coding. To follow it, the listener says how.
    Coding { coding: Coding, listening: &'a mut Option<Listening> },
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
    /// The same for a slot whose header was read.
    confirmed_until: f64,
    unconfirmed: u32,
}

/// Which slots a node listens to, and how.
pub(crate) struct Listening {
    schedule: Arc<dyn Schedule>,
    /// By timeline and slot number.
    wanted: Vec<Vec<bool>>,
    go_back_samples: i64,
}

impl Listening {
    /// `wants` picks slots, given the node whose timeline they are on. One that ended more than `go_back_samples`
    /// before an acquisition is not worth reading.
    pub(crate) fn new(
        schedule: &Arc<dyn Schedule>,
        wants: impl Fn(usize, &Slot) -> bool,
        go_back_samples: i64,
    ) -> Self {
        let lines = schedule.timelines().iter();
        let wanted =
            lines.map(|line| line.slots.iter().map(|slot| wants(line.node, slot)).collect()).collect();
        Self { schedule: Arc::clone(schedule), wanted, go_back_samples }
    }

    fn prepare(&self, receiver: &mut Receiver) {
        receiver.expect(self.schedule.slots().map(|slot| &slot.format), self.go_back_samples as usize);
    }
}

pub(crate) struct Flywheel {
    schedule: Arc<dyn Schedule>,
    receiver: Receiver,
    wanted: Vec<Vec<bool>>,
    tracks: Vec<Option<Track>>,
    turn_timing: TurnTiming,
    data: BurstData,
    go_back_samples: i64,
    /// The end of the last slot that was heard with an earlier coding.
    recoded_at: f64,
    /// Whether a genie has told it the timing.
    is_told: bool,
    has_started: bool,
}

impl Flywheel {
    pub(crate) fn new(phy: &PhySettings, antennas: usize, listening: Listening) -> Self {
        let mut receiver = Receiver::new(phy, antennas);
        listening.prepare(&mut receiver);
        let Listening { schedule, wanted, go_back_samples } = listening;
        let mut flywheel = Self {
            receiver,
            tracks: vec![None; wanted.len()],
            wanted,
            turn_timing: TurnTiming::default(),
            data: BurstData::default(),
            go_back_samples,
            recoded_at: f64::MIN,
            is_told: phy.genie.is_some(),
            has_started: false,
            schedule,
        };
        if let Some(clock) = phy.genie.as_ref().map(|genie| Clock::exact(genie.origin())) {
            for timeline in 0..flywheel.tracks.len() {
                let next = flywheel.wanted_from(SlotId { timeline, index: 0 });
                flywheel.tracks[timeline] =
                    Some(Track { clock, next, heard_until: 0.0, confirmed_until: 0.0, unconfirmed: 0 });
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
            self.flush(listener);
            self.receiver.restart(time);
            self.has_started = true;
        } else if gap > 0 {
            self.feed(&[], 0, gap as usize, listener);
        }
        let length = samples.iter().map(|antenna| antenna.len()).min().unwrap_or(0);
        self.feed(samples, (self.receiver.written() - time) as usize, length, listener);
    }

    /// No more samples will come.
    pub(crate) fn finish(&mut self, listener: &mut impl FnMut(Notice<'_>)) {
        self.flush(listener);
        // The search is waiting for a slot that will never be whole, in which shorter bursts of another coding may lie.
        if self.has_started && self.schedule.extension().is_some() {
            self.tracks.iter_mut().flatten().for_each(|track| track.next = None);
            self.work(listener);
        }
    }

    /// Reads a slot that ended with the last sample.
    fn flush(&mut self, listener: &mut impl FnMut(Notice<'_>)) {
        if self.has_started {
            self.feed(&[], 0, self.receiver.flush_samples(), listener);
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
                Some(Acquired::Ours(header, at)) if self.adopt(&header, listener) => {
                    self.follow(&header, at, listener)
                }
                Some(Acquired::Ours(..)) => listener(Notice::Foreign(CANNOT_FOLLOW)),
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

    /// Changes to the coding that a header names, if it is another, and says whether the header can be followed.
    fn adopt(&mut self, header: &Header, listener: &mut impl FnMut(Notice<'_>)) -> bool {
        let Some(Extension { form, coding, link, .. }) = header.extension else { return true };
        if link != 0 || form != Form::for_coding(&coding) {
            return false;
        } else if self.schedule.extension().is_some_and(|ours| ours.coding == coding) {
            return true;
        }
        let mut answer = None;
        listener(Notice::Coding { coding, listening: &mut answer });
        let Some(listening) = answer else { return false };
        listening.prepare(&mut self.receiver);
        Listening { schedule: self.schedule, wanted: self.wanted, go_back_samples: self.go_back_samples } =
            listening;
        let heard = self.tracks.iter_mut().filter_map(|track| Some(track.take()?.confirmed_until));
        (self.recoded_at, self.turn_timing) = (heard.fold(self.recoded_at, f64::max), TurnTiming::default());
        true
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
        let mut earliest = self.receiver.readable().start.max(self.recoded_at);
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
        self.tracks[found.timeline] =
            Some(Track { clock, next, heard_until, confirmed_until: at.start, unconfirmed: 0 });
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
            track.confirmed_until = end;
            let resume = track.next.map_or(end, |next| self.span(&track.clock, next).0);
            self.receiver.search_from(resume as i64 - SYMBOL as i64);
        }
        self.tracks[id.timeline] = Some(track);
        listener(Notice::Slot { id, at: track.clock.place(position), data: &mut self.data });
    }
}
