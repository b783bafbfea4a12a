//! Reads one burst: every path's channel and its movement, the noise, the headers, and the data cells.
//!
//! The first reading takes the noise to be white and steady. If what is left over says otherwise, or the excisor
//! was at work, the burst goes to the `weighted_reader`.

use super::burst_data::{BurstData, Room};
use super::channel_estimation::{CLEAR, ChannelEstimate, ChannelEstimator};
use super::clock::Residual;
use super::description::{BurstDescription, PhySettings};
use super::format::{BurstFormat, MOST_PORT_NUMBERS, TRAINING_SYMBOLS};
use super::genie::{Disclosure, Genie};
use super::grid::{self, Row, USED, Variances, widen};
use super::header::{Header, Unread};
use super::header_codec::header_symbols;
use super::header_reader::{HeaderReader, Preamble};
use super::history::History;
use super::noise_map::{LEAST_VARIANCE, NOISE_FLOOR};
use super::ofdm::{Demodulator, Placement};
use super::phase_tracking::{Observation, PhaseTracker, Tracking};
use super::pilots::{self, Anchor, PilotErrors};
use super::weighted_reader::{Estimators, Remembered, Training, TrainingCells, WeightedReader};
use crate::dsp::Sample;
use crate::dsp::antennas::MOST_ANTENNAS;
use crate::scheme::Upstream;

// What is no chance if the noise is white and steady. Each would be, once in a thousand bursts or less.
/// A symbol's pilots, against the mean of the quieter symbols.
const NOISY_SYMBOL: f32 = 5.0;
/// A training, against the pilots.
const NOISY_TRAINING: f32 = 2.0;
/// One cell of a training, against the noise.
const NOISY_CELL: f32 = 14.0;

/// What a burst's trainings show at one antenna, if the noise is white and steady.
#[derive(Clone, Copy, Default)]
struct Anomalies {
    /// The noise of the noisiest training.
    training: f32,
    /// The largest squared error of a cell, in units of its variance.
    cell: f32,
}

pub(super) struct Reader {
    demodulator: Demodulator,
    headers: HeaderReader,
    estimators: Estimators,
    weighted: WeightedReader,
    training: [Row; TRAINING_SYMBOLS],
    /// The symbols before the data, antenna by antenna.
    opening: Vec<Row>,
    opening_symbols: usize,
    /// By [`memory_index`].
    memory: Vec<Remembered>,
    /// The noise at each antenna when it was last measured on pilots.
    usual_noise: [f32; MOST_ANTENNAS],
}

/// A port's own channel, and each source antenna as it forwards that, plain or conjugated.
const ROUTES: usize = 1 + 2 * MOST_ANTENNAS;

/// Where one of those is remembered.
fn memory_index(format: &BurstFormat, port: usize, upstream: Option<Upstream>, antenna: usize) -> usize {
    let route = upstream.map_or(0, |it| 1 + 2 * it.antenna + usize::from(it.conjugated));
    route_index(format.ports[port].number(), route, antenna)
}

fn route_index(port_number: u8, route: usize, antenna: usize) -> usize {
    (antenna * MOST_PORT_NUMBERS + usize::from(port_number)) * ROUTES + route
}

impl Reader {
    pub(super) fn new(settings: &PhySettings, room: Room) -> Self {
        let PhySettings { level, unit_power, identity, .. } = *settings;
        let Room { antennas, paths: most_paths, symbols: most_symbols, .. } = room;
        Self {
            demodulator: Demodulator::new(level, unit_power),
            headers: HeaderReader::new(identity),
            estimators: Estimators {
                channel: ChannelEstimator::new(level),
                tracker: PhaseTracker::new(most_symbols),
                errors: PilotErrors::with_capacity(most_symbols),
                observations: Vec::with_capacity(most_symbols),
            },
            weighted: WeightedReader::with_capacity(most_paths, most_symbols),
            training: grid::training(),
            opening: Vec::new(),
            opening_symbols: 0,
            memory: vec![Remembered::NOTHING; antennas * MOST_PORT_NUMBERS * ROUTES],
            usual_noise: [0.0; MOST_ANTENNAS],
        }
    }

