//! Lays a node's bursts out in time, for its radio to send without a break.

use std::sync::Arc;

use super::host::{Mark, Transmission};
use crate::dsp::Sample;
use crate::dsp::antennas::with_slices;
use crate::mac::{Schedule, SlotId};
use crate::phy::{BurstDescription, Content, Placement, Transmitter};

pub(super) struct Outbox {
    schedule: Arc<dyn Schedule>,
    transmitter: Transmitter,
    /// The samples so far, by antenna, and the time of the first.
    antennas: Vec<Vec<Sample>>,
    time: i64,
    marks: Vec<Mark>,
}

impl Outbox {
    pub(super) fn new(schedule: Arc<dyn Schedule>, transmitter: Transmitter, node: usize) -> Self {
        let antennas = schedule.slots().map(|slot| slot.format.ports_of(node).count()).max().unwrap_or(0);
        Self { schedule, transmitter, antennas: vec![Vec::new(); antennas], time: 0, marks: Vec::new() }
    }

    /// Adds this node's part of the slot `id`, at its nominal position. Slots must come in order.
    pub(super) fn add(&mut self, id: SlotId, report: u32, content: Content<'_>) {
        let schedule = Arc::clone(&self.schedule);
        self.add_burst(id, &schedule.describe(id), None, (report, content));
    }

    /// The same for a `burst` that may differ from the schedule's in what it carries, at `at` if that is given.
    pub(super) fn add_burst(
        &mut self,
        id: SlotId,
        burst: &BurstDescription<'_>,
        at: Option<Placement>,
        said: (u32, Content<'_>),
    ) {
        let at = at.unwrap_or(Placement { start: self.schedule.position(id) as f64, ..Placement::default() });
        let (start, length) = (Transmitter::start(burst, &at), burst.format.length());
        if self.marks.is_empty() {
            self.time = start;
        }
        let offset = (start - self.time) as usize;
        self.marks.push(Mark { offset, length, packet: self.schedule.packet_number(id) });
        self.antennas.iter_mut().for_each(|samples| samples.resize(offset + length, Sample::ZERO));
        self.transmitter.modulate(burst, &at, said, &mut self.antennas);
    }

    /// Hands what there is to `send`, and starts afresh. The slots were placed in time counted from `origin`.
    pub(super) fn flush(&mut self, origin: i64, send: impl FnOnce(Transmission<'_>)) {
        if !self.marks.is_empty() {
            let (time, slots) = (origin + self.time, &self.marks);
            with_slices(&self.antennas, .., |antennas| send(Transmission { time, antennas, slots }));
        }
        self.discard();
    }

    /// Forgets the slots added so far.
    pub(super) fn discard(&mut self) {
        self.marks.clear();
        self.antennas.iter_mut().for_each(Vec::clear);
    }
}
