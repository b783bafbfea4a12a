//! Passes the drivers' messages to our log. Left to itself, SoapySDR prints them whatever the verbosity, and puts a
//! bare letter for each overflow and underflow in front of whatever is printed next.

use std::ffi::{CStr, c_char, c_int};

unsafe extern "C" {
    fn SoapySDR_registerLogHandler(handler: extern "C" fn(c_int, *const c_char));
}

extern "C" fn forward(level: c_int, message: *const c_char) {
    if message.is_null() {
        return;
    }
    // SAFETY: SoapySDR passes a C string that outlives the call.
    let message = unsafe { CStr::from_ptr(message) }.to_string_lossy();
    // From fatal at 1 to trace at 8. The letters are 9, and the node counts those faults itself.
    match level {
        ..=4 => tracing::warn!("the driver says: {}", message.trim()),
        5 | 6 => tracing::info!("the driver says: {}", message.trim()),
        7 | 8 => tracing::debug!("the driver says: {}", message.trim()),
        _ => {}
    }
}

pub(super) fn capture() {
    // SAFETY: it only stores the pointer to a function, which any thread may call.
    unsafe { SoapySDR_registerLogHandler(forward) }
}
