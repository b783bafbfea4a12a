//! The arithmetic of 64 parity checks, on soft values of eight bits.
//!
//! Sum-product tells each bit of a check the box-plus of all the others. On magnitudes that is
//!
//! ```text
//! a ⊞ b = min(a, b) - f(|a - b|) + f(a + b),   f(x) = ln(1 + exp(-x))
//! ```
//!
//! The rule here is known as approximate min*. Only the weakest bit is told the box-plus of the others. The rest
//! are all told the box-plus of every bit, since a strong bit's own part in it is slight. So a check has two
//! replies, as in min-sum, but needs no scale or offset to suit its degree. A byte shuffle looks up `f`.

use fearless_simd::{i8x64, prelude::*, u8x64};

pub(super) const LANES: usize = 64;

/// The steps of a soft value in an LLR of 1. With any more, `f` would outgrow a shuffle's 16 entries.
pub(super) const STEPS_PER_LLR: f32 = 6.0;
/// `f`, in steps, rounded.
const CORRECTION: [u8; 16] = [4, 4, 3, 3, 2, 2, 2, 2, 1, 1, 1, 1, 1, 1, 1, 0];
/// Under half of what a bit can hold, so that no one check can cancel a saturated bit.
const MAX_REPLY: u8 = 60;
/// The most that one LLR counts for. It is below a reply, so that checks can overrule a bit that is sure but wrong.
pub(super) const MAX_HEARD: f32 = 36.0;

/// What the checks have heard from their bits so far.
pub(super) struct Checks<S: Simd> {
    /// Negative where the signs' parity is odd.
    parity: i8x64<S>,
    least: u8x64<S>,
    /// The least of the values that are not negative, which tells the weakest bit's sign.
    least_positive: u8x64<S>,
    /// The box-plus of all magnitudes but the least, and of [`MAX_REPLY`], which limits both replies.
    others: u8x64<S>,
}

impl<S: Simd> Checks<S> {
    /// Starts with a bit that wants no reply.
    #[inline(always)]
    pub(super) fn new(value: i8x64<S>) -> Self {
        let simd = value.token();
        Self {
            parity: value,
            least: value.abs().cast_unsigned(),
            least_positive: u8x64::splat(simd, u8::MAX),
            others: u8x64::splat(simd, MAX_REPLY),
        }
    }

    #[inline(always)]
    pub(super) fn hear(&mut self, value: i8x64<S>) {
        let magnitude = value.abs().cast_unsigned();
        let other = self.least.max(magnitude);
        self.parity ^= value;
        self.least = self.least.min(magnitude);
        self.least_positive = self.least_positive.min(value.cast_unsigned());
        // Neither of these is the weakest bit, so f(a + b) is small enough to leave out.
        let (low, high) = (self.others.min(other), self.others.max(other));
        self.others = low.saturating_sub(correction(high - low));
    }

    #[inline(always)]
    pub(super) fn replies(&self) -> Replies<S> {
        let (low, high) = (self.least.min(self.others), self.least.max(self.others));
        let all = (low + correction(high + low)).saturating_sub(correction(high - low));
        let least = self.least.cast_signed();
        let weakest = self.least_positive.simd_eq(self.least).select(least, -least);
        Replies {
            weakest,
            to_weakest: signed(self.others, self.parity ^ weakest),
            to_positive: signed(all, self.parity),
        }
    }
}

/// What the checks tell their bits.
#[derive(Clone, Copy)]
pub(super) struct Replies<S: Simd> {
    /// The value of the weakest bit.
    weakest: i8x64<S>,
    to_weakest: i8x64<S>,
    to_positive: i8x64<S>,
}

impl<S: Simd> Replies<S> {
    /// The reply to the bit that said `value`.
    #[inline(always)]
    pub(super) fn to(&self, value: i8x64<S>) -> i8x64<S> {
        let usual = value.simd_lt(0).select(-self.to_positive, self.to_positive);
        value.simd_eq(self.weakest).select(self.to_weakest, usual)
    }
}

#[inline(always)]
fn correction<S: Simd>(steps: u8x64<S>) -> u8x64<S> {
    const TABLE: [[u8; 16]; LANES / 16] = [CORRECTION; _];
    u8x64::from_slice(steps.token(), TABLE.as_flattened()).swizzle_dyn_within_blocks(steps.min(15))
}

#[inline(always)]
fn signed<S: Simd>(magnitude: u8x64<S>, sign: i8x64<S>) -> i8x64<S> {
    let magnitude = magnitude.cast_signed();
    sign.simd_lt(0).select(-magnitude, magnitude)
}
