//! The two-way link: the source plans short *cycles* in which every node has a turn, packets are repeated until they
//! are acknowledged, and each burst is coded for the link that it meets. `docs/two-way.md` describes it.

mod cycle;
mod label;
mod links;
mod message;
mod rate;
mod receiving;
mod records;
mod sending;
mod session;
#[cfg(test)]
mod tests;

pub(crate) use cycle::{Claim, Pacing};
pub(crate) use label::{Data, Flow, Label, MOST_DATA_SYMBOLS, Nodes, SOURCE};
pub(crate) use links::{Link, Links, relay_pays};
pub(crate) use message::{Carried, Control, Grant, Plan, RelayReport, Report, Standing};
pub(crate) use rate::{Choice, bits_per_cell, efficiency};
pub(crate) use receiving::{Arrival, Receiving};
pub(crate) use records::{MOST_RECORD_BYTES, Packer, Unpacker};
pub(crate) use sending::{Aim, Sending};
pub(crate) use session::{Key, Session, Verdict};
