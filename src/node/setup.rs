//! What all the nodes of one network share, and the parts that they make from it.

use std::sync::Arc;

use super::decoder::BurstDecoder;
use super::layout::Layout;
use super::outbox::Outbox;
use super::settings::{ReceiverSettings, RelaySettings};
use crate::code::Modulation;
use crate::dsp::simd;
use crate::error::Result;
use crate::fec::Coding;
use crate::mac::{AirSettings, Schedule, Timing};
use crate::phy::{BurstFormat, Extension, Form, Framing, PhySettings, SoftDemapper, Transmitter};
use crate::scheme::{Design, Protocol};

pub(super) type Scheduler =
    dyn Fn(&Protocol, &AirSettings, Framing) -> Result<Arc<dyn Schedule>> + Send + Sync;

/// What stays the same whatever the coding.
pub(super) struct Blueprint {
    /// The scheme's, for messages.
    pub name: &'static str,
    /// What tells the scheme from others on the air.
    pub identity: String,
    pub in_format_2: bool,
    pub design: Box<dyn Fn(Modulation) -> Result<Design> + Send + Sync>,
    pub scheduler: Box<Scheduler>,
    pub receiver: ReceiverSettings,
    pub relay: RelaySettings,
}

#[derive(Clone)]
pub(super) struct Setup {
    pub blueprint: Arc<Blueprint>,
    pub air: AirSettings,
    pub phy: PhySettings,
    pub layout: Arc<Layout>,
    pub schedule: Arc<dyn Schedule>,
    /// A packet's bursts, for each sub-frame at which a relay may join, and last for when it never does. Where it has
    /// no choice, there is only the schedule's own.
    pub joins: Arc<[Vec<BurstFormat>]>,
}

impl Setup {
    pub(super) fn new(blueprint: Arc<Blueprint>, air: AirSettings) -> Result<Self> {
        air.validate()?;
        let coding = air.coding();
        let layout = Layout::new(blueprint.name, (blueprint.design)(coding.modulation)?, coding, air.timing)?;
        let extension = Extension { form: Form::for_coding(&coding), coding, version: 0, link: 0 };
        let framing =
            Framing { codewords: layout.codewords, extension: blueprint.in_format_2.then_some(extension) };
        let schedule = (blueprint.scheduler)(&layout.protocols[0], &air, framing)?;
        let later = layout.protocols[1..].iter().filter(|_| air.timing == Timing::Aligned);
        let later = later.map(|protocol| BurstFormat::of_phases(protocol, framing, |_| true));
        let first = schedule.slots().take(schedule.parts()).map(|slot| slot.format.clone()).collect();
        let joins = [first].into_iter().chain(later).collect();
        let phy = PhySettings {
            level: simd::best(),
            identity: schedule.identity(&blueprint.identity, &air),
            unit_power: air.unit_power(),
            carrier_cycles: air.frequency_hz / air.sample_rate_hz,
            genie: None,
        };
        Ok(Self { blueprint, air, phy, layout: Arc::new(layout), schedule, joins })
    }

    /// The same network with the coding that a header names. It is held to all the limits of a configuration.
    pub(super) fn following(&self, coding: Coding) -> Result<Self> {
        Self::new(Arc::clone(&self.blueprint), self.air.with_coding(coding))
    }

    pub(super) fn protocol(&self) -> &Protocol {
        &self.layout.protocols[0]
    }

    pub(super) fn outbox(&self, node: usize) -> Outbox {
        let transmitter = Transmitter::new(&self.phy, node, self.air.modulation, self.protocol().symbols);
        Outbox::new(Arc::clone(&self.schedule), transmitter, node)
    }

    /// A decoder for the first `parts` bursts of a packet in which no relay has joined yet, as so many `antennas`
    /// hear them.
    pub(super) fn decoder(&self, parts: usize, antennas: usize) -> BurstDecoder {
        let never = &self.joins[self.joins.len() - 1][..parts];
        self.decoder_for([never].into_iter(), antennas, self.blueprint.receiver)
    }

    /// The destination's decoder, for all of a packet's bursts.
    pub(super) fn whole_decoder(&self, settings: ReceiverSettings) -> BurstDecoder {
        self.decoder_for(self.joins.iter().map(Vec::as_slice), self.protocol().rx_antennas, settings)
    }

    fn decoder_for<'a>(
        &self,
        joins: impl Iterator<Item = &'a [BurstFormat]>,
        antennas: usize,
        settings: ReceiverSettings,
    ) -> BurstDecoder {
        let code = (self.protocol(), self.air.modulation);
        let demapper = |formats: &[BurstFormat]| {
            SoftDemapper::new(self.phy.level, formats.to_vec(), code, antennas, settings)
        };
        BurstDecoder::new(joins.map(demapper).collect(), self.layout.codec(), self.layout.transmissions())
    }
}
