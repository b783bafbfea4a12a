//! What every node of a two-way link does: it listens, takes the turns that it is granted, and opens each with a
//! control message. Its [`Part`] decides what those say, and what else is sent.

use super::listener::{Burst, Heard, Listener};
use super::speaker::Speaker;
use crate::dsp::Sample;
use crate::fec::{IncrementalCodec, Start};
use crate::mac::SequenceNumber;
use crate::mac::two_way::{
    Aim, Choice, Control, Data, Grant, Label, Link, Links, MOST_DATA_SYMBOLS, Nodes, Pacing, Plan, SOURCE,
    Sending,
};
use crate::node::decoded::{DESTINATION, LinkReport};
use crate::node::host::{Credentials, Event, Host, Lull, Node};
use crate::node::link_counts::LinkCounts;
use crate::node::observer::show_constellation;
use crate::node::setup::Setup;
use crate::phy::Interference;
use crate::phy::grid::SYMBOL;

pub(super) const SYMBOL_SAMPLES: i64 = SYMBOL as i64;
/// So many turns in a row that came too late are no chance.
const MISSED_TURNS: u32 = 8;
const TOO_LATE: &str =
    "turns are granted with too little notice for this radio; raise air.lead_ms on every node";

/// A stretch of time in which this node may send.
#[derive(Clone, Copy, Debug)]
pub(super) struct Turn {
    pub start: i64,
    pub end: i64,
    /// Where the next burst may start, once the control message has gone.
    cursor: Option<i64>,
}

impl Turn {
    pub(super) fn new(origin: i64, grant: &Grant) -> Self {
        let start = origin + i64::from(grant.offset) * SYMBOL_SAMPLES;
        Self { start, end: start + i64::from(grant.symbols) * SYMBOL_SAMPLES, cursor: None }
    }
}

/// The state that all parts share.
pub(super) struct Member {
    pub own: usize,
    pub nodes: Nodes,
    pub pacing: Pacing,
    pub links: Links,
    /// By relay and flow: its link to that flow's end.
    pub onward: Vec<[Link; 2]>,
    /// The latest plan, and the time that its grants count from.
    pub plan: Plan,
    pub plan_time: i64,
    pub turn: Option<Turn>,
    pub counts: LinkCounts,
    pub codec: IncrementalCodec,
    speaker: Speaker,
    /// The end of the last burst.
    free_from: i64,
    /// When a relay last passed on a plan.
    passed_on_at: i64,
    missed_turns: u32,
    last_heard: Option<i64>,
}

/// What makes a node an end or a relay.
pub(super) trait Part: Send {
    /// Takes another node's control message, whose sender had listened until `as_of`.
    fn hear_control(
        &mut self,
        member: &mut Member,
        burst: &Burst<'_>,
        control: &Control,
        as_of: i64,
        host: &mut dyn Host,
    );

    fn hear_data(&mut self, member: &mut Member, burst: &mut Burst<'_>, data: Data, host: &mut dyn Host);

    /// Does what is not tied to a burst. No turn can start before `earliest`, and all that start by `horizon` are due.
    fn tend(&mut self, _member: &mut Member, _earliest: i64, _horizon: i64, _host: &mut dyn Host) {}

    /// Completes the control message for a turn at `time`, and gives the SNR at which it must be heard.
    fn open_turn(
        &mut self,
        member: &mut Member,
        control: &mut Control,
        time: i64,
        host: &mut dyn Host,
    ) -> f32;

    /// Sends one data burst at `time`, if there is one that fits so many symbols.
    fn send(&mut self, member: &mut Member, time: i64, room: usize, host: &mut dyn Host) -> Option<()>;

    fn join_with(&mut self, _credentials: Credentials) {}
}

impl Member {
    /// The relay that the plan names.
    pub(super) fn helper(&self) -> Option<usize> {
        Some(self.plan.helper.into()).filter(|&node| self.nodes.is_relay(node))
    }

