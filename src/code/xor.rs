//! XOR-coded cooperation: n users send k source bits each in n slots.
//!
//! A codeword is a thread that starts at one user and moves to the next in each slot. In slot l, counted from
//! 0, that user sends the XOR of some of the thread's earlier code bits and, while l < k, of a new source bit
//! of its own. A user who did not hear an earlier bit leaves it out, and says so by a mask.

use crate::dsp::{LANES, Lanes};
use crate::error::{Error, Result, check_range};

pub(crate) const MAX_USERS: usize = 8;

/// A binary (n, k) block code, in the form in which the users build it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct XorCode {
    source_bits: usize,
    /// For each slot, a mask of the earlier code bits that it adds.
    terms: Vec<u32>,
}

impl XorCode {
    /// The built-in codes: (n, n − 1) with one parity bit, (n, 1) repetition, and (5, 2).
    pub(crate) fn standard(users: usize, source_bits: usize) -> Result<Self> {
        check_range("scheme.users", users, 2, MAX_USERS)?;
        check_range("scheme.source_bits", source_bits, 1, users - 1)?;
        let mut terms: Vec<u32> = (0..source_bits).map(|slot| (1 << slot) >> 1).collect();
        match (users, source_bits) {
            (5, 2) => terms.extend([0b01, 0b10, 0b11]),
            (_, 1) => terms.resize(users, 1),
            _ if source_bits == users - 1 => terms.push((1 << source_bits) - 1),
            _ => {
                return Err(Error::bad_input(format!(
                    "there is no built-in ({users}, {source_bits}) XOR code, only (n, n - 1), (n, 1) and (5, 2); \
                     give its matrix as scheme.generator"
                )));
            }
        }
        Ok(Self { source_bits, terms })
    }

    /// Reads a generator matrix such as `110,011`: a row for each source bit, and a column for each slot.
    pub(crate) fn from_generator(text: &str) -> Result<Self> {
        let refuse = |accepts: &str| Error::setting("scheme.generator", format_args!("{text:?}"), accepts);
        let rows: Vec<&str> = text.split([',', ';', ' ']).filter(|row| !row.is_empty()).collect();
        let (source_bits, users) = (rows.len(), rows.first().map_or(0, |row| row.len()));
        if !rows.iter().all(|row| row.len() == users && row.bytes().all(|digit| b"01".contains(&digit))) {
            return Err(refuse("rows of 0 and 1, all of one length, such as 110,011"));
        }
        if source_bits >= users || users > MAX_USERS {
            return Err(refuse(&format!("2 to {MAX_USERS} columns, and fewer rows than columns")));
        }
        let column = |slot: usize| -> u32 {
            (0..).zip(&rows).map(|(bit, row)| u32::from(row.as_bytes()[slot] == b'1') << bit).sum()
        };
        if (0..source_bits).any(|slot| column(slot) >> slot != 1) {
            return Err(refuse(
                "only ones on the diagonal and zeros below it, because the user who owns a source bit is the \
                 first who can send it",
            ));
        }
        if (0..users).any(|slot| column(slot) == 0) {
            return Err(refuse("no column of zeros, which would waste a slot"));
        }
        // Back-substitution writes each column in terms of the first k, which the thread has sent by then.
        let terms = (0..users).map(|slot| {
            let mut rest = if slot < source_bits { column(slot) ^ (1 << slot) } else { column(slot) };
            let mut mask = 0;
            while let Some(top) = rest.checked_ilog2() {
                mask |= 1 << top;
                rest ^= column(top as usize);
            }
            mask
        });
        Ok(Self { source_bits, terms: terms.collect() })
    }

    /// n, which is also the number of slots.
    pub(crate) fn users(&self) -> usize {
        self.terms.len()
    }

    /// k.
    pub(crate) fn source_bits(&self) -> usize {
        self.source_bits
    }

    /// The mask of the thread's earlier code bits that a slot adds.
    pub(crate) fn terms(&self, slot: usize) -> u32 {
        self.terms[slot]
    }

