//! The QR factorisation that turns a channel into a tree, and the cost of that tree's branches.
//!
//! With regularisation, [H; √λ I] = QR, and |y − Hs|² = |Qᵀy − Rs|² + λ Σ (peak² − sᵢ²) + constant.
//! The second sum undoes the bias and is never negative, so a path's cost still only grows.

use super::settings::{Alphabet, ColumnOrder};

/// A column left with less than this share of the channel's energy lies in the span of the others.
const DEPENDENT: f64 = 1e-26;

/// One level of factors that were found elsewhere, as HᵀH + λI = UᵀDU, with the observation t = D⁻¹U⁻ᵀHᵀy.
pub(in crate::detect) struct Pivot {
    /// dᵢ.
    pub weight: f64,
    /// dᵢ/(dᵢ − λ).
    pub centring: f64,
    /// tᵢ.
    pub target: f64,
}

/// R, Q and the rotated observation. Amplitudes are in steps of one level, from the alphabet's middle.
#[derive(Clone, Debug)]
pub(super) struct QrFactors {
    alphabet: Alphabet,
    rows: usize,
    /// One column after another, each `rows` long and then, if regularised, one entry a level.
    q: Vec<f64>,
    /// Row-major and square.
    r: Vec<f64>,
    /// What takes a level's residual to the amplitude that costs least.
    centring: Vec<f64>,
    energies: Vec<f64>,
    columns: Vec<usize>,
    target: Vec<f64>,
    lambda: f64,
    middle: f64,
    noise_variance: f64,
}

impl QrFactors {
    pub(super) fn new(size: usize, alphabet: Alphabet) -> Self {
        let (lowest, highest) = alphabet.ends();
        Self {
            alphabet,
            rows: 0,
            q: Vec::new(),
            r: vec![0.0; size * size],
            centring: vec![0.0; size],
            energies: vec![0.0; size],
            columns: (0..size).collect(),
            target: vec![0.0; size],
            lambda: 0.0,
            middle: f64::from(lowest + highest) / 2.0,
            noise_variance: 0.0,
        }
    }

    pub(super) fn size(&self) -> usize {
        self.columns.len()
    }

    pub(super) fn alphabet(&self) -> Alphabet {
        self.alphabet
    }

    /// The channel's column at each level.
    pub(super) fn columns(&self) -> &[usize] {
        &self.columns
    }

    pub(super) fn factor(&mut self, h: &[f64], noise_variance: f64, order: ColumnOrder, mmse: bool) {
        let size = self.size();
        let spacing = match self.alphabet {
            Alphabet::Qam(modulation) => 2.0 * modulation.scale(),
            Alphabet::Integers => 1.0,
        };
        let energy = dot(h, h) * spacing * spacing;
        self.rows = if energy.is_normal() { h.len() / size } else { 0 };
        self.noise_variance = if noise_variance.is_finite() { noise_variance.max(0.0) } else { 0.0 };
        // A real coordinate has energy 1/2.
        self.lambda = if mmse { 2.0 * self.noise_variance * spacing * spacing } else { 0.0 };

        let height = self.rows + size;
        self.q.clear();
        self.q.resize(height * size, 0.0);
        for (index, column) in self.q.chunks_exact_mut(height).enumerate() {
            for (entry, row) in column[..self.rows].iter_mut().zip(h.chunks_exact(size)) {
                *entry = row[index] * spacing;
            }
            self.energies[index] = dot(column, column);
            self.columns[index] = index;
        }
        for level in 0..size {
            if order == ColumnOrder::Sorted {
                self.bring_weakest_to(level);
            }
            self.eliminate(level, energy * DEPENDENT);
        }
    }

    fn bring_weakest_to(&mut self, level: usize) {
        let (size, height) = (self.size(), self.rows + self.size());
        let weakest = (level..size).min_by(|&a, &b| self.energies[a].total_cmp(&self.energies[b]));
        let Some(weakest) = weakest.filter(|&weakest| weakest != level) else { return };
        self.energies.swap(level, weakest);
        self.columns.swap(level, weakest);
        for row in self.r.chunks_exact_mut(size).take(level) {
            row.swap(level, weakest);
        }
        let (before, after) = self.q.split_at_mut(weakest * height);
        before[level * height..][..height].swap_with_slice(&mut after[..height]);
    }

