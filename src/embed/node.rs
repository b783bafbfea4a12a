//! One node as a state machine: samples and packets in, samples and packets out.

use std::collections::VecDeque;
use std::fmt::{self, Debug};

use num_complex::Complex32;

use crate::dsp::antennas::with_slices;
use crate::error::{Error, Result, check_range};
use crate::node::{self, Decoded, Event, Host, LinkReport, Network, Role, Supply, Transmission};

const MOST_QUEUED: usize = 4096;
/// Times further from zero are not exact enough in floating point.
const LATEST_TIME: i64 = 1 << 50;

/// A stretch of baseband samples, at a full scale of 1.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Samples {
    /// When the first is heard or sent: a count of samples on the node's own clock.
    pub time: i64,
    /// One buffer for each antenna, all of one length.
    pub antennas: Vec<Vec<Complex32>>,
}

impl Samples {
    /// Samples from a radio or a recording.
    pub fn new(time: i64, antennas: Vec<Vec<Complex32>>) -> Self {
        Self { time, antennas }
    }

    pub(super) fn check(&self, antennas: usize) -> Result<()> {
        check_range("the time", self.time, -LATEST_TIME, LATEST_TIME)?;
        if self.antennas.len() != antennas {
            return Err(Error::setting(
                "the number of buffers",
                self.antennas.len(),
                format_args!("{antennas} for this node"),
            ));
        } else if self.antennas.iter().any(|buffer| buffer.len() != self.antennas[0].len()) {
            return Err(Error::bad_input("the antennas' buffers are not all of one length"));
        }
        Ok(())
    }
}

/// Something that comes out of a node.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Output {
    /// Samples to send at their time.
    Transmit(Samples),
    /// The destination has a packet whose CRC passed.
    #[non_exhaustive]
    Packet {
        /// Who sent it.
        from: Role,
        /// Its number on the air, which wraps at about a million.
        number: u32,
        /// As they were given to [`Node::send`].
        bytes: Vec<u8>,
    },
    /// A transmitter was heard in one burst.
    #[non_exhaustive]
    Heard {
        /// The transmitter.
        from: Role,
        /// The Es/N0 that the link would give a transmitter of power 1.
        snr_db: f32,
        /// Its carrier less ours.
        cfo_hz: f32,
    },
    /// Another network was heard, or something is wrong with this one.
    Warning(String),
}

/// The world as the node sees it.
struct Mailbox {
    /// By the number that reports give a transmitter.
    senders: Vec<Role>,
    queue: VecDeque<Vec<u8>>,
    outputs: Vec<Output>,
}

impl Host for Mailbox {
    fn next_packet(&mut self, packet: &mut [u8]) -> Supply {
        let Some(next) = self.queue.pop_front() else { return Supply::Idle };
        packet.copy_from_slice(&next);
        Supply::Ready
    }

    fn transmit(&mut self, transmission: Transmission<'_>) {
        let antennas = transmission.antennas.iter().map(|samples| samples.to_vec()).collect();
        self.outputs.push(Output::Transmit(Samples::new(transmission.time, antennas)));
    }

    fn event(&mut self, event: Event<'_>) {
        self.outputs.push(match event {
            Event::Heard(LinkReport { from, snr_db, cfo_hz, .. }) => Output::Heard {
                from: self.senders.get(from).copied().unwrap_or(Role::Destination),
                snr_db,
                cfo_hz,
            },
            Event::Foreign(what) => Output::Warning(format!("heard {what}")),
            Event::Warning(what) => Output::Warning(what.into()),
            _ => return,
        });
    }

    fn deliver(&mut self, decoded: &mut Decoded) {
        self.outputs.extend(decoded.packets().filter_map(|outcome| {
            let (from, bytes) = (self.senders[outcome.user], outcome.bytes?.to_vec());
            Some(Output::Packet { from, number: decoded.packet.get(), bytes })
        }));
    }
}

