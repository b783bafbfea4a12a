//! The relay: hears phase one, and answers in phase two if it heard well enough.
//!
//! In aligned timing it transmits on the source's clock and carrier, as it measured them. In turns it sends all
//! its answers together, when its turn comes.

use std::sync::Arc;

use super::decider::Decider;
use super::forwarder::{Forwarder, Verdict, parts_heard};
use super::host::{Event, Help, Host, Node};
use super::observer::Observer;
use super::outbox::Outbox;
use super::power_meter::PowerMeter;
use super::setup::Setup;
use crate::dsp::Sample;
use crate::error::Result;
use crate::mac::{Flywheel, Listening, Notice, Schedule, SlotId};
use crate::phy::{BurstData, BurstDescription, Content, Interference, Muting, Placement, reliability};
use crate::scheme::{Hearing, Method, RelayPolicy};

/// In turns, how far a relay goes back for the slots before the first one that it found.
const GO_BACK_SAMPLES: i64 = 1 << 17;
/// No slot leaves with more than this many times the relay's power share, which keeps it from clipping.
const HEADROOM: f64 = 3.0;

/// What carries out the policy's [`Method`].
enum Worker {
    Amplify,
    Decide(Box<Decider>),
    Decode(Box<Forwarder>),
}

/// The turn that is being put together.
#[derive(Clone, Copy)]
struct Turn {
    /// The last slot of the source's that was dealt with.
    heard: SlotId,
    /// The time of the schedule's position 0, by the latest slot.
    origin: i64,
}

struct Helper {
    setup: Setup,
    schedule: Arc<dyn Schedule>,
    id: usize,
    observer: Observer,
    policy: RelayPolicy,
    worker: Worker,
    meter: PowerMeter,
    muting: Muting,
    outbox: Outbox,
    turn: Option<Turn>,
    /// Nothing more may start before this time: the present, or the end of the last burst.
    free_from: i64,
}

pub(super) struct Relay {
    flywheel: Flywheel,
    helper: Helper,
}

impl Relay {
    pub(super) fn new(setup: &Setup, id: usize) -> Result<Self> {
        let helper = Helper::new(setup.clone(), id)?;
        Ok(Self { flywheel: Flywheel::new(&setup.phy, 1, helper.listening()), helper })
    }
}

impl Helper {
    fn new(setup: Setup, id: usize) -> Result<Self> {
        let policy = setup.blueprint.relay.policy(setup.protocol(), setup.air.coding(), id)?;
        let schedule = Arc::clone(&setup.schedule);
        let heard = &setup.schedule.timelines()[0].slots[0].format;
        let sent = setup.joins[0].iter().find(|format| format.ports_of(id).next().is_some()).unwrap_or(heard);
        let worker = match policy.method() {
            Method::Amplify => Worker::Amplify,
            Method::Decide(decoder) => {
                Worker::Decide(Box::new(Decider::new(&setup, decoder.clone(), id, heard, sent)))
            }
            Method::Decode => Worker::Decode(Box::new(Forwarder::new(&setup))),
        };
        Ok(Self {
            schedule,
            id,
            observer: Observer::new(&setup),
            policy,
            worker,
            meter: PowerMeter::default(),
            muting: Muting::new(heard, sent, id, setup.air.modulation),
            outbox: setup.outbox(id),
            turn: None,
            free_from: i64::MIN,
            setup,
        })
    }

    fn listening(&self) -> Listening {
        let go_back_samples = if self.schedule.is_continuous() { 0 } else { GO_BACK_SAMPLES };
        Listening::new(&self.schedule, |_, slot| slot.part < parts_heard(&self.setup), go_back_samples)
    }

    fn notice(&mut self, notice: Notice<'_>, host: &mut dyn Host) {
        match (&notice, &mut self.worker) {
            (&Notice::Slot { id, .. }, Worker::Decode(forwarder)) if forwarder.speaks_in(id) => {}
            (Notice::Restart, Worker::Decode(forwarder)) => forwarder.forget(),
            _ => drop(self.observer.report(&notice, host)),
        }
        match notice {
            Notice::Slot { id, at, data } => self.slot(id, at, data, host),
            Notice::Time(now) => self.free_from = self.free_from.max(now - self.schedule.slack_samples()),
            Notice::Coding { coding, listening } => {
                if let Ok(helper) = self.setup.following(coding).and_then(|setup| Self::new(setup, self.id)) {
                    *self = Self { free_from: self.free_from, ..helper };
                    *listening = Some(self.listening());
                    host.follow(coding);
                }
            }
            Notice::Foreign(_) | Notice::Warning(_) | Notice::Restart => {}
        }
    }

