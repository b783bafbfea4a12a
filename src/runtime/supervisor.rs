//! `run`: starts every node as a process, on the emulator or in a laboratory, watches over them, and leaves none
//! behind.

use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, bounded};

use super::child::Child;
use super::hold::Stage;
use super::launch::Launch;
use super::member::{Member, News};
use super::plan::{Emulation, Plan};
use super::process;
use super::report::Report;
use super::status::Status;
use super::words::Word;
use crate::error::{Error, Result};
use crate::node::Role;
use crate::text::seconds;
use crate::transport::Delivery;

/// How long the processes have to stop when asked. A destination may still have a file to put in place.
const GRACE: Duration = Duration::from_secs(3);
const DESTINATION_GRACE: Duration = Duration::from_secs(20);
/// How long the files of a node on another machine may take to come back.
const RETURN_LIMIT: Duration = Duration::from_secs(3600);
/// The longest that a laboratory's sources wait for the other nodes' streams to start. There must be a limit,
/// because radios that share an emulator's clock cannot start without each other.
const HEAD_START: Duration = Duration::from_millis(1500);
/// How long to wait for the other nodes' statuses to reach the time at which the destination ended.
const CATCH_UP: Duration = Duration::from_secs(2);
/// How far a source's clock may run ahead of its antenna: a HackRF's buffers, at its lowest rate.
const BUFFERED_SECONDS: f64 = 1.0;
/// A two-way link is given so many times as long for a quota as a one-way one would take.
const SLOWEST_TWO_WAY: f64 = 10.0;
const TICK: Duration = Duration::from_millis(50);

/// Is told what happens during a run.
pub(crate) trait Audience {
    fn emulator_started(&mut self, _pid: u32, _address: &str) {}
    fn node_started(&mut self, _role: Role, _pid: u32) {}
    fn status(&mut self, _status: &Status) {}
    fn node_ended(&mut self, _name: &str) {}
    fn log(&mut self, warning: bool, message: &str);
}

struct Supervisor<'a> {
    plan: &'a Plan,
    audience: &'a mut dyn Audience,
    /// The packets after which to stop, whatever has arrived.
    quota: Option<u64>,
    started: Instant,
    members: Vec<Member>,
    mouth: Sender<(usize, Word)>,
    words: Receiver<(usize, Word)>,
    address: Option<String>,
    /// Air time by which the emulator failed to keep up with the clock.
    slipped_seconds: f64,
    /// Whether a laboratory has yet to be found sound.
    checking: bool,
    stopping: bool,
    failure: Option<Error>,
}

/// Carries out a plan. There is a report unless the network never started, and an error unless the transfer is whole.
pub(crate) fn run(plan: &Plan, audience: &mut dyn Audience) -> (Option<Report>, Result<()>) {
    let mut supervisor = Supervisor::new(plan, audience, None);
    let cause = supervisor.supervise();
    supervisor.stop_all();
    let outcome = match (supervisor.failure.take(), cause) {
        (Some(error @ Error::BadInput(_)), _) | (_, Err(error)) => return (None, Err(error)),
        (_, Ok(Some(cause))) => Err(Error::failed(format_args!("the transfer is incomplete: {cause}"))),
        (failure, Ok(None)) => failure.map_or(Ok(()), Err),
    };
    let report =
        Report::new(plan, &supervisor.members, supervisor.started.elapsed(), supervisor.slipped_seconds);
    let outcome =
        if report.complete { Ok(()) } else { outcome.and(Err(Error::failed("the transfer is incomplete"))) };
    (Some(report), outcome)
}

/// Keeps a plan's network on the air until its first `packets` have had their chance to arrive, and gives each node's
/// last status. Every node must last until then.
pub(super) fn run_for(plan: &Plan, audience: &mut dyn Audience, packets: u64) -> Result<Vec<Status>> {
    let mut supervisor = Supervisor::new(plan, audience, Some(packets));
    let cause = supervisor.supervise();
    supervisor.stop_all();
    match (cause?, supervisor.failure.take()) {
        (Some(cause), _) => Err(Error::failed(format_args!("the measurement is incomplete: {cause}"))),
        (_, Some(error)) => Err(error),
        _ => Ok(supervisor.members.iter().filter_map(|member| member.history.back().cloned()).collect()),
    }
}

