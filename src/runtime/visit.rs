//! Runs a command on one node of a laboratory, wherever that is, and waits for it.

use std::path::Path;
use std::time::Duration;

use crossbeam_channel::bounded;

use super::child::Child;
use super::config::Config;
use super::launch::Launch;
use super::member::{Member, News};
use super::process;
use crate::error::{Error, Result};
use crate::node::Role;

/// Runs `command` with the node's configuration and device and with `flags`, and shows `line` what it prints.
/// The error is the command's own, or says why it could not be reached.
pub(crate) fn visit(
    (command, flags): (&str, &[String]),
    role: Role,
    config: &Config,
    folder: &Path,
    mut line: impl FnMut(&str) -> Result<()>,
) -> Result<()> {
    let mut launch = Launch::on_radio(command, role, config, folder)?;
    launch.arguments.extend(flags.iter().map(Into::into));
    let (mouth, words) = bounded(256);
    let mut member = Member::new(Some(role), Child::start(launch, 0, &mouth)?);
    while !process::stop_requested() {
        let Ok((_, word)) = words.recv_timeout(Duration::from_millis(50)) else { continue };
        match member.hear(word) {
            News::Nothing => {}
            News::Log { warning: true, text } => tracing::warn!("{}: {text}", role.station_name()),
            News::Data(text) | News::Log { text, .. } => line(&text)?,
            News::Ended if member.has_succeeded() => return Ok(()),
            News::Ended => return Err(member.epitaph()),
        }
    }
    Err(Error::failed("it was interrupted"))
}
