//! Finds and reads bursts that come at any time and in any shape.
//!
//! A burst is tried first where the last one ended, which works even where the search would miss it.

use std::f64::consts::TAU;

use super::formats::Formats;
use crate::code::Modulation;
use crate::detect::DetectorTally;
use crate::dsp::Sample;
use crate::mac::two_way::{Arrival, Label, Nodes, bits_per_cell};
use crate::node::setup::Setup;
use crate::phy::grid::{DATA, SYMBOL};
use crate::phy::{Acquired, BurstData, BurstFormat, Clock, Interference, Receiver, SoftDemapper};

/// Times beyond this are not exact enough in floating point.
const LATEST_TIME: i64 = 1 << 50;
/// A burst that ends this near the newest sample may not have been found yet.
const UNSEARCHED_SYMBOLS: i64 = 12;
/// One cell in so many is looked at, to judge a burst.
const CELL_STRIDE: usize = 8;
/// A symbol counts as hit if interference takes this share of its information.
const HIT: f32 = 0.3;

/// A burst that has been read.
pub(super) struct Burst<'a> {
    pub label: Label,
    pub start: i64,
    pub end: i64,
    pub cfo_hz: f32,
    pub format: &'a BurstFormat,
    pub data: &'a BurstData,
    demapper: &'a mut SoftDemapper,
    llrs: &'a mut Vec<f32>,
    pub quality: Quality,
}

#[derive(Clone, Copy)]
pub(super) struct Quality {
    /// That of a flat channel which would carry as much as the burst's last symbol, without interference.
    pub snr_db: f32,
    pub hit_symbols: usize,
    bits: f32,
    lost_bits: f32,
}

impl Quality {
    fn of(data: &BurstData, label: &Label) -> Self {
        let cells = |symbol: usize| {
            (symbol % CELL_STRIDE..DATA).step_by(CELL_STRIDE).map(move |cell| data.cell_snrs(symbol, cell))
        };
        // The mean of log(1 + SNR) over a symbol's cells, as an SNR.
        let effective_db = |symbol: usize, which: usize| {
            let product: f64 = cells(symbol).map(|snrs| 1.0 + f64::from(snrs[which])).product();
            10.0 * (product.powf(CELL_STRIDE as f64 / DATA as f64) - 1.0).log10() as f32
        };
        let bits = |symbol: usize, which: usize| {
            DATA as f32 * bits_per_cell(label.coding.modulation, effective_db(symbol, which))
        };
        let mut quality = Self {
            snr_db: effective_db(label.data_symbols - 1, 1),
            hit_symbols: 0,
            bits: 0.0,
            lost_bits: 0.0,
        };
        for symbol in 0..label.data_symbols {
            let left = bits(symbol, 0);
            let clear = if data.is_disturbed_anywhere() { bits(symbol, 1) } else { left };
            quality.bits += left;
            if left < (1.0 - HIT) * clear {
                (quality.hit_symbols, quality.lost_bits) =
                    (quality.hit_symbols + 1, quality.lost_bits + clear - left);
            }
        }
        quality
    }
}

impl Burst<'_> {
    /// Demaps it.
    pub(super) fn arrival(&mut self) -> Arrival<'_> {
        self.llrs.resize(self.label.increment().planes.bits(), 0.0);
        self.demapper.demap(std::slice::from_ref(self.data), self.llrs);
        Arrival {
            label: &self.label,
            llrs: self.llrs,
            bits: self.quality.bits,
            lost_bits: self.quality.lost_bits,
        }
    }

    pub(super) fn take_tally(&mut self) -> DetectorTally {
        self.demapper.take_tally()
    }
}

