//! `source`, `relay` and `dest`.

use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::attach::{Ended, Job, NodeArgs, shortfall};
use super::link::LinkArgs;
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
  cooplink source two-way-relay --tun coop0 --key-file key --emulator 127.0.0.1:5720
  cooplink source xor-3 --id 2 --input mine.txt --emulator 127.0.0.1:5720")]
pub(super) struct SourceArgs {
    /// A file, - for standard input, or udp://HOST:PORT to listen on
    #[arg(long, value_name = "FILE", value_parser = values::endpoint(), value_hint = clap::ValueHint::FilePath)]
    #[arg(required_unless_present = "tun", conflicts_with = "tun")]
    input: Option<Endpoint>,
    /// The share of extra packets, so that 1 doubles the length [default: 0.25 on a recording; a radio sends
    /// until stopped]
    #[arg(long, value_name = "X", value_parser = values::redundancy, allow_negative_numbers = true)]
    redundancy: Option<f64>,
    /// Which user of an xor group this is, from 1
    #[arg(long, value_name = "K")]
    id: Option<usize>,
    #[command(flatten)]
    link: LinkArgs,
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
    if network.is_two_way() && args.node.on_recordings() {
        return Err(Error::bad_input("a two-way source waits for answers, so it cannot run on recordings"));
    }
    args.node.check(role, args.input.as_ref(), args.link.key_file())?;
    let credentials = args.link.credentials(&network, false)?;
    let open = |input: &Endpoint| {
        let unasked = match args.node.on_recordings() {
            true => Redundancy::Recording,
            // A file's repair packets are sent only to a destination that has started again, and needs more.
            false if network.is_two_way() && input.is_live()? => Redundancy::Share(0.0),
            false => Redundancy::Radio,
        };
        Sender::open(input, config.air.packet_bytes, args.redundancy.map_or(unasked, Redundancy::Share))
    };
    let job = || {
        let (sender, data) = (args.input.as_ref().map(open).transpose()?, args.input.as_ref());
        Ok(Job {
            sender,
            tunnel: args.link.tunnel()?,
            credentials: credentials.clone(),
            data,
            ..Job::default()
        })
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
    args.node.check(role, None, None)?;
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
  cooplink dest two-way-relay --tun coop1 --key-file key --emulator 127.0.0.1:5720

A file appears under its name only once it is whole and matches its hash.")]
pub(super) struct DestArgs {
    /// A file, - for standard output, or udp://HOST:PORT to send to. For xor, a folder
    #[arg(long, value_name = "FILE", value_parser = values::endpoint(), value_hint = clap::ValueHint::AnyPath)]
    #[arg(required_unless_present = "tun", conflicts_with = "tun")]
    output: Option<Endpoint>,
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
    link: LinkArgs,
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
    let Some(output) = args.output.as_ref().filter(|_| group > 0) else {
        return Ok(Vec::from_iter(args.output.clone()));
    };
    let needs_folder = |why: &dyn std::fmt::Display| {
        Error::bad_input(format_args!("with xor, --output is a folder for the users' files; {output}: {why}"))
    };
    let folder = output.path().ok_or_else(|| needs_folder(&"not a path"))?;
    std::fs::create_dir_all(folder).map_err(|error| needs_folder(&error))?;
    Ok((1..=wanted).map(|user| Endpoint::Path(user_file(folder, user))).collect())
}

pub(super) fn dest(args: &DestArgs) -> Result<()> {
    args.node.check(Role::Destination, args.output.as_ref(), args.link.key_file())?;
    let config = args.node.config.load()?;
    let network = config.network()?;
    let credentials = args.link.credentials(&network, args.node.on_recordings())?;
    let outputs = outputs(args, users(&network))?;
    let cores = || std::thread::available_parallelism().map_or(1, NonZero::get).min(16);
    let job = || {
        Ok(Job {
            receivers: outputs.iter().map(Receiver::open).collect::<Result<_>>()?,
            tunnel: args.link.tunnel()?,
            credentials: credentials.clone(),
            data: args.output.as_ref(),
            decoder_threads: args.threads.map_or_else(cores, usize::from),
            patience: args.patience,
            ..Job::default()
        })
    };
    let ended = args.node.run(&config, &network, Role::Destination, job)?;
    // A tunnel has no end to fall short of.
    if args.link.tun.is_some() { Ok(()) } else { verdict(ended, args.patience.unwrap_or_default()) }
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