    /// The mask of source bits whose XOR a slot carries, when it includes the code bits in `terms` and the
    /// thread's earlier slots carry `earlier`.
    pub(crate) fn carried(&self, terms: u32, earlier: &[u32]) -> u32 {
        let slot = earlier.len();
        let own = if slot < self.source_bits { 1 << slot } else { 0 };
        (0..).zip(earlier).filter(|(index, _)| terms >> index & 1 == 1).fold(own, |sum, (_, bits)| sum ^ bits)
    }

    /// What each slot carries when no term is left out: the columns of the generator matrix.
    pub(crate) fn columns(&self) -> Vec<u32> {
        let mut columns = Vec::with_capacity(self.users());
        for &terms in &self.terms {
            columns.push(self.carried(terms, &columns));
        }
        columns
    }

    /// The generator matrix, as [`Self::from_generator`] reads it.
    pub(crate) fn generator(&self) -> String {
        let row = |bit: usize| {
            self.columns().iter().map(|column| (column >> bit & 1).to_string()).collect::<String>()
        };
        (0..self.source_bits).map(row).collect::<Vec<_>>().join(",")
    }

    /// The code bits of a thread, slot 0 lowest.
    fn encode(carried: &[u32], source_word: u32) -> u32 {
        (0..).zip(carried).map(|(slot, bits)| ((bits & source_word).count_ones() & 1) << slot).sum()
    }

    /// The least number of slots in which two threads differ, which is the order of diversity.
    pub(crate) fn distance(&self) -> u32 {
        let columns = self.columns();
        (1..1 << self.source_bits).map(|word| Self::encode(&columns, word).count_ones()).min().unwrap_or(0)
    }

    /// Max-log decoding of many threads whose slots carry the same masks of source bits: each position along
    /// the slices is one thread.
    ///
    /// `carried` and `llrs` have an entry for each slot, and `out` one for each source bit. A slot that was not
    /// heard may be empty. NaN counts as not heard, and infinity as very sure.
    pub(crate) fn soft(&self, carried: &[u32], llrs: &[&[f32]], out: &mut [Vec<f32>]) {
        const SURE: f32 = 1e30;
        let length = llrs.iter().map(|slot| slot.len()).max().unwrap_or(0);
        out.iter_mut().for_each(Vec::clear);
        let mut codewords = [0; 1 << (MAX_USERS - 1)];
        let codewords = &mut codewords[..1 << self.source_bits];
        (0..).zip(&mut *codewords).for_each(|(word, codeword)| *codeword = Self::encode(carried, word));

        for start in (0..length).step_by(LANES) {
            let mut heard = [[0.0; LANES]; MAX_USERS];
            for (lanes, slot) in heard.iter_mut().zip(llrs) {
                for (lane, &llr) in lanes.iter_mut().zip(slot.get(start..).unwrap_or_default()) {
                    *lane = if llr.is_nan() { 0.0 } else { llr.clamp(-SURE, SURE) };
                }
            }
            // For each source bit and each of its values, the least cost of a thread that has it.
            let mut least = [[[f32::INFINITY; LANES]; 2]; MAX_USERS];
            for (word, codeword) in codewords.iter().enumerate() {
                let mut cost: Lanes = [0.0; LANES];
                for (slot, lanes) in heard[..self.users()].iter().enumerate() {
                    let sign = if codeword >> slot & 1 == 1 { 1.0 } else { -1.0 };
                    // Only disagreements cost, so that a very sure slot cannot round the others away.
                    cost = std::array::from_fn(|lane| cost[lane] + (sign * lanes[lane]).max(0.0));
                }
                for (bit, least) in least[..self.source_bits].iter_mut().enumerate() {
                    let least = &mut least[word >> bit & 1];
                    *least = std::array::from_fn(|lane| least[lane].min(cost[lane]));
                }
            }
            for (out, [zero, one]) in out.iter_mut().zip(&least[..self.source_bits]) {
                out.extend(one.iter().zip(zero).map(|(one, zero)| one - zero).take(length - start));
            }
        }
    }
}
