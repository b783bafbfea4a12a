//! The emulator's sockets: accepting, reading and writing for every client in one loop that never blocks.

use std::io::{self, ErrorKind};
use std::net::{Shutdown, SocketAddr, ToSocketAddrs};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use mio::net::{TcpListener, TcpStream};
use mio::{Events, Interest, Poll, Token};

use super::control::{Command, State};
use super::hub::{Hub, Options};
use super::protocol::{MOST_BODY_BYTES, Message, Outgoing};
use super::wire::{Inbox, Outbox};
use crate::channel::Medium;
use crate::error::{Error, Result};

const MOST_PEERS: usize = 64;
const MOST_CONTROLLERS: usize = 32;
const LISTENER: Token = Token(MOST_PEERS);
/// The longest body from anyone but a station.
const MOST_SHORT_BODY_BYTES: usize = 1024;
/// A client that lets this much pile up unread is dropped. The first is for stations.
const MOST_UNREAD_BYTES: [usize; 2] = [48 << 20, 1 << 20];
/// How long a client has to say who it is, and to hang up after the emulator's last word.
const GRACE: Duration = Duration::from_secs(10);
const FINAL_GRACE: Duration = Duration::from_secs(2);
/// How often timeouts and signals are looked at.
const TICK: Duration = Duration::from_millis(50);
/// Reads and messages for one client before the others have their turn.
const TURN: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Standing {
    /// Since when it has not said who it is.
    Stranger(Instant),
    Station(usize),
    Controller,
    /// Since when it has had the last word. Closing at once could reset the connection before that is read.
    Dismissed(Instant),
}

#[derive(Debug)]
struct Peer {
    stream: TcpStream,
    standing: Standing,
    inbox: Inbox,
    readable: bool,
    writable: bool,
}

#[derive(Debug)]
pub(crate) struct Server {
    poll: Poll,
    listener: TcpListener,
    hub: Hub,
    peers: Vec<Option<Peer>>,
    outboxes: Vec<Outbox>,
    /// Whether the listener may have a client waiting.
    knocking: bool,
    stopping: bool,
}

impl Server {
    /// Starts to listen. Port 0 takes any free one.
    pub(crate) fn bind(address: &str, medium: Medium, options: Options) -> Result<Self> {
        let place = address.to_socket_addrs().ok().and_then(|mut places| places.next());
        let place =
            place.ok_or_else(|| Error::setting("--listen", address, "HOST:PORT, as in 127.0.0.1:5720"))?;
        let listen = || {
            let (poll, mut listener) = (Poll::new()?, TcpListener::bind(place)?);
            poll.registry().register(&mut listener, LISTENER, Interest::READABLE)?;
            io::Result::Ok((poll, listener))
        };
        let (poll, listener) =
            listen().map_err(|why| Error::failed(format_args!("cannot listen on {address}: {why}")))?;
        let (peers, outboxes) = (0..MOST_PEERS).map(|_| (None, Outbox::default())).unzip();
        Ok(Self {
            poll,
            listener,
            hub: Hub::new(medium, options),
            peers,
            outboxes,
            knocking: false,
            stopping: false,
        })
    }

    pub(crate) fn address(&self) -> Result<SocketAddr> {
        self.listener.local_addr().map_err(Error::failed)
    }

    /// Serves until `stop` is set or a controller says so. Returns the final state.
    pub(crate) fn run(mut self, stop: &AtomicBool) -> Result<State> {
        let mut events = Events::with_capacity(2 * MOST_PEERS);
        let mut wait = TICK;
        while !self.stopping && !stop.load(Ordering::Relaxed) {
            self.exchange(&mut events, wait)?;
            self.accept();
            wait = self.hub.advance(&mut self.outboxes, Instant::now()).map_or(TICK, |wait| wait.min(TICK));
        }
        self.stopping = true;
        let (state, deadline) = (self.hub.state(), Instant::now() + FINAL_GRACE);
        for index in 0..MOST_PEERS {
            match self.peers[index].as_ref().map(|peer| peer.standing) {
                Some(Standing::Station(_)) => self.dismiss(index, None),
                Some(Standing::Stranger(_) | Standing::Controller) => {
                    self.write(index);
                    self.close(index);
                }
                Some(Standing::Dismissed(_)) | None => {}
            }
        }
        while self.peers.iter().any(Option::is_some) && Instant::now() < deadline {
            self.exchange(&mut events, TICK)?;
        }
        Ok(state)
    }

