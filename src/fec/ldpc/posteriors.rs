//! The posterior soft values of the information and the core parity, kept so that any shift is one load.
//!
//! A column is a ring, followed by a copy of its start. A row writes its columns back in the order of its own
//! checks, in whole vectors, and the next row to read one allows for that rotation.

use fearless_simd::{i8x64, prelude::*, u16x8};

use super::checks::LANES;
use super::graph::{Edge, MAX_LIFTING};

const COLUMN_BYTES: u16 = (MAX_LIFTING + LANES) as u16;

/// Bytes that start on a cache line.
#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
pub(super) struct Aligned<const N: usize>(pub [i8; N]);

/// Where the bits of one edge lie.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Places {
    /// For each vector of the row's checks.
    vectors: [u16; 8],
    column: u16,
}

#[derive(Clone, Debug)]
pub(super) struct Posteriors {
    lifting: u16,
    /// Longer than the columns need, so that a column at any 16-bit place needs no check of bounds.
    values: Box<Aligned<{ (1 << 16) + COLUMN_BYTES as usize }>>,
    /// The bit that comes first in each column.
    rotations: Vec<u16>,
}

impl Posteriors {
    pub(super) fn new() -> Self {
        Self { lifting: 0, values: Box::new(Aligned([0; _])), rotations: Vec::new() }
    }

    pub(super) fn reshape(&mut self, columns: usize, lifting: usize) {
        self.lifting = lifting as u16;
        self.rotations.resize(columns, 0);
    }

    /// Starts from the channel's soft values.
    pub(super) fn reset(&mut self, soft: &[i8]) {
        for (column, soft) in soft.chunks(self.lifting.into()).take(self.rotations.len()).enumerate() {
            self.values.0[column * usize::from(COLUMN_BYTES)..][..soft.len()].copy_from_slice(soft);
            self.finish(Edge { column, shift: 0 });
        }
    }

    #[inline(always)]
    pub(super) fn places<S: Simd>(&self, simd: S, edge: Edge) -> Places {
        let turn = (edge.shift as u16).wrapping_sub(self.rotations[edge.column]);
        let turn = turn.min(turn.wrapping_add(self.lifting));
        let ahead = u16x8::from_fn(simd, |vector| (vector * LANES) as u16) + turn;
        let column = start(edge);
        Places { vectors: (ahead.min(ahead - self.lifting) + column).to_array(), column }
    }

    #[inline(always)]
    pub(super) fn load<S: Simd>(&self, simd: S, places: &Places, vector: usize) -> i8x64<S> {
        i8x64::from_slice(simd, &self.values.0[places.vectors[vector].into()..][..LANES])
    }

    /// Spoils the column for loading, until all its vectors are stored and it is finished.
    #[inline(always)]
    pub(super) fn store<S: Simd>(&mut self, places: &Places, vector: usize, values: i8x64<S>) {
        let place = usize::from(places.column) + vector * LANES;
        values.store_slice(&mut self.values.0[place..][..LANES]);
    }

    /// Closes the ring of a column that was stored along `edge`.
    #[inline(always)]
    pub(super) fn finish(&mut self, edge: Edge) {
        let (start, end) = (usize::from(start(edge)), start(edge).wrapping_add(self.lifting));
        self.values.0.copy_within(start..start + LANES, end.into());
        self.rotations[edge.column] = edge.shift as u16;
    }

    /// Decides as many columns as `bits` holds.
    pub(super) fn decide(&self, bits: &mut [u8]) {
        let columns = self.values.0.chunks(COLUMN_BYTES.into()).zip(&self.rotations);
        for (bits, (values, &rotation)) in bits.chunks_exact_mut(self.lifting.into()).zip(columns) {
            let (wrapped, ahead) = bits.split_at_mut(rotation.into());
            let (start, end) = values.split_at(ahead.len());
            for (bits, values) in [(ahead, start), (wrapped, end)] {
                bits.iter_mut().zip(values).for_each(|(bit, &value)| *bit = u8::from(value < 0));
            }
        }
    }
}

#[inline(always)]
fn start(edge: Edge) -> u16 {
    (edge.column as u16).wrapping_mul(COLUMN_BYTES)
}
