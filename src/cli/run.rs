//! `run`: a whole network, on the emulator or on the radios of a laboratory.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde_json::json;

use super::nodes::user_file;
use super::progress::Progress;
use super::{ConfigArgs, output, values};
use crate::dashboard::{self, Dashboard};
use crate::error::{Error, Result};
use crate::mac::Timing;
use crate::mac::two_way::efficiency;
use crate::node::{Network, Role};
use crate::runtime::scratch::Scratch;
use crate::runtime::supervisor::{self, Audience};
use crate::runtime::{
    Config, Emulation, Overview, Plan, Profile, Status, command_of, flight_seconds, process,
};
use crate::transport::Endpoint;

/// Air time with no progress, beyond any scripted outage, after which a link counts as hopeless.
const PATIENCE_SECONDS: f64 = 15.0;

/// Start every node, carry a file, and report
///
/// The nodes run on the emulator, or on their radios if the configuration has a `[nodes]` table.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cooplink run idf-golden --input photo.jpg --output copy.jpg
  cooplink run idf-golden --dashboard                    block the direct path, and watch the relay carry on
  cooplink run dstc-4 --snr 25 --relays-down 2 --json
  cooplink run idf-golden --real-time --input udp://127.0.0.1:5000 --output udp://127.0.0.1:5001
  cooplink run idf-golden --via-soapy hackrf
  cooplink run lab.toml --input photo.jpg --output copy.jpg      on the radios that [nodes] names")]
pub(super) struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    /// A file, - for standard input, or udp://HOST:PORT to listen on [default: a generated file]
    #[arg(long, value_name = "FILE", value_parser = values::endpoint(), value_hint = clap::ValueHint::FilePath)]
    input: Option<Endpoint>,
    /// A file, - for standard output, or udp://HOST:PORT to send to. For xor, a folder [default: none is kept]
    #[arg(long, value_name = "FILE", value_parser = values::endpoint(), value_hint = clap::ValueHint::AnyPath)]
    output: Option<Endpoint>,
    /// The air time that the generated file takes [default: 5; 60 with --real-time; 600 with --dashboard]
    #[arg(long, value_name = "SECONDS", value_parser = values::seconds, conflicts_with = "input")]
    duration: Option<Duration>,
    /// Mean Es/N0 on each link, in dB; short for --set channel.snr_db=DB
    #[arg(long, value_name = "DB", value_parser = values::decibels, allow_hyphen_values = true)]
    snr: Option<f64>,
    /// Fixes the fades, clocks and noise, and in virtual time the result
    #[arg(long, value_name = "S", default_value_t = 1)]
    seed: u64,
    /// Pace the channel by the clock, so that a slow node overflows
    #[arg(long)]
    real_time: bool,
    /// Leave the last D relays (or xor users) silent
    #[arg(long, value_name = "D", default_value_t = 0)]
    relays_down: usize,
    /// The share of extra packets [default: a file is sent until it is whole]
    #[arg(long, value_name = "X", value_parser = values::redundancy, allow_negative_numbers = true)]
    redundancy: Option<f64>,
    /// Stop after this long by the clock
    #[arg(long, value_name = "SECONDS", value_parser = values::seconds)]
    timeout: Option<Duration>,
    /// Give up after this much air time with no progress [default: about 15; never with a stream or --dashboard]
    #[arg(long, value_name = "SECONDS", value_parser = values::seconds)]
    patience: Option<Duration>,
    /// Put every node behind libSoapySDR and the driver module in hw/
    #[arg(long, value_name = "PROFILE", ignore_case = true)]
    via_soapy: Option<Profile>,
    /// Where the emulator listens, for nodes started by hand [default: any free port on loopback]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// Serve a live page, on loopback unless ADDR says otherwise
    #[arg(long, value_name = "ADDR", num_args = 0..=1, default_missing_value = "")]
    dashboard: Option<dashboard::Address>,
    /// Write one line of JSON for each packet, as the destination saw it
    #[arg(long, value_name = "FILE")]
    metrics: Option<PathBuf>,
    /// Save what each node hears (and the source sends) as SigMF, in this folder
    #[arg(long, value_name = "FOLDER")]
    record: Option<PathBuf>,
    /// Print one JSON object a line: one as each process starts, and the report last
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: &Args) -> Result<()> {
    process::catch_signals();
    let scratch = Scratch::new()?;
    let plan = args.plan(&scratch)?;
    let dashboard = args.dashboard.as_ref().map(Dashboard::bind).transpose()?;
    let mut terminal =
        Terminal { args, plan: &plan, progress: Progress::new(), listener: dashboard, overview: None };
    let (report, mut outcome) = supervisor::run(&plan, &mut terminal);
    drop(terminal);
    let Some(mut report) = report else { return outcome };
    if outcome.is_ok() {
        outcome = check_copies(&plan);
        report.complete = outcome.is_ok();
    }
    outcome.and(if args.json { output::json(&report) } else { output::report(report, Some(&plan.output)) })
}

