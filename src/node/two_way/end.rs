//! An end of a two-way link: the source or the destination. Both send and receive alike, but the source also plans.

use super::listener::Burst;
use super::member::{Member, Part, SYMBOL_SAMPLES};
use super::planner::{Backlog, Planner};
use crate::detect::DetectorTally;
use crate::mac::SequenceNumber;
use crate::mac::two_way::{
    Aim, Carried, Control, Data, Flow, MOST_DATA_SYMBOLS, MOST_RECORD_BYTES, Nodes, Packer, Receiving,
    Report, Sending, Session, Standing, Unpacker, Verdict, relay_pays,
};
use crate::node::decoded::Decoded;
use crate::node::host::{Credentials, Event, Host, Supply};
use crate::node::setup::Setup;
use crate::phy::grid::DATA;

/// The sizes of a packet. The code does badly with less.
const LEAST_BYTES: usize = 44;
const MOST_BYTES: usize = 8192;
/// How long the source waits for its farewell to be answered, and a destination that has all for the farewell. Either
/// waits a few cycles at least.
const FAREWELL_MS: f64 = 1000.0;
const LINGER_MS: f64 = 10_000.0;
/// So many rejections with no session at all are no chance.
const STRANGERS: u64 = 20;
const STRANGER: &str =
    "the other end is heard, but has another key or none, or is a recording; give both the same --key-file";

pub(super) struct End {
    /// The flow that it sends, and the node at which that arrives.
    flow: Flow,
    far: usize,
    planner: Option<Planner>,
    session: Session,
    is_interactive: bool,
    packet_bytes: usize,
    record: Vec<u8>,
    packer: Packer,
    supply_finished: bool,
    sending: Sending,
    receiving: Receiving,
    unpacker: Unpacker,
    decoded: Decoded,
    delivered: i64,
    detector: DetectorTally,
    /// The other end's, and when it last gave it.
    their_standing: Standing,
    heard_at: i64,
    /// Since when this end has been closing, and whether it has said so.
    closing_since: Option<i64>,
    said_farewell: bool,
    drained: bool,
    patience_samples: i64,
    /// The source's report for the turn that has been planned, and the SNR at which that must be heard.
    opening: Option<(Carried, f32)>,
}

impl End {
    pub(super) fn new(setup: &Setup, nodes: Nodes, flow: Flow) -> Self {
        Self {
            flow,
            far: nodes.end_of(flow),
            planner: (flow == Flow::Down).then(|| Planner::new(nodes.destination() + 1)),
            session: Session::new(flow, None, rand::random(), false),
            is_interactive: false,
            packet_bytes: setup.air.packet_bytes,
            record: Vec::new(),
            packer: Packer::default(),
            supply_finished: false,
            sending: Sending::default(),
            receiving: Receiving::default(),
            unpacker: Unpacker::default(),
            decoded: Decoded::default(),
            delivered: 0,
            detector: DetectorTally::default(),
            their_standing: Standing::Alone,
            heard_at: 0,
            closing_since: None,
            said_farewell: false,
            drained: false,
            patience_samples: setup.air.samples(if flow == Flow::Down { FAREWELL_MS } else { LINGER_MS }),
            opening: None,
        }
    }

    /// Whom to send to at `time`. There is nobody until a session has begun.
    fn aim(&self, member: &Member, time: i64) -> Option<Aim> {
        let direct_db = member.links.toward(self.far).at(time);
        let server = member.helper().filter(|_| member.plan.serves[self.flow as usize]);
        let hops_db = |relay: usize| {
            [member.links.toward(relay), &member.onward[relay][self.flow as usize]].map(|link| link.at(time))
        };
        let target = server.filter(|&relay| relay_pays(direct_db, hops_db(relay))).unwrap_or(self.far);
        Some(Aim {
            from: member.own,
            flow: self.flow,
            session: self.session.id()?,
            end: self.far,
            target,
            server,
        })
    }

    /// Takes records from the host until there are enough for a cycle, and no more, so that they wait where they can be dropped.
    fn fill(&mut self, member: &Member, aim: &Aim, time: i64, host: &mut dyn Host) {
        let wanted = member.links.choose(aim.target, time, 0.0).bytes_in(member.pacing.budget);
        while !self.supply_finished && self.packer.bytes() <= wanted {
            self.record.resize(self.packet_bytes, 0);
            match host.next_record(&mut self.record) {
                Supply::Ready if self.record.len() <= MOST_RECORD_BYTES => self.packer.push(&self.record),
                Supply::Ready => {}
                Supply::Idle => return,
                Supply::Finished => self.supply_finished = true,
            }
        }
    }

