//! What is known of one process of a run.

use std::collections::VecDeque;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use super::child::Child;
use super::hold::Stage;
use super::status::Status;
use super::words::Word;
use crate::error::Error;
use crate::node::Role;

/// Statuses kept of each node: enough to look back over any flight time.
const HISTORY: usize = 1024;

pub(super) struct Member {
    /// `None` for the emulator.
    pub role: Option<Role>,
    pub child: Child,
    /// On its own machine.
    pub pid: u32,
    /// In a laboratory, how far it has come.
    pub stage: Option<Stage>,
    /// When its air time began, by the destination's. On the emulator all begin together.
    pub began_seconds: f64,
    pub history: VecDeque<Status>,
    /// Its own last error.
    pub error: Option<String>,
    /// What went wrong on the way to it.
    pub fault: Option<Error>,
    pub exit: Option<ExitStatus>,
    /// Whether it ended without being asked to, and not by its own choice.
    pub lost: bool,
}

/// What a word from a process leaves to be done.
pub(super) enum News {
    Nothing,
    Data(String),
    Log { warning: bool, text: String },
    Ended,
}

impl Member {
    pub(super) fn new(role: Option<Role>, child: Child) -> Self {
        Self {
            role,
            pid: child.pid(),
            child,
            stage: None,
            began_seconds: 0.0,
            history: VecDeque::new(),
            error: None,
            fault: None,
            exit: None,
            lost: false,
        }
    }

    pub(super) fn hear(&mut self, word: Word) -> News {
        match word {
            Word::Data(line) => {
                let Ok(stage) = serde_json::from_str(&line) else { return News::Data(line) };
                if let Stage::Ready { pid } = stage {
                    self.pid = pid;
                }
                self.stage = Some(stage);
            }
            Word::Log(line) => {
                match (line.strip_prefix("error: "), line.strip_prefix("warning: "), &mut self.error) {
                    (Some(error), ..) => self.error = Some(error.to_owned()),
                    _ if line.is_empty() => {}
                    // An error may go on with an indented list.
                    (_, None, Some(error)) if line.starts_with(' ') && error.len() < 1 << 12 => {
                        *error += &format!("\n{line}")
                    }
                    (_, warning, _) => {
                        return News::Log {
                            warning: warning.is_some(),
                            text: warning.unwrap_or(&line).to_owned(),
                        };
                    }
                }
            }
            Word::Exited(status) => self.exit = Some(status),
            Word::Fault(error) => {
                self.fault.get_or_insert(error);
                self.child.hang_up();
            }
            Word::Gone => {
                if self.child.is_behind_agent() {
                    self.child.hang_up();
                }
                self.exit = self.exit.or(self.child.reap());
                return News::Ended;
            }
        }
        News::Nothing
    }

    pub(super) fn remember(&mut self, status: Status) {
        if self.history.len() == HISTORY {
            self.history.pop_front();
        }
        self.history.push_back(Status { picture: None, ..status });
    }

    /// How it came to end, as an error.
    pub(super) fn epitaph(&self) -> Error {
        let (name, pid) = (&self.child.name, self.pid);
        let text = match (&self.fault, &self.error, self.exit.and_then(|exit| exit.signal())) {
            (Some(fault), ..) => format!("{name}: {fault}"),
            (_, Some(error), _) => format!("{name}: {error}"),
            (.., Some(signal)) => format!("{name} (pid {pid}) was killed by signal {signal}"),
            _ => format!("{name} (pid {pid}) has stopped"),
        };
        let refused = self.exit.is_some_and(|exit| exit.code() == Some(2));
        if refused || matches!(self.fault, Some(Error::BadInput(_))) {
            Error::BadInput(text)
        } else {
            Error::Failed(text)
        }
    }

    pub(super) fn has_succeeded(&self) -> bool {
        self.fault.is_none() && self.exit.is_some_and(|exit| exit.success())
    }

    pub(super) fn is_running(&self) -> bool {
        self.child.ended.is_none()
    }

    pub(super) fn is_destination(&self) -> bool {
        self.role == Some(Role::Destination)
    }

    pub(super) fn sends(&self) -> bool {
        matches!(self.role, Some(Role::Source | Role::User(_)))
    }

    pub(super) fn cpu_seconds(&self) -> f64 {
        match self.child.ended {
            Some((_, time)) if !self.child.is_behind_agent() => time.as_secs_f64(),
            _ => self.history.back().map_or(0.0, |status| status.cpu_seconds),
        }
    }

    /// The air time of its last status, by the destination's clock, as all times here are.
    pub(super) fn air_seconds(&self) -> f64 {
        self.history.back().map_or(0.0, |status| self.began_seconds + status.air_seconds)
    }

    /// Its first status from `seconds` on, or else its last.
    pub(super) fn from(&self, seconds: f64) -> Option<&Status> {
        self.history
            .iter()
            .find(|status| self.began_seconds + status.air_seconds >= seconds)
            .or(self.history.back())
    }

    pub(super) fn until(&self, seconds: f64) -> Option<&Status> {
        self.history.iter().rfind(|status| self.began_seconds + status.air_seconds <= seconds)
    }
}
