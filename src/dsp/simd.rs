//! The choice of instruction set, made once at run time.
//!
//! A kernel takes a [`Level`] when it is planned, so that a test can force each one.

use std::sync::OnceLock;

pub(crate) use fearless_simd::Level;

/// The widest instruction set that this processor has.
pub(crate) fn best() -> Level {
    static BEST: OnceLock<Level> = OnceLock::new();
    *BEST.get_or_init(Level::new)
}

/// Every instruction set that this processor can run, the narrowest first.
#[cfg(test)]
pub(crate) fn every_level() -> Vec<Level> {
    let mut levels = vec![Level::baseline()];
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    {
        levels.extend(best().as_sse4_2().map(Level::Sse4_2));
        levels.extend(best().as_avx2().map(Level::Avx2));
    }
    #[cfg(target_arch = "aarch64")]
    assert!(best().as_neon().is_some(), "the kernels would be tested without NEON");
    levels.push(best());
    levels
}
