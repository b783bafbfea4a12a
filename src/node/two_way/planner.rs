//! The source's choices for each cycle: which relay helps, and who gets how much of the air.

use super::member::{Member, SYMBOL_SAMPLES, Turn};
use crate::mac::two_way::{
    Choice, Claim, Control, Flow, Grant, MOST_DATA_SYMBOLS, Plan, SOURCE, efficiency, relay_pays,
};
use crate::phy::grid::DATA;

/// Under this, the ends cannot count on hearing each other.
const CARRY_BELOW_DB: f32 = 3.0;
/// A relay that is not helping is asked how it is, once in so many cycles.
const PROBE_CYCLES: u64 = 10;
/// While the destination is not heard of, each relay is tried for so many.
const SEARCH_CYCLES: u64 = 3;
/// Another relay takes over once its route is this much better.
const TAKE_OVER: f32 = 1.2;
/// The cycles' worth of its onward link that a relay may have waiting: of a file, and of interactive traffic.
const QUEUE_CYCLES: [f32; 2] = [3.0, 1.5];
/// A relay whose hops are this much stronger than the direct link is kept at hand, for the repeats.
const RESCUE_DB: f32 = 9.0;
/// Under this, a relay cannot be counted on to hear its grants.
const DEAF_DB: f32 = -4.0;
/// A relay whose hops are under [`CARRY_BELOW_DB`] needs long control messages, so it is feeble unless they are this
/// much stronger than the direct link's usual SNR.
const FEEBLE_DB: f32 = 2.0;
/// A feeble relay is asked how it is so many times less often.
const FEEBLE_PROBES: u64 = 3;
/// A direct link that is silent for longer is not in a fade, and then any relay is worth a try.
const FADE_CYCLES: u64 = 16;
const USUAL_BURST_SYMBOLS: f32 = 60.0;
const PLAN_BYTES: usize = 12;
/// What a report is taken to have until one has been heard, and what a control message may grow by from one to the next.
const USUAL_BYTES: usize = 48;
const GROWTH_BYTES: usize = 6;

/// What the source has to send, in bits.
#[derive(Clone, Copy)]
pub(super) struct Backlog<'a> {
    /// What it would send itself, to the destination or to a relay.
    pub own: f32,
    /// What the destination lacks of the packets at a relay.
    pub at_relay: &'a dyn Fn(usize) -> f32,
    /// Whether waiting packets hold up others that somebody is waiting for.
    pub is_interactive: bool,
}

pub(super) struct Planner {
    cycle: u64,
    /// When the next cycle starts.
    next: Option<i64>,
    grants: Vec<Grant>,
    favourite: usize,
    /// By node: the size of its control message, without the reports that a relay passes on.
    control_bytes: Vec<usize>,
    /// The size of each end's report, by the flow that it sends.
    report_bytes: [usize; 2],
    /// By node: the bits that it has for the source.
    up_bits: Vec<f32>,
    /// The cycles since there was word of the destination.
    silent_cycles: u64,
    /// And since it was heard itself.
    faded_cycles: u64,
}

fn control_symbols(member: &Member, snr_db: f32, bytes: usize) -> usize {
    let choice = Choice::for_control(snr_db, bytes + GROWTH_BYTES, member.links.is_crowded());
    (choice.form.overhead_symbols() + choice.symbols_for_packet(bytes + GROWTH_BYTES)).min(MOST_DATA_SYMBOLS)
}

/// A node's claim for so many bits at an SNR. It counts by what the link carries, times what its bits are `worth`.
fn claim(node: usize, snr_db: f32, bits: f32, worth: f32) -> Claim {
    let choice = Choice::at(snr_db);
    let symbols = bits / (DATA as f32 * choice.bits_per_cell);
    let data = symbols + (symbols / USUAL_BURST_SYMBOLS).ceil() * choice.form.overhead_symbols() as f32;
    Claim {
        node,
        control: 0,
        data,
        weight: (worth * efficiency(snr_db)).powi(2).max(1e-6),
        grants: node == SOURCE,
    }
}

/// A plan in the making.
struct Draft {
    plan: Plan,
    own: Claim,
    relays: Vec<Claim>,
    far: Claim,
    /// The SNRs at which the source's control message must be heard, and the destination's.
    heard_at_db: [f32; 2],
}

impl Planner {
    pub(super) fn new(nodes: usize) -> Self {
        Self {
            cycle: 0,
            next: None,
            grants: Vec::new(),
            favourite: 1,
            control_bytes: vec![USUAL_BYTES / 2; nodes],
            report_bytes: [USUAL_BYTES; 2],
            up_bits: vec![0.0; nodes],
            silent_cycles: SEARCH_CYCLES,
            faded_cycles: FADE_CYCLES,
        }
    }

