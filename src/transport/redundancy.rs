//! How many repair packets go with the data.

pub(crate) const MAX_REDUNDANCY: f64 = 100.0;
pub(super) const DEFAULT_REDUNDANCY: f64 = 0.25;

/// How much repair to send.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Redundancy {
    /// Exactly this share of extra packets, rounded up.
    Share(f64),
    /// The default for a recording, which must end.
    Recording,
    /// The default for a radio, where a file is sent until the source is stopped.
    Radio,
}

pub(super) fn repair_packets(symbols: usize, share: f64) -> u64 {
    // 10 × 0.1 must come to 1, although the nearest double to 0.1 is above it.
    (symbols as f64 * share * (1.0 - 1e-12)).ceil() as u64
}
