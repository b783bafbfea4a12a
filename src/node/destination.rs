//! The destination's front end: gathers the slots of each packet, and hands them on to be decoded.

use std::collections::VecDeque;
use std::sync::Arc;

use super::host::{Event, Host, Node};
use super::network::{Network, Role};
use super::observer;
use super::reception::Reception;
use crate::dsp::Sample;
use crate::phy::{Interference, Notice, Placement, Plan, Receiver, SlotData, SlotId};

/// The furthest that the destination goes back for slots that it could not have found by themselves. Drift that
/// is not yet known would take older ones out of the prefix.
const GO_BACK_SAMPLES: i64 = 1 << 18;

struct Pending {
    reception: Reception,
    /// When its last slot must have been seen, if it is going to be.
    deadline: i64,
}

/// The packets that are still missing slots, in the order in which they will be complete.
struct Gatherer {
    plan: Arc<Plan>,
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

pub(super) struct Destination {
    receiver: Receiver,
    gatherer: Gatherer,
}

impl Destination {
    pub(super) fn new(network: &Network) -> Self {
        let (plan, direct_link) = (&network.plan, network.direct_link());
        let period = plan.packet_period_samples();
        let go_back = ((plan.packets_in_flight() + 1) as f64 * period).min(GO_BACK_SAMPLES as f64) as i64;
        let most_pending = 2 * plan.packets_in_flight() + 2;
        Self {
            receiver: network
                .receiver(Role::Destination, go_back, &|_, slot| direct_link || slot.format.phase > 0),
            gatherer: Gatherer {
                plan: Arc::clone(plan),
                pending: VecDeque::with_capacity(most_pending + 1),
                most_pending,
                spare: Vec::with_capacity(most_pending + 2),
                grace_samples: plan.slack_samples + go_back + 4096,
                interval_samples: if plan.endless { 0 } else { (period / 2.0) as i64 },
                next_release: i64::MIN,
            },
        }
    }
}

impl Gatherer {
    fn notice(&mut self, notice: Notice<'_>, host: &mut dyn Host) {
        match notice {
            Notice::Slot { id, at, data } => {
                observer::report(&self.plan, id, at, data, host);
                self.gather(id, at, data);
                if self.pending.len() > self.most_pending {
                    self.release(host);
                }
            }
            Notice::Time(now) => {
                while now >= self.next_release
                    && self.pending.front().is_some_and(|front| front.deadline <= now)
                {
                    self.release(host);
                    self.next_release = now + self.interval_samples;
                }
            }
            Notice::Restart => self.release_all(host),
            Notice::Foreign(what) => host.event(Event::Foreign(what)),
        }
    }

    fn gather(&mut self, id: SlotId, at: Placement, data: &mut SlotData) {
        let (plan, start) = (&*self.plan, at.start as i64);
        let (packet, number, part) = (plan.packet(id), plan.packet_number(id), plan.slot(id).part);
        let last = plan.slots_of(packet).max_by_key(|&slot| plan.position(slot)).unwrap_or(id);
        // A part that is already there belongs to an earlier packet of the same number, from before a restart.
        let known = self.pending.iter().rposition(|p| {
            p.reception.packet == number && p.deadline >= start && !p.reception.slots[part].present
        });
        let index = match known {
            Some(index) => index,
            None if data.present => {
                let mut reception = self.spare.pop().unwrap_or_default();
                reception.reset(number, start, plan.parts());
                for slot in plan.slots_of(packet) {
                    reception.senders[plan.slot(slot).part] = plan.timelines[slot.timeline].node;
                }
                let end =
                    start + plan.position(last) - plan.position(id) + plan.slot(last).format.length() as i64;
                // Packets come out by number, unless the numbers have started again.
                let follows = |p: &&Pending| {
                    (1..=plan.packets_in_flight() as u32).contains(&p.reception.packet.wrapping_sub(number))
                        && p.deadline > end
                };
                let index = self.pending.len() - self.pending.iter().rev().take_while(follows).count();
                self.pending.insert(index, Pending { reception, deadline: end + self.grace_samples });
                index
            }
            None => return,
        };
        let pending = &mut self.pending[index];
        pending.reception.links.extend(observer::links(plan, id, at, data));
        std::mem::swap(&mut pending.reception.slots[part], data);
        if id == last {
            pending.deadline = i64::MIN;
        }
    }

    fn release(&mut self, host: &mut dyn Host) {
        let Some(Pending { mut reception, .. }) = self.pending.pop_front() else { return };
        if reception.slots.iter().any(SlotData::heard)
            && let Some(mut lent) = host.spare_reception()
        {
            std::mem::swap(&mut *lent, &mut reception);
            host.submit(lent);
        }
        self.spare.push(reception);
    }

    fn release_all(&mut self, host: &mut dyn Host) {
        while !self.pending.is_empty() {
            self.release(host);
        }
    }
}

impl Node for Destination {
    fn receive(&mut self, time: i64, samples: &[&[Sample]], host: &mut dyn Host) {
        self.receiver.receive(time, samples, &mut |notice| self.gatherer.notice(notice, host));
    }

    fn interference(&self) -> Option<&Interference> {
        Some(self.receiver.interference())
    }

    fn finish(&mut self, host: &mut dyn Host) {
        self.receiver.finish(&mut |notice| self.gatherer.notice(notice, host));
        self.gatherer.release_all(host);
    }
}
