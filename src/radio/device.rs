//! The way to real radios, which a build may lack.

#[cfg(feature = "soapy")]
pub(crate) use super::soapy::{doctor, open};
#[cfg(not(feature = "soapy"))]
use super::{Radio, RadioNeeds, RadioSettings};
use crate::error::{Error, Result};

/// Fails, saying how to get it, in a build without SoapySDR.
pub(crate) fn require_support() -> Result<()> {
    if cfg!(feature = "soapy") { Ok(()) } else { Err(unsupported()) }
}

fn unsupported() -> Error {
    Error::bad_input(
        "this build has no SoapySDR support. Install the library (on Debian: apt install libsoapysdr-dev \
         pkg-config), and build again with `cargo build --release --features soapy`",
    )
}

#[cfg(not(feature = "soapy"))]
pub(crate) fn open(
    _args: &str,
    _settings: &RadioSettings,
    _needs: &RadioNeeds,
    _frequency_set_by_user: bool,
    _checked: &dyn Fn() -> Result<()>,
) -> Result<Box<dyn Radio>> {
    Err(unsupported())
}