impl Args {
    /// Checks the request, and makes the files that its processes need in `scratch`.
    fn plan(&self, scratch: &Scratch) -> Result<Plan> {
        let folder = scratch.path();
        let (config, text) = self.settings()?;
        let network = config.network()?;
        let roles = self.roles(&network)?;
        let emulation = match config.nodes.is_empty() {
            true => Some(self.emulation(folder, &text)?),
            false => check_laboratory(&config, &network, &roles).map(|()| None)?,
        };
        let is_group = roles.contains(&Role::User(1));
        let output = self.output.clone().unwrap_or_else(|| Endpoint::Path(folder.join("copy")));
        output::refuse_sharing(self.json, &output)?;
        let config_file = Some(self.config.config.as_path()).filter(|path| path.is_file());
        let input_file = self.input.as_ref().and_then(Endpoint::path);
        values::refuse_clash(("--output", output.path()), &[("the configuration", config_file)])?;
        let others =
            [("the configuration", config_file), ("--input", input_file), ("--output", output.path())];
        values::refuse_clash(("--metrics", self.metrics.as_deref()), &others)?;
        if matches!(output, Endpoint::Udp(_)) && self.input.as_ref() == Some(&output) {
            return Err(Error::bad_input(
                "--input and --output are one address, so every datagram would go round for ever",
            ));
        }
        let live = self.input.as_ref().map_or(Ok(false), Endpoint::is_live)?;
        if is_group && (live || self.input == Some(Endpoint::Standard)) {
            return Err(Error::bad_input("with xor every user sends the input, so --input must name a file"));
        }
        if let Some(record) = &self.record {
            fs::create_dir_all(record).map_err(|error| {
                Error::bad_input(format_args!("cannot make {}: {error}", record.display()))
            })?;
        }
        let input = match &self.input {
            Some(input) => input.clone(),
            None => {
                Endpoint::Path(scratch.generate(self.packets(&config, &network), &config.air, self.seed)?)
            }
        };
        let watched = self.dashboard.is_some();
        Ok(Plan {
            patience: self.patience.or((!live && !watched).then(|| patience(&config, &network))),
            config,
            emulation,
            folder: folder.into(),
            network,
            roles,
            input,
            output,
            live,
            redundancy: self.redundancy,
            seed: self.seed,
            timeout: self.timeout,
            metrics: self.metrics.iter().map(|path| (Role::Destination, path.clone())).collect(),
            record: self.record.clone(),
            watched,
        })
    }

    fn emulation(&self, folder: &Path, config: &str) -> Result<Emulation> {
        let usual = Emulation::new(folder, config)?;
        Ok(Emulation {
            config_path: usual.config_path,
            real_time: self.real_time,
            listen: self.listen.clone().unwrap_or(usual.listen),
            via_soapy: self.via_soapy.map(|profile| Ok((profile, module_path()?))).transpose()?,
        })
    }

