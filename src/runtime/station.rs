//! One node on one radio: the loop that reads samples, feeds the node, and knows when to stop.

use std::time::{Duration, Instant};

use super::collecting::Collecting;
use super::collector::{Collector, Tally};
use super::hold;
use super::host::{RadioHost, Seen};
use super::interference::InterferenceReport;
use super::metrics::Metrics;
use super::process;
use super::scope::Scope;
use super::status::{Relayed, Sent, Status};
use crate::dsp::Sample;
use crate::dsp::antennas::with_slices;
use crate::error::{Error, Result};
use crate::mac::AirSettings;
use crate::mac::LossCounter;
use crate::node::{Network, Node, Role, Traffic, Workers};
use crate::radio::diagnosis::Tap;
use crate::radio::{Pace, Radio, Received, Recorder};
use crate::transport::{Delivery, Receiver, Sender, Tunnel};

/// Air time between two looks at a running node. Being air time, it falls at the same samples for one seed.
const STATUS_SECONDS: f64 = 0.1;

/// How long a destination goes on reading a pipe once its transfer is settled. Most pipes that end do so sooner.
const LINGER: Duration = Duration::from_secs(2);
/// So many good packets, if they are the most, show that there is nothing to diagnose.
const PROOF_PACKETS: u64 = 4;

/// A node, and all that it is joined to.
pub(crate) struct Station {
    pub network: Network,
    pub air: AirSettings,
    pub role: Role,
    pub node: Box<dyn Node>,
    pub radio: Box<dyn Radio>,
    /// Whether the radio is a pair of files, which are read to their end and kept only if that is reached.
    pub on_recordings: bool,
    /// Whether its output, or a destination's input, is a pipe, which may have no end.
    pub on_pipe: bool,
    /// Keeps some of the input until packets arrive.
    pub tap: Tap,
    pub sender: Option<Sender>,
    /// On a two-way link, it takes the place of the sender or the receivers.
    pub tunnel: Option<Tunnel>,
    /// A destination's outputs: one, or one for each user of a group.
    pub receivers: Vec<Receiver>,
    pub decoder_threads: usize,
    pub recorder: Option<Recorder>,
    pub metrics: Option<Metrics>,
    /// Wall-clock time after which to stop.
    pub timeout: Option<Duration>,
    /// Air time with no progress after which a destination gives up.
    pub patience: Option<Duration>,
    /// Whether someone is watching: then statuses carry a picture, and virtual time does not outrun the clock.
    pub watched: bool,
}

/// Why a node stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    /// It did all that there was to do.
    Done,
    /// The recording is over, or the emulator has shut down.
    RadioEnded,
    Interrupted,
    TimedOut,
    GaveUp,
}

/// Is shown a running node's status, and must not keep it waiting.
type Observer<'a> = &'a mut dyn FnMut(Status);

/// Keeps virtual time from running ahead of the wall clock.
struct Brake {
    wall: Instant,
    air_seconds: f64,
}

impl Brake {
    fn apply(&mut self, air_seconds: f64) {
        let ahead = air_seconds - self.air_seconds - self.wall.elapsed().as_secs_f64();
        if (0.0..1.0).contains(&ahead) {
            std::thread::sleep(Duration::from_secs_f64(ahead));
        } else if !(-0.2..0.0).contains(&ahead) {
            *self = Self { wall: Instant::now(), air_seconds };
        }
    }
}

struct Running {
    roles: Vec<Role>,
    node: Box<dyn Node>,
    host: RadioHost,
    buffers: Vec<Vec<Sample>>,
    started: Instant,
    on_recordings: bool,
    on_pipe: bool,
    tap: Tap,
    settled_at: Option<Instant>,
    timeout: Option<Duration>,
    patience: Option<Duration>,
}

