//! A real-time software-radio baseband for cooperative relaying.

mod bench;
mod channel;
mod cli;
mod code;
mod dashboard;
mod detect;
mod dsp;
mod emulator;
mod error;
mod fec;
mod node;
mod phy;
mod radio;
mod runtime;
mod scheme;
mod sim;
mod text;
mod transport;

pub use error::{Error, Result};

#[doc(hidden)]
pub use cli::main;