    /// When the next cycle starts, if that is by `horizon`.
    pub(super) fn due(&self, earliest: i64, horizon: i64) -> Option<i64> {
        Some(self.next.map_or(horizon, |next| next.max(earliest))).filter(|&start| start <= horizon)
    }

    /// Takes a control message of a burst that started at `time`.
    pub(super) fn hear(&mut self, member: &Member, from: usize, time: i64, control: &Control) {
        let (destination, mut own) = (member.nodes.destination(), control.clone());
        for carried in control.reports.iter().filter(|carried| usize::from(carried.from) == destination) {
            self.report_bytes[Flow::Up as usize] = carried.body.len() + carried.tag.len() + 4;
            self.up_bits[destination] =
                carried.report().map_or(0.0, |report| 8.0 * report.backlog_bytes as f32);
            self.silent_cycles = 0;
        }
        if from == destination {
            self.faded_cycles = 0;
        }
        (own.plan, own.reports) = (None, Vec::new());
        self.control_bytes[from] = own.to_bytes().len();
        if let Some(report) = &control.relay {
            self.up_bits[from] = 8.0 * report.up_bytes as f32;
        }
        // In turns, a turn that is heard tells how late it and those before it were.
        let place = self.grants.iter().position(|grant| usize::from(grant.node) == from);
        if let Some(place) = place.filter(|_| member.pacing.takes_turns && time > member.plan_time) {
            let sooner = self.end(member, time, place);
            self.next = self.next.map(|next| next.min(sooner));
        }
    }

    /// When the cycle is surely over, if the turn at `place` started at `time`.
    fn end(&self, member: &Member, time: i64, place: usize) -> i64 {
        let (last, later) = (self.grants[self.grants.len() - 1], self.grants.len() - 1 - place);
        let symbols = (last.offset + last.symbols - self.grants[place].offset) as usize + member.pacing.gap();
        time + (symbols + later * member.pacing.guard) as i64 * SYMBOL_SAMPLES
    }

    /// The relay whose route to the destination is best.
    fn favourite(&mut self, member: &Member, time: i64) -> usize {
        let relays = member.nodes.relays;
        let merit = |relay: usize| {
            let hops = [member.links.toward(relay), &member.onward[relay][Flow::Down as usize]];
            hops.iter().map(|link| efficiency(link.at(time)).recip()).sum::<f32>().recip()
        };
        let best = (1..=relays).max_by(|&a, &b| merit(a).total_cmp(&merit(b))).unwrap_or(1);
        if self.silent_cycles > SEARCH_CYCLES {
            self.favourite = 1 + (self.cycle / SEARCH_CYCLES) as usize % relays;
        } else if merit(best) > TAKE_OVER * merit(self.favourite) {
            self.favourite = best;
        }
        self.favourite
    }

    /// Whether a relay's turns would cost more than they bring, as its hops are at `time` and as they usually are.
    fn is_feeble(&self, member: &Member, relay: usize, time: i64) -> bool {
        let direct_db = member.links.toward(member.nodes.destination()).usual_db();
        let hops = [member.links.toward(relay), &member.onward[relay][Flow::Down as usize]];
        let needed_db = CARRY_BELOW_DB.min(direct_db + FEEBLE_DB);
        !member.pacing.takes_turns
            && self.faded_cycles <= FADE_CYCLES
            && hops.iter().any(|link| link.at(time).max(link.usual_db()) < needed_db)
    }

    /// Plans the cycle that starts at `time`, and gives the SNR at which the plan must be heard.
    pub(super) fn plan(
        &mut self,
        member: &mut Member,
        time: i64,
        backlog: Backlog<'_>,
        report_bytes: usize,
    ) -> f32 {
        (self.cycle, self.silent_cycles) = (self.cycle + 1, self.silent_cycles + 1);
        self.faded_cycles += 1;
        self.report_bytes[Flow::Down as usize] = report_bytes;
        let (destination, middle) =
            (member.nodes.destination(), time + member.pacing.budget as i64 / 2 * SYMBOL_SAMPLES);
        let direct_db = member.links.toward(destination).at(middle);
        let mut draft = Draft {
            plan: Plan::default(),
            own: claim(SOURCE, direct_db, backlog.own, 1.0),
            relays: Vec::new(),
            far: claim(destination, direct_db, self.up_bits[destination], 1.0),
            heard_at_db: [direct_db; 2],
        };
        if member.nodes.relays > 0 {
            self.add_helper(&mut draft, member, middle, backlog);
            self.add_probe(&mut draft, member, middle);
        }
        let Draft { mut plan, mut own, relays, mut far, heard_at_db } = draft;
        own.control = control_symbols(member, heard_at_db[0], self.control_bytes[SOURCE] + report_bytes);
        far.control =
            control_symbols(member, heard_at_db[1], self.control_bytes[destination] + self.report_bytes[1]);
        self.grants = member.pacing.plan(&[&[own], &relays[..], &[far]].concat());
        self.next = Some(self.end(member, time, 0) + member.pacing.guard as i64 * SYMBOL_SAMPLES);
        plan.grants = self.grants[1..].to_vec();
        (member.plan, member.plan_time, member.turn) = (plan, time, Some(Turn::new(time, &self.grants[0])));
        self.grants[1..].iter().for_each(|grant| member.expect(grant));
        heard_at_db[0]
    }

