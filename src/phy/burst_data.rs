//! All that a receiver learnt from one burst.
//!
//! Data cell k of symbol t is Σ over paths of response(k)·gain(t)·√power·(what the path carries), plus noise.

use super::channel_estimation::{CLEAR, FAINT};
use super::format::BurstFormat;
use super::grid::{Row, Variances};
use super::header::{Header, Unread};
use super::noise_map::NoiseMap;
use crate::dsp::antennas::MOST_ANTENNAS;
use crate::dsp::{LANES, Lanes, Sample};

/// The most of each thing that a receiver's bursts have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Room {
    pub antennas: usize,
    pub paths: usize,
    pub symbols: usize,
    pub data_symbols: usize,
}

impl Room {
    pub(super) fn for_any<'a>(formats: impl Iterator<Item = &'a BurstFormat>, antennas: usize) -> Self {
        formats.fold(Self { antennas, paths: 1, symbols: 1, data_symbols: 1 }, |room, format| Self {
            antennas,
            paths: room.paths.max(format.paths.len()),
            symbols: room.symbols.max(format.symbols()),
            data_symbols: room.data_symbols.max(format.data_symbols),
        })
    }
}

/// What was made of one port's preamble.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PortData {
    /// How sure each antenna is that it was there.
    pub(super) evidence: [f32; MOST_ANTENNAS],
    pub(super) header: Result<Header, Unread>,
    /// Its training was surely there.
    pub heard: bool,
    /// Its header's report, if the header could be read.
    pub report: Option<u32>,
}

impl PortData {
    const UNHEARD: Self =
        Self { evidence: [0.0; MOST_ANTENNAS], header: Err(Unread::Damaged), heard: false, report: None };
}

/// A burst's cells and channels. Its buffers are reused from burst to burst.
#[derive(Debug, Default)]
pub(crate) struct BurstData {
    /// Whether anything was found in the burst. If not, the rest means nothing.
    pub present: bool,
    pub ports: Vec<PortData>,
    /// The redundancy version, if a header gave it.
    pub version: Option<u8>,
    /// The noise variance at each antenna, of a cell that no interference hit.
    pub noise: [f32; MOST_ANTENNAS],
    /// Whether an antenna's cells have `variances` of their own.
    disturbed: [bool; MOST_ANTENNAS],
    variances: Vec<Variances>,
    antennas: usize,
    symbols: usize,
    rows: Vec<Row>,
    preambles: Vec<Row>,
    responses: Vec<Row>,
    gains: Vec<Sample>,
}

fn refill<T: Clone>(buffer: &mut Vec<T>, length: usize, value: T) {
    buffer.clear();
    buffer.resize(length, value);
}

impl BurstData {
    /// Makes it an empty burst of the given format.
    pub(super) fn reset(&mut self, format: &BurstFormat, antennas: usize) {
        (self.present, self.antennas, self.symbols) = (false, antennas, format.data_symbols);
        refill(&mut self.ports, format.ports.len(), PortData::UNHEARD);
        (self.version, self.disturbed) = (None, [false; MOST_ANTENNAS]);
        refill(&mut self.preambles, format.ports.len() * antennas, Row::ZERO);
        refill(&mut self.responses, format.paths.len() * antennas, Row::ZERO);
        refill(&mut self.gains, format.paths.len() * antennas * self.symbols, Sample::ZERO);
    }

    /// Buffers change hands, and must not grow each time they do.
    pub(super) fn make_room(&mut self, Room { antennas, paths, data_symbols, .. }: Room) {
        if self.rows.len() < antennas * data_symbols {
            // Rows are always written before they are read, so they are never cleared.
            self.rows.resize(antennas * data_symbols, Row::ZERO);
            self.variances.reserve(antennas * data_symbols);
            self.ports.reserve(paths);
            self.preambles.reserve(antennas * paths);
            self.responses.reserve(antennas * paths);
            self.gains.reserve(antennas * paths * data_symbols);
        }
    }

    pub(crate) fn antennas(&self) -> usize {
        self.antennas
    }

    /// Whether any port was surely there.
    pub(crate) fn heard(&self) -> bool {
        self.present && self.ports.iter().any(|port| port.heard)
    }

