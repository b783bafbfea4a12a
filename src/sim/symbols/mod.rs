//! Experiments at the level of symbols: flat Rayleigh fades that hold for a frame, and receivers that know them.
//!
//! Symbols have unit energy, a gain is CN(0, 1), and the noise power is 1/ρ.

mod baselines;
mod ddf;
mod flat;
mod frames;
mod information;
mod outage;
mod packets;
mod xor;

use num_complex::Complex64;
use rand::RngExt;
use rand_distr::StandardNormal;

use super::experiment::TrialRng;
pub(crate) use baselines::{Baseline, RelayMatrices, SourceCode};
pub(crate) use ddf::{Ddf, DdfDetection, MAX_SUB_FRAMES, PatchUse};
pub(crate) use frames::{Code, Detection, Frames, Relays};
pub(crate) use outage::Outage;
pub(crate) use packets::Packets;
pub(crate) use xor::XorGroup;

/// A draw from CN(0, 1).
fn gaussian(rng: &mut TrialRng) -> Complex64 {
    Complex64::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) * std::f64::consts::FRAC_1_SQRT_2
}

fn ratio(decibels: f64) -> f64 {
    10f64.powf(decibels / 10.0)
}

fn energy(values: &[Complex64]) -> f64 {
    values.iter().map(Complex64::norm_sqr).sum()
}
