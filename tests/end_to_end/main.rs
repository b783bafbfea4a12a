//! The program as its users meet it: processes, files, sockets and exit statuses.

mod commands;
mod detectors;
mod format_2;
#[cfg(feature = "soapy")]
mod laboratory;
mod measure;
mod network;
mod recordings;
mod signal;
#[cfg(feature = "soapy")]
mod soapy;
#[cfg(feature = "soapy")]
mod stand_ins;
mod stored;
mod streams;
mod support;
mod two_way;
