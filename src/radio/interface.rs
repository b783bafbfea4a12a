//! What the runtime may ask of any radio. Times are counts of samples at the air rate.

use crate::dsp::Sample;
use crate::error::Result;
use crate::phy::{AirSettings, Timing};

/// What a node needs of its radio.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct RadioNeeds {
    pub sample_rate_hz: f64,
    pub frequency_hz: f64,
    /// 0 for a node that only transmits.
    pub rx_antennas: usize,
    /// 0 for a node that only receives.
    pub tx_antennas: usize,
    /// Whether bursts must leave at their exact time, as aligned timing requires.
    pub timed: bool,
    /// How late a burst may start without running into another; 0 when `timed`.
    pub guard_ms: f64,
}

impl RadioNeeds {
    /// The needs of a node with these numbers of receive and transmit antennas.
    pub(crate) fn new(air: &AirSettings, (rx_antennas, tx_antennas): (usize, usize)) -> Self {
        let timed = air.timing == Timing::Aligned;
        Self {
            sample_rate_hz: air.sample_rate_hz,
            frequency_hz: air.frequency_hz,
            rx_antennas,
            tx_antennas,
            timed,
            guard_ms: if timed { 0.0 } else { air.guard_ms },
        }
    }
}

/// What moves a radio's time on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pace {
    /// It waits for the node, and loses nothing: files and virtual time.
    Patient,
    /// It runs by itself, and a slow node overflows.
    WallClock,
}

/// The outcome of a read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Received {
    /// Time has moved on by `count` samples from `time`, and each receive antenna's buffer holds them.
    /// `time` never runs backwards, and jumps forward over lost samples.
    Samples { time: i64, count: usize },
    /// Nothing came for a fraction of a second. The caller may check for signals, and read again.
    Nothing,
    /// The recording is over, or the emulator has shut down in good order.
    End,
}

/// A fault that the radio has recovered from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RadioEvent {
    /// A burst was asked for too late, and was dropped.
    Late,
    /// The transmitter ran dry inside a burst.
    #[cfg_attr(not(feature = "soapy"), expect(dead_code, reason = "only a device can run dry"))]
    Underflow,
    /// Received samples were lost; the count may be an estimate.
    Overflow { lost_samples: u64 },
}

/// A half-duplex radio, driven by one thread.
pub(crate) trait Radio: Send {
    fn pace(&self) -> Pace;

    /// How far beyond the end of the last read a node's own bursts must have been handed over before the next
    /// read, if none is to be late.
    fn horizon_samples(&self) -> i64;

    /// Waits for the next block and resizes `buffers`, one for each receive antenna, to hold it. For a node
    /// that only transmits there are no buffers, and this is its clock. In virtual time, calling it tells the
    /// emulator that the node has dealt with the previous block.
    fn read(&mut self, buffers: &mut [Vec<Sample>]) -> Result<Received>;

    /// Queues a burst for `time`. A radio with no timestamps starts it as soon after that as it can.
    fn transmit(&mut self, time: i64, antennas: &[&[Sample]]) -> Result<()>;

    /// Takes the oldest fault not yet reported.
    fn next_event(&mut self) -> Option<RadioEvent>;

    /// Lets the queued bursts leave, completes any files, and stops.
    fn close(&mut self) -> Result<()>;
}