    /// The configuration with the flags applied, and as text for the processes.
    fn settings(&self) -> Result<(Config, String)> {
        let mut document = self.config.document()?;
        document.refuse_in_laboratory(&[
            ("--snr", self.snr.is_some()),
            ("--real-time", self.real_time),
            ("--via-soapy", self.via_soapy.is_some()),
            ("--listen", self.listen.is_some()),
        ])?;
        if let Some(snr_db) = self.snr {
            document.set(&format!("channel.snr_db={snr_db}"))?;
        }
        if self.via_soapy.is_some() && !self.real_time && !document.is_overridden("radio.stall_s") {
            // Virtual time stands still while any node is slow, and that is no fault of the device.
            document.set("radio.stall_s=30")?;
        }
        if self.via_soapy == Some(Profile::Rtlsdr) && !document.config()?.frequency_set_by_user {
            tracing::info!(
                "an RTL-SDR does not tune as high as the presets, so the network moves to 915 MHz"
            );
            document.set("air.frequency_hz=915e6")?;
        }
        // Timing asked for with --set stands, and the radio then says why it cannot be had.
        let needs_turns = self.via_soapy == Some(Profile::Hackrf) && !document.is_overridden("air.timing");
        if needs_turns && document.config()?.air.timing != Timing::Turns {
            tracing::info!("a HackRF has no timestamps, so the nodes take turns");
            document.set("air.timing=turns")?;
        }
        Ok((document.config()?, document.render()))
    }

    fn roles(&self, network: &Network) -> Result<Vec<Role>> {
        let mut roles = network.roles();
        // The first is the source, or the user that must be left, and the last is the destination.
        let (helpers, down) = (roles.len() - 2, self.relays_down);
        if down > helpers {
            let accepts = format_args!("0 to {helpers} in this network");
            return Err(Error::setting("--relays-down", down, accepts));
        }
        roles.drain(1 + helpers - down..=helpers);
        Ok(roles)
    }

    /// The length of the generated file.
    fn packets(&self, config: &Config, network: &Network) -> u64 {
        let usual = match (self.dashboard.is_some(), self.real_time) {
            (true, _) => 600.0,
            (_, true) => 60.0,
            _ => 5.0,
        };
        let samples = self.duration.map_or(usual, |time| time.as_secs_f64()) * config.air.sample_rate_hz;
        if network.is_two_way() {
            let bits = samples * likely_bits_per_sample(config, network);
            return (bits / 8.0 / config.air.packet_bytes as f64).ceil() as u64;
        }
        let senders = network.roles().iter().filter(|role| command_of(**role).0 == "source").count();
        (samples / network.packet_period_samples() / senders as f64).ceil() as u64
    }
}

/// A generous guess at what a two-way link will carry, from the mean SNRs of its channel.
fn likely_bits_per_sample(config: &Config, network: &Network) -> f64 {
    let (topology, destination) = (network.topology(), network.roles().len() - 1);
    let rate = |from, to| {
        f64::from(efficiency((config.channel.snr_db + topology.gain_db(&config.channel, from, to)) as f32))
    };
    let relayed =
        (1..destination).map(|relay| (rate(0, relay).recip() + rate(relay, destination).recip()).recip());
    // A sample has 0.6 of a data cell, and preambles and control take a fifth.
    0.48 * relayed.fold(rate(0, destination), f64::max).max(0.2)
}

fn check_laboratory(config: &Config, network: &Network, roles: &[Role]) -> Result<()> {
    let scheme = config.scheme.name.to_string();
    config.nodes.require(roles, &scheme)?;
    for (role, _) in config.nodes.nodes().filter(|(role, _)| !network.roles().contains(role)) {
        tracing::warn!("{} has no part in {scheme}, and stays silent", role.station_name());
    }
    Ok(())
}

fn patience(config: &Config, network: &Network) -> Duration {
    let outages = config.channel.links.values().flat_map(|link| &link.outages_s);
    let scripted: f64 = outages.map(|[start, end]| end - start).filter(|length| *length < 1e6).sum();
    Duration::from_secs_f64(PATIENCE_SECONDS.max(5.0 * flight_seconds(network, &config.air)) + scripted)
}

