//! The packet error rate of dynamic decode-and-forward, with the air's CRC, rate-½ code and interleaver.
//!
//! The interleaver splits the coded bits into thirds, which go on the air one after another, two symbols at a
//! time. With the usual sub-frames the last third is phase two, and the middle one is patched into it.

use std::f64::consts::FRAC_1_SQRT_2;

use num_complex::Complex64;
use rand::RngExt;
use rand_distr::StandardNormal;

use super::ddf::{Ddf, Links};
use super::flat::{Flat, Model};
use super::{energy, ratio};
use crate::code::{Dispersion, Modulation};
use crate::detect::{Alphabet, DetectorSettings, LaneDetector, TreeDetector, TreeSettings};
use crate::dsp::{LANES, Lanes};
use crate::error::Result;
use crate::fec::{CodeRate, Interleaver, PacketCodec};
use crate::scheme::equivalent_channel::Route;
use crate::scheme::sub_frames::patched_pairs;
use crate::sim::counts::Counts;
use crate::sim::experiment::{Batch, Experiment, Metric, TrialRng, Worker};

/// The real coordinates of a pair of symbols.
const PAIR: usize = 4;

pub(crate) struct Packets {
    ddf: Ddf,
    packet_bytes: usize,
    /// For the patched blocks, in place of the radio's own detector.
    tree: Option<TreeDetector>,
}

impl Packets {
    pub(crate) fn new(ddf: Ddf, packet_bytes: usize, tree: Option<TreeSettings>) -> Result<Self> {
        let tree =
            tree.map(|tree| TreeDetector::new(2 * PAIR, Alphabet::Qam(ddf.modulation), &tree)).transpose()?;
        Ok(Self { ddf, packet_bytes, tree })
    }
}

impl Experiment for Packets {
    fn metric(&self) -> Metric {
        Metric::Per
    }

    fn batch_trials(&self) -> u64 {
        32
    }

    fn worker(&self, snr_db: f64) -> Result<Box<dyn Worker + '_>> {
        let modulation = self.ddf.modulation;
        let codeword_bits = 3 * PAIR * modulation.axis_bits();
        let interleaver = Interleaver { codeword_bits, codewords_multiple: 1, in_thirds: true };
        let codec = PacketCodec::new(self.packet_bytes, CodeRate::Half, interleaver);
        let frame_bits = codec.frame_bits();
        let detector = |coordinates| {
            Detector::Lanes(LaneDetector::new(coordinates, modulation, DetectorSettings::default()))
        };
        Ok(Box::new(PacketWorker {
            ddf: &self.ddf,
            snr: ratio(snr_db),
            partner_snr: ratio(self.ddf.partner_snr_db.unwrap_or(snr_db)),
            chances: self.ddf.chances(),
            codec,
            sent: vec![0; self.packet_bytes],
            decoded: vec![0; self.packet_bytes],
            frame: Frame { modulation, bits: vec![0; frame_bits], llrs: vec![0.0; frame_bits] },
            pair: Model::new(
                &[Route { part: 0, transmitter: 0, dispersion: &Dispersion::identity(2) }],
                1,
                Some,
            ),
            pair_detector: detector(PAIR),
            block: self.ddf.patched_block(|coordinate| coordinate),
            block_detector: self
                .tree
                .clone()
                .map_or_else(|| detector(2 * PAIR), |tree| Detector::Tree(Box::new(tree))),
        }))
    }
}

enum Detector {
    Lanes(LaneDetector),
    Tree(Box<TreeDetector>),
}

/// The most real rows of a block: four uses at four antennas.
const MAX_ROWS: usize = 32;
/// The most bits in a block, with 64-QAM.
const MAX_BITS: usize = 2 * PAIR * 3;

impl Detector {
    fn set_channel(&mut self, h: &[f64]) {
        match self {
            Self::Lanes(detector) => {
                let mut lanes = [[0.0; LANES]; MAX_ROWS * 2 * PAIR];
                lanes.iter_mut().zip(h).for_each(|(lanes, &entry)| lanes.fill(entry as f32));
                detector.set_channel(&lanes[..h.len()]);
            }
            Self::Tree(detector) => detector.set_channel(h, 0.5),
        }
    }

    /// Detects the first `used` lanes.
    fn soft(&mut self, y: &[Lanes], used: usize, llrs: &mut [Lanes], counts: &mut Counts) {
        match self {
            Self::Lanes(detector) => detector.soft(y, llrs),
            Self::Tree(detector) => {
                let (mut one_y, mut one_llrs) = ([0.0; MAX_ROWS], [0.0; MAX_BITS]);
                for lane in 0..used {
                    one_y.iter_mut().zip(y).for_each(|(one, all)| *one = all[lane].into());
                    counts.add_search(detector.soft(&one_y[..y.len()], &mut one_llrs[..llrs.len()]));
                    llrs.iter_mut().zip(one_llrs).for_each(|(all, one)| all[lane] = one as f32);
                }
            }
        }
    }
}

/// A packet's coded bits, and what one receiver has learnt of them.
struct Frame {
    modulation: Modulation,
    bits: Vec<u8>,
    llrs: Vec<f32>,
}

impl Frame {
    fn pair_bits(&self) -> usize {
        PAIR * self.modulation.axis_bits()
    }

    fn pairs(&self) -> usize {
        self.bits.len() / self.pair_bits()
    }

    /// Where the bits of the n-th pair on the air lie.
    fn place(&self, pair: usize) -> std::ops::Range<usize> {
        let third = self.pairs() / 3;
        let start = (pair % third * 3 + pair / third) * self.pair_bits();
        start..start + self.pair_bits()
    }

