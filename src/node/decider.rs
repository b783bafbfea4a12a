//! The incomplete relay's work on a slot: decide every codeword, and judge how wrong the decisions are.

use fearless_simd::{dispatch, f32x16, prelude::*};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::setup::Setup;
use crate::code::Modulation;
use crate::dsp::cells::{Cells, NO_CELLS, Vector};
use crate::dsp::simd::Level;
use crate::dsp::{LANES, Sample};
use crate::phy::grid::{GROUPS, Row};
use crate::phy::{BurstData, BurstFormat, Muting, reliability};
use crate::scheme::IncompleteDecoder;

/// The table of decision errors starts at 0 dB, and has an entry every so many decibels.
const TABLE_STEP_DB: f32 = 2.0;
const TABLE_ENTRIES: usize = 40;
/// Vectors of codewords tried for each entry.
const TABLE_TRIALS: usize = 12;

pub(super) struct Decider {
    level: Level,
    decoder: IncompleteDecoder,
    /// The source's amplitude in phase one.
    amplitude: f32,
    /// The uses of phase two in which the relay's slot is on the air.
    uses: Vec<usize>,
    heard: Vec<Cells>,
    decided: Vec<Cells>,
    /// The mean squared error of its decisions, by SNR.
    errors: Vec<f32>,
    /// What to send.
    pub rows: Vec<Row>,
}

impl Decider {
    /// For the relay `id`, which hears slots of the format `heard` and answers in those of `sent`.
    pub(super) fn new(
        setup: &Setup,
        decoder: IncompleteDecoder,
        id: usize,
        heard: &BurstFormat,
        sent: &BurstFormat,
    ) -> Self {
        let (modulation, uses) = (setup.air.modulation, &setup.protocol().uses);
        let mut decider = Self {
            level: setup.phy.level,
            decoder,
            amplitude: heard.ports[0].power.sqrt(),
            uses: sent.uses.clone(),
            heard: vec![NO_CELLS; uses[0]],
            decided: vec![NO_CELLS; uses[1]],
            errors: Vec::new(),
            rows: vec![Row::ZERO; sent.data_symbols],
        };
        let terms = sent.ports_of(id).next().map_or(&[][..], |port| &sent.ports[port].terms);
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
        while decider.errors.len() < TABLE_ENTRIES && decider.errors.last() != Some(&0.0) {
            let snr = 10f32.powf(0.1 * TABLE_STEP_DB * decider.errors.len() as f32);
            let trials = (0..TABLE_TRIALS).map(|_| {
                decider.trial(
                    &heard.ports[0].terms,
                    terms,
                    modulation,
                    2 * setup.protocol().symbols,
                    snr,
                    &mut rng,
                )
            });
            let error = trials.sum::<f32>() / TABLE_TRIALS as f32;
            decider.errors.push(if error < 1e-8 { 0.0 } else { error });
        }
        decider
    }

    /// The mean squared error of the decisions on one vector of random codewords in noise.
    fn trial(
        &mut self,
        heard: &[Vec<(usize, Sample)>],
        sent: &[Vec<(usize, Sample)>],
        modulation: Modulation,
        coordinates: usize,
        snr: f32,
        rng: &mut Xoshiro256PlusPlus,
    ) -> f32 {
        let mut draw = || modulation.amplitude(rng.random_range(0..modulation.levels())) as f32;
        let symbols: Vec<[f32; LANES]> = (0..coordinates).map(|_| std::array::from_fn(|_| draw())).collect();
        let value = |terms: &[(usize, Sample)], lane: usize| {
            terms.iter().map(|&(c, weight)| weight * symbols[c][lane]).sum::<Sample>()
        };
        for ([re, im], terms) in self.heard.iter_mut().zip(heard) {
            for (lane, (re, im)) in re.iter_mut().zip(im).enumerate() {
                let noisy = value(terms, lane)
                    + Sample::new(rng.sample(StandardNormal), rng.sample(StandardNormal))
                        * (0.5 / snr).sqrt();
                (*re, *im) = (noisy.re, noisy.im);
            }
        }
        self.decoder.decide(&self.heard, &mut self.decided);
        let active = || self.uses.iter().zip(sent).filter(|(_, terms)| !terms.is_empty());
        let error = |(&channel_use, terms): (&usize, &Vec<(usize, Sample)>)| {
            let [re, im] = &self.decided[channel_use];
            (0..LANES)
                .map(|lane| (Sample::new(re[lane], im[lane]) - value(terms, lane)).norm_sqr())
                .sum::<f32>()
        };
        active().map(error).sum::<f32>() / (active().count() * LANES) as f32
    }

