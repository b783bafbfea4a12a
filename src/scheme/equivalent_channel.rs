//! The real model y = Hs + white noise that every scheme ends in, built in one place.
//!
//! Each channel use gives every antenna one complex equation: Σ over paths of gain·dispersion·s. A relay's errors
//! and forwarded noise reach all antennas through its channel, so they are whitened across the antennas. The work
//! is done for `N` independent channels at once: a vector of subcarriers on the air, and one frame in the simulator.

use std::array::from_fn;
use std::ops::{Add, Mul, Sub};

use crate::code::Dispersion;

/// `f32` or `f64`.
pub(crate) trait Real:
    Copy + PartialOrd + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self>
{
    const ZERO: Self;

    fn from_f64(value: f64) -> Self;

    fn inverse_root(self) -> Self;
}

macro_rules! real {
    ($type:ty) => {
        impl Real for $type {
            const ZERO: Self = 0.0;

            #[inline(always)]
            fn from_f64(value: f64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn inverse_root(self) -> Self {
                self.sqrt().recip()
            }
        }
    };
}
real!(f32);
real!(f64);

/// A complex value in each of `N` channels: the real parts, then the imaginary parts.
pub(crate) type Values<F, const N: usize> = [[F; N]; 2];

/// `sum` ± a·b, or ± a·conj(b).
#[inline(always)]
fn product<F: Real, const N: usize, const ADD: bool, const CONJUGATE: bool>(
    sum: Values<F, N>,
    a: &Values<F, N>,
    b: &Values<F, N>,
) -> Values<F, N> {
    let signed = |plus: bool, x: F, y: F| if plus { x + y } else { x - y };
    [
        from_fn(|n| signed(ADD, sum[0][n], signed(CONJUGATE, a[0][n] * b[0][n], a[1][n] * b[1][n]))),
        from_fn(|n| signed(ADD, sum[1][n], signed(!CONJUGATE, a[1][n] * b[0][n], a[0][n] * b[1][n]))),
    ]
}

#[inline(always)]
fn scaled<F: Real, const N: usize>(value: &Values<F, N>, factor: &[F; N]) -> Values<F, N> {
    [from_fn(|n| value[0][n] * factor[n]), from_fn(|n| value[1][n] * factor[n])]
}

/// One way by which the symbols reach the receiver.
pub(crate) struct Route<'a> {
    /// The phase or the slot that it is heard in. The routes of one part have the same uses.
    pub part: usize,
    /// Routes of one part that leave by the same antenna share this number, and that antenna's noise.
    pub transmitter: usize,
    pub dispersion: &'a Dispersion,
}

/// One channel use of one part.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Use {
    pub part: usize,
    pub index: usize,
}

/// The channels of one codeword. Routes count from 0 within their part.
pub(crate) trait Channels<F, const N: usize> {
    /// Parts that were not heard give no equations.
    fn is_heard(&self, _part: usize) -> bool {
        true
    }

    /// The variance of an antenna's own noise.
    fn noise(&self, at: Use, antenna: usize) -> [F; N];

    /// A route's gain at an antenna, its power share included.
    fn gain(&self, at: Use, route: usize, antenna: usize) -> Values<F, N>;

    /// Whether the transmitter of a route sends noise or errors too.
    fn is_noisy(&self, _part: usize, _route: usize) -> bool {
        false
    }

    /// The gain at an antenna of that noise, were its variance 1.
    fn noise_gain(&self, at: Use, route: usize, antenna: usize) -> Values<F, N> {
        self.gain(at, route, antenna)
    }
}

/// A route that is active in an equation.
#[derive(Clone, Debug)]
struct Term<F> {
    route: usize,
    /// Whether it stands for its transmitter's noise.
    first_of_transmitter: bool,
    /// Columns, with the real and imaginary parts of their weights.
    weights: Vec<(usize, F, F)>,
}

#[derive(Clone, Debug)]
struct Equation<F, const N: usize> {
    at: Use,
    terms: Vec<Term<F>>,
    is_heard: bool,
    /// Whether the noise is correlated across the antennas. If not, only the diagonal of `factor` is set.
    is_coloured: bool,
    /// The noise's Cholesky factor, row-major, with its diagonal inverted.
    factor: Vec<Values<F, N>>,
}

impl<F: Real, const N: usize> Equation<F, N> {
    #[inline(always)]
    fn factor_noise(&mut self, channels: &impl Channels<F, N>, gains: &mut [Values<F, N>]) {
        let (at, size, factor) = (self.at, gains.len(), &mut self.factor);
        for row in 0..size {
            factor[row * size..][..row].fill([[F::ZERO; N]; 2]);
            factor[row * (size + 1)] = [channels.noise(at, row), [F::ZERO; N]];
        }
        self.is_coloured = false;
        for term in
            self.terms.iter().filter(|it| it.first_of_transmitter && channels.is_noisy(at.part, it.route))
        {
            self.is_coloured = size > 1;
            for row in 0..size {
                gains[row] = channels.noise_gain(at, term.route, row);
                for column in 0..=row {
                    let entry = &mut factor[row * size + column];
                    *entry = product::<F, N, true, true>(*entry, &gains[row], &gains[column]);
                }
            }
        }
        for row in 0..size {
            for column in (0..=row).filter(|_| self.is_coloured) {
                let mut entry = factor[row * size + column];
                for k in 0..column {
                    entry = product::<F, N, false, true>(
                        entry,
                        &factor[row * size + k],
                        &factor[column * size + k],
                    );
                }
                factor[row * size + column] =
                    if column < row { scaled(&entry, &factor[column * (size + 1)][0]) } else { entry };
            }
            // Rounding may eat into the diagonal, but it can never truly fall below the antenna's own noise.
            let ([pivot, _], own) = (&mut factor[row * (size + 1)], channels.noise(at, row));
            *pivot = from_fn(|n| (if pivot[n] > own[n] { pivot[n] } else { own[n] }).inverse_root());
        }
    }

