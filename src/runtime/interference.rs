//! The interference that a node's receiver has met, as reports give it.

use serde::{Deserialize, Serialize};

use crate::phy::Interference;

/// Shares under these are too small for a report to mention. Sparks are brief, and count for more.
const LEAST_SHARE: f64 = 0.01;
const LEAST_BLANKED_SHARE: f64 = 1e-4;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct InterferenceReport {
    /// The share of the time in which narrow signals were removed.
    notched_share: f64,
    /// Where the strongest of them lies, above the carrier.
    notched_offset_hz: Option<f64>,
    /// Their power, over that of all that was kept meanwhile.
    notched_db: Option<f64>,
    /// The share of the samples that were set to zero as sparks.
    blanked_share: f64,
    /// The share of the data symbols that were much noisier than the rest of their slot.
    hit_share: f64,
}

impl InterferenceReport {
    pub(super) fn new(totals: &Interference, sample_rate_hz: f64) -> Self {
        let share = |part: u64, whole: u64| (part as f64 / whole.max(1) as f64).min(1.0);
        let bins = totals.removed_energy.iter().enumerate().filter(|(_, energy)| energy.is_normal());
        let strongest = bins.max_by(|a, b| a.1.total_cmp(b.1)).map(|(bin, _)| bin as f64 + 0.5);
        let level_db = 10.0 * (totals.removed_energy.iter().sum::<f64>() / totals.kept_energy).log10();
        Self {
            notched_share: share(totals.notched_samples, totals.samples),
            notched_offset_hz: strongest
                .map(|bin| ((bin / Interference::BINS as f64 - 0.5) * sample_rate_hz).round()),
            notched_db: level_db.is_finite().then(|| (10.0 * level_db).round() / 10.0),
            blanked_share: share(totals.blanked_samples, totals.samples),
            hit_share: share(totals.hit_symbols, totals.symbols),
        }
    }

    /// A line for people, if there is anything to tell.
    pub(crate) fn describe(self) -> Option<String> {
        let narrow =
            self.notched_offset_hz.zip(self.notched_db).filter(|_| self.notched_share >= LEAST_SHARE);
        let parts = [
            narrow.map(|(offset_hz, level_db)| {
                format!(
                    "a narrow signal near {:+.0} kHz, at {level_db:+.0} dB against the rest, was removed {:.0} % of the time",
                    offset_hz / 1e3,
                    100.0 * self.notched_share
                )
            }),
            (self.hit_share >= LEAST_SHARE).then(|| format!("bursts hit {:.0} % of the symbols", 100.0 * self.hit_share)),
            (self.blanked_share >= LEAST_BLANKED_SHARE)
                .then(|| format!("sparks blanked {:.2} % of the samples", 100.0 * self.blanked_share)),
        ];
        let parts: Vec<String> = parts.into_iter().flatten().collect();
        (!parts.is_empty()).then(|| format!("interference: {}", parts.join("; ")))
    }
}
