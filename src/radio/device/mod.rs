//! Real radios, through SoapySDR.

use super::{Radio, RadioNeeds, RadioSettings};
use crate::error::{Error, Result};

/// Opens the one device that `args` selects.
pub(crate) fn open(
    _args: &str,
    _settings: &RadioSettings,
    _needs: &RadioNeeds,
    _frequency_set_by_user: bool,
) -> Result<Box<dyn Radio>> {
    Err(Error::bad_input("this build has no SoapySDR support"))
}
