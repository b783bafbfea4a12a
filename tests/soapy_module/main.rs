//! What `hw/` builds behaves, and misbehaves, as the radios that it imitates.
#![cfg(feature = "soapy")]

mod emulated;
mod stand_ins;
mod streams;
