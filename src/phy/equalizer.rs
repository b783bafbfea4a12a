//! From a packet's slots to the LLRs of its coded bits, through the linear model y = Hs + noise.
//!
//! Each use of each slot gives every antenna one complex equation: Σ over paths of channel·dispersion·s. Slots
//! that were not heard give none, and the relays' errors join the noise, which is whitened. Subcarriers are the
//! vector lanes, and codewords share one QR for as long as the channel stays still.

use std::ops::Range;

use fearless_simd::{dispatch, f32x16, prelude::*};

use super::MOST_PORTS;
use super::format::SlotFormat;
use super::grid::{DATA, GROUPS};
use super::note::Doubt;
use super::slot_data::SlotData;
use crate::code::Modulation;
use crate::detect::{DetectorTally, LaneDetector, Search};
use crate::dsp::antennas::MOST_ANTENNAS;
use crate::dsp::cells::{Cells, NO_CELLS, Vector};
use crate::dsp::simd::Level;
use crate::dsp::{LANES, Lanes, Sample};
use crate::scheme::Relaying;

/// A channel counts as still while it strays from its mean by less than this share of the noise.
const STILL_AGAINST_NOISE: f32 = 0.04;
/// Or by less than this share of the squared distance between neighbouring points of the constellation.
const STILL_AGAINST_DISTANCE: f32 = 0.001;

/// One use of one slot.
struct Equation {
    /// An index into the equalizer's slots.
    slot: usize,
    channel_use: usize,
    /// Each path that is active in it, with its weights on the block's coordinates.
    paths: Vec<(usize, Vec<(usize, Sample)>)>,
}

/// Coordinates of a codeword that share no equation with the others.
struct Block {
    coordinates: Vec<usize>,
    equations: Vec<Equation>,
    detector: LaneDetector,
}

/// The Cholesky factor of one equation's noise across the antennas. Its diagonal is stored inverted.
type Whitener = [[Cells; MOST_ANTENNAS]; MOST_ANTENNAS];

/// What stays fixed while one group of subcarriers is worked through.
struct Scene<'a> {
    formats: &'a [SlotFormat],
    slots: &'a [SlotData],
    /// By slot and port.
    doubts: &'a [[Doubt; MOST_PORTS]],
    group: usize,
}

#[derive(Default)]
struct Scratch {
    h: Vec<Lanes>,
    y: Vec<Lanes>,
    llrs: Vec<Lanes>,
    whiteners: Vec<Whitener>,
}

pub(crate) struct Equalizer {
    level: Level,
    formats: Vec<SlotFormat>,
    relaying: Relaying,
    modulation: Modulation,
    /// Real coordinates in a codeword.
    coordinates: usize,
    blocks: Vec<Block>,
    doubts: Vec<[Doubt; MOST_PORTS]>,
    stretches: Vec<Range<usize>>,
    scratch: Scratch,
}

/// Labels each symbol with the least symbol that it is tied to through the equations.
fn components(formats: &[SlotFormat], symbols: usize) -> Vec<usize> {
    let mut labels: Vec<usize> = (0..symbols).collect();
    for format in formats {
        for channel_use in 0..format.uses.len() {
            let terms = format.paths.iter().flat_map(|path| &path.terms[channel_use]);
            let tied: Vec<usize> = terms.map(|&(coordinate, _)| labels[coordinate / 2]).collect();
            let least = tied.iter().copied().min().unwrap_or(0);
            labels.iter_mut().filter(|label| tied.contains(label)).for_each(|label| *label = least);
        }
    }
    labels
}

impl Block {
    fn new(formats: &[SlotFormat], coordinates: Vec<usize>, modulation: Modulation, search: Search) -> Self {
        let local = |&(coordinate, weight): &(usize, Sample)| {
            Some((coordinates.iter().position(|&c| c == coordinate)?, weight))
        };
        let mut equations = Vec::new();
        for (slot, format) in formats.iter().enumerate() {
            for channel_use in 0..format.uses.len() {
                let weights = format
                    .paths
                    .iter()
                    .map(|path| path.terms[channel_use].iter().filter_map(local).collect::<Vec<_>>());
                let paths: Vec<_> = weights.enumerate().filter(|(_, weights)| !weights.is_empty()).collect();
                if !paths.is_empty() {
                    equations.push(Equation { slot, channel_use, paths });
                }
            }
        }
        Self { detector: LaneDetector::new(coordinates.len(), modulation, search), coordinates, equations }
    }

