//! Recordings: SigMF pairs and archives, and the headerless files of the vendors' tools.

mod archive;
mod datatype;
mod metadata;
mod paths;
mod reader;
mod recorder;
#[cfg(test)]
mod tests;

pub(crate) use datatype::RawFormat;
pub(crate) use paths::refuse_overwriting;
pub(super) use reader::Reader;
pub(crate) use recorder::Recorder;

/// The namespace of our own metadata keys.
const EXTENSION: &str = "cooplink";
/// How many samples we wrote, so that a file that was cut short can be told from a short one.
const SAMPLE_COUNT_KEY: &str = "cooplink:sample_count";
