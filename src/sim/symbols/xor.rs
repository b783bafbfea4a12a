//! XOR-coded cooperation, bit by bit. A frame is one thread from each user.
//!
//! The SNR is Eb/N0. Detection is coherent, so each axis of a link is a real channel whose gain is the fade's
//! magnitude. QPSK runs the code on both axes, through the same fades.

use rand::RngExt;
use rand_distr::{Exp1, StandardNormal};

use super::ratio;
use crate::code::xor::{MAX_USERS, XorCode};
use crate::error::Result;
use crate::sim::counts::Counts;
use crate::sim::experiment::{Batch, Experiment, Metric, TrialRng, Worker};

#[derive(Clone, Debug)]
pub(crate) struct XorGroup {
    pub code: XorCode,
    /// 1 for BPSK and 2 for QPSK.
    pub axes: usize,
    /// Of the links between users, if it is not the sweep's SNR.
    pub partner_snr_db: Option<f64>,
    /// Whether a user leaves out the terms of a partner whom it hears badly.
    pub cure: bool,
}

impl XorGroup {
    /// The mean SNR of a code bit at the destination, and at a partner.
    fn code_bit_snrs(&self, snr_db: f64) -> [f64; 2] {
        let rate = self.code.source_bits() as f64 / self.code.users() as f64;
        [snr_db, self.partner_snr_db.unwrap_or(snr_db)].map(|snr_db| rate * ratio(snr_db))
    }
}

impl Experiment for XorGroup {
    fn metric(&self) -> Metric {
        Metric::Ber
    }

    fn batch_trials(&self) -> u64 {
        256
    }

    fn worker(&self, snr_db: f64) -> Result<Box<dyn Worker + '_>> {
        let [snr, partner_snr] = self.code_bit_snrs(snr_db);
        Ok(Box::new(GroupWorker {
            group: self,
            snr,
            partner_snr,
            // A term that passes this is wrong with a probability under 1/snr, so wrong terms cost no more than
            // the diversity that is lost when a term is left out.
            least_partner_snr: if self.cure { snr.ln_1p() } else { 0.0 },
            decided: vec![Vec::new(); self.code.source_bits()],
        }))
    }

    /// Equation (10) of Salvo Rossi et al. for error-free partners, and (11) for their (3, 2) code otherwise.
    fn bound(&self, snr_db: f64) -> Option<f64> {
        let [snr, partner] = self.code_bit_snrs(snr_db);
        let neighbours = f64::from((1 << self.code.source_bits()) - 1);
        let error_free = neighbours / 4.0 * (1.0 + snr).powi(-(self.code.distance() as i32));
        if partner.is_infinite() {
            return Some(error_free);
        }
        (!self.cure && XorCode::standard(3, 2).is_ok_and(|code| code == self.code)).then(|| {
            (2.0 * partner + 1.0) / (partner + 1.0).powi(2)
                + (partner - 1.0 / 3.0) / (partner + 1.0) * error_free
        })
    }
}

struct GroupWorker<'a> {
    group: &'a XorGroup,
    snr: f64,
    partner_snr: f64,
    least_partner_snr: f64,
    decided: Vec<Vec<f32>>,
}

/// The SNR of each link in this frame: from each user to each other, and to the destination on the diagonal.
type Links = [[f64; MAX_USERS]; MAX_USERS];

impl GroupWorker<'_> {
    /// Sends and decodes the thread that starts at user `first`, and marks each source symbol's wrong bits.
    fn thread(&mut self, first: usize, links: &Links, rng: &mut TrialRng, wrong: &mut [u32]) {
        let XorGroup { ref code, axes, .. } = *self.group;
        let user = |slot: usize| (first + slot) % code.users();
        // Symbols hold one bit for each axis.
        let (mut source, mut sent, mut carried) = ([0u32; MAX_USERS], [0u32; MAX_USERS], [0; MAX_USERS]);
        let mut llrs = [[0.0; 2]; MAX_USERS];
        source[..code.source_bits()].fill_with(|| rng.random::<u32>() >> (32 - axes));
        for slot in 0..code.users() {
            let (mut symbol, mut included) = (source[slot], 0);
            for term in (0..slot).filter(|term| code.terms(slot) >> term & 1 == 1) {
                let snr = links[user(term)][user(slot)];
                let mut flipped = || u32::from(rng.sample::<f64, _>(StandardNormal) > (2.0 * snr).sqrt());
                let heard = (0..axes).fold(sent[term], |heard, axis| heard ^ flipped() << axis);
                if snr >= self.least_partner_snr {
                    symbol ^= heard;
                    included |= 1 << term;
                }
            }
            sent[slot] = symbol;
            carried[slot] = code.carried(included, &carried[..slot]);
            let snr = links[user(slot)][user(slot)];
            for (axis, llr) in llrs[slot][..axes].iter_mut().enumerate() {
                let sign = if symbol >> axis & 1 == 1 { -1.0 } else { 1.0 };
                *llr = (4.0 * snr * sign + (8.0 * snr).sqrt() * rng.sample::<f64, _>(StandardNormal)) as f32;
            }
        }
        let llrs = llrs.each_ref().map(|slot| &slot[..axes]);
        code.soft(&carried[..code.users()], &llrs[..code.users()], &mut self.decided);
        for ((wrong, decided), source) in wrong.iter_mut().zip(&self.decided).zip(source) {
            *wrong =
                (0..).zip(decided).fold(source, |wrong, (axis, &llr)| wrong ^ u32::from(llr < 0.0) << axis);
        }
    }
}

impl Worker for GroupWorker<'_> {
    fn run(&mut self, batch: Batch) -> Result<Counts> {
        let (users, source_bits) = (self.group.code.users(), self.group.code.source_bits());
        let mut counts = Counts::default();
        let mut links: Links = [[0.0; MAX_USERS]; MAX_USERS];
        let mut wrong = [0; MAX_USERS * MAX_USERS];
        let wrong = &mut wrong[..users * source_bits];
        for mut rng in batch.generators() {
            for (from, row) in links[..users].iter_mut().enumerate() {
                for (to, link) in row[..users].iter_mut().enumerate() {
                    *link = rng.sample::<f64, _>(Exp1) * if from == to { self.snr } else { self.partner_snr };
                }
            }
            for (first, wrong) in wrong.chunks_exact_mut(source_bits).enumerate() {
                self.thread(first, &links, &mut rng, wrong);
            }
            counts.add_frame(wrong.iter().copied(), self.group.axes);
        }
        Ok(counts)
    }
}
