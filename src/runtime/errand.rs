//! The near end of a node that runs behind an agent: on another machine through ssh, or as another program here.
//!
//! The only text of the user's that any shell sees is the program's path, quoted. The arguments and the files
//! travel as `frames`.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::os::fd::AsFd;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{ChildStdin, Command, ExitStatus, Stdio};
use std::thread;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded, unbounded};

use super::frames::{self, Frame, GREETING, Job, Kind, STREAM_WINDOW};
use super::laboratory::NodeSettings;
use super::process;
use super::words::{self, Word};
use crate::error::{Error, Result};
use crate::text::excerpt;
use crate::transport::Endpoint;
use crate::transport::output::Output;

const VERSION: &str = concat!("cooplink ", env!("CARGO_PKG_VERSION"));
/// The remote shell's first line, which tells a failure of ssh from one of the program.
const REACHED: &str = "shell-reached";
/// What a login script may print before that.
const MOST_OPENING_LINES: usize = 1000;
const GREETING_LIMIT: Duration = Duration::from_secs(60);
const PULSE: Duration = Duration::from_millis(250);
/// A prompt could not be answered, a dead connection must end, and hanging up on one node must not cut off another.
const SSH_OPTIONS: [&str; 5] = [
    "BatchMode=yes",
    "ConnectTimeout=15",
    "ServerAliveInterval=2",
    "ServerAliveCountMax=4",
    "ControlMaster=no",
];

/// Where something that comes back goes.
struct Landing {
    /// Its name at the agent.
    name: String,
    endpoint: Endpoint,
    output: Output,
}

impl Landing {
    fn open(name: &str, endpoint: &Endpoint) -> Result<Self> {
        let output = Output::open(endpoint)
            .map_err(|error| Error::bad_input(format_args!("cannot write {endpoint}: {error}")))?;
        Ok(Self { name: name.into(), endpoint: endpoint.clone(), output })
    }

    fn take(&mut self, piece: &[u8]) -> Result<()> {
        let written =
            if piece.is_empty() { self.output.commit_stream() } else { self.output.write_bytes(piece) };
        written.map_err(|error| Error::failed(format_args!("cannot write {}: {error}", self.endpoint)))
    }
}

/// All that goes to an agent, and all that is expected back.
pub(super) struct Errand {
    host: Option<String>,
    program: String,
    uploads: Vec<(String, File)>,
    stream_in: Option<Endpoint>,
    returns: Vec<Landing>,
    stream_out: Option<Landing>,
}

fn open(endpoint: &Endpoint) -> io::Result<File> {
    endpoint.path().map_or_else(|| Ok(io::stdin().as_fd().try_clone_to_owned()?.into()), File::open)
}

/// One word for any shell. Only a leading `~/` keeps its meaning.
fn quoted(path: &str) -> String {
    let (home, rest) = path.strip_prefix("~/").map_or(("", path), |rest| ("~/", rest));
    // fish and csh give the last two a meaning even inside single quotes.
    let escape = |c: char| if "'\\!".contains(c) { format!("'\\{c}'") } else { c.into() };
    format!("{home}'{}'", rest.chars().map(escape).collect::<String>())
}

impl Errand {
    /// `None` for a node that this program runs itself.
    pub(super) fn to(node: &NodeSettings) -> Option<Self> {
        (node.host.is_some() || node.program.is_some()).then(|| Self {
            host: node.host.clone(),
            program: node.program.clone().unwrap_or_else(|| "cooplink".into()),
            uploads: Vec::new(),
            stream_in: None,
            returns: Vec::new(),
            stream_out: None,
        })
    }

    /// Datagrams do not travel through ssh: the node uses its own machine's network.
    fn address(&self, endpoint: &Endpoint) -> Result<Endpoint> {
        match (&self.host, endpoint) {
            (Some(host), Endpoint::Udp(address)) if address.ip().is_loopback() => {
                Err(Error::bad_input(format_args!(
                    "{endpoint} would mean the loopback of {host}, where the node runs. Give an address that \
                     both machines can reach, or use a pipe"
                )))
            }
            _ => Ok(endpoint.clone()),
        }
    }

