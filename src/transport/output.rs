//! Where received data goes. A regular file appears under its name whole or not at all.

use std::fs::{self, File, Permissions};
use std::io::{self, Read, Seek, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::os::fd::AsFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::Endpoint;

/// The datagrams that a file or a pipe is cut into: seven MPEG-TS packets, which fit any Ethernet frame.
const DATAGRAM_BYTES: usize = 1316;

/// Data that has not been checked yet. Dropping it deletes it.
pub(super) type Staged = NamedTempFile;

enum Target {
    /// Replaced by a rename.
    Regular(PathBuf),
    /// Standard output, a named pipe or a device: written to, and never replaced.
    Sink(File),
    Udp(UdpSocket, SocketAddr),
}

pub(crate) struct Output {
    target: Target,
    /// Where temporary files go: beside a regular output, so that the rename stays on its file system.
    folder: PathBuf,
    /// A stream on its way to a regular file.
    stream: Option<Staged>,
}

impl Output {
    /// Fails now, and not after the transfer, if the output cannot be written.
    pub(crate) fn open(endpoint: &Endpoint) -> io::Result<Self> {
        let target = match endpoint {
            Endpoint::Path(path) if !endpoint.is_standard_output() => Self::target_at(path)?,
            Endpoint::Standard | Endpoint::Path(_) => {
                Target::Sink(io::stdout().as_fd().try_clone_to_owned()?.into())
            }
            Endpoint::Udp(address) => {
                let local: IpAddr = match address.ip() {
                    own if own.is_loopback() => own,
                    IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
                    IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
                };
                Target::Udp(UdpSocket::bind((local, 0))?, *address)
            }
        };
        let folder = match &target {
            Target::Regular(path) => path.parent().unwrap_or(path).to_owned(),
            _ => std::env::temp_dir(),
        };
        let output = Self { target, folder, stream: None };
        output.spool()?;
        Ok(output)
    }

    fn target_at(path: &Path) -> io::Result<Target> {
        let is_folder = || io::Error::other("it is a folder; name a file");
        match fs::metadata(path) {
            Ok(found) if found.is_dir() => Err(is_folder()),
            // Going through any symbolic link leaves the link itself in place.
            Ok(found) if found.is_file() => Ok(Target::Regular(path.canonicalize()?)),
            Ok(_) => Ok(Target::Sink(File::options().write(true).open(path)?)),
            Err(_) if path.as_os_str().as_encoded_bytes().ends_with(b"/") => Err(is_folder()),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                let path = std::path::absolute(path)?;
                match path.parent() {
                    Some(folder) if folder.is_dir() => Ok(Target::Regular(path)),
                    _ => Err(io::Error::other("its folder does not exist")),
                }
            }
            Err(error) => Err(error),
        }
    }

    /// Whether nothing shows until [`Output::commit_stream`].
    pub(crate) fn is_atomic(&self) -> bool {
        matches!(self.target, Target::Regular(_))
    }

    /// A scratch file with no name, which not even a killed process leaves behind.
    pub(super) fn spool(&self) -> io::Result<File> {
        tempfile::tempfile_in(&self.folder)
    }

    pub(super) fn stage(&self) -> io::Result<Staged> {
        let mode = if self.is_atomic() { 0o666 } else { 0o600 };
        tempfile::Builder::new()
            .prefix(".cooplink-")
            .suffix(".part")
            .permissions(Permissions::from_mode(mode))
            .tempfile_in(&self.folder)
    }

    /// Delivers a file that has matched its hash.
    pub(super) fn commit(&mut self, mut staged: Staged) -> io::Result<()> {
        if let Target::Regular(path) = &self.target {
            if let Ok(old) = fs::metadata(path) {
                staged.as_file().set_permissions(old.permissions())?;
            }
            staged.as_file().sync_all()?;
            return staged.persist(path).map(drop).map_err(|failure| failure.error);
        }
        staged.rewind()?;
        let mut buffer = vec![0; 48 * DATAGRAM_BYTES];
        while let count @ 1.. = staged.read(&mut buffer)? {
            self.write_bytes(&buffer[..count])?;
        }
        Ok(())
    }

    /// Passes on part of a stream that has no boundaries of its own.
    pub(crate) fn write_bytes(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self.target {
            Target::Udp(..) => bytes.chunks(DATAGRAM_BYTES).try_for_each(|part| self.write_datagram(part)),
            _ => self.write_datagram(bytes),
        }
    }

    pub(super) fn write_datagram(&mut self, bytes: &[u8]) -> io::Result<()> {
        match &mut self.target {
            Target::Udp(socket, address) => {
                socket.send_to(bytes, *address)?;
                // A block's datagrams come out together, and would overrun the listener's socket buffer.
                std::thread::sleep(std::time::Duration::from_nanos(10 * bytes.len() as u64 + 1));
                Ok(())
            }
            Target::Sink(file) => file.write_all(bytes),
            Target::Regular(_) => {
                let staged = self.stream.take().map_or_else(|| self.stage(), Ok)?;
                self.stream.insert(staged).write_all(bytes)
            }
        }
    }

    /// Forgets a stream that was bound for a regular file.
    pub(super) fn discard_stream(&mut self) {
        self.stream = None;
    }

    /// Gives a stream that was bound for a regular file its name.
    pub(crate) fn commit_stream(&mut self) -> io::Result<()> {
        if !self.is_atomic() {
            return Ok(());
        }
        let staged = self.stream.take().map_or_else(|| self.stage(), Ok)?;
        self.commit(staged)
    }
}
