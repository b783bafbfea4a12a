//! `--metrics`: one flat JSON object for each packet, with the same keys on every line of a file.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use super::status::sender_index;
use crate::error::{Error, Result};
use crate::mac::SequenceNumber;
use crate::node::{LinkReport, Network, Role};

const VERSION: u32 = 1;

/// One packet, as one node saw it.
pub(super) struct Row<'a> {
    pub seconds: f64,
    pub packet: SequenceNumber,
    /// The user of a group whose packet it is.
    pub user: Option<usize>,
    pub flags: &'a [(&'a str, bool)],
    pub links: &'a [LinkReport],
}

pub(crate) struct Metrics {
    path: PathBuf,
    out: BufWriter<File>,
    /// The transmitters that this node can hear, by number and name.
    senders: Vec<(usize, String)>,
    has_users: bool,
}

impl Metrics {
    pub(crate) fn create(path: &Path, network: &Network, role: Role) -> Result<Self> {
        let file = File::create(path)
            .map_err(|error| Error::bad_input(format_args!("cannot write {}: {error}", path.display())))?;
        let audible = |&from: &Role| match role {
            Role::Source | Role::User(_) => false,
            Role::Relay(_) => from == Role::Source,
            Role::Destination => true,
        };
        let roles = network.roles().into_iter().filter(audible);
        Ok(Self {
            path: path.into(),
            out: BufWriter::new(file),
            senders: roles.filter_map(|from| Some((sender_index(from)?, from.station_name()))).collect(),
            has_users: role == Role::Destination && network.roles().contains(&Role::User(1)),
        })
    }

    pub(super) fn write(&mut self, row: &Row<'_>) -> Result<()> {
        self.write_fields(row).map_err(|error| self.failure(&error))
    }

    pub(super) fn flush(&mut self) -> Result<()> {
        self.out.flush().map_err(|error| self.failure(&error))
    }

    fn failure(&self, error: &io::Error) -> Error {
        Error::failed(format_args!("cannot write {}: {error}", self.path.display()))
    }

    // By hand, because the keys depend on the network and a map of them would be allocated for each packet.
    fn write_fields(&mut self, row: &Row<'_>) -> io::Result<()> {
        let out = &mut self.out;
        write!(out, r#"{{"version":{VERSION},"time_s":{:.6},"packet":{}"#, row.seconds, row.packet)?;
        if self.has_users {
            write!(out, r#","user":"#)?;
            serde_json::to_writer(&mut *out, &row.user)?;
        }
        for (key, flag) in row.flags {
            write!(out, r#","{key}":{flag}"#)?;
        }
        for (index, name) in &self.senders {
            let link = row.links.iter().find(|link| link.from == *index);
            for (key, value) in [("snr_db", link.map(|it| it.snr_db)), ("cfo_hz", link.map(|it| it.cfo_hz))] {
                match value.filter(|value| value.is_finite()) {
                    Some(value) => write!(out, r#","{name}_{key}":{value:.1}"#)?,
                    None => write!(out, r#","{name}_{key}":null"#)?,
                }
            }
        }
        writeln!(out, "}}")
    }
}
