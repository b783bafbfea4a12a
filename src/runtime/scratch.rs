//! A run's temporary folder. It holds a lock for as long as its process lives, so that a later run can tell the
//! folders that `kill -9` left behind from those in use, and remove them.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use tempfile::TempDir;

use crate::error::{Error, Result};
use crate::mac::AirSettings;
use crate::transport::HEADER_BYTES;

const PREFIX: &str = "cooplink-run-";
const LOCK: &str = "lock";
const MAX_GENERATED_BYTES: u64 = 1_000_000_000;

pub(crate) struct Scratch {
    folder: TempDir,
    _lock: File,
}

pub(crate) fn failure(error: io::Error) -> Error {
    Error::failed(format_args!("cannot write in {}: {error}", std::env::temp_dir().display()))
}

impl Scratch {
    pub(crate) fn new() -> Result<Self> {
        Self::inside(&std::env::temp_dir()).map_err(failure)
    }

    fn inside(parent: &Path) -> io::Result<Self> {
        let private = fs::Permissions::from_mode(0o700);
        let folder = tempfile::Builder::new().prefix(PREFIX).permissions(private).tempdir_in(parent)?;
        // The lock gets its name only once it is held. Where there are no locks, the folder is never swept.
        let draft = folder.path().join("unlocked");
        let lock = File::create(&draft)?;
        if lock.try_lock().is_ok() {
            fs::rename(&draft, folder.path().join(LOCK))?;
        }
        sweep(parent, folder.path(), lock.metadata()?.uid());
        Ok(Self { folder, _lock: lock })
    }

    pub(crate) fn path(&self) -> &Path {
        self.folder.path()
    }

    /// Makes a file of random bytes that fills so many packets.
    pub(crate) fn generate(&self, packets: u64, air: &AirSettings, seed: u64) -> Result<PathBuf> {
        let path = self.path().join("generated");
        let mut payload = vec![0; air.packet_bytes - HEADER_BYTES];
        let mut rng = StdRng::seed_from_u64(seed);
        let mut file = BufWriter::new(File::create(&path).map_err(failure)?);
        for _ in 0..packets.min(MAX_GENERATED_BYTES / payload.len() as u64) {
            rng.fill_bytes(&mut payload);
            file.write_all(&payload).map_err(failure)?;
        }
        file.flush().map_err(failure).map(|()| path)
    }
}

/// Removes the folders of `user`'s runs that have died.
fn sweep(parent: &Path, own: &Path, user: u32) {
    for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
        let is_ours = entry.file_name().as_encoded_bytes().starts_with(PREFIX.as_bytes())
            && entry.metadata().is_ok_and(|found| found.is_dir() && found.uid() == user)
            && entry.path() != own;
        let lock = || File::options().write(true).open(entry.path().join(LOCK));
        if is_ours && lock().is_ok_and(|lock| lock.try_lock().is_ok()) {
            // An orphan's last write can spoil the first try.
            let _ = fs::remove_dir_all(entry.path()).or_else(|_| fs::remove_dir_all(entry.path()));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_users_own_dead_runs_are_swept() {
        let parent = TempDir::new().unwrap();
        let make = |name: &str, file: &str| {
            let folder = parent.path().join(name);
            fs::create_dir(&folder).and_then(|()| fs::write(folder.join(file), "")).unwrap();
            folder
        };
        let live = Scratch::inside(parent.path()).unwrap();
        let dead = make("cooplink-run-dead", LOCK);
        let (starting, unrelated) = (make("cooplink-run-new", "unlocked"), make("results", LOCK));
        std::os::unix::fs::symlink(&unrelated, parent.path().join("cooplink-run-link")).unwrap();

        sweep(parent.path(), live.path(), dead.metadata().unwrap().uid() + 1);
        assert!(dead.exists());
        drop(Scratch::inside(parent.path()).unwrap());
        assert!(!dead.exists());
        assert!(live.path().exists() && starting.exists() && unrelated.join(LOCK).exists());
        assert_eq!(fs::read_dir(parent.path()).unwrap().count(), 4);
    }
}
