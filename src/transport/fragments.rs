//! Records of any length packed into symbols, so that each symbol can be read without its neighbours.
//!
//! A symbol is a run of fragments. Each starts with two big-endian bytes: bit 15 marks a record's first fragment,
//! bit 14 its last, and the rest is its length. Zeros pad the symbol.

use std::io;

const FIRST: u16 = 1 << 15;
const LAST: u16 = 1 << 14;
const MARK_BYTES: usize = 2;

/// The largest UDP datagram.
pub(super) const MAX_RECORD_BYTES: usize = 65_527;

/// Appends a record to `symbols`, whose last symbol may be partly filled.
pub(super) fn pack(mut record: &[u8], symbol_bytes: usize, symbols: &mut Vec<u8>) {
    let mut first = FIRST;
    loop {
        let room = symbol_bytes - symbols.len() % symbol_bytes;
        if room <= MARK_BYTES {
            symbols.resize(symbols.len() + room, 0);
            continue;
        }
        let (fragment, rest) = record.split_at(record.len().min(room - MARK_BYTES));
        let last = if rest.is_empty() { LAST } else { 0 };
        symbols.extend_from_slice(&(first | last | fragment.len() as u16).to_be_bytes());
        symbols.extend_from_slice(fragment);
        if rest.is_empty() {
            return;
        }
        (record, first) = (rest, 0);
    }
}

/// Joins fragments into records again.
#[derive(Default)]
pub(super) struct Unpacker {
    record: Vec<u8>,
    /// Whether `record` has had every fragment since its first.
    intact: bool,
}

impl Unpacker {
    /// A symbol is missing, and so is any record that ran through it.
    pub(super) fn skip(&mut self) {
        self.intact = false;
    }

    /// Hands each record that ends in this symbol to `deliver`.
    pub(super) fn unpack(
        &mut self,
        mut symbol: &[u8],
        mut deliver: impl FnMut(&[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        while let Some((&mark, rest)) = symbol.split_first_chunk() {
            let mark = u16::from_be_bytes(mark);
            let Some((fragment, rest)) = rest.split_at_checked(usize::from(mark & (LAST - 1))) else {
                self.skip();
                break;
            };
            if mark == 0 {
                break;
            }
            if mark & FIRST != 0 {
                self.record.clear();
                self.intact = true;
            }
            self.intact &= self.record.len() + fragment.len() <= MAX_RECORD_BYTES;
            if self.intact {
                self.record.extend_from_slice(fragment);
            }
            if mark & LAST != 0 && std::mem::take(&mut self.intact) {
                deliver(&self.record)?;
            }
            symbol = rest;
        }
        Ok(())
    }
}