    /// Reads the header of a lone preamble that starts at `at`, whatever its form.
    pub(super) fn read_preamble(&mut self, history: &History, at: &Placement) -> Result<Header, Unread> {
        self.demodulate_opening(history, at, self.longest_preamble());
        let mut channels = [(Row::ZERO, 0.0); MOST_ANTENNAS];
        for (antenna, channel) in channels.iter_mut().enumerate().take(history.antennas()) {
            let noise = self.training_noise(antenna, 0);
            *channel = (self.train(antenna, 0, 1.0, noise).cells, noise);
        }
        self.try_forms(&channels, true)
    }

    /// Reads that preamble again, for when its training was hit, with the channel that the port `number` last had.
    pub(super) fn read_preamble_again(&mut self, number: u8) -> Result<Header, Unread> {
        let remembered = |antenna: usize| {
            self.memory.get(route_index(number, 0, antenna)).map_or(Row::ZERO, |it| it.response)
        };
        let channels = std::array::from_fn(|antenna| {
            (remembered(antenna), self.usual_noise[antenna].max(LEAST_VARIANCE))
        });
        self.try_forms(&channels, false)
    }

    /// Each antenna has a response and a noise variance.
    fn try_forms(
        &mut self,
        channels: &[(Row, f32); MOST_ANTENNAS],
        is_trained: bool,
    ) -> Result<Header, Unread> {
        // In squared radians a symbol: how far off a faint training leaves the carrier, and a clock that has been running.
        let carrier_variance = if is_trained { 0.25 * 0.25 } else { 0.01 * 0.01 };
        let antennas = self.opening.chunks_exact(self.opening_symbols).zip(channels);
        let antennas = antennas.map(|(rows, &(ref response, noise))| Preamble {
            rows: &rows[TRAINING_SYMBOLS..],
            response,
            is_trained,
            amplitude: 1.0,
            noise,
        });
        let mut tries = self
            .headers
            .codec
            .forms()
            .map(|form| self.headers.read(form, antennas.clone(), carrier_variance));
        tries.find(|read| *read != Err(Unread::Damaged)).unwrap_or(Err(Unread::Damaged))
    }

    /// The most symbols in one port's training and header.
    pub(super) fn longest_preamble(&self) -> usize {
        TRAINING_SYMBOLS + header_symbols(self.headers.codec.forms().last().flatten())
    }

    /// Reads a burst at `at` into `data`, and says how it differed from there. `carrier_variance` is how far a
    /// path's carrier is expected to be off.
    pub(super) fn read(
        &mut self,
        history: &History,
        format: &BurstFormat,
        at: &Placement,
        carrier_variance: f64,
        data: &mut BurstData,
    ) -> Residual {
        let antennas = history.antennas();
        data.reset(format, antennas);
        self.demodulate_opening(history, at, format.data_start);
        let (mut anomalies, mut residuals) =
            ([Anomalies::default(); MOST_ANTENNAS], [Residual::default(); MOST_ANTENNAS]);
        for antenna in 0..antennas {
            anomalies[antenna] = self.read_preambles(format, antenna, data, &mut residuals[antenna]);
        }
        let drowned = (0..antennas).any(|it| anomalies[it].training > NOISY_TRAINING * self.usual_noise[it]);
        if !data.judge_ports() && !drowned {
            return Residual::default();
        }
        for antenna in 0..antennas {
            let (anomalies, residual) = (&mut anomalies[antenna], &mut residuals[antenna]);
            self.demodulator.demodulate(history, antenna, at, format.data_start, data.rows_mut(antenna));
            let mut white = !self.is_notched(history, format, at, antenna);
            if white {
                for path in 0..format.paths.len() {
                    self.follow(format, (path, antenna), carrier_variance, data, (anomalies, residual));
                }
                white = self.measure_noise(format, antenna, data) && anomalies.cell < NOISY_CELL;
            }
            if white && anomalies.training < NOISY_TRAINING * data.noise[antenna] {
                self.remember(format, antenna, data);
            } else {
                *residual = self.read_weighted(history, (format, antenna), at, carrier_variance, data);
            }
            self.usual_noise[antenna] = data.noise[antenna];
            let spared =
                |symbol: usize| !data.is_disturbed(antenna) || self.weighted.map.symbols[symbol] == 0.0;
            let (drift, variance) = self.estimators.errors.drift(data.noise[antenna], spared);
            residual.drift.add(drift, variance);
        }
        data.judge_ports();
        self.read_headers(format, carrier_variance, data);
        if data.heard() { residuals.into_iter().sum() } else { Residual::default() }
    }

