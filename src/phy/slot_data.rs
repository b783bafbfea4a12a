//! All that a receiver learnt from one slot.
//!
//! Data cell k of symbol t is Σ over paths of response(k)·gain(t)·√power·(what the path carries), plus noise.

use super::format::SlotFormat;
use super::grid::Row;
use crate::dsp::Sample;
use crate::dsp::antennas::MOST_ANTENNAS;

/// What was made of one port's beacon.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PortData {
    /// Its training was surely there.
    pub heard: bool,
    /// Its header's note, if the header could be read.
    pub note: Option<u32>,
}

/// A slot's cells and channels. Its buffers are reused from slot to slot.
#[derive(Debug, Default)]
pub(crate) struct SlotData {
    /// Whether anything was found in the slot. If not, the rest means nothing.
    pub present: bool,
    pub ports: Vec<PortData>,
    /// The noise variance of a cell at each antenna.
    pub noise: [f32; MOST_ANTENNAS],
    antennas: usize,
    symbols: usize,
    rows: Vec<Row>,
    beacons: Vec<Row>,
    responses: Vec<Row>,
    gains: Vec<Sample>,
}

fn refill<T: Clone>(buffer: &mut Vec<T>, length: usize, value: T) {
    buffer.clear();
    buffer.resize(length, value);
}

impl SlotData {
    /// Makes it an empty slot of the given format.
    pub(super) fn reset(&mut self, format: &SlotFormat, antennas: usize) {
        (self.present, self.antennas, self.symbols) = (false, antennas, format.data_symbols);
        refill(&mut self.ports, format.ports.len(), PortData::default());
        refill(&mut self.beacons, format.ports.len() * antennas, Row::ZERO);
        refill(&mut self.responses, format.paths.len() * antennas, Row::ZERO);
        refill(&mut self.gains, format.paths.len() * antennas * self.symbols, Sample::ZERO);
    }

    /// Makes room for a slot of any of the formats. Buffers change hands, and must not grow each time they do.
    pub(super) fn make_room<'a>(&mut self, formats: impl Iterator<Item = &'a SlotFormat>, antennas: usize) {
        if self.rows.is_empty() {
            let most = |(paths, symbols): (usize, usize), format: &SlotFormat| {
                (paths.max(format.paths.len()), symbols.max(format.data_symbols))
            };
            let (paths, symbols) = formats.fold((0, 0), most);
            // Rows are always written before they are read, so they are never cleared.
            self.rows.resize(antennas * symbols, Row::ZERO);
            self.ports.reserve(paths);
            self.beacons.reserve(antennas * paths);
            self.responses.reserve(antennas * paths);
            self.gains.reserve(antennas * paths * symbols);
        }
    }

    pub(crate) fn antennas(&self) -> usize {
        self.antennas
    }

    /// Whether any port was surely there.
    pub(crate) fn heard(&self) -> bool {
        self.present && self.ports.iter().any(|port| port.heard)
    }

    /// An antenna's data symbols.
    pub(crate) fn rows(&self, antenna: usize) -> &[Row] {
        &self.rows[antenna * self.symbols..][..self.symbols]
    }

    pub(super) fn rows_mut(&mut self, antenna: usize) -> &mut [Row] {
        &mut self.rows[antenna * self.symbols..][..self.symbols]
    }

    /// The channel from a port itself, for a power share of 1.
    pub(crate) fn beacon(&self, port: usize, antenna: usize) -> &Row {
        &self.beacons[port * self.antennas + antenna]
    }

    pub(super) fn beacon_mut(&mut self, port: usize, antenna: usize) -> &mut Row {
        &mut self.beacons[port * self.antennas + antenna]
    }

    /// A path's frequency response, and its gain in each data symbol.
    pub(crate) fn path(&self, path: usize, antenna: usize) -> (&Row, &[Sample]) {
        let index = path * self.antennas + antenna;
        (&self.responses[index], &self.gains[index * self.symbols..][..self.symbols])
    }

    pub(super) fn path_mut(&mut self, path: usize, antenna: usize) -> (&mut Row, &mut [Sample]) {
        let index = path * self.antennas + antenna;
        (&mut self.responses[index], &mut self.gains[index * self.symbols..][..self.symbols])
    }

    /// The mean power of a path over the data, for a power share of 1.
    pub(crate) fn path_power(&self, path: usize, antenna: usize) -> f32 {
        let (response, gains) = self.path(path, antenna);
        response.power() * (gains.iter().map(Sample::norm_sqr).sum::<f32>() / gains.len() as f32)
    }

    /// The Es/N0 that a port's link gives a power share of 1, averaged over the antennas.
    pub(crate) fn snr(&self, port: usize) -> f32 {
        (0..self.antennas)
            .map(|antenna| self.beacon(port, antenna).power() / self.noise[antenna])
            .sum::<f32>()
            / self.antennas as f32
    }
}
