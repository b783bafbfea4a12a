//! The `[scheme]` table: which protocol a network runs, and at what size.

use serde::{Deserialize, Serialize};

use super::patched::DdfCode;
use crate::text::display_as_serialized;

/// The name of a scheme in the registry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(transparent)]
pub(crate) struct SchemeName(pub &'static str);

display_as_serialized!(SchemeName);

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SchemeSettings {
    pub name: SchemeName,
    /// Left out, `dstc` takes 2 and `two-way` none. The other schemes have no choice.
    pub relays: Option<usize>,
    /// At the source. Only `dstc` has a choice.
    pub tx_antennas: usize,
    /// At the destination.
    pub rx_antennas: usize,
    pub ddf_code: DdfCode,
    /// For `ddf` with LDPC, the relative lengths of a packet's sub-frames. Unset, they follow the code rate.
    pub sub_frames: Option<Vec<u32>>,
    /// For `xor`, n: the generator's columns, or else 3.
    pub users: Option<usize>,
    /// For `xor`, k: the generator's rows, or else n − 1.
    pub source_bits: Option<usize>,
    /// For `xor`, a generator matrix such as "110,011".
    pub generator: Option<String>,
    /// For `xor`, whether a user leaves out a term that it did not hear well.
    pub cure: bool,
}

impl Default for SchemeSettings {
    fn default() -> Self {
        Self {
            name: SchemeName("idf-golden"),
            relays: None,
            tx_antennas: 1,
            rx_antennas: 1,
            ddf_code: DdfCode::default(),
            sub_frames: None,
            users: None,
            source_bits: None,
            generator: None,
            cure: true,
        }
    }
}

impl SchemeSettings {
    pub(crate) fn named(name: &'static str) -> Self {
        Self { name: SchemeName(name), ..Self::default() }
    }

    /// The keys that only some schemes take, and that are not at their defaults.
    pub(super) fn special_keys(&self) -> impl Iterator<Item = &'static str> {
        let keys = [
            ("tx_antennas", self.tx_antennas != 1),
            ("ddf_code", self.ddf_code != DdfCode::default()),
            ("sub_frames", self.sub_frames.is_some()),
            ("users", self.users.is_some()),
            ("source_bits", self.source_bits.is_some()),
            ("generator", self.generator.is_some()),
            ("cure", !self.cure),
        ];
        keys.into_iter().filter_map(|(key, changed)| changed.then_some(key))
    }
}
