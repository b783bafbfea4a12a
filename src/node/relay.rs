//! The relay: hears phase one, and answers in phase two if it heard well enough.
//!
//! In aligned timing it transmits on the source's clock and carrier, as it measured them. In turns it sends all
//! its answers together, when its turn comes.

use std::sync::Arc;

use super::amplifier::Amplifier;
use super::decider::Decider;
use super::decoder::SlotDecoder;
use super::host::{Event, Host, Node};
use super::network::{Network, Role};
use super::observer;
use crate::dsp::Sample;
use crate::error::{Error, Result};
use crate::phy::{
    Content, Interference, Muting, Notice, Placement, Plan, Receiver, SlotData, SlotId, Transmitter, note,
};
use crate::scheme::Relaying;

/// In turns, how far a relay goes back for the slots before the first one that it found.
const GO_BACK_SAMPLES: i64 = 1 << 17;

enum Method {
    Decide(Box<Decider>),
    Amplify(Amplifier),
    Decode { decoder: Box<SlotDecoder>, packet: Vec<u8>, frame: Vec<u8> },
}

/// The turn that is being put together.
#[derive(Clone, Copy)]
struct Turn {
    /// The last slot of the source's that was dealt with.
    heard: SlotId,
    /// The time of the plan's position 0, by the latest slot.
    origin: i64,
}

struct Helper {
    plan: Arc<Plan>,
    id: usize,
    method: Method,
    least_snr: f32,
    muting: Muting,
    transmitter: Transmitter,
    turn: Option<Turn>,
    /// Nothing more may start before this time: the present, or the end of the last burst.
    free_from: i64,
}

pub(super) struct Relay {
    receiver: Receiver,
    helper: Helper,
}

impl Relay {
    pub(super) fn new(network: &Network, id: usize) -> Result<Self> {
        let plan = &network.plan;
        let heard = &plan.timelines[0].slots[0].format;
        let sent = plan.slots().map(|slot| &slot.format).find(|format| format.ports_of(id).next().is_some());
        let sent = sent.ok_or_else(|| Error::bad_input(format!("the scheme has no slot for relay {id}")))?;
        let method = match network.protocol.relaying {
            Relaying::Incomplete => Method::Decide(Box::new(Decider::new(network, id, heard, sent)?)),
            Relaying::Decode => {
                let decoder = Box::new(SlotDecoder::new(network, 1, network.search));
                Method::Decode {
                    packet: vec![0; network.air.packet_bytes],
                    frame: vec![0; decoder.codec.frame_bits()],
                    decoder,
                }
            }
            Relaying::Amplify | Relaying::None => {
                Method::Amplify(Amplifier::new(network.protocol.fixed_gain))
            }
        };
        let go_back = if plan.endless { 0 } else { GO_BACK_SAMPLES };
        Ok(Self {
            receiver: network.receiver(Role::Relay(id), go_back, &|_, slot| slot.part == 0),
            helper: Helper {
                plan: Arc::clone(plan),
                id,
                method,
                least_snr: 10f64
                    .powf(network.relay.least_snr_db(&network.protocol, network.air.modulation) / 10.0)
                    as f32,
                muting: Muting::new(heard, sent, id, network.air.modulation),
                transmitter: network.transmitter(id),
                turn: None,
                free_from: i64::MIN,
            },
        })
    }
}

impl Helper {
    fn notice(&mut self, notice: Notice<'_>, host: &mut dyn Host) {
        match notice {
            Notice::Slot { id, at, data } => {
                observer::report(&self.plan, id, at, data, host);
                self.slot(id, at, data, host);
            }
            Notice::Time(now) => self.free_from = self.free_from.max(now - self.plan.slack_samples),
            Notice::Foreign(what) => host.event(Event::Foreign(what)),
            Notice::Restart => {}
        }
    }

    fn slot(&mut self, heard: SlotId, at: Placement, data: &mut SlotData, host: &mut dyn Host) {
        let plan = Arc::clone(&self.plan);
        let mine = |&slot: &SlotId| plan.slot(slot).format.ports_of(self.id).next().is_some();
        let Some(answer) = plan.slots_of(plan.packet(heard)).find(mine) else { return };
        if plan.endless {
            let start = at.start + (plan.position(answer) - plan.position(heard)) as f64 * (1.0 + at.drift);
            self.answer(heard, data, answer, &Placement { start, ..at }, host);
            return self.send(0, host);
        }
        if self.turn.is_some_and(|turn| {
            plan.round(turn.heard) != plan.round(heard) || turn.heard.index >= heard.index
        }) {
            self.transmitter.discard();
        }
        let turn = Turn { heard, origin: at.start as i64 - plan.position(heard) };
        self.answer(
            heard,
            data,
            answer,
            &Placement { start: plan.position(answer) as f64, ..Placement::default() },
            host,
        );
        self.turn = Some(turn);
        if plan.round(answer.after(1)) != plan.round(answer) {
            self.send(turn.origin, host);
        }
    }

    /// Adds the answer to a slot to the burst, unless the relay should keep quiet.
    fn answer(
        &mut self,
        heard: SlotId,
        data: &mut SlotData,
        answer: SlotId,
        at: &Placement,
        host: &mut dyn Host,
    ) {
        if !data.heard() {
            return;
        }
        let (ports, packet) = (&self.plan.slot(heard).format.ports, self.plan.packet_number(heard));
        let signal: f32 =
            ports.iter().enumerate().map(|(path, port)| port.power * data.path_power(path, 0)).sum();
        self.muting.judge(data, signal);
        let muting = &self.muting;
        let said = match &mut self.method {
            _ if signal < self.least_snr * data.noise[0] => None,
            Method::Decide(decider) => {
                Some((decider.decide(data, muting), Content::Cells(&decider.rows, muting)))
            }
            Method::Amplify(amplifier) => {
                let noise = muting.erase(data, signal);
                let gain = amplifier.gain(if data.is_disturbed(0) { signal + noise } else { data.power(0) });
                Some((
                    note::noise_share(noise * gain * gain),
                    Content::Forward { heard: data, gain, ports, muting },
                ))
            }
            Method::Decode { decoder, packet: bytes, frame } => {
                decoder.decode(std::slice::from_ref(data), packet, bytes).then(|| {
                    decoder.codec.encode(bytes, packet, frame);
                    (0, Content::Frame(frame))
                })
            }
        };
        host.event(Event::Relayed { packet, spoke: said.is_some() });
        if let Some((note, content)) = said {
            self.transmitter.add(answer, at, note, content);
        }
    }

    fn send(&mut self, origin: i64, host: &mut dyn Host) {
        self.transmitter.flush(origin, |burst| {
            // After a restart of the source or a gap, a slot may have passed or be taken.
            if burst.time >= self.free_from {
                self.free_from = burst.time + burst.antennas[0].len() as i64;
                host.transmit(burst);
            }
        });
    }
}

impl Node for Relay {
    fn receive(&mut self, time: i64, samples: &[&[Sample]], host: &mut dyn Host) {
        self.receiver.receive(time, samples, &mut |notice| self.helper.notice(notice, host));
    }

    fn interference(&self) -> Option<&Interference> {
        Some(self.receiver.interference())
    }

    fn finish(&mut self, host: &mut dyn Host) {
        self.receiver.finish(&mut |notice| self.helper.notice(notice, host));
        // A recording may end inside the source's last turn.
        if let Some(turn) = self.helper.turn {
            self.helper.send(turn.origin, host);
        }
    }
}
