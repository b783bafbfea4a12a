//! Builds a node's bursts: beacons, training, pilots and data, slot by slot.

use std::sync::Arc;

use fearless_simd::{dispatch, f32x16, prelude::*};

use super::format::{Port, TRAINING_SYMBOLS, Terms};
use super::genie::{Disclosure, Genie};
use super::grid::{self, DATA, GROUPS, Row};
use super::header::HeaderCodec;
use super::muting::Muting;
use super::ofdm::{Modulator, Placement};
use super::plan::{Plan, SlotId};
use super::slot_data::SlotData;
use crate::code::Modulation;
use crate::dsp::antennas::with_slices;
use crate::dsp::cells::Vector;
use crate::dsp::simd::Level;
use crate::dsp::{LANES, Lanes, Sample};

/// What a node has to say in a slot.
#[derive(Clone, Copy)]
pub(crate) enum Content<'a> {
    /// A packet's coded bits, to be mapped by the slot's own dispersions.
    Frame(&'a [u8]),
    /// The finished data cells, at unit mean energy.
    Cells(&'a [Row], &'a Muting),
    /// A slot that was heard from `ports`, to be shifted and multiplied by `gain`.
    Forward { heard: &'a SlotData, gain: f32, ports: &'a [Port], muting: &'a Muting },
}

/// The part of a burst that belongs to one packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SlotMark {
    /// From the start of the burst.
    pub offset: usize,
    pub length: usize,
    pub packet: u32,
}

/// Samples to send without a break: one slot in aligned timing, a whole turn otherwise.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Burst<'a> {
    pub time: i64,
    /// One slice for each transmit antenna, all of one length.
    pub antennas: &'a [&'a [Sample]],
    pub slots: &'a [SlotMark],
}

pub(crate) struct Transmitter {
    level: Level,
    plan: Arc<Plan>,
    node: usize,
    modulation: Modulation,
    modulator: Modulator,
    headers: HeaderCodec,
    training: [Row; TRAINING_SYMBOLS],
    genie: Option<Arc<dyn Genie>>,
    rows: Vec<Row>,
    /// The real coordinates of one group's codewords.
    coordinates: Vec<Lanes>,
    /// The burst so far, by antenna, and the time of its first sample.
    burst: Vec<Vec<Sample>>,
    burst_time: i64,
    marks: Vec<SlotMark>,
}

impl Transmitter {
    /// `symbols` is the number in a codeword.
    pub(crate) fn new(
        level: Level,
        plan: Arc<Plan>,
        node: usize,
        modulation: Modulation,
        symbols: usize,
        genie: Option<Arc<dyn Genie>>,
    ) -> Self {
        let antennas = plan.slots().map(|slot| slot.format.ports_of(node).count()).max().unwrap_or(0);
        Self {
            level,
            node,
            modulation,
            modulator: Modulator::new(level, plan.unit_power),
            headers: HeaderCodec::new(plan.identity),
            training: grid::training(),
            genie,
            rows: Vec::new(),
            coordinates: vec![[0.0; LANES]; 2 * symbols],
            burst: vec![Vec::new(); antennas],
            burst_time: 0,
            marks: Vec::new(),
            plan,
        }
    }

    /// Adds this node's part of the slot `id`, placed at `at`, to the burst. Slots must come in order.
    pub(crate) fn add(&mut self, id: SlotId, at: &Placement, note: u32, content: Content<'_>) {
        let muting = match content {
            Content::Frame(_) => None,
            Content::Cells(_, muting) | Content::Forward { muting, .. } => {
                Some(muting).filter(|it| it.is_active())
            }
        };
        let masked = |row: Row| muting.map_or(row, |muting| row.weighted(muting.subcarriers()));
        let plan = Arc::clone(&self.plan);
        let format = &plan.slot(id).format;
        let (symbols, packet) = (format.symbols(), plan.packet_number(id));
        let start = Modulator::slot_start(at, symbols);
        if self.marks.is_empty() {
            self.burst_time = start;
        }
        let offset = (start - self.burst_time) as usize;
        self.marks.push(SlotMark { offset, length: format.length(), packet });
        self.burst.iter_mut().for_each(|samples| samples.resize(offset + format.length(), Sample::ZERO));
        self.rows.resize(format.data_symbols, Row::ZERO);
        for index in format.ports_of(self.node) {
            let port = &format.ports[index];
            dispatch!(self.level, simd => self.fill_data(simd, &port.terms, port.power.sqrt(), content));
            let samples = &mut self.burst[port.antenna][offset..];
            let training = self.training.map(|row| row.scaled(port.beacon_amplitude.into()));
            let [first, second] = if format.forwards(index) { training } else { training.map(masked) };
            let [third, fourth] = self.headers.encode(plan.header(id, index, note), port.beacon_amplitude);
            self.modulator.modulate(
                at,
                symbols,
                port.beacon_symbol,
                &[first, second, third, fourth],
                samples,
            );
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
                    (weights, gains) =
                        (std::array::from_fn(|pilot| cascade.get(DATA + pilot)), Some(movement));
                }
                for (symbol, row) in self.rows.iter_mut().enumerate() {
                    let gain = gains.and_then(|gains| gains.get(symbol)).unwrap_or(&Sample::ONE)
                        * path.pilot_amplitude;
                    for pilot in grid::pilots_of(number, format.paths.len(), symbol) {
                        row.set(DATA + pilot, weights[pilot] * gain * grid::pilot_signs(symbol)[pilot]);
                    }
                }
            }
            if let Some(muting) = muting {
                for (symbol, row) in self.rows.iter_mut().enumerate() {
                    *row = if muting.mutes_sent(symbol) { Row::ZERO } else { masked(*row) };
                }
            }
            self.modulator.modulate(at, symbols, format.data_start, &self.rows, samples);
        }
        if let Some(genie) = &self.genie {
            let own = format.paths.iter().filter(|path| format.ports[path.port].node == self.node);
            let cascades = own.filter_map(|path| Some(cascade(content, path.upstream?).0)).collect();
            genie.disclose(packet, plan.slot(id).part, Disclosure { note, cascades });
        }
    }

    /// Hands the burst to `send`, if there is one, and starts the next. Its slots were placed in time counted
    /// from `origin`.
    pub(crate) fn flush(&mut self, origin: i64, send: impl FnOnce(Burst<'_>)) {
        if !self.marks.is_empty() {
            let (time, slots) = (origin + self.burst_time, &self.marks);
            with_slices(&self.burst, .., |antennas| send(Burst { time, antennas, slots }));
        }
        self.discard();
    }

    /// Forgets the slots added so far.
    pub(crate) fn discard(&mut self) {
        self.marks.clear();
        self.burst.iter_mut().for_each(Vec::clear);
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

/// The channel from a source antenna to a forwarding relay's output, and its movement.
fn cascade(content: Content<'_>, upstream: usize) -> (Row, &[Sample]) {
    let Content::Forward { heard, gain, ports, .. } = content else { return (Row::ZERO, &[]) };
    let (response, movement) = heard.path(upstream, 0);
    (response.scaled((gain * ports[upstream].power.sqrt()).into()), movement)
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