    /// Awaits the control message that opens a turn of the plan.
    pub(super) fn expect(&mut self, grant: &Grant) {
        let (start, late) = (Turn::new(self.plan_time, grant).start, self.plan.grants.len() + 1);
        let within = (grant.symbols as usize).min(MOST_DATA_SYMBOLS / 2) + late * self.pacing.guard;
        self.links.expect(grant.node.into(), start..start + within as i64 * SYMBOL_SAMPLES);
    }

    /// Sends the next burst that is due in `sending`. With a `fresh` choice it is the first of a packet made to suit that.
    pub(super) fn send_due(
        &mut self,
        sending: &mut Sending,
        aim: &Aim,
        slot: (i64, usize),
        fresh: Option<Choice>,
    ) -> Option<()> {
        let (label, packet, is_repeat) = sending.next_burst(aim, &self.links, slot, fresh)?;
        let next = self.speaker.add(slot.0, &label, packet);
        let bits_per_cell = fresh.unwrap_or_else(|| self.links.choose(aim.target, slot.0, 0.0)).bits_per_cell;
        self.counts.add(label.symbols(), is_repeat, label.coding.modulation, bits_per_cell);
        self.free_from = slot.0 + label.symbols() as i64 * SYMBOL_SAMPLES;
        // In turns a burst may leave up to a guard late, and the gap after the turn is longer than that.
        let turn_end =
            self.turn.filter(|_| self.pacing.takes_turns).map_or(0, |turn| turn.end - self.free_from);
        let until = self.free_from + turn_end + (self.pacing.guard as i64 / 2 - 1) * SYMBOL_SAMPLES;
        sending.note(&label, aim.end, until, next);
        Some(())
    }

    /// The start of the parity that follows a burst's.
    pub(super) fn after(&mut self, label: &Label) -> Start {
        self.codec.after(&label.increment())
    }

    fn send_control(&mut self, control: &Control, snr_db: f32, (time, room): (i64, usize)) {
        let (bytes, is_crowded) = (control.to_bytes(), self.links.is_crowded());
        let wanted = Choice::for_control(snr_db, bytes.len(), is_crowded);
        // If the turn is shorter than this node would like, its planner thinks better of the link.
        let steps =
            (0..12).map(|step| Choice::for_control(snr_db.max(-3.0) + 1.5 * step as f32, bytes.len(), false));
        let fits = |it: &Choice| {
            it.form.overhead_symbols() + it.symbols_for_packet(bytes.len()) <= room.min(MOST_DATA_SYMBOLS)
        };
        let Some(choice) = [wanted].into_iter().chain(steps).find(fits) else { return };
        let (coding, data_symbols) = (choice.coding(bytes.len()), choice.symbols_for_packet(bytes.len()));
        let label = Label {
            from: self.own,
            form: choice.form,
            coding,
            start: Start::default(),
            data_symbols,
            data: None,
        };
        self.speaker.add(time, &label, &bytes);
        self.counts.control_symbols += label.symbols() as u64;
        self.free_from = time + label.symbols() as i64 * SYMBOL_SAMPLES;
    }

    fn read_control(&mut self, burst: &mut Burst<'_>) -> Option<Control> {
        let (label, llrs) = (burst.label, burst.arrival().llrs);
        let mut buffer = self.codec.soft_buffer(&label.coding);
        self.codec.add(&mut buffer, &label.increment(), llrs);
        Control::from_bytes(&self.codec.decode(&mut buffer, &label.coding, label.seed())?)
    }