    /// Gives the best relay a turn, if it can be of use at `time`.
    fn add_helper(&mut self, draft: &mut Draft, member: &Member, time: i64, backlog: Backlog<'_>) {
        let (relay, destination) = (self.favourite(member, time), member.nodes.destination());
        if self.is_feeble(member, relay, time) {
            return;
        }
        let [direct_db, first_db] = [destination, relay].map(|node| member.links.toward(node).at(time));
        // What a relay said of its links means nothing once it has fallen silent.
        let is_there = member.links.toward(relay).is_known();
        let [second_db, back_db] =
            member.onward[relay].map(|link| if is_there { link.at(time) } else { first_db });
        let (weaker_db, pays) = (first_db.min(second_db), relay_pays(direct_db, [first_db, second_db]));
        let serves = [second_db, back_db].map(|onward_db| onward_db > direct_db && first_db > DEAF_DB);
        let carries =
            self.silent_cycles > SEARCH_CYCLES || direct_db < CARRY_BELOW_DB && weaker_db > direct_db;
        let (waiting, returning) =
            (f32::from(serves[0]) * (backlog.at_relay)(relay), f32::from(serves[1]) * self.up_bits[relay]);
        if !pays && !carries && waiting + returning == 0.0 && weaker_db < direct_db + RESCUE_DB {
            return;
        }
        (draft.plan.helper, draft.plan.serves, draft.plan.carries) = (relay as u8, serves, carries);
        let mut down = claim(relay, second_db, waiting, 1.0);
        if pays {
            // Backpressure: the fuller the relay, the more its onward link counts, and the less the first hop does.
            let cycle_bits = (member.pacing.budget * DATA) as f32
                * efficiency(member.onward[relay][0].usual_db()).max(0.2);
            let fullness =
                (waiting / cycle_bits / QUEUE_CYCLES[usize::from(backlog.is_interactive)]).min(1.0);
            let worth = (1.0 - fullness).max(efficiency(direct_db) / efficiency(first_db));
            draft.own = claim(SOURCE, first_db, if fullness < 1.0 { backlog.own } else { 0.0 }, worth);
            draft.far = claim(destination, second_db, self.up_bits[destination], 0.5);
            // A little that is sent early in this cycle can be passed on in it.
            let soon = if backlog.own < cycle_bits / 2.0 { backlog.own } else { 0.0 };
            down = claim(relay, second_db, waiting + soon, fullness.max(0.1));
        }
        let up = claim(relay, back_db, returning, f32::from(returning > 0.0));
        let (bytes, snr_db) = match carries {
            true => (
                self.control_bytes[relay] + self.report_bytes[0] + self.report_bytes[1] + PLAN_BYTES,
                weaker_db,
            ),
            false => (self.control_bytes[relay], first_db),
        };
        let control = control_symbols(member, snr_db, bytes);
        draft.relays.push(Claim {
            control,
            data: down.data + up.data,
            weight: down.weight + up.weight,
            grants: carries,
            ..down
        });
        draft.heard_at_db =
            if carries { [first_db, second_db] } else { [direct_db.min(first_db), direct_db] };
    }

    /// Now and then gives another relay a turn that has room only for its control message.
    fn add_probe(&self, draft: &mut Draft, member: &Member, time: i64) {
        let every = self.probe_cycles(member);
        let (probe, relays) = (self.cycle / every, member.nodes.relays as u64);
        let node = 1 + (probe % relays) as usize;
        let is_due = (probe / relays).is_multiple_of(FEEBLE_PROBES) || !self.is_feeble(member, node, time);
        if self.cycle.is_multiple_of(every) && is_due && node != usize::from(draft.plan.helper) {
            let snr_db = member.links.toward(node).at(time);
            let control = control_symbols(member, snr_db, self.control_bytes[node]);
            draft.relays.insert(0, Claim { node, control, data: 0.0, weight: 0.0, grants: false });
            draft.heard_at_db[0] = draft.heard_at_db[0].min(snr_db);
        }
    }

    /// Relays share the probes, and slow cycles have them all the time.
    fn probe_cycles(&self, member: &Member) -> u64 {
        if member.pacing.takes_turns { 1 } else { (PROBE_CYCLES / member.nodes.relays as u64).max(4) }
    }
}
