//! What a process needs of the operating system: signals, and the time and memory that it has used.

use std::process::{Child, Command};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::thread;
use std::time::Duration;

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

static STOP: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// From now on, Ctrl-C and its kin set the flag that this returns, so that the program can stop in good order.
/// Another, a second or more later, ends it at once.
pub(crate) fn catch_signals() -> Arc<AtomicBool> {
    // `nohup` ignores SIGHUP, and that must stay so.
    let signals: &[i32] = if is_ignored(SIGHUP) { &[SIGINT, SIGTERM] } else { &[SIGINT, SIGTERM, SIGHUP] };
    // Without a handler the signal still stops the program, only less tidily, so failure here is no error.
    for &signal in signals {
        let _ = signal_hook::flag::register(signal, STOP.clone());
    }
    if let Ok(mut caught) = Signals::new(signals) {
        thread::spawn(move || {
            caught.forever().next();
            // One Ctrl-C can arrive twice: from the terminal, and from a parent that passes it on.
            thread::sleep(Duration::from_secs(1));
            caught.pending().for_each(drop);
            if caught.forever().any(|signal| signal == SIGINT) {
                std::process::exit(1);
            }
        });
    }
    STOP.clone()
}

fn is_ignored(signal: i32) -> bool {
    // SAFETY: all zeros is a valid `sigaction`, and with a null second argument the call only reads the setting.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
    }
}

/// Whether a signal has asked the program to stop.
pub(crate) fn stop_requested() -> bool {
    STOP.load(Ordering::Relaxed)
}

/// Does what such a signal does.
pub(super) fn request_stop() {
    STOP.store(true, Ordering::Relaxed);
}

/// Exits with status 1. It runs no library's exit handlers, which could wait for a driver that is stuck.
pub(super) fn exit_at_once() -> ! {
    // SAFETY: `_exit` touches no memory.
    unsafe { libc::_exit(1) }
}

/// The CPU time of all this process's threads.
pub(crate) fn cpu_time() -> Duration {
    usage_of(libc::RUSAGE_SELF).0
}

/// The most memory that this process has held.
pub(super) fn peak_memory_bytes() -> u64 {
    // On Linux, `getrusage` starts from the size of whatever started this process.
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let own_kib =
        status.split_once("VmHWM:").and_then(|(_, rest)| rest.split_whitespace().next()?.parse().ok());
    own_kib.map_or_else(|| usage_of(libc::RUSAGE_SELF).1, |kib: u64| kib * 1024)
}

/// The CPU time of all the children that have been waited for.
pub(super) fn children_cpu_time() -> Duration {
    usage_of(libc::RUSAGE_CHILDREN).0
}

fn usage_of(whom: libc::c_int) -> (Duration, u64) {
    // SAFETY: all zeros is a valid `rusage`, and the call only fills it in.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(whom, &mut usage);
        usage
    };
    let duration = |time: libc::timeval| Duration::new(time.tv_sec as u64, time.tv_usec as u32 * 1000);
    let unit = if cfg!(target_os = "macos") { 1 } else { 1024 };
    (duration(usage.ru_utime) + duration(usage.ru_stime), usage.ru_maxrss as u64 * unit)
}

/// Signals a child, or the whole `group` that it leads. It must not have been waited for, so that its id is still its own.
pub(super) fn signal(child: &Child, signal: i32, group: bool) {
    let id = child.id() as libc::pid_t;
    // SAFETY: `kill` touches no memory.
    unsafe { libc::kill(if group { -id } else { id }, signal) };
}

/// Has the kernel stop the child when the thread that starts it ends, even by SIGKILL.
pub(super) fn tie_to_parent(command: &mut Command) {
    #[cfg(target_os = "linux")]
    {
        use std::os::unix::process::CommandExt;
        let parent = std::process::id();
        let tie = move || {
            // SAFETY: this request takes a signal number, and touches no memory.
            unsafe { libc::prctl(libc::PR_SET_PDEATHSIG, SIGTERM as libc::c_ulong) };
            let orphaned = std::os::unix::process::parent_id() != parent;
            if orphaned { Err(std::io::ErrorKind::Interrupted.into()) } else { Ok(()) }
        };
        // SAFETY: the closure only makes two system calls, both of which are safe between fork and exec.
        unsafe { command.pre_exec(tie) };
    }
    #[cfg(not(target_os = "linux"))]
    let _ = command;
}