    /// Takes what a control message says of links and of turns.
    fn heed(&mut self, burst: &Burst<'_>, control: &Control, as_of: i64) {
        let from = burst.label.from;
        self.links.hear_report(from, as_of, control.heard.get(self.own).copied().flatten());
        if let Some(report) = control.relay.as_ref().filter(|_| self.nodes.is_relay(from)) {
            self.onward[from]
                .iter_mut()
                .zip(report.onward)
                .for_each(|(link, snr)| link.measure(burst.start, f32::from(snr) / 2.0));
        }
        let Some(plan) = control.plan.as_ref().filter(|_| self.own != SOURCE) else { return };
        let is_sound = |grant: &Grant| {
            grant.symbols as usize <= self.pacing.longest_turn()
                && grant.offset as usize <= self.pacing.longest_cycle()
        };
        if !plan.grants.iter().all(is_sound) || self.nodes.is_relay(self.own) && from != SOURCE {
            return;
        }
        if from != SOURCE {
            let cycle =
                (burst.start - self.passed_on_at).min(self.pacing.longest_cycle() as i64 * SYMBOL_SAMPLES);
            self.links.expect(SOURCE, burst.start - cycle..burst.start);
            self.passed_on_at = burst.start;
        }
        (self.plan, self.plan_time) = (plan.clone(), burst.start);
        // The destination codes its report for a relay that carries it, so it must notice if that is gone.
        if from == SOURCE && plan.carries && !self.nodes.is_relay(self.own) {
            plan.grants.iter().filter(|grant| grant.node == plan.helper).for_each(|grant| self.expect(grant));
        }
        let granted = plan
            .grants
            .iter()
            .find(|grant| usize::from(grant.node) == self.own)
            .map(|grant| Turn::new(burst.start, grant));
        // A relay's word for a turn that has begun already changes nothing.
        let is_under_way =
            |turn: &Turn| turn.cursor.is_some() && granted.is_some_and(|new| new.start < turn.end);
        self.turn = self.turn.filter(is_under_way).or(granted.filter(|turn| turn.start >= self.free_from));
    }
}

pub(super) struct Station<P> {
    listener: Listener,
    member: Member,
    part: P,
    /// That of the last call to [`Node::advance`].
    horizon: i64,
}

impl<P: Part> Station<P> {
    pub(super) fn new(setup: &Setup, nodes: Nodes, own: usize, part: P) -> Self {
        let samples_per_ms = setup.air.sample_rate_hz as f32 / 1e3;
        let member = Member {
            own,
            nodes,
            pacing: Pacing::new(&setup.air),
            links: Links::new(samples_per_ms),
            onward: vec![[Link::new(samples_per_ms); 2]; nodes.relays + 1],
            plan: Plan::default(),
            plan_time: 0,
            turn: None,
            counts: LinkCounts::default(),
            codec: IncrementalCodec::default(),
            speaker: Speaker::new(setup, own),
            free_from: i64::MIN,
            passed_on_at: i64::MIN / 2,
            missed_turns: 0,
            last_heard: None,
        };
        Self { listener: Listener::new(setup, nodes, own), member, part, horizon: i64::MIN }
    }

