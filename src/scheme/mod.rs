//! One file for each protocol: what every node sends, and so what the destination should expect.

pub(crate) mod protocol;