    /// Sends blocks of `N` pairs through y = Hx + noise, and keeps their LLRs.
    fn carry<const N: usize>(
        &mut self,
        blocks: impl Iterator<Item = [usize; N]>,
        (h, detector): (&[f64], &mut Detector),
        rng: &mut TrialRng,
        counts: &mut Counts,
    ) {
        let (modulation, pair_bits, rows) = (self.modulation, self.pair_bits(), h.len() / (N * PAIR));
        let mut blocks = blocks.peekable();
        if blocks.peek().is_some() {
            detector.set_channel(h);
        }
        while blocks.peek().is_some() {
            let (mut x, mut y) = ([[0.0; LANES]; 2 * PAIR], [[0.0; LANES]; MAX_ROWS]);
            let (mut group, mut used) = ([[0; N]; LANES], 0);
            for (lane, block) in blocks.by_ref().take(LANES).enumerate() {
                let labels =
                    block.iter().flat_map(|&pair| self.bits[self.place(pair)].chunks_exact(pair_bits / PAIR));
                for (x, label) in x.iter_mut().zip(labels) {
                    let label = label.iter().fold(0, |label, &bit| label << 1 | usize::from(bit));
                    x[lane] = modulation.amplitude(Modulation::level(label)) as f32;
                }
                y[..rows]
                    .iter_mut()
                    .for_each(|y| y[lane] = (rng.sample::<f64, _>(StandardNormal) * FRAC_1_SQRT_2) as f32);
                (group[lane], used) = (block, lane + 1);
            }
            for (y, row) in y.iter_mut().zip(h.chunks_exact(N * PAIR)) {
                for (&entry, x) in row.iter().zip(&x) {
                    *y = std::array::from_fn(|lane| y[lane] + entry as f32 * x[lane]);
                }
            }
            let mut llrs = [[0.0; LANES]; MAX_BITS];
            detector.soft(&y[..rows], used, &mut llrs[..N * pair_bits], counts);
            for (lane, block) in group[..used].iter().enumerate() {
                for (&pair, llrs) in block.iter().zip(llrs.chunks_exact(pair_bits)) {
                    let place = self.place(pair);
                    self.llrs[place].iter_mut().zip(llrs).for_each(|(kept, found)| *kept = found[lane]);
                }
            }
        }
    }
}

struct PacketWorker<'a> {
    ddf: &'a Ddf,
    snr: f64,
    partner_snr: f64,
    chances: Vec<f64>,
    codec: PacketCodec,
    sent: Vec<u8>,
    decoded: Vec<u8>,
    frame: Frame,
    pair: Model,
    pair_detector: Detector,
    block: Model,
    block_detector: Detector,
}

impl PacketWorker<'_> {
    /// Combining antennas, or an Alamouti block, leaves each symbol a scalar channel with the sum of the SNRs.
    fn carry_pairs(&mut self, pairs: impl Iterator<Item = usize>, snr: f64, rng: &mut TrialRng) {
        let h = self.pair.build(&Flat(|_, _, _| Complex64::from(snr.sqrt())));
        let channel = (h.as_flattened(), &mut self.pair_detector);
        self.frame.carry(pairs.map(|pair| [pair]), channel, rng, &mut Counts::default());
    }

    fn decodes(&mut self) -> bool {
        self.codec.decode(&self.frame.llrs, 0, &mut self.decoded) && self.decoded == self.sent
    }

    /// The pairs that the relay hears before it has the packet, if it ever does.
    fn relay_listens(&mut self, links: &Links, rng: &mut TrialRng) -> Option<usize> {
        self.frame.llrs.fill(0.0);
        let mut heard = 0;
        for chance in 0..self.chances.len() {
            let sent = (self.chances[chance] * self.frame.pairs() as f64).round() as usize;
            if self.partner_snr.is_infinite() {
                return Some(sent);
            }
            self.carry_pairs(heard..sent, self.partner_snr * links.into_relay.norm_sqr(), rng);
            heard = sent;
            if self.decodes() {
                return Some(heard);
            }
        }
        None
    }

    fn trial(&mut self, rng: &mut TrialRng, counts: &mut Counts) {
        let links = self.ddf.draw_links(self.snr, rng);
        rng.fill(&mut self.sent[..]);
        self.codec.encode(&self.sent, 0, &mut self.frame.bits);
        let joined = self.relay_listens(&links, rng);
        counts.relay_chances += 1;
        counts.relays_spoke += u64::from(joined.is_some());

        let pairs = self.frame.pairs();
        let joined = joined.unwrap_or(pairs);
        let earlier = patched_pairs(pairs, joined, self.ddf.patched_share(joined as f64 / pairs as f64, 0.5));
        let (patched, reach) = (earlier.len(), joined - earlier.start);
        let direct = energy(&links.from_source);
        self.carry_pairs((0..earlier.start).chain(earlier.end..joined), direct, rng);
        self.carry_pairs(joined + patched..pairs, direct + energy(&links.from_relay), rng);
        let channel = (links.channel(&mut self.block), &mut self.block_detector);
        self.frame.carry(earlier.map(|pair| [pair, pair + reach]), channel, rng, counts);
        counts.add_trial(!self.decodes());
    }
}

impl Worker for PacketWorker<'_> {
    fn run(&mut self, batch: Batch) -> Result<Counts> {
        let mut counts = Counts::default();
        batch.generators().for_each(|mut rng| self.trial(&mut rng, &mut counts));
        Ok(counts)
    }
}
