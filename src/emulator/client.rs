//! The client's end of a connection to the emulator.

use std::io;
use std::io::ErrorKind::{AddrNotAvailable, ConnectionRefused, Interrupted, TimedOut, WouldBlock};
use std::net::{TcpStream, ToSocketAddrs};
use std::time::{Duration, Instant};

use super::protocol::{Incoming, MOST_BODY_BYTES, MOST_BURST_SAMPLES, Message, Outgoing, Placement};
use super::wire::{Inbox, Outbox};
use crate::dsp::Sample;
use crate::dsp::antennas::with_slices;
use crate::error::{Error, Result};

/// How long one wait for a message lasts.
const WAIT: Duration = Duration::from_millis(200);
/// How long a refused connection is tried again, for an emulator that was started at the same moment.
const STARTING: Duration = Duration::from_secs(2);
/// How long the emulator may take over what it should do at once.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(crate) struct Client {
    address: String,
    stream: TcpStream,
    inbox: Inbox,
    outbox: Outbox,
}

impl Client {
    /// Connects and greets as a station, or with no name as a controller.
    pub(crate) fn connect(address: &str, station: &str) -> Result<Self> {
        let places: Vec<_> = address
            .to_socket_addrs()
            .map_err(|why| Error::bad_input(format_args!("{address} is not an emulator's HOST:PORT: {why}")))?
            .collect();
        let open = || {
            let mut tries = places.iter().map(|place| TcpStream::connect_timeout(place, PATIENCE));
            let first = tries.next().unwrap_or(Err(AddrNotAvailable.into()));
            let stream = first.or_else(|error| tries.find_map(io::Result::ok).ok_or(error))?;
            stream.set_nodelay(true)?;
            stream.set_read_timeout(Some(WAIT))?;
            stream.set_write_timeout(Some(PATIENCE))?;
            io::Result::Ok(stream)
        };
        let deadline = Instant::now() + STARTING;
        let stream = loop {
            match open() {
                Ok(stream) => break stream,
                Err(why) if why.kind() == ConnectionRefused && Instant::now() < deadline => {
                    std::thread::sleep(WAIT / 4);
                }
                Err(why) => {
                    return Err(Error::failed(format_args!(
                        "cannot reach an emulator at {address}: {why}. Start one with `cooplink emulator`"
                    )));
                }
            }
        };
        let mut client =
            Self { address: address.into(), stream, inbox: Inbox::default(), outbox: Outbox::default() };
        client.send(&Message::Hello { station })?;
        Ok(client)
    }

    pub(crate) fn send(&mut self, message: &Outgoing<'_>) -> Result<()> {
        self.outbox.push(message);
        self.outbox.flush(&mut self.stream).map_err(|why| self.lost(why))
    }

    /// Sends a burst of any length, in as many pieces as it takes.
    pub(crate) fn send_burst(&mut self, time: i64, antennas: &[&[Sample]]) -> Result<()> {
        let length = antennas.first().map_or(0, |samples| samples.len());
        (0..length).step_by(MOST_BURST_SAMPLES).try_for_each(|start| {
            let placement = if start == 0 { Placement::Start } else { Placement::Continue };
            let count = MOST_BURST_SAMPLES.min(length - start);
            with_slices(antennas, start.., |slices| {
                self.send(&Message::Burst { time, placement, samples: (count, slices) })
            })
        })
    }

    /// The next message, or none if a fraction of a second passes first. A refusal is an error.
    pub(crate) fn receive(&mut self) -> Result<Option<Incoming<'_>>> {
        if self.await_frame()? { self.take().map(Some) } else { Ok(None) }
    }

    /// The next message, which should come at once.
    pub(crate) fn answer(&mut self) -> Result<Incoming<'_>> {
        let deadline = Instant::now() + PATIENCE;
        while !self.await_frame()? {
            if Instant::now() > deadline {
                return Err(self.lost("it does not answer"));
            }
        }
        self.take()
    }

    fn await_frame(&mut self) -> Result<bool> {
        while !self.inbox.has_frame(MOST_BODY_BYTES).map_err(|why| self.lost(why))? {
            match self.inbox.fill(&mut self.stream) {
                Ok(0) => return Err(self.lost("it closed the connection")),
                Ok(_) => {}
                Err(why) if matches!(why.kind(), WouldBlock | TimedOut | Interrupted) => return Ok(false),
                Err(why) => return Err(self.lost(why)),
            }
        }
        Ok(true)
    }

    fn take(&mut self) -> Result<Incoming<'_>> {
        match self.inbox.take().map_err(|why| lost(&self.address, why))? {
            Message::Refusal(why) => {
                let why: String = why.chars().filter(|letter| !letter.is_control()).take(500).collect();
                Err(Error::bad_input(format_args!("the emulator at {} refuses: {why}", self.address)))
            }
            message => Ok(message),
        }
    }

    fn lost(&self, why: impl std::fmt::Display) -> Error {
        lost(&self.address, why)
    }
}

fn lost(address: &str, why: impl std::fmt::Display) -> Error {
    Error::failed(format_args!("lost the emulator at {address}: {why}"))
}