    /// Reads a burst's data cells, and takes its channels, its reports and the noise floor from `genie`.
    pub(super) fn read_ideal(
        &mut self,
        history: &History,
        &BurstDescription { format, packet, part, .. }: &BurstDescription<'_>,
        at: &Placement,
        genie: &dyn Genie,
        data: &mut BurstData,
    ) {
        data.reset(format, history.antennas());
        data.noise.fill(genie.noise().max(NOISE_FLOOR));
        for (index, port) in format.ports.iter().enumerate() {
            let Some(Disclosure { report, cascades }) = genie.disclosed(port.node, packet, part) else {
                continue;
            };
            (data.present, data.ports[index].heard, data.ports[index].report) = (true, true, Some(report));
            for antenna in 0..history.antennas() {
                let response = genie.response(port.node, port.antenna, antenna, packet);
                *data.preamble_mut(index, antenna) = response;
                let own = format.paths.iter().enumerate().filter(|(_, path)| path.port == index);
                for (place, (number, _)) in own.enumerate() {
                    let (cells, gains) = data.path_mut(number, antenna);
                    *cells = cascades.get(place).map_or(response, |cascade| response.times(cascade));
                    gains.fill(Sample::ONE);
                }
            }
        }
        if !data.present {
            return;
        }
        for antenna in 0..history.antennas() {
            self.demodulator.demodulate(history, antenna, at, format.data_start, data.rows_mut(antenna));
            // Interference is no part of what the genie knows.
            let noise = data.noise[antenna];
            let white =
                self.measure_noise(format, antenna, data) && !self.is_notched(history, format, at, antenna);
            data.noise[antenna] = noise;
            if !white {
                let damage =
                    (0..format.symbols()).map(|it| self.demodulator.damage(history, antenna, at, it));
                self.weighted.map.start(damage, data.rows(antenna), Some(noise));
                self.weighted.map.learn(&self.estimators.errors.squares, self.estimators.errors.signal);
                data.set_variances(antenna, &self.weighted.map);
            }
        }
    }

    fn is_notched(&self, history: &History, format: &BurstFormat, at: &Placement, antenna: usize) -> bool {
        history.is_notched(antenna, at.start as i64, at.symbol(format.symbols() as f64) as i64)
    }

    fn demodulate_opening(&mut self, history: &History, at: &Placement, symbols: usize) {
        self.opening_symbols = symbols;
        self.opening.resize(history.antennas() * symbols, Row::ZERO);
        for (antenna, rows) in self.opening.chunks_exact_mut(symbols).enumerate() {
            self.demodulator.demodulate(history, antenna, at, 0, rows);
        }
    }

    /// The symbols before the data, from number `first` on.
    fn opening(&self, antenna: usize, first: usize) -> &[Row] {
        &self.opening[antenna * self.opening_symbols + first..]
    }

    fn training_cells(&self, antenna: usize, first: usize, amplitude: f32) -> TrainingCells {
        let heard = self.opening(antenna, first);
        [0, 1].map(|n| heard[n].zip(&self.training[n], |heard, sent| heard * sent.conj() * amplitude.recip()))
    }