impl<'a> Supervisor<'a> {
    fn new(plan: &'a Plan, audience: &'a mut dyn Audience, quota: Option<u64>) -> Self {
        let (mouth, words) = bounded(256);
        Self {
            plan,
            audience,
            quota,
            started: Instant::now(),
            members: Vec::new(),
            mouth,
            words,
            address: None,
            slipped_seconds: 0.0,
            checking: plan.emulation.is_none(),
            stopping: false,
            failure: None,
        }
    }

    /// Runs until the destination or a failure ends it, or else gives the cause.
    fn supervise(&mut self) -> Result<Option<String>> {
        match &self.plan.emulation {
            Some(emulation) => self.start_emulated(emulation)?,
            None => self.start_laboratory()?,
        }
        loop {
            if let Some(cause) = self.cut_short() {
                return Ok(Some(cause));
            }
            if self.failure.is_some() || self.destination_has_ended() || self.quota_has_passed() {
                return Ok(None);
            }
            if self.air_has_gone_quiet() {
                return Ok(Some("the source has ended, and too little of what it sent arrived".into()));
            }
            self.listen();
        }
    }

    fn cut_short(&self) -> Option<String> {
        let expired = self.plan.timeout.filter(|&timeout| self.started.elapsed() >= timeout);
        match process::stop_requested() {
            true => Some("it was interrupted".into()),
            false => expired.map(|timeout| format!("it timed out after {}", seconds(timeout.as_secs_f64()))),
        }
    }

    fn start(&mut self, role: Option<Role>, launch: Launch) -> Result<u32> {
        let child = Child::start(launch, self.members.len(), &self.mouth)?;
        let pid = child.pid();
        self.members.push(Member::new(role, child));
        Ok(pid)
    }

    fn start_emulated(&mut self, emulation: &Emulation) -> Result<()> {
        let pid = self.start(None, self.plan.emulator(emulation))?;
        while self.address.is_none() && self.failure.is_none() && self.cut_short().is_none() {
            self.listen();
        }
        let Some(address) = self.address.clone() else { return Ok(()) };
        self.audience.emulator_started(pid, &address);
        for &role in &self.plan.roles {
            let pid = self.start(Some(role), self.plan.emulated_node(emulation, role, &address)?)?;
            self.audience.node_started(role, pid);
        }
        Ok(())
    }

    /// Has every node tune its radio, and only if all can, lets them start: the sources last.
    fn start_laboratory(&mut self) -> Result<()> {
        let plan = self.plan;
        let launches = plan.roles.iter().map(|&role| Ok((role, plan.laboratory_node(role)?)));
        let is_opening = |member: &Member| member.is_running() && member.stage.is_none();
        for (role, launch) in launches.collect::<Result<Vec<_>>>()? {
            // A search for a HackRF opens all those on its machine, so two searches must not run at once.
            self.start(Some(role), launch)?;
            while self.members.iter().any(is_opening) {
                if let Some(cause) = self.cut_short() {
                    return Err(Error::failed(format_args!(
                        "{cause} while {} was opening",
                        role.station_name()
                    )));
                }
                self.listen();
            }
        }
        let unfit: Vec<Error> =
            self.members.iter().filter(|it| !it.is_running()).map(Member::epitaph).collect();
        if !unfit.is_empty() {
            let list: String = unfit.iter().map(|error| format!("\n{error}")).collect();
            let text = format!("nothing was transmitted, because not every node could start:{list}");
            let is_bad_input = unfit.iter().any(|error| matches!(error, Error::BadInput(_)));
            return Err(if is_bad_input { Error::BadInput(text) } else { Error::Failed(text) });
        }
        self.checking = false;
        plan.roles.iter().zip(&self.members).for_each(|(&role, it)| self.audience.node_started(role, it.pid));
        self.members.iter_mut().filter(|it| !it.sends()).for_each(|member| member.child.release());
        self.listen_while(HEAD_START, |member| !member.sends() && member.stage != Some(Stage::Streaming));
        if self.failure.is_none() && self.cut_short().is_none() {
            self.members.iter_mut().filter(|it| it.sends()).for_each(|member| member.child.release());
        }
        Ok(())
    }

