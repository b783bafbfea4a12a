//! Dynamic decode-and-forward: the source sends plain symbols and does not know of the relay, which joins in with
//! a patched code once it has decoded the packet.

use super::definition::{Design, Scheme};
use super::patched::DdfCode;
use super::protocol::{Emission, Protocol, Relaying, Split};
use super::settings::SchemeSettings;
use super::sub_frames::SubFrames;
use crate::code::{Dispersion, Modulation};
use crate::error::Result;

pub(crate) const NAME: &str = "ddf";

pub(super) struct Ddf;

impl Scheme for Ddf {
    fn name(&self) -> &'static str {
        NAME
    }

    fn keys(&self) -> &'static [&'static str] {
        &["ddf_code", "sub_frames"]
    }

    fn design(&self, settings: &SchemeSettings, modulation: Modulation) -> Result<Design> {
        // Two unpatched symbols make phase one twice as long as phase two.
        let fixed = protocol(settings.ddf_code, modulation, 2, settings.rx_antennas);
        Ok(Design::Dynamic(fixed, SubFrames::new(settings)?))
    }

    fn identity(&self, settings: &SchemeSettings) -> String {
        let lengths = settings.sub_frames.as_ref().map(|lengths| format!(" sub_frames={lengths:?}"));
        format!("{NAME} code={}{}", settings.ddf_code, lengths.unwrap_or_default())
    }
}

/// A codeword of `unpatched` symbols that only the source sends, then (s₁, s₂) in phase one and (s₃, s₄) in
/// phase two.
pub(crate) fn protocol(
    code: DdfCode,
    modulation: Modulation,
    unpatched: usize,
    rx_antennas: usize,
) -> Protocol {
    let symbols = unpatched + 4;
    let part = |from: usize, to: usize| Dispersion::from_fn(symbols, |s| s[from..to].to_vec());
    Protocol {
        symbols,
        uses: vec![unpatched + 2, 2],
        emissions: vec![
            Emission::coded(0, 0, 1.0, part(0, unpatched + 2)),
            Emission::coded(1, 0, 1.0, part(unpatched + 2, symbols)),
            Emission::coded(1, 1, 1.0, part(unpatched, symbols).then(&code.relayed(modulation))),
        ],
        relaying: Relaying::Decode(Split::Thirds),
        direct_link: true,
        rx_antennas,
    }
}