    /// A first figure for the noise, from the difference within a training. It is always positive.
    fn training_noise(&self, antenna: usize, first: usize) -> f32 {
        let [a, b] = self.training_cells(antenna, first, 1.0);
        (a.zip(&b, |a, b| a - b).power() / 2.0 + NOISE_FLOOR * a.power()).max(LEAST_VARIANCE)
    }

    fn train(&mut self, antenna: usize, first: usize, amplitude: f32, noise: f32) -> ChannelEstimate {
        let [a, b] = self.training_cells(antenna, first, amplitude);
        self.estimators.channel.fit(&a.zip(&b, |a, b| (a + b) * 0.5), noise / (2.0 * amplitude * amplitude))
    }

    /// Estimates the noise and each port's channel at one antenna, from the preambles alone.
    fn read_preambles(
        &mut self,
        format: &BurstFormat,
        antenna: usize,
        data: &mut BurstData,
        residual: &mut Residual,
    ) -> Anomalies {
        let (mut anomalies, mut total) = (Anomalies::default(), 0.0);
        for noise in format.ports.iter().map(|port| self.training_noise(antenna, port.preamble_symbol)) {
            (anomalies.training, total) = (anomalies.training.max(noise), total + noise);
        }
        data.noise[antenna] = total / format.ports.len() as f32;
        for (index, port) in format.ports.iter().enumerate() {
            let response =
                self.train(antenna, port.preamble_symbol, port.preamble_amplitude, data.noise[antenna]);
            if response.evidence > CLEAR {
                residual.delay_samples.add(response.delay_samples, response.delay_variance);
            }
            *data.preamble_mut(index, antenna) = response.cells;
            data.ports[index].evidence[antenna] = response.evidence;
            anomalies.cell = anomalies.cell.max(response.worst_error);
        }
        anomalies
    }

    /// Estimates one path at one antenna, and follows it through the data.
    fn follow(
        &mut self,
        format: &BurstFormat,
        (index, antenna): (usize, usize),
        carrier_variance: f64,
        data: &mut BurstData,
        (anomalies, residual): (&mut Anomalies, &mut Residual),
    ) {
        let (path, noise) = (&format.paths[index], data.noise[antenna]);
        let (mut response, mut evidence) =
            (*data.preamble(path.port, antenna), data.ports[path.port].evidence[antenna]);
        if path.upstream.is_some() {
            let forwarded = self.train(antenna, path.training_symbol, path.training_amplitude, noise);
            anomalies.training = anomalies.training.max(self.training_noise(antenna, path.training_symbol));
            anomalies.cell = anomalies.cell.max(forwarded.worst_error);
            (response, evidence) = (forwarded.cells, forwarded.evidence);
        }
        if evidence <= 0.0 {
            return;
        }
        let precision = 1.0 / f64::from(noise);
        let boost = f64::from(path.training_amplitude).powi(2) * precision;
        let weight = f64::from(response.power()) * USED as f64 * boost;
        let training = self.training_cells(antenna, path.training_symbol, path.training_amplitude);
        let Estimators { observations, tracker, .. } = &mut self.estimators;
        observations.clear();
        observations.extend(
            training
                .iter()
                .map(|observation| Observation { sum: widen(observation.dot(&response)) * boost, weight }),
        );
        observations.resize(format.data_start - path.training_symbol, Observation::default());
        observations
            .extend(pilots::observations(format, index, &response, data.rows(antenna), |_, _| precision));
        let (cells, gains) = data.path_mut(index, antenna);
        *cells = response;
        let rotation = tracker.fit(observations, carrier_variance, Tracking::Full, gains);
        if evidence > CLEAR {
            residual.add_carrier(rotation);
        }
    }

