//! The tree searches for other programs: matrices in, checked, and symbols or LLRs out.
//!
//! A complex model becomes the real one [Re y; Im y] = [Re H, −Im H; Im H, Re H]·[Re s; Im s], as in the M-Stack paper.

use std::marker::PhantomData;

use nalgebra::{DVector, Dim, Matrix, RawStorage, Scalar, Vector};
use num_complex::Complex64;

use super::tree::{Algorithm, Alphabet, ColumnOrder, TreeDetector, TreeSettings, Work, label_bit};
use crate::code::Modulation;
use crate::error::{Error, Result};

/// The type of a model's entries: [`Complex64`] for QAM symbols, or `f64` for one axis of them.
///
/// A real symbol is PAM with mean energy ½, and carries half of the modulation's bits.
pub trait Entry: sealed::Axes {}

impl Entry for f64 {}
impl Entry for Complex64 {}

mod sealed {
    use super::{Complex64, Scalar};

    pub trait Axes: Scalar + Copy + Into<Complex64> + std::fmt::Display {
        const AXES: usize;

        fn from_axes(axis: impl Fn(usize) -> f64) -> Self;
    }

    impl Axes for f64 {
        const AXES: usize = 1;

        fn from_axes(axis: impl Fn(usize) -> f64) -> Self {
            axis(0)
        }
    }

    impl Axes for Complex64 {
        const AXES: usize = 2;

        fn from_axes(axis: impl Fn(usize) -> f64) -> Self {
            Self::new(axis(0), axis(1))
        }
    }
}

/// The choice of a search. Left as it is, it gives the sphere decoder, which is exact.
#[derive(Clone, Debug)]
#[must_use]
pub struct DetectorBuilder {
    alphabet: Alphabet,
    settings: TreeSettings,
    max_llr: f64,
}

impl DetectorBuilder {
    /// For symbols from [`Modulation::points`], with sorted columns and MMSE regularisation.
    pub fn new(modulation: Modulation) -> Self {
        Self {
            alphabet: Alphabet::Qam(modulation),
            settings: TreeSettings::default(),
            max_llr: f64::INFINITY,
        }
    }

    /// For symbols whose axes may be any integer. They have no bits, and so no soft output.
    ///
    /// ```
    /// use cooplink::detect::DetectorBuilder;
    /// use nalgebra::{Matrix2, Vector2};
    ///
    /// let basis = Matrix2::new(2.0, 1.0, 0.0, 1.5);
    /// let nearest = DetectorBuilder::lattice().build(&basis, 0.1)?.hard(&Vector2::new(73.2, -10.4))?;
    /// assert_eq!(nearest.symbols, Vector2::new(40.0, -7.0));
    /// # Ok::<(), cooplink::Error>(())
    /// ```
    pub fn lattice() -> Self {
        Self { alphabet: Alphabet::Integers, ..Self::new(Modulation::default()).mmse(false) }
    }

    /// The order in which the tree's nodes are opened.
    pub fn algorithm(mut self, algorithm: Algorithm) -> Self {
        self.settings.algorithm = algorithm;
        self
    }

    /// M, for M-Stack and QRD-Stack: one width, or one for each real coordinate from the root down.
    /// Without it they keep every child.
    pub fn branches(mut self, widths: impl IntoIterator<Item = usize>) -> Self {
        self.settings.branches = widths.into_iter().collect();
        self
    }

    /// The order of the real model's columns, whose natural order is all real parts and then all imaginary ones.
    pub fn column_order(mut self, order: ColumnOrder) -> Self {
        self.settings.order = order;
        self
    }

    /// Whether to regularise the QR factors, which helps most when H has fewer rows than columns.
    /// Exact searches stay exact.
    pub fn mmse(mut self, mmse: bool) -> Self {
        self.settings.mmse = mmse;
        self
    }

    /// The nodes after which a search settles for the best point that it can reach at once, and sets
    /// [`Work::capped`]. It is 2²³ unless set, and at most 2²⁶.
    pub fn max_nodes(mut self, max_nodes: u64) -> Self {
        self.settings.max_nodes = max_nodes;
        self
    }