    /// The bits that wait to be sent, and that the window has room for.
    fn backlog_bits(&mut self, member: &Member, time: i64, host: &mut dyn Host) -> f32 {
        let Some(aim) = self.aim(member, time) else { return 0.0 };
        self.fill(member, &aim, time, host);
        let fresh_bytes = self.sending.next_count().map_or(0, |_| self.packer.bytes());
        let least = if fresh_bytes > 0 { LEAST_BYTES } else { 0 };
        // A link may have got better since the records were taken.
        let is_saturated =
            fresh_bytes > member.links.choose(aim.target, time, 0.0).bytes_in(member.pacing.budget);
        let fresh_bits = if is_saturated {
            (8 * member.pacing.budget * DATA) as f32
        } else {
            8.0 * fresh_bytes.max(least) as f32
        };
        self.sending.due_bits(&aim) + fresh_bits
    }

    fn report(&mut self, member: &Member, backlog_bits: f32, host: &mut dyn Host) -> Carried {
        let standing = match self.closing_since {
            Some(_) => Standing::Closing,
            None if host.is_settled() => Standing::Settled,
            None => Standing::Open,
        };
        self.said_farewell = standing == Standing::Closing;
        let backlog_bytes = if self.planner.is_some() { 0 } else { (backlog_bits / 8.0) as u32 };
        self.session.sign(
            member.own,
            Report { standing, holdings: self.receiving.holdings(), backlog_bytes, ..Report::default() },
        )
    }

    fn reject(&mut self, member: &mut Member, host: &mut dyn Host) {
        member.counts.rejected += 1;
        if member.counts.rejected == STRANGERS && member.counts.sessions == 0 {
            host.event(Event::Warning(STRANGER));
        }
    }

    /// Passes on the records that are whole and in order, for as long as the host has room.
    fn deliver(&mut self, time: i64, host: &mut dyn Host) {
        while host.has_room() {
            if let Some(record) = self.unpacker.next() {
                self.decoded.hold_record(SequenceNumber::new(self.delivered, 1), time, record);
                (self.delivered, self.decoded.detector) =
                    (self.delivered + 1, std::mem::take(&mut self.detector));
                host.deliver(&mut self.decoded);
            } else if let Some(packet) = self.receiving.pop() {
                self.unpacker.push(&packet[..packet.len().saturating_sub(self.session.tag_bytes())]);
            } else {
                return;
            }
        }
    }

    /// Whether this end has no more to do, at `time`.
    fn is_done(&mut self, member: &Member, time: i64, host: &mut dyn Host) -> bool {
        let patience = self.patience_samples.max(3 * member.pacing.longest_cycle() as i64 * SYMBOL_SAMPLES);
        if self.planner.is_none() {
            self.closing_since = (self.their_standing == Standing::Closing).then_some(time);
            return self.said_farewell && member.turn.is_none()
                || (host.is_settled() || self.closing_since.is_some()) && time - self.heard_at > patience;
        }
        let is_acknowledged = self.supply_finished && self.packer.bytes() == 0 && self.sending.is_empty();
        if is_acknowledged || self.their_standing >= Standing::Settled {
            self.closing_since.get_or_insert(time);
        }
        self.closing_since
            .is_some_and(|since| self.their_standing == Standing::Closing || time - since > patience)
    }
}

impl Part for End {
    fn hear_control(
        &mut self,
        member: &mut Member,
        burst: &Burst<'_>,
        control: &Control,
        as_of: i64,
        host: &mut dyn Host,
    ) {
        let from = burst.label.from;
        self.planner.iter_mut().for_each(|planner| planner.hear(member, from, burst.start, control));
        if let Some(report) = control.relay.as_ref().filter(|_| member.nodes.is_relay(from)) {
            match &report.holdings[self.flow as usize] {
                Some((id, holdings)) if self.session.id() == Some(u16::from_be_bytes(*id)) => {
                    self.sending.apply(from, holdings, as_of, &mut member.links)
                }
                _ => self.sending.apply_none(from, as_of, &mut member.links),
            }
        }
        let Some(carried) = control.reports.iter().find(|carried| usize::from(carried.from) == self.far)
        else {
            return;
        };
        let (report, restarted) = match self.session.judge(carried) {
            Verdict::Accepted { report, restarted } => (report, restarted),
            Verdict::Rejected => return self.reject(member, host),
            Verdict::Ignored => return,
        };
        if restarted {
            // What was under way may have been passed on already, so to send it again could repeat it.
            (self.sending, self.receiving, self.unpacker) = Default::default();
            self.packer.restart();
            member.counts.sessions += 1;
        }
        (self.their_standing, self.heard_at) = (report.standing, burst.end);
        self.sending.apply(
            self.far,
            &report.holdings,
            as_of - i64::from(carried.delay) * SYMBOL_SAMPLES,
            &mut member.links,
        );
        self.sending.release(&report.holdings, |_, _| ());
    }

