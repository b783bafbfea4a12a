//! One process of a `run`, here or behind an agent, and the lines that it sends back.

use std::io::{self, BufReader};
use std::process::{Command, ExitStatus, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_channel::Sender;
use signal_hook::consts::SIGTERM;

use super::frames::{Frame, Kind};
use super::hold::RELEASE_SIGNAL;
use super::launch::Launch;
use super::process;
use super::words::{self, Word};
use crate::error::{Error, Result};

pub(super) struct Child {
    pub name: String,
    /// Behind an agent, this is the ssh that leads to it.
    process: std::process::Child,
    orders: Option<Sender<Frame>>,
    released: bool,
    /// How it ended, and the CPU time that it took in all.
    pub ended: Option<(ExitStatus, Duration)>,
}

impl Child {
    /// Starts cooplink again. Its lines arrive on `words` under `index`.
    pub(super) fn start(mut launch: Launch, index: usize, words: &Sender<(usize, Word)>) -> Result<Self> {
        let (name, words) = (launch.name.clone(), words.clone());
        let tell = move |word| drop(words.send((index, word)));
        let started = match launch.errand.take() {
            Some(errand) => {
                let arguments = launch.arguments.iter().map(|it| it.to_string_lossy().into_owned()).collect();
                errand.start(arguments, tell).map(|(process, orders)| (process, Some(orders)))
            }
            None => start_here(launch, tell).map(|process| (process, None)),
        };
        let (process, orders) =
            started.map_err(|error| Error::failed(format_args!("cannot start {name}: {error}")))?;
        Ok(Self { name, process, orders, released: false, ended: None })
    }

    pub(super) fn pid(&self) -> u32 {
        self.process.id()
    }

    pub(super) fn is_behind_agent(&self) -> bool {
        self.orders.is_some()
    }

    /// An agent whose node was never released has nothing to send back, so it is simply hung up on.
    fn order(&self, kind: Kind, signal: i32) {
        match self.orders.as_ref().filter(|_| self.released) {
            Some(orders) => drop(orders.send((kind, Vec::new()))),
            None => self.signal(signal),
        }
    }

    /// The way to an agent is a group of processes, since `ssh` may be a script or have a proxy.
    fn signal(&self, signal: i32) {
        if self.ended.is_none() {
            process::signal(&self.process, signal, self.is_behind_agent());
        }
    }

    /// Lets a node that is held start its radio.
    pub(super) fn release(&mut self) {
        self.released = true;
        self.order(Kind::Release, RELEASE_SIGNAL);
    }

    /// Asks it to stop in good order.
    pub(super) fn terminate(&self) {
        self.order(Kind::Stop, SIGTERM);
    }

    pub(super) fn kill(&self) {
        self.order(Kind::Kill, libc::SIGKILL);
    }

    /// Ends the process on this machine, after which an agent stops its node.
    pub(super) fn hang_up(&self) {
        self.signal(libc::SIGKILL);
    }

    /// Asks it to stop, waits for that no longer than `grace`, and makes sure.
    pub(super) fn stop_within(&mut self, grace: Duration) {
        self.terminate();
        let deadline = Instant::now() + grace;
        while Instant::now() < deadline && matches!(self.process.try_wait(), Ok(None)) {
            thread::sleep(Duration::from_millis(10));
        }
        // It fails only if the child has ended already.
        let _ = self.process.kill();
        self.reap();
    }

    /// Collects a child that has exited, or is about to.
    pub(super) fn reap(&mut self) -> Option<ExitStatus> {
        if self.ended.is_none() {
            let before = process::children_cpu_time();
            self.ended =
                self.process.wait().ok().map(|status| (status, process::children_cpu_time() - before));
        }
        self.ended.map(|(status, _)| status)
    }
}

fn start_here(launch: Launch, tell: impl Fn(Word) + Send + 'static) -> io::Result<std::process::Child> {
    let (reader, writer) = io::pipe()?;
    let mut command = Command::new(std::env::current_exe()?);
    command
        .args(launch.arguments)
        .envs(launch.environment)
        .stdin(launch.stdin.unwrap_or_else(Stdio::null))
        .stdout(launch.stdout.map_or_else(|| writer.try_clone().map(Stdio::from), Ok)?)
        .stderr(writer);
    process::tie_to_parent(&mut command);
    let process = command.spawn()?;
    thread::spawn(move || {
        words::lines(BufReader::new(reader)).map(Word::of_line).chain([Word::Gone]).for_each(tell)
    });
    Ok(process)
}

impl Drop for Child {
    fn drop(&mut self) {
        self.hang_up();
        self.reap();
    }
}
