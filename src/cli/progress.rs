//! A transfer's progress on standard error: a bar on a terminal, and otherwise a line now and then.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use indicatif::{HumanBytes, ProgressBar, ProgressStyle};

use crate::runtime::Status;

/// At first. Lines then thin out, so that a node left running does not fill a log.
const LINE_EVERY: Duration = Duration::from_secs(2);

/// Its bar clears itself when dropped.
pub(super) struct Progress {
    bar: Option<ProgressBar>,
    started: Instant,
    last_line: Instant,
}

impl Progress {
    pub(super) fn new() -> Self {
        let wanted = std::io::stderr().is_terminal() && tracing::enabled!(tracing::Level::INFO);
        let style = ProgressStyle::with_template("{bar:30} {wide_msg}").ok().filter(|_| wanted);
        Self {
            bar: style.map(|style| ProgressBar::new(1).with_style(style)),
            started: Instant::now(),
            last_line: Instant::now(),
        }
    }

    pub(super) fn show(&mut self, status: &Status) {
        let progress = status.received.map(|received| received.progress).unwrap_or_default();
        if let Some(bar) = &self.bar {
            bar.update(|state| {
                state.set_len(progress.total_bytes.unwrap_or(u64::MAX).max(1));
                state.set_pos(progress.bytes);
            });
            bar.set_message(describe(status));
        } else if self.last_line.elapsed() >= LINE_EVERY.max(self.started.elapsed() / 10) {
            self.last_line = Instant::now();
            tracing::info!("{}", describe(status));
        }
    }

    /// Does something that writes to the terminal, without the bar in its way.
    pub(super) fn aside(&self, write: impl FnOnce()) {
        match &self.bar {
            Some(bar) => bar.suspend(write),
            None => write(),
        }
    }
}

/// A node's counts in a few words.
pub(super) fn describe(status: &Status) -> String {
    let mut parts = Vec::new();
    if let Some(received) = status.received {
        let (bytes, total) = (received.progress.bytes, received.progress.total_bytes);
        parts.push(match total {
            Some(total) => {
                format!("{} % of {}", (100 * bytes).checked_div(total).unwrap_or(100), HumanBytes(total))
            }
            None => HumanBytes(bytes).to_string(),
        });
        parts.push(format!("{} good packets, {} bad", received.packets_ok, received.packets_failed));
    }
    parts.extend(status.sent.map(|sent| format!("{} packets sent", sent.packets_sent)));
    parts.extend(
        status
            .relayed
            .as_ref()
            .map(|it| format!("spoke for {} of {} packets", it.packets_relayed, it.packets_offered)),
    );
    parts.extend(status.tunnel.map(|it| {
        format!(
            "{} IP packets out, {} in, {} dropped",
            it.packets_sent, it.packets_received, it.packets_dropped
        )
    }));
    parts.push(format!("{} of air", crate::text::seconds(status.air_seconds)));
    parts.extend(status.received.map(|received| format!("detector: {}", received.detector)));
    parts.join(", ")
}
