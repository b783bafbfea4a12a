//! The real nodes on mock devices. What needs libSoapySDR or separate processes is in `tests/end_to_end`.

mod bench;
mod drivers;
mod gain;
mod streams;
