//! Defines a code for three amplifying relays, measures its frame error rate, and draws it.
//!
//! Relay j shifts what it heard by j places, and multiplies the values that wrap round by γ. With γ = e^i, which
//! is a root of no polynomial over Q(i), no determinant vanishes. With γ = 1 some do, and the curve is flatter.

use cooplink::{Complex64, Dispersion, Modulation, SpaceTimeCode, Sweep};

const RELAYS: usize = 3;

fn twisted_shifts(gamma: Complex64) -> cooplink::Result<SpaceTimeCode> {
    let source = Dispersion::from_fn(RELAYS, |symbols| symbols.to_vec());
    let relay = |shift: usize| {
        Dispersion::from_fn(RELAYS, |heard| {
            let (kept, wrapped) = heard.split_at(RELAYS - shift);
            wrapped.iter().map(|value| gamma * value).chain(kept.iter().copied()).collect()
        })
    };
    SpaceTimeCode::two_hop(&[source], &(0..RELAYS).map(relay).collect::<Vec<_>>(), 1)
}

fn main() -> cooplink::Result<()> {
    let sweep = Sweep::new([10.0, 15.0, 20.0, 25.0, 30.0]).min_errors(100);
    let twisted = twisted_shifts(Complex64::cis(1.0))?.measure(Modulation::Qpsk, &sweep)?;
    let plain = twisted_shifts(Complex64::ONE)?.measure(Modulation::Qpsk, &sweep)?;

    println!("SNR dB   γ = e^i     γ = 1");
    for (twisted, plain) in twisted.iter().zip(&plain) {
        println!("{:6}  {:8.2e}  {:8.2e}", twisted.snr_db(), twisted.error_rate(), plain.error_rate());
    }
    cooplink::plot("new-code.svg", "Three relays", &[("γ = e^i", &twisted), ("γ = 1", &plain)])?;
    println!("wrote new-code.svg");
    Ok(())
}
