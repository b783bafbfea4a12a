//! Turns labelled packets into samples.

use super::formats::Formats;
use crate::dsp::Sample;
use crate::fec::{IncrementalCodec, Start};
use crate::mac::SequenceNumber;
use crate::mac::two_way::Label;
use crate::node::host::{Host, Mark, Transmission};
use crate::node::setup::Setup;
use crate::phy::{Content, Placement, Transmitter};

pub(super) struct Speaker {
    formats: Formats,
    transmitter: Transmitter,
    codec: IncrementalCodec,
    frame: Vec<u8>,
    /// The samples so far, and the time of the first.
    samples: [Vec<Sample>; 1],
    time: i64,
    marks: Vec<Mark>,
}

impl Speaker {
    pub(super) fn new(setup: &Setup, node: usize) -> Self {
        Self {
            formats: Formats::new(setup),
            transmitter: Transmitter::new(&setup.phy, node, setup.air.modulation, 1),
            codec: IncrementalCodec::default(),
            frame: Vec::new(),
            samples: [Vec::new()],
            time: 0,
            marks: Vec::new(),
        }
    }

    /// Adds a burst at `time`, which must be after the last one. It gives the start of the parity that is still unsent.
    pub(super) fn add(&mut self, time: i64, label: &Label, packet: &[u8]) -> Start {
        let increment = label.increment();
        self.codec.encode(packet, label.seed(), &increment, &mut self.frame);
        if self.marks.is_empty() {
            self.time = time;
        }
        let ((burst, report), offset) = (self.formats.describe(label), (time - self.time) as usize);
        let length = burst.format.length();
        self.marks.push(Mark { offset, length, packet: SequenceNumber::new(label.seed().into(), 1) });
        self.samples[0].resize(offset + length, Sample::ZERO);
        self.transmitter.set_modulation(label.coding.modulation);
        let at = Placement { start: time as f64, ..Placement::default() };
        self.transmitter.modulate(&burst, &at, (report, Content::Frame(&self.frame)), &mut self.samples);
        self.codec.after(&increment)
    }

    /// Sends what there is, without a break.
    pub(super) fn flush(&mut self, host: &mut dyn Host) {
        if !self.marks.is_empty() {
            host.transmit(Transmission {
                time: self.time,
                antennas: &[&self.samples[0]],
                slots: &self.marks,
            });
        }
        self.marks.clear();
        self.samples[0].clear();
    }
}
