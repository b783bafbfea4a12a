//! Error control: CRC-32, the scrambler, the K=7 convolutional code and its interleaver, and the LDPC code.
//!
//! Bits are one `u8` each, LLRs are positive for bit 0, and no code allocates after `new`.

mod block_code;
mod coding;
mod convolutional;
mod incremental;
mod interleaver;
mod ldpc;
mod ldpc_frame;
mod packet;
mod quantiser;
mod rate;
mod run_interleaver;
#[cfg(test)]
mod tests;
mod viterbi;

pub(crate) use block_code::BlockCode;
pub(crate) use coding::{Coding, Fec};
pub(crate) use convolutional::Convolutional;
pub(crate) use incremental::{Increment, IncrementalCodec};
pub(crate) use interleaver::Interleaver;
pub(crate) use ldpc::{Ldpc, SoftBuffer, Start};
pub(crate) use packet::{CRC_BYTES, PacketCodec, crc32};
pub(crate) use rate::CodeRate;
pub(crate) use run_interleaver::Planes;
