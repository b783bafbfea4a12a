//! The `cooplink` command.

fn main() {}
