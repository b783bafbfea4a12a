//! Running totals of the interference that a receiver has met.

/// What a receiver has removed or discounted since it started. Samples and spectra are those of its first antenna.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Interference {
    pub samples: u64,
    /// Samples from which a narrow signal was removed.
    pub notched_samples: u64,
    /// Samples that a spark had set to zero.
    pub blanked_samples: u64,
    /// The energy removed as narrow signals, in sample power times samples, from minus to plus half the sample
    /// rate. Bin `BINS / 2` starts at the carrier.
    pub removed_energy: [f64; Self::BINS],
    /// The energy that the notched samples kept: our signal, if it was there, and noise.
    pub kept_energy: f64,
    /// Data symbols that were read.
    pub symbols: u64,
    /// Those of them that were found to be much noisier than the rest of their burst.
    pub hit_symbols: u64,
}

impl Default for Interference {
    fn default() -> Self {
        Self {
            samples: 0,
            notched_samples: 0,
            blanked_samples: 0,
            removed_energy: [0.0; Self::BINS],
            kept_energy: 0.0,
            symbols: 0,
            hit_symbols: 0,
        }
    }
}

impl Interference {
    pub(crate) const BINS: usize = 256;
}
