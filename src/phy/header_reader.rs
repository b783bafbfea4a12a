//! Reads one port's header, from its preamble as each antenna heard it.

use super::format::TRAINING_SYMBOLS;
use super::grid::{DATA, Row, USED, pilot_signs, widen};
use super::header::{Form, Header, Identity, Unread};
use super::header_codec::{COMMON_SYMBOLS, HeaderCodec, MOST_SYMBOLS, header_symbols};
use super::phase_tracking::{Observation, PhaseTracker, Tracking};
use crate::dsp::Sample;

/// A preamble at one antenna.
#[derive(Clone, Copy)]
pub(super) struct Preamble<'a> {
    /// From the header's first symbol on.
    pub rows: &'a [Row],
    /// For a power share of 1.
    pub response: &'a Row,
    /// Whether this preamble's training gave that. If not, only the pilots give its phase.
    pub is_trained: bool,
    pub amplitude: f32,
    pub noise: f32,
}

pub(super) struct HeaderReader {
    pub codec: HeaderCodec,
    tracker: PhaseTracker,
    matched: [Row; MOST_SYMBOLS],
}

impl HeaderReader {
    pub(super) fn new(identity: Identity) -> Self {
        let tracker = PhaseTracker::new(TRAINING_SYMBOLS + MOST_SYMBOLS);
        Self { codec: HeaderCodec::new(identity), tracker, matched: [Row::ZERO; MOST_SYMBOLS] }
    }

    /// `carrier_variance` is how far the carrier is expected to be off, in squared radians a symbol.
    pub(super) fn read<'a>(
        &mut self,
        form: Option<Form>,
        antennas: impl Iterator<Item = Preamble<'a>>,
        carrier_variance: f64,
    ) -> Result<Header, Unread> {
        let symbols = header_symbols(form);
        self.matched[..symbols].fill(Row::ZERO);
        for preamble @ Preamble { rows, response, amplitude, noise, .. } in antennas {
            let (rows, expected) = (&rows[..symbols], response.power() * amplitude * amplitude + noise);
            let (mut weights, mut gains) = ([0.0; MOST_SYMBOLS], [Sample::ONE; MOST_SYMBOLS]);
            // A symbol that is much too strong was hit.
            for (weight, row) in weights.iter_mut().zip(rows) {
                *weight = (noise + (row.power() - 1.5 * expected).max(0.0)).recip();
            }
            if symbols > COMMON_SYMBOLS && response.power().is_normal() {
                let preamble = Preamble { rows, ..preamble };
                self.follow_phase(preamble, &weights, carrier_variance, &mut gains[..symbols]);
            }
            for ((sum, row), (weight, gain)) in
                self.matched.iter_mut().zip(rows).zip(weights.iter().zip(gains))
            {
                *sum = sum.zip(&row.times_conj(&response.scaled(gain * weight)), |a, b| a + b);
            }
        }
        self.codec.decode(&self.matched[..symbols])
    }

    /// A faint training gives the carrier too roughly for a long header, so the extension has pilots.
    fn follow_phase(
        &mut self,
        preamble: Preamble<'_>,
        weights: &[f32],
        carrier_variance: f64,
        gains: &mut [Sample],
    ) {
        let Preamble { rows, response, is_trained, amplitude, noise } = preamble;
        let mut observations = [Observation::default(); TRAINING_SYMBOLS + MOST_SYMBOLS];
        let weight =
            f64::from(f32::from(is_trained) * response.power() / noise * amplitude * amplitude) * USED as f64;
        observations[..TRAINING_SYMBOLS].fill(Observation { sum: weight.into(), weight });
        for (symbol, row) in rows.iter().enumerate().skip(COMMON_SYMBOLS) {
            let (observation, precision) =
                (&mut observations[TRAINING_SYMBOLS + symbol], f64::from(weights[symbol]));
            for (cell, sign) in (DATA..).zip(pilot_signs(symbol)) {
                let expected = widen(response.get(cell) * (sign * amplitude));
                observation.sum += widen(row.get(cell)) * expected.conj() * precision;
                observation.weight += expected.norm_sqr() * precision;
            }
        }
        let observations = &mut observations[..TRAINING_SYMBOLS + rows.len()];
        self.tracker.fit(observations, carrier_variance, Tracking::RotationOnly, gains);
    }
}
