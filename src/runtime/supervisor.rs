//! `run`: starts the emulator and every node as processes, watches over them, and leaves none behind.

use std::collections::VecDeque;
use std::os::unix::process::ExitStatusExt;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, bounded};

use super::child::{Child, Launch, Word};
use super::plan::{Plan, command_of};
use super::process;
use super::report::{Member, Report};
use super::status::Status;
use crate::error::{Error, Result};
use crate::node::Role;

/// Statuses kept of each node: enough to look back over any flight time.
const HISTORY: usize = 1024;
/// How long the processes have to stop when asked. A destination may still have a file to put in place.
const GRACE: Duration = Duration::from_secs(3);
const DESTINATION_GRACE: Duration = Duration::from_secs(20);
/// How long to wait for the other nodes' statuses to reach the time at which the destination ended.
const CATCH_UP: Duration = Duration::from_secs(2);
const TICK: Duration = Duration::from_millis(50);

/// Is told what happens during a run.
pub(crate) trait Audience {
    fn emulator_started(&mut self, pid: u32, address: &str);
    fn node_started(&mut self, role: Role, pid: u32);
    fn status(&mut self, status: &Status);
    fn node_ended(&mut self, name: &str);
    fn log(&mut self, warning: bool, message: &str);
}

struct Process {
    /// `None` for the emulator.
    role: Option<Role>,
    child: Child,
    history: VecDeque<Status>,
    error: Option<String>,
    /// Whether it ended without being asked to, and not by its own choice.
    lost: bool,
}

impl Process {
    fn is_running(&self) -> bool {
        self.child.ended.is_none()
    }

    fn air_seconds(&self) -> f64 {
        self.history.back().map_or(0.0, |status| status.air_seconds)
    }

    fn sends(&self) -> bool {
        matches!(self.role, Some(Role::Source | Role::User(_)))
    }
}

struct Supervisor<'a> {
    plan: &'a Plan,
    audience: &'a mut dyn Audience,
    processes: Vec<Process>,
    mouth: Sender<(usize, Word)>,
    words: Receiver<(usize, Word)>,
    address: Option<String>,
    /// Air time by which the emulator failed to keep up with the clock.
    slipped_seconds: f64,
    stopping: bool,
    failure: Option<Error>,
}

/// Carries out a plan. There is a report unless the network never started, and an error unless the transfer is whole.
pub(crate) fn run(plan: &Plan, audience: &mut dyn Audience) -> (Option<Report>, Result<()>) {
    let started = Instant::now();
    let (mouth, words) = bounded(256);
    let mut supervisor = Supervisor {
        plan,
        audience,
        processes: Vec::new(),
        mouth,
        words,
        address: None,
        slipped_seconds: 0.0,
        stopping: false,
        failure: None,
    };
    let cause = supervisor.supervise(started);
    supervisor.stop_all();
    let outcome = match (supervisor.failure.take(), cause) {
        (Some(error @ Error::BadInput(_)), _) | (_, Err(error)) => return (None, Err(error)),
        (_, Ok(Some(cause))) => Err(Error::failed(format_args!("the transfer is incomplete: {cause}"))),
        (failure, Ok(None)) => failure.map_or(Ok(()), Err),
    };
    let report = supervisor.report(started.elapsed());
    let outcome =
        if report.complete { Ok(()) } else { outcome.and(Err(Error::failed("the transfer is incomplete"))) };
    (Some(report), outcome)
}

