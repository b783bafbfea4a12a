//! Turns what a flywheel tells into events: warnings, link reports, and now and then a constellation.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::decoded::LinkReport;
use super::host::{Event, Host};
use super::setup::Setup;
use crate::dsp::Sample;
use crate::mac::{Notice, Schedule, SlotId};
use crate::phy::grid::DATA;
use crate::phy::{BurstData, BurstFormat, Placement};

/// One packet in so many shows its constellation.
const CONSTELLATION_EVERY: u32 = 4;
const CONSTELLATION_SYMBOLS: usize = 2;

pub(super) struct Observer {
    schedule: Arc<dyn Schedule>,
    sample_rate_hz: f64,
    links: Vec<LinkReport>,
}

impl Observer {
    pub(super) fn new(setup: &Setup) -> Self {
        let links = Vec::with_capacity(setup.protocol().relays() + 1);
        Self { schedule: Arc::clone(&setup.schedule), sample_rate_hz: setup.air.sample_rate_hz, links }
    }

    /// Tells the host, and gives a report for each node that was heard.
    pub(super) fn report(&mut self, notice: &Notice<'_>, host: &mut dyn Host) -> &[LinkReport] {
        self.links.clear();
        match *notice {
            Notice::Slot { id, at, ref data } if data.heard() => self.report_slot(id, at, data, host),
            Notice::Foreign(what) => host.event(Event::Foreign(what)),
            Notice::Warning(what) => host.event(Event::Warning(what)),
            _ => {}
        }
        &self.links
    }

    fn report_slot(&mut self, id: SlotId, at: Placement, data: &BurstData, host: &mut dyn Host) {
        let (format, packet) = (&self.schedule.slot(id).format, self.schedule.packet_number(id));
        for node in format.ports.iter().filter(|port| port.antenna == 0).map(|port| port.node) {
            let ports = || format.ports_of(node);
            if ports().any(|port| data.ports[port].heard) {
                let snr = ports().map(|port| data.snr(port)).sum::<f32>() / ports().count() as f32;
                self.links.push(LinkReport {
                    from: node,
                    packet,
                    time: at.start.round() as i64,
                    length: format.length(),
                    snr_db: 10.0 * snr.log10(),
                    cfo_hz: (at.carrier * self.sample_rate_hz / TAU) as f32,
                });
            }
        }
        self.links.iter().for_each(|&link| host.event(Event::Heard(link)));
        if packet.get().is_multiple_of(CONSTELLATION_EVERY) {
            show_constellation(format, data, host);
        }
    }
}

/// Shows the slot's first cells, if one path is so much stronger than the rest that they form a constellation.
pub(super) fn show_constellation(format: &BurstFormat, data: &BurstData, host: &mut dyn Host) {
    let share = |path: usize| format.ports[format.paths[path].port].power;
    let powers = || (0..format.paths.len()).map(|path| (path, data.path_power(path, 0) * share(path)));
    let Some((path, power)) = powers().max_by(|a, b| a.1.total_cmp(&b.1)) else { return };
    if power <= 0.9 * powers().map(|(_, power)| power).sum::<f32>() {
        return;
    }
    let (response, gains) = data.path(path, 0);
    let mut points = [Sample::ZERO; CONSTELLATION_SYMBOLS * DATA];
    let mut count = 0;
    let active = (0..format.data_symbols)
        .filter(|symbol| !format.ports[format.paths[path].port].terms[symbol % format.uses.len()].is_empty());
    for symbol in active.take(CONSTELLATION_SYMBOLS) {
        for cell in 0..DATA {
            points[count] =
                data.rows(0)[symbol].get(cell) / (response.get(cell) * gains[symbol] * share(path).sqrt());
            count += usize::from(points[count].is_finite());
        }
    }
    host.event(Event::Constellation(&points[..count]));
}
