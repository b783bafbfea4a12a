//! What the limits of the default search cost, in SNR, against exact max-log detection.
//!
//! A packet error rate of 1e-2 is set by the worst few fades in a hundred. So this finds those, and for
//! each bisects for the SNR at which one coded packet decodes. Channels are flat and known, relays make
//! no errors, and their forwarded noise is left out.

use num_complex::Complex64;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use crate::code::Modulation;
use crate::detect::{DetectorSettings, LaneDetector};
use crate::dsp::{LANES, Lanes};
use crate::fec::{CodeRate, Interleaver, PacketCodec};
use crate::scheme::equivalent_channel::{Channels, EquivalentChannel, Route, Use, Values};
use crate::scheme::{Emission, Protocol, SchemeSettings};

const FADES: u64 = 1500;
const WORST: usize = 30;
const PACKET: [u8; 500] = [0; 500];

/// One packet through one fade, with the signal and the noise kept apart.
struct Trial {
    size: usize,
    codec: PacketCodec,
    h: Vec<f32>,
    signal: Vec<Lanes>,
    noise: Vec<Lanes>,
}

/// Each route's gain at each antenna, by phase, in noise of unit variance.
struct Fades([Vec<Vec<Complex64>>; 2]);

impl Channels<f32, 1> for Fades {
    fn noise(&self, _: Use, _: usize) -> [f32; 1] {
        [1.0]
    }

    fn gain(&self, at: Use, route: usize, antenna: usize) -> Values<f32, 1> {
        let gain = self.0[at.part][route][antenna];
        [[gain.re as f32], [gain.im as f32]]
    }
}

fn real_channel(protocol: &Protocol, rng: &mut SmallRng) -> Vec<f32> {
    let mut gains = |count: usize| -> Vec<Complex64> {
        let mut normal = || rng.sample::<f64, _>(StandardNormal) * 0.5f64.sqrt();
        (0..count).map(|_| Complex64::new(normal(), normal())).collect()
    };
    let (nodes, paths) = (protocol.relays() + 1, protocol.paths());
    let upstream: Vec<_> = (0..nodes).map(|_| gains(protocol.tx_antennas())).collect();
    let downstream: Vec<_> = (0..protocol.rx_antennas).map(|_| gains(nodes)).collect();
    let (mut fades, mut routes) = (Fades([vec![], vec![]]), Vec::new());
    for path in &paths {
        let Emission { phase, node, power, .. } = protocol.emissions[path.emission];
        let first_hop = path.upstream.map_or(Complex64::ONE, |from| upstream[node][from.antenna]);
        fades.0[phase].push(downstream.iter().map(|to| first_hop * to[node] * power.sqrt()).collect());
        routes.push(Route { part: phase, transmitter: path.emission, dispersion: &path.dispersion });
    }
    EquivalentChannel::new(&routes, protocol.rx_antennas, Some).build(&fades).as_flattened().to_vec()
}

impl Trial {
    fn new(protocol: &Protocol, fade: u64) -> Self {
        let (size, mut rng) = (2 * protocol.symbols, SmallRng::seed_from_u64(fade));
        let interleaver = Interleaver { codeword_bits: size, codewords_multiple: LANES, in_thirds: false };
        let mut codec = PacketCodec::new(PACKET.len(), CodeRate::Half, interleaver);
        let mut frame = vec![0; codec.frame_bits()];
        codec.encode(&PACKET, 1, &mut frame);
        let h = real_channel(protocol, &mut rng);
        let hear = |row: &[f32], bits: &[u8]| -> Lanes {
            let sent = |index: usize| Modulation::Qpsk.amplitude(bits[index].into()) as f32;
            std::array::from_fn(|lane| {
                (0..size).map(|column| row[column] * sent(column * LANES + lane)).sum()
            })
        };
        let groups = frame.chunks(size * LANES);
        let signal: Vec<Lanes> =
            groups.flat_map(|bits| h.chunks(size).map(move |row| hear(row, bits))).collect();
        let mut normal = |_| rng.sample::<f32, _>(StandardNormal) * 0.5f32.sqrt();
        let noise = signal.iter().map(|_| std::array::from_fn(&mut normal)).collect();
        Self { size, codec, h, signal, noise }
    }

    fn decodes(&mut self, detector: &mut LaneDetector, snr_db: f32) -> bool {
        let gain = 10f32.powf(snr_db / 20.0);
        detector.set_channel(&self.h.iter().map(|entry| [gain * entry; LANES]).collect::<Vec<_>>());
        let add =
            |(signal, noise): (&Lanes, &Lanes)| std::array::from_fn(|lane| gain * signal[lane] + noise[lane]);
        let y: Vec<Lanes> = self.signal.iter().zip(&self.noise).map(add).collect();
        let mut llrs = vec![[0.0; LANES]; self.codec.frame_bits() / LANES];
        for (y, llrs) in y.chunks(self.h.len() / self.size).zip(llrs.chunks_mut(self.size)) {
            detector.soft(y, llrs);
        }
        self.codec.decode(llrs.as_flattened(), 1, &mut PACKET.clone())
    }

    /// The threshold, if it lies within `reach_db` of `guess_db`.
    fn threshold_db(&mut self, search: DetectorSettings, mut guess_db: f32, reach_db: f32) -> f32 {
        let mut detector = LaneDetector::new(self.size, Modulation::Qpsk, search);
        for step_db in (1..=5u8).map(|halvings| reach_db / f32::from(1u8 << halvings)) {
            guess_db += if self.decodes(&mut detector, guess_db) { -step_db } else { step_db };
        }
        guess_db
    }
}

#[test]
#[ignore = "takes a minute or two"]
fn the_default_search_costs_no_preset_more_than_a_fifth_of_a_decibel() {
    let (named, dstc) = (SchemeSettings::named, || SchemeSettings::named("dstc"));
    let exact = DetectorSettings { window: 32, max_nodes: 10_000_000, ..DetectorSettings::default() };
    for (preset, settings) in [
        ("dstc-8", SchemeSettings { relays: Some(8), ..dstc() }),
        ("dstc-mimo", SchemeSettings { tx_antennas: 2, rx_antennas: 2, ..dstc() }),
        ("idf-tast", named("idf-tast")),
        ("idf-perfect", named("idf-perfect")),
    ] {
        let protocol = settings.design(Modulation::Qpsk).unwrap().protocol().clone();
        let rough = |fade| {
            (
                Trial::new(&protocol, fade).threshold_db(DetectorSettings::default().narrowed(), 20.0, 12.0),
                fade,
            )
        };
        let mut fades: Vec<_> = (0..FADES).map(rough).collect();
        fades.sort_by(|a, b| b.0.total_cmp(&a.0));
        let [exact_db, default_db, narrow_db] =
            [exact, DetectorSettings::default(), DetectorSettings::default().narrowed()].map(|search| {
                let threshold =
                    |&(rough_db, fade)| Trial::new(&protocol, fade).threshold_db(search, rough_db - 1.0, 3.0);
                fades[..WORST].iter().map(threshold).sum::<f32>() / WORST as f32
            });
        println!(
            "{preset}: default {:+.2} dB, narrow {:+.2} dB",
            default_db - exact_db,
            narrow_db - exact_db
        );
        assert!(default_db - exact_db <= 0.2);
    }
}
