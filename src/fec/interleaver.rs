//! The interleaver, which spreads coded bits over space-time codewords, one to each in turn.
//!
//! With C codewords of B bits, coded bit k goes out in round r = ⌊k/C⌋ at turn j = k mod C, to codeword
//! j·s mod C and bit (r + j·t) mod B. The strides s and t are coprime to C and B and near their golden
//! sections, so neighbours share neither a codeword, nor a fade, nor a place in the constellation.

/// 1/φ²: stepping round a circle by this share keeps every few neighbours far apart.
pub(super) const GOLDEN_SECTION: f64 = 0.381_966_011_250_105;

/// The shape of a frame. Bit b of codeword c in group g is at (g·codeword_bits + b)·codewords_multiple + c.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Interleaver {
    pub(crate) codeword_bits: usize,
    /// Codewords in a group. A frame is a whole number of groups.
    pub(crate) codewords_multiple: usize,
    /// Treats a codeword's bits as thirds, if they divide so. Of three rate-1/2 steps with outputs A and B, they get
    /// {B₂, A₀}, {B₀, A₁} and {B₁, A₂}: the first two thirds are the rate-3/4 code, and so are the last two.
    pub(crate) in_thirds: bool,
}

impl Interleaver {
    /// The place of each coded bit, and the length of the frame.
    pub(super) fn places(self, coded_bits: usize) -> (Vec<u32>, usize) {
        let parts = if self.in_thirds && self.codeword_bits.is_multiple_of(3) { 3 } else { 1 };
        let (part_bits, lanes) = (self.codeword_bits / parts, self.codewords_multiple);
        // Coded bits go to the parts in pairs, after a first one on its own.
        let part_of = |coded: usize| coded.div_ceil(2) % parts;
        let largest = (0..parts).map(|part| (0..coded_bits).filter(|&k| part_of(k) == part).count()).max();
        let codewords = largest.unwrap_or(0).div_ceil(part_bits).next_multiple_of(lanes);
        let (codeword_stride, bit_stride) = (stride(codewords, lanes), stride(part_bits, part_bits));

        let mut placed = [0; 3];
        let places = (0..coded_bits).map(|coded| {
            let part = part_of(coded);
            let (round, turn) = (placed[part] / codewords, placed[part] % codewords);
            placed[part] += 1;
            let codeword = (turn + part * (codewords / parts)) * codeword_stride % codewords;
            let bit = part * part_bits + (round + turn * bit_stride) % part_bits;
            ((codeword / lanes * self.codeword_bits + bit) * lanes + codeword % lanes) as u32
        });
        (places.collect(), codewords * self.codeword_bits)
    }
}

/// The least stride coprime to `length` that comes nearest to the golden section, both of `length` and of `lanes`.
fn stride(length: usize, lanes: usize) -> usize {
    let miss =
        |stride: usize, period: usize| ((stride % period) as f64 / period as f64 - GOLDEN_SECTION).abs();
    let total_miss = |&stride: &usize| ((miss(stride, length) + 4.0 * miss(stride, lanes)) * 1e9) as u64;
    (1..length).filter(|&stride| coprime(stride, length)).min_by_key(total_miss).unwrap_or(1)
}

pub(super) fn coprime(a: usize, b: usize) -> bool {
    if a == 0 { b == 1 } else { coprime(b % a, a) }
}