    /// Takes what is left of the pilots for the noise, distortion and tracking error included, and says whether
    /// it is steady.
    fn measure_noise(&mut self, format: &BurstFormat, antenna: usize, data: &mut BurstData) -> bool {
        let errors = &mut self.estimators.errors;
        errors.measure(format, antenna, data, Anchor::Training);
        let (symbols, floor) = (errors.by_symbol(), NOISE_FLOOR * errors.signal);
        let mean = symbols.clone().sum::<f32>() / format.data_symbols as f32;
        data.noise[antenna] = (mean + floor).max(LEAST_VARIANCE);
        let (mut worst, mut quiet, mut count) = (0f32, 0.0, 0.0);
        for noise in symbols {
            let is_quiet = f32::from(noise <= mean);
            (worst, quiet, count) = (worst.max(noise), quiet + is_quiet * noise, count + is_quiet);
        }
        worst * count <= NOISY_SYMBOL * (quiet + count * floor)
    }

    fn remember(&mut self, format: &BurstFormat, antenna: usize, data: &BurstData) {
        let mut keep = |port: usize, upstream: Option<Upstream>, response: &Row| {
            if data.ports[port].evidence[antenna] > CLEAR {
                self.memory[memory_index(format, port, upstream, antenna)] =
                    Remembered { response: *response, excess: Variances::ZERO };
            }
        };
        (0..format.ports.len()).for_each(|port| keep(port, None, data.preamble(port, antenna)));
        for (index, path) in format.paths.iter().enumerate().filter(|(_, path)| path.upstream.is_some()) {
            keep(path.port, path.upstream, data.path(index, antenna).0);
        }
    }

    /// Replaces all that the first reading made of one antenna.
    fn read_weighted(
        &mut self,
        history: &History,
        (format, antenna): (&BurstFormat, usize),
        at: &Placement,
        carrier_variance: f64,
        data: &mut BurstData,
    ) -> Residual {
        let paths =
            format.paths.iter().map(|it| (it.port, it.upstream, it.training_symbol, it.training_amplitude));
        let forwarders = format.ports.iter().enumerate().filter(|&(index, _)| format.forwards(index));
        let forwarders =
            forwarders.map(|(index, port)| (index, None, port.preamble_symbol, port.preamble_amplitude));
        let routes = paths.chain(forwarders);
        self.weighted.trainings.clear();
        for (port, upstream, symbol, amplitude) in routes.clone() {
            let (observations, earlier) = (
                self.training_cells(antenna, symbol, amplitude),
                self.memory[memory_index(format, port, upstream, antenna)],
            );
            self.weighted.trainings.push(Training::new(observations, symbol, amplitude, earlier));
        }
        let damage =
            (0..format.symbols()).map(|symbol| self.demodulator.damage(history, antenna, at, symbol));
        let residual =
            self.weighted.read(&mut self.estimators, (format, antenna), damage, carrier_variance, data);
        data.set_variances(antenna, &self.weighted.map);
        data.ports.iter_mut().for_each(|port| port.evidence[antenna] = 0.0);
        for (index, ((port, upstream, ..), training)) in routes.zip(&self.weighted.trainings).enumerate() {
            let response = if index < format.paths.len() {
                *data.path(index, antenna).0
            } else {
                training.preamble_response()
            };
            if upstream.is_none() {
                *data.preamble_mut(port, antenna) = response;
            }
            let evidence = &mut data.ports[port].evidence[antenna];
            *evidence = evidence.max(training.evidence());
            if let Some(remembered) = training.to_remember(&response) {
                self.memory[memory_index(format, port, upstream, antenna)] = remembered;
            }
        }
        residual
    }

    fn read_headers(&mut self, format: &BurstFormat, carrier_variance: f64, data: &mut BurstData) {
        for (index, port) in format.ports.iter().enumerate() {
            if data.ports[index].heard {
                let antennas = self.opening.chunks_exact(self.opening_symbols).enumerate();
                let antennas = antennas.map(|(antenna, rows)| Preamble {
                    rows: &rows[port.preamble_symbol + TRAINING_SYMBOLS..],
                    response: data.preamble(index, antenna),
                    is_trained: true,
                    amplitude: port.preamble_amplitude,
                    noise: data.noise[antenna],
                });
                data.ports[index].header = self.headers.read(format.form(), antennas, carrier_variance);
            }
        }
    }
}
