//! The destination's decoders: on the radio's own thread, or in a pool whose results are put back in order.
//!
//! A fixed set of receptions goes round from the front end to a worker, to the collector and back. When all are
//! out, a patient radio waits. A wall-clock radio never does: the search narrows once half are out, and packets
//! are dropped when none is left.

use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};

use crossbeam_channel::{Receiver, Sender, bounded};

use super::collector::{Collector, Tally};
use crate::error::{Error, Result};
use crate::node::{Decoder, Effort, Network, Reception, Role};
use crate::radio::Pace;
use crate::transport::Delivery;

/// About the most memory that the receptions in a pool may take.
const POOL_BYTES: f64 = 40e6;
const MOST_RECEPTIONS: usize = 128;

/// The packets that have been narrowed and dropped to keep up with the clock.
#[derive(Clone, Copy, Default)]
struct Behind {
    narrowed: u64,
    dropped: u64,
}

impl Behind {
    /// Like every other count, these stop at the packet that settles the transfer. Those that come while a file
    /// is being put together are not needed, and are no loss.
    fn count_in(self, tally: &mut Tally) {
        let received = &mut tally.received;
        if received.progress.delivery == Delivery::Pending {
            (received.packets_narrowed, received.packets_dropped) = (self.narrowed, self.dropped);
        }
    }
}

struct Job {
    sequence: usize,
    reception: Box<Reception>,
    effort: Effort,
    /// The time of the radio's first sample.
    origin: i64,
    /// Up to this job.
    behind: Behind,
}

struct Pool {
    pace: Pace,
    size: usize,
    sequence: usize,
    jobs: Sender<Job>,
    spares: Receiver<Box<Reception>>,
    tally: Arc<Mutex<Tally>>,
    collector: JoinHandle<(Tally, Result<()>)>,
}

struct Inline {
    decoder: Decoder,
    spare: Option<Box<Reception>>,
    collector: Collector,
    outcome: Result<()>,
}

enum Method {
    Inline(Box<Inline>),
    Pool(Pool),
}

pub(super) struct Decoding {
    method: Method,
    behind: Behind,
}

impl Decoding {
    pub(super) fn start(network: &Network, collector: Collector, pace: Pace, threads: usize) -> Self {
        let method = if threads == 1 && pace == Pace::Patient {
            let (decoder, spare) = (network.decoder(), Some(Box::default()));
            Method::Inline(Box::new(Inline { decoder, spare, collector, outcome: Ok(()) }))
        } else {
            Method::Pool(Pool::start(network, collector, pace, threads))
        };
        Self { method, behind: Behind::default() }
    }

    pub(super) fn spare(&mut self) -> Option<Box<Reception>> {
        let spare = match &mut self.method {
            Method::Inline(inline) => inline.spare.take(),
            Method::Pool(pool) if pool.pace == Pace::Patient => pool.spares.recv().ok(),
            Method::Pool(pool) => pool.spares.try_recv().ok(),
        };
        self.behind.dropped += u64::from(spare.is_none());
        spare
    }

    pub(super) fn submit(&mut self, mut reception: Box<Reception>, origin: i64) {
        match &mut self.method {
            Method::Inline(inline) => {
                inline.decoder.decode(&mut reception, Effort::Full);
                if inline.outcome.is_ok() {
                    inline.outcome = inline.collector.take(&reception, origin);
                }
                inline.spare = Some(reception);
            }
            Method::Pool(pool) => {
                let behind = pool.pace == Pace::WallClock && pool.spares.len() < pool.size / 2;
                self.behind.narrowed += u64::from(behind);
                let effort = if behind { Effort::Narrow } else { Effort::Full };
                // This fails only once the collector has stopped, which `has_failed` reports.
                let _ = pool.jobs.send(Job {
                    sequence: pool.sequence,
                    reception,
                    effort,
                    origin,
                    behind: self.behind,
                });
                pool.sequence += 1;
            }
        }
    }

    /// Whether the output has failed. [`Decoding::finish`] says how.
    pub(super) fn has_failed(&self) -> bool {
        match &self.method {
            Method::Inline(inline) => inline.outcome.is_err(),
            Method::Pool(pool) => pool.collector.is_finished(),
        }
    }

    pub(super) fn tally(&self) -> Tally {
        let mut tally = match &self.method {
            Method::Inline(inline) => inline.collector.tally,
            Method::Pool(pool) => *pool.tally.lock().unwrap_or_else(PoisonError::into_inner),
        };
        self.behind.count_in(&mut tally);
        tally
    }

    /// Decodes what is still out, and completes the transfers that can be completed.
    pub(super) fn finish(self) -> (Tally, Result<()>) {
        let so_far = self.tally();
        let (mut tally, outcome) = match self.method {
            Method::Inline(mut inline) => {
                let outcome = inline.outcome.and_then(|()| inline.collector.finish());
                (inline.collector.tally, outcome)
            }
            Method::Pool(Pool { jobs, collector, .. }) => {
                drop(jobs);
                collector.join().unwrap_or_else(|_| (so_far, Err(Error::failed("a decoding thread failed"))))
            }
        };
        self.behind.count_in(&mut tally);
        (tally, outcome)
    }
}

impl Pool {
    fn start(network: &Network, mut collector: Collector, pace: Pace, threads: usize) -> Self {
        let samples = network.packet_period_samples() * network.packets_per_number() as f64;
        let reception_bytes = 8.0 * samples * network.antennas(Role::Destination).0 as f64;
        let wanted = if pace == Pace::Patient { 8 * threads } else { MOST_RECEPTIONS };
        let size = wanted.min((POOL_BYTES / reception_bytes) as usize).max(2 * threads.min(4) + 2);

        let (jobs, to_decode) = bounded::<Job>(size);
        let (decoded, to_collect) = bounded::<Option<Job>>(size + threads);
        let (recycle, spares) = bounded(size);
        (0..size).for_each(|_| drop(recycle.send(Box::default())));
        for _ in 0..threads.min(size) {
            let (to_decode, decoded, mut decoder) =
                (to_decode.clone(), Alarm(decoded.clone()), network.decoder());
            thread::spawn(move || {
                to_decode.into_iter().try_for_each(|mut job| {
                    decoder.decode(&mut job.reception, job.effort);
                    decoded.send(job)
                })
            });
        }
        let tally = Arc::new(Mutex::new(Tally::default()));
        let published = tally.clone();
        let collector = thread::spawn(move || {
            let mut waiting: Vec<Option<Job>> = (0..size).map(|_| None).collect();
            let mut next = 0;
            let outcome = to_collect.into_iter().try_for_each(|job| {
                let job = job.ok_or_else(|| Error::failed("a decoding thread failed"))?;
                let place = job.sequence % size;
                waiting[place] = Some(job);
                while let Some(job) = waiting[next % size].take() {
                    job.behind.count_in(&mut collector.tally);
                    collector.take(&job.reception, job.origin)?;
                    *published.lock().unwrap_or_else(PoisonError::into_inner) = collector.tally;
                    let _ = recycle.send(job.reception);
                    next += 1;
                }
                Ok(())
            });
            let outcome = outcome.and_then(|()| collector.finish());
            (collector.tally, outcome)
        });
        Self { pace, size, sequence: 0, jobs, spares, tally, collector }
    }
}

/// A worker's way to the collector. If the worker panics it says so, or the rest would wait for ever for its job.
struct Alarm(Sender<Option<Job>>);

impl Alarm {
    fn send(&self, job: Job) -> Option<()> {
        self.0.send(Some(job)).ok()
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        if thread::panicking() {
            let _ = self.0.send(None);
        }
    }
}
