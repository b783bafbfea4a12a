//! Automatic gain control: decides when a receiver's gain moves and to what, and hides the move from the node.
//!
//! The gain aims to put the noise a quarter of the way, in dB, from the converter's rounding to its full scale.
//! That leaves the most room for a first burst of unknown strength. A signal that would then be too loud overrules it.

use std::collections::VecDeque;
use std::ops::Range;

use super::meter::{Meter, Span};
use crate::dsp::Sample;
use crate::dsp::antennas::with_slices;
use crate::node::Lull;
use crate::radio::{RadioNeeds, RxGain};

/// The share of the rounding's dBFS at which the noise should lie.
const NOISE_AIM: f64 = 0.75;
/// A converter's own noise is up to so many times its rounding. Like DC, it does not grow with the gain.
const CONVERTER_NOISE: f64 = 4.0;
/// An OFDM signal is put at the first level. It is lowered from the second on, and from the third it is harmed.
const LOUD_AIM_DBFS: f64 = -RxGain::GOOD_HEADROOM_DB;
const TOO_LOUD_DBFS: f64 = -10.0;
const HARMED_DBFS: f64 = -RxGain::LEAST_HEADROOM_DB;
/// The least rise that is worth a lull, and the least that is worth a packet.
const LEAST_RISE_DB: f64 = 4.0;
const URGENT_RISE_DB: f64 = 8.0;
/// The least excess of noise for which a receiver that hears nothing turns down.
const LEAST_EXCESS_DB: f64 = 6.0;
/// A loud signal is remembered for once to twice this long, or two rounds if that is more. It is remembered longer
/// while nothing is heard, since its sender may only have paused.
const MEMORY_S: f64 = 1.5;
const SILENT_MEMORY_S: f64 = 6.0;
/// The noise is taken from the last so many spans, and from no fewer than outlast the longest slot.
const NOISE_SPANS: usize = 16;
const LEAST_NOISE_SPANS: usize = 4;
/// Beyond two rounds, how long an urgent move waits for a lull.
const PATIENCE_S: f64 = 0.1;
const MOST_SKIPS: usize = 1024;
const LEAST_DB: f64 = -160.0;

pub(super) fn decibels(power: f64) -> f64 {
    (10.0 * power.log10()).max(LEAST_DB)
}

/// A receiver's converter, and the gain before it.
#[derive(Clone, Debug)]
pub(super) struct Converter {
    /// Its steps from zero to full scale.
    pub codes: f64,
    pub gain_db: f64,
    /// The gains to move among, from the least up. With none, the levels are only measured.
    pub steps_db: Vec<f64>,
}

/// A gain that the receiver should have.
#[derive(Clone, Copy, Debug)]
pub(super) struct Move {
    pub gain_db: f64,
    /// The present gain does harm, and no lull has come in which to change it.
    pub overdue: bool,
}

pub(super) struct Agc {
    converter: Converter,
    rate_hz: f64,
    meter: Meter,
    /// The two loudest spans of this period and of the one before, in dBFS at a gain of 0 dB. The very loudest is
    /// never believed.
    loudest_db: [[f64; 2]; 2],
    period_start: i64,
    /// The noise of the latest spans at the present gain, and what is made of them.
    noises: VecDeque<f32>,
    noise: Option<f64>,
    /// Times not to measure: the node's own bursts, and moves of the gain.
    skips: VecDeque<Range<i64>>,
    /// What the samples are multiplied by: the first until `rescale_at`, and then the second.
    scales: [f32; 2],
    rescale_at: i64,
    urgent_since: Option<i64>,
    moves: u64,
}

impl Agc {
    /// For a device at the rate and centre of `actual`, which carries the signal of `air`.
    pub(super) fn new(converter: Converter, actual: &RadioNeeds, air: &RadioNeeds) -> Self {
        Self {
            converter,
            rate_hz: actual.sample_rate_hz,
            meter: Meter::new(actual, air),
            loudest_db: [[f64::NEG_INFINITY; 2]; 2],
            period_start: 0,
            noises: VecDeque::with_capacity(NOISE_SPANS),
            noise: None,
            skips: VecDeque::with_capacity(MOST_SKIPS),
            scales: [1.0; 2],
            rescale_at: i64::MIN,
            urgent_since: None,
            moves: 0,
        }
    }

    /// Leaves a time out of the measurements.
    pub(super) fn skip(&mut self, times: Range<i64>) {
        if self.skips.len() < MOST_SKIPS {
            self.skips.insert(self.skips.partition_point(|skip| skip.start < times.start), times);
        }
    }