    /// Clips the LLRs at this size, which saves much of a soft search.
    pub fn max_llr(mut self, max_llr: f64) -> Self {
        self.max_llr = max_llr;
        self
    }

    /// Plans the search, and factors a channel with one column for each symbol. The noise is white, and
    /// `noise_variance` is its mean power in one entry of y.
    ///
    /// # Errors
    /// As for [`Detector::set_channel`]. There must also be 1 to 256 real coordinates, and the choices must fit
    /// together: only M-Stack and QRD-Stack have branches, and a lattice cannot have all its children scored.
    pub fn build<T: Entry, R: Dim, C: Dim>(
        &self,
        h: &Matrix<T, R, C, impl RawStorage<T, R, C>>,
        noise_variance: f64,
    ) -> Result<Detector<T>> {
        if self.max_llr.is_nan() || self.max_llr <= 0.0 {
            return Err(Error::setting("max_llr", self.max_llr, "a number above 0"));
        }
        let mut tree = TreeDetector::new(T::AXES * h.ncols(), self.alphabet, &self.settings)?;
        tree.set_max_llr(self.max_llr);
        let mut detector = Detector {
            tree,
            alphabet: self.alphabet,
            rows: 0,
            symbols: h.ncols(),
            noise_variance,
            entry: PhantomData,
        };
        detector.set_channel(h, noise_variance)?;
        Ok(detector)
    }
}

/// The point that a search found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct HardDecision<T: Entry> {
    /// One for each column of H.
    pub symbols: DVector<T>,
    /// Each symbol's label in turn, its most significant bit first. A lattice has none.
    pub bits: Vec<u8>,
    /// What the search cost.
    pub work: Work,
}

/// What a search learnt of each bit.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SoftDecision {
    /// ln P(0)/P(1) in the max-log approximation, in the order of [`HardDecision::bits`].
    pub llrs: Vec<f64>,
    /// What the search cost.
    pub work: Work,
}

/// A search for the s that minimises |y − Hs|², with the QR factors of one channel. A [`DetectorBuilder`] makes it.
#[derive(Clone, Debug)]
pub struct Detector<T> {
    tree: TreeDetector,
    alphabet: Alphabet,
    rows: usize,
    symbols: usize,
    noise_variance: f64,
    entry: PhantomData<T>,
}

impl<T: Entry> Detector<T> {
    /// Factors another channel with as many columns. A singular one is allowed, and gives one of the nearest points.
    ///
    /// # Errors
    /// H must have a row and be finite, and the variance must be finite and not negative. For a lattice H needs as
    /// many rows as columns. After an error the detector keeps its old channel.
    pub fn set_channel<R: Dim, C: Dim>(
        &mut self,
        h: &Matrix<T, R, C, impl RawStorage<T, R, C>>,
        noise_variance: f64,
    ) -> Result<()> {
        let ((rows, columns), symbols) = (h.shape(), self.symbols);
        let fewest_rows = if self.alphabet == Alphabet::Integers { symbols } else { 1 };
        if columns != symbols || rows < fewest_rows {
            return Err(Error::bad_input(format_args!(
                "H is {rows}×{columns}, but this detector needs {symbols} columns and {fewest_rows} or more rows"
            )));
        }
        if !(0.0..f64::MAX.sqrt()).contains(&noise_variance) {
            return Err(Error::setting("the noise variance", noise_variance, "a finite number from 0"));
        }
        check_finite("H", h.iter())?;
        let mut real = Vec::with_capacity(T::AXES * T::AXES * h.len());
        for (row_axis, row) in (0..T::AXES).flat_map(|axis| (0..rows).map(move |row| (axis, row))) {
            for unit in &[Complex64::ONE, Complex64::I][..T::AXES] {
                real.extend((0..columns).map(|column| axis_of(unit * h[(row, column)].into(), row_axis)));
            }
        }
        self.tree.set_channel(&real, noise_variance / T::AXES as f64);
        (self.rows, self.noise_variance) = (rows, noise_variance);
        Ok(())
    }

