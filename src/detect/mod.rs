//! Detectors for y = Hs + noise, on `nalgebra` matrices: M-Stack and its kin, and Cassels' algorithm.
//!
//! Choose a search with a [`DetectorBuilder`], give it a real or complex channel H, and ask the [`Detector`]
//! for hard decisions or LLRs. Each answer comes with the [`Work`] that it took. These are the searches of
//! `cooplink sim --detector` and of `receiver.detector`.
//!
//! ```
//! use cooplink::detect::{Algorithm, DetectorBuilder};
//! use cooplink::{Complex64, Modulation};
//! use nalgebra::{Matrix2, Vector2};
//!
//! let c = Complex64::new;
//! let h = Matrix2::new(c(1.0, 0.2), c(0.4, -0.5), c(-0.3, 0.1), c(0.2, 0.9));
//! let points = Modulation::Qam16.points();
//! let sent = Vector2::new(points[0b1101], points[0b0010]);
//! let y = h * sent + Vector2::new(c(0.03, -0.08), c(-0.1, 0.02));
//!
//! let m_stack = DetectorBuilder::new(Modulation::Qam16).algorithm(Algorithm::MStack).branches([2]);
//! let mut detector = m_stack.build(&h, 0.01)?;
//! let hard = detector.hard(&y)?;
//! assert_eq!(hard.symbols, sent);
//! assert_eq!(hard.bits, [1, 1, 0, 1, 0, 0, 1, 0]);
//! assert_eq!(hard.work.nodes, 8); // Two children on each of four levels, and no way back.
//!
//! let soft = detector.soft(&y)?;
//! assert!(soft.llrs[0] < -10.0 && soft.llrs[2] > 10.0);
//! # Ok::<(), cooplink::Error>(())
//! ```

// `tree` searches one vector at a time and counts its work, as the papers do, and `matrices` is its public face.
// `lanes` is the nodes' detector: soft output for a vector of subcarriers at once.
mod cassels;
mod lanes;
mod matrices;
#[cfg(test)]
mod oracle;
mod tally;
mod tree;

pub use cassels::{Approximation, Cassels};
pub(crate) use lanes::{DetectorName, DetectorSettings, LaneDetector, Pass};
pub use matrices::{Detector, DetectorBuilder, Entry, HardDecision, SoftDecision};
pub(crate) use tally::{DetectorTally, Routes};
pub use tree::{Algorithm, ColumnOrder, Work};
pub(crate) use tree::{Alphabet, TreeDetector, TreeSettings};
