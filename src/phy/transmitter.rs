//! Builds one node's part of a burst: preambles, forwarded training, pilots and data.

use std::sync::Arc;

use fearless_simd::{dispatch, f32x16, prelude::*};

use super::burst_data::BurstData;
use super::description::{BurstDescription, PhySettings};
use super::format::{Port, TRAINING_SYMBOLS, Terms};
use super::genie::{Disclosure, Genie};
use super::grid::{self, DATA, GROUPS, Row};
use super::header_codec::{HeaderCodec, MOST_SYMBOLS, header_symbols};
use super::muting::{Fate, Muting};
use super::ofdm::{Modulator, Placement};
use crate::code::Modulation;
use crate::dsp::cells::Vector;
use crate::dsp::simd::Level;
use crate::dsp::{LANES, Lanes, Sample};
use crate::scheme::Upstream;

/// What a node has to say in a burst.
#[derive(Clone, Copy)]
pub(crate) enum Content<'a> {
    /// A packet's coded bits, to be mapped by the burst's own dispersions.
    Frame(&'a [u8]),
    /// The finished data cells, at unit mean energy.
    Cells(&'a [Row], &'a Muting),
    /// A burst that was heard from `ports`, to be shifted and multiplied by `gain`.
    Forward { heard: &'a BurstData, gain: f32, ports: &'a [Port], muting: &'a Muting },
}

pub(crate) struct Transmitter {
    level: Level,
    node: usize,
    modulation: Modulation,
    modulator: Modulator,
    headers: HeaderCodec,
    training: [Row; TRAINING_SYMBOLS],
    genie: Option<Arc<dyn Genie>>,
    preamble: Vec<Row>,
    rows: Vec<Row>,
    /// The real coordinates of one group's codewords.
    coordinates: Vec<Lanes>,
}

impl Transmitter {
    /// `symbols` is the number in a codeword.
    pub(crate) fn new(settings: &PhySettings, node: usize, modulation: Modulation, symbols: usize) -> Self {
        Self {
            level: settings.level,
            node,
            modulation,
            modulator: Modulator::new(settings.level, settings.unit_power),
            headers: HeaderCodec::new(settings.identity),
            training: grid::training(),
            genie: settings.genie.clone(),
            preamble: vec![Row::ZERO; TRAINING_SYMBOLS + MOST_SYMBOLS],
            rows: Vec::new(),
            coordinates: vec![[0.0; LANES]; 2 * symbols],
        }
    }

    pub(crate) fn set_modulation(&mut self, modulation: Modulation) {
        self.modulation = modulation;
    }

    /// The whole sample at which a burst that is placed at `at` leaves.
    pub(crate) fn start(burst: &BurstDescription<'_>, at: &Placement) -> i64 {
        Modulator::burst_start(at, burst.format.symbols())
    }

    /// Adds this node's part of a burst to the end of each antenna's samples, where room has been made for it.
    pub(crate) fn modulate(
        &mut self,
        burst: &BurstDescription<'_>,
        at: &Placement,
        (report, content): (u32, Content<'_>),
        antennas: &mut [Vec<Sample>],
    ) {
        let muting = match content {
            Content::Frame(_) => None,
            Content::Cells(_, muting) | Content::Forward { muting, .. } => {
                Some(muting).filter(|it| it.is_active())
            }
        };
        let masked = |row: Row| muting.map_or(row, |muting| row.weighted(muting.subcarriers()));
        let (format, symbols) = (burst.format, burst.format.symbols());
        let offset = antennas[0].len() - format.length();
        self.rows.resize(format.data_symbols, Row::ZERO);
        for index in format.ports_of(self.node) {
            let port = &format.ports[index];
            dispatch!(self.level, simd => self.fill_data(simd, &port.terms, port.power.sqrt(), content));
            let samples = &mut antennas[port.antenna][offset..];
            let training = self.training.map(|row| row.scaled(port.preamble_amplitude.into()));
            let training = if format.forwards(index) { training } else { training.map(masked) };
            let preamble = &mut self.preamble[..TRAINING_SYMBOLS + header_symbols(format.form())];
            preamble[..TRAINING_SYMBOLS].copy_from_slice(&training);
            self.headers.encode(
                burst.header(index, report),
                port.preamble_amplitude,
                &mut preamble[TRAINING_SYMBOLS..],
            );
            self.modulator.modulate(at, symbols, port.preamble_symbol, preamble, samples);
            for (number, path) in format.paths.iter().enumerate().filter(|(_, path)| path.port == index) {
                let (mut weights, mut gains) = ([Sample::ONE; grid::PILOTS], None);
                if let (Some(upstream), Content::Forward { .. }) = (path.upstream, content) {
                    // Known values sent through the relay's own estimate of its channel show the destination
                    // the cascade without the noise that forwarding the source's would add.
                    let (cascade, movement) = cascade(content, upstream);
                    let training = self
                        .training
                        .map(|row| masked(row.times(&cascade).scaled(path.training_amplitude.into())));
                    self.modulator.modulate(at, symbols, path.training_symbol, &training, samples);
                    (weights, gains) = (
                        std::array::from_fn(|pilot| cascade.get(DATA + pilot)),
                        Some((movement, upstream.conjugated)),
                    );
                }
                for (symbol, row) in self.rows.iter_mut().enumerate() {
                    let gain = gains.map_or(Sample::ONE, |(gains, conjugated)| {
                        if conjugated { gains[symbol].conj() } else { gains[symbol] }
                    }) * path.pilot_amplitude;
                    for pilot in grid::pilots_of(number, format.paths.len(), symbol) {
                        row.set(DATA + pilot, weights[pilot] * gain * grid::pilot_signs(symbol)[pilot]);
                    }
                }
            }
            if let Some(muting) = muting {
                for (symbol, row) in self.rows.iter_mut().enumerate() {
                    let fate = muting.fate(symbol);
                    *row = if fate == Fate::Muted { Row::ZERO } else { masked(*row) };
                    let Fate::Doubted(variance) = fate else { continue };
                    for pilot in 0..grid::PILOTS {
                        // The signs alternate along each path's pilots, so that this cannot pass for a gain.
                        let sign = if (pilot / format.paths.len()).is_multiple_of(2) { 1.0 } else { -1.0 };
                        row.set(
                            DATA + pilot,
                            row.get(DATA + pilot) * Sample::new(1.0, sign * variance.sqrt()),
                        );
                    }
                }
            }
            self.modulator.modulate(at, symbols, format.data_start, &self.rows, samples);
        }
        if let Some(genie) = &self.genie {
            let own = format.paths.iter().filter(|path| format.ports[path.port].node == self.node);
            let cascades = own.filter_map(|path| Some(cascade(content, path.upstream?).0)).collect();
            genie.disclose(burst.packet, burst.part, Disclosure { report, cascades });
        }
    }

    /// Fills the data cells of `self.rows`, and clears their pilots.
    #[inline(always)]
    fn fill_data<S: Simd>(&mut self, simd: S, terms: &Terms, amplitude: f32, content: Content<'_>) {
        let (uses, bits) = (terms.len(), self.modulation.axis_bits());
        for (codeword, rows) in self.rows.chunks_exact_mut(uses).enumerate() {
            rows.iter_mut().for_each(|row| row.0[GROUPS] = crate::dsp::cells::NO_CELLS);
            for group in 0..GROUPS {
                let scale = match content {
                    Content::Cells(cells, _) => {
                        for (row, given) in rows.iter_mut().zip(&cells[codeword * uses..]) {
                            row.0[group] = Vector::load(simd, &given.0[group])
                                .scale(f32x16::splat(simd, amplitude))
                                .cells();
                        }
                        continue;
                    }
                    Content::Frame(frame) => {
                        let planes =
                            &frame[codeword * self.coordinates.len() * bits * DATA + group * LANES..];
                        for (number, coordinate) in self.coordinates.iter_mut().enumerate() {
                            *coordinate = odd_levels(&planes[number * bits * DATA..], bits);
                        }
                        amplitude * self.modulation.scale() as f32
                    }
                    Content::Forward { heard, gain, .. } => {
                        self.coordinates.resize(self.coordinates.len().max(2 * uses), [0.0; LANES]);
                        for (pair, row) in self
                            .coordinates
                            .chunks_exact_mut(2)
                            .zip(&heard.rows(0)[codeword * uses..][..uses])
                        {
                            pair.copy_from_slice(&row.0[group]);
                        }
                        amplitude * gain
                    }
                };
                for (row, terms) in rows.iter_mut().zip(terms) {
                    let mut sum = Vector::splat(simd, Sample::ZERO);
                    for &(coordinate, weight) in terms {
                        sum = sum.add_scaled(
                            Vector::splat(simd, weight),
                            f32x16::from_slice(simd, &self.coordinates[coordinate]),
                        );
                    }
                    row.0[group] = sum.scale(f32x16::splat(simd, scale)).cells();
                }
            }
        }
    }
}

/// The channel from a source antenna to a forwarding relay's output, and its movement as the relay heard it.
fn cascade(content: Content<'_>, Upstream { antenna, conjugated }: Upstream) -> (Row, &[Sample]) {
    let Content::Forward { heard, gain, ports, .. } = content else { return (Row::ZERO, &[]) };
    let (response, movement) = heard.path(antenna, 0);
    let row = response.scaled((gain * ports[antenna].power.sqrt()).into());
    (if conjugated { row.zip(&row, |cell, _| cell.conj()) } else { row }, movement)
}

/// The odd integers that carry Gray labels, whose bits lie a row of data cells apart in `planes`.
#[inline(always)]
fn odd_levels(planes: &[u8], bits: usize) -> Lanes {
    let (mut levels, mut binary) = ([0u8; LANES], [0u8; LANES]);
    for bit in 0..bits {
        let plane = &planes[bit * DATA..][..LANES];
        for lane in 0..LANES {
            binary[lane] ^= plane[lane];
            levels[lane] = levels[lane] << 1 | binary[lane];
        }
    }
    let mut odd = [0.0; LANES];
    for lane in 0..LANES {
        odd[lane] = f32::from(levels[lane]) * 2.0 - ((1 << bits) - 1) as f32;
    }
    odd
}
