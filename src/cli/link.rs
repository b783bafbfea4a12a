//! The flags that only the ends of a two-way link have.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::mac::two_way::Key;
use crate::node::{Credentials, Network};
use crate::transport::Tunnel;

/// With less, a key can be guessed from a recording. More is some other file.
const KEY_BYTES: std::ops::RangeInclusive<usize> = 8..=4096;

#[derive(clap::Args)]
pub(super) struct LinkArgs {
    /// On a two-way link, carry IP through a new interface of this name, in place of a file. Linux only
    #[arg(long, value_name = "NAME")]
    pub tun: Option<String>,
    /// On a two-way link, take only what has the key in this file. Nothing is encrypted
    #[arg(long, value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// Make the nonce from this, so that `run` repeats from its seed.
    #[arg(long, hide = true, conflicts_with = "key_file")]
    nonce: Option<u64>,
}

fn read_key(path: &Path) -> Result<Key> {
    let failure = |why: &dyn std::fmt::Display| {
        Error::bad_input(format_args!("cannot use the key in {}: {why}", path.display()))
    };
    let mut bytes = Vec::new();
    let most = *KEY_BYTES.end() as u64 + 1;
    File::open(path)
        .and_then(|file| file.take(most).read_to_end(&mut bytes))
        .map_err(|error| failure(&error))?;
    // Two copies of a text may differ in their line endings and byte-order marks.
    let text = std::str::from_utf8(&bytes)
        .map(|text| text.trim_start_matches('\u{feff}').trim().replace("\r\n", "\n"));
    let secret = text.as_ref().map_or(&bytes[..], |text| text.as_bytes());
    if !KEY_BYTES.contains(&secret.len()) || bytes.len() as u64 == most {
        return Err(failure(&"a key has 8 to 4096 bytes. Make one with `head -c 32 /dev/urandom > key`"));
    }
    Ok(Key::new(secret))
}

impl LinkArgs {
    /// Refuses these flags on any other network.
    pub(super) fn credentials(&self, network: &Network, listens_only: bool) -> Result<Credentials> {
        let given = [("--tun", self.tun.is_some()), ("--key-file", self.key_file.is_some())];
        if let Some((flag, _)) = given.iter().find(|(_, is_given)| *is_given && !network.is_two_way()) {
            return Err(Error::bad_input(format_args!(
                "{flag} needs a link that answers, such as the preset two-way or two-way-relay"
            )));
        } else if self.tun.is_some() && listens_only {
            return Err(Error::bad_input("--tun needs a radio or the emulator, and not a recording"));
        }
        let key = self.key_file.as_deref().map(read_key).transpose()?;
        Ok(Credentials {
            key,
            seed: self.nonce.unwrap_or_else(rand::random),
            listens_only,
            is_interactive: self.tun.is_some(),
        })
    }

    pub(super) fn key_file(&self) -> Option<&Path> {
        self.key_file.as_deref()
    }

    pub(super) fn tunnel(&self) -> Result<Option<Tunnel>> {
        let Some(name) = &self.tun else { return Ok(None) };
        if self.key_file.is_none() {
            tracing::warn!("there is no --key-file, so anyone in range can send packets to this machine");
        }
        let tunnel = Tunnel::open(name)?;
        tracing::info!("{name} is up; give it an address, as in `ip address add 10.44.0.1/24 dev {name}`");
        Ok(Some(tunnel))
    }
}
