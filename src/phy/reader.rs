//! Reads one slot: its headers, every path's channel and its movement, the noise, and the data cells.

use std::sync::Arc;

use num_complex::Complex64;

use super::clock::{Residual, carrier_evidence_variance};
use super::format::{BEACON_SYMBOLS, SlotFormat, TRAINING_SYMBOLS};
use super::genie::Genie;
use super::grid::{self, DATA, Row, SPACING, SUBCARRIER, SYMBOL, USED, widen};
use super::header::{Header, HeaderCodec, Unread};
use super::history::History;
use super::ofdm::{Demodulator, Placement};
use super::plan::{Plan, SlotId};
use super::response::{Response, ResponseFitter};
use super::slot_data::SlotData;
use super::trajectory::{Look, TrajectoryFitter};
use crate::dsp::Sample;
use crate::dsp::antennas::MOST_ANTENNAS;
use crate::dsp::simd::Level;

/// Training with this evidence, about −13 dB a cell, is taken to be there. Noise alone seldom gives it.
const FAINT: f32 = 10.0;
/// Training with this evidence is surely there, and may steer the clock.
const CLEAR: f32 = 22.0;
/// No receiver is cleaner than this against its signal, and no estimate may claim so.
const NOISE_FLOOR: f32 = 1e-5;

/// A beacon or a forwarded path's training, as one antenna heard it.
#[derive(Clone, Copy, Default)]
struct Training {
    /// Each training symbol with its known values and amplitude taken out.
    looks: [Row; TRAINING_SYMBOLS],
    response: Response,
}

pub(super) struct Reader {
    plan: Arc<Plan>,
    demodulator: Demodulator,
    headers: HeaderCodec,
    responses: ResponseFitter,
    trajectories: TrajectoryFitter,
    training: [Row; TRAINING_SYMBOLS],
    /// The symbols before the data, antenna by antenna.
    preamble: Vec<Row>,
    looks: Vec<Look>,
}

impl Reader {
    pub(super) fn new(level: Level, plan: Arc<Plan>) -> Self {
        let most_symbols = plan.slots().map(|slot| slot.format.symbols()).max().unwrap_or(1);
        Self {
            demodulator: Demodulator::new(level, plan.unit_power),
            headers: HeaderCodec::new(plan.identity),
            responses: ResponseFitter::new(level),
            trajectories: TrajectoryFitter::new(most_symbols),
            training: grid::training(),
            preamble: Vec::new(),
            looks: Vec::with_capacity(most_symbols),
            plan,
        }
    }

    /// Reads the header of a lone beacon that starts at `at`.
    pub(super) fn read_beacon(&mut self, history: &History, at: &Placement) -> Result<Header, Unread> {
        self.demodulate_preamble(history, at, BEACON_SYMBOLS);
        let mut matched = [Row::ZERO; 2];
        for antenna in 0..history.antennas() {
            let first = antenna * BEACON_SYMBOLS;
            let noise = self.training_noise([first].into_iter());
            let training = self.train(first, 1.0, noise);
            self.match_header(first, &training.response.cells, noise, &mut matched);
        }
        self.headers.decode(&matched)
    }