    /// Gives the detector the whitened channel of one codeword, and says whether there is any.
    #[inline(always)]
    fn set_channel<S: Simd>(
        &mut self,
        simd: S,
        scene: &Scene<'_>,
        codeword: usize,
        scratch: &mut Scratch,
    ) -> bool {
        let (width, zero) = (self.coordinates.len(), Vector::splat(simd, Sample::ZERO));
        scratch.h.clear();
        scratch.whiteners.resize(
            scratch.whiteners.len().max(self.equations.len()),
            [[NO_CELLS; MOST_ANTENNAS]; MOST_ANTENNAS],
        );
        for (equation, whitener) in self.equations.iter().zip(&mut scratch.whiteners) {
            let (format, data) = (&scene.formats[equation.slot], &scene.slots[equation.slot]);
            if !data.present {
                continue;
            }
            let (antennas, symbol) = (data.antennas(), codeword * format.uses.len() + equation.channel_use);
            factor_noise(simd, scene, equation, symbol, whitener);
            let first = scratch.h.len();
            scratch.h.resize(first + 2 * antennas * width, [0.0; LANES]);
            for (path, weights) in &equation.paths {
                let port = format.paths[*path].port;
                let amplitude = format.ports[port].power.sqrt() * scene.doubts[equation.slot][port].gain;
                let mut channel = [zero; MOST_ANTENNAS];
                for (antenna, channel) in channel.iter_mut().enumerate().take(antennas) {
                    let (response, gains) = data.path(*path, antenna);
                    *channel = Vector::load(simd, &response.0[scene.group])
                        * Vector::splat(simd, gains[symbol] * amplitude);
                }
                whiten(simd, whitener, &mut channel[..antennas]);
                for (rows, &channel) in scratch.h[first..].chunks_exact_mut(2 * width).zip(&channel) {
                    for &(column, weight) in weights {
                        let sum = Vector::load(simd, &[rows[column], rows[width + column]])
                            + channel * Vector::splat(simd, weight);
                        [rows[column], rows[width + column]] = sum.cells();
                    }
                }
            }
        }
        if !scratch.h.is_empty() {
            self.detector.set_channel(&scratch.h);
        }
        !scratch.h.is_empty()
    }

    /// Leaves the LLRs of one codeword in the scratch.
    #[inline(always)]
    fn detect<S: Simd>(&mut self, simd: S, scene: &Scene<'_>, codeword: usize, scratch: &mut Scratch) {
        scratch.y.clear();
        for (equation, whitener) in self.equations.iter().zip(&scratch.whiteners) {
            let data = &scene.slots[equation.slot];
            if !data.present {
                continue;
            }
            let symbol = codeword * scene.formats[equation.slot].uses.len() + equation.channel_use;
            let first = scratch.y.len();
            // Forward substitution, with the antennas already whitened read back from y.
            for (antenna, factors) in whitener.iter().enumerate().take(data.antennas()) {
                let mut cell = Vector::load(simd, &data.rows(antenna)[symbol].0[scene.group]);
                for (factor, earlier) in factors.iter().zip(scratch.y[first..].as_chunks::<2>().0) {
                    cell = cell - Vector::load(simd, factor) * Vector::load(simd, earlier);
                }
                scratch
                    .y
                    .extend_from_slice(&cell.scale(f32x16::from_slice(simd, &factors[antenna][0])).cells());
            }
        }
        self.detector.soft(&scratch.y, &mut scratch.llrs);
    }
}

/// Factors the covariance of an equation's noise: the antennas' own, plus each relay's error through its channel.
#[inline(always)]
fn factor_noise<S: Simd>(
    simd: S,
    scene: &Scene<'_>,
    equation: &Equation,
    symbol: usize,
    whitener: &mut Whitener,
) {
    let (format, data) = (&scene.formats[equation.slot], &scene.slots[equation.slot]);
    let antennas = data.antennas();
    for (row, entries) in whitener.iter_mut().enumerate().take(antennas) {
        entries[..row].fill(NO_CELLS);
        entries[row] = [data.group_variances(row, symbol, scene.group), [0.0; LANES]];
    }
    for &(path, _) in &equation.paths {
        let (index, upstream) = (format.paths[path].port, format.paths[path].upstream);
        let variance = format.ports[index].power * scene.doubts[equation.slot][index].noise;
        // A forwarding port has a path for each source antenna, but only one noise.
        if variance == 0.0 || upstream.is_some_and(|antenna| antenna > 0) {
            continue;
        }
        let mut channel = [Vector::splat(simd, Sample::ZERO); MOST_ANTENNAS];
        for row in 0..antennas {
            let gain = if upstream.is_some() { Sample::ONE } else { data.path(path, row).1[symbol] };
            channel[row] = Vector::load(simd, &data.beacon(index, row).0[scene.group])
                * Vector::splat(simd, gain * variance.sqrt());
            for column in 0..=row {
                whitener[row][column] = (Vector::load(simd, &whitener[row][column])
                    + channel[row] * channel[column].conj())
                .cells();
            }
        }
    }
    for row in 0..antennas {
        for column in 0..=row {
            let mut entry = Vector::load(simd, &whitener[row][column]);
            for (a, b) in whitener[row][..column].iter().zip(&whitener[column]) {
                entry = entry - Vector::load(simd, a) * Vector::load(simd, b).conj();
            }
            if column < row {
                whitener[row][column] =
                    entry.scale(f32x16::from_slice(simd, &whitener[column][column][0])).cells();
            } else {
                // Rounding may eat into the diagonal, but it can never truly fall below the antenna's own noise.
                whitener[row][row][0] = entry.re.max(data.noise[row]).sqrt().recip().to_array();
            }
        }
    }
}