/// What a listener has to tell.
pub(super) enum Heard<'a> {
    Burst(Burst<'a>),
    /// A sound header is not ours. The text says what differs.
    Foreign(&'static str),
}

/// A place on a sender's clock, where a burst is or may be.
#[derive(Clone, Copy)]
struct Place {
    port: u8,
    clock: Clock,
    position: i64,
}

pub(super) struct Listener {
    nodes: Nodes,
    own: usize,
    sample_rate_hz: f64,
    receiver: Receiver,
    formats: Formats,
    /// By modulation.
    demappers: Vec<SoftDemapper>,
    data: BurstData,
    llrs: Vec<f32>,
    /// Where each sender's last burst ended.
    ends: Vec<Option<Place>>,
    /// Where the next burst may follow on.
    expected: Option<Place>,
    /// A burst whose header has been read.
    arriving: Option<(Label, Place)>,
    has_started: bool,
}

impl Listener {
    pub(super) fn new(setup: &Setup, nodes: Nodes, own: usize) -> Self {
        let antennas = if own == nodes.destination() { setup.protocol().rx_antennas } else { 1 };
        let (formats, mut receiver) = (Formats::new(setup), Receiver::new(&setup.phy, antennas));
        receiver.expect(formats.0.iter(), 0);
        let demapper = |modulation| {
            let code = (setup.protocol(), modulation);
            SoftDemapper::new(
                setup.phy.level,
                formats.0[..1].to_vec(),
                code,
                antennas,
                setup.blueprint.receiver,
            )
        };
        Self {
            nodes,
            own,
            sample_rate_hz: setup.air.sample_rate_hz,
            receiver,
            demappers: Modulation::ALL.into_iter().map(demapper).collect(),
            formats,
            data: BurstData::default(),
            llrs: Vec::new(),
            ends: vec![None; nodes.destination() + 1],
            expected: None,
            arriving: None,
            has_started: false,
        }
    }

    pub(super) fn interference(&self) -> &Interference {
        self.receiver.interference()
    }

    /// The time of the next sample to come.
    pub(super) fn now(&self) -> i64 {
        self.receiver.written()
    }

    /// Every burst that ended before this has been told of.
    pub(super) fn heard_until(&self) -> i64 {
        self.receiver.readable().end as i64 - UNSEARCHED_SYMBOLS * SYMBOL as i64
    }

    /// Takes the samples from `time` on. A gap before them counts as silence, and a repeat is ignored.
    pub(super) fn receive(&mut self, time: i64, samples: &[&[Sample]], tell: &mut impl FnMut(Heard<'_>)) {
        if !(-LATEST_TIME..=LATEST_TIME).contains(&time) {
            return;
        }
        let gap = time - self.now();
        if !self.has_started || gap > self.receiver.capacity() {
            self.finish(tell);
            self.receiver.restart(time);
            (self.expected, self.arriving, self.has_started) = (None, None, true);
        } else if gap > 0 {
            self.feed(&[], 0, gap as usize, tell);
        }
        let length = samples.iter().map(|antenna| antenna.len()).min().unwrap_or(0);
        self.feed(samples, (self.now() - time) as usize, length, tell);
    }

    /// Reads a burst that ended with the last sample.
    pub(super) fn finish(&mut self, tell: &mut impl FnMut(Heard<'_>)) {
        if self.has_started {
            self.feed(&[], 0, self.receiver.flush_samples(), tell);
        }
    }

    fn feed(
        &mut self,
        samples: &[&[Sample]],
        mut offset: usize,
        end: usize,
        tell: &mut impl FnMut(Heard<'_>),
    ) {
        while offset < end {
            offset += self.receiver.write(samples, offset, end - offset);
            while self.receiver.written() == self.receiver.now() && self.step(tell).is_some() {}
        }
    }

    /// Gets one thing done, unless that needs more samples.
    fn step(&mut self, tell: &mut impl FnMut(Heard<'_>)) -> Option<()> {
        if let Some((label, place)) = self.arriving {
            (place.clock.place(place.position).symbol(label.symbols() as f64 - 1.0)
                <= self.receiver.readable().end)
                .then_some(())?;
            self.arriving = None;
            self.read(label, place, tell);
        } else if let Some(place) = self.expected {
            let header = self.receiver.header_at(&place.clock.place(place.position), place.port)?;
            let label = header.and_then(|header| Label::read(&header, self.nodes));
            (self.expected, self.arriving) = (None, label.map(|label| (label, place)));
        } else {
            match self.receiver.acquire(i64::MAX)? {
                Acquired::Foreign(what) => tell(Heard::Foreign(what)),
                Acquired::Ours(header, at) => {
                    let Some(label) = Label::read(&header, self.nodes).filter(|label| label.from != self.own)
                    else {
                        return Some(());
                    };
                    let mut clock = self.receiver.clock_of(0, at);
                    self.ends[label.from].iter().for_each(|earlier| clock.inherit(&earlier.clock));
                    self.arriving = Some((label, Place { port: header.port, clock, position: 0 }));
                }
            }
        }
        Some(())
    }

    fn read(
        &mut self,
        label: Label,
        Place { port, clock, position }: Place,
        tell: &mut impl FnMut(Heard<'_>),
    ) {
        let (burst, _) = self.formats.describe(&label);
        let clock = self.receiver.read(&burst, position, clock, &mut self.data);
        let at = clock.place(position);
        let (start, end) = (at.start.round() as i64, at.symbol(burst.format.symbols() as f64) as i64);
        self.receiver.search_from(end - SYMBOL as i64);
        self.expected = Some(Place { port, clock, position: position + burst.format.pitch() });
        self.ends[label.from] = self.expected;
        let Some(quality) = self.data.heard().then(|| Quality::of(&self.data, &label)) else { return };
        tell(Heard::Burst(Burst {
            label,
            start,
            end,
            cfo_hz: (at.carrier * self.sample_rate_hz / TAU) as f32,
            format: burst.format,
            data: &self.data,
            demapper: &mut self.demappers[label.coding.modulation.axis_bits() - 1],
            llrs: &mut self.llrs,
            quality,
        }));
    }
}
