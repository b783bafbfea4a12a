//! Records, such as IP packets, as one stream of bytes that is cut into packets of any size.
//!
//! Each record has two bytes in front: its length, with the top bit set. A zero in their place is padding.

use std::collections::VecDeque;

pub(crate) const MOST_RECORD_BYTES: usize = (1 << 15) - 1;
const MARK: u16 = 1 << 15;

#[derive(Default)]
pub(crate) struct Packer {
    records: VecDeque<Vec<u8>>,
    /// What has been taken of the first.
    taken: usize,
    bytes: usize,
}

impl Packer {
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    /// It must have no more than [`MOST_RECORD_BYTES`].
    pub(crate) fn push(&mut self, record: &[u8]) {
        self.records.push_back([&(record.len() as u16 | MARK).to_be_bytes(), record].concat());
        self.bytes += 2 + record.len();
    }

    /// The next so many bytes, padded if there are fewer.
    pub(crate) fn take(&mut self, bytes: usize) -> Vec<u8> {
        let mut packet = Vec::with_capacity(bytes);
        while let Some(record) = self.records.front().filter(|_| packet.len() < bytes) {
            let count = (record.len() - self.taken).min(bytes - packet.len());
            packet.extend_from_slice(&record[self.taken..][..count]);
            (self.taken, self.bytes) = (self.taken + count, self.bytes - count);
            if self.taken == record.len() {
                self.records.pop_front();
                self.taken = 0;
            }
        }
        packet.resize(bytes, 0);
        packet
    }

    /// Starts the stream anew. A record of which a part has gone is dropped.
    pub(crate) fn restart(&mut self) {
        let begun =
            self.records.front().filter(|_| self.taken > 0).map_or(0, |record| record.len() - self.taken);
        self.take(begun);
    }
}

#[derive(Default)]
pub(crate) struct Unpacker {
    bytes: Vec<u8>,
    used: usize,
}

impl Unpacker {
    /// Takes the next packet. Until [`Unpacker::next`] has run dry, none should follow.
    pub(crate) fn push(&mut self, packet: &[u8]) {
        self.bytes.drain(..std::mem::take(&mut self.used));
        self.bytes.extend_from_slice(packet);
    }

    /// The next record that is whole.
    pub(crate) fn next(&mut self) -> Option<&[u8]> {
        self.used += self.bytes[self.used..].iter().take_while(|&&byte| byte < 0x80).count();
        let (length, rest) = self.bytes[self.used..].split_first_chunk()?;
        let record = rest.get(..usize::from(u16::from_be_bytes(*length) & !MARK))?;
        self.used += 2 + record.len();
        Some(record)
    }
}
