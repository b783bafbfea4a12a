//! The two-way link as a scheme. Every burst of it is plain, and `mac::two_way` decides who sends what.

use super::definition::{Design, Scheme};
use super::direct;
use super::settings::SchemeSettings;
use crate::code::Modulation;
use crate::error::{Result, check_range};

pub(crate) const NAME: &str = "two-way";
const MOST_RELAYS: usize = 4;

pub(super) struct TwoWay;

impl Scheme for TwoWay {
    fn name(&self) -> &'static str {
        NAME
    }

    fn needs_format_2(&self) -> bool {
        true
    }

    fn design(&self, settings: &SchemeSettings, _: Modulation) -> Result<Design> {
        let relays = settings.relays.unwrap_or(0);
        check_range("scheme.relays", relays, 0, MOST_RELAYS)?;
        Ok(Design::TwoWay(direct::plain(1, settings.rx_antennas), relays))
    }

    fn identity(&self, settings: &SchemeSettings) -> String {
        format!("{NAME} relays={}", settings.relays.unwrap_or(0))
    }
}