    /// Sends all of the turn that starts by `horizon`, or in turns the whole of it.
    fn take_turn(&mut self, earliest: i64, horizon: i64, host: &mut dyn Host) {
        let (member, part) = (&mut self.member, &mut self.part);
        let Some(mut turn) = member.turn.filter(|turn| turn.start <= horizon) else { return };
        let takes_turns = member.pacing.takes_turns;
        let room = |time: i64| ((turn.end - time).max(0) / SYMBOL_SAMPLES) as usize;
        if turn.cursor.is_none() {
            if turn.start + member.pacing.guard as i64 / 2 * SYMBOL_SAMPLES < earliest {
                (member.turn, member.missed_turns) = (None, member.missed_turns + 1);
                if member.missed_turns == MISSED_TURNS {
                    host.event(Event::Warning(TOO_LATE));
                }
                return;
            }
            let age = ((turn.start - self.listener.heard_until()).max(0) / SYMBOL_SAMPLES + 1)
                .min(u32::MAX.into()) as u32;
            let mut control = Control {
                heard: member.links.news(member.nodes.destination() + 1),
                age,
                ..Control::default()
            };
            let snr_db = part.open_turn(member, &mut control, turn.start, host);
            member.send_control(&control, snr_db, (turn.start, room(turn.start)));
            (turn.cursor, member.missed_turns) = (Some(turn.start.max(member.free_from)), 0);
        }
        while let Some(time) =
            turn.cursor.map(|cursor| if takes_turns { cursor } else { cursor.max(earliest) })
            && (takes_turns || time <= horizon)
        {
            if !takes_turns {
                member.speaker.flush(host);
            }
            let Some(()) = part.send(member, time, room(time), host) else { break };
            turn.cursor = Some(member.free_from);
        }
        member.speaker.flush(host);
        member.turn = Some(turn).filter(|turn| !takes_turns && turn.end > horizon);
    }
}

fn notice(member: &mut Member, part: &mut impl Part, heard: Heard<'_>, host: &mut dyn Host) {
    let mut burst = match heard {
        Heard::Burst(burst) => burst,
        Heard::Foreign(what) => return host.event(Event::Foreign(what)),
    };
    let (label, quality) = (burst.label, burst.quality);
    if !quality.snr_db.is_finite() {
        return;
    }
    member.last_heard = Some(burst.end);
    member.links.hear(label.from, burst.end, quality.snr_db, [quality.hit_symbols, label.data_symbols]);
    host.event(Event::Heard(LinkReport {
        from: if label.from == member.nodes.destination() { DESTINATION } else { label.from },
        packet: SequenceNumber::new(label.seed().into(), 1),
        time: burst.start,
        length: burst.format.length(),
        snr_db: 10.0 * burst.data.snr(0).log10(),
        cfo_hz: burst.cfo_hz,
    }));
    if let Some(data) = label.data {
        show_constellation(burst.format, burst.data, host);
        part.hear_data(member, &mut burst, data, host);
    } else if let Some(control) = member.read_control(&mut burst) {
        let as_of = burst.start - i64::from(control.age) * SYMBOL_SAMPLES;
        member.heed(&burst, &control, as_of);
        part.hear_control(member, &burst, &control, as_of, host);
    }
}

impl<P: Part> Node for Station<P> {
    fn receive(&mut self, time: i64, samples: &[&[Sample]], host: &mut dyn Host) {
        self.listener
            .receive(time, samples, &mut |heard| notice(&mut self.member, &mut self.part, heard, host));
    }

    fn advance(&mut self, horizon: i64, host: &mut dyn Host) {
        // What lies beyond the last horizon cannot be late, unless the clock has jumped past that.
        let earliest = if self.horizon < self.listener.now() { horizon } else { self.horizon + 1 };
        self.horizon = horizon;
        self.member.links.review(self.listener.heard_until());
        self.take_turn(earliest, horizon, host);
        self.part.tend(&mut self.member, earliest, horizon, host);
        self.take_turn(earliest, horizon, host);
    }

    fn interference(&self) -> Option<&Interference> {
        Some(self.listener.interference())
    }

    fn link_counts(&self) -> Option<LinkCounts> {
        Some(self.member.counts)
    }

    /// Nobody else sends in this node's turn, or in the gap before it.
    fn lull(&self, now: i64) -> Option<Lull> {
        let Member { pacing, turn, last_heard, .. } = &self.member;
        let round_samples = pacing.longest_cycle() as i64 * SYMBOL_SAMPLES;
        last_heard.filter(|&time| now - time < 2 * round_samples)?;
        let own = turn.filter(|turn| turn.start - pacing.gap() as i64 * SYMBOL_SAMPLES <= now);
        Some(Lull { quiet_samples: own.map_or(0, |turn| (turn.end - now).max(0)), round_samples })
    }

    fn join_with(&mut self, credentials: Credentials) {
        self.part.join_with(credentials);
    }

    fn finish(&mut self, host: &mut dyn Host) {
        self.listener.finish(&mut |heard| notice(&mut self.member, &mut self.part, heard, host));
    }
}