    /// Takes an input along, and gives what the node will know it as.
    pub(super) fn send(&mut self, name: &str, input: &Endpoint) -> Result<Endpoint> {
        if let Endpoint::Udp(_) = input {
            return self.address(input);
        }
        if input.is_live()? {
            self.stream_in = Some(input.clone());
            return Ok(Endpoint::Standard);
        }
        let refuse =
            |why: &dyn std::fmt::Display| Error::bad_input(format_args!("cannot read {input}: {why}"));
        if input.path().is_some_and(|path| path.is_dir()) {
            return Err(refuse(&"it is a folder; name a file"));
        }
        self.uploads.push((name.into(), open(input).map_err(|error| refuse(&error))?));
        Ok(Endpoint::Path(name.into()))
    }

    /// Has an output brought back, and gives what the node will know it as.
    pub(super) fn fetch(&mut self, name: &str, output: &Endpoint) -> Result<Endpoint> {
        if let Endpoint::Udp(_) = output {
            return self.address(output);
        }
        let landing = Landing::open(name, output)?;
        // Only the data is worth having before the end, and only if it is not bound for a file.
        if name == "output" && !landing.output.is_atomic() {
            self.stream_out = Some(landing);
            return Ok(Endpoint::Standard);
        }
        self.returns.push(landing);
        Ok(Endpoint::Path(name.into()))
    }

    fn command(&self) -> Command {
        let program = quoted(&self.program);
        let script = format!("echo {REACHED} && {program} --version && exec {program} agent");
        let mut command = Command::new(if self.host.is_some() { "ssh" } else { "sh" });
        match &self.host {
            Some(host) => command
                .arg("-T")
                .args(SSH_OPTIONS.iter().flat_map(|option| ["-o", option]))
                .args(["--", host]),
            None => command.arg("-c"),
        };
        // In a group of its own it outlasts a Ctrl-C, and can still bring back the node's last words.
        command
            .arg(script)
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        process::tie_to_parent(&mut command);
        command
    }

    /// Runs cooplink with `arguments` behind the agent. It gives the local process, and the way to send orders.
    pub(super) fn start(
        self,
        arguments: Vec<String>,
        tell: impl Fn(Word) + Clone + Send + 'static,
    ) -> io::Result<(std::process::Child, Sender<Frame>)> {
        let mut command = self.command();
        let mut child = command.spawn().map_err(|error| {
            io::Error::other(format!("cannot run {}: {error}", command.get_program().display()))
        })?;
        let (Some(stdin), Some(stdout), Some(stderr)) =
            (child.stdin.take(), child.stdout.take(), child.stderr.take())
        else {
            return Err(io::ErrorKind::BrokenPipe.into());
        };
        let Self { host, program, uploads, stream_in, returns, stream_out } = self;
        let names = returns.iter().map(|landing| landing.name.clone()).collect();
        let job = Job { arguments, returns: names, streams_out: stream_out.is_some() };
        // The window and the few orders that there are bound this queue.
        let (orders, to_send) = unbounded();
        let (greet, greeted) = bounded(1);
        let (in_flight, taken) = bounded(STREAM_WINDOW);
        let (complain, complaints) = bounded(16);

        thread::spawn(move || {
            words::lines(BufReader::new(stderr)).for_each(|line| drop(complain.try_send(line)))
        });
        if let Some(input) = stream_in {
            let (orders, tell) = (orders.clone(), tell.clone());
            let send = move |piece: &[u8]| {
                let sent = in_flight.send(()).is_ok() && orders.send((Kind::Stream, piece.to_vec())).is_ok();
                if sent { Ok(()) } else { Err(io::ErrorKind::BrokenPipe.into()) }
            };
            thread::spawn(move || {
                let poured = open(&input).and_then(|file| frames::pour(file, send));
                // A broken pipe only means that the node has gone.
                if let Some(error) = poured.err().filter(|error| error.kind() != io::ErrorKind::BrokenPipe) {
                    tell(Word::Fault(Error::failed(format_args!("cannot read {input}: {error}"))));
                }
            });
        }
        let (tell_too, silent) = (tell.clone(), format!("{program} has not answered"));
        thread::spawn(move || match greeted.recv_timeout(GREETING_LIMIT) {
            // If a write fails, the listener hears why.
            Ok(()) => drop(speak(stdin, uploads, &job, &to_send)),
            Err(RecvTimeoutError::Timeout) => tell_too(Word::Fault(Error::Failed(silent))),
            Err(RecvTimeoutError::Disconnected) => {}
        });
        let mut listener = Listener { host, program, returns, stream_out, taken, complaints };
        thread::spawn(move || {
            let mut stdout = BufReader::new(stdout);
            let ended =
                listener.await_greeting(&mut stdout, greet).and_then(|()| listener.listen(stdout, &tell));
            // Whatever came back only in part is deleted before the run can end.
            drop(listener);
            tell(ended.map_or_else(Word::Fault, Word::Exited));
            tell(Word::Gone);
        });
        Ok((child, orders))
    }
}

