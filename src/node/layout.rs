//! How a packet of one coding lies in a scheme's codewords.

use crate::code::Modulation;
use crate::error::{Error, Result};
use crate::fec::{CodeRate, Coding, Fec, Interleaver, PacketCodec, Planes};
use crate::mac::Timing;
use crate::phy::grid::DATA;
use crate::phy::{self, BurstFormat};
use crate::scheme::{Design, Protocol, Relaying, Split};

/// The most symbols of 256-QAM that a receiver can search together and still keep up.
const MOST_DENSE_SYMBOLS: usize = 2;

pub(super) struct Layout {
    /// One, or with sub-frames one for each at which the relay may join, and a last for when it never does.
    pub protocols: Vec<Protocol>,
    /// On each subcarrier.
    pub codewords: usize,
    coding: Coding,
}

impl Layout {
    /// `name` is the scheme's, for messages.
    pub(super) fn new(name: &str, design: Design, coding: Coding, timing: Timing) -> Result<Self> {
        let protocols = match (design, coding.fec) {
            (Design::Dynamic(_, mut sub_frames), Fec::Ldpc) => {
                if timing == Timing::Turns {
                    // The relay's turn comes after all of the source's, so it may as well patch everything.
                    sub_frames.lengths.get_or_insert(vec![1, 1]);
                }
                let pair_bits = 2 * DATA * coding.modulation.bits_per_symbol();
                let needed_pairs = coding.rate.coded_bits(coding.block_bits()).div_ceil(pair_bits);
                sub_frames.protocols(
                    coding.modulation,
                    needed_pairs,
                    coding.block_bits() as f64 / pair_bits as f64,
                )
            }
            (Design::Dynamic(_, sub_frames), _) if sub_frames.lengths.is_some() => {
                return Err(Error::bad_input(
                    "scheme.sub_frames needs a rate-compatible code; set air.fec=ldpc",
                ));
            }
            (design, _) => vec![design.protocol().clone()],
        };
        let mut layout = Self { protocols, codewords: 0, coding };
        layout.check(name, timing)?;
        let group_bits = layout.codeword_bits() * DATA;
        layout.codewords = match coding.fec {
            Fec::Convolutional => layout.codec().frame_bits() / group_bits,
            Fec::Ldpc => {
                (layout.transmissions() * coding.rate.coded_bits(coding.block_bits())).div_ceil(group_bits)
            }
        };
        Ok(layout)
    }

    fn check(&self, name: &str, timing: Timing) -> Result<()> {
        let (protocol, Coding { fec, rate, modulation, .. }) = (&self.protocols[0], self.coding);
        phy::check_fits_a_burst(protocol)?;
        let search =
            phy::largest_search(&BurstFormat::of_phases(protocol, 1.into(), |_| true), protocol.symbols);
        Err(Error::bad_input(match protocol.relaying {
            Relaying::Decode(Split::Thirds) if rate != CodeRate::Half => {
                "air.code_rate accepts only 1/2 with ddf, unless air.fec is ldpc: the relay must decode from two \
                 thirds of the coded bits"
                    .into()
            }
            Relaying::Decode(Split::Versions) if fec != Fec::Ldpc => {
                format!("the {name} relay sends a redundancy version, which only LDPC has; set air.fec=ldpc")
            }
            _ if timing == Timing::Turns && protocol.uses.len() > 2 => {
                "scheme.sub_frames accepts only two lengths in turns: the relay answers once, in its own turn".into()
            }
            _ if modulation == Modulation::Qam256 && search > MOST_DENSE_SYMBOLS => format!(
                "air.modulation accepts up to 64qam with {name}: its destination searches {search} symbols together, \
                 and with 256qam can search only {MOST_DENSE_SYMBOLS}"
            ),
            _ => return Ok(()),
        }))
    }

    fn codeword_bits(&self) -> usize {
        self.protocols[0].symbols * self.coding.modulation.bits_per_symbol()
    }

    /// The redundancy versions in a packet's frame.
    pub(super) fn transmissions(&self) -> usize {
        if self.protocols[0].relaying == Relaying::Decode(Split::Versions) { 2 } else { 1 }
    }

    pub(super) fn codec(&self) -> PacketCodec {
        let (Coding { fec, rate, packet_bytes, .. }, codeword_bits) = (self.coding, self.codeword_bits());
        if fec == Fec::Ldpc {
            let own = 0..codeword_bits / self.transmissions();
            return PacketCodec::ldpc(
                packet_bytes,
                rate,
                &Planes { groups: self.codewords, codeword_bits, lanes: DATA, own },
            );
        }
        let in_thirds = self.protocols[0].relaying == Relaying::Decode(Split::Thirds);
        PacketCodec::new(
            packet_bytes,
            rate,
            Interleaver { codeword_bits, codewords_multiple: DATA, in_thirds },
        )
    }
}
