//! Distributed Alamouti, defined here and measured at symbol level and through the real nodes.
//!
//! The source sends two symbols. One relay repeats the values (y₁, y₂) that it heard, while the other sends
//! (−y₂*, y₁*). The destination hears only the relays, and has two paths to each symbol.
//!
//! The *diversity* is the number of decades that the error rate falls for 10 dB. With amplifying relays it creeps up
//! towards the number of paths as the SNR grows, since each path is a product of two fades.

use cooplink::{Dispersion, Modulation, Network, Point, SpaceTimeCode, Sweep};

/// Prints a curve of two points 10 dB apart, and gives its diversity.
fn diversity(label: &str, curve: &[Point]) -> f64 {
    let decades = (curve[0].error_rate() / curve[1].error_rate()).log10();
    let spread =
        1.96 * curve.iter().map(|point| 1.0 / point.errors() as f64).sum::<f64>().sqrt() / 10f64.ln();
    let rates = curve.iter().map(|point| format!("{:.1e} at {} dB", point.error_rate(), point.snr_db()));
    println!("{label:<32}{}: {decades:.1} ± {spread:.1} decades", rates.collect::<Vec<_>>().join(", "));
    decades
}

fn main() -> cooplink::Result<()> {
    let plain = || Dispersion::from_fn(2, |values| values.to_vec());
    let conjugating = Dispersion::from_fn(2, |y| vec![-y[1].conj(), y[0].conj()]);
    let alamouti = SpaceTimeCode::two_hop(&[plain()], &[plain(), conjugating], 1)?;
    let one_relay = SpaceTimeCode::two_hop(&[plain()], &[plain()], 1)?;

    let frames =
        |code: &SpaceTimeCode| code.measure(Modulation::Qpsk, &Sweep::new([30.0, 40.0]).min_errors(100));
    let single = diversity("one relay, symbol level", &frames(&one_relay)?);
    let double = diversity("Alamouti, symbol level", &frames(&alamouti)?);
    assert!(single < 1.1 && double > 1.5);

    let packets = |code: &SpaceTimeCode| {
        let network = Network::builder("direct").scheme(code).set("air.packet_bytes", 100).build()?;
        network.measure(&Sweep::new([22.0, 32.0]).min_errors(60))
    };
    let curves = [packets(&one_relay)?, packets(&alamouti)?];
    let single = diversity("one relay, through the nodes", &curves[0]);
    let double = diversity("Alamouti, through the nodes", &curves[1]);
    assert!(single < 1.0 && double > 1.3);

    if let Some(path) = std::env::args().nth(1) {
        cooplink::plot(path, "Distributed Alamouti", &[("one relay", &curves[0]), ("Alamouti", &curves[1])])?;
    }
    Ok(())
}
