//! All that the physical layer is told: what stays fixed for a network, and what one burst is.

use std::sync::Arc;

use super::format::BurstFormat;
use super::genie::Genie;
use super::header::{Extension, Header, Identity};
use crate::dsp::simd::Level;

#[derive(Clone)]
pub(crate) struct PhySettings {
    pub level: Level,
    pub identity: Identity,
    /// The mean squared magnitude of the samples of a transmitter whose power share is 1.
    pub unit_power: f64,
    /// The carrier frequency over the sample rate.
    pub carrier_cycles: f64,
    pub genie: Option<Arc<dyn Genie>>,
}

/// One burst, to send or to read.
#[derive(Clone, Copy)]
pub(crate) struct BurstDescription<'a> {
    pub format: &'a BurstFormat,
    /// These three go in its headers, and mean nothing here.
    pub slot: u8,
    pub packet: u32,
    pub version: u8,
    /// Which of its packet's bursts it is, for a genie.
    pub part: usize,
}

impl BurstDescription<'_> {
    pub(crate) fn header(&self, port: usize, report: u32) -> Header {
        let Self { format, slot, packet, version, .. } = *self;
        let extension = format.extension.map(|extension| Extension { version, ..extension });
        Header { port: format.ports[port].number(), slot, packet, report, extension }
    }
}
