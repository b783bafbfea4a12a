//! Recordings: SigMF pairs and archives, WAV and NumPy files, and the headerless files of the vendors' tools.

mod archive;
mod dataset;
#[cfg(test)]
mod foreign_tests;
mod header;
mod metadata;
mod name;
mod npy;
mod paths;
mod reader;
mod recorder;
#[cfg(test)]
mod tests;
mod wav;

pub(super) use name::Named;
pub(super) use paths::{has_sigmf_name, is_shadowed};
pub(crate) use paths::{refuse_overwriting, sigmf_files};
pub(super) use reader::Reader;
pub(crate) use recorder::Recorder;
pub(super) use recorder::partial_file;
