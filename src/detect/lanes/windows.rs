//! Large problems, a window of coordinates at a time.
//!
//! The top levels of a regularised tree cost a partial path as if the coordinates under them were
//! Gaussian. So each window takes its turn at the top, and only those levels are searched. What a
//! window learns narrows the Gaussians that stand for it in the other windows' turns.
//!
//! The cyclic codes suit this: a window is one field element, and a channel use mixes at most two.
//! With a dead direct link, which is where one deep tree fares worst, the windows are independent and exact.

use std::ops::Range;

use fearless_simd::prelude::*;

use super::axes;
use super::products::correlate;
use super::settings::DetectorSettings;
use super::subproblem::Subproblem;
use crate::code::Modulation;
use crate::detect::tally::{DetectorTally, Route};

/// Stronger channels are scaled down to this SNR, beyond which single precision cannot cancel one window from another.
const MAX_SNR: f32 = 1e5;

/// No window is ever taken to be surer of an amplitude than this.
const LEAST_VARIANCE: f32 = 5e-4;

/// The Gaussian that stands for a coordinate: it adds `precision`·u² − 2·`pull`·u to the cost.
#[derive(Clone, Copy)]
struct Belief<S: Simd> {
    precision: S::f32s,
    pull: S::f32s,
}

struct Window<S: Simd> {
    coordinates: Range<usize>,
    /// All coordinates, with the window's own last.
    order: Vec<usize>,
    problem: Subproblem<S>,
}

pub(super) struct Windows<S: Simd> {
    simd: S,
    modulation: Modulation,
    rounds: usize,
    windows: Vec<Window<S>>,
    beliefs: Vec<Belief<S>>,
    /// The upper triangle of [G z] in a window's order.
    system: Vec<S::f32s>,
    /// The reciprocals of its pivots.
    inverses: Vec<S::f32s>,
    matched: Vec<S::f32s>,
}

impl<S: Simd> Windows<S> {
    pub(super) fn new(simd: S, size: usize, modulation: Modulation, settings: DetectorSettings) -> Self {
        let zero = S::f32s::splat(simd, 0.0);
        let window = |first: usize| {
            let coordinates = first..size.min(first + settings.window);
            Window {
                order: (coordinates.end..size).chain(0..coordinates.end).collect(),
                problem: Subproblem::new(simd, coordinates.len(), modulation, settings),
                coordinates,
            }
        };
        Self {
            simd,
            modulation,
            rounds: settings.rounds,
            windows: (0..size).step_by(settings.window).map(window).collect(),
            beliefs: vec![Belief { precision: zero, pull: zero }; size],
            system: vec![zero; size * (size + 1)],
            inverses: vec![zero; size],
            matched: vec![zero; settings.window],
        }
    }

    pub(super) fn soft(
        &mut self,
        gram: &[S::f32s],
        matched: &[S::f32s],
        llrs: &mut [S::f32s],
        tally: &mut DetectorTally,
    ) {
        tally.routes.insert(Route::Windows);
        self.simd.vectorize(
            #[inline(always)]
            || {
                let zero = S::f32s::splat(self.simd, 0.0);
                let bits = self.modulation.axis_bits();
                let prior = zero + (2.0 * self.modulation.scale()).powi(2) as f32;
                self.beliefs.fill(Belief { precision: prior, pull: zero });
                let mut strongest = prior * MAX_SNR;
                for &energy in gram.iter().step_by(matched.len() + 1) {
                    strongest = strongest.max(energy);
                }
                let scale = prior * MAX_SNR / strongest;
                for _ in 0..self.rounds {
                    for index in 0..self.windows.len() {
                        self.isolate(index, gram, matched, scale);
                        let Window { coordinates, problem, .. } = &mut self.windows[index];
                        let llrs = &mut llrs[coordinates.start * bits..coordinates.end * bits];
                        problem.soft(&self.matched[..coordinates.len()], llrs, tally);
                        for (belief, llrs) in
                            self.beliefs[coordinates.clone()].iter_mut().zip(llrs.chunks_exact(bits))
                        {
                            let (mean, variance) = axes::moments::<S>(llrs);
                            let precision = (variance.max(LEAST_VARIANCE) * 2.0).recip();
                            *belief = Belief { precision, pull: precision * mean };
                        }
                    }
                }
            },
        );
    }

    /// Integrates the other coordinates out, which leaves the window's own G and z.
    #[inline(always)]
    fn isolate(&mut self, index: usize, gram: &[S::f32s], matched: &[S::f32s], scale: S::f32s) {
        let Window { coordinates, order, problem } = &mut self.windows[index];
        let (size, width, stride) = (order.len(), coordinates.len(), order.len() + 1);
        let others = size - width;
        for (row, &i) in order.iter().enumerate() {
            // Gaussian elimination, a row at a time: take out what the finished rows explain.
            let (finished, rest) = self.system.split_at_mut(row * stride);
            let (pivots, entries) = (&finished[..row.min(others) * stride], &mut rest[..stride]);
            let inverses = &self.inverses[..row.min(others)];
            correlate::<S>(
                pivots,
                stride,
                row / 8 * 8,
                #[inline(always)]
                |k, pivot| pivot[row] * inverses[k],
                entries,
            );
            for (entry, &j) in entries[row..].iter_mut().zip(&order[row..]) {
                *entry = gram[i.min(j) * size + i.max(j)].mul_sub(scale, *entry);
            }
            entries[size] = matched[i].mul_sub(scale, entries[size]);
            if row < others {
                entries[size] += self.beliefs[i].pull;
                self.inverses[row] = (entries[row] + self.beliefs[i].precision).recip();
            }
        }
        for (row, entries) in problem.gram_mut().chunks_exact_mut(width).enumerate() {
            let reduced = &self.system[(others + row) * stride + others..][..=width];
            entries.copy_from_slice(&reduced[..width]);
            self.matched[row] = reduced[width];
        }
    }
}
