//! What a link can carry: the mutual information of each constellation, less what the code falls short of it.

use std::sync::LazyLock;

use crate::code::Modulation;
use crate::fec::{CRC_BYTES, CodeRate, Coding, Fec};
use crate::phy::Form;
use crate::phy::grid::DATA;

/// The tables have an entry for each decibel.
const LEAST_DB: f32 = -16.0;
const ENTRIES: usize = 52;
/// How much more SNR than mutual information asks for the LDPC decoder needs.
const CODE_GAP_DB: f32 = 0.9;
/// Above this, too little of the code's parity is left.
const HIGHEST_RATE: f32 = 0.88;
/// No burst is coded for less, since its header would be lost first.
const LOWEST_DB: f32 = -5.0;
const HEADER_MARGIN_DB: f32 = 1.0;
const CONTROL_MARGIN_DB: f32 = 4.0;
/// What a control message is padded with in a crowded band. The next cycle brings another, so to make each outlast a
/// whole burst of Wi-Fi, in its header too, would cost more air than it saves.
const COLLISION_SYMBOLS: f32 = 3.0;

/// The mutual information between a symbol's bits, each taken alone, and what is heard of it at an Es/N0.
fn integrate(modulation: Modulation, snr_db: f32) -> f32 {
    let (levels, scale) = (modulation.levels(), 10f32.powf(snr_db / 20.0));
    let point = |level: usize| modulation.amplitude(level) as f32 * scale;
    let (mut lost, mut weights) = (0.0, 0.0);
    // The constellation is symmetric, and the noise has a variance of ½ on each axis.
    for (sent, noise) in
        (0..levels / 2).flat_map(|sent| (-12..=12).map(move |step| (sent, step as f32 / 4.0)))
    {
        let (mut all, mut agreeing) = (0.0, [0.0; 4]);
        for level in 0..levels {
            let likelihood = (-(point(sent) + noise - point(level)).powi(2)).exp();
            let differing = Modulation::label(level) ^ Modulation::label(sent);
            all += likelihood;
            (0..4).filter(|bit| differing >> bit & 1 == 0).for_each(|bit| agreeing[bit] += likelihood);
        }
        let weight = (-noise * noise).exp();
        lost += weight * agreeing.iter().map(|part| (all / part).log2()).sum::<f32>();
        weights += weight;
    }
    2.0 * (modulation.axis_bits() as f32 - lost / weights)
}

/// What one cell at this Es/N0 adds to the decoding of a packet.
pub(crate) fn bits_per_cell(modulation: Modulation, snr_db: f32) -> f32 {
    static TABLES: LazyLock<[[f32; ENTRIES]; 4]> = LazyLock::new(|| {
        Modulation::ALL.map(|it| std::array::from_fn(|entry| integrate(it, LEAST_DB + entry as f32)))
    });
    let (table, place) = (&TABLES[modulation.axis_bits() - 1], snr_db - CODE_GAP_DB - LEAST_DB);
    if place.is_nan() || place < 0.0 {
        return 0.0;
    }
    let place = place.min(ENTRIES as f32 - 1.001);
    table[place as usize] * (1.0 - place.fract()) + table[place as usize + 1] * place.fract()
}

/// The bits that a cell carries at this Es/N0, which fall away where headers are lost.
pub(crate) fn efficiency(snr_db: f32) -> f32 {
    Choice::at(snr_db).bits_per_cell * 10f32.powf(0.2 * (snr_db - LOWEST_DB - 1.0).min(0.0))
}

/// How to send a burst.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Choice {
    pub form: Form,
    pub modulation: Modulation,
    pub bits_per_cell: f32,
}

impl Choice {
    /// The most that just decodes at this Es/N0. The header has a margin, because a burst that falls short is still of
    /// use if its header is read.
    pub(crate) fn at(snr_db: f32) -> Self {
        let (form, snr_db) = (Form::for_snr(snr_db - HEADER_MARGIN_DB), snr_db.max(LOWEST_DB));
        let with = |modulation: Modulation| {
            let most = HIGHEST_RATE * modulation.bits_per_symbol() as f32;
            Self { form, modulation, bits_per_cell: bits_per_cell(modulation, snr_db).min(most) }
        };
        Modulation::ALL.map(with).into_iter().fold(with(Modulation::Qpsk), |best, it| {
            if it.bits_per_cell > best.bits_per_cell { it } else { best }
        })
    }

    /// The same, with a header that outlasts a collision if the band `is_crowded`.
    pub(super) fn among(self, is_crowded: bool) -> Self {
        Self { form: self.form.max(Form::ALL[if is_crowded { 1 } else { 0 }]), ..self }
    }

    /// How to send a control message of so many bytes, which is short and never repeated.
    pub(crate) fn for_control(snr_db: f32, bytes: usize, is_crowded: bool) -> Self {
        let choice = Self::at(snr_db - CONTROL_MARGIN_DB);
        let mut bits_per_cell = choice.bits_per_cell.min(0.7 * choice.modulation.bits_per_symbol() as f32);
        if is_crowded {
            let symbols = choice.symbols_for_packet(bytes) as f32;
            bits_per_cell *= symbols / (symbols + COLLISION_SYMBOLS);
        }
        Self { bits_per_cell, ..choice }
    }

    /// The data symbols that carry so many bits.
    pub(crate) fn symbols_for(&self, bits: f32) -> usize {
        ((bits / (DATA as f32 * self.bits_per_cell)).ceil() as usize).max(1)
    }

    /// The same for a whole packet.
    pub(crate) fn symbols_for_packet(&self, bytes: usize) -> usize {
        self.symbols_for(8.0 * (bytes + CRC_BYTES) as f32)
    }

    /// The largest packet that so many data symbols carry.
    pub(crate) fn bytes_in(&self, symbols: usize) -> usize {
        ((symbols as f32 * DATA as f32 * self.bits_per_cell / 8.0) as usize).saturating_sub(CRC_BYTES)
    }

    /// That of a packet whose first transmission this is. It names the least rate that is not under the true one.
    pub(crate) fn coding(&self, packet_bytes: usize) -> Coding {
        let coded_bits = (1000.0 * self.modulation.bits_per_symbol() as f32 / self.bits_per_cell) as usize;
        let rate = CodeRate::ALL.into_iter().find(|rate| rate.coded_bits(1000) <= coded_bits);
        Coding {
            fec: Fec::Ldpc,
            rate: rate.unwrap_or(CodeRate::FiveSixths),
            modulation: self.modulation,
            packet_bytes,
        }
    }
}