    /// Decides from their evidence which ports were heard, and says whether anything is there.
    pub(super) fn judge_ports(&mut self) -> bool {
        let total = |port: &PortData| port.evidence.iter().sum::<f32>();
        self.ports.iter_mut().for_each(|port| port.heard = total(port) > CLEAR);
        self.present = self.ports.iter().any(|port| total(port) > FAINT);
        self.present
    }

    /// Whether interference has made some of an antenna's cells noisier than others.
    pub(crate) fn is_disturbed(&self, antenna: usize) -> bool {
        self.disturbed[antenna]
    }

    /// The same for any antenna, if there is anything in the burst.
    pub(crate) fn is_disturbed_anywhere(&self) -> bool {
        self.present && self.disturbed.contains(&true)
    }

    /// The variances of each data symbol's cells at an antenna, or none if all are [`BurstData::noise`].
    pub(crate) fn variances(&self, antenna: usize) -> &[Variances] {
        if self.disturbed[antenna] { &self.variances[antenna * self.symbols..][..self.symbols] } else { &[] }
    }

    /// The variances of one group of data cells.
    #[inline(always)]
    pub(crate) fn group_variances(&self, antenna: usize, symbol: usize, group: usize) -> Lanes {
        let own = self.variances(antenna).get(symbol);
        own.map_or([self.noise[antenna]; LANES], |variances| variances.0.as_chunks().0[group])
    }

    pub(super) fn set_variances(&mut self, antenna: usize, map: &NoiseMap) {
        (self.noise[antenna], self.disturbed[antenna]) = (map.floor, true);
        self.variances.resize(self.variances.len().max(self.antennas * self.symbols), Variances::ZERO);
        for (symbol, variances) in
            self.variances[antenna * self.symbols..][..self.symbols].iter_mut().enumerate()
        {
            *variances = map.cells(symbol);
        }
    }

    /// Sets the first antenna's cells to zero wherever their variance is over `most`.
    pub(super) fn erase_above(&mut self, most: f32) {
        for (row, variances) in self.rows.iter_mut().zip(&self.variances[..self.symbols]) {
            *row = row.weighted(&Variances::from_fn(|cell| f32::from(variances.0[cell] <= most)));
        }
    }

    /// An antenna's data symbols.
    pub(crate) fn rows(&self, antenna: usize) -> &[Row] {
        &self.rows[antenna * self.symbols..][..self.symbols]
    }

    pub(super) fn rows_mut(&mut self, antenna: usize) -> &mut [Row] {
        &mut self.rows[antenna * self.symbols..][..self.symbols]
    }

    /// The channel from a port itself, for a power share of 1.
    pub(crate) fn preamble(&self, port: usize, antenna: usize) -> &Row {
        &self.preambles[port * self.antennas + antenna]
    }

    pub(super) fn preamble_mut(&mut self, port: usize, antenna: usize) -> &mut Row {
        &mut self.preambles[port * self.antennas + antenna]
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

    /// The mean power of an antenna's cells.
    pub(crate) fn power(&self, antenna: usize) -> f32 {
        self.rows(antenna).iter().map(Row::power).sum::<f32>() / self.symbols as f32
    }

    /// The mean power of a path over the data, for a power share of 1.
    pub(crate) fn path_power(&self, path: usize, antenna: usize) -> f32 {
        let (response, gains) = self.path(path, antenna);
        response.power() * (gains.iter().map(Sample::norm_sqr).sum::<f32>() / gains.len() as f32)
    }

    /// The Es/N0 of one cell of a burst with one path, all antennas together: as interference left it, and as it would
    /// have been.
    pub(crate) fn cell_snrs(&self, symbol: usize, cell: usize) -> [f32; 2] {
        (0..self.antennas).fold([0.0; 2], |[left, clear], antenna| {
            let (response, gains) = self.path(0, antenna);
            let signal = (response.get(cell) * gains[symbol]).norm_sqr();
            let noise =
                self.variances(antenna).get(symbol).map_or(self.noise[antenna], |cells| cells.0[cell]);
            [left + signal / noise, clear + signal / self.noise[antenna]]
        })
    }

    /// The Es/N0 that a port's link gives a power share of 1, averaged over the antennas.
    pub(crate) fn snr(&self, port: usize) -> f32 {
        (0..self.antennas)
            .map(|antenna| self.preamble(port, antenna).power() / self.noise[antenna])
            .sum::<f32>()
            / self.antennas as f32
    }
}
