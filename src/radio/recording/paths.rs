//! Which files a name stands for: either file of a pair, their base name, or an archive.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

pub(super) const META: &str = "sigmf-meta";
pub(super) const DATA: &str = "sigmf-data";
const ARCHIVE: &str = "sigmf";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Location {
    Pair {
        meta: PathBuf,
        data: PathBuf,
    },
    /// With the name of one recording in it, if the user chose one.
    Archive(PathBuf, Option<String>),
}

impl Location {
    /// Where a recording of this name is written.
    pub(super) fn of_output(path: &Path) -> Self {
        if has_extension(path, ARCHIVE) { Self::Archive(path.into(), None) } else { Self::pair(path) }
    }

    /// Where the recording of this name is, as far as the files that exist can tell.
    pub(super) fn of_input(path: &Path) -> Self {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let packed = [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"].iter().any(|end| name.ends_with(end));
        if packed && path.is_file() {
            return Self::Archive(path.into(), None);
        }
        if let Some(parent) =
            path.parent().filter(|parent| has_extension(parent, ARCHIVE) && parent.is_file())
        {
            let member = base(Path::new(name.as_ref())).to_string_lossy().into_owned();
            return Self::Archive(parent.into(), Some(member));
        }
        let archive = suffixed(path, ARCHIVE);
        if archive.is_file() && !suffixed(&base(path), META).exists() {
            return Self::Archive(archive, None);
        }
        Self::pair(path)
    }

    fn pair(path: &Path) -> Self {
        if has_extension(path, "sigmf-collection") {
            return Self::Pair { meta: path.into(), data: path.with_extension(DATA) };
        }
        let base = base(path);
        Self::Pair { meta: suffixed(&base, META), data: suffixed(&base, DATA) }
    }

    pub(super) fn files(self) -> Vec<PathBuf> {
        match self {
            Self::Pair { meta, data } => vec![meta, data],
            Self::Archive(path, _) => vec![path],
        }
    }
}

/// Whether a name can only be that of a SigMF recording.
pub(crate) fn has_sigmf_name(path: &Path) -> bool {
    has_extension(path, ARCHIVE) || base(path) != path
}

/// Whether a SigMF recording goes by this name, and so is read in place of any file that has it.
pub(crate) fn is_shadowed(path: &Path) -> bool {
    match Location::of_input(path) {
        Location::Pair { meta, .. } => meta.is_file(),
        Location::Archive(..) => true,
    }
}

/// The files that a SigMF recording of this name is written to.
pub(crate) fn sigmf_files(path: &Path) -> Vec<PathBuf> {
    Location::of_output(path).files()
}

pub(super) fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|found| found == extension)
}

pub(super) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn base(path: &Path) -> PathBuf {
    // A shell's completion stops at `name.sigmf-`.
    if [META, DATA, "sigmf-"].iter().any(|extension| has_extension(path, extension)) {
        path.with_extension("")
    } else {
        path.into()
    }
}

/// Unlike `with_extension`, keeps the dot in a name such as `lab-2.45GHz`.
fn suffixed(path: &Path, extension: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(".");
    name.push(extension);
    name.into()
}

/// Refuses output files that would replace an input, or each other.
pub(crate) fn refuse_overwriting(inputs: &[&Path], outputs: &[PathBuf]) -> Result<()> {
    let mut taken: Vec<PathBuf> = Vec::new();
    for &input in inputs {
        taken.push(input.into());
        if !input.is_file() || base(input) != input || is_shadowed(input) {
            taken.extend(Location::of_input(input).files());
        }
    }
    for file in outputs {
        if taken.iter().any(|other| same_file(other, file)) {
            return Err(Error::bad_input(format_args!(
                "{} is already an input or an output of this command; give the recording another name",
                file.display()
            )));
        }
        taken.push(file.clone());
    }
    Ok(())
}

fn same_file(a: &Path, b: &Path) -> bool {
    let identity = |path: &Path| fs::metadata(path).ok().map(|found| (found.dev(), found.ino()));
    let same = |a, b| identity(a).is_some() && identity(a) == identity(b);
    same(a, b) || (a.file_name() == b.file_name() && same(folder_of(a), folder_of(b)))
}