    /// One step of modified Gram–Schmidt. Each regularising row appears when its column's turn comes.
    fn eliminate(&mut self, level: usize, negligible: f64) {
        let (size, height) = (self.size(), self.rows + self.size());
        let (pivot, later) = self.q[level * height..].split_at_mut(height);
        let pivot = &mut pivot[..self.rows + if self.lambda > 0.0 { level + 1 } else { 0 }];
        let heard = dot(pivot, pivot);
        if self.lambda > 0.0 {
            pivot[self.rows + level] = self.lambda.sqrt();
        }
        let diagonal = if heard + self.lambda > negligible { (heard + self.lambda).sqrt() } else { 0.0 };
        let inverse = if diagonal > 0.0 { diagonal.recip() } else { 0.0 };
        pivot.iter_mut().for_each(|entry| *entry *= inverse);
        self.r[level * size + level] = diagonal;
        self.centring[level] = diagonal / heard.max(negligible).max(1e-200);
        for (index, column) in (level + 1..).zip(later.chunks_exact_mut(height)) {
            let shared = dot(pivot, column);
            column.iter_mut().zip(&*pivot).for_each(|(entry, along)| *entry -= shared * along);
            self.r[level * size + index] = shared;
            self.energies[index] -= shared * shared;
        }
    }

    /// Rotates an observation into the tree. False if there is nothing to learn from it.
    pub(super) fn observe(&mut self, y: &[f64]) -> bool {
        if self.rows == 0 {
            return false;
        }
        let height = self.rows + self.size();
        for (target, column) in self.target.iter_mut().zip(self.q.chunks_exact(height)) {
            *target = dot(&column[..self.rows], y);
        }
        dot(&self.target, &self.target).is_finite()
    }

    /// Takes the place of `factor` and `observe`, for noise of variance ½. R = √D·U, and `upper` gives U's entries by
    /// their row-major index. False if anything is not finite.
    pub(super) fn load(
        &mut self,
        lambda: f64,
        pivots: impl Iterator<Item = Pivot>,
        upper: impl Fn(usize) -> f64,
    ) -> bool {
        let size = self.size();
        (self.lambda, self.noise_variance) = (lambda, 0.5);
        for (level, Pivot { weight, centring, target }) in pivots.enumerate() {
            let diagonal = weight.sqrt();
            self.r[level * size + level] = diagonal;
            (level * size + level + 1..(level + 1) * size).for_each(|at| self.r[at] = diagonal * upper(at));
            (self.centring[level], self.target[level]) = (centring / diagonal, diagonal * target);
        }
        (dot(&self.r, &self.r) + dot(&self.target, &self.target)).is_finite()
    }

    pub(super) fn amplitude(&self, value: i32) -> f64 {
        f64::from(value) - self.middle
    }

    /// The observation at a level, less what the amplitudes decided above it explain.
    pub(super) fn residual(&self, level: usize, amplitudes: &[f64]) -> f64 {
        let size = self.size();
        self.target[level] - dot(&self.r[level * size..][level + 1..size], &amplitudes[level + 1..])
    }

    /// The real-valued level that would cost least. Cost grows with the distance from it.
    pub(super) fn centre(&self, level: usize, residual: f64) -> f64 {
        residual * self.centring[level] + self.middle
    }

    pub(super) fn branch_cost(&self, level: usize, residual: f64, value: i32) -> f64 {
        let amplitude = self.amplitude(value);
        let miss = residual - self.r[level * self.size() + level] * amplitude;
        miss * miss + self.lambda * (self.middle * self.middle - amplitude * amplitude)
    }

    /// The mean cost of the point that was sent, or a little more.
    pub(super) fn typical_cost(&self) -> f64 {
        let noise = if self.lambda > 0.0 { 0.0 } else { self.noise_variance };
        self.size() as f64 * (noise + self.lambda * self.middle * self.middle)
    }

    /// The difference of costs that makes one point e times as likely as another.
    pub(super) fn cost_of_a_nat(&self) -> f64 {
        (2.0 * self.noise_variance).max(f64::MIN_POSITIVE)
    }
}

/// Four running sums, so that the compiler may use vectors.
fn dot(a: &[f64], b: &[f64]) -> f64 {
    let length = a.len().min(b.len());
    let ((a, a_tail), (b, b_tail)) = (a[..length].as_chunks::<4>(), b[..length].as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (a, b) in a.iter().zip(b) {
        sums = std::array::from_fn(|i| sums[i] + a[i] * b[i]);
    }
    let sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    a_tail.iter().zip(b_tail).fold(sum, |sum, (a, b)| sum + a * b)
}