fn speak(
    mut out: ChildStdin,
    uploads: Vec<(String, File)>,
    job: &Job,
    orders: &Receiver<Frame>,
) -> io::Result<()> {
    uploads.into_iter().try_for_each(|(name, file)| frames::write_file(&mut out, &name, file))?;
    frames::write(&mut out, Kind::Start, &serde_json::to_vec(job)?)?;
    loop {
        match orders.recv_timeout(PULSE) {
            Ok((kind, body)) => frames::write(&mut out, kind, &body)?,
            Err(RecvTimeoutError::Timeout) => frames::write(&mut out, Kind::Pulse, &[])?,
            Err(RecvTimeoutError::Disconnected) => return Ok(()),
        }
    }
}

struct Listener {
    host: Option<String>,
    program: String,
    returns: Vec<Landing>,
    stream_out: Option<Landing>,
    taken: Receiver<()>,
    /// The standard error of ssh, the remote shell and the agent.
    complaints: Receiver<String>,
}

impl Listener {
    fn place(&self) -> &str {
        self.host.as_deref().unwrap_or("this machine")
    }

    /// What was said on standard error, in brackets.
    fn reason(&self) -> String {
        let said = std::iter::from_fn(|| self.complaints.recv_timeout(PULSE).ok()).take(16);
        let said: Vec<String> = said.filter(|line| !line.is_empty()).collect();
        if said.is_empty() {
            String::new()
        } else {
            format!(" ({})", said.join(" ").replace(char::is_control, " "))
        }
    }

    fn await_greeting(&self, stdout: &mut impl BufRead, greet: Sender<()>) -> Result<()> {
        let (place, program) = (self.place(), &self.program);
        let mut lines = words::lines(stdout).take(MOST_OPENING_LINES);
        if !lines.any(|line| line.ends_with(REACHED)) {
            return Err(Error::failed(format_args!(
                "ssh cannot reach {place}{}. `ssh {place} true` must work without a prompt",
                self.reason()
            )));
        }
        let Some(version) = lines.next() else {
            return Err(Error::bad_input(format_args!(
                "the program {program} is missing on {place}, or does not run{}. Install {VERSION} there, or give \
                 its path as this node's `program`",
                self.reason()
            )));
        };
        let found = match version == VERSION {
            true if lines.next().is_some_and(|line| line == GREETING) => {
                return greet.send(()).map_err(Error::failed);
            }
            true => format!("another build of {VERSION}, which cannot serve this one"),
            false => format!("another version, \"{}\"", excerpt(&version)),
        };
        Err(Error::bad_input(format_args!("{program} on {place} is {found}. Install this {VERSION} there")))
    }

    fn listen(&mut self, mut stdout: impl BufRead, tell: &impl Fn(Word)) -> Result<ExitStatus> {
        let mut arriving = None;
        while let Ok((kind, body)) = frames::read(&mut stdout) {
            match kind {
                Kind::Line => tell(Word::of_line(String::from_utf8_lossy(&body).into_owned())),
                Kind::Taken => drop(self.taken.try_recv()),
                Kind::Stream => self.stream_out.iter_mut().try_for_each(|landing| landing.take(&body))?,
                Kind::File => {
                    arriving = self.returns.iter().position(|landing| landing.name.as_bytes() == body)
                }
                Kind::Piece => arriving.map_or(Ok(()), |index| self.returns[index].take(&body))?,
                Kind::End => {
                    let Ok(status) = body.try_into() else { break };
                    return Ok(ExitStatus::from_raw(i32::from_be_bytes(status)));
                }
                _ => break,
            }
        }
        Err(Error::failed(format_args!("the connection to {} was lost{}", self.place(), self.reason())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_is_one_word_to_the_shell() {
        let echo = |path: &str| {
            let script = format!("printf '[%s]' {}", quoted(path));
            let output = Command::new("sh").args(["-c", &script]).env("HOME", "/home/pi").output().unwrap();
            String::from_utf8(output.stdout).unwrap()
        };
        for path in ["a b", "it's", "$HOME `echo a` $(echo b); *", "back\\slash!", "\"é\"", "~pi/x"] {
            assert_eq!(echo(path), format!("[{path}]"));
        }
        assert_eq!(echo("~/my bin/cooplink"), "[/home/pi/my bin/cooplink]");
    }
}
