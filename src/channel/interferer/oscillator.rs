//! Tones and FSK. The phase is a function of air time, so any receiver can sample it at its own instants.

use std::f32::consts::TAU;
use std::sync::LazyLock;

use super::settings::InterfererSettings;
use crate::channel::key::Key;
use crate::dsp::Sample;

/// Times are in samples, frequencies in cycles per sample, and phases in cycles.
#[derive(Debug)]
pub(super) struct Oscillator {
    offset: f64,
    span: f64,
    movement: Movement,
    keying: Option<Keying>,
    key: Key,
}

#[derive(Clone, Copy, Debug)]
enum Movement {
    Steady,
    /// Up the span and down again, at this many crossings per sample, with `ahead` of them made by time 0.
    Sweep {
        rate: f64,
        ahead: f64,
    },
    /// To anywhere in the span, at this many hops per sample.
    Hop {
        rate: f64,
    },
}

impl Oscillator {
    pub(super) fn new(settings: &InterfererSettings, sample_rate_hz: f64, key: Key) -> Self {
        let rate = |milliseconds: f64| 1e3 / (milliseconds * sample_rate_hz);
        let movement = match (settings.sweep_ms, settings.hop_ms) {
            (Some(ms), _) => {
                Movement::Sweep { rate: rate(ms), ahead: 2.0 + 2.0 * key.named("sweep").uniform() }
            }
            (_, Some(ms)) => Movement::Hop { rate: rate(ms) },
            _ => Movement::Steady,
        };
        let keying = settings.keying_hz().map(|(deviation_hz, symbol_rate_hz)| Keying {
            rate: symbol_rate_hz / sample_rate_hz,
            cycles_per_symbol: deviation_hz / symbol_rate_hz,
            key: key.named("symbols"),
            word: 0,
            sum: 0,
        });
        let [offset, span] =
            [settings.offset_hz, settings.span_hz].map(|hz| hz.unwrap_or(0.0) / sample_rate_hz);
        Self { offset, span, movement, keying, key: key.named("hops") }
    }

    /// Samples the waveform from `time` on, every `step`.
    pub(super) fn fill(&mut self, time: f64, step: f64, samples: &mut [Sample]) {
        let table = &*PHASORS;
        let mut symbol = Symbol { index: -1, phase: 0.0, from: 0.0, to: 0.0 };
        for (n, sample) in (0..).zip(samples) {
            let time = time + f64::from(n) * step;
            let mut phase = self.offset * time + self.span * self.excursion(time);
            if let Some(keying) = &mut self.keying {
                // A clock may start a fraction of a sample before time 0, and a symbol is no shorter than one.
                let position = time * keying.rate + 1.0;
                if symbol.index != position as i64 {
                    symbol = keying.symbol(position as i64);
                }
                phase += keying.cycles_per_symbol * symbol.phase_at(position - symbol.index as f64);
            }
            *sample = phasor(table, phase);
        }
    }

    /// The phase that the movement adds, for a span of 1.
    fn excursion(&self, time: f64) -> f64 {
        match self.movement {
            Movement::Steady => 0.0,
            Movement::Sweep { rate, ahead } => {
                let position = time * rate + ahead;
                let (crossing, part) = (position as i64, position - position as i64 as f64);
                let direction = if crossing % 2 == 0 { 0.5 } else { -0.5 };
                direction * part * (part - 1.0) / rate
            }
            Movement::Hop { rate } => (self.key.at((time * rate) as u64).uniform() - 0.5) * time,
        }
    }
}

/// Random symbols of ±1, each of which the frequency reaches smoothly, as behind a Gaussian filter.
#[derive(Debug)]
struct Keying {
    /// Symbols per sample.
    rate: f64,
    cycles_per_symbol: f64,
    key: Key,
    /// Symbols are drawn 64 to a word. `sum` is that of all before `word`.
    word: i64,
    sum: i64,
}

/// The passage from one symbol's frequency to the next's, in units of the deviation and the symbol time.
struct Symbol {
    index: i64,
    phase: f64,
    from: f64,
    to: f64,
}

impl Symbol {
    /// The frequency follows `3x² − 2x³`, and this is its integral.
    fn phase_at(&self, x: f64) -> f64 {
        self.phase + self.from * x + (self.to - self.from) * x * x * x * (1.0 - x / 2.0)
    }
}

impl Keying {
    fn symbol(&mut self, index: i64) -> Symbol {
        let key = self.key;
        let bits = |word: i64| key.at(word as u64).0;
        let sum_of_first = |count: i64, bits: u64| {
            2 * i64::from((u128::from(bits) & ((1 << count) - 1)).count_ones()) - count
        };
        let (word, place) = (index / 64, index % 64);
        while self.word < word {
            self.sum += sum_of_first(64, bits(self.word));
            self.word += 1;
        }
        while self.word > word {
            self.word -= 1;
            self.sum -= sum_of_first(64, bits(self.word));
        }
        let own = bits(word);
        let next = if place == 63 { bits(word + 1) } else { own >> (place + 1) };
        let [from, to] = [own >> place, next].map(|bits| sum_of_first(1, bits) as f64);
        Symbol { index, phase: (self.sum + sum_of_first(place, own)) as f64 + from / 2.0, from, to }
    }
}

const STEPS: usize = 256;
static PHASORS: LazyLock<[Sample; STEPS]> =
    LazyLock::new(|| std::array::from_fn(|step| Sample::cis(TAU * step as f32 / STEPS as f32)));

/// `exp(j2π · cycles)`, from a table and two terms of the series. The error is under −110 dB.
fn phasor(table: &[Sample; STEPS], cycles: f64) -> Sample {
    let steps = cycles * STEPS as f64;
    let rest_rad = (steps - steps as i64 as f64) as f32 * (TAU / STEPS as f32);
    table[steps as i64 as usize % STEPS] * Sample::new(1.0 - rest_rad * rest_rad / 2.0, rest_rad)
}
