//! Where a relay that does not decode keeps quiet, because interference hit what it heard.
//!
//! Its header has room only for a mean error, which would cast doubt on the good cells as much as on the bad.
//! So it leaves out the worst symbols with their pilots, and the worst subcarriers with their training. The
//! destination finds those known cells missing, and discounts the data beside them as it does any that were hit.
//! A relay that amplifies passes on the symbols that were hit more lightly, with as large an error on their pilots.

use super::burst_data::BurstData;
use super::format::{BurstFormat, Terms};
use super::grid::{USED, Variances, quantile};
use crate::code::Modulation;

/// With QPSK, cells whose signal is this many times their variance are good enough to send.
const GOOD_ENOUGH: f32 = 25.0;
/// So are cells with no more than this many times the burst's noise floor.
const NEAR_FLOOR: f32 = 4.0;
/// At most these shares of the symbols and of the subcarriers are left out while they hold more signal than noise.
const MOST_SYMBOLS: f32 = 0.25;
const MOST_SUBCARRIERS: f32 = 0.1;
/// The variance of a symbol that was hit is overstated on purpose. At this many times the signal, the two are equal.
const DROWNED: f32 = 2.0;

/// What becomes of one symbol.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(super) enum Fate {
    Sent,
    /// Its pilots get an error of this variance, for a signal of power 1.
    Doubted(f32),
    Muted,
}

pub(crate) struct Muting {
    forwards: bool,
    good_enough: f32,
    /// For each use of a codeword that the relay sends, the uses that it makes it from.
    needs: Vec<Vec<usize>>,
    heard_uses: usize,
    active: bool,
    heard_symbols: Vec<Fate>,
    /// 1 on the subcarriers that are sent, and 0 on the others.
    subcarriers: Variances,
    scratch: Vec<f32>,
}

impl Muting {
    /// For `node`, which hears bursts of the format `heard` and answers in those of `sent`.
    pub(crate) fn new(heard: &BurstFormat, sent: &BurstFormat, node: usize, modulation: Modulation) -> Self {
        let (port, source) = (sent.ports_of(node).next().unwrap_or(0), &heard.ports[0].terms);
        let carries = |terms: &Terms, channel_use: usize, coordinate: usize| {
            terms[channel_use].iter().any(|term| term.0 == coordinate)
        };
        let feeds = |heard_use: usize, coordinate: usize| {
            if sent.forwards(port) {
                coordinate / 2 == heard_use
            } else {
                carries(source, heard_use, coordinate)
            }
        };
        let needs = sent.ports[port].terms.iter().map(|terms| {
            (0..heard.uses.len())
                .filter(|&heard_use| terms.iter().any(|term| feeds(heard_use, term.0)))
                .collect()
        });
        Self {
            forwards: sent.forwards(port),
            good_enough: GOOD_ENOUGH * modulation.penalty() as f32,
            needs: needs.collect(),
            heard_uses: heard.uses.len(),
            active: false,
            heard_symbols: vec![Fate::Sent; heard.data_symbols],
            subcarriers: Variances([1.0; USED]),
            scratch: vec![0.0; heard.data_symbols],
        }
    }

    /// Chooses what to leave out of the answer to `heard`, whose signal has the mean power `signal`.
    pub(crate) fn judge(&mut self, heard: &BurstData, signal: f32) {
        (self.active, self.subcarriers) = (heard.is_disturbed(0), Variances([1.0; USED]));
        if !self.active {
            return;
        }
        let variances = heard.variances(0);
        let limit =
            |noisy: f32| (signal / self.good_enough).max(NEAR_FLOOR * heard.noise[0]).max(noisy.min(signal));
        self.scratch.iter_mut().zip(variances).for_each(|(noise, cells)| *noise = cells.least());
        let most = limit(quantile(&mut self.scratch, 1.0 - MOST_SYMBOLS));
        for (fate, noise) in self.heard_symbols.iter_mut().zip(variances.iter().map(Variances::least)) {
            *fate = match noise / (DROWNED * signal) {
                _ if noise <= most => Fate::Sent,
                share if self.forwards && share < 1.0 => Fate::Doubted(share),
                _ => Fate::Muted,
            };
        }
        let steady = self.mean_variances(heard, f32::MAX);
        let most = limit(steady.quantile(1.0 - MOST_SUBCARRIERS));
        self.subcarriers = Variances::from_fn(|cell| f32::from(steady.0[cell] <= most));
    }

    /// For a relay that amplifies: clears the other cells that hold more noise than signal, and gives the mean
    /// variance of all that will be sent.
    pub(crate) fn erase(&self, heard: &mut BurstData, signal: f32) -> f32 {
        if !self.active {
            return heard.noise[0];
        }
        let most = (DROWNED * signal).max(NEAR_FLOOR * heard.noise[0]);
        heard.erase_above(most);
        let steady = self.mean_variances(heard, most);
        let sent = Variances::from_fn(|cell| steady.0[cell] * self.subcarriers.0[cell]);
        (sent.mean() / self.subcarriers.mean()).max(heard.noise[0])
    }

    /// Each subcarrier's mean variance over the symbols that are plainly sent, with none counted as more than `most`.
    fn mean_variances(&self, heard: &BurstData, most: f32) -> Variances {
        let kept =
            heard.variances(0).iter().zip(&self.heard_symbols).filter(|(_, fate)| **fate == Fate::Sent);
        let share = (kept.clone().count().max(1) as f32).recip();
        kept.fold(Variances::ZERO, |sum, (cells, _)| {
            Variances::from_fn(|cell| sum.0[cell] + share * cells.0[cell].min(most))
        })
    }

    pub(super) fn is_active(&self) -> bool {
        self.active
    }

    pub(crate) fn subcarriers(&self) -> &Variances {
        &self.subcarriers
    }

    pub(crate) fn mutes_heard(&self, symbol: usize) -> bool {
        self.active && self.heard_symbols[symbol] == Fate::Muted
    }

    /// The fate of a symbol that is sent: the worst of those that it is made from.
    pub(super) fn fate(&self, symbol: usize) -> Fate {
        let heard = &self.heard_symbols[symbol / self.needs.len() * self.heard_uses..];
        let fates = self.needs[symbol % self.needs.len()].iter().map(|&heard_use| heard[heard_use]);
        fates.fold(Fate::Sent, |worst, fate| if fate > worst { fate } else { worst })
    }
}
