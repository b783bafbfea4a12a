//! The soft demapper: from a packet's bursts to the LLRs of its coded bits, through the equivalent channel.
//!
//! Bursts that were not heard give no equations, and the relays' errors join the noise. Subcarriers are the vector
//! lanes, and codewords share one factorisation for as long as the channel stays still.

use std::ops::Range;

use fearless_simd::dispatch;

use super::burst_data::BurstData;
use super::format::{BurstFormat, MOST_PATHS};
use super::grid::{DATA, GROUPS};
use super::reliability::Reliability;
use crate::code::Modulation;
use crate::detect::{DetectorSettings, DetectorTally, LaneDetector, Pass};
use crate::dsp::cells::Cells;
use crate::dsp::simd::Level;
use crate::dsp::{LANES, Lanes, Sample};
use crate::scheme::equivalent_channel::{Channels, EquivalentChannel, Route, Use};
use crate::scheme::{Protocol, Relaying};

/// A channel counts as still while it strays from its mean by less than this share of the noise.
const STILL_AGAINST_NOISE: f32 = 0.04;
/// Or by less than this share of the squared distance between neighbouring points of the constellation.
const STILL_AGAINST_DISTANCE: f32 = 0.001;

/// Coordinates of a codeword that share no equation with the others.
struct Component {
    coordinates: Vec<usize>,
    channel: EquivalentChannel<f32, LANES>,
    detector: LaneDetector,
}

/// One codeword on one group of subcarriers.
#[derive(Clone, Copy)]
struct Codeword<'a> {
    formats: &'a [BurstFormat],
    bursts: &'a [BurstData],
    /// By burst and port.
    reliabilities: &'a [[Reliability; MOST_PATHS]],
    group: usize,
    index: usize,
}

#[inline(always)]
fn times([re, im]: &Cells, factor: Sample) -> Cells {
    let cell = |lane: usize| Sample::new(re[lane], im[lane]) * factor;
    [std::array::from_fn(|lane| cell(lane).re), std::array::from_fn(|lane| cell(lane).im)]
}

impl Codeword<'_> {
    #[inline(always)]
    fn at(&self, index: usize) -> Self {
        Self { index, ..*self }
    }

    #[inline(always)]
    fn symbol(&self, at: Use) -> usize {
        self.index * self.formats[at.part].uses.len() + at.index
    }

    /// The port of a path, its amplitude, and how far it is to be trusted.
    #[inline(always)]
    fn port(&self, part: usize, path: usize) -> (usize, f32, Reliability) {
        let port = self.formats[part].paths[path].port;
        (port, self.formats[part].ports[port].power.sqrt(), self.reliabilities[part][port])
    }
}

impl Channels<f32, LANES> for Codeword<'_> {
    #[inline(always)]
    fn is_heard(&self, part: usize) -> bool {
        self.bursts[part].present
    }

    #[inline(always)]
    fn noise(&self, at: Use, antenna: usize) -> Lanes {
        self.bursts[at.part].group_variances(antenna, self.symbol(at), self.group)
    }

    #[inline(always)]
    fn gain(&self, at: Use, path: usize, antenna: usize) -> Cells {
        let ((_, amplitude, reliability), (response, gains)) =
            (self.port(at.part, path), self.bursts[at.part].path(path, antenna));
        times(&response.0[self.group], gains[self.symbol(at)] * (amplitude * reliability.gain))
    }

    #[inline(always)]
    fn is_noisy(&self, part: usize, path: usize) -> bool {
        self.port(part, path).2.noise > 0.0
    }

    #[inline(always)]
    fn noise_gain(&self, at: Use, path: usize, antenna: usize) -> Cells {
        let ((port, amplitude, reliability), data) = (self.port(at.part, path), &self.bursts[at.part]);
        // Forwarded noise takes only the second hop, whose movement nothing shows.
        let forwards = self.formats[at.part].paths[path].upstream.is_some();
        let movement = if forwards { Sample::ONE } else { data.path(path, antenna).1[self.symbol(at)] };
        times(&data.preamble(port, antenna).0[self.group], movement * (amplitude * reliability.noise.sqrt()))
    }
}

pub(crate) struct SoftDemapper {
    level: Level,
    formats: Vec<BurstFormat>,
    relaying: Relaying,
    modulation: Modulation,
    /// Real coordinates in a codeword.
    coordinates: usize,
    components: Vec<Component>,
    reliabilities: Vec<[Reliability; MOST_PATHS]>,
    stretches: Vec<Range<usize>>,
    found: Vec<Lanes>,
}

/// Labels each symbol with the least symbol that it is tied to through the equations.
fn label_components(formats: &[BurstFormat], symbols: usize) -> Vec<usize> {
    let mut labels: Vec<usize> = (0..symbols).collect();
    for format in formats {
        for channel_use in 0..format.uses.len() {
            let weights = format.paths.iter().flat_map(|path| path.dispersion.nonzero());
            let tied: Vec<usize> =
                weights.filter(|it| it.0 == channel_use).map(|it| labels[it.1 / 2]).collect();
            let least = tied.iter().copied().min().unwrap_or(0);
            labels.iter_mut().filter(|label| tied.contains(label)).for_each(|label| *label = least);
        }
    }
    labels
}

