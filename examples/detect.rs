//! The detectors on a 4×4 Rayleigh channel with 16-QAM: errors against work as M grows. Then Cassels' algorithm.

use cooplink::Modulation;
use cooplink::detect::{Algorithm, Cassels, ColumnOrder, DetectorBuilder};
use nalgebra::{DVector, Matrix4, Vector4};
use num_complex::Complex64;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

const MODULATION: Modulation = Modulation::Qam16;
const VECTORS: usize = 5000;
/// 20 dB under the signal at each receive antenna.
const NOISE_VARIANCE: f64 = 0.01;

fn gaussian(rng: &mut StdRng, variance: f64) -> Complex64 {
    Complex64::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) * (variance / 2.0).sqrt()
}

/// A channel, the symbols that were sent, and what was heard.
fn draw(rng: &mut StdRng) -> (Matrix4<Complex64>, Vector4<Complex64>, Vector4<Complex64>) {
    let points = MODULATION.points();
    let h = Matrix4::from_fn(|_, _| gaussian(rng, 1.0 / 4.0));
    let sent = Vector4::from_fn(|_, _| points[rng.random_range(0..points.len())]);
    (h, sent, h * sent + Vector4::from_fn(|_, _| gaussian(rng, NOISE_VARIANCE)))
}

/// Prints a search's symbol errors and its mean work, and gives the errors. Every search meets the same vectors.
fn measure(name: &str, search: DetectorBuilder) -> cooplink::Result<usize> {
    let mut rng = StdRng::seed_from_u64(1);
    let (mut errors, mut nodes) = (0, 0);
    for _ in 0..VECTORS {
        let (h, sent, y) = draw(&mut rng);
        let found = search.build(&h, NOISE_VARIANCE)?.hard(&y)?;
        errors += found.symbols.iter().zip(&sent).filter(|(found, sent)| found != sent).count();
        nodes += found.work.nodes;
    }
    println!("{name:<16}{errors:>14}{:>8.1}", nodes as f64 / VECTORS as f64);
    Ok(errors)
}

fn errors_against_work() -> cooplink::Result<()> {
    // The M-Stack paper neither sorts nor regularises.
    let plain = DetectorBuilder::new(MODULATION).column_order(ColumnOrder::Natural).mmse(false);
    let m_stack = |m| plain.clone().algorithm(Algorithm::MStack).branches([m]);
    println!("{:<16}{:>14}{:>8}", "search", "symbol errors", "nodes");
    let babai = measure("Babai", plain.clone().algorithm(Algorithm::Babai))?;
    let narrow = measure("M-Stack, M = 2", m_stack(2))?;
    let wide = measure("M-Stack, M = 4", m_stack(4))?;
    let sphere = measure("sphere", plain)?;
    assert!(babai > narrow && narrow > wide, "a wider search errs less");
    assert_eq!(wide, sphere, "at full width M-Stack is maximum likelihood");
    Ok(())
}

fn soft_output() -> cooplink::Result<()> {
    let (h, _, y) = draw(&mut StdRng::seed_from_u64(2));
    let mut detector = DetectorBuilder::new(MODULATION).max_llr(20.0).build(&h, NOISE_VARIANCE)?;
    let (hard, soft) = (detector.hard(&y)?, detector.soft(&y)?);
    println!("\nbits {:?}\nLLRs {:.1?}", hard.bits, soft.llrs);
    assert!(hard.bits.iter().zip(&soft.llrs).all(|(&bit, &llr)| (bit == 1) == (llr < 0.0)));
    Ok(())
}

/// A relay of the Golden code hears a + θb on each axis, and needs that sum without its noise.
fn incomplete_decoding() -> cooplink::Result<()> {
    let (cassels, mut rng) = (Cassels::golden(4)?, StdRng::seed_from_u64(3));
    let [a, b] = [(); 2].map(|()| DVector::from_fn(1000, |_, _| 2 * rng.random_range(0..4) - 3));
    let heard =
        a.zip_map(&b, |a, b| f64::from(a) + cassels.weight() * f64::from(b) + rng.random_range(-0.1..0.1));
    let found = cassels.decode(&heard)?;
    assert!(found.a == a && found.b == b);
    println!("\nCassels found all {} points, in {:.1} steps each", a.len(), found.steps.cast::<f64>().mean());
    Ok(())
}

fn main() -> cooplink::Result<()> {
    errors_against_work()?;
    soft_output()?;
    incomplete_decoding()
}