    /// Writes what is waiting, waits for the sockets, and deals with what has come.
    fn exchange(&mut self, events: &mut Events, wait: Duration) -> Result<()> {
        (0..MOST_PEERS).for_each(|index| self.write(index));
        let busy = self.peers.iter().flatten().any(|peer| peer.readable) || self.knocking && !self.stopping;
        match self.poll.poll(events, Some(if busy { Duration::ZERO } else { wait })) {
            Err(why) if why.kind() != ErrorKind::Interrupted => return Err(Error::failed(why)),
            _ => {}
        }
        for event in events.iter() {
            if let Some(Some(peer)) = self.peers.get_mut(event.token().0) {
                peer.readable |= event.is_readable() || event.is_read_closed() || event.is_error();
                peer.writable |= event.is_writable();
            } else {
                self.knocking |= event.token() == LISTENER;
            }
        }
        let now = Instant::now();
        for index in 0..MOST_PEERS {
            if let Err(why) = self.read(index, now) {
                tracing::warn!("turned a client away: {why}");
                self.dismiss(index, Some(&why));
            }
            let standing = self.peers[index].as_ref().map(|peer| peer.standing);
            if matches!(standing, Some(Standing::Stranger(since) | Standing::Dismissed(since)) if now > since + GRACE)
            {
                self.close(index);
            }
        }
        Ok(())
    }

    /// Takes one new client at a time, so that each is heard before it can be crowded out.
    fn accept(&mut self) {
        if !self.knocking {
            return;
        }
        let mut stream = match self.listener.accept() {
            Ok((stream, _)) => stream,
            Err(why) => {
                self.knocking = matches!(why.kind(), ErrorKind::Interrupted | ErrorKind::ConnectionAborted);
                return;
            }
        };
        // A free place, or else that of the idler who has waited longest.
        let claims = self.peers.iter().enumerate().filter_map(|(index, peer)| {
            match peer.as_ref().map(|it| it.standing) {
                None => Some((None, index)),
                Some(Standing::Stranger(since) | Standing::Dismissed(since)) => Some((Some(since), index)),
                Some(Standing::Station(_) | Standing::Controller) => None,
            }
        });
        let Some((_, index)) = claims.min() else { return };
        self.close(index);
        let interest = Interest::READABLE | Interest::WRITABLE;
        let registry = self.poll.registry();
        if stream
            .set_nodelay(true)
            .and_then(|()| registry.register(&mut stream, Token(index), interest))
            .is_ok()
        {
            let standing = Standing::Stranger(Instant::now());
            self.peers[index] =
                Some(Peer { stream, standing, inbox: Inbox::default(), readable: true, writable: true });
        }
    }

    /// An error is the client's breach of the protocol.
    fn read(&mut self, index: usize, now: Instant) -> Result<()> {
        for _ in 0..TURN {
            let Some(peer) = self.peers[index].as_mut().filter(|peer| peer.readable) else { break };
            let is_station = matches!(peer.standing, Standing::Station(_));
            let most_body_bytes = if is_station { MOST_BODY_BYTES } else { MOST_SHORT_BODY_BYTES };
            if let Standing::Dismissed(_) = peer.standing {
                peer.inbox.clear();
            } else if peer.inbox.has_frame(most_body_bytes)? {
                self.handle(index, now)?;
                continue;
            }
            match peer.inbox.fill(&mut peer.stream).map_err(|why| why.kind()) {
                Ok(1..) | Err(ErrorKind::Interrupted) => {}
                Err(ErrorKind::WouldBlock) => peer.readable = false,
                Ok(0) | Err(_) => self.close(index),
            }
        }
        Ok(())
    }

