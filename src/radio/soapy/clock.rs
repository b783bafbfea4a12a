//! Gives each received block its time. Samples are counted; a device's timestamps measure the gaps, but only
//! once they have been seen to agree with the count.

use super::port::{Port, lost_radio};
use crate::error::Result;

/// Timestamps are believed after this many blocks in a row agree with the count, and given up after as many
/// in all disagree.
const AGREEMENTS: u32 = 2;
const DISAGREEMENTS: u32 = 8;
/// A longer jump means that someone has set the device's time.
const LONGEST_GAP_S: f64 = 3600.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stamps {
    OnTrial { agreed: u32, disagreed: u32 },
    Sound,
    Useless,
}

#[derive(Clone, Debug)]
pub(super) struct Clock {
    rate_hz: f64,
    pub stamps: Stamps,
    /// The time of the next sample, if none is lost.
    pub now: i64,
    /// The latest fresh timestamp, and the time of its sample. Staying near it keeps the arithmetic exact even
    /// on a device that counts from 1970.
    anchor: Option<(i64, i64)>,
}

impl Clock {
    pub(super) fn new(rate_hz: f64, claims_time: bool) -> Self {
        let stamps = if claims_time { Stamps::OnTrial { agreed: 0, disagreed: 0 } } else { Stamps::Useless };
        Self { rate_hz, stamps, now: 0, anchor: None }
    }

    pub(super) fn samples(&self, seconds: f64) -> i64 {
        (seconds * self.rate_hz).round() as i64
    }

    pub(super) fn time_of(&self, device_ns: i64) -> i64 {
        let (anchor_ns, time) = self.anchor.unwrap_or_default();
        time.saturating_add(self.samples(device_ns.saturating_sub(anchor_ns) as f64 * 1e-9))
    }

    pub(super) fn device_ns(&self, time: i64) -> i64 {
        let (anchor_ns, anchor_time) = self.anchor.unwrap_or_default();
        anchor_ns.saturating_add(((time - anchor_time) as f64 * 1e9 / self.rate_hz).round() as i64)
    }

    /// The time by the device's own clock, which is ahead of the samples that have been read.
    pub(super) fn device_now(&self, port: &mut impl Port) -> Result<i64> {
        Ok(self.time_of(port.hardware_ns().map_err(lost_radio)?).max(self.now))
    }

    /// Takes a block, and returns how many samples were lost before it. `estimated_loss` stands in where the
    /// timestamps cannot tell.
    pub(super) fn advance(&mut self, count: usize, stamp_ns: i64, estimated_loss: i64) -> i64 {
        // A driver that has no time for a block leaves the last one in place.
        let fresh = self.anchor.is_none_or(|(anchor_ns, _)| anchor_ns != stamp_ns);
        let jump = self.time_of(stamp_ns).saturating_sub(self.now);
        let measured = fresh && (2..self.samples(LONGEST_GAP_S)).contains(&jump);
        let lost = if self.stamps == Stamps::Sound && measured { jump } else { estimated_loss };
        if let Stamps::OnTrial { agreed, disagreed } = self.stamps
            && self.anchor.is_some()
        {
            self.stamps = match (fresh && jump == 0, agreed + 1, disagreed + 1) {
                (true, AGREEMENTS, _) => Stamps::Sound,
                (true, agreed, _) => Stamps::OnTrial { agreed, disagreed },
                (false, _, DISAGREEMENTS) => Stamps::Useless,
                (false, _, disagreed) => Stamps::OnTrial { agreed: 0, disagreed },
            };
        }
        self.now += lost;
        if fresh {
            self.anchor = Some((stamp_ns, self.now));
        }
        self.now += count as i64;
        lost
    }
}
