//! The nodes and the doctor through libSoapySDR, with only the driver under test loaded.

pub mod bench;
mod doctor;
mod drivers;
mod nodes;
