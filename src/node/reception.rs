//! One packet's slots on their way from the destination's front end to a decoder, and the result.

use super::host::LinkReport;
use crate::detect::DetectorTally;
use crate::phy::SlotData;

/// What became of one packet of payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Outcome<'a> {
    /// 0 for the source, or the XOR user whose packet it is.
    pub user: usize,
    pub packet: u32,
    /// The packet, if its CRC passed.
    pub bytes: Option<&'a [u8]>,
}

/// Everything heard under one packet number. Its buffers are reused.
#[derive(Debug, Default)]
pub(crate) struct Reception {
    pub(super) packet: u32,
    pub(super) time: i64,
    /// By part.
    pub(super) slots: Vec<SlotData>,
    /// The node whose timeline carried each part.
    pub(super) senders: Vec<usize>,
    pub(super) links: Vec<LinkReport>,
    /// Each packet's user, and whether it decoded.
    pub(super) results: Vec<(usize, bool)>,
    /// The packets, end to end.
    pub(super) bytes: Vec<u8>,
    pub(super) detector_tally: DetectorTally,
}

impl Reception {
    /// Empties it for another packet.
    pub(super) fn reset(&mut self, packet: u32, time: i64, parts: usize) {
        (self.packet, self.time) = (packet, time);
        self.slots.resize_with(parts, SlotData::default);
        self.slots.iter_mut().for_each(|slot| slot.present = false);
        self.senders.resize(parts, 0);
        self.links.clear();
        self.results.clear();
    }

    /// When its first slot was heard.
    pub(crate) fn time(&self) -> i64 {
        self.time
    }

    /// Every transmitter heard in its slots.
    pub(crate) fn links(&self) -> &[LinkReport] {
        &self.links
    }

    /// What the detector did to decode it.
    pub(crate) fn detector_tally(&self) -> DetectorTally {
        self.detector_tally
    }

    /// Its packets once it is decoded: one, or those of an XOR thread.
    pub(crate) fn packets(&self) -> impl Iterator<Item = Outcome<'_>> {
        let length = self.bytes.len() / self.results.len().max(1);
        self.results.iter().zip(self.bytes.chunks(length.max(1))).map(|(&(user, good), bytes)| Outcome {
            user,
            packet: self.packet,
            bytes: good.then_some(bytes),
        })
    }
}