    /// Whitens one value for each antenna.
    #[inline(always)]
    fn whiten(&self, values: &mut [Values<F, N>]) {
        let size = values.len();
        for row in 0..size {
            let (mut value, factors) = (values[row], &self.factor[row * size..][..=row]);
            if self.is_coloured {
                for (factor, earlier) in factors.iter().zip(&values[..row]) {
                    value = product::<F, N, false, false>(value, factor, earlier);
                }
            }
            values[row] = scaled(&value, &factors[row][0]);
        }
    }
}

/// H and y for one codeword, or for a part of it that shares no equation with the rest. Each equation has two
/// rows for each antenna, Re and Im, and the noise has a variance of ½ in each.
#[derive(Clone, Debug)]
pub(crate) struct EquivalentChannel<F, const N: usize> {
    equations: Vec<Equation<F, N>>,
    columns: usize,
    /// One value for each antenna.
    gains: Vec<Values<F, N>>,
    h: Vec<[F; N]>,
    y: Vec<Values<F, N>>,
}

impl<F: Real, const N: usize> EquivalentChannel<F, N> {
    /// `column` places each real coordinate of the codeword, or leaves it out. Routes come in order of part.
    pub(crate) fn new(
        routes: &[Route<'_>],
        antennas: usize,
        column: impl Fn(usize) -> Option<usize>,
    ) -> Self {
        let (mut equations, zero) = (Vec::new(), [[F::ZERO; N]; 2]);
        for routes in routes.chunk_by(|a, b| a.part == b.part) {
            for index in 0..routes[0].dispersion.uses() {
                let mut terms: Vec<Term<F>> = Vec::new();
                for (number, route) in routes.iter().enumerate() {
                    let row =
                        route.dispersion.row(index).iter().enumerate().filter(|(_, it)| it.norm() > 1e-9);
                    let weights: Vec<_> = row
                        .filter_map(|(at, it)| Some((column(at)?, F::from_f64(it.re), F::from_f64(it.im))))
                        .collect();
                    let first_of_transmitter =
                        terms.iter().all(|it| routes[it.route].transmitter != route.transmitter);
                    terms.extend((!weights.is_empty()).then_some(Term {
                        route: number,
                        first_of_transmitter,
                        weights,
                    }));
                }
                let (at, factor) = (Use { part: routes[0].part, index }, vec![zero; antennas * antennas]);
                let equation = Equation { at, terms, is_heard: false, is_coloured: false, factor };
                equations.extend(Some(equation).filter(|equation| !equation.terms.is_empty()));
            }
        }
        let coordinates = routes.first().map_or(0, |route| 2 * route.dispersion.symbols());
        let (columns, values) = ((0..coordinates).filter_map(column).count(), equations.len() * antennas);
        let (h, y) = (Vec::with_capacity(2 * values * columns), Vec::with_capacity(values));
        Self { equations, columns, gains: vec![zero; antennas], h, y }
    }

    /// Builds H, row-major. It has no rows if nothing was heard.
    #[inline(always)]
    pub(crate) fn build(&mut self, channels: &impl Channels<F, N>) -> &[[F; N]] {
        let columns = self.columns;
        self.h.clear();
        for equation in &mut self.equations {
            equation.is_heard = channels.is_heard(equation.at.part);
            if !equation.is_heard {
                continue;
            }
            equation.factor_noise(channels, &mut self.gains);
            let first = self.h.len();
            self.h.resize(first + 2 * self.gains.len() * columns, [F::ZERO; N]);
            for term in &equation.terms {
                for (antenna, gain) in self.gains.iter_mut().enumerate() {
                    *gain = channels.gain(equation.at, term.route, antenna);
                }
                equation.whiten(&mut self.gains);
                for (rows, gain) in self.h[first..].chunks_exact_mut(2 * columns).zip(&self.gains) {
                    for &(column, re, im) in &term.weights {
                        let entry = [rows[column], rows[columns + column]];
                        [rows[column], rows[columns + column]] =
                            product::<F, N, true, false>(entry, gain, &[[re; N], [im; N]]);
                    }
                }
            }
        }
        &self.h
    }

    /// H as it was last built, and the y that goes with it, given what each antenna heard in each use.
    #[inline(always)]
    pub(crate) fn observe(&mut self, heard: impl Fn(Use, usize) -> Values<F, N>) -> (&[[F; N]], &[[F; N]]) {
        let antennas = self.gains.len();
        self.y.resize(self.h.len() / (2 * self.columns), [[F::ZERO; N]; 2]);
        let equations = self.equations.iter().filter(|equation| equation.is_heard);
        for (equation, values) in equations.zip(self.y.chunks_exact_mut(antennas)) {
            for (antenna, value) in values.iter_mut().enumerate() {
                *value = heard(equation.at, antenna);
            }
            equation.whiten(values);
        }
        (&self.h, self.y.as_flattened())
    }
}