    /// Finds the nearest point that the search can.
    ///
    /// # Errors
    /// y must be finite, and have an entry for each row of H.
    pub fn hard<R: Dim>(&mut self, y: &Vector<T, R, impl RawStorage<T, R>>) -> Result<HardDecision<T>> {
        let (y, mut levels) = (self.real_observation(y)?, vec![0; T::AXES * self.symbols]);
        let work = self.tree.hard(&y, &mut levels);
        let amplitude = |level: i32| match self.alphabet {
            Alphabet::Qam(modulation) => modulation.amplitude(level as usize),
            Alphabet::Integers => level.into(),
        };
        let symbol = |k: usize, _| T::from_axes(|axis| amplitude(levels[axis * self.symbols + k]));
        let bits =
            self.by_bit(|coordinate, bit| label_bit(levels[coordinate], self.alphabet.bits(), bit) as u8);
        Ok(HardDecision { symbols: DVector::from_fn(self.symbols, symbol), bits, work })
    }

    /// Finds each bit's LLR. They are exact if the search is. In any search each bit has a counter-hypothesis: the
    /// path that leaves the Babai point at that bit.
    ///
    /// # Errors
    /// As for [`Self::hard`]. There must also be noise, and a lattice has no bits.
    pub fn soft<R: Dim>(&mut self, y: &Vector<T, R, impl RawStorage<T, R>>) -> Result<SoftDecision> {
        let bits = self.alphabet.bits();
        if bits == 0 {
            return Err(Error::bad_input(
                "soft output needs bit labels, and the points of a lattice have none",
            ));
        }
        if self.noise_variance == 0.0 {
            return Err(Error::bad_input("soft output needs a noise variance above 0"));
        }
        let (y, mut llrs) = (self.real_observation(y)?, vec![0.0; T::AXES * self.symbols * bits]);
        let work = self.tree.soft(&y, &mut llrs);
        Ok(SoftDecision { llrs: self.by_bit(|coordinate, bit| llrs[coordinate * bits + bit]), work })
    }

    fn real_observation<R: Dim>(&self, y: &Vector<T, R, impl RawStorage<T, R>>) -> Result<Vec<f64>> {
        if y.len() != self.rows {
            return Err(Error::bad_input(format_args!(
                "y has {} entries, but H has {} rows",
                y.len(),
                self.rows
            )));
        }
        check_finite("y", y.iter())?;
        Ok((0..T::AXES).flat_map(|axis| y.iter().map(move |&entry| axis_of(entry.into(), axis))).collect())
    }

    /// A value for each bit of each real coordinate, with the two axes of a symbol side by side.
    fn by_bit<V>(&self, value: impl Fn(usize, usize) -> V) -> Vec<V> {
        let coordinates =
            (0..self.symbols).flat_map(|k| (0..T::AXES).map(move |axis| axis * self.symbols + k));
        let bits =
            coordinates.flat_map(|coordinate| (0..self.alphabet.bits()).map(move |bit| (coordinate, bit)));
        bits.map(|(coordinate, bit)| value(coordinate, bit)).collect()
    }
}

fn axis_of(value: Complex64, axis: usize) -> f64 {
    [value.re, value.im][axis]
}

