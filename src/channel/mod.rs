//! Propagation and front-end faults.