    fn destination(&self) -> Option<&Member> {
        self.members.iter().find(|member| member.is_destination())
    }

    /// One behind an agent runs on while its output travels back, and the others need not wait for that.
    fn destination_has_ended(&self) -> bool {
        self.destination().is_some_and(|member| {
            let received = member.history.back().and_then(|status| status.received).unwrap_or_default();
            !member.is_running()
                || member.child.is_behind_agent() && received.progress.delivery == Delivery::Whole
        })
    }

    /// Whether the destination has counted past the quota, or has listened in vain until long after it was sent.
    fn quota_has_passed(&self) -> bool {
        let Some((quota, destination)) = self.quota.zip(self.destination()) else { return false };
        let counted = destination.history.back().and_then(|status| status.received).unwrap_or_default();
        let senders = || self.members.iter().filter(|member| member.sends());
        let share = quota.div_ceil(senders().count().max(1) as u64);
        let buffered_seconds = if self.plan.emulation.is_none() { BUFFERED_SECONDS } else { 0.0 };
        let landed_until = destination.air_seconds() - 2.0 * self.plan.flight_seconds() - buffered_seconds;
        let has_landed = |source: &Member| {
            source
                .until(landed_until)
                .and_then(|status| status.sent)
                .is_some_and(|it| it.packets_sent >= share)
        };
        // A two-way source sends only what is acknowledged, and so over a dead link nothing at all.
        let usual_seconds =
            quota as f64 * self.plan.network.packet_period_samples() / self.plan.config.air.sample_rate_hz;
        let is_over = match self.plan.network.is_two_way() {
            true => landed_until > SLOWEST_TWO_WAY * usual_seconds,
            false => senders().all(has_landed),
        };
        counted.packets_spanned >= quota || is_over
    }

    /// Whether every source has finished, and its last packet has had time to arrive. One that was killed may be
    /// started again by hand, for as long as the destination has patience.
    fn air_has_gone_quiet(&self) -> bool {
        let heard_until =
            self.destination().map_or(0.0, Member::air_seconds) - 2.0 * self.plan.flight_seconds();
        self.members.iter().filter(|member| member.sends()).all(|source| {
            let awaited = source.lost && (self.plan.patience.is_some() || self.plan.watched);
            !source.is_running() && !awaited && source.air_seconds() < heard_until
        })
    }

    /// Deals with one word from a child, if one comes soon.
    fn listen(&mut self) {
        let Ok((index, word)) = self.words.recv_timeout(TICK) else { return };
        let now_seconds = self.destination().map_or(0.0, Member::air_seconds);
        let member = &mut self.members[index];
        match member.hear(word) {
            News::Nothing => {}
            News::Data(line) if member.role.is_none() => {
                let said: serde_json::Value = serde_json::from_str(&line).unwrap_or_default();
                self.address = self.address.take().or(said["listening"].as_str().map(str::to_owned));
                self.slipped_seconds = said["slipped_s"].as_f64().unwrap_or_default();
            }
            News::Data(line) => {
                let Ok(status) = serde_json::from_str::<Status>(&line) else { return };
                if member.history.is_empty() && member.stage.is_some() && !member.is_destination() {
                    member.began_seconds = now_seconds;
                }
                self.audience.status(&status);
                member.remember(status);
            }
            News::Log { warning, text } => {
                self.audience.log(warning, &format!("{}: {text}", member.child.name))
            }
            News::Ended => self.ended(index),
        }
    }