impl Station {
    /// Runs the node to its end, and shows it to `observer` no more than once `every` so often by the clock.
    /// The status is good even when the job has failed.
    pub(crate) fn run(self, every: Duration, observer: Observer<'_>) -> (Status, Result<Ending>) {
        let live = self.on_pipe || self.sender.as_ref().is_some_and(Sender::is_live);
        let mut running = self.start();
        let ending = running.drive(every, observer);
        running.node.finish(&mut running.host);
        let (tally, decoded) = running.host.collecting.take().map(Collecting::finish).unzip();
        let ending = decoded.unwrap_or(Ok(())).and(ending).and_then(|ending| {
            let cut_short = matches!(ending, Ending::Interrupted | Ending::TimedOut);
            if cut_short && running.on_recordings && !live && running.host.role != Role::Destination {
                return Err(Error::failed("stopped before the end, so no recording was written"));
            }
            running.host.seen.failure.take().map_or(Ok(()), Err)?;
            // Closing lets the queue leave, which can take a whole turn. Dropping the radio stops it at once.
            if !(cut_short && hold::is_held()) {
                running.host.radio.close()?;
            }
            running.host.metrics.as_mut().map_or(Ok(()), Metrics::flush)?;
            Ok(ending)
        });
        // What a lost radio heard until then is worth keeping.
        let keep = ending.is_ok() || !running.on_recordings;
        let recorded = running.host.recorder.take().filter(|_| keep).map_or(Ok(()), Recorder::finish);
        running.host.count_radio_events();
        running.host.scope = None;
        (running.status(tally), ending.and_then(|ending| recorded.map(|()| ending)))
    }

    fn start(self) -> Running {
        let Self { network, air, role, radio, on_recordings, mut metrics, mut node, .. } = self;
        let pace = radio.pace();
        let collecting = (!self.receivers.is_empty()).then(|| {
            let collector =
                Collector::new(&network, air.sample_rate_hz, self.receivers, metrics.take(), on_recordings);
            let workers = Workers { threads: self.decoder_threads, must_keep_up: pace == Pace::WallClock };
            let workers = Some(workers).filter(|it| it.threads > 1 || it.must_keep_up);
            workers.into_iter().for_each(|workers| node.decode_on(workers));
            Collecting::start(collector, workers)
        });
        let mut seen = Seen::default();
        seen.counts = Status {
            name: role.station_name(),
            pid: std::process::id(),
            sent: self.sender.is_some().then(Sent::default),
            relayed: matches!(role, Role::Relay(_) | Role::User(_)).then(Relayed::default),
            ..Status::default()
        };
        Running {
            roles: network.roles(),
            node,
            buffers: vec![Vec::new(); network.antennas(role).0],
            host: RadioHost {
                role,
                sample_rate_hz: air.sample_rate_hz,
                radio,
                sender: self.sender.map(|sender| sender.paced(pace, air.packet_bytes)),
                tunnel: self.tunnel,
                collecting,
                recorder: self.recorder,
                metrics,
                scope: self.watched.then(Scope::new),
                losses: LossCounter::new(network.schedule().as_ref()),
                traffic: Traffic::new(&network, role),
                seen,
                network,
            },
            started: Instant::now(),
            on_recordings,
            on_pipe: self.on_pipe,
            tap: self.tap,
            settled_at: None,
            timeout: self.timeout,
            patience: self.patience,
        }
    }
}

impl Running {
    fn drive(&mut self, every: Duration, observer: Observer<'_>) -> Result<Ending> {
        let mut brake = Brake { wall: self.started, air_seconds: 0.0 };
        let (mut next_status_seconds, mut last_shown) = (0.0, self.started);
        loop {
            let tally = self.host.collecting.as_ref().map(Collecting::tally);
            if let Some(ending) = self.ending(tally.as_ref())? {
                return Ok(ending);
            }
            let air_seconds = self.air_seconds();
            if air_seconds > next_status_seconds && last_shown.elapsed() >= every {
                last_shown = Instant::now();
                next_status_seconds = (air_seconds / STATUS_SECONDS).ceil() * STATUS_SECONDS;
                observer(self.status(tally));
            }
            // With nothing to send, virtual time would only race through silence.
            if self.host.radio.pace() == Pace::Patient && (self.host.seen.idle || self.host.scope.is_some()) {
                brake.apply(air_seconds);
            }
            let received = self.host.radio.read(&mut self.buffers)?;
            if self.packets_arrive(tally.as_ref()) {
                self.tap.close();
            }
            self.tap.listen(self.host.radio.as_ref(), received, &self.buffers);
            match received {
                Received::Samples { time, count } => self.step(time, count)?,
                Received::Nothing => self.node.idle(&mut self.host),
                Received::End => return Ok(Ending::RadioEnded),
            }
            self.host.count_radio_events();
        }
    }

