//! The shared medium as a process that nodes reach over TCP.
