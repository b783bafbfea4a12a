//! A laboratory's node on its leash: it tunes its radio, waits until every other node has done so too, and never
//! outlives the process that started it.

use std::os::unix::process::parent_id;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::{process, words};
use crate::error::{Error, Result};

/// Lets a node that is ready start its streams.
pub(super) const RELEASE_SIGNAL: i32 = signal_hook::consts::SIGUSR1;
/// Long enough for a USRP to load its FPGA over USB 2.
const OPENING_LIMIT: Duration = Duration::from_secs(180);
/// How long an orphan has to stop its radio in good order.
const ORPHAN_GRACE: Duration = Duration::from_secs(3);
const TICK: Duration = Duration::from_millis(10);

static HELD: AtomicBool = AtomicBool::new(false);

/// How far a node has come. It is sent as a line of JSON.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "hold")]
pub(super) enum Stage {
    /// The radio is tuned and has passed its checks, and no stream has started.
    Ready {
        pid: u32,
    },
    Streaming,
}

/// Whether this process is a node of a laboratory.
pub(super) fn is_held() -> bool {
    HELD.load(Ordering::Relaxed)
}

/// Opens a radio with `open`, which must call its argument between the last check and the first stream.
pub(crate) fn open<R>(open: impl FnOnce(&dyn Fn() -> Result<()>) -> Result<R>) -> Result<R> {
    HELD.store(true, Ordering::Relaxed);
    let (ready, released) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicBool::new(false)));
    signal_hook::flag::register(RELEASE_SIGNAL, released.clone()).map_err(Error::failed)?;
    let (parent, seen_ready) = (parent_id(), ready.clone());
    thread::spawn(move || watch(parent, &seen_ready));
    let radio = open(&|| {
        process::catch_signals();
        ready.store(true, Ordering::Relaxed);
        words::tell(&Stage::Ready { pid: std::process::id() });
        while !process::stop_requested() {
            if released.load(Ordering::Relaxed) {
                return Ok(());
            }
            thread::sleep(TICK);
        }
        Err(Error::failed("stopped before it had started"))
    })?;
    words::tell(&Stage::Streaming);
    Ok(radio)
}

/// Ends the process if its parent dies or its radio never opens, even if it is stuck inside a driver.
fn watch(parent: u32, ready: &AtomicBool) {
    let started = Instant::now();
    while parent_id() == parent {
        if started.elapsed() > OPENING_LIMIT && !ready.load(Ordering::Relaxed) {
            tracing::error!("the radio has not opened in {} s", OPENING_LIMIT.as_secs());
            process::exit_at_once();
        }
        thread::sleep(10 * TICK);
    }
    process::request_stop();
    thread::sleep(ORPHAN_GRACE);
    process::exit_at_once();
}
