//! Tallies of trials, and the estimates that follow from them.
//!
//! Every tally is a whole number or a set, so that sums over threads, shards and restarts are exact.

use serde::{Deserialize, Serialize};

use crate::detect::{DetectorTally, Routes, Work};

/// The normal quantile of a two-sided 95 % interval.
pub(super) const Z95: f64 = 1.959_963_984_540_054;

macro_rules! counts {
    ($($(#[$attribute:meta])* $name:ident,)*) => {
        /// What some trials came to. An experiment leaves at zero whatever it does not count.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(default)]
        pub(crate) struct Counts {
            $($(#[$attribute])* pub $name: u64,)*
            /// The routes that the destination's detector took, if it was a node's.
            pub detector: Routes,
        }

        impl Counts {
            fn zip(self, other: Self, combine: fn(u64, u64) -> u64) -> Self {
                Self { $($name: combine(self.$name, other.$name),)* detector: self.detector | other.detector }
            }

            pub(super) fn named(&self) -> Vec<(&'static str, u64)> {
                vec![$((stringify!($name), self.$name),)*]
            }
        }
    };
}

counts! {
    /// Frames or packets.
    trials,
    /// Trials that failed.
    errors,
    symbols,
    symbol_errors,
    /// The sum over trials of the square of each one's symbol errors.
    symbol_errors_squared,
    bits,
    bit_errors,
    bit_errors_squared,
    searches,
    total_nodes,
    total_multiplications,
    /// Searches that stopped at the cap on nodes, and so may not be maximum likelihood.
    capped_searches,
    /// One for each relay in each trial.
    relay_chances,
    relays_spoke,
}

impl Counts {
    pub(crate) fn plus(self, other: Self) -> Self {
        self.zip(other, u64::saturating_add)
    }

    pub(super) fn minus(self, other: Self) -> Self {
        self.zip(other, u64::saturating_sub)
    }

    pub(crate) fn add_trial(&mut self, failed: bool) {
        self.trials += 1;
        self.errors += u64::from(failed);
    }

    /// Counts a frame from the mask of wrong bits in each of its symbols.
    pub(super) fn add_frame(&mut self, wrong_bits: impl Iterator<Item = u32>, bits_per_symbol: usize) {
        let (mut symbol_errors, mut bit_errors) = (0, 0);
        for wrong in wrong_bits {
            self.symbols += 1;
            self.bits += bits_per_symbol as u64;
            symbol_errors += u64::from(wrong != 0);
            bit_errors += u64::from(wrong.count_ones());
        }
        self.add_trial(symbol_errors > 0);
        self.symbol_errors += symbol_errors;
        self.symbol_errors_squared += symbol_errors * symbol_errors;
        self.bit_errors += bit_errors;
        self.bit_errors_squared += bit_errors * bit_errors;
    }

    pub(super) fn add_search(&mut self, work: Work) {
        self.searches += 1;
        self.total_nodes += work.nodes;
        self.total_multiplications += work.multiplications;
        self.capped_searches += u64::from(work.capped);
    }

    /// With no trials yet.
    pub(super) fn of_detector(tally: DetectorTally) -> Self {
        let DetectorTally { routes, searches, total_nodes, total_multiplications, capped_searches } = tally;
        Self {
            detector: routes,
            searches,
            total_nodes,
            total_multiplications,
            capped_searches,
            ..Self::default()
        }
    }

    pub(super) fn is_possible(&self) -> bool {
        self.errors <= self.trials && self.symbol_errors <= self.symbols && self.bit_errors <= self.bits
    }

    pub(super) fn trial_rate(&self) -> Option<Estimate> {
        (self.trials > 0)
            .then(|| Estimate::wilson(self.errors as f64 / self.trials as f64, self.trials as f64))
    }

    pub(super) fn symbol_rate(&self) -> Option<Estimate> {
        self.clustered_rate(self.symbols, self.symbol_errors, self.symbol_errors_squared)
    }

    pub(super) fn bit_rate(&self) -> Option<Estimate> {
        self.clustered_rate(self.bits, self.bit_errors, self.bit_errors_squared)
    }

    /// Errors come in clusters, since a frame shares one fade. The interval is that of as many independent
    /// items as would give the variance that was seen between frames.
    fn clustered_rate(&self, items: u64, errors: u64, squares: u64) -> Option<Estimate> {
        (items > 0 && self.trials > 0).then(|| {
            let [trials, items, errors, squares] =
                [self.trials, items, errors, squares].map(|count| count as f64);
            let rate = errors / items;
            let variance = (squares - errors * errors / trials) / (items * items);
            let independent = if variance > 0.0 { rate * (1.0 - rate) / variance } else { trials };
            Estimate::wilson(rate, independent.min(items).max(trials))
        })
    }
}

/// A measured value, with its 95 % interval.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Estimate {
    pub value: f64,
    pub interval: [f64; 2],
}

impl Estimate {
    /// A value with no interval of its own.
    pub(crate) fn exactly(value: f64) -> Self {
        Self { value, interval: [value; 2] }
    }

    /// Wilson's score interval, which stays sound with few errors or none.
    pub(super) fn wilson(rate: f64, samples: f64) -> Self {
        let pull = Z95 * Z95 / samples;
        let centre = (rate + pull / 2.0) / (1.0 + pull);
        let half = (pull * (rate * (1.0 - rate) + pull / 4.0)).sqrt() / (1.0 + pull);
        let low = if rate > 0.0 { (centre - half).min(rate) } else { 0.0 };
        Self { value: rate, interval: [low, (centre + half).max(rate).min(1.0)] }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interval_is_wilsons() {
        let interval =
            |errors, trials| Counts { trials, errors, ..Counts::default() }.trial_rate().unwrap().interval;
        let [low, high] = interval(10, 100);
        assert!((low - 0.05523).abs() < 1e-5 && (high - 0.17437).abs() < 1e-5);
        let [low, high] = interval(0, 100);
        assert!(low == 0.0 && (high - 0.03699).abs() < 1e-5);
        assert_eq!(interval(100, 100)[1], 1.0);
        assert_eq!(Counts::default().trial_rate(), None);
    }

    #[test]
    fn symbols_that_always_fail_together_are_worth_one_frame() {
        let mut counts = Counts::default();
        (0..1000).for_each(|frame| counts.add_frame([u32::from(frame % 10 == 0); 8].into_iter(), 2));
        let (frames, symbols) = (counts.trial_rate().unwrap(), counts.symbol_rate().unwrap());
        assert!(frames.interval.iter().zip(symbols.interval).all(|(a, b)| (a - b).abs() < 1e-12));
        assert_eq!(counts.bit_rate().unwrap().value, 0.05);
    }
}
