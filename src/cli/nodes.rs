//! `source`, `relay` and `dest`.

use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::attach::{Ended, Job, NodeArgs, shortfall};
use super::values;
use crate::error::{Error, Result};
use crate::node::{Network, Role};
use crate::runtime::Ending;
use crate::transport::{Delivery, Endpoint, Receiver, Redundancy, Sender};

/// Send a file or a stream
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cooplink source idf-golden --input photo.jpg --tx-file source.sigmf-meta
  cooplink source idf-golden --input udp://127.0.0.1:5000 --emulator 127.0.0.1:5720
  cooplink source idf-golden --input photo.jpg --tx-file photo.cs8 --tx-format hackrf --tx-rate 8e6
  cooplink source lab.toml --input photo.jpg --device driver=uhd
  cooplink source xor-3 --id 2 --input mine.txt --emulator 127.0.0.1:5720")]
pub(super) struct SourceArgs {
    /// A file, - for standard input, or udp://HOST:PORT to listen on
    #[arg(long, value_name = "FILE", value_parser = values::endpoint(), value_hint = clap::ValueHint::FilePath)]
    input: Endpoint,
    /// The share of extra packets, so that 1 doubles the length [default: 0.25 on a recording; a radio sends
    /// until stopped]
    #[arg(long, value_name = "X", value_parser = values::redundancy, allow_negative_numbers = true)]
    redundancy: Option<f64>,
    /// Which user of an xor group this is, from 1
    #[arg(long, value_name = "K")]
    id: Option<usize>,
    #[command(flatten)]
    node: NodeArgs,
}

fn users(network: &Network) -> usize {
    network.roles().iter().filter(|role| matches!(role, Role::User(_))).count()
}

pub(super) fn source(args: &SourceArgs) -> Result<()> {
    let config = args.node.config.load()?;
    let network = config.network()?;
    let role = match (args.id, users(&network)) {
        (None | Some(1), 0) => Role::Source,
        (Some(id), 0) => return Err(Error::setting("--id", id, "only 1 here: only xor has several sources")),
        (Some(id), _) => Role::User(id),
        (None, users) => {
            return Err(Error::bad_input(format_args!("each xor user needs its --id, from 1 to {users}")));
        }
    };
    args.node.check(role, Some(&args.input))?;
    let unasked = if args.node.on_recordings() { Redundancy::Recording } else { Redundancy::Radio };
    let job = || {
        let redundancy = args.redundancy.map_or(unasked, Redundancy::Share);
        let sender = Sender::open(&args.input, config.air.packet_bytes, redundancy)?;
        Ok(Job { sender: Some(sender), data: Some(&args.input), ..Job::default() })
    };
    args.node.run(&config, &network, role, job).map(drop)
}

/// Help a source's packets on their way
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cooplink relay idf-golden --rx-file heard.sigmf-meta --tx-file relay.sigmf-meta
  cooplink relay dstc-4 --id 3 --emulator 127.0.0.1:5720
  cooplink relay lab.toml --device driver=hackrf --dashboard")]
pub(super) struct RelayArgs {
    /// Which relay this is, from 1
    #[arg(long, value_name = "K", default_value_t = 1)]
    id: usize,
    #[command(flatten)]
    node: NodeArgs,
}

pub(super) fn relay(args: &RelayArgs) -> Result<()> {
    let role = Role::Relay(args.id);
    args.node.check(role, None)?;
    let config = args.node.config.load()?;
    args.node.run(&config, &config.network()?, role, || Ok(Job::default())).map(drop)
}

/// Receive a file or a stream
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cooplink dest idf-golden --output copy.jpg --rx-file heard.sigmf-meta
  cooplink dest idf-golden --output copy.jpg --rx-file capture.iq --format ci8 --rate 8e6
  cooplink dest idf-golden --output copy.jpg --rx-file - --format rtlsdr --rate 2.4e6 --centre 2450.25e6
  cooplink dest idf-golden --output udp://127.0.0.1:5001 --emulator 127.0.0.1:5720
  cooplink dest lab.toml --output copy.jpg --device driver=rtlsdr --timeout 60

A file appears under its name only once it is whole and matches its hash.")]
pub(super) struct DestArgs {
    /// A file, - for standard output, or udp://HOST:PORT to send to. For xor, a folder
    #[arg(long, value_name = "FILE", value_parser = values::endpoint(), value_hint = clap::ValueHint::AnyPath)]
    output: Endpoint,
    /// Give up after this much air time with no progress
    #[arg(long, value_name = "SECONDS", value_parser = values::seconds)]
    patience: Option<Duration>,
    /// Threads that decode [default: one for each core, up to 16]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=64))]
    threads: Option<u16>,
    /// For xor, take the files of users 1 to N only
    #[arg(long, value_name = "N")]
    users: Option<usize>,
    #[command(flatten)]
    node: NodeArgs,
}

/// Where an xor destination puts one user's file.
pub(super) fn user_file(folder: &Path, user: usize) -> PathBuf {
    folder.join(Role::User(user).station_name())
}

fn outputs(args: &DestArgs, group: usize) -> Result<Vec<Endpoint>> {
    let wanted = args.users.unwrap_or(group);
    if args.users.is_some() && !(1..=group).contains(&wanted) {
        return Err(Error::bad_input(format_args!(
            "--users is {wanted}, but this network has {group} xor users"
        )));
    }
    if group == 0 {
        return Ok(vec![args.output.clone()]);
    }
    let needs_folder = |why: &dyn std::fmt::Display| {
        Error::bad_input(format_args!(
            "with xor, --output is a folder for the users' files; {}: {why}",
            args.output
        ))
    };
    let folder = args.output.path().ok_or_else(|| needs_folder(&"not a path"))?;
    std::fs::create_dir_all(folder).map_err(|error| needs_folder(&error))?;
    Ok((1..=wanted).map(|user| Endpoint::Path(user_file(folder, user))).collect())
}

pub(super) fn dest(args: &DestArgs) -> Result<()> {
    args.node.check(Role::Destination, Some(&args.output))?;
    let config = args.node.config.load()?;
    let network = config.network()?;
    let outputs = outputs(args, users(&network))?;
    let cores = || std::thread::available_parallelism().map_or(1, NonZero::get).min(16);
    let job = || {
        Ok(Job {
            receivers: outputs.iter().map(Receiver::open).collect::<Result<_>>()?,
            data: Some(&args.output),
            decoder_threads: args.threads.map_or_else(cores, usize::from),
            patience: args.patience,
            ..Job::default()
        })
    };
    verdict(args.node.run(&config, &network, Role::Destination, job)?, args.patience.unwrap_or_default())
}

/// Says why a transfer is not whole.
fn verdict(Ended { status, ending, diagnosis }: Ended, patience: Duration) -> Result<()> {
    let cause = match (status.received.unwrap_or_default().progress.delivery, ending) {
        (Delivery::Whole, _) => return Ok(()),
        (Delivery::Broken, _) => {
            return Err(Error::failed("the stream has ended, and part of it never arrived"));
        }
        (_, Ending::Interrupted) => "it was interrupted".into(),
        (_, Ending::TimedOut) => "it timed out".into(),
        (_, Ending::GaveUp) => {
            format!("nothing new came in {} of air", crate::text::seconds(patience.as_secs_f64()))
        }
        (_, Ending::RadioEnded | Ending::Done) => "the samples ended".into(),
    };
    let why = diagnosis.map(|why| format!(": {why}")).unwrap_or_default();
    Err(Error::failed(format_args!("the transfer is incomplete: {cause}, and {}{why}", shortfall(&status))))
}