    fn handle(&mut self, index: usize, now: Instant) -> Result<()> {
        let is_controller = |peer: &&Peer| peer.standing == Standing::Controller;
        let Some(peer) = &self.peers[index] else { return Ok(()) };
        let crowded = matches!(peer.standing, Standing::Stranger(_))
            && self.peers.iter().flatten().filter(is_controller).count() >= MOST_CONTROLLERS;
        let (Some(peer), outbox) = (&mut self.peers[index], &mut self.outboxes[index]) else { return Ok(()) };
        match (peer.standing, peer.inbox.take()?) {
            (Standing::Stranger(_), Message::Hello { station: "" }) => {
                if crowded {
                    return Err(Error::bad_input(format_args!(
                        "there are {MOST_CONTROLLERS} controllers already"
                    )));
                }
                peer.standing = Standing::Controller;
            }
            (Standing::Stranger(_), Message::Hello { station }) => {
                let (station, welcome, replaced) = self.hub.join(station, index, now)?;
                peer.standing = Standing::Station(station);
                outbox.push(&Message::Welcome(welcome));
                if let Some(replaced) = replaced {
                    self.say_last(replaced, &Message::Refusal("another node has taken this station"));
                }
            }
            (Standing::Station(_), Message::Leave) => self.dismiss(index, None),
            (Standing::Station(station), message) => self.hub.handle(station, message, outbox, now)?,
            (Standing::Controller, Message::Command(text)) => {
                let command = serde_json::from_str(text).map_err(Error::bad_input);
                self.stopping |= command == Ok(Command::ShutDown);
                let obeyed = command.and_then(|command| self.hub.obey(&command));
                match obeyed.and_then(|()| serde_json::to_string(&self.hub.state()).map_err(Error::failed)) {
                    Ok(state) => outbox.push(&Message::State(&state)),
                    Err(why) => outbox.push(&Message::Refusal(&why.to_string())),
                }
            }
            _ => return Err(Error::bad_input("that message is out of place")),
        }
        Ok(())
    }

    fn write(&mut self, index: usize) {
        let (Some(peer), outbox) = (&mut self.peers[index], &mut self.outboxes[index]) else { return };
        if peer.writable && outbox.waiting_bytes() > 0 {
            // A broken connection is left for reading to find, after any last messages.
            peer.writable = outbox.flush(&mut peer.stream).is_ok();
            if peer.writable && matches!(peer.standing, Standing::Dismissed(_)) {
                let _ = peer.stream.shutdown(Shutdown::Write);
            }
        }
        if outbox.waiting_bytes() > MOST_UNREAD_BYTES[usize::from(peer.standing == Standing::Controller)] {
            tracing::warn!("dropped a client that does not read its messages");
            self.close(index);
        }
    }

    /// Frees a client's station, and ends with it in good order or for a fault of its own.
    fn dismiss(&mut self, index: usize, fault: Option<&Error>) {
        if let Some(Peer { standing: Standing::Station(station), .. }) = self.peers[index] {
            self.hub.vacate(station, fault.is_none());
        }
        let reason = fault.map(Error::to_string);
        self.say_last(index, &reason.as_deref().map_or(Message::End, Message::Refusal));
    }

    fn say_last(&mut self, index: usize, message: &Outgoing<'_>) {
        if let Some(peer) = &mut self.peers[index] {
            peer.standing = Standing::Dismissed(Instant::now());
            self.outboxes[index].push(message);
        }
    }

    fn close(&mut self, index: usize) {
        self.outboxes[index] = Outbox::default();
        if let Some(Peer { standing: Standing::Station(station), .. }) = self.peers[index].take() {
            self.hub.vacate(station, false);
        }
    }
}
