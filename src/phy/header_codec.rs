//! Headers to and from their symbols.
//!
//! A word goes through the rate-1/2 code into one QPSK symbol, which is sent twice or more. Each copy has other signs
//! and lies elsewhere in the band, so a notch cannot take them all. The symbols are the header twice, in format 2 the
//! extension twice, and then the two in turn for as long as the form asks.

use std::f32::consts::FRAC_1_SQRT_2;

use super::grid::{DATA, Row, pilot_signs, sign};
use super::header::{AirFormat, BYTES, Extension, Form, Header, Identity, Unread, Word};
use crate::dsp::Sample;
use crate::fec::{BlockCode, CodeRate, Convolutional};

/// The symbols that both formats have. They have no pilots.
pub(super) const COMMON_SYMBOLS: usize = 2;
pub(super) const MOST_SYMBOLS: usize = header_symbols(Some(Form::STURDIEST));
/// What the code makes of a word and its tail. The symbol's last two cells carry zeros.
const CODED_BITS: usize = 2 * (8 * BYTES + 6);

/// Format 1 has no form.
pub(super) const fn header_symbols(form: Option<Form>) -> usize {
    match form {
        Some(form) => 2 * form.copies(),
        None => COMMON_SYMBOLS,
    }
}

/// 0 if a symbol carries the header, and 1 if the extension.
fn word_of(symbol: usize) -> usize {
    if symbol < 4 { symbol / 2 } else { symbol % 2 }
}

/// The cell that carries a coded bit in one symbol, whether on its imaginary axis, and the sign applied to it.
fn place(symbol: usize, bit: usize) -> (usize, bool, f32) {
    let copy = if symbol < 4 { symbol % 2 } else { symbol / 2 };
    // 37 is coprime to 96, and puts neighbouring bits far apart in frequency.
    ((37 * bit + 48 * (copy % 2) + 16 * (copy / 2)) % DATA, bit >= DATA, sign(bit + 2 * DATA * symbol))
}

pub(super) struct HeaderCodec {
    identity: Identity,
    code: Convolutional,
}

impl HeaderCodec {
    pub(super) fn new(identity: Identity) -> Self {
        Self { identity, code: Convolutional::new(8 * BYTES, CodeRate::Half) }
    }

    /// The forms that a preamble of this network may have.
    pub(super) fn forms(&self) -> impl Iterator<Item = Option<Form>> + use<> {
        let is_first = self.identity.format == AirFormat::One;
        Form::ALL
            .into_iter()
            .take(if is_first { 1 } else { Form::ALL.len() })
            .map(move |it| (!is_first).then_some(it))
    }

    /// Fills as many `rows` as the header's form has, with cells of magnitude `amplitude`.
    pub(super) fn encode(&mut self, header: Header, amplitude: f32, rows: &mut [Row]) {
        let first = header.to_bytes(self.identity);
        let second = header.extension.map(|extension| extension.to_bytes(&first, self.identity));
        let mut coded = [[0; 2 * DATA]; 2];
        for (word, coded) in [first].iter().chain(&second).zip(&mut coded) {
            self.code.encode(word, &mut coded[..CODED_BITS]);
        }
        for (symbol, row) in rows.iter_mut().enumerate() {
            *row = Row::ZERO;
            for (bit, &value) in coded[word_of(symbol)].iter().enumerate() {
                let (cell, imaginary, sign) = place(symbol, bit);
                let part = (1.0 - 2.0 * f32::from(value)) * sign * amplitude * FRAC_1_SQRT_2;
                row.set(cell, row.get(cell) + if imaginary { Sample::new(0.0, part) } else { part.into() });
            }
            for (cell, sign) in (DATA..).zip(pilot_signs(symbol)).filter(|_| symbol >= COMMON_SYMBOLS) {
                row.set(cell, (sign * amplitude).into());
            }
        }
    }

    /// Reads the symbols, each already multiplied by the conjugate of its channel.
    pub(super) fn decode(&mut self, matched: &[Row]) -> Result<Header, Unread> {
        let first = self.decode_word(0, matched);
        let header = Header::from_bytes(&first, self.identity)?;
        if self.identity.format == AirFormat::One {
            return Ok(header);
        }
        let extension = Extension::from_bytes(&self.decode_word(1, matched), &first, self.identity)?;
        Ok(Header { extension: Some(extension), ..header })
    }

    fn decode_word(&mut self, word: usize, matched: &[Row]) -> Word {
        let mut llrs = [0.0; CODED_BITS];
        for (symbol, row) in matched.iter().enumerate().filter(|&(symbol, _)| word_of(symbol) == word) {
            for (bit, llr) in llrs.iter_mut().enumerate() {
                let (cell, imaginary, sign) = place(symbol, bit);
                *llr += sign * if imaginary { row.get(cell).im } else { row.get(cell).re };
            }
        }
        let mut bytes = [0; BYTES];
        self.code.decode(&llrs, &mut bytes);
        bytes
    }
}
