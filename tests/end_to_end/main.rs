//! The program as its users meet it: processes, files, sockets and exit statuses.

mod commands;
mod network;
mod recordings;
mod signal;
#[cfg(feature = "soapy")]
mod soapy;
mod stored;
mod streams;
mod support;
