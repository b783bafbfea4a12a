//! What `--input` and `--output` can name.

use std::ffi::OsStr;
use std::fmt::{self, Display};
use std::fs::File;
use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Endpoint {
    Path(PathBuf),
    /// Standard input or output.
    Standard,
    Udp(SocketAddr),
}

impl Endpoint {
    pub(crate) fn parse(argument: &OsStr) -> Result<Self> {
        let text = argument.to_string_lossy();
        match text.split_once("://") {
            _ if text.is_empty() => Err(Error::bad_input("it takes a path, - or udp://HOST:PORT")),
            _ if text == "-" => Ok(Self::Standard),
            Some((scheme, address)) if scheme.eq_ignore_ascii_case("udp") => {
                // A URL copied from ffmpeg or VLC may carry their options and their `@`.
                let address = address.split(['?', '/']).next().unwrap_or_default().trim_start_matches('@');
                let found: Vec<SocketAddr> = address
                    .to_socket_addrs()
                    .map_err(|error| Error::bad_input(format_args!("it takes udp://HOST:PORT ({error})")))?
                    .collect();
                let best = found.iter().find(|address| address.is_ipv4()).or(found.first());
                let usable = best.filter(|address| address.port() != 0);
                usable
                    .map(|&address| Self::Udp(address))
                    .ok_or_else(|| Error::bad_input("it needs a port from 1 to 65535"))
            }
            Some((scheme, _)) if scheme.chars().all(|c| c.is_ascii_alphabetic()) => {
                Err(Error::bad_input("the only kind of URL that it takes is udp://HOST:PORT"))
            }
            _ => Ok(Self::Path(argument.into())),
        }
    }

    pub(crate) fn is_standard_output(&self) -> bool {
        *self == Self::Standard || self.path() == Some(Path::new("/dev/stdout"))
    }

    /// Whether, as an input, it is a stream and not a file. It is not opened, which could disturb a pipe.
    pub(crate) fn is_live(&self) -> Result<bool> {
        let found = match self {
            Self::Udp(_) => return Ok(true),
            Self::Standard => {
                io::stdin().as_fd().try_clone_to_owned().and_then(|it| File::from(it).metadata())
            }
            Self::Path(path) => path.metadata(),
        };
        let found = found.map_err(|error| Error::bad_input(format_args!("cannot read {self}: {error}")))?;
        Ok(!found.is_file() && !found.is_dir())
    }

    pub(crate) fn path(&self) -> Option<&Path> {
        match self {
            Self::Path(path) => Some(path),
            _ => None,
        }
    }
}

impl Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Path(path) => path.display().fmt(f),
            Self::Standard => f.write_str("-"),
            Self::Udp(address) => write!(f, "udp://{address}"),
        }
    }
}
