//! What the doctor is asked to check.

use crate::mac::AirSettings;
use crate::node::{Network, Role};
use crate::radio::RadioSettings;

pub(crate) struct Request<'a> {
    pub network: &'a Network,
    pub air: &'a AirSettings,
    pub settings: &'a RadioSettings,
    /// Without it, a relay if the device can transmit, and otherwise the destination.
    pub role: Option<Role>,
    pub listen_s: f64,
    pub transmit: bool,
    pub frequency_set_by_user: bool,
}
