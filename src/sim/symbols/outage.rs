//! The outage probability of dynamic decode-and-forward: how often the fades leave less mutual information
//! than the packet holds.

use super::ddf::{Ddf, DdfDetection};
use super::flat::Model;
use super::information::{AxisInformation, PatchedBlock};
use super::{energy, ratio};
use crate::error::Result;
use crate::sim::counts::Counts;
use crate::sim::experiment::{Batch, Experiment, Metric, TrialRng, Worker};

pub(crate) struct Outage {
    ddf: Ddf,
    code_rate: f64,
    axis: AxisInformation,
}

impl Outage {
    pub(crate) fn new(ddf: Ddf, code_rate: f64) -> Self {
        let never_decodes = ddf.chances().last().is_some_and(|&sent| sent <= code_rate);
        if never_decodes && ddf.partner_snr_db != Some(f64::INFINITY) {
            tracing::warn!(
                "the relay never joins: it hears no more coded bits than there are information bits"
            );
        }
        Self { axis: AxisInformation::new(ddf.modulation), ddf, code_rate }
    }

    /// The information in a coded bit of a symbol that is detected alone.
    fn per_bit(&self, snr: f64) -> f64 {
        self.axis.bits(snr) / self.axis.most_bits()
    }
}

impl Experiment for Outage {
    fn metric(&self) -> Metric {
        Metric::Outage
    }

    fn batch_trials(&self) -> u64 {
        256
    }

    fn worker(&self, snr_db: f64) -> Result<Box<dyn Worker + '_>> {
        Ok(Box::new(OutageWorker {
            outage: self,
            snr: ratio(snr_db),
            partner_snr: ratio(self.ddf.partner_snr_db.unwrap_or(snr_db)),
            chances: self.ddf.chances(),
            // (s₃, s₄) come first, since they are often orthogonal, and the sum over them is then a product.
            block: self.ddf.patched_block(|coordinate| (coordinate + 4) % 8),
        }))
    }
}

struct OutageWorker<'a> {
    outage: &'a Outage,
    snr: f64,
    partner_snr: f64,
    chances: Vec<f64>,
    block: Model,
}

impl OutageWorker<'_> {
    fn trial(&mut self, rng: &mut TrialRng, counts: &mut Counts) {
        let Outage { ref ddf, code_rate, ref axis } = *self.outage;
        let links = ddf.draw_links(self.snr, rng);
        let at_relay = self.outage.per_bit(self.partner_snr * links.into_relay.norm_sqr());
        let joins =
            self.chances.iter().find(|&sent| self.partner_snr.is_infinite() || sent * at_relay > code_rate);
        counts.relay_chances += 1;
        counts.relays_spoke += u64::from(joins.is_some());

        let phase_one = joins.copied().unwrap_or(1.0);
        let patched = ddf.patched_share(phase_one, code_rate);
        let direct = self.outage.per_bit(energy(&links.from_source));
        let alamouti = self.outage.per_bit(energy(&links.from_source) + energy(&links.from_relay));
        let lacking = code_rate - (phase_one - patched) * direct - (1.0 - phase_one - patched) * alamouti;
        // Joint detection has at least what phase one alone tells of the patched pairs.
        let assured = if ddf.detection == DdfDetection::Joint { patched * direct } else { 0.0 };
        let carried = lacking <= assured
            || (lacking < 2.0 * patched && {
                PatchedBlock::new(axis, links.channel(&mut self.block))
                    .carries(lacking / (2.0 * patched) * 8.0 * axis.most_bits(), rng)
            });
        counts.add_trial(!carried);
    }
}

impl Worker for OutageWorker<'_> {
    fn run(&mut self, batch: Batch) -> Result<Counts> {
        let mut counts = Counts::default();
        batch.generators().for_each(|mut rng| self.trial(&mut rng, &mut counts));
        Ok(counts)
    }
}
