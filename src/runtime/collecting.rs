//! Runs the collector: on the radio's own thread, or on another, so that putting a file together holds nothing up.

use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};

use crossbeam_channel::{Receiver, Sender, bounded};

use super::collector::{Collector, Tally};
use crate::error::{Error, Result};
use crate::node::{Decoded, Workers};

/// Packet numbers that may wait for the collector's thread: if the radio can wait too, and if it cannot.
const QUEUE: usize = 64;
const REAL_TIME_QUEUE: usize = 512;

/// A packet number's results, the time of the radio's first sample, and the packets dropped so far.
type Job = (Decoded, i64, u64);

struct Background {
    must_keep_up: bool,
    jobs: Sender<Job>,
    spares: Receiver<Decoded>,
    tally: Arc<Mutex<Tally>>,
    thread: JoinHandle<(Tally, Result<()>)>,
}

enum Method {
    Inline(Box<Collector>, Result<()>),
    Background(Background),
}

pub(super) struct Collecting {
    method: Method,
    /// Packets for which there was no time.
    pub dropped: u64,
}

impl Collecting {
    /// It has a thread of its own if the decoders have.
    pub(super) fn start(mut collector: Collector, workers: Option<Workers>) -> Self {
        let Some(Workers { must_keep_up, .. }) = workers else {
            return Self { method: Method::Inline(Box::new(collector), Ok(())), dropped: 0 };
        };
        let size = if must_keep_up { REAL_TIME_QUEUE } else { QUEUE };
        let ((jobs, to_collect), (recycle, spares)) = (bounded::<Job>(size), bounded(size));
        (0..size).for_each(|_| drop(recycle.send(Decoded::default())));
        let tally = Arc::new(Mutex::new(Tally::default()));
        let published = tally.clone();
        let thread = thread::spawn(move || {
            let outcome = to_collect.into_iter().try_for_each(|(decoded, origin, dropped)| {
                collector.tally.count_dropped(dropped);
                collector.take(&decoded, origin)?;
                *published.lock().unwrap_or_else(PoisonError::into_inner) = collector.tally;
                let _ = recycle.send(decoded);
                Ok(())
            });
            let outcome = outcome.and_then(|()| collector.finish());
            (collector.tally, outcome)
        });
        Self {
            method: Method::Background(Background { must_keep_up, jobs, spares, tally, thread }),
            dropped: 0,
        }
    }

    /// `origin` is the time of the radio's first sample.
    pub(super) fn take(&mut self, decoded: &mut Decoded, origin: i64) {
        match &mut self.method {
            Method::Inline(collector, outcome @ Ok(())) => *outcome = collector.take(decoded, origin),
            Method::Inline(_, Err(_)) => {}
            Method::Background(Background { must_keep_up, jobs, spares, .. }) => {
                match if *must_keep_up { spares.try_recv().ok() } else { spares.recv().ok() } {
                    // This fails only once the collector has stopped, which `has_failed` reports.
                    Some(spare) => drop(jobs.send((std::mem::replace(decoded, spare), origin, self.dropped))),
                    None => self.dropped += 1,
                }
            }
        }
    }

    /// Whether [`Collecting::take`] would keep what it is given.
    pub(super) fn has_room(&self) -> bool {
        !matches!(&self.method, Method::Background(it) if it.must_keep_up && it.spares.is_empty())
    }

    /// Whether the output has failed. [`Collecting::finish`] says how.
    pub(super) fn has_failed(&self) -> bool {
        match &self.method {
            Method::Inline(_, outcome) => outcome.is_err(),
            Method::Background(background) => background.thread.is_finished(),
        }
    }

    pub(super) fn tally(&self) -> Tally {
        let mut tally = match &self.method {
            Method::Inline(collector, _) => collector.tally,
            Method::Background(background) => {
                *background.tally.lock().unwrap_or_else(PoisonError::into_inner)
            }
        };
        tally.count_dropped(self.dropped);
        tally
    }

    /// Completes the transfers that can be completed.
    pub(super) fn finish(self) -> (Tally, Result<()>) {
        let so_far = self.tally();
        let (mut tally, outcome) = match self.method {
            Method::Inline(mut collector, outcome) => {
                let outcome = outcome.and_then(|()| collector.finish());
                (collector.tally, outcome)
            }
            Method::Background(Background { jobs, thread, .. }) => {
                drop(jobs);
                thread.join().unwrap_or_else(|_| {
                    (so_far, Err(Error::failed("the thread that writes the output failed")))
                })
            }
        };
        tally.count_dropped(self.dropped);
        (tally, outcome)
    }
}
