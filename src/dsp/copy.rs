//! Copies of long runs of samples.

/// Below this length the C library copies with vector moves. Above it, it uses a string instruction that on AMD
/// processors is ten times slower when the target lies a few bytes past the source, modulo the page size: just
/// where a message's header puts it.
const PIECE_BYTES: usize = 1024;

/// As `extend_from_slice`, at a speed that does not depend on where the two lie.
pub(crate) fn append<T: Copy>(target: &mut Vec<T>, source: &[T]) {
    target.reserve(source.len());
    source.chunks(PIECE_BYTES / size_of::<T>()).for_each(|piece| target.extend_from_slice(piece));
}
