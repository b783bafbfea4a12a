//! The simulator as a library: define a code, measure it, draw it.

use std::path::Path;

use super::plot::{Chart, PlotFile};
use super::symbols::{Code, Detection, Frames, Relays};
use super::{Metric, Point, SnrKind, Sweep};
use crate::code::{Dispersion, Modulation};
use crate::error::{Error, Result, check_range};
use crate::scheme::{Emission, Protocol, Relaying, Split, direct, dstc};

const MAX_ANTENNAS: usize = 16;
const MAX_RELAYS: usize = 64;
const MAX_SYMBOLS: usize = 64;
const MAX_USES: usize = 256;

/// A space-time code of your own, and the network that carries it.
///
/// Every link is an independent Rayleigh fade that holds for one codeword. To send the code through the real nodes,
/// give it to [`NetworkBuilder::scheme`](crate::NetworkBuilder::scheme).
///
/// The source's signal is scaled to its share of the power, so a code need not be normalised.
#[derive(Clone, Debug)]
pub struct SpaceTimeCode(pub(crate) Protocol);

impl SpaceTimeCode {
    /// A code sent straight from the source, with one [`Dispersion`] for each of its antennas.
    /// The SNR is the source's whole power over the noise at one receive antenna.
    ///
    /// # Errors
    /// The antennas must agree in symbols and uses, and each must send something finite. A code has at most
    /// 64 symbols, 256 uses and 16 antennas at either end.
    pub fn one_hop(antennas: &[Dispersion], rx_antennas: usize) -> Result<Self> {
        check_source(antennas, rx_antennas)?;
        Ok(Self(direct::one_hop(antennas, rx_antennas)))
    }

    /// A code sent through amplifying relays, with no direct link. Each relay's [`Dispersion`] takes the values
    /// that it heard as its symbols. The source has half of the power, and the relays share the rest.
    ///
    /// # Errors
    /// As for [`Self::one_hop`]. There must also be 1 to 64 relays, and each must keep the energy of what it
    /// heard: it multiplies by a unitary matrix, and may conjugate.
    pub fn two_hop(antennas: &[Dispersion], relays: &[Dispersion], rx_antennas: usize) -> Result<Self> {
        check_source(antennas, rx_antennas)?;
        check_range("the number of relays", relays.len(), 1, MAX_RELAYS)?;
        let uses = antennas[0].uses();
        match relays.iter().position(|relay| relay.uses() != uses || !relay.is_unitary()) {
            Some(index) => Err(Error::bad_input(format_args!(
                "relay {} does not multiply what it hears by a unitary {uses}×{uses} matrix",
                index + 1
            ))),
            None => Ok(Self(dstc::two_hop(antennas, relays, rx_antennas))),
        }
    }

    /// A code whose relays decode what the source sends, and then each send their own [`Dispersion`] of the
    /// symbols, together. A relay that fails keeps quiet. The destination hears both phases. The source has a
    /// power of 1 in the first, and the relays share that in the second.
    ///
    /// # Errors
    /// As for [`Self::one_hop`], for the source and for the relays. Both must take the same symbols.
    pub fn decode_and_forward(
        antennas: &[Dispersion],
        relays: &[Dispersion],
        rx_antennas: usize,
    ) -> Result<Self> {
        check_source(antennas, rx_antennas)?;
        check_antennas("relay", relays, MAX_RELAYS)?;
        let mut protocol = direct::one_hop(antennas, rx_antennas);
        if relays[0].symbols() != protocol.symbols {
            return Err(Error::bad_input(format_args!(
                "the relays do not take {} symbols, as the source does",
                protocol.symbols
            )));
        }
        let relay = |it: Emission| Emission { phase: 1, node: it.antenna + 1, antenna: 0, ..it };
        protocol.emissions.extend(Emission::source_antennas(1.0, relays).into_iter().map(relay));
        protocol.uses[1] = relays[0].uses();
        Ok(Self(Protocol { relaying: Relaying::Decode(Split::Whole), ..protocol }))
    }

    /// Measures the frame error rate at each SNR of a sweep, with maximum-likelihood detection, on all cores.
    ///
    /// # Errors
    /// A sweep must have 1 to 1000 SNRs between −100 and 200 dB, and at least one trial.
    pub fn measure(&self, modulation: Modulation, sweep: &Sweep) -> Result<Vec<Point>> {
        let code = Code::Fixed(self.0.clone());
        let frames = Frames::new(code, modulation, Relays::default(), &Detection::default(), Metric::Fer)?;
        sweep.measure_all(&frames, "a code defined through the library", SnrKind::of(&self.0))
    }
}

