//! What the runtime may ask of any radio. Times are counts of samples at the air rate.

use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

use super::datatype::RawFormat;
use crate::dsp::Sample;
use crate::error::Result;
use crate::mac::{AirSettings, Timing};
use crate::node::Lull;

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

/// How samples come from a file or a device, before they are converted to the air's rate and carrier.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Form {
    pub format: RawFormat,
    /// How many are interleaved.
    pub channels: usize,
    pub sample_rate_hz: f64,
    pub centre_hz: f64,
    /// Whether Q is taken to come before I.
    pub swapped: bool,
}

impl Form {
    /// That of one antenna's buffer.
    pub(super) fn of(needs: &RadioNeeds) -> Self {
        let RadioNeeds { sample_rate_hz, frequency_hz: centre_hz, .. } = *needs;
        Self { format: RawFormat::NATIVE, channels: 1, sample_rate_hz, centre_hz, swapped: false }
    }
}

/// Whole samples as they came.
#[derive(Clone, Copy)]
pub(crate) struct Input<'a> {
    pub bytes: &'a [u8],
    pub form: Form,
}

/// A fault that the radio has recovered from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RadioEvent {
    /// A burst was asked for too late, and was dropped.
    Late,
    /// The transmitter ran dry inside a burst.
    #[cfg_attr(not(feature = "soapy"), expect(dead_code, reason = "only a device can run dry"))]
    Underflow,
    /// The device had a burst in good time, and threw it away because of an earlier fault.
    #[cfg_attr(not(feature = "soapy"), expect(dead_code, reason = "only a device discards"))]
    Discarded,
    /// Received samples were lost; the count may be an estimate.
    Overflow { lost_samples: u64 },
}

/// A device's gains, for each direction that its node uses.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Gains {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rx_gain: Option<RxGain>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tx_gain: Option<TxGain>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct RxGain {
    pub gain_db: f64,
    pub automatic: bool,
    /// It is automatic, and can go no lower.
    pub at_minimum: bool,
    pub moves: u64,
    /// How far the mean power of the loudest lasting signal lies under full scale.
    pub headroom_db: Option<f64>,
    /// How far the noise lies over the converter's rounding, down to −6.
    pub noise_margin_db: Option<f64>,
}

impl RxGain {
    /// With the first, OFDM never clips, even as a fade lifts it. With less than the second, clipping harms it.
    pub(crate) const GOOD_HEADROOM_DB: f64 = 15.0;
    pub(crate) const LEAST_HEADROOM_DB: f64 = 7.0;
    /// With the noise so little over the rounding, the SNR loses a dB.
    pub(crate) const LEAST_NOISE_MARGIN_DB: f64 = 6.0;
}

impl Display for RxGain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = if self.automatic { "automatic" } else { "fixed" };
        write!(f, "receive gain {} dB ({kind})", self.gain_db)?;
        self.headroom_db.map_or(Ok(()), |db| write!(f, ", with {db:.0} dB of headroom"))
    }
}

/// The overall transmit gain before `radio.tx_attenuation_db`, and how far it can go with no amplifier turned on.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct TxGain {
    pub gain_db: f64,
    pub least_db: f64,
    pub most_db: f64,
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

    /// What the last read took in, if that differs from what it gave.
    fn last_input(&self) -> Option<Input<'_>> {
        None
    }

    /// Queues a burst for `time`. A radio with no timestamps starts it as soon after that as it can.
    fn transmit(&mut self, time: i64, antennas: &[&[Sample]]) -> Result<()>;

    /// Lets a receiver that sets its own gain move it, if it has cause. `lull` starts at the end of the last read;
    /// there is none while the node hears nothing, and then any time will do.
    fn adjust_gain(&mut self, _lull: Option<Lull>) -> Result<()> {
        Ok(())
    }

    /// Whether a device's timestamps have been seen to follow its samples.
    #[cfg(feature = "soapy")]
    fn has_sound_timestamps(&self) -> bool {
        false
    }

    fn gains(&self) -> Gains {
        Gains::default()
    }

    /// Takes the oldest fault not yet reported.
    fn next_event(&mut self) -> Option<RadioEvent>;

    /// Lets the queued bursts leave, completes any files, and stops.
    fn close(&mut self) -> Result<()>;
}