/// A source, a relay or a destination. It does no I/O and reads no clock: every time is a count of samples.
///
/// ```
/// use cooplink::{Network, Output, Role};
///
/// let network = Network::builder("direct").build()?;
/// let (mut source, mut destination) = (network.node(Role::Source)?, network.node(Role::Destination)?);
/// source.send(&[7; 1000])?;
/// let Some(Output::Transmit(samples)) = source.advance(0)?.pop() else { panic!("no burst") };
///
/// let outputs = [destination.receive(&samples)?, destination.finish()].concat();
/// assert!(matches!(outputs.last(), Some(Output::Packet { bytes, .. }) if *bytes == [7; 1000]));
/// # Ok::<(), cooplink::Error>(())
/// ```
pub struct Node {
    role: Role,
    rx_antennas: usize,
    packet_bytes: usize,
    machine: Box<dyn node::Node>,
    mailbox: Mailbox,
}

impl Node {
    pub(super) fn new(network: &Network, role: Role) -> Result<Self> {
        let helpers =
            network.roles().into_iter().filter(|role| matches!(role, Role::Relay(_) | Role::User(_)));
        let senders = [Role::Source].into_iter().chain(helpers).collect();
        Ok(Self {
            role,
            machine: network.node(role)?,
            rx_antennas: network.antennas(role).0,
            packet_bytes: network.air().packet_bytes,
            mailbox: Mailbox { senders, queue: VecDeque::new(), outputs: Vec::new() },
        })
    }

    /// Its part in the network.
    pub fn role(&self) -> Role {
        self.role
    }

    /// Queues a packet. While none is queued, the node's slots stay silent.
    ///
    /// # Errors
    /// Only a source or a user sends, packets have the network's length, and at most 4096 can be queued.
    pub fn send(&mut self, packet: &[u8]) -> Result<()> {
        if !matches!(self.role, Role::Source | Role::User(_)) {
            return Err(Error::bad_input(format_args!(
                "{} has no packets of its own",
                self.role.station_name()
            )));
        } else if packet.len() != self.packet_bytes {
            return Err(Error::setting(
                "the packet's length",
                packet.len(),
                format_args!("only {}", self.packet_bytes),
            ));
        } else if self.queued() == MOST_QUEUED {
            return Err(Error::failed(format_args!("{MOST_QUEUED} packets are queued already")));
        }
        self.mailbox.queue.push_back(packet.to_vec());
        Ok(())
    }

    /// The packets that are waiting for a slot.
    pub fn queued(&self) -> usize {
        self.mailbox.queue.len()
    }

    /// Gives the node's own transmissions that start by `horizon`. The first call starts its schedule.
    ///
    /// # Errors
    /// A time lies within ±2⁵⁰.
    pub fn advance(&mut self, horizon: i64) -> Result<Vec<Output>> {
        check_range("the horizon", horizon, -LATEST_TIME, LATEST_TIME)?;
        self.machine.advance(horizon, &mut self.mailbox);
        Ok(std::mem::take(&mut self.mailbox.outputs))
    }

    /// Takes what the node hears next, and gives what follows from that, a relay's answers included. How the
    /// samples are cut up makes no difference, and a jump forward in time is a gap.
    ///
    /// # Errors
    /// There must be one buffer for each of the node's receive antennas.
    pub fn receive(&mut self, samples: &Samples) -> Result<Vec<Output>> {
        samples.check(self.rx_antennas)?;
        with_slices(&samples.antennas, .., |antennas| {
            self.machine.receive(samples.time, antennas, &mut self.mailbox)
        });
        Ok(std::mem::take(&mut self.mailbox.outputs))
    }

    /// No more samples will come: gives what the node still holds.
    pub fn finish(mut self) -> Vec<Output> {
        self.machine.finish(&mut self.mailbox);
        self.mailbox.outputs
    }
}

impl Debug for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Node").field("role", &self.role).finish_non_exhaustive()
    }
}
