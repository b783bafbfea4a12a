//! Pipes and devices, read and written by threads of their own. Opening, reading or writing one can block for
//! ever, and a node must still be able to stop. A thread that is stuck ends with the process.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};

/// How long a pipe may stand still before its node gets the chance to stop.
const WAIT: Duration = Duration::from_millis(250);
/// For a pipe that its other user has made non-blocking.
const RETRY: Duration = Duration::from_millis(1);
const READ_BYTES: usize = 1 << 16;
/// A capture program loses samples when its pipe is full, so there is room for half a second of an RTL-SDR's.
const INLET_BUFFERS: usize = 32;
const OUTLET_BUFFERS: usize = 4;

/// Says whether the node has been asked to stop.
pub(crate) type Stop = Arc<dyn Fn() -> bool + Send + Sync>;

pub(crate) fn is_standard_input(path: &Path) -> bool {
    ["-", "/dev/stdin", "/dev/fd/0"].iter().any(|name| path == Path::new(name))
}

pub(crate) fn is_standard_output(path: &Path) -> bool {
    ["-", "/dev/stdout", "/dev/fd/1"].iter().any(|name| path == Path::new(name))
}

/// Whether a name stands for a standard stream, a pipe or a device. It is not opened, which could disturb a pipe.
pub(crate) fn is_pipe(path: &Path) -> bool {
    is_standard_input(path)
        || is_standard_output(path)
        || path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
}

/// Starts a thread that is handed buffers, and hands each back when it has dealt with it, or else its failure.
fn serve(
    buffers: usize,
    open: impl FnOnce() -> io::Result<File> + Send + 'static,
    deal: fn(&mut File, &mut Vec<u8>) -> io::Result<()>,
) -> (Sender<Vec<u8>>, Receiver<io::Result<Vec<u8>>>) {
    let ((to_thread, given), (give_back, from_thread)) = (bounded(buffers), bounded(buffers + 1));
    thread::spawn(move || {
        let served = open().and_then(|mut file| {
            given.iter().try_for_each(|mut buffer| {
                deal(&mut file, &mut buffer).map(|()| drop(give_back.send(Ok(buffer))))
            })
        });
        // If nobody listens, nobody minds.
        let _ = served.map_err(|error| give_back.send(Err(error)));
    });
    (to_thread, from_thread)
}

fn persist(mut transfer: impl FnMut() -> io::Result<usize>) -> io::Result<usize> {
    loop {
        match transfer() {
            Err(error) if matches!(error.kind(), ErrorKind::Interrupted | ErrorKind::WouldBlock) => {
                thread::sleep(RETRY);
            }
            other => return other,
        }
    }
}

pub(super) struct Inlet {
    empty: Sender<Vec<u8>>,
    filled: Receiver<io::Result<Vec<u8>>>,
}

impl Inlet {
    pub(super) fn open(path: &Path) -> Self {
        let path = path.to_owned();
        let open = move || {
            if is_standard_input(&path) {
                io::stdin().as_fd().try_clone_to_owned().map(File::from)
            } else {
                File::open(path)
            }
        };
        let (empty, filled) = serve(INLET_BUFFERS, open, |file, buffer| {
            buffer.resize(READ_BYTES, 0);
            persist(|| file.read(buffer)).map(|count| buffer.truncate(count))
        });
        (0..INLET_BUFFERS).for_each(|_| drop(empty.send(Vec::with_capacity(READ_BYTES))));
        Self { empty, filled }
    }

    /// Appends what has come, if anything comes soon, and says whether the pipe is still open.
    pub(super) fn read(&mut self, bytes: &mut Vec<u8>) -> io::Result<bool> {
        let buffer = match self.filled.recv_timeout(WAIT) {
            Ok(buffer) => buffer?,
            Err(error) => return Ok(error.is_timeout()),
        };
        bytes.extend_from_slice(&buffer);
        let open = !buffer.is_empty();
        drop(self.empty.send(buffer));
        Ok(open)
    }
}

pub(super) struct Outlet {
    filled: Sender<Vec<u8>>,
    written: Receiver<io::Result<Vec<u8>>>,
    under_way: usize,
    stop: Stop,
}

impl Outlet {
    pub(super) fn open(path: &Path, stop: Stop) -> Self {
        let path = path.to_owned();
        let open = move || {
            if is_standard_output(&path) {
                io::stdout().as_fd().try_clone_to_owned().map(File::from)
            } else {
                File::options().write(true).open(path)
            }
        };
        let (filled, written) = serve(OUTLET_BUFFERS, open, |file, buffer| {
            let mut rest = &buffer[..];
            while !rest.is_empty() {
                match persist(|| file.write(rest))? {
                    0 => return Err(ErrorKind::WriteZero.into()),
                    count => rest = &rest[count..],
                }
            }
            Ok(())
        });
        Self { filled, written, under_way: 0, stop }
    }

    /// Queues bytes. The failure is [`ErrorKind::BrokenPipe`] once the reader has gone.
    pub(super) fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        let mut buffer = if self.under_way < OUTLET_BUFFERS { Vec::new() } else { self.take_back()? };
        buffer.clear();
        buffer.extend_from_slice(bytes);
        // If the thread has ended, its reason is waiting to be taken back.
        drop(self.filled.send(buffer));
        self.under_way += 1;
        Ok(())
    }

    /// Waits until everything is in the pipe.
    pub(super) fn finish(mut self) -> io::Result<()> {
        (0..self.under_way).try_for_each(|_| self.take_back().map(drop))
    }

    fn take_back(&mut self) -> io::Result<Vec<u8>> {
        self.under_way -= 1;
        loop {
            match self.written.recv_timeout(WAIT) {
                Ok(buffer) => return buffer,
                Err(RecvTimeoutError::Disconnected) => return Err(ErrorKind::BrokenPipe.into()),
                Err(RecvTimeoutError::Timeout) if (self.stop)() => {
                    return Err(io::Error::other(
                        "the node was stopped while nothing was reading the samples",
                    ));
                }
                Err(RecvTimeoutError::Timeout) => {}
            }
        }
    }
}
