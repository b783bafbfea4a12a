//! A real-time software-radio baseband for cooperative relaying.
//!
//! The radio is the `cooplink` program. This library offers its parts:
//!
//! | to | start at | example |
//! |---|---|---|
//! | run M-Stack, its kin, or Cassels' algorithm on your own matrices | [`detect`] | `examples/detect.rs` |
//! | run the nodes inside another program, with or without the channel model | [`Network`] | `examples/embed_nodes.rs` |
//! | try a scheme of your own, at symbol level and through the nodes | [`SpaceTimeCode`] | `examples/own_scheme.rs` |
//!
//! For the last, say what each antenna sends with a [`Dispersion`], measure it over a [`Sweep`], and [`plot`] the
//! [`Point`]s.
//!
//! ```
//! use cooplink::{Dispersion, Modulation, SpaceTimeCode, Sweep};
//!
//! // Alamouti's code: two symbols from two antennas in two channel uses.
//! let antennas = [
//!     Dispersion::from_fn(2, |s| vec![s[0], -s[1].conj()]),
//!     Dispersion::from_fn(2, |s| vec![s[1], s[0].conj()]),
//! ];
//! let code = SpaceTimeCode::one_hop(&antennas, 1)?;
//! let curve = code.measure(Modulation::Qpsk, &Sweep::new([10.0, 20.0]).min_errors(50))?;
//!
//! // With two paths, 10 dB is worth well over one decade.
//! assert!(curve[1].error_rate() < curve[0].error_rate() / 30.0);
//! # Ok::<(), cooplink::Error>(())
//! ```

mod bench;
mod channel;
mod cli;
mod code;
mod dashboard;
pub mod detect;
mod dsp;
mod embed;
mod emulator;
mod error;
mod fec;
mod mac;
mod node;
mod phy;
mod radio;
mod runtime;
mod scheme;
mod sim;
mod text;
mod transport;

pub use code::{Dispersion, Modulation};
pub use embed::{Channel, Network, NetworkBuilder, Node, Output, Samples};
pub use error::{Error, Result};
pub use node::Role;
pub use num_complex::{Complex32, Complex64};
pub use sim::library::{SpaceTimeCode, plot};
pub use sim::{Point, Sweep};

#[doc(hidden)]
pub use cli::main;