    /// Measures a block, and scales it to make up for the moves so far.
    pub(super) fn process(&mut self, time: i64, channels: &mut [Vec<Sample>]) {
        let rounding = self.rounding();
        let Self { meter, loudest_db: [loudest_db, _], noises, noise, converter, .. } = self;
        let mut take = |span: Span| {
            let loud = (f64::from(span.loud) - CONVERTER_NOISE * rounding).max(rounding / 100.0);
            let loud_db = decibels(loud) - converter.gain_db;
            *loudest_db = [loudest_db[0].max(loud_db), loudest_db[1].max(loud_db.min(loudest_db[0]))];
            noises.truncate(NOISE_SPANS - 1);
            noises.push_front(span.noise);
            // Not every span has a gap in it.
            let mut sorted = [f32::INFINITY; NOISE_SPANS];
            sorted.iter_mut().zip(&*noises).for_each(|(place, noise)| *place = *noise);
            sorted.sort_unstable_by(f32::total_cmp);
            *noise = (noises.len() >= LEAST_NOISE_SPANS).then(|| sorted[noises.len() / 5].into());
        };
        let (end, mut from) = (time + channels[0].len() as i64, time);
        let index = |at: i64| (at.clamp(time, end) - time) as usize;
        while from < end {
            let skip = self.skips.front().cloned().unwrap_or(end..end);
            with_slices(channels, index(from)..index(skip.start.max(from)), |it| meter.add(it, &mut take));
            from = from.max(skip.end);
            if skip.end <= end {
                self.skips.pop_front();
            }
        }
        for channel in channels.iter_mut().filter(|_| self.scales != [1.0; 2]) {
            let (before, after) = channel.split_at_mut(index(self.rescale_at));
            before.iter_mut().for_each(|sample| *sample *= self.scales[0]);
            after.iter_mut().for_each(|sample| *sample *= self.scales[1]);
        }
    }

    /// The rounding noise of I and Q together.
    fn rounding(&self) -> f64 {
        1.0 / (6.0 * self.converter.codes.powi(2))
    }

    fn loud_dbfs(&self) -> Option<f64> {
        let [[first, second], [older_first, older_second]] = self.loudest_db;
        let runner_up = first.min(older_first).max(second).max(older_second);
        runner_up.is_finite().then_some(runner_up + self.converter.gain_db)
    }

    /// The noise before the converter. Well under the rounding it cannot be told, and the most that it may be is given.
    fn noise_dbfs(&self) -> Option<f64> {
        self.noise.map(|noise| decibels((noise - self.rounding()).max(self.rounding() / 4.0)))
    }

    /// The move that is wanted at `now`. There is no `lull` while the node hears nothing.
    pub(super) fn wanted(&mut self, now: i64, lull: Option<Lull>) -> Option<Move> {
        let samples = |seconds: f64| (seconds * self.rate_hz) as i64;
        let two_rounds = lull.map_or(0, |lull| 2 * lull.round_samples);
        let memory = samples(if lull.is_some() { MEMORY_S } else { SILENT_MEMORY_S }).max(two_rounds);
        if now - self.period_start > memory {
            (self.loudest_db, self.period_start) = ([[f64::NEG_INFINITY; 2], self.loudest_db[0]], now);
        }
        let wanted = self.better_gain(lull.is_some());
        let urgent = wanted.is_some_and(|(_, urgent)| urgent);
        self.urgent_since = urgent.then(|| self.urgent_since.unwrap_or(now));
        let overdue = self.urgent_since.is_some_and(|since| now - since > two_rounds + samples(PATIENCE_S));
        wanted.map(|(gain_db, _)| Move { gain_db, overdue })
    }

    /// The gain to move to, and whether the present one does harm.
    fn better_gain(&self, hears: bool) -> Option<(f64, bool)> {
        let (Converter { gain_db, steps_db, .. }, loud_dbfs) = (&self.converter, self.loud_dbfs()?);
        let by_noise_db = self.noise_dbfs().map_or(0.0, |dbfs| NOISE_AIM * decibels(self.rounding()) - dbfs);
        // Noise is never a reason to turn down a signal that is being heard.
        let by_noise_db = if hears { by_noise_db.max(0.0) } else { by_noise_db };
        let aim_db = gain_db + by_noise_db.min(LOUD_AIM_DBFS - loud_dbfs);
        let step_db = *steps_db.iter().rfind(|&&step_db| step_db <= aim_db).or(steps_db.first())?;
        let change_db = step_db - gain_db;
        let worth_it = change_db >= LEAST_RISE_DB
            || change_db < 0.0 && (loud_dbfs > TOO_LOUD_DBFS || by_noise_db <= -LEAST_EXCESS_DB);
        worth_it.then_some((step_db, change_db >= URGENT_RISE_DB || loud_dbfs > HARMED_DBFS))
    }

    /// Takes note of a move that took effect at some time in `during`, most likely its start. For a node that `hears`,
    /// the samples keep their level. For one that does not, they go back to the converter's own scale.
    pub(super) fn moved(&mut self, gain_db: f64, during: Range<i64>, hears: bool) {
        let undo = 10f64.powf((self.converter.gain_db - gain_db) / 20.0) as f32;
        self.scales = [self.scales[1], if hears { self.scales[1] * undo } else { 1.0 }];
        self.rescale_at = during.start;
        (self.converter.gain_db, self.noise, self.urgent_since) = (gain_db, None, None);
        self.moves += 1;
        self.noises.clear();
        self.meter.restart();
        self.skip(i64::MIN..during.end);
    }

    /// Whether the samples of the last move are still to come.
    pub(super) fn is_moving(&self, now: i64) -> bool {
        now <= self.rescale_at
    }

    pub(super) fn report(&self) -> RxGain {
        let tenths = |db: f64| (db * 10.0).round() / 10.0;
        RxGain {
            gain_db: self.converter.gain_db,
            automatic: !self.converter.steps_db.is_empty(),
            at_minimum: self.converter.steps_db.first() == Some(&self.converter.gain_db),
            moves: self.moves,
            headroom_db: self.loud_dbfs().map(|dbfs| tenths(-dbfs)),
            noise_margin_db: self.noise_dbfs().map(|dbfs| tenths(dbfs - decibels(self.rounding()))),
        }
    }
}