    fn hear_data(&mut self, member: &mut Member, burst: &mut Burst<'_>, data: Data, host: &mut dyn Host) {
        if self.session.id() != Some(data.session) {
            if self.session.has_key() && !self.session.awaits(data.session) {
                self.reject(member, host);
            }
        } else if data.flow == self.flow {
            let next = member.after(&burst.label);
            self.sending.note(&burst.label, self.far, burst.end, next);
        } else if self.receiving.wants(data.number) {
            let count = self.receiving.count_of(data.number);
            let packet = self.receiving.add(data.number, &burst.arrival(), &mut member.codec);
            if packet.is_some_and(|packet| !self.session.vouches_for(count, packet)) {
                self.receiving.forget(data.number);
                self.reject(member, host);
            }
            self.detector += burst.take_tally();
            self.deliver(burst.end, host);
        }
    }

    fn tend(&mut self, member: &mut Member, earliest: i64, horizon: i64, host: &mut dyn Host) {
        self.deliver(self.heard_at, host);
        if !self.drained && self.is_done(member, horizon, host) {
            self.drained = true;
            host.event(Event::Drained);
        }
        let Some(time) =
            self.planner.as_ref().and_then(|it| it.due(earliest, horizon)).filter(|_| !self.drained)
        else {
            return;
        };
        let own = if self.closing_since.is_some() { 0.0 } else { self.backlog_bits(member, time, host) };
        let report = self.report(member, own, host);
        let at_relay = |relay: usize| self.sending.bits_at(relay, self.far);
        let backlog = Backlog { own, at_relay: &at_relay, is_interactive: self.is_interactive };
        let report_bytes = report.body.len() + report.tag.len() + 4;
        self.opening =
            self.planner.as_mut().map(|planner| (report, planner.plan(member, time, backlog, report_bytes)));
    }

    fn open_turn(
        &mut self,
        member: &mut Member,
        control: &mut Control,
        time: i64,
        host: &mut dyn Host,
    ) -> f32 {
        if let Some((report, snr_db)) = self.opening.take() {
            (control.plan, control.reports) = (Some(member.plan.clone()), vec![report]);
            return snr_db;
        }
        let backlog_bits = self.backlog_bits(member, time, host);
        control.reports = vec![self.report(member, backlog_bits, host)];
        let listener = member.helper().filter(|_| member.plan.carries).unwrap_or(self.far);
        member.links.toward(listener).at(time)
    }

    fn send(&mut self, member: &mut Member, time: i64, room: usize, host: &mut dyn Host) -> Option<()> {
        let middle = time + room.min(MOST_DATA_SYMBOLS) as i64 / 2 * SYMBOL_SAMPLES;
        let aim = self.aim(member, middle).filter(|_| self.closing_since.is_none())?;
        if self.sending.due_bits(&aim) > 0.0 {
            return member.send_due(&mut self.sending, &aim, (time, room), None);
        }
        self.fill(member, &aim, time, host);
        let (count, choice) = (self.sending.next_count()?, member.links.choose(aim.target, middle, 0.0));
        // The turn is cut into equal bursts, as few as may be.
        let overhead = choice.form.overhead_symbols();
        let longest = MOST_DATA_SYMBOLS.min(choice.symbols_for_packet(MOST_BYTES));
        let symbols = (room / room.div_ceil(longest + overhead).max(1)).checked_sub(overhead)?;
        let (most, tag_bytes) = (choice.bytes_in(symbols).min(MOST_BYTES), self.session.tag_bytes());
        if most < LEAST_BYTES || self.packer.bytes() == 0 || !member.links.toward(aim.target).is_known() {
            return None;
        }
        let mut packet =
            self.packer.take((self.packer.bytes() + tag_bytes).clamp(LEAST_BYTES, most) - tag_bytes);
        self.session.seal(count, &mut packet);
        // A short packet is somebody's wait, and the air is not full, so it is sent with a margin.
        let sure = member.links.choose(aim.target, middle, 6.0);
        let fits = sure.form.overhead_symbols() + sure.symbols_for_packet(packet.len())
            <= room.min(3 * overhead + 8);
        let choice = if self.packer.bytes() == 0 && fits { sure } else { choice };
        let coding = choice.coding(packet.len());
        self.sending.insert(count, packet, coding);
        member.send_due(&mut self.sending, &aim, (time, room), Some(choice))
    }

    fn join_with(&mut self, Credentials { key, seed, listens_only, is_interactive }: Credentials) {
        (self.session, self.is_interactive) =
            (Session::new(self.flow, key, seed, listens_only), is_interactive);
    }
}