/// A search squares and sums the entries, so they must leave room for that.
fn check_finite<'a, T: Entry>(name: &str, mut entries: impl Iterator<Item = &'a T>) -> Result<()> {
    match entries.find(|&&entry| !(..1e200).contains(&entry.into().norm_sqr())) {
        Some(entry) => {
            Err(Error::bad_input(format_args!("{name} must be finite and under 1e100, but it holds {entry}")))
        }
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::DMatrix;

    use super::*;
    use crate::detect::oracle::{MODULATIONS, NOISE_VARIANCE, Problem};

    fn assert_near(found: &[f64], exact: impl IntoIterator<Item = f64>) {
        let exact: Vec<f64> = exact.into_iter().collect();
        assert_eq!(found.len(), exact.len());
        assert!(found.iter().zip(&exact).all(|(a, b)| (a - b).abs() < 1e-8), "{found:?} for {exact:?}");
    }

    #[test]
    fn a_real_channel_gives_the_llrs_of_exhaustive_search_up_to_the_clip() {
        for (seed, modulation) in (0..30).zip(MODULATIONS.into_iter().cycle()) {
            let problem = Problem::draw(seed, 3, 4, modulation, 15.0);
            for max_llr in [f64::INFINITY, 2.0] {
                let builder = DetectorBuilder::new(modulation).algorithm(Algorithm::MStack).max_llr(max_llr);
                let soft = builder.build(&problem.h, NOISE_VARIANCE).unwrap().soft(&problem.y).unwrap();
                assert_near(&soft.llrs, problem.exhaust().1.iter().map(|llr| llr.clamp(-max_llr, max_llr)));
            }
        }
    }

    #[test]
    fn a_complex_channel_gives_the_symbols_bits_and_llrs_of_trying_every_pair_of_points() {
        for (seed, modulation) in (0..12).zip(Modulation::ALL.into_iter().cycle()) {
            let [re, im] = [seed, seed + 100].map(|seed| Problem::draw(seed, 3, 2, modulation, 5.0));
            let (h, y) = (re.h.zip_map(&im.h, Complex64::new), re.y.zip_map(&im.y, Complex64::new));
            let (points, bits) = (modulation.points(), 2 * modulation.bits_per_symbol());
            let pair = |label: usize| {
                DVector::from(vec![points[label / points.len()], points[label % points.len()]])
            };
            let costs: Vec<f64> =
                (0..1 << bits).map(|label| (&y - &h * pair(label)).norm_squared() / 0.7).collect();
            let best = |kept: &dyn Fn(&usize) -> bool| {
                (0..1 << bits).filter(kept).min_by(|&a, &b| costs[a].total_cmp(&costs[b])).unwrap()
            };
            let llr = |shift| {
                costs[best(&|label| label >> shift & 1 == 1)] - costs[best(&|label| label >> shift & 1 == 0)]
            };

            let mut detector = DetectorBuilder::new(modulation).build(&h, 0.7).unwrap();
            let (hard, label) = (detector.hard(&y).unwrap(), best(&|_| true));
            assert_eq!(hard.symbols, pair(label));
            assert_eq!(hard.bits, Vec::from_iter((0..bits).rev().map(|shift| (label >> shift & 1) as u8)));
            assert_near(&detector.soft(&y).unwrap().llrs, (0..bits).rev().map(llr));
        }
    }

    #[test]
    fn bad_sizes_and_values_are_refused_with_the_reason() {
        let (qpsk, lattice) = (DetectorBuilder::new(Modulation::Qpsk), DetectorBuilder::lattice());
        let (h, y) = (|rows, columns| DMatrix::<f64>::identity(rows, columns), DVector::repeat(2, 1.0));
        let mut detector = qpsk.build(&h(2, 2), 0.0).unwrap();
        for (error, reason) in [
            (qpsk.build(&h(2, 0), 1.0).err(), "coordinates is 0"),
            (qpsk.build(&h(2, 257), 1.0).err(), "coordinates is 257"),
            (qpsk.build(&h(0, 2), 1.0).err(), "H is 0×2"),
            (qpsk.build(&h(2, 2), f64::NAN).err(), "variance is NaN"),
            (qpsk.build(&h(2, 2), -1.0).err(), "variance is -1"),
            (qpsk.clone().max_llr(0.0).build(&h(2, 2), 1.0).err(), "max_llr is 0"),
            (qpsk.clone().branches([2]).build(&h(2, 2), 1.0).err(), "only to the m-stack"),
            (lattice.build(&h(1, 2), 1.0).err(), "2 or more rows"),
            (lattice.build(&h(2, 2), 1.0).unwrap().soft(&y).err(), "bit labels"),
            (detector.set_channel(&h(2, 3), 1.0).err(), "needs 2 columns"),
            (detector.set_channel(&(h(3, 2) * f64::NAN), 1.0).err(), "H must be finite"),
            (detector.set_channel(&(h(3, 2) * 1e160), 1.0).err(), "H must be finite"),
            (detector.hard(&DVector::zeros(3)).err(), "y has 3 entries, but H has 2 rows"),
            (detector.hard(&(&y / 0.0)).err(), "holds inf"),
            (detector.soft(&y).err(), "variance above 0"),
        ] {
            assert!(error.as_ref().is_some_and(|it| it.to_string().contains(reason)), "{error:?}: {reason}");
        }
        assert_eq!(detector.hard(&y).unwrap().bits, [1, 1]);
    }
}