/// The most symbols that must be detected together, in bursts of these formats.
pub(crate) fn largest_search(formats: &[BurstFormat], symbols: usize) -> usize {
    let labels = label_components(formats, symbols);
    (0..symbols).map(|label| labels.iter().filter(|&&it| it == label).count()).max().unwrap_or(0)
}

impl SoftDemapper {
    /// For codewords of `protocol`, heard on so many `antennas` in bursts of the given formats.
    pub(crate) fn new(
        level: Level,
        formats: Vec<BurstFormat>,
        (protocol, modulation): (&Protocol, Modulation),
        antennas: usize,
        settings: DetectorSettings,
    ) -> Self {
        let routes = formats.iter().enumerate().flat_map(|(part, format)| {
            format.paths.iter().map(move |path| Route {
                part,
                transmitter: path.port,
                dispersion: &path.dispersion,
            })
        });
        let (routes, labels) = (routes.collect::<Vec<_>>(), label_components(&formats, protocol.symbols));
        let component = |label: usize| {
            let coordinates: Vec<_> =
                (0..2 * protocol.symbols).filter(|it| labels[it / 2] == label).collect();
            Component {
                channel: EquivalentChannel::new(&routes, antennas, |it| {
                    coordinates.iter().position(|&own| own == it)
                }),
                detector: LaneDetector::new(coordinates.len(), modulation, settings),
                coordinates,
            }
        };
        Self {
            level,
            components: (0..protocol.symbols)
                .filter(|&symbol| labels[symbol] == symbol)
                .map(component)
                .collect(),
            reliabilities: vec![[Reliability::PERFECT; MOST_PATHS]; formats.len()],
            formats,
            relaying: protocol.relaying,
            modulation,
            coordinates: 2 * protocol.symbols,
            stretches: Vec::new(),
            found: Vec::new(),
        }
    }

    /// Fills `llrs`, a whole frame, from one burst for each format. Bits that no burst carries get 0.
    pub(crate) fn demap(&mut self, bursts: &[BurstData], llrs: &mut [f32]) {
        self.demap_on(Pass::Search, bursts, llrs);
    }

    /// The same on either pass. If a search could do better, this gives the channel's capacity for each bit of the
    /// frame, up to 1. Where no search is needed it is taken to be 1.
    pub(crate) fn demap_on(&mut self, pass: Pass, bursts: &[BurstData], llrs: &mut [f32]) -> Option<f32> {
        let mut shortfall = None;
        let bits = self.modulation.axis_bits();
        let codeword_bits = self.coordinates * bits * DATA;
        self.find_stretches(bursts, llrs.len() / codeword_bits);
        llrs.fill(0.0);
        for group in 0..GROUPS {
            for ((reliabilities, format), data) in
                self.reliabilities.iter_mut().zip(&self.formats).zip(bursts)
            {
                for ((reliability, port), heard) in
                    reliabilities.iter_mut().zip(&format.ports).zip(&data.ports)
                {
                    let relaying = if port.node == 0 { Relaying::None } else { self.relaying };
                    *reliability = Reliability::of_relay(relaying, heard.report, group);
                }
            }
            let first = Codeword {
                formats: &self.formats,
                bursts,
                reliabilities: &self.reliabilities,
                group,
                index: 0,
            };
            dispatch!(self.level, _simd => {
                for Component { coordinates, channel, detector } in &mut self.components {
                    self.found.resize(coordinates.len() * bits, [0.0; LANES]);
                    for stretch in &self.stretches {
                        match channel.build(&first.at((stretch.start + stretch.end) / 2)) {
                            [] => break,
                            h => detector.set_channel(h),
                        }
                        for index in stretch.clone() {
                            let codeword = first.at(index);
                            let (_, y) = channel.observe(
                                #[inline(always)]
                                |at, antenna| bursts[at.part].rows(antenna)[codeword.symbol(at)].0[group],
                            );
                            if let Some(lacking) = detector.soft_on(pass, y, &mut self.found) {
                                *shortfall.get_or_insert(0.0) += lacking;
                            }
                            let frame = &mut llrs[index * codeword_bits + group * LANES..];
                            for (coordinate, found) in coordinates.iter().zip(self.found.chunks_exact(bits)) {
                                for (bit, lanes) in found.iter().enumerate() {
                                    frame[(coordinate * bits + bit) * DATA..][..LANES].copy_from_slice(lanes);
                                }
                            }
                        }
                    }
                }
            });
        }
        shortfall.map(|bits: f32| 1.0 - bits / llrs.len() as f32)
    }

    /// What the detectors have done since the last call.
    pub(crate) fn take_tally(&mut self) -> DetectorTally {
        let mut tally = DetectorTally::default();
        self.components.iter_mut().for_each(|part| tally += part.detector.take_tally());
        tally
    }

    /// Cuts the codewords into stretches over which every channel is still. Interference never is.
    fn find_stretches(&mut self, bursts: &[BurstData], codewords: usize) {
        let distance = 4.0 * self.modulation.scale().powi(2) as f32;
        self.stretches.clear();
        self.stretches.reserve(codewords);
        let disturbed = bursts.iter().any(BurstData::is_disturbed_anywhere);
        let mut start = 0;
        while start < codewords {
            let mut end = if disturbed { start + 1 } else { codewords };
            for (format, data) in self.formats.iter().zip(bursts).filter(|(_, data)| data.present) {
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
