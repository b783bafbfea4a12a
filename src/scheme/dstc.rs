//! The distributed division-algebra code: M source antennas, R shift-and-scale relays, no direct link.
//!
//! With T = MR, let G be the T×T cyclic down-shift with γ in its top right corner. Source antenna m sends Gᵐ
//! times the m-th conjugates of T field elements, and relay j, from 0, multiplies what it heard by G^{Mj}. The
//! destination so sees all T columns of a division algebra's matrix.

use num_complex::Complex64;

use super::definition::{Design, Scheme};
use super::protocol::{Emission, Protocol, Relaying};
use super::settings::SchemeSettings;
use crate::code::cyclic::Embedding;
use crate::code::{Dispersion, Modulation};
use crate::error::{Error, Result};

/// The largest M·R.
const MAX_USES: usize = 8;
pub(crate) const USUAL_RELAYS: usize = 2;
pub(crate) const NAME: &str = "dstc";

pub(super) struct Dstc;

impl Scheme for Dstc {
    fn name(&self) -> &'static str {
        NAME
    }

    fn keys(&self) -> &'static [&'static str] {
        &["tx_antennas"]
    }

    fn design(&self, settings: &SchemeSettings, _: Modulation) -> Result<Design> {
        let code = DivisionAlgebraCode::of(settings)?;
        Ok(Design::Linear(two_hop(&code.source_code(), &code.relay_maps(), settings.rx_antennas)))
    }

    fn identity(&self, settings: &SchemeSettings) -> String {
        let (antennas, relays) = (settings.tx_antennas, settings.relays.unwrap_or(USUAL_RELAYS));
        format!("{NAME} relays={relays} tx={antennas} streams={}", antennas.min(settings.rx_antennas))
    }
}

/// Any two-hop amplifying network. The source has half of the power, and the relays share the rest.
pub(crate) fn two_hop(antennas: &[Dispersion], relays: &[Dispersion], rx_antennas: usize) -> Protocol {
    let mut emissions = Emission::source_antennas(0.5, antennas);
    let share = 0.5 / relays.len() as f64;
    emissions.extend((1..).zip(relays).map(|(node, map)| Emission::forwarded(node, share, map.clone())));
    Protocol {
        symbols: antennas[0].symbols(),
        uses: vec![antennas[0].uses(); 2],
        emissions,
        relaying: Relaying::Amplify { fixed_gain: true },
        direct_link: false,
        rx_antennas,
    }
}

/// The code for one size of network.
#[derive(Clone, Debug)]
pub(crate) struct DivisionAlgebraCode {
    embedding: Embedding,
    gamma: Complex64,
    relays: usize,
    rx_antennas: usize,
}

impl DivisionAlgebraCode {
    pub(crate) fn of(settings: &SchemeSettings) -> Result<Self> {
        let (antennas, relays) = (settings.tx_antennas, settings.relays.unwrap_or(USUAL_RELAYS));
        if ![1, 2, 4].contains(&antennas) {
            return Err(Error::setting("scheme.tx_antennas", antennas, "1, 2 or 4"));
        }
        let most = MAX_USES / antennas;
        if !(1..=most).contains(&relays) {
            let reason = format_args!("1 to {most}: source antennas times relays is at most {MAX_USES}");
            return Err(Error::setting("scheme.relays", relays, reason));
        }
        Ok(Self::new(antennas, relays, settings.rx_antennas))
    }

    /// The source has 1, 2 or 4 antennas.
    pub(crate) fn new(tx_antennas: usize, relays: usize, rx_antennas: usize) -> Self {
        // 1 + 2i stays prime in both cyclotomic fields and divides this γ once, so no determinant vanishes
        // for any R. Where γ = i does as well, its determinants are larger.
        let general = Complex64::new(1.0, 2.0) / Complex64::new(1.0, -2.0);
        let (embedding, gamma) = match (tx_antennas, relays) {
            (1, _) if relays.is_power_of_two() => (Embedding::trivial(), Complex64::I),
            (1, _) => (Embedding::trivial(), general),
            (2, 1 | 2) => (Embedding::golden(), Complex64::I),
            (2, _) => (Embedding::eighth_roots(), general),
            _ => (Embedding::tast(), general),
        };
        Self { embedding, gamma, relays, rx_antennas }
    }

    pub(crate) fn tx_antennas(&self) -> usize {
        self.embedding.degree()
    }

    /// T, the uses in each phase.
    pub(crate) fn uses(&self) -> usize {
        self.tx_antennas() * self.relays
    }

    /// The destination can only separate as many symbols in a use as it has antennas.
    fn symbols_per_element(&self) -> usize {
        self.tx_antennas().min(self.rx_antennas)
    }

    pub(crate) fn symbols(&self) -> usize {
        self.uses() * self.symbols_per_element()
    }

    /// Multiplies by G to the power `by`, which is under T.
    fn shift(&self, mut values: Vec<Complex64>, by: usize) -> Vec<Complex64> {
        values.rotate_right(by);
        values[..by].iter_mut().for_each(|wrapped| *wrapped *= self.gamma);
        values
    }

    pub(crate) fn source_code(&self) -> Vec<Dispersion> {
        let column = |m: usize| {
            Dispersion::from_fn(self.symbols(), |symbols| {
                let elements = symbols.chunks_exact(self.symbols_per_element());
                self.shift(elements.map(|element| self.embedding.conjugate(m, element)).collect(), m)
            })
        };
        (0..self.tx_antennas()).map(column).collect()
    }

    pub(crate) fn relay_maps(&self) -> Vec<Dispersion> {
        let map =
            |j| Dispersion::from_fn(self.uses(), |heard| self.shift(heard.to_vec(), self.tx_antennas() * j));
        (0..self.relays).map(map).collect()
    }
}
