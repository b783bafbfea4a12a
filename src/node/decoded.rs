//! What a receiver reports: the links that it heard, and at a destination what became of each packet.

use std::sync::Arc;

use crate::detect::DetectorTally;
use crate::mac::{Schedule, SequenceNumber};

/// The number of a destination that transmits, which is past that of any relay or user.
pub(crate) const DESTINATION: usize = 9;

/// What a receiver measured of one transmitter in one slot.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct LinkReport {
    /// 0 for the source; relays and users count from 1. See also [`DESTINATION`].
    pub from: usize,
    pub packet: SequenceNumber,
    /// The slot's start and length.
    pub time: i64,
    pub length: usize,
    /// Es/N0 per subcarrier that the link would give a transmitter of power 1.
    pub snr_db: f32,
    pub cfo_hz: f32,
}

/// How hard a decoder searches.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Effort {
    #[default]
    Full,
    /// For when the destination has fallen behind its radio.
    Narrow,
}

/// What became of one packet of payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Outcome<'a> {
    /// 0 for the source, or the user whose packet it is.
    pub user: usize,
    /// The packet, if its CRC passed.
    pub bytes: Option<&'a [u8]>,
    /// Whether it was delivered before as having failed.
    pub had_failed: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Attempt {
    pub user: usize,
    pub good: bool,
    /// How an earlier one on the same packet ended.
    pub earlier: Option<bool>,
}

/// All that a destination made of one packet number. Its buffers are reused.
#[derive(Debug, Default)]
pub(crate) struct Decoded {
    pub packet: SequenceNumber,
    /// The one that numbered it.
    pub schedule: Option<Arc<dyn Schedule>>,
    /// When its first burst was heard.
    pub time: i64,
    /// Every transmitter heard in its bursts.
    pub links: Vec<LinkReport>,
    /// Whether its number has gone by already, heard or not.
    pub is_late: bool,
    pub effort: Effort,
    pub detector: DetectorTally,
    pub(super) attempts: Vec<Attempt>,
    /// The packets, end to end.
    pub(super) bytes: Vec<u8>,
}

impl Decoded {
    /// Its packets: one, or in a group several. None comes again unless it had failed and now has not.
    pub(crate) fn packets(&self) -> impl Iterator<Item = Outcome<'_>> {
        let length = self.bytes.len() / self.attempts.len().max(1);
        let all = self.attempts.iter().zip(self.bytes.chunks(length.max(1)));
        all.filter(|(it, _)| it.earlier.is_none_or(|was_good| it.good && !was_good)).map(|(it, bytes)| {
            Outcome { user: it.user, bytes: it.good.then_some(bytes), had_failed: it.earlier.is_some() }
        })
    }

    /// Makes it one record of a two-way link, which arrived at `time`.
    pub(super) fn hold_record(&mut self, packet: SequenceNumber, time: i64, record: &[u8]) {
        (self.packet, self.time) = (packet, time);
        self.attempts.clear();
        self.attempt(0, record.len(), |bytes| {
            bytes.copy_from_slice(record);
            true
        });
    }

    /// Makes room for one more packet, which `decode` fills and passes or fails.
    pub(super) fn attempt(&mut self, user: usize, length: usize, decode: impl FnOnce(&mut [u8]) -> bool) {
        let start = self.attempts.len() * length;
        self.bytes.resize(start + length, 0);
        self.attempts.push(Attempt { user, good: decode(&mut self.bytes[start..]), earlier: None });
    }
}