impl Supervisor<'_> {
    /// Runs until the destination or a failure ends it, or else gives the cause.
    fn supervise(&mut self, started: Instant) -> Result<Option<String>> {
        self.start(None, self.plan.emulator())?;
        let mut nodes_started = false;
        loop {
            if let Some(address) = self.address.clone().filter(|_| !nodes_started) {
                self.audience.emulator_started(self.processes[0].child.pid(), &address);
                for &role in &self.plan.roles {
                    let pid = self.start(Some(role), self.plan.node(role, &address))?;
                    self.audience.node_started(role, pid);
                }
                nodes_started = true;
            }
            self.listen();
            if process::stop_requested() {
                return Ok(Some("it was interrupted".into()));
            }
            if self.failure.is_some() || self.destination().is_some_and(|it| !it.is_running()) {
                return Ok(None);
            }
            if let Some(timeout) = self.plan.timeout.filter(|&timeout| started.elapsed() >= timeout) {
                return Ok(Some(format!(
                    "it timed out after {}",
                    crate::text::seconds(timeout.as_secs_f64())
                )));
            }
            if nodes_started && self.air_has_gone_quiet() {
                return Ok(Some("the source has ended, and too little of what it sent arrived".into()));
            }
        }
    }

    fn start(&mut self, role: Option<Role>, launch: Launch) -> Result<u32> {
        let child = Child::start(launch, self.processes.len(), &self.mouth)?;
        let pid = child.pid();
        self.processes.push(Process { role, child, history: VecDeque::new(), error: None, lost: false });
        Ok(pid)
    }

    fn destination(&self) -> Option<&Process> {
        self.processes.iter().find(|process| process.role == Some(Role::Destination))
    }

    /// Whether every source has finished, and its last packet has had time to arrive. One that was killed may be
    /// started again by hand, for as long as the destination has patience.
    fn air_has_gone_quiet(&self) -> bool {
        let heard_until =
            self.destination().map_or(0.0, Process::air_seconds) - 2.0 * self.plan.flight_seconds();
        self.processes.iter().filter(|process| process.sends()).all(|source| {
            let awaited = source.lost && (self.plan.patience.is_some() || self.plan.watched);
            !source.is_running() && !awaited && source.air_seconds() < heard_until
        })
    }

    /// Deals with one word from a child, if one comes soon.
    fn listen(&mut self) {
        let Ok((index, word)) = self.words.recv_timeout(TICK) else { return };
        let process = &mut self.processes[index];
        match word {
            Word::Data(line) if process.role.is_none() => {
                let said: serde_json::Value = serde_json::from_str(&line).unwrap_or_default();
                self.address = self.address.take().or(said["listening"].as_str().map(str::to_owned));
                self.slipped_seconds = said["slipped_s"].as_f64().unwrap_or_default();
            }
            Word::Data(line) => {
                let Ok(status) = serde_json::from_str::<Status>(&line) else { return };
                self.audience.status(&status);
                if process.history.len() == HISTORY {
                    process.history.pop_front();
                }
                process.history.push_back(Status { picture: None, ..status });
            }
            Word::Log(line) => match (line.strip_prefix("error: "), line.strip_prefix("warning: ")) {
                (Some(error), _) => process.error = Some(error.to_owned()),
                _ if line.is_empty() => {}
                (_, warning) => {
                    let message = format!("{}: {}", process.child.name, warning.unwrap_or(&line));
                    self.audience.log(warning.is_some(), &message);
                }
            },
            Word::Gone => self.ended(index),
        }
    }

    fn ended(&mut self, index: usize) {
        let process = &mut self.processes[index];
        let Some(exit) = process.child.reap() else { return };
        let (name, pid) = (process.child.name.clone(), process.child.pid());
        self.audience.node_ended(&name);
        let asked = self.stopping || process::stop_requested();
        let what = match (&process.error, exit.signal()) {
            (Some(error), _) => format!("{name}: {error}"),
            (None, Some(signal)) => format!("{name} (pid {pid}) was killed by signal {signal}"),
            (None, None) => format!("{name} (pid {pid}) has stopped"),
        };
        let finished = exit.success()
            && (process.role == Some(Role::Destination)
                || process.sends() && (self.plan.live || self.plan.redundancy.is_some()));
        match process.role {
            _ if exit.code() == Some(2) => self.failure = self.failure.take().or(Some(Error::BadInput(what))),
            _ if finished || asked => {}
            Some(role @ (Role::Relay(_) | Role::User(_) | Role::Source))
                if process.error.is_none() || !process.sends() =>
            {
                process.lost = true;
                let joined = !process.history.is_empty();
                self.go_on_without(role, &what, joined);
            }
            _ => self.failure = self.failure.take().or(Some(Error::Failed(what))),
        }
    }

    fn go_on_without(&mut self, role: Role, what: &str, joined: bool) {
        let address = self.address.clone().unwrap_or_default();
        if !joined {
            // The emulator holds time still until every node has joined, so join for it, and leave.
            let needs =
                crate::radio::RadioNeeds::new(&self.plan.config.air, self.plan.network.antennas(role));
            drop(crate::radio::emulated::connect(&address, &role.station_name(), &needs));
        }
        let hint = match command_of(role) {
            (command @ "relay", Some(id)) => format!(
                " To bring it back: cooplink {command} {} --id {id} {}",
                self.plan.config_path.display(),
                self.plan.radio_flag(role, &address).display()
            ),
            _ => String::new(),
        };
        self.audience.log(true, &format!("{what}; going on without it.{hint}"));
    }

    fn listen_while(&mut self, limit: Duration, waiting: impl Fn(&Process) -> bool) {
        let deadline = Instant::now() + limit;
        while Instant::now() < deadline && self.processes.iter().any(|it| it.is_running() && waiting(it)) {
            self.listen();
        }
    }

    fn stop(&mut self, grace: Duration, which: impl Fn(&Process) -> bool + Copy) {
        self.processes.iter().filter(|process| which(process)).for_each(|process| process.child.terminate());
        self.listen_while(grace, which);
        self.processes.iter_mut().filter(|process| which(process)).for_each(|process| process.child.kill());
        self.listen_while(GRACE, which);
    }

    fn stop_all(&mut self) {
        self.stopping = true;
        let is_destination = |process: &Process| process.role == Some(Role::Destination);
        let has_started = self.destination().is_some_and(|it| it.air_seconds() > 0.0);
        self.stop(if has_started { DESTINATION_GRACE } else { GRACE }, is_destination);
        if self.failure.is_none() && has_started {
            let end = self.destination().and_then(|it| it.history.back()).map_or(0.0, Report::end_seconds);
            self.listen_while(CATCH_UP, |process| process.role.is_some() && process.air_seconds() < end);
        }
        // The emulator goes last, so that no node takes its going for a lost radio.
        self.stop(GRACE, |process| process.role.is_some());
        self.stop(GRACE, |_| true);
    }

    fn report(&self, wall_time: Duration) -> Report {
        let members: Vec<Member<'_>> = self
            .processes
            .iter()
            .map(|process| Member {
                role: process.role,
                pid: process.child.pid(),
                cpu_time: process.child.ended.map_or(Duration::ZERO, |(_, time)| time),
                lost: process.lost,
                history: &process.history,
            })
            .collect();
        Report::new(self.plan, &members, wall_time, self.slipped_seconds)
    }
}
