//! The layout of a two-way burst, which follows from its label alone.

use crate::mac::two_way::{Label, MOST_DATA_SYMBOLS};
use crate::node::setup::Setup;
use crate::phy::{BurstDescription, BurstFormat, Extension, Form, Framing};

/// One for each form of preamble.
pub(super) struct Formats(pub Vec<BurstFormat>);

impl Formats {
    /// They start at their longest.
    pub(super) fn new(setup: &Setup) -> Self {
        let format = |form: Form| {
            let extension = Some(Extension { form, coding: setup.air.coding(), version: 0, link: 0 });
            BurstFormat::of_phases(
                setup.protocol(),
                Framing { codewords: MOST_DATA_SYMBOLS, extension },
                |_| true,
            )
        };
        Self(Form::ALL.into_iter().flat_map(format).collect())
    }

    /// The burst, and its header's report.
    pub(super) fn describe(&mut self, label: &Label) -> (BurstDescription<'_>, u32) {
        let (format, header) = (&mut self.0[label.form.index()], label.header());
        (format.ports[0].node, format.data_symbols, format.extension) =
            (label.from, label.data_symbols, header.extension);
        let burst = BurstDescription {
            format,
            slot: header.slot,
            packet: header.packet,
            version: label.start.version,
            part: 0,
        };
        (burst, header.report)
    }
}
