//! What a process needs of the operating system: signals, and the time and memory that it has used.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

static STOP: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// From now on, Ctrl-C and its kin set the flag that this returns, so that the program can stop in good order.
/// A second Ctrl-C ends it at once.
pub(crate) fn catch_signals() -> Arc<AtomicBool> {
    // Without a handler the signal still stops the program, only less tidily, so failure here is no error.
    let _ = signal_hook::flag::register_conditional_shutdown(SIGINT, 1, STOP.clone());
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        let _ = signal_hook::flag::register(signal, STOP.clone());
    }
    STOP.clone()
}

/// Whether a signal has asked the program to stop.
pub(crate) fn stop_requested() -> bool {
    STOP.load(Ordering::Relaxed)
}