    fn ended(&mut self, index: usize) {
        let member = &mut self.members[index];
        self.audience.node_ended(&member.child.name);
        let asked = self.stopping || process::stop_requested();
        let finished = member.has_succeeded()
            && (member.is_destination()
                || member.sends()
                    && (self.plan.live || self.plan.redundancy.is_some() || self.plan.network.is_two_way()));
        let on_air = member.stage == Some(Stage::Streaming) || self.plan.emulation.is_some();
        let epitaph = member.epitaph();
        match member.role {
            _ if self.checking => {}
            _ if matches!(epitaph, Error::BadInput(_)) => self.fail(epitaph),
            Some(Role::Destination) if member.fault.is_some() && on_air => self.fail(epitaph),
            _ if asked && member.fault.is_some() && on_air => self.audience.log(true, &epitaph.to_string()),
            _ if finished || asked => {}
            _ if self.quota.is_some() => self.fail(epitaph),
            Some(role @ (Role::Relay(_) | Role::User(_) | Role::Source))
                if on_air && (member.error.is_none() && member.fault.is_none() || !member.sends()) =>
            {
                member.lost = true;
                let joined = !member.history.is_empty();
                self.go_on_without(role, &epitaph, joined);
            }
            _ => self.fail(epitaph),
        }
    }

    fn fail(&mut self, error: Error) {
        self.failure.get_or_insert(error);
    }

    fn go_on_without(&mut self, role: Role, epitaph: &Error, joined: bool) {
        let mut hint = String::new();
        if let Some((emulation, address)) = self.plan.emulation.as_ref().zip(self.address.as_ref()) {
            if !joined {
                // The emulator holds time still until every node has joined, so join for it, and leave.
                let needs =
                    crate::radio::RadioNeeds::new(&self.plan.config.air, self.plan.network.antennas(role));
                drop(crate::radio::emulated::connect(address, &role.station_name(), &needs));
            }
            if let Role::Relay(id) = role {
                let (config, (flag, value)) =
                    (emulation.config_path.display(), self.plan.radio_flag(emulation, role, address));
                hint = format!(" To bring it back: cooplink relay {config} --id {id} --{flag}={value}");
            }
        }
        self.audience.log(true, &format!("{epitaph}; going on without it.{hint}"));
    }

    fn listen_while(&mut self, limit: Duration, waiting: impl Fn(&Member) -> bool) {
        let deadline = Instant::now() + limit;
        while Instant::now() < deadline && self.members.iter().any(|it| it.is_running() && waiting(it)) {
            self.listen();
        }
    }

    fn stop(&mut self, grace: Duration, which: impl Fn(&Member) -> bool + Copy) {
        self.members.iter().filter(|member| which(member)).for_each(|member| member.child.terminate());
        self.listen_while(grace, which);
        self.members.iter().filter(|member| which(member)).for_each(|member| member.child.kill());
        self.listen_while(GRACE, |member| which(member) && !member.child.is_behind_agent());
    }

    fn stop_all(&mut self) {
        self.stopping = true;
        let has_started = self.destination().is_some_and(|it| it.air_seconds() > 0.0);
        let destination_grace = if has_started { DESTINATION_GRACE } else { GRACE };
        if self.plan.emulation.is_none() {
            self.destination().iter().for_each(|member| member.child.terminate());
            self.stop(GRACE, |member| !member.is_destination());
            self.stop(destination_grace, Member::is_destination);
            return self.listen_while(RETURN_LIMIT, |member| member.child.is_behind_agent());
        }
        self.stop(destination_grace, Member::is_destination);
        if self.failure.is_none() && has_started && self.quota.is_none() {
            let end = self.destination().and_then(|it| it.history.back()).map_or(0.0, Report::end_seconds);
            self.listen_while(CATCH_UP, |member| member.role.is_some() && member.air_seconds() < end);
        }
        // The emulator goes last, so that no node takes its going for a lost radio.
        self.stop(GRACE, |member| member.role.is_some());
        self.stop(GRACE, |_| true);
    }
}
