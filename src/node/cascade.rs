//! The destination's decoder for a source and its relays, which spends on each packet only what that needs.
//!
//! With the detector `auto`, a packet that calls for a search first gets the linear detector. If its CRC fails it gets
//! the narrow search, and then the full one, but each only if there is information enough for the code to succeed.

use super::decoded::Effort;
use super::decoder::{BurstDecoder, PacketDecoder, Reception};
use super::setup::Setup;
use crate::detect::{DetectorName, DetectorTally, Pass};
use crate::mac::SequenceNumber;
use crate::phy::{BurstData, largest_search};

/// With so much capacity for each coded bit, poor LLRs are the narrow search's fault, and not the channel's.
const AMPLE: f32 = 0.94;
/// The full search runs if the narrow one's LLRs hold this much more than the least that the code can do with. Under
/// that, one tree adds little and is at its slowest. Further rounds of windows add more, and cost the same at any SNR.
const TREE_MARGIN: f32 = 0.04;
const WINDOWS_MARGIN: f32 = -0.03;

pub(super) struct Cascade {
    full: BurstDecoder,
    /// Only `auto` has one. A search that the user names gets every packet, even when there is no time for it.
    narrow: Option<BurstDecoder>,
    margin: f32,
}

/// The mean information in a bit, if these LLRs are to be believed. The fraction is within 0.02 of a bit's entropy.
fn information(llrs: &[f32]) -> f32 {
    let entropy = |square: f32| ((0.0145 * square + 0.18) * square + 1.0).recip();
    1.0 - llrs.iter().map(|llr| entropy(llr * llr)).sum::<f32>() / llrs.len() as f32
}

impl Cascade {
    pub(super) fn new(setup: &Setup) -> Self {
        let receiver = setup.blueprint.receiver;
        let narrow =
            (receiver.detector == DetectorName::Auto).then(|| setup.whole_decoder(receiver.narrowed()));
        let has_windows = 2 * largest_search(&setup.joins[0], setup.protocol().symbols) > receiver.window;
        let margin = if has_windows { WINDOWS_MARGIN } else { TREE_MARGIN };
        Self { full: setup.whole_decoder(receiver), narrow, margin }
    }

    /// `tally` gets what is taken from the narrow decoder's on the way.
    fn try_in_turn(
        &mut self,
        effort: Effort,
        bursts: &[BurstData],
        number: SequenceNumber,
        packet: &mut [u8],
        tally: &mut DetectorTally,
    ) -> bool {
        let Self { full, narrow, margin } = self;
        let Some(narrow) = narrow else { return full.decode(bursts, number, packet) };
        let Some(capacity) = narrow.demap(Pass::Linear, bursts) else {
            return narrow.decode_demapped(bursts, number, packet);
        };
        if narrow.codec.decode(&narrow.llrs, number.get(), packet) {
            return true;
        }
        // The code's limit is for white noise. Interference erases some cells and spares the rest, which it bears better.
        let is_disturbed = bursts.iter().any(BurstData::is_disturbed_anywhere);
        let least = narrow.codec.least_information();
        if !is_disturbed && capacity < least {
            return false;
        }
        if narrow.decode(bursts, number, packet) {
            return true;
        }
        *tally = narrow.take_tally();
        effort == Effort::Full
            && tally.depends_on_limits()
            && (is_disturbed || capacity >= AMPLE || information(&narrow.llrs) >= least + *margin)
            && full.decode(bursts, number, packet)
    }
}

impl PacketDecoder for Cascade {
    fn decode(&mut self, Reception { bursts, decoded, .. }: &mut Reception) {
        let (effort, number, length) = (decoded.effort, decoded.packet, self.full.codec.packet_bytes());
        let mut tally = DetectorTally::default();
        decoded.attempt(0, length, |packet| self.try_in_turn(effort, bursts, number, packet, &mut tally));
        match &mut self.narrow {
            Some(narrow) => tally += narrow.take_tally(),
            None => decoded.effort = Effort::Full,
        }
        decoded.detector = tally;
        // The narrow search always stops short, which matters only if it is the last resort.
        if effort == Effort::Full {
            decoded.detector.capped_searches = 0;
        }
        decoded.detector += self.full.take_tally();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_information_in_an_llr_is_one_bit_less_its_entropy() {
        for llr in (-120..=120).map(|step| step as f32 / 10.0) {
            let wrong = (1.0 + llr.abs().exp()).recip();
            let exact = 1.0 + wrong * wrong.log2() + (1.0 - wrong) * (1.0 - wrong).log2();
            assert!((information(&[llr]) - exact).abs() < 0.02, "{llr}");
        }
        assert_eq!(information(&[0.0, 1e30]), 0.5);
    }
}
