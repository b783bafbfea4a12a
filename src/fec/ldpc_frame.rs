//! The LDPC code laid out in a frame, which holds one transmission of a block, or the source's and a relay's.

use super::block_code::BlockCode;
use super::ldpc::{Ldpc, SoftBuffer};
use super::run_interleaver::{Planes, RunInterleaver};

struct Transmission {
    version: u8,
    interleaver: RunInterleaver,
}

pub(super) struct LdpcFrame {
    code: Ldpc,
    block_bits: usize,
    transmissions: Vec<Transmission>,
    buffer: SoftBuffer,
    coded: Vec<u8>,
    llrs: Vec<f32>,
}

impl LdpcFrame {
    /// The `planes` are those of the first transmission. If they are half of a codeword's, a second has the rest.
    pub(super) fn new(code: Ldpc, block_bits: usize, planes: &Planes) -> Self {
        let (bits, width) = (planes.bits(), planes.own.len());
        let transmission = |(first, version): (usize, u8)| {
            let mut interleaver = RunInterleaver::default();
            interleaver.arrange(
                &Planes { own: first..first + width, ..*planes },
                block_bits,
                code.code_blocks(),
            );
            Transmission { version, interleaver }
        };
        let firsts = (0..planes.codeword_bits).step_by(width);
        Self {
            transmissions: firsts.zip([0, code.second_version(bits)]).map(transmission).collect(),
            buffer: code.soft_buffer(),
            coded: vec![0; bits],
            llrs: vec![0.0; bits],
            code,
            block_bits,
        }
    }

    /// The redundancy version of the last transmission.
    pub(super) fn last_version(&self) -> u8 {
        self.transmissions.last().map_or(0, |it| it.version)
    }
}

impl BlockCode for LdpcFrame {
    fn coded_bits(&self) -> usize {
        self.transmissions.len() * self.coded.len()
    }

    fn encode(&mut self, bytes: &[u8], frame: &mut [u8]) {
        for Transmission { version, interleaver } in &self.transmissions {
            self.code.encode_version(bytes, *version, &mut self.coded);
            interleaver.spread(&self.coded, frame);
        }
    }

    fn decode(&mut self, frame: &[f32], bytes: &mut [u8]) {
        self.buffer.clear();
        for Transmission { version, interleaver } in &self.transmissions {
            interleaver.gather(frame, &mut self.llrs);
            self.buffer.add(*version, &self.llrs);
        }
        self.code.decode_combined(&mut self.buffer, bytes);
    }

    fn least_information(&self) -> f32 {
        self.block_bits as f32 / self.coded_bits() as f32
    }

    fn set_version(&mut self, transmission: usize, version: u8) {
        if let Some(transmission) = self.transmissions.get_mut(transmission) {
            transmission.version = version;
        }
    }
}
