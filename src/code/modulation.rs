//! Square QAM with unit mean energy, as two Gray-labelled PAM axes.
//!
//! Level `i` of an axis with Z levels has amplitude (2i + 1 − Z)·scale and label i XOR (i >> 1).
//! The label's most significant bit comes first, and the real axis before the imaginary one.

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use crate::text::display_as_serialized;

/// A square QAM constellation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Modulation {
    /// Four points.
    #[default]
    #[serde(rename = "qpsk")]
    Qpsk,
    /// Sixteen points.
    #[serde(rename = "16qam")]
    Qam16,
    /// Sixty-four points.
    #[serde(rename = "64qam")]
    Qam64,
    /// 256 points.
    #[serde(rename = "256qam")]
    Qam256,
}

display_as_serialized!(Modulation);

impl Modulation {
    /// In order of size.
    pub(crate) const ALL: [Self; 4] = [Self::Qpsk, Self::Qam16, Self::Qam64, Self::Qam256];

    /// The bits that one symbol carries.
    pub fn bits_per_symbol(self) -> usize {
        2 * self.axis_bits()
    }

    /// The points, at unit mean energy, in the order of their Gray labels. A label's high half is the real axis's.
    ///
    /// ```
    /// use cooplink::Modulation;
    ///
    /// let points = Modulation::Qpsk.points();
    /// assert!(points[0b10].re > 0.0 && points[0b10].im < 0.0);
    /// ```
    pub fn points(self) -> Vec<Complex64> {
        let axis = || (0..self.levels()).map(|label| self.amplitude(Self::level(label)));
        axis().flat_map(|re| axis().map(move |im| Complex64::new(re, im))).collect()
    }

    /// Bits on one real axis.
    pub(crate) fn axis_bits(self) -> usize {
        match self {
            Self::Qpsk => 1,
            Self::Qam16 => 2,
            Self::Qam64 => 3,
            Self::Qam256 => 4,
        }
    }

    /// Z, the number of levels on one axis.
    pub(crate) fn levels(self) -> usize {
        1 << self.axis_bits()
    }

    /// The factor that takes the odd integers to unit mean symbol energy.
    pub(crate) fn scale(self) -> f64 {
        (1.5 / (self.levels().pow(2) - 1) as f64).sqrt()
    }

    /// How many times the SNR of QPSK it needs, for its points to lie as far apart in the noise.
    pub(crate) fn penalty(self) -> f64 {
        (Self::Qpsk.scale() / self.scale()).powi(2)
    }

    /// The amplitude of a level, counted from the most negative.
    pub(crate) fn amplitude(self, level: usize) -> f64 {
        ((2 * level + 1) as f64 - self.levels() as f64) * self.scale()
    }

    /// The bits that a level carries.
    pub(crate) fn label(level: usize) -> usize {
        level ^ (level >> 1)
    }

    /// The level that carries a label of up to four bits.
    pub(crate) fn level(label: usize) -> usize {
        label ^ (label >> 1) ^ (label >> 2) ^ (label >> 3)
    }
}