/// A search path on which libSoapySDR finds the module: the user's own, then `hw/build` of this checkout.
fn module_path() -> Result<OsString> {
    crate::radio::device::require_support()?;
    let given = std::env::var_os("SOAPY_SDR_PLUGIN_PATH").filter(|path| !path.is_empty());
    let built = || {
        let program = std::env::current_exe().unwrap_or_default();
        let places = program
            .ancestors()
            .skip(1)
            .take(3)
            .chain([Path::new("."), Path::new(env!("CARGO_MANIFEST_DIR"))]);
        places.map(|place| place.join("hw/build")).find(|folder| folder.is_dir())
    };
    given.or_else(|| built().map(OsString::from)).ok_or_else(|| {
        Error::bad_input(
            "--via-soapy needs the driver module: run `make -C hw` in the source, and if this program is \
             installed elsewhere, put that hw/build in SOAPY_SDR_PLUGIN_PATH",
        )
    })
}

/// Compares each copy with the input, where both are files. The destination has checked only a hash.
fn check_copies(plan: &Plan) -> Result<()> {
    let (Some(input), Some(output)) = (plan.input.path(), plan.output.path()) else { return Ok(()) };
    if plan.live || plan.output.is_standard_output() {
        return Ok(());
    }
    let copies = match plan.users() {
        0 => vec![output.to_owned()],
        users => (1..=users).map(|user| user_file(output, user)).collect(),
    };
    copies.iter().filter(|copy| copy.is_file()).try_for_each(|copy| match same_bytes(input, copy) {
        Ok(true) => Ok(()),
        Ok(false) => Err(Error::failed(format_args!("{} differs from {}", copy.display(), input.display()))),
        Err(error) => Err(Error::failed(format_args!("cannot check {}: {error}", copy.display()))),
    })
}

fn same_bytes(a: &Path, b: &Path) -> io::Result<bool> {
    let (mut a, mut b) = (BufReader::new(File::open(a)?), BufReader::new(File::open(b)?));
    loop {
        let (left, right) = (a.fill_buf()?, b.fill_buf()?);
        let count = left.len().min(right.len());
        if count == 0 || left[..count] != right[..count] {
            return Ok(left.is_empty() && right.is_empty());
        }
        a.consume(count);
        b.consume(count);
    }
}

/// Shows a run as it goes.
struct Terminal<'a> {
    args: &'a Args,
    plan: &'a Plan,
    progress: Progress,
    listener: Option<dashboard::Listener>,
    overview: Option<Overview>,
}

impl Terminal<'_> {
    fn serve_dashboard(&mut self, emulator: Option<&str>) {
        let Some(listener) = self.listener.take() else { return };
        let dashboard = listener.serve(emulator);
        let url = dashboard.url();
        self.announce(&format!("dashboard at {url}"), &json!({ "event": "dashboard", "url": url }));
        self.overview =
            Some(Overview::new(dashboard, self.args.config.title(), &self.plan.config, &self.plan.network));
    }

    fn announce(&self, text: &str, line: &serde_json::Value) {
        self.progress.aside(|| tracing::info!("{text}"));
        if self.args.json {
            // The transfer is worth finishing even if nobody reads this.
            let _ = output::json(line);
        }
    }
}

impl Audience for Terminal<'_> {
    fn emulator_started(&mut self, pid: u32, address: &str) {
        let line = json!({ "event": "started", "role": "emulator", "name": "emulator", "pid": pid, "address": address });
        self.announce(&format!("emulator  pid {pid}, at {address}"), &line);
        self.serve_dashboard(Some(address));
    }

    fn node_started(&mut self, role: Role, pid: u32) {
        let ((command, id), name) = (command_of(role), role.station_name());
        let mut line = json!({ "event": "started", "role": command, "id": id, "name": name, "pid": pid });
        let mut text = format!("{name:<9} pid {pid}");
        if let Some(host) = self.plan.host(role) {
            line["host"] = host.into();
            text += &format!(", on {host}");
        }
        self.serve_dashboard(None);
        self.announce(&text, &line);
    }

    fn status(&mut self, status: &Status) {
        if status.received.is_some() {
            self.progress.show(status);
        }
        self.overview.iter_mut().for_each(|overview| overview.update(status.clone()));
    }

    fn node_ended(&mut self, name: &str) {
        self.overview.iter_mut().for_each(|overview| overview.mark_ended(name));
    }

    fn log(&mut self, warning: bool, message: &str) {
        self.progress
            .aside(|| if warning { tracing::warn!("{message}") } else { tracing::info!("{message}") });
    }
}
