//! One buffer of samples for each antenna of a node.

use std::slice::SliceIndex;

use super::Sample;

/// The most antennas that a node has in one direction.
pub(crate) const MOST_ANTENNAS: usize = 4;

/// Lends one `part` of every buffer as the slice of slices that the interfaces take, without allocating.
pub(crate) fn with_slices<T>(
    buffers: &[impl AsRef<[Sample]>],
    part: impl SliceIndex<[Sample], Output = [Sample]> + Clone,
    use_them: impl FnOnce(&[&[Sample]]) -> T,
) -> T {
    let slices: [&[Sample]; MOST_ANTENNAS] = std::array::from_fn(|antenna| {
        buffers.get(antenna).map_or(&[][..], |buffer| &buffer.as_ref()[part.clone()])
    });
    use_them(&slices[..buffers.len()])
}
