//! Who is at the other end, and whether it has the key.
//!
//! Each end draws a *nonce* when it starts, and a *session* is a pair of them. Every tag covers both, so nothing that was
//! sent before either end started passes now, and no state need outlive a process. Within a session, reports have a
//! rising counter and packets a number. Nothing is encrypted.

use std::fmt::{self, Debug};

use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};

use super::label::Flow;
use super::message::{Carried, Report, Standing};
use crate::fec::crc32;

/// Of HMAC-SHA-256. It is the least that RFC 2104 advises.
const TAG_BYTES: usize = 10;
/// The nonces of earlier sessions that an end keeps. Then it draws a new one of its own, which voids them all.
const MOST_RETIRED: usize = 1024;
/// A report that took the way through a relay can be overtaken, but not by so many.
const OVERTAKEN: u32 = 16;

type Nonce = [u8; 6];

/// The secret that both ends share.
#[derive(Clone)]
pub(crate) struct Key(Hmac<Sha256>);

impl Key {
    pub(crate) fn new(secret: &[u8]) -> Self {
        Self(Hmac::new_from_slice(secret).expect("HMAC takes a key of any length"))
    }
}

impl Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key")
    }
}

/// What to make of a report.
#[derive(Debug, PartialEq)]
pub(crate) enum Verdict {
    /// It is true and new. With `restarted` it begins another session.
    Accepted { report: Report, restarted: bool },
    /// It says nothing new, and may well be honest.
    Ignored,
    /// It has another key or none, or is played again.
    Rejected,
}

pub(crate) struct Session {
    key: Option<Key>,
    /// The flow that this end sends.
    flow: Flow,
    own: Nonce,
    /// The other end's nonce: proven, or else merely heard.
    peer: Option<Nonce>,
    is_proven: bool,
    retired: Vec<Nonce>,
    /// The counters of the last reports, ours and theirs.
    sent: u32,
    heard: u32,
    /// An end that only listens takes part in no session. Without a key it follows whichever it hears.
    listens_only: bool,
    id: Option<u16>,
}

fn nonce_from(bytes: &[u8]) -> Nonce {
    let digest = Sha256::digest(bytes);
    std::array::from_fn(|at| digest[at])
}

impl Session {
    /// With a key, `seed` must never have been used before.
    pub(crate) fn new(flow: Flow, key: Option<Key>, seed: u64, listens_only: bool) -> Self {
        let own = nonce_from(&[&seed.to_be_bytes()[..], &[flow as u8]].concat());
        Self {
            key,
            flow,
            own,
            peer: None,
            is_proven: false,
            retired: Vec::new(),
            sent: 0,
            heard: 0,
            listens_only,
            id: None,
        }
    }

    /// What the headers of this session's packets carry, once there is one.
    pub(crate) fn id(&self) -> Option<u16> {
        self.id
    }

    /// Whether packets with this in their headers may belong to the session that is about to begin.
    pub(crate) fn awaits(&self, id: u16) -> bool {
        self.id_with(self.peer) == id
    }

    pub(crate) fn has_key(&self) -> bool {
        self.key.is_some()
    }

    pub(crate) fn tag_bytes(&self) -> usize {
        if self.has_key() { TAG_BYTES } else { 0 }
    }

    /// Both nonces, the source's first.
    fn nonces(&self, own: Nonce, peer: Option<Nonce>) -> [Nonce; 2] {
        if self.flow == Flow::Down {
            [own, peer.unwrap_or_default()]
        } else {
            [peer.unwrap_or_default(), own]
        }
    }

    fn id_with(&self, peer: Option<Nonce>) -> u16 {
        crc32(self.nonces(self.own, peer).as_flattened()) as u16
    }

    /// A report has no `number`.
    fn mac(&self, nonces: [Nonce; 2], flow: Flow, number: Option<i64>, bytes: &[u8]) -> Option<Hmac<Sha256>> {
        let mac = self.key.as_ref()?.0.clone().chain_update(nonces.as_flattened()).chain_update([flow as u8]);
        Some(mac.chain_update(number.unwrap_or(-1).to_be_bytes()).chain_update(bytes))
    }

    fn tag(&self, number: Option<i64>, bytes: &[u8]) -> Vec<u8> {
        let mac = self.mac(self.nonces(self.own, self.peer), self.flow, number, bytes);
        mac.map(|mac| mac.finalize().into_bytes()[..TAG_BYTES].to_vec()).unwrap_or_default()
    }

    fn holds(&self, nonces: [Nonce; 2], number: Option<i64>, bytes: &[u8], tag: &[u8]) -> bool {
        let mac = self.mac(nonces, self.flow.reversed(), number, bytes);
        tag.len() == self.tag_bytes() && mac.is_none_or(|mac| mac.verify_truncated_left(tag).is_ok())
    }

    /// Completes our `report`, and signs it as the node `from`.
    pub(crate) fn sign(&mut self, from: usize, report: Report) -> Carried {
        self.sent = self.sent.saturating_add(1);
        let standing = if self.peer.is_none() { Standing::Alone } else { report.standing };
        let session = self.id_with(self.peer).to_be_bytes();
        let report = Report { nonce: self.own, session, counter: self.sent, standing, ..report };
        let body = postcard::to_allocvec(&report).unwrap_or_default();
        Carried { from: from as u8, delay: 0, tag: self.tag(None, &body), body }
    }

    pub(crate) fn judge(&mut self, carried: &Carried) -> Verdict {
        let Some(report) = carried.report() else { return Verdict::Rejected };
        let (theirs, id, is_alone) =
            (Some(report.nonce), u16::from_be_bytes(report.session), report.standing == Standing::Alone);
        if !self.is_proven {
            self.peer = theirs;
        }
        let nonces = self.nonces(if is_alone { Nonce::default() } else { self.own }, theirs);
        let follows = self.listens_only && !self.has_key();
        if !follows && !self.holds(nonces, None, &carried.body, &carried.tag)
            || self.retired.contains(&report.nonce)
        {
            return Verdict::Rejected;
        } else if is_alone || !follows && id != self.id_with(theirs) {
            return Verdict::Ignored;
        }
        let restarted = self.id != Some(id) || self.peer != theirs;
        if !restarted && report.counter <= self.heard {
            return if self.heard - report.counter > OVERTAKEN {
                Verdict::Rejected
            } else {
                Verdict::Ignored
            };
        }
        self.retired.extend(self.peer.filter(|&old| Some(old) != theirs));
        (self.peer, self.is_proven, self.id, self.heard) = (theirs, true, Some(id), report.counter);
        if self.retired.len() > MOST_RETIRED {
            (self.own, self.is_proven, self.id) = (nonce_from(&self.own), false, None);
            self.retired.clear();
        }
        Verdict::Accepted { report, restarted }
    }

    /// Adds the tag to one of our packets.
    pub(crate) fn seal(&self, number: i64, packet: &mut Vec<u8>) {
        packet.extend(self.tag(Some(number), packet));
    }

    /// Whether a packet of the other end's has the right tag.
    pub(crate) fn vouches_for(&self, number: i64, packet: &[u8]) -> bool {
        let (bytes, tag) = packet.split_at(packet.len().saturating_sub(self.tag_bytes()));
        self.holds(self.nonces(self.own, self.peer), Some(number), bytes, tag)
    }
}
