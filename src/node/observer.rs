//! Turns a slot that was read into events: link reports, and now and then a constellation.

use std::f64::consts::TAU;

use super::host::{Event, Host, LinkReport};
use crate::dsp::Sample;
use crate::phy::grid::DATA;
use crate::phy::{Placement, Plan, SlotData, SlotId};

/// One packet in so many shows its constellation.
const CONSTELLATION_EVERY: u32 = 4;
const CONSTELLATION_SYMBOLS: usize = 2;

/// A report for each node that was heard in a slot.
pub(super) fn links<'a>(
    plan: &'a Plan,
    id: SlotId,
    at: Placement,
    data: &'a SlotData,
) -> impl Iterator<Item = LinkReport> + 'a {
    let format = &plan.slot(id).format;
    let first_antennas = format.ports.iter().filter(move |port| port.antenna == 0 && data.present);
    first_antennas.filter(move |port| format.ports_of(port.node).any(|port| data.ports[port].heard)).map(
        move |port| {
            let snr = format.ports_of(port.node).map(|port| data.snr(port)).sum::<f32>()
                / format.ports_of(port.node).count() as f32;
            LinkReport {
                from: port.node,
                packet: plan.packet_number(id),
                time: at.start.round() as i64,
                length: format.length(),
                snr_db: 10.0 * snr.log10(),
                cfo_hz: (at.carrier * plan.sample_rate_hz / TAU) as f32,
            }
        },
    )
}

pub(super) fn report(plan: &Plan, id: SlotId, at: Placement, data: &SlotData, host: &mut dyn Host) {
    links(plan, id, at, data).for_each(|link| host.event(Event::Heard(link)));
    if data.heard() && plan.packet_number(id).is_multiple_of(CONSTELLATION_EVERY) {
        show_constellation(plan, id, data, host);
    }
}

/// Shows the slot's first cells, if one path is so much stronger than the rest that they form a constellation.
fn show_constellation(plan: &Plan, id: SlotId, data: &SlotData, host: &mut dyn Host) {
    let format = &plan.slot(id).format;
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
        .filter(|symbol| !format.paths[path].terms[symbol % format.uses.len()].is_empty());
    for symbol in active.take(CONSTELLATION_SYMBOLS) {
        for cell in 0..DATA {
            points[count] =
                data.rows(0)[symbol].get(cell) / (response.get(cell) * gains[symbol] * share(path).sqrt());
            count += usize::from(points[count].is_finite());
        }
    }
    host.event(Event::Constellation(&points[..count]));
}