#[inline(always)]
fn whiten<S: Simd>(simd: S, whitener: &Whitener, values: &mut [Vector<S>]) {
    for row in 0..values.len() {
        let mut value = values[row];
        for (factor, &earlier) in whitener[row].iter().zip(&values[..row]) {
            value = value - Vector::load(simd, factor) * earlier;
        }
        values[row] = value.scale(f32x16::from_slice(simd, &whitener[row][row][0]));
    }
}

impl Equalizer {
    /// For codewords of `symbols` symbols, heard in slots of the given formats.
    pub(crate) fn new(
        level: Level,
        formats: Vec<SlotFormat>,
        symbols: usize,
        relaying: Relaying,
        modulation: Modulation,
        search: Search,
    ) -> Self {
        let labels = components(&formats, symbols);
        let blocks = (0..symbols).filter(|&symbol| labels[symbol] == symbol).map(|label| {
            Block::new(
                &formats,
                (0..2 * symbols).filter(|coordinate| labels[coordinate / 2] == label).collect(),
                modulation,
                search,
            )
        });
        Self {
            level,
            blocks: blocks.collect(),
            doubts: vec![[Doubt::NONE; MOST_PORTS]; formats.len()],
            formats,
            relaying,
            modulation,
            coordinates: 2 * symbols,
            stretches: Vec::new(),
            scratch: Scratch::default(),
        }
    }

    /// Fills `llrs`, a whole frame, from one slot for each format. Bits that no slot carries get 0.
    pub(crate) fn equalize(&mut self, slots: &[SlotData], llrs: &mut [f32]) {
        let bits = self.modulation.axis_bits();
        let codeword_bits = self.coordinates * bits * DATA;
        self.find_stretches(slots, llrs.len() / codeword_bits);
        llrs.fill(0.0);
        for group in 0..GROUPS {
            for ((doubts, format), data) in
                self.doubts.iter_mut().zip(&self.formats).zip(slots).filter(|(_, data)| data.present)
            {
                for ((doubt, port), heard) in doubts.iter_mut().zip(&format.ports).zip(&data.ports) {
                    *doubt = if port.node == 0 {
                        Doubt::NONE
                    } else {
                        Doubt::of_relay(self.relaying, heard.note, group)
                    };
                }
            }
            let scene = Scene { formats: &self.formats, slots, doubts: &self.doubts, group };
            dispatch!(self.level, simd => {
                for block in &mut self.blocks {
                    self.scratch.llrs.resize(block.coordinates.len() * bits, [0.0; LANES]);
                    for stretch in &self.stretches {
                        if !block.set_channel(simd, &scene, (stretch.start + stretch.end) / 2, &mut self.scratch) {
                            break;
                        }
                        for codeword in stretch.clone() {
                            block.detect(simd, &scene, codeword, &mut self.scratch);
                            let frame = &mut llrs[codeword * codeword_bits + group * LANES..];
                            for (coordinate, found) in block.coordinates.iter().zip(self.scratch.llrs.chunks_exact(bits)) {
                                for (bit, lanes) in found.iter().enumerate() {
                                    frame[(coordinate * bits + bit) * DATA..][..LANES].copy_from_slice(lanes);
                                }
                            }
                        }
                    }
                }
            });
        }
    }

    /// What the detectors have done since the last call.
    pub(crate) fn take_tally(&mut self) -> DetectorTally {
        let mut tally = DetectorTally::default();
        self.blocks.iter_mut().for_each(|block| tally += block.detector.take_tally());
        tally
    }

    /// Cuts the codewords into stretches over which every channel is still. Interference never is.
    fn find_stretches(&mut self, slots: &[SlotData], codewords: usize) {
        let distance = 4.0 * self.modulation.scale().powi(2) as f32;
        self.stretches.clear();
        self.stretches.reserve(codewords);
        let disturbed = slots.iter().any(SlotData::is_disturbed_anywhere);
        let mut start = 0;
        while start < codewords {
            let mut end = if disturbed { start + 1 } else { codewords };
            for (format, data) in self.formats.iter().zip(slots).filter(|(_, data)| data.present) {
                for (index, path) in format.paths.iter().enumerate() {
                    for antenna in 0..data.antennas() {
                        let (response, gains) = data.path(index, antenna);
                        let gain = |codeword: usize| gains[codeword * format.uses.len()];
                        let noise = data.noise[antenna]
                            / (response.power() * format.ports[path.port].power * format.paths.len() as f32);
                        // The middle codeword's channel serves them all, and lies half as far from either end.
                        let most = 4.0
                            * (STILL_AGAINST_NOISE * noise)
                                .max(STILL_AGAINST_DISTANCE * distance * gain(start).norm_sqr());
                        end = (start + 1..end)
                            .find(|&codeword| (gain(codeword) - gain(start)).norm_sqr() > most)
                            .unwrap_or(end);
                    }
                }
            }
            self.stretches.push(start..end);
            start = end;
        }
    }
}
