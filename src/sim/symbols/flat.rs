//! The simulator's channels, as the builder of the equivalent channel takes them.

use num_complex::Complex64;

use crate::scheme::equivalent_channel::{Channels, EquivalentChannel, Use, Values};

/// One frame's equivalent channel.
pub(super) type Model = EquivalentChannel<f64, 1>;

pub(super) fn values(value: Complex64) -> Values<f64, 1> {
    [[value.re], [value.im]]
}

/// Gains by part, route and antenna that hold for all uses, in noise that is white and the same everywhere.
/// The model then keeps the noise's own scale.
pub(super) struct Flat<G>(pub G);

impl<G: Fn(usize, usize, usize) -> Complex64> Channels<f64, 1> for Flat<G> {
    fn noise(&self, _: Use, _: usize) -> [f64; 1] {
        [1.0]
    }

    fn gain(&self, at: Use, route: usize, antenna: usize) -> Values<f64, 1> {
        values(self.0(at.part, route, antenna))
    }
}