    fn slot(&mut self, heard: SlotId, at: Placement, data: &mut BurstData, host: &mut dyn Host) {
        let schedule = Arc::clone(&self.schedule);
        let part = schedule.slot(heard).part;
        let mine = |&id: &SlotId| {
            schedule.slot(id).part > part && schedule.slot(id).format.ports_of(self.id).next().is_some()
        };
        let Some(answer) = schedule.slots_of(schedule.packet(heard)).find(mine) else { return };
        if schedule.is_continuous() {
            let start =
                at.start + (schedule.position(answer) - schedule.position(heard)) as f64 * (1.0 + at.drift);
            self.answer(heard, data, answer, Some(Placement { start, ..at }), host);
            return self.send(0, host);
        }
        if self.turn.is_some_and(|turn| {
            schedule.round_of(turn.heard) != schedule.round_of(heard) || turn.heard.index >= heard.index
        }) {
            self.outbox.discard();
        }
        let turn = Turn { heard, origin: at.start as i64 - schedule.position(heard) };
        self.answer(heard, data, answer, None, host);
        self.turn = Some(turn);
        if part + 1 == parts_heard(&self.setup)
            && schedule.round_of(answer.after(1)) != schedule.round_of(answer)
        {
            self.send(turn.origin, host);
        }
    }

    /// Adds the answer to a slot to the outbox, unless the relay should keep quiet.
    fn answer(
        &mut self,
        heard: SlotId,
        data: &mut BurstData,
        answer: SlotId,
        at: Option<Placement>,
        host: &mut dyn Host,
    ) {
        let (ports, packet) = (&self.schedule.slot(heard).format.ports, self.schedule.packet_number(heard));
        let sources = ports.iter().enumerate().filter(|(_, port)| port.node == 0 && data.heard());
        let signal: f32 = sources.map(|(path, port)| port.power * data.path_power(path, 0)).sum();
        if let Worker::Decode(forwarder) = &mut self.worker {
            let is_strong = f64::from(signal) >= self.policy.least_snr * f64::from(data.noise[0]);
            let verdict = forwarder.hear(heard, data, is_strong);
            if verdict != Verdict::Pending {
                let after = if let Verdict::Decoded(sub_frames) = verdict { Some(sub_frames) } else { None };
                let detector = forwarder.decoder.take_tally();
                host.event(Event::Relayed(Help { packet, spoke: after.is_some(), after, detector }));
            }
            if let Some((burst, report, frame)) = forwarder.answer(answer) {
                self.outbox.add_burst(answer, &burst, at, (report, Content::Frame(frame)));
            }
            return;
        } else if !data.heard() {
            return;
        }
        self.muting.judge(data, signal);
        let (muting, floor) = (&self.muting, data.noise[0]);
        let mut hearing = Hearing {
            signal: signal.into(),
            noise: floor.into(),
            total: 1.0,
            usual_total: 1.0,
            headroom: HEADROOM,
        };
        let mut noise = floor;
        if matches!(self.worker, Worker::Amplify) && self.policy.gain(&hearing).is_some() {
            noise = muting.erase(data, signal);
            hearing.total = (if data.is_disturbed(0) { signal + noise } else { data.power(0) }).into();
            hearing.usual_total = self.meter.add(hearing.total);
        }
        let said = self.policy.gain(&hearing).map(|gain| match &mut self.worker {
            Worker::Decide(decider) => (decider.decide(data, muting), Content::Cells(&decider.rows, muting)),
            _ => {
                let gain = gain as f32;
                (
                    reliability::noise_share(noise * gain * gain),
                    Content::Forward { heard: data, gain, ports, muting },
                )
            }
        });
        host.event(Event::Relayed(Help::new(packet, said.is_some())));
        if let Some(said) = said {
            let burst =
                BurstDescription { version: data.version.unwrap_or(0), ..self.schedule.describe(answer) };
            self.outbox.add_burst(answer, &burst, at, said);
        }
    }

    fn send(&mut self, origin: i64, host: &mut dyn Host) {
        self.outbox.flush(origin, |answers| {
            // After a restart of the source or a gap, a slot may have passed or be taken.
            if answers.time >= self.free_from {
                self.free_from = answers.time + answers.antennas[0].len() as i64;
                host.transmit(answers);
            }
        });
    }
}

impl Node for Relay {
    fn receive(&mut self, time: i64, samples: &[&[Sample]], host: &mut dyn Host) {
        self.flywheel.receive(time, samples, &mut |notice| self.helper.notice(notice, host));
    }

    fn interference(&self) -> Option<&Interference> {
        Some(self.flywheel.interference())
    }

    fn finish(&mut self, host: &mut dyn Host) {
        self.flywheel.finish(&mut |notice| self.helper.notice(notice, host));
        // A recording may end inside the source's last turn.
        if let Some(turn) = self.helper.turn {
            self.helper.send(turn.origin, host);
        }
    }
}
