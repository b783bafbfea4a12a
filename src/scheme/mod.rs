//! One file for each protocol: what every node sends, and so what the destination should expect.

mod definition;
pub(crate) mod equivalent_channel;
mod incomplete;
mod patched;
pub(crate) mod protocol;
pub(crate) mod registry;
mod settings;
mod strategy;
pub(crate) mod sub_frames;
#[cfg(test)]
mod tests;

pub(crate) use definition::Design;
pub(crate) use incomplete::{Exhaustive, IncompleteDecoder, RelayDecoder, snap_golden};
pub(crate) use patched::DdfCode;
pub(crate) use protocol::{Emission, Path, Protocol, Relaying, Signal, Split, Upstream};
pub(crate) use settings::{SchemeName, SchemeSettings};
pub(crate) use strategy::{Gate, Hearing, Method, RelayPolicy};

/// Declares each file, and lists the schemes in it.
macro_rules! register {
    ($($file:ident: $($scheme:ident),+;)+) => {
        $(pub(crate) mod $file;)+
        static SCHEMES: &[&dyn definition::Scheme] = &[$($(&$file::$scheme),+),+];
    };
}

register! {
    direct: Direct;
    df: Df;
    af: Af;
    idf: GOLDEN, TAST, PERFECT;
    naf: NafGolden;
    dstc: Dstc;
    ddf: Ddf;
    xor: Xor;
    two_way: TwoWay;
}
