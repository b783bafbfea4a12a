//! XOR-coded cooperation as a scheme: users in a ring, each slot of whom is a plain packet.

use super::definition::{Design, Scheme};
use super::direct;
use super::settings::SchemeSettings;
use crate::code::Modulation;
use crate::code::xor::XorCode;
use crate::error::{Error, Result};

pub(crate) const NAME: &str = "xor";

pub(super) struct Xor;

impl Scheme for Xor {
    fn name(&self) -> &'static str {
        NAME
    }

    fn keys(&self) -> &'static [&'static str] {
        &["users", "source_bits", "generator", "cure"]
    }

    fn design(&self, settings: &SchemeSettings, _: Modulation) -> Result<Design> {
        if !settings.cure {
            let accepts = "only true on the air: a packet heard wrongly would be passed on with a good CRC";
            return Err(Error::setting("scheme.cure", false, accepts));
        }
        Ok(Design::Group(direct::plain(1, settings.rx_antennas), code(settings)?))
    }

    fn identity(&self, settings: &SchemeSettings) -> String {
        format!("{NAME} columns={:?}", code(settings).map_or(vec![], |code| code.columns()))
    }
}

/// The block code that the settings ask for.
pub(crate) fn code(settings: &SchemeSettings) -> Result<XorCode> {
    let Some(generator) = &settings.generator else {
        let users = settings.users.unwrap_or(3);
        return XorCode::standard(users, settings.source_bits.unwrap_or(users.saturating_sub(1)));
    };
    let code = XorCode::from_generator(generator)?;
    let sizes = [
        ("scheme.users", settings.users, code.users(), "columns"),
        ("scheme.source_bits", settings.source_bits, code.source_bits(), "rows"),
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
