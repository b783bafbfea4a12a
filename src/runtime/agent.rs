//! The far end of an [errand](super::errand): takes in a node's files, runs it, and sends back what it made.
//!
//! When `run` hangs up or falls silent, the agent stops the node and removes its files.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};

use super::child::Child;
use super::frames::{self, Frame, GREETING, Job, Kind, STREAM_WINDOW};
use super::launch::Launch;
use super::process;
use super::scratch::Scratch;
use super::words::Word;
use crate::error::{Error, Result};

/// How long `run` may be silent while a node is on the air, and how long the node then has to stop.
const SILENCE_ON_AIR: Duration = Duration::from_secs(3);
const GRACE: Duration = Duration::from_millis(1500);
/// The same silence while files travel.
const SILENCE_OFF_AIR: Duration = Duration::from_secs(60);
const TICK: Duration = Duration::from_millis(10);

pub(crate) fn serve() -> Result<()> {
    process::catch_signals();
    writeln!(io::stdout(), "{GREETING}").map_err(Error::failed)?;
    let (heard, frames) = bounded(STREAM_WINDOW);
    thread::spawn(move || {
        let mut input = io::stdin().lock();
        while frames::read(&mut input).is_ok_and(|frame| heard.send(frame).is_ok()) {}
    });
    let mut caller = Caller { frames, last_heard: Instant::now() };
    let scratch = Scratch::new()?;
    std::env::set_current_dir(scratch.path()).map_err(Error::failed)?;
    let Job { arguments, returns, streams_out } = caller.take_job().map_err(Error::failed)?;
    let status = caller.run(arguments, streams_out)?;
    let send_back = move || {
        let made = returns.iter().filter_map(|name| Some((name, File::open(name).ok()?)));
        made.into_iter().try_for_each(|(name, file)| frames::write_file(&mut io::stdout(), name, file))
    };
    caller.attend(SILENCE_OFF_AIR, send_back, drop).map_err(Error::failed)?;
    drop(scratch);
    caller.attend(SILENCE_OFF_AIR, move || say(Kind::End, &status.to_be_bytes()), drop).map_err(Error::failed)
}

fn say(kind: Kind, body: &[u8]) -> io::Result<()> {
    frames::write(&mut io::stdout().lock(), kind, body)
}

struct Caller {
    frames: Receiver<Frame>,
    last_heard: Instant,
}

impl Caller {
    /// The next frame, if one comes soon.
    fn next(&mut self, silence: Duration) -> io::Result<Option<Frame>> {
        match self.frames.recv_timeout(TICK) {
            _ if process::stop_requested() => Err(io::Error::other("the agent was stopped")),
            Ok(frame) => {
                self.last_heard = Instant::now();
                Ok(Some(frame))
            }
            Err(RecvTimeoutError::Timeout) if self.last_heard.elapsed() < silence => Ok(None),
            Err(_) => Err(io::Error::other("the agent has lost touch with `cooplink run`")),
        }
    }

    fn take_job(&mut self) -> io::Result<Job> {
        let mut file = None;
        loop {
            match self.next(SILENCE_OFF_AIR)? {
                Some((Kind::File, name)) => {
                    let name = String::from_utf8_lossy(&name);
                    file = Some(File::create_new(Path::new(&*name).file_name().unwrap_or_default())?);
                }
                Some((Kind::Piece, piece)) => file.iter_mut().try_for_each(|file| file.write_all(&piece))?,
                Some((Kind::Start, job)) => return Ok(serde_json::from_slice(&job)?),
                _ => {}
            }
        }
    }

    /// Does `work` on another thread, because a write to a dead connection can block for ever, and meanwhile
    /// hands every frame to `obey`.
    fn attend(
        &mut self,
        silence: Duration,
        work: impl FnOnce() -> io::Result<()> + Send + 'static,
        mut obey: impl FnMut(Frame),
    ) -> io::Result<()> {
        let worker = thread::spawn(work);
        while !worker.is_finished() {
            self.next(silence)?.map(&mut obey);
        }
        worker.join().unwrap_or_else(|_| Err(io::Error::other("a thread of the agent failed")))
    }

    /// Runs the node to its end, and gives its wait status.
    fn run(&mut self, arguments: Vec<String>, streams_out: bool) -> Result<i32> {
        let (stdin, feed) = io::pipe().map_err(Error::failed)?;
        let (data, stdout) = io::pipe().map_err(Error::failed)?;
        let mut launch = Launch::bare("the node", arguments.into_iter().map(Into::into).collect());
        launch.stdin = Some(stdin.into());
        launch.stdout = Some(stdout.into()).filter(|_| streams_out);
        let (mouth, words) = bounded(256);
        let mut child = Child::start(launch, 0, &mouth)?;

        let pieces = feed_from_queue(feed);
        let relay = move || {
            let pump = thread::spawn(move || frames::pour(data, |piece| say(Kind::Stream, piece)));
            while let Ok((_, Word::Data(line) | Word::Log(line))) = words.recv() {
                say(Kind::Line, line.as_bytes())?;
            }
            pump.join().unwrap_or(Ok(()))
        };
        let attended = self.attend(SILENCE_ON_AIR, relay, |(kind, body)| match kind {
            Kind::Stream => drop(pieces.try_send(body)),
            Kind::Release => child.release(),
            Kind::Stop => child.terminate(),
            Kind::Kill => child.kill(),
            _ => {}
        });
        if attended.is_err() {
            child.stop_within(GRACE);
        }
        attended.map_err(Error::failed)?;
        child.reap().map(ExitStatusExt::into_raw).ok_or_else(|| Error::failed("the node has vanished"))
    }
}

/// Writes queued pieces to the node's standard input, and closes it at an empty one.
fn feed_from_queue(mut feed: io::PipeWriter) -> Sender<Vec<u8>> {
    let (pieces, queue) = bounded::<Vec<u8>>(STREAM_WINDOW);
    thread::spawn(move || {
        let mut pieces = queue.iter().take_while(|piece| !piece.is_empty());
        pieces.try_for_each(|piece| feed.write_all(&piece).and_then(|()| say(Kind::Taken, &[])))
    });
    pieces
}