fn check_source(antennas: &[Dispersion], rx_antennas: usize) -> Result<()> {
    check_range("the number of receive antennas", rx_antennas, 1, MAX_ANTENNAS)?;
    check_antennas("transmit antenna", antennas, MAX_ANTENNAS)
}

fn check_antennas(kind: &str, antennas: &[Dispersion], most: usize) -> Result<()> {
    check_range(&format!("the number of {kind}s"), antennas.len(), 1, most)?;
    let size = |antenna: &Dispersion| (antenna.symbols(), antenna.uses());
    let (symbols, uses) = size(&antennas[0]);
    check_range("the number of symbols", symbols, 1, MAX_SYMBOLS)?;
    check_range("the number of uses", uses, 1, MAX_USES)?;
    for (number, antenna) in (1..).zip(antennas) {
        if size(antenna) != (symbols, uses) {
            return Err(Error::bad_input(format_args!(
                "{kind} {number} does not take {symbols} symbols to {uses} uses, as the first does"
            )));
        }
        if !antenna.mean_energy().is_normal() {
            return Err(Error::bad_input(format_args!("{kind} {number} sends nothing, or nothing finite")));
        }
    }
    Ok(())
}

/// Draws frame or packet error rates with their 95 % intervals, each curve under its label.
///
/// # Errors
/// The name must end in `.svg` or `.png`, the file must be writable, and there may be at most 24 curves.
pub fn plot(path: impl AsRef<Path>, title: &str, curves: &[(&str, &[Point])]) -> Result<()> {
    let of_packets = curves.iter().flat_map(|curve| curve.1).all(|point| point.metric == Metric::Per);
    let metric = if of_packets { Metric::Per } else { Metric::Fer };
    PlotFile::new(path.as_ref())?.save(&Chart::of(title, metric, curves)?)
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;

    use super::*;

    #[test]
    fn a_code_that_the_model_cannot_carry_is_refused() {
        let plain = [Dispersion::identity(2)];
        let map = |encode: fn(&[Complex64]) -> Vec<Complex64>| [Dispersion::from_fn(2, encode)];
        assert!(SpaceTimeCode::two_hop(&plain, &map(|y| vec![y[1], -y[0]]), 1).is_ok());
        assert!(SpaceTimeCode::two_hop(&plain, &map(|y| vec![-y[1].conj(), y[0].conj()]), 1).is_ok());
        for relay in [map(|y| vec![y[0], y[0]]), map(|y| vec![y[0]])] {
            assert!(SpaceTimeCode::two_hop(&plain, &relay, 1).unwrap_err().to_string().contains("unitary"));
        }
        assert!(SpaceTimeCode::two_hop(&plain, &[], 1).is_err());
        assert!(SpaceTimeCode::one_hop(&[], 1).is_err());
        assert!(SpaceTimeCode::one_hop(&plain, 0).is_err());
        assert!(SpaceTimeCode::one_hop(&[Dispersion::identity(0)], 1).is_err());
        assert!(SpaceTimeCode::one_hop(&[Dispersion::identity(2), Dispersion::identity(3)], 1).is_err());
        assert!(SpaceTimeCode::one_hop(&map(|y| vec![y[0] * f64::NAN]), 1).is_err());
    }

    #[test]
    fn every_constellation_can_be_measured_and_a_denser_one_errs_more() {
        let code = SpaceTimeCode::one_hop(&[Dispersion::identity(1)], 1).unwrap();
        let rates = Modulation::ALL.map(|modulation| {
            let points = code.measure(modulation, &Sweep::new([25.0]).min_errors(200)).unwrap();
            points[0].estimate(Metric::Fer).unwrap().value
        });
        assert!(rates.windows(2).all(|pair| pair[1] > 2.0 * pair[0]) && rates[3] < 0.5, "{rates:?}");
    }

    #[test]
    fn alamoutis_code_has_the_bit_error_rate_of_the_textbook() {
        let antennas = [
            Dispersion::from_fn(2, |s| vec![s[0], -s[1].conj()]),
            Dispersion::from_fn(2, |s| vec![s[1], s[0].conj()]),
        ];
        let sweep = Sweep::new([10.0]).min_errors(3000);
        let points = SpaceTimeCode::one_hop(&antennas, 1).unwrap().measure(Modulation::Qpsk, &sweep).unwrap();
        // Two branches, each with Eb/N0 = 10/4.
        let p = (1.0 - (2.5f64 / 3.5).sqrt()) / 2.0;
        let measured = points[0].estimate(Metric::Ber).unwrap().value;
        assert!((measured / (p * p * (3.0 - 2.0 * p)) - 1.0).abs() < 4.0 / 3000f64.sqrt());
    }
}
