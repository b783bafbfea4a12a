//! Complex arithmetic on [`LANES`] values at once, with real and imaginary parts kept apart.

use std::ops::{Add, Mul, Sub};

use fearless_simd::{f32x16, prelude::*};

use super::{LANES, Lanes};

/// [`LANES`] complex values in memory: the real parts, then the imaginary parts.
pub(crate) type Cells = [Lanes; 2];

/// Cells that are all zero.
pub(crate) const NO_CELLS: Cells = [[0.0; LANES]; 2];

/// [`Cells`] in registers.
#[derive(Clone, Copy)]
pub(crate) struct Vector<S: Simd> {
    pub re: f32x16<S>,
    pub im: f32x16<S>,
}

impl<S: Simd> Vector<S> {
    #[inline(always)]
    pub(crate) fn load(simd: S, cells: &Cells) -> Self {
        Self { re: f32x16::from_slice(simd, &cells[0]), im: f32x16::from_slice(simd, &cells[1]) }
    }

    #[inline(always)]
    pub(crate) fn splat(simd: S, value: super::Sample) -> Self {
        Self { re: f32x16::splat(simd, value.re), im: f32x16::splat(simd, value.im) }
    }

    #[inline(always)]
    pub(crate) fn cells(self) -> Cells {
        [self.re.to_array(), self.im.to_array()]
    }

    #[inline(always)]
    pub(crate) fn conj(self) -> Self {
        Self { re: self.re, im: -self.im }
    }

    #[inline(always)]
    pub(crate) fn scale(self, factor: f32x16<S>) -> Self {
        Self { re: self.re * factor, im: self.im * factor }
    }

    /// `self + other·factor`.
    #[inline(always)]
    pub(crate) fn add_scaled(self, other: Self, factor: f32x16<S>) -> Self {
        Self { re: other.re.mul_add(factor, self.re), im: other.im.mul_add(factor, self.im) }
    }

    #[inline(always)]
    pub(crate) fn norm_sqr(self) -> f32x16<S> {
        self.re.mul_add(self.re, self.im * self.im)
    }

    #[inline(always)]
    pub(crate) fn sum(self) -> super::Sample {
        super::Sample::new(self.re.reduce_sum(), self.im.reduce_sum())
    }
}

impl<S: Simd> Add for Vector<S> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<S: Simd> Sub for Vector<S> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl<S: Simd> Mul for Vector<S> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self {
            re: self.re.mul_sub(other.re, self.im * other.im),
            im: self.re.mul_add(other.im, self.im * other.re),
        }
    }
}
