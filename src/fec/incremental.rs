//! Incremental redundancy: a packet goes out in transmissions of any length and modulation, each from any place in the
//! LDPC code's circular buffer, and the receiver adds them up.

use super::coding::Coding;
use super::ldpc::{Ldpc, SoftBuffer, Start};
use super::packet::{CRC_BYTES, ldpc_sizes, open, seal};
use super::run_interleaver::{Planes, RunInterleaver};

/// One transmission of a packet.
#[derive(Clone, Debug)]
pub(crate) struct Increment {
    /// Its rate is that of the first transmission, and only picks the code.
    pub coding: Coding,
    pub start: Start,
    pub planes: Planes,
}

#[derive(Default)]
pub(crate) struct IncrementalCodec {
    /// The code that was last needed, with its sizes.
    code: Option<((usize, usize), Ldpc)>,
    interleaver: RunInterleaver,
    block: Vec<u8>,
    coded: Vec<u8>,
    llrs: Vec<f32>,
}

fn code_for<'a>(last: &'a mut Option<((usize, usize), Ldpc)>, coding: &Coding) -> &'a mut Ldpc {
    let sizes = ldpc_sizes(coding.packet_bytes, coding.rate);
    let (held, code) = last.get_or_insert_with(|| (sizes, Ldpc::new(sizes.0, sizes.1)));
    if std::mem::replace(held, sizes) != sizes {
        code.reshape(sizes.0, sizes.1);
    }
    code
}

impl IncrementalCodec {
    /// `seed` picks the scrambler's sequence.
    pub(crate) fn encode(&mut self, packet: &[u8], seed: u32, increment: &Increment, frame: &mut Vec<u8>) {
        let (code, bits) = (code_for(&mut self.code, &increment.coding), increment.planes.bits());
        self.block.resize(packet.len() + CRC_BYTES, 0);
        seal(packet, seed, &mut self.block);
        self.coded.resize(bits, 0);
        code.encode_version(&self.block, increment.start, &mut self.coded);
        self.interleaver.arrange(&increment.planes, 8 * self.block.len(), code.code_blocks());
        frame.resize(bits, 0);
        self.interleaver.spread(&self.coded, frame);
    }

    /// Where the next transmission must start, to bring only new bits.
    pub(crate) fn after(&mut self, increment: &Increment) -> Start {
        code_for(&mut self.code, &increment.coding).after(increment.start, increment.planes.bits())
    }

    pub(crate) fn soft_buffer(&mut self, coding: &Coding) -> SoftBuffer {
        code_for(&mut self.code, coding).soft_buffer()
    }

    /// Adds a frame's LLRs to a buffer that was made for the same packet size and rate.
    pub(crate) fn add(&mut self, buffer: &mut SoftBuffer, increment: &Increment, frame: &[f32]) {
        let code = code_for(&mut self.code, &increment.coding);
        self.interleaver.arrange(&increment.planes, increment.coding.block_bits(), code.code_blocks());
        self.llrs.resize(frame.len(), 0.0);
        self.interleaver.gather(frame, &mut self.llrs);
        buffer.add(increment.start, &self.llrs);
    }

    /// The packet, if what the buffer holds is enough.
    pub(crate) fn decode(&mut self, buffer: &mut SoftBuffer, coding: &Coding, seed: u32) -> Option<Vec<u8>> {
        self.block.resize(coding.packet_bytes + CRC_BYTES, 0);
        let holds = code_for(&mut self.code, coding).decode_combined(buffer, &mut self.block);
        let mut packet = vec![0; coding.packet_bytes];
        (holds && open(&mut self.block, seed, &mut packet)).then_some(packet)
    }
}
