//! The program as its users meet it: processes, files, sockets and exit statuses.

mod commands;
mod network;
mod recordings;
mod streams;
mod support;
