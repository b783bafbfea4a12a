//! Gathers the bursts of each packet, until the last has come or can no longer be expected.

use std::collections::VecDeque;
use std::sync::Arc;

use super::decoded::LinkReport;
use super::decoder::Reception;
use crate::mac::{Schedule, SequenceNumber, SlotId};
use crate::phy::{BurstData, Placement};

struct Pending {
    reception: Reception,
    /// When its last slot must have been seen, if it is going to be.
    deadline: i64,
}

/// The packets that are still missing slots, in the order in which they will be complete.
pub(super) struct Gatherer {
    schedule: Arc<dyn Schedule>,
    pending: VecDeque<Pending>,
    /// Beyond this many, the oldest goes as it is.
    most_pending: usize,
    spare: Vec<Reception>,
    /// How long after its end a slot may still be found.
    grace_samples: i64,
    /// A turn completes many packets at once. Releasing them at intervals keeps the decoders' queue short.
    interval_samples: i64,
    next_release: i64,
}

/// Empties a reception for another packet.
fn reset(reception: &mut Reception, packet: SequenceNumber, time: i64, schedule: &Arc<dyn Schedule>) {
    let (Reception { bursts, senders, decoded }, parts) = (reception, schedule.parts());
    bursts.resize_with(parts, BurstData::default);
    bursts.iter_mut().for_each(|burst| burst.present = false);
    senders.resize(parts, 0);
    (decoded.packet, decoded.time, decoded.schedule) = (packet, time, Some(Arc::clone(schedule)));
    decoded.links.clear();
    decoded.attempts.clear();
}

impl Gatherer {
    /// A slot may be found as much as `go_back_samples` after it has ended.
    pub(super) fn new(schedule: Arc<dyn Schedule>, go_back_samples: i64) -> Self {
        let most_pending = 2 * schedule.packets_in_flight() + 2;
        Self {
            pending: VecDeque::with_capacity(most_pending + 1),
            most_pending,
            spare: Vec::with_capacity(most_pending + 2),
            grace_samples: schedule.slack_samples() + go_back_samples + 4096,
            interval_samples: if schedule.is_continuous() {
                0
            } else {
                (schedule.packet_period_samples() / 2.0) as i64
            },
            next_release: i64::MIN,
            schedule,
        }
    }

    pub(super) fn gather(&mut self, id: SlotId, at: Placement, data: &mut BurstData, links: &[LinkReport]) {
        let (schedule, start) = (&*self.schedule, at.start as i64);
        let (packet, number, part) =
            (schedule.packet(id), schedule.packet_number(id), schedule.slot(id).part);
        let last = schedule.slots_of(packet).max_by_key(|&slot| schedule.position(slot)).unwrap_or(id);
        // A part that is already there belongs to an earlier packet of the same number, from before a restart.
        let known = self.pending.iter().rposition(|p| {
            p.reception.decoded.packet == number && p.deadline >= start && !p.reception.bursts[part].present
        });
        let index = match known {
            Some(index) => index,
            None if data.present => {
                let mut reception = self.spare.pop().unwrap_or_default();
                reset(&mut reception, number, start, &self.schedule);
                for slot in schedule.slots_of(packet) {
                    reception.senders[schedule.slot(slot).part] = schedule.timelines()[slot.timeline].node;
                }
                let end = start + schedule.position(last) - schedule.position(id)
                    + schedule.slot(last).format.length() as i64;
                // Packets come out by number, unless the numbers have started again.
                let follows = |p: &&Pending| {
                    (1..=schedule.packets_in_flight() as i64)
                        .contains(&p.reception.decoded.packet.since(number))
                        && p.deadline > end
                };
                let index = self.pending.len() - self.pending.iter().rev().take_while(follows).count();
                self.pending.insert(index, Pending { reception, deadline: end + self.grace_samples });
                index
            }
            None => return,
        };
        let pending = &mut self.pending[index];
        pending.reception.decoded.links.extend_from_slice(links);
        std::mem::swap(&mut pending.reception.bursts[part], data);
        if id == last {
            pending.deadline = i64::MIN;
        }
    }

    /// Hands on the packets that are due at `now`, or all of them, and any for which there is no room.
    pub(super) fn release(&mut self, now: Option<i64>, mut hand_on: impl FnMut(&mut Reception)) {
        while let Some(front) = self.pending.front() {
            let is_due = now.is_none_or(|now| now >= self.next_release && front.deadline <= now);
            if !is_due && self.pending.len() <= self.most_pending {
                return;
            }
            self.next_release = now.map_or(self.next_release, |now| now + self.interval_samples);
            if let Some(Pending { mut reception, .. }) = self.pending.pop_front() {
                if reception.bursts.iter().any(BurstData::heard) {
                    hand_on(&mut reception);
                }
                self.spare.push(reception);
            }
        }
    }
}