    /// Decides a slot into [`Decider::rows`], and returns the report for the header.
    pub(super) fn decide(&mut self, data: &BurstData, muting: &Muting) -> u32 {
        let (response, gains) = data.path(0, 0);
        let codewords = data.rows(0).chunks_exact(self.heard.len()).zip(gains.chunks_exact(self.heard.len()));
        dispatch!(self.level, simd => {
            let inverse = Row(response.0.map(|cells| {
                let cells = Vector::load(simd, &cells);
                cells.conj().scale((cells.norm_sqr() * self.amplitude).max(f32x16::splat(simd, f32::MIN_POSITIVE)).recip()).cells()
            }));
            for ((rows, gains), out) in codewords.zip(self.rows.chunks_exact_mut(self.uses.len())) {
                for group in 0..GROUPS {
                    for ((cells, row), gain) in self.heard.iter_mut().zip(rows).zip(gains) {
                        let equalizer = Vector::load(simd, &inverse.0[group]) * Vector::splat(simd, gain.inv());
                        *cells = (Vector::load(simd, &row.0[group]) * equalizer).cells();
                    }
                    self.decoder.decide(&self.heard, &mut self.decided);
                    for (row, &channel_use) in out.iter_mut().zip(&self.uses) {
                        row.0[group] = self.decided[channel_use];
                    }
                }
            }
        });
        reliability::decision_errors(std::array::from_fn(|group| self.group_error(data, muting, group)))
    }

    /// The mean squared error of the decisions that are sent on one group of subcarriers.
    fn group_error(&self, data: &BurstData, muting: &Muting, group: usize) -> f32 {
        let (response, gains) = data.path(0, 0);
        let sent = (group * LANES..(group + 1) * LANES).filter(|&cell| muting.subcarriers().0[cell] > 0.0);
        let signal = |cell: usize| response.get(cell).norm_sqr() * self.amplitude * self.amplitude;
        let (mut sum, mut count) = (0.0, 0.0);
        let mut add = |snr: f32| (sum, count) = (sum + self.error_at(snr), count + 1.0);
        if data.is_disturbed(0) {
            let symbols = data.variances(0).iter().zip(gains).enumerate();
            for (_, (variances, gain)) in symbols.filter(|&(symbol, _)| !muting.mutes_heard(symbol)) {
                sent.clone().for_each(|cell| add(signal(cell) * gain.norm_sqr() / variances.0[cell]));
            }
        } else {
            // Errors come from the worst stretch of the slot, which the harmonic mean weighs most.
            let weakest = gains.len() as f32 / gains.iter().map(|gain| gain.norm_sqr().recip()).sum::<f32>();
            sent.for_each(|cell| add(signal(cell) * weakest / data.noise[0]));
        }
        if count > 0.0 { sum / count } else { 1.0 }
    }

    fn error_at(&self, snr: f32) -> f32 {
        let place = (10.0 * snr.log10() / TABLE_STEP_DB).max(0.0);
        let entry = |index: usize| self.errors.get(index).copied().unwrap_or(0.0);
        entry(place as usize) * (1.0 - place.fract())
            + entry((place as usize).saturating_add(1)) * place.fract()
    }
}
