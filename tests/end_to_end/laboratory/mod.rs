//! Networks whose nodes a `[nodes]` table puts on radios, here and behind ssh.

mod bench;
mod local;
mod manual;
mod remote;
mod sshd;
