//! One process of a `run`, and the lines that it sends back.

use std::ffi::OsString;
use std::io::{BufRead, BufReader, Read};
use std::process::{Command, ExitStatus, Stdio};
use std::thread;
use std::time::Duration;

use crossbeam_channel::Sender;

use super::process;
use crate::error::{Error, Result};

/// Longer than any status, picture included.
const MAX_LINE_BYTES: u64 = 1 << 16;

/// What a child has to say.
pub(super) enum Word {
    /// A line of JSON.
    Data(String),
    Log(String),
    /// It has closed its end, which it does only by exiting.
    Gone,
}

/// How to start a child.
pub(super) struct Launch {
    pub name: String,
    pub arguments: Vec<OsString>,
    pub environment: Vec<(&'static str, OsString)>,
    /// Whether it takes over this process's standard input or output.
    pub stdin: bool,
    pub stdout: bool,
}

pub(super) struct Child {
    pub name: String,
    process: std::process::Child,
    /// How it ended, and the CPU time that it took in all.
    pub ended: Option<(ExitStatus, Duration)>,
}

impl Child {
    /// Starts this executable again. Its lines arrive on `words` under `index`.
    pub(super) fn start(launch: Launch, index: usize, words: &Sender<(usize, Word)>) -> Result<Self> {
        let name = launch.name;
        let failure = |error| Error::failed(format_args!("cannot start {name}: {error}"));
        let (reader, writer) = std::io::pipe().map_err(failure)?;
        let mut command = Command::new(std::env::current_exe().map_err(failure)?);
        command
            .args(launch.arguments)
            .envs(launch.environment)
            .stdin(if launch.stdin { Stdio::inherit() } else { Stdio::null() })
            .stdout(if launch.stdout {
                Stdio::inherit()
            } else {
                writer.try_clone().map_err(failure)?.into()
            })
            .stderr(writer);
        process::tie_to_parent(&mut command);
        let process = command.spawn().map_err(failure)?;
        let words = words.clone();
        thread::spawn(move || {
            let (mut reader, mut line) = (BufReader::new(reader), Vec::new());
            while reader
                .by_ref()
                .take(MAX_LINE_BYTES)
                .read_until(b'\n', &mut line)
                .is_ok_and(|count| count > 0)
            {
                let text = String::from_utf8_lossy(&line).trim_end().to_owned();
                line.clear();
                let _ = words
                    .send((index, if text.starts_with('{') { Word::Data(text) } else { Word::Log(text) }));
            }
            let _ = words.send((index, Word::Gone));
        });
        Ok(Self { name, process, ended: None })
    }

    pub(super) fn pid(&self) -> u32 {
        self.process.id()
    }

    /// Asks it to stop in good order.
    pub(super) fn terminate(&self) {
        if self.ended.is_none() {
            process::terminate(&self.process);
        }
    }

    pub(super) fn kill(&mut self) {
        // It fails only if the child has ended already.
        let _ = self.process.kill();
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

impl Drop for Child {
    fn drop(&mut self) {
        self.kill();
        self.reap();
    }
}