    /// Reads the slot `id` at `at` into `data`, and says how it differed from there. `carrier_variance` is how
    /// far a path's carrier is expected to be off.
    pub(super) fn read(
        &mut self,
        history: &History,
        id: SlotId,
        at: &Placement,
        carrier_variance: f64,
        data: &mut SlotData,
    ) -> Residual {
        let plan = Arc::clone(&self.plan);
        let format = &plan.slot(id).format;
        data.reset(format, history.antennas());
        self.demodulate_preamble(history, at, format.data_start);
        let mut residual = Residual::default();
        for antenna in 0..history.antennas() {
            let beacons = format.ports.iter().map(|port| antenna * format.data_start + port.beacon_symbol);
            data.noise[antenna] = self.training_noise(beacons);
        }
        let mut evidence = [[0.0; MOST_ANTENNAS]; super::MOST_PORTS];
        for (index, port) in format.ports.iter().enumerate() {
            let mut matched = [Row::ZERO; 2];
            for (antenna, evidence) in evidence[index].iter_mut().enumerate().take(history.antennas()) {
                let first = antenna * format.data_start + port.beacon_symbol;
                let response = self.train(first, port.beacon_amplitude, data.noise[antenna]).response;
                self.match_header(first, &response.cells, data.noise[antenna], &mut matched);
                if response.evidence > CLEAR {
                    residual.delay_samples.add(response.delay_samples, response.delay_variance);
                }
                *data.beacon_mut(index, antenna) = response.cells;
                *evidence = response.evidence;
            }
            let total: f32 = evidence[index].iter().sum();
            data.ports[index].heard = total > CLEAR;
            data.present |= total > FAINT;
            match data.ports[index].heard.then(|| self.headers.decode(&matched)) {
                Some(Ok(header)) if header == plan.header(id, index, header.note) => {
                    data.ports[index].note = Some(header.note)
                }
                // A sound header that is not this slot's: whoever sent it follows another plan.
                Some(Ok(_) | Err(Unread::Foreign(_))) => {
                    data.reset(format, history.antennas());
                    return Residual::default();
                }
                Some(Err(Unread::Damaged)) | None => {}
            }
        }
        if data.present {
            for antenna in 0..history.antennas() {
                self.demodulator.demodulate(history, antenna, at, format.data_start, data.rows_mut(antenna));
                for (path, beacon) in format.paths.iter().map(|path| &evidence[path.port]).enumerate() {
                    let beacon_evidence = beacon[antenna];
                    self.follow(
                        format,
                        (path, antenna),
                        beacon_evidence,
                        carrier_variance,
                        data,
                        &mut residual,
                    );
                }
                measure_pilots(format, antenna, data, &mut residual);
            }
        }
        residual
    }

    /// Reads a slot's data cells, and takes all else from `genie`.
    pub(super) fn read_ideal(
        &mut self,
        history: &History,
        id: SlotId,
        at: &Placement,
        genie: &dyn Genie,
        data: &mut SlotData,
    ) {
        let (slot, packet) = (self.plan.slot(id), self.plan.packet_number(id));
        let format = &slot.format;
        data.reset(format, history.antennas());
        data.noise.fill(genie.noise().max(NOISE_FLOOR));
        for (index, port) in format.ports.iter().enumerate() {
            let Some(disclosure) = genie.disclosed(port.node, packet, slot.part) else { continue };
            (data.present, data.ports[index].heard, data.ports[index].note) =
                (true, true, Some(disclosure.note));
            for antenna in 0..history.antennas() {
                let response = genie.response(port.node, port.antenna, antenna, packet);
                *data.beacon_mut(index, antenna) = response;
                for (number, path) in format.paths.iter().enumerate().filter(|(_, path)| path.port == index) {
                    let (cells, gains) = data.path_mut(number, antenna);
                    *cells = path
                        .upstream
                        .map_or(response, |upstream| response.times(&disclosure.cascades[upstream]));
                    gains.fill(Sample::ONE);
                }
            }
        }
        for antenna in 0..history.antennas() {
            self.demodulator.demodulate(history, antenna, at, format.data_start, data.rows_mut(antenna));
        }
    }

    fn demodulate_preamble(&mut self, history: &History, at: &Placement, symbols: usize) {
        self.preamble.resize(history.antennas() * symbols, Row::ZERO);
        for (antenna, rows) in self.preamble.chunks_exact_mut(symbols).enumerate() {
            self.demodulator.demodulate(history, antenna, at, 0, rows);
        }
    }

    fn training_looks(&self, first: usize, amplitude: f32) -> [Row; TRAINING_SYMBOLS] {
        [0, 1].map(|n| {
            self.preamble[first + n]
                .zip(&self.training[n], |heard, sent| heard * sent.conj() * amplitude.recip())
        })
    }

    /// A first figure for the noise, from the differences within training pairs. It is always positive.
    fn training_noise(&self, pairs: impl ExactSizeIterator<Item = usize>) -> f32 {
        let count = pairs.len() as f32;
        let one = |first: usize| {
            let [a, b] = self.training_looks(first, 1.0);
            a.zip(&b, |a, b| a - b).power() / 2.0 + NOISE_FLOOR * a.power()
        };
        (pairs.map(one).sum::<f32>() / count).max(1e-34)
    }

    fn train(&mut self, first: usize, amplitude: f32, noise: f32) -> Training {
        let looks = self.training_looks(first, amplitude);
        let mean = looks[0].zip(&looks[1], |a, b| (a + b) * 0.5);
        Training { looks, response: self.responses.fit(&mean, noise / (2.0 * amplitude * amplitude)) }
    }