    fn step(&mut self, time: i64, count: usize) -> Result<()> {
        let host = &mut self.host;
        if host.seen.counts.samples == 0 {
            host.seen.origin = time;
        }
        host.seen.counts.samples += count as u64;
        host.seen.now = time + count as i64;
        with_slices(&self.buffers, ..count, |antennas| {
            host.observe(time, antennas);
            self.node.receive(time, antennas, host);
        });
        let (now, is_two_way) = (host.seen.now, host.network.is_two_way());
        // A destination cannot answer a recording.
        if !(self.on_recordings && host.role == Role::Destination) {
            self.node.advance(now + host.radio.horizon_samples(), host);
        }
        host.radio.adjust_gain(if is_two_way { self.node.lull(now) } else { host.traffic.lull(now) })
    }

    fn packets_arrive(&self, tally: Option<&Tally>) -> bool {
        let decoded =
            |tally: &Tally| tally.received.packets_ok >= PROOF_PACKETS.max(tally.received.packets_failed + 1);
        tally.is_some_and(decoded)
            || self.node.link_counts().is_some_and(|counts| counts.sessions > 0)
            || self.host.seen.counts.relayed.as_ref().is_some_and(|it| it.packets_relayed > 0)
    }

    fn air_seconds(&self) -> f64 {
        (self.host.seen.now - self.host.seen.origin) as f64 / self.host.sample_rate_hz
    }

    fn ending(&mut self, tally: Option<&Tally>) -> Result<Option<Ending>> {
        self.host.seen.failure.take().map_or(Ok(()), Err)?;
        let settled = tally.is_some_and(|tally| tally.received.progress.delivery != Delivery::Pending);
        let lingered =
            settled && self.on_pipe && self.settled_at.get_or_insert_with(Instant::now).elapsed() >= LINGER;
        let hopeless = tally.zip(self.patience).is_some_and(|(tally, patience)| {
            self.air_seconds() - tally.progress_time as f64 / self.host.sample_rate_hz
                > patience.as_secs_f64()
        });
        // A two-way destination stays until the source knows that it is done.
        let may_leave = !self.on_recordings && !self.host.network.is_two_way();
        let reasons = [
            (self.host.collecting.as_ref().is_some_and(Collecting::has_failed), Ending::Done),
            (self.host.seen.drained || settled && may_leave || lingered, Ending::Done),
            (process::stop_requested(), Ending::Interrupted),
            (self.timeout.is_some_and(|timeout| self.started.elapsed() >= timeout), Ending::TimedOut),
            (hopeless, Ending::GaveUp),
        ];
        Ok(reasons.into_iter().find_map(|(holds, ending)| holds.then_some(ending)))
    }

    fn status(&mut self, tally: Option<Tally>) -> Status {
        let interference =
            self.node.interference().map(|totals| InterferenceReport::new(totals, self.host.sample_rate_hz));
        let air_seconds = self.air_seconds();
        let RadioHost { network, role, radio, seen, scope, tunnel, .. } = &mut self.host;
        let sent_span = seen.sent_until.map_or(0, |end| (end - seen.origin).max(0) as u64);
        Status {
            samples: if self.buffers.is_empty() { sent_span } else { seen.counts.samples },
            air_seconds,
            wall_seconds: self.started.elapsed().as_secs_f64(),
            cpu_seconds: process::cpu_time().as_secs_f64(),
            peak_memory_bytes: process::peak_memory_bytes(),
            two_way: self.node.link_counts(),
            tunnel: tunnel.as_ref().map(Tunnel::counts),
            links: tally
                .filter(|_| !network.is_two_way())
                .map_or(seen.links, |tally| tally.links)
                .links(&self.roles, *role),
            gains: radio.gains(),
            received: tally.map(|tally| tally.received),
            interference,
            picture: scope.as_mut().map(|scope| scope.picture(self.node.interference())),
            ..seen.counts.clone()
        }
    }
}
