//! Runs the destination's decoders: within the node's own call, or on threads whose results are put back in order.
//!
//! A fixed set of receptions goes round the threads. When all are out, a node whose samples can wait does so. One
//! that must keep up narrows its search once half are out, and drops packets when none is left.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::thread;

use crossbeam_channel::{Receiver, Sender, bounded};

use super::decoded::Effort;
use super::decoder::{PacketDecoder, Reception};
use super::host::{Event, Host, Workers};
use super::repeats::Repeats;
use super::setup::Setup;

/// About the most memory that the receptions in a pool may take.
const POOL_BYTES: f64 = 40e6;
const MOST_RECEPTIONS: usize = 128;

/// Makes a decoder, of which each thread needs its own.
pub(super) type DecoderMaker = Box<dyn Fn() -> Box<dyn PacketDecoder> + Send>;

/// A reception, with its place in the order.
type Job = (usize, Reception);

struct Pool {
    must_keep_up: bool,
    jobs: Sender<Job>,
    results: Receiver<thread::Result<Job>>,
    spares: Vec<Reception>,
    /// A ring of the results that wait for an earlier one.
    waiting: Vec<Option<Reception>>,
    submitted: usize,
    delivered: usize,
}

enum Method {
    Inline(Box<dyn PacketDecoder>),
    Pool(Pool),
}

pub(super) struct Decoding {
    make: DecoderMaker,
    reception_bytes: f64,
    method: Method,
    repeats: Repeats,
}

impl Decoding {
    pub(super) fn new(setup: &Setup, make: DecoderMaker) -> Self {
        let reception_bytes =
            8.0 * setup.schedule.packet_period_samples() * setup.protocol().rx_antennas as f64;
        Self { method: Method::Inline(make()), make, reception_bytes, repeats: Repeats::new(setup) }
    }

    pub(super) fn decode_on(&mut self, Workers { threads, must_keep_up }: Workers) {
        let wanted = if must_keep_up { MOST_RECEPTIONS } else { 8 * threads };
        let size = wanted.min((POOL_BYTES / self.reception_bytes) as usize).max(2 * threads.min(4) + 2);
        let ((jobs, to_decode), (decoded, results)) = (bounded::<Job>(size), bounded(size));
        for _ in 0..threads.min(size) {
            let (to_decode, decoded, mut decoder) = (to_decode.clone(), decoded.clone(), (self.make)());
            // A worker that panics says so, or the rest would wait for ever for its job.
            thread::spawn(move || {
                to_decode.into_iter().try_for_each(|mut job| {
                    let outcome = catch_unwind(AssertUnwindSafe(|| decoder.decode(&mut job.1)));
                    decoded.send(outcome.map(|()| job)).ok()
                })
            });
        }
        let (spares, waiting) = (0..size).map(|_| (Reception::default(), None)).unzip();
        self.method =
            Method::Pool(Pool { must_keep_up, jobs, results, spares, waiting, submitted: 0, delivered: 0 });
    }

    /// Has a reception decoded and delivered, now or later. It may leave other buffers in its place.
    pub(super) fn submit(&mut self, reception: &mut Reception, host: &mut dyn Host) {
        let Some(effort) = host.effort() else { return };
        reception.decoded.effort = effort;
        match &mut self.method {
            Method::Inline(decoder) => {
                decoder.decode(reception);
                self.repeats.deliver(reception, host);
            }
            Method::Pool(pool) => {
                pool.collect(usize::from(!pool.must_keep_up), &mut self.repeats, host);
                let Some(spare) = pool.spares.pop() else { return host.event(Event::Dropped) };
                if pool.must_keep_up && pool.spares.len() < pool.waiting.len() / 2 {
                    reception.decoded.effort = Effort::Narrow;
                }
                // The workers end only with the pool, and there is room for every reception.
                let _ = pool.jobs.send((pool.submitted, std::mem::replace(reception, spare)));
                pool.submitted += 1;
            }
        }
    }

    /// Delivers what the threads have finished, or with `all` waits until they have finished everything.
    pub(super) fn collect(&mut self, all: bool, host: &mut dyn Host) {
        if let Method::Pool(pool) = &mut self.method {
            pool.collect(if all { pool.waiting.len() } else { 0 }, &mut self.repeats, host);
        }
    }
}

impl Pool {
    /// Delivers what is finished, and waits for more while there are fewer than `spares` spare receptions.
    fn collect(&mut self, spares: usize, repeats: &mut Repeats, host: &mut dyn Host) {
        let size = self.waiting.len();
        while let Some(result) =
            if self.spares.len() < spares { self.results.recv().ok() } else { self.results.try_recv().ok() }
        {
            let (place, reception) = result.unwrap_or_else(|panic| resume_unwind(panic));
            self.waiting[place % size] = Some(reception);
            while let Some(mut reception) = self.waiting[self.delivered % size].take() {
                repeats.deliver(&mut reception, host);
                self.spares.push(reception);
                self.delivered += 1;
            }
        }
    }
}
