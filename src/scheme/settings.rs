//! The `[scheme]` table: which protocol a network runs, and at what size.

use serde::{Deserialize, Serialize};

use super::ddf::{self, DdfCode};
use super::protocol::Protocol;
use super::xor::XorCode;
use super::{direct, display_as_serialized, dstc, idf, naf};
use crate::code::Modulation;
use crate::code::cyclic::CyclicCode;
use crate::dsp::antennas::MOST_ANTENNAS;
use crate::error::{Error, Result, check_range};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum SchemeName {
    Direct,
    #[default]
    IdfGolden,
    NafGolden,
    IdfTast,
    IdfPerfect,
    Dstc,
    Ddf,
    Xor,
}

display_as_serialized!(SchemeName);

/// A scheme, ready to run.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Scheme {
    Linear(Protocol),
    Xor(XorCode),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SchemeSettings {
    pub name: SchemeName,
    /// Only `dstc` has a choice, and takes 2 when this is left out.
    pub relays: Option<usize>,
    /// At the source. Only `dstc` has a choice.
    pub tx_antennas: usize,
    /// At the destination.
    pub rx_antennas: usize,
    pub ddf_code: DdfCode,
    /// For `xor`, n: the generator's columns, or else 3.
    pub users: Option<usize>,
    /// For `xor`, k: the generator's rows, or else n − 1.
    pub source_bits: Option<usize>,
    /// For `xor`, a generator matrix such as "110,011".
    pub generator: Option<String>,
    /// For `xor`, whether a user leaves out a term that it did not hear well.
    pub cure: bool,
}

impl Default for SchemeSettings {
    fn default() -> Self {
        Self {
            name: SchemeName::default(),
            relays: None,
            tx_antennas: 1,
            rx_antennas: 1,
            ddf_code: DdfCode::default(),
            users: None,
            source_bits: None,
            generator: None,
            cure: true,
        }
    }
}

impl SchemeSettings {
    pub(crate) fn named(name: SchemeName) -> Self {
        Self { name, ..Self::default() }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        self.build(Modulation::default()).map(drop)
    }

    /// The number of relays. The users of `xor` do not count.
    pub(crate) fn relay_count(&self) -> usize {
        match self.name {
            SchemeName::Direct | SchemeName::Xor => 0,
            SchemeName::IdfGolden | SchemeName::NafGolden | SchemeName::Ddf => 1,
            SchemeName::IdfTast | SchemeName::IdfPerfect => 2,
            SchemeName::Dstc => self.relays.unwrap_or(2),
        }
    }

    /// A text that covers all that changes what is transmitted, and nothing else. Headers carry its hash, so
    /// it is part of the air format.
    pub(crate) fn identity(&self) -> String {
        match self.name {
            SchemeName::Dstc => {
                let (antennas, relays) = (self.tx_antennas, self.relay_count());
                format!("dstc relays={relays} tx={antennas} streams={}", antennas.min(self.rx_antennas))
            }
            SchemeName::Ddf => format!("ddf code={}", self.ddf_code),
            SchemeName::Xor => {
                format!("xor columns={:?}", self.xor_code().map_or(vec![], |code| code.columns()))
            }
            name => name.to_string(),
        }
    }

    /// The scheme as it goes on the air.
    pub(crate) fn build(&self, modulation: Modulation) -> Result<Scheme> {
        self.check_that_keys_apply()?;
        let rx_antennas = self.rx_antennas;
        check_range("scheme.rx_antennas", rx_antennas, 1, MOST_ANTENNAS)?;
        Ok(Scheme::Linear(match self.name {
            SchemeName::Direct => direct::plain(1, rx_antennas),
            SchemeName::IdfGolden => idf::protocol(&CyclicCode::golden(), rx_antennas),
            SchemeName::NafGolden => naf::protocol(rx_antennas),
            SchemeName::IdfTast => idf::protocol(&CyclicCode::tast(), rx_antennas),
            SchemeName::IdfPerfect => idf::protocol(&CyclicCode::perfect(), rx_antennas),
            SchemeName::Dstc => self.dstc_design()?.protocol(),
            // Two unpatched symbols make phase one twice as long as phase two.
            SchemeName::Ddf => ddf::protocol(self.ddf_code, modulation, 2, rx_antennas),
            SchemeName::Xor => return self.xor_code().map(Scheme::Xor),
        }))
    }

    pub(crate) fn dstc_design(&self) -> Result<dstc::Design> {
        let (antennas, relays) = (self.tx_antennas, self.relay_count());
        if ![1, 2, 4].contains(&antennas) {
            return Err(Error::setting("scheme.tx_antennas", antennas, "1, 2 or 4"));
        }
        let most = dstc::MAX_USES / antennas;
        if !(1..=most).contains(&relays) {
            let reason =
                format_args!("1 to {most}: source antennas times relays is at most {}", dstc::MAX_USES);
            return Err(Error::setting("scheme.relays", relays, reason));
        }
        Ok(dstc::Design::new(antennas, relays, self.rx_antennas))
    }

    pub(crate) fn xor_code(&self) -> Result<XorCode> {
        let Some(generator) = &self.generator else {
            let users = self.users.unwrap_or(3);
            return XorCode::standard(users, self.source_bits.unwrap_or(users.saturating_sub(1)));
        };
        let code = XorCode::from_generator(generator)?;
        let sizes = [
            ("scheme.users", self.users, code.users(), "columns"),
            ("scheme.source_bits", self.source_bits, code.source_bits(), "rows"),
        ];
        for (key, given, size, of) in sizes {
            if let Some(given) = given.filter(|&given| given != size) {
                return Err(Error::setting(
                    key,
                    given,
                    format_args!("only {size}, the generator's number of {of}"),
                ));
            }
        }
        Ok(code)
    }

    fn check_that_keys_apply(&self) -> Result<()> {
        let (name, relays) = (self.name, self.relay_count());
        if let Some(given) = self.relays.filter(|&given| given != relays) {
            return Err(Error::setting("scheme.relays", given, format_args!("only {relays} with {name}")));
        }
        let owned_keys = [
            ("tx_antennas", self.tx_antennas != 1, SchemeName::Dstc),
            ("ddf_code", self.ddf_code != DdfCode::default(), SchemeName::Ddf),
            ("users", self.users.is_some(), SchemeName::Xor),
            ("source_bits", self.source_bits.is_some(), SchemeName::Xor),
            ("generator", self.generator.is_some(), SchemeName::Xor),
            ("cure", !self.cure, SchemeName::Xor),
        ];
        match owned_keys.into_iter().find(|&(_, changed, owner)| changed && owner != name) {
            Some((key, _, owner)) => Err(Error::bad_input(format!(
                "scheme.{key} is a setting of {owner}, but the scheme is {name}"
            ))),
            None => Ok(()),
        }
    }
}
