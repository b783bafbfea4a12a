//! From a scheme's name to the scheme. The list itself is in `mod.rs`.

use std::fmt;
use std::sync::LazyLock;

use serde::de::{self, Deserialize, Deserializer, EnumAccess, VariantAccess, Visitor};

use super::SCHEMES;
use super::definition::{Design, Scheme};
use super::settings::{SchemeName, SchemeSettings};
use crate::code::Modulation;
use crate::dsp::antennas::MOST_ANTENNAS;
use crate::error::{Error, Result, check_range};

/// The name of every scheme.
pub(crate) fn names() -> &'static [&'static str] {
    static NAMES: LazyLock<Vec<&str>> =
        LazyLock::new(|| SCHEMES.iter().map(|scheme| scheme.name()).collect());
    &NAMES
}

impl SchemeSettings {
    fn scheme(&self) -> Result<&'static dyn Scheme> {
        let found = SCHEMES.iter().copied().find(|scheme| scheme.name() == self.name.0);
        found.ok_or_else(|| Error::setting("scheme.name", self.name, names().join(", ")))
    }

    pub(crate) fn validate(&self) -> Result<()> {
        self.design(Modulation::default()).map(drop)
    }

    /// See [`Scheme::identity`].
    pub(crate) fn identity(&self) -> Result<String> {
        Ok(self.scheme()?.identity(self))
    }

    /// See [`Scheme::needs_format_2`].
    pub(crate) fn needs_format_2(&self) -> bool {
        self.scheme().is_ok_and(|scheme| scheme.needs_format_2())
    }

    /// The scheme as it goes on the air.
    pub(crate) fn design(&self, modulation: Modulation) -> Result<Design> {
        let (scheme, name) = (self.scheme()?, self.name);
        if let Some(key) = self.special_keys().find(|key| !scheme.keys().contains(key)) {
            let owners = SCHEMES.iter().filter(|other| other.keys().contains(&key));
            let owners = owners.map(|owner| owner.name()).collect::<Vec<_>>().join(" and ");
            return Err(Error::bad_input(format!(
                "scheme.{key} is a setting of {owners}, but the scheme is {name}"
            )));
        }
        check_range("scheme.rx_antennas", self.rx_antennas, 1, MOST_ANTENNAS)?;
        let design = scheme.design(self, modulation)?;
        let relays = design.relays();
        match self.relays.filter(|&given| given != relays) {
            Some(given) => {
                Err(Error::setting("scheme.relays", given, format_args!("only {relays} with {name}")))
            }
            None => Ok(design),
        }
    }
}

// It reads as an enum would, so that a wrong name is answered with the list of right ones.
impl<'de> Deserialize<'de> for SchemeName {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        struct Registered;
        impl<'de> Visitor<'de> for Registered {
            type Value = SchemeName;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("the name of a scheme")
            }

            fn visit_enum<A: EnumAccess<'de>>(self, data: A) -> std::result::Result<SchemeName, A::Error> {
                let (given, variant): (String, _) = data.variant()?;
                variant.unit_variant()?;
                let name = names().iter().find(|&&name| name == given);
                name.map(|name| SchemeName(name)).ok_or_else(|| de::Error::unknown_variant(&given, names()))
            }
        }
        deserializer.deserialize_enum("SchemeName", names(), Registered)
    }
}