    /// Adds one antenna's matched header symbols to `matched`.
    fn match_header(&self, first: usize, response: &Row, noise: f32, matched: &mut [Row; 2]) {
        let weight = response.scaled(noise.recip().into());
        for (sum, heard) in matched.iter_mut().zip(&self.preamble[first + TRAINING_SYMBOLS..]) {
            *sum = sum.zip(&heard.times_conj(&weight), |a, b| a + b);
        }
    }

    /// Estimates one path at one antenna, and follows it through the data.
    fn follow(
        &mut self,
        format: &SlotFormat,
        (index, antenna): (usize, usize),
        beacon_evidence: f32,
        carrier_variance: f64,
        data: &mut SlotData,
        residual: &mut Residual,
    ) {
        let path = &format.paths[index];
        let (first, noise) = (antenna * format.data_start + path.training_symbol, data.noise[antenna]);
        let training = match path.upstream {
            Some(_) => self.train(first, path.training_amplitude, noise),
            None => Training {
                looks: self.training_looks(first, path.training_amplitude),
                response: Response {
                    cells: *data.beacon(path.port, antenna),
                    evidence: beacon_evidence,
                    ..Response::default()
                },
            },
        };
        let response = &training.response.cells;
        if training.response.evidence <= 0.0 {
            return;
        }
        let precision = 1.0 / f64::from(noise);
        self.looks.clear();
        let boost = f64::from(path.training_amplitude).powi(2) * precision;
        self.looks.extend(training.looks.iter().map(|look| {
            let matched = look.times_conj(response);
            let sum: Sample = (0..USED).map(|cell| matched.get(cell)).sum();
            Look { sum: widen(sum) * boost, weight: f64::from(response.power()) * USED as f64 * boost }
        }));
        self.looks.resize(format.data_start - path.training_symbol, Look::default());
        let expected: [Sample; grid::PILOTS] =
            std::array::from_fn(|pilot| response.get(DATA + pilot) * path.pilot_amplitude);
        for (symbol, row) in data.rows(antenna).iter().enumerate() {
            let (mut sum, mut weight) = (Sample::ZERO, 0.0);
            for pilot in grid::pilots_of(index, format.paths.len(), symbol) {
                sum += row.get(DATA + pilot) * expected[pilot].conj() * grid::pilot_sign(symbol, pilot);
                weight += expected[pilot].norm_sqr();
            }
            self.looks.push(Look { sum: widen(sum) * precision, weight: f64::from(weight) * precision });
        }
        let (cells, gains) = data.path_mut(index, antenna);
        *cells = *response;
        let rotation = self.trajectories.fit(&mut self.looks, carrier_variance, gains);
        if training.response.evidence > CLEAR {
            residual.carrier.add(rotation.rate, carrier_evidence_variance(rotation.variance));
        }
    }
}

/// Compares an antenna's pilots with their estimates. What is left over is the noise, distortion and tracking
/// error included, and a phase that grows with both frequency and time is drift.
fn measure_pilots(format: &SlotFormat, antenna: usize, data: &mut SlotData, residual: &mut Residual) {
    let (mut error, mut signal, mut slope, mut leverage) = (0.0, 0.0, 0.0, 0.0);
    for (index, path) in format.paths.iter().enumerate() {
        let (response, gains) = data.path(index, antenna);
        for (symbol, (row, gain)) in data.rows(antenna).iter().zip(gains).enumerate() {
            let elapsed = ((format.data_start + symbol - path.training_symbol) * SYMBOL) as f64;
            for pilot in grid::pilots_of(index, format.paths.len(), symbol) {
                let cell = DATA + pilot;
                let expected: Complex64 = widen(
                    response.get(cell) * gain * (path.pilot_amplitude * grid::pilot_sign(symbol, pilot)),
                );
                let heard = widen(row.get(cell));
                let lever = -SPACING * f64::from(SUBCARRIER[cell]) * elapsed;
                error += (heard - expected).norm_sqr();
                signal += expected.norm_sqr();
                slope += (heard * expected.conj()).im * lever;
                leverage += expected.norm_sqr() * lever * lever;
            }
        }
    }
    let noise = (error + f64::from(NOISE_FLOOR) * signal) / (grid::PILOTS * format.data_symbols) as f64;
    data.noise[antenna] = (noise as f32).max(1e-34);
    if data.ports.iter().any(|port| port.heard) {
        // Errors in the response at the pilots do not average out over the slot.
        let response_error = noise * format.data_symbols as f64 / 50.0;
        residual.drift.add(slope / leverage, (noise + response_error) / leverage + 1e-12);
    }
}
