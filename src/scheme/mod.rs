//! One file for each protocol: what every node sends, and so what the destination should expect.

pub(crate) mod ddf;
pub(crate) mod direct;
pub(crate) mod dstc;
mod idf;
mod incomplete;
mod naf;
pub(crate) mod protocol;
mod settings;
#[cfg(test)]
mod tests;
pub(crate) mod xor;

pub(crate) use ddf::DdfCode;
pub(crate) use incomplete::{IncompleteDecoder, RelayDecoder};
pub(crate) use protocol::{Emission, Path, Protocol, Relaying, Signal};
pub(crate) use settings::{Scheme, SchemeName, SchemeSettings};
pub(crate) use xor::XorCode;

/// Prints a choice as the user writes it.
macro_rules! display_as_serialized {
    ($choice:ty) => {
        impl std::fmt::Display for $choice {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                serde::Serialize::serialize(self, f)
            }
        }
    };
}
pub(crate) use display_as_serialized;
