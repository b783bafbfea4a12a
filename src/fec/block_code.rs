//! What every error-correcting code offers.

/// An encoder and a soft decoder for blocks of one length.
pub(crate) trait BlockCode: Send + Sync {
    /// The length of what `encode` writes and `decode` reads.
    fn coded_bits(&self) -> usize;

    /// Encodes a block, each byte's most significant bit first, into one `u8` for each coded bit.
    fn encode(&mut self, bytes: &[u8], coded: &mut [u8]);

    /// Finds the most likely block. LLRs are positive for 0, NaN is an erasure, and an infinity a sure bit.
    fn decode(&mut self, llrs: &[f32], bytes: &mut [u8]);

    /// The mean information in a coded bit under which a block next to never decodes. Shannon says that it is at least
    /// the code's rate, and 0 is always safe.
    fn least_information(&self) -> f32 {
        0.0
    }

    /// Sets the redundancy version of one of the transmissions that make up the coded bits, if the code has any.
    fn set_version(&mut self, _transmission: usize, _version: u8) {}

    /// Whether a wrong block is often all but tied with the right one, so that a nudge to the LLRs may mend it.
    fn fails_narrowly(&self) -> bool {
        false
    }
}
