//! What the three node commands share: the choice of a radio, the records kept, and the report at the end.

mod files;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::progress::{Progress, describe};
use super::{ConfigArgs, output, values};
use crate::dashboard::{self, Dashboard};
use crate::error::{Error, Result};
use crate::node::{Credentials, Network, Role};
use crate::radio::diagnosis::{Diagnosis, Listener, Tap, diagnose};
use crate::radio::file::FileOptions;
use crate::radio::{self, Radio, RadioNeeds, Recorder, pipe, refuse_overwriting, sigmf_files};
use crate::runtime::{
    Advice, Config, Ending, Metrics, Overview, Station, Status, advice, command_of, hold, process, words,
};
use crate::transport::{Endpoint, Receiver, Sender, Tunnel};
use files::FileArgs;

#[derive(clap::Args)]
#[command(next_help_heading = "Radio (one of --emulator, --device, or the files)")]
struct RadioArgs {
    /// Join the emulator at this address
    #[arg(long, value_name = "ADDR", conflicts_with_all = ["device", "rx_file", "tx_file"])]
    emulator: Option<String>,
    /// Use a SoapySDR device, as in driver=hackrf,serial=1234 [default: this node's in `[nodes]`]
    #[arg(long, value_name = "SOAPY_ARGS", conflicts_with_all = ["rx_file", "tx_file"])]
    device: Option<String>,
    #[command(flatten)]
    files: FileArgs,
}

#[derive(clap::Args)]
pub(super) struct NodeArgs {
    #[command(flatten)]
    pub config: ConfigArgs,
    /// Stop after this long by the clock
    #[arg(long, value_name = "SECONDS", value_parser = values::seconds)]
    timeout: Option<Duration>,
    /// Save what the node hears (or a source sends) as SigMF, with its bursts annotated
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Write one line of JSON for each packet
    #[arg(long, value_name = "FILE")]
    metrics: Option<PathBuf>,
    /// Serve a live page, on loopback unless ADDR says otherwise
    #[arg(long, value_name = "ADDR", num_args = 0..=1, default_missing_value = "")]
    dashboard: Option<dashboard::Address>,
    /// End with one line of JSON on standard output
    #[arg(long)]
    pub json: bool,
    /// Send statuses to `run`, on standard error.
    #[arg(long, hide = true)]
    supervised: bool,
    /// Put pictures in them.
    #[arg(long, hide = true)]
    watched: bool,
    /// Start the device only when `run` says so.
    #[arg(long, hide = true)]
    held: bool,
    #[command(flatten)]
    radio: RadioArgs,
}

/// What one command adds to a node.
#[derive(Default)]
pub(super) struct Job<'a> {
    pub sender: Option<Sender>,
    pub receivers: Vec<Receiver>,
    pub tunnel: Option<Tunnel>,
    pub credentials: Credentials,
    /// Its --input or --output.
    pub data: Option<&'a Endpoint>,
    pub decoder_threads: usize,
    pub patience: Option<Duration>,
}

/// How a node ended.
pub(super) struct Ended {
    pub status: Status,
    pub ending: Ending,
    /// Why it had few packets or none, if so.
    pub diagnosis: Option<String>,
}

impl NodeArgs {
    pub(super) fn on_recordings(&self) -> bool {
        self.radio.files.rx_file.is_some() || self.radio.files.tx_file.is_some()
    }

    /// Refuses a command that would write over one of its own files.
    pub(super) fn check(&self, role: Role, data: Option<&Endpoint>, key_file: Option<&Path>) -> Result<()> {
        let rx_file = &self.radio.files.rx_file;
        if matches!(role, Role::User(_)) && self.on_recordings() {
            return Err(Error::bad_input("xor users answer each other, so they cannot run on recordings"));
        }
        self.refuse_sharing(role, data)?;
        let data = data.and_then(Endpoint::path);
        let parts = ["sigmf-data", "sigmf-meta"].map(|extension| {
            let rx_file = rx_file.as_ref()?;
            let named = rx_file.extension().is_some_and(|given| given.to_string_lossy().starts_with("sigmf"));
            Some(if named {
                rx_file.with_extension(extension)
            } else {
                format!("{}.{extension}", rx_file.display()).into()
            })
        });
        let mut read =
            vec![("the configuration", Some(self.config.config.as_path()).filter(|path| path.is_file()))];
        read.push(("the key", key_file));
        let rx_file = rx_file.clone().filter(|path| !pipe::is_pipe(path));
        read.extend([&rx_file, &parts[0], &parts[1]].map(|path| ("the recording to read", path.as_deref())));
        if role == Role::Destination {
            values::refuse_clash(("--output", data), &read)?;
        }
        read.push(("the data's file", data));
        values::refuse_clash(("--metrics", self.metrics.as_deref()), &read)?;
        let inputs: Vec<&Path> =
            read.iter().filter_map(|(_, path)| *path).chain(self.metrics.as_deref()).collect();
        let mut outputs = self.radio.files.options().written();
        outputs.extend(self.record.iter().flat_map(|path| sigmf_files(path)));
        refuse_overwriting(&inputs, &outputs)
    }

    fn sends_to_standard_output(&self) -> bool {
        self.radio.files.tx_file.as_deref().is_some_and(pipe::is_standard_output)
    }

    /// Refuses two things on one standard stream.
    fn refuse_sharing(&self, role: Role, data: Option<&Endpoint>) -> Result<()> {
        if self.record.as_deref().is_some_and(pipe::is_standard_output) {
            return Err(Error::bad_input("--record writes SigMF, which cannot go to standard output"));
        }
        let metrics =
            self.metrics.as_deref().is_some_and(|path| path != "-" && pipe::is_standard_output(path));
        let writers = [
            // These two are both lines of JSON, and may mix.
            (if self.json { "--json" } else { "--metrics" }, self.json || metrics),
            ("--tx-file", self.sends_to_standard_output()),
            ("--output", role == Role::Destination && data.is_some_and(Endpoint::is_standard_output)),
        ];
        let readers = [
            ("the configuration", pipe::is_standard_input(&self.config.config)),
            ("--rx-file", self.radio.files.rx_file.as_deref().is_some_and(pipe::is_standard_input)),
        ];
        for (users, stream) in [(&writers[..], "output"), (&readers[..], "input")] {
            let mut names = users.iter().filter_map(|&(name, uses)| uses.then_some(name));
            if let (Some(first), Some(second)) = (names.next(), names.next()) {
                return Err(Error::bad_input(format_args!(
                    "{first} and {second} cannot both use standard {stream}"
                )));
            }
        }
        Ok(())
    }

    /// The device that the flag names, or else the node's own in a laboratory.
    fn device<'a>(&'a self, config: &'a Config, role: Role) -> Option<&'a str> {
        let listed = config.nodes.node(role).filter(|_| !self.on_recordings());
        self.radio.device.as_deref().or(listed.map(|node| node.device.as_str()))
    }

    fn open_radio(
        &self,
        config: &Config,
        role: Role,
        needs: &RadioNeeds,
        files: &FileOptions,
    ) -> Result<Box<dyn Radio>> {
        match (&self.radio.emulator, self.device(config, role)) {
            (Some(address), _) => radio::emulated::connect(address, &role.station_name(), needs),
            (_, Some(args)) => {
                let (settings, chosen) = (config.radio_of(role), config.frequency_set_by_user);
                let open = |checked: &dyn Fn() -> Result<()>| {
                    radio::device::open(args, settings, needs, chosen, checked)
                };
                if self.held { hold::open(open) } else { open(&|| Ok(())) }
            }
            _ => {
                let deadline = self.timeout.map(|timeout| Instant::now() + timeout);
                let stop =
                    move || process::stop_requested() || deadline.is_some_and(|it| Instant::now() >= it);
                radio::file::open(files, needs, Arc::new(stop))
            }
        }
    }

    /// Runs the node to its end, and prints its report. `job` is called again if a recording is read again.
    pub(super) fn run<'a>(
        &self,
        config: &Config,
        network: &Network,
        role: Role,
        job: impl Fn() -> Result<Job<'a>>,
    ) -> Result<Ended> {
        if self.radio.emulator.is_none() && self.device(config, role).is_none() && !self.on_recordings() {
            return Err(Error::bad_input(format_args!(
                "a node needs a radio: --emulator ADDR, --device SOAPY_ARGS, --rx-file and --tx-file, or a \
                 [nodes.{}] table",
                role.station_name()
            )));
        }
        let first_job = job()?;
        let data = first_job.data;
        let mut overview = match &self.dashboard {
            Some(address) => {
                let dashboard = Dashboard::bind(address)?.serve(self.radio.emulator.as_deref());
                tracing::info!("dashboard at {}", dashboard.url());
                Some(Overview::new(dashboard, self.config.title(), config, network))
            }
            None => None,
        };
        let mut files = self.radio.files.options();
        let mut pass = self.pass(config, network, role, first_job, &files, overview.as_mut())?;
        let repeatable = !files.swap_iq && !files.rx.iter().chain(&files.tx).any(|path| pipe::is_pipe(path));
        if repeatable && pass.1 == Ok(Ending::RadioEnded) && pass.2.as_ref().is_some_and(|it| it.swapped) {
            tracing::warn!(
                "I and Q are swapped, which mirrors the spectrum; reading it again, as --swap-iq would"
            );
            files.swap_iq = true;
            pass = self.pass(config, network, role, job()?, &files, overview.as_mut())?;
        }
        let (status, ending, diagnosis) = (pass.0, pass.1, pass.2.map(|it| it.text));
        let printed =
            self.report(role, &status, &advice(&[&status], &config.air), diagnosis.as_deref(), data);
        // `run` shows its destination's error only if that is what ended the run.
        let unspoken = role != Role::Destination
            || ending.is_err()
            || self.supervised && ending == Ok(Ending::Interrupted);
        if let Some(why) = diagnosis.as_ref().filter(|_| unspoken) {
            tracing::warn!("{}: {why}", shortfall(&status));
        }
        let ending = ending?;
        // A closed pipe must not turn an incomplete transfer into a success.
        printed.or_else(|error| if error == output::closed() { Ok(()) } else { Err(error) })?;
        Ok(Ended { status, ending, diagnosis })
    }

    /// Opens the radio, and runs a node on it.
    fn pass(
        &self,
        config: &Config,
        network: &Network,
        role: Role,
        job: Job<'_>,
        files: &FileOptions,
        overview: Option<&mut Overview>,
    ) -> Result<(Status, Result<Ending>, Option<Diagnosis>)> {
        let (rx_antennas, tx_antennas) = network.antennas(role);
        let needs = RadioNeeds::new(
            &config.air,
            (rx_antennas, if job.credentials.listens_only { 0 } else { tx_antennas }),
        );
        let (mut node, tap) = (network.node(role)?, Tap::new(&needs));
        node.join_with(job.credentials);
        let recorder = self.record.as_ref().map(|path| Recorder::create(path, &needs)).transpose()?;
        let metrics = self.metrics.as_ref().map(|path| Metrics::create(path, network, role)).transpose()?;
        let radio = self.open_radio(config, role, &needs, files)?;
        process::catch_signals();
        let station = Station {
            network: network.clone(),
            air: config.air.clone(),
            role,
            node,
            radio,
            on_recordings: self.on_recordings(),
            on_pipe: files.tx.as_ref().or(files.rx.as_ref()).is_some_and(|path| pipe::is_pipe(path)),
            tap: tap.clone(),
            sender: job.sender,
            tunnel: job.tunnel,
            receivers: job.receivers,
            decoder_threads: job.decoder_threads,
            recorder,
            metrics,
            timeout: self.timeout,
            patience: job.patience,
            watched: self.watched || overview.is_some(),
        };
        let (status, ending) = std::thread::scope(|scope| {
            // A blocked terminal or pipe must not hold up a radio, so another thread does the showing.
            let (statuses, to_show) = crossbeam_channel::bounded::<Status>(64);
            scope.spawn(|| self.show(to_show, overview));
            let every =
                if self.supervised || station.watched { Duration::ZERO } else { Duration::from_millis(200) };
            station.run(every, &mut move |status| drop(statuses.try_send(status)))
        });
        if let Err(error @ Error::BadInput(_)) = ending {
            return Err(error);
        }
        let received = status.received.unwrap_or_default();
        let deaf = match role {
            _ if network.is_two_way() => role != Role::Source && status.links.is_empty(),
            Role::Destination => !received.complete && received.packets_ok <= received.packets_failed,
            _ => {
                matches!(role, Role::Relay(_))
                    && status.relayed.as_ref().is_some_and(|it| it.packets_relayed == 0)
            }
        };
        let listener = Listener {
            network,
            air: &config.air,
            role,
            on_file: self.on_recordings(),
            packets_ok: received.packets_ok,
        };
        let diagnosis = tap.close().filter(|_| deaf).map(|evidence| diagnose(&evidence, &listener));
        Ok((status, ending, diagnosis))
    }

    fn show(&self, statuses: crossbeam_channel::Receiver<Status>, mut overview: Option<&mut Overview>) {
        let mut progress = Progress::new();
        for status in statuses {
            if self.supervised {
                words::tell(&status);
                continue;
            }
            progress.show(&status);
            overview.iter_mut().for_each(|overview| overview.update(status.clone()));
        }
    }

    fn report(
        &self,
        role: Role,
        status: &Status,
        advice: &[Advice],
        diagnosis: Option<&str>,
        data: Option<&Endpoint>,
    ) -> Result<()> {
        if self.supervised {
            words::tell(status);
            return Ok(());
        }
        if self.json {
            let mut line = serde_json::to_value(status).map_err(Error::failed)?;
            line["role"] = command_of(role).0.into();
            line["advice"] = serde_json::to_value(advice).map_err(Error::failed)?;
            if let Some(diagnosis) = diagnosis {
                line["diagnosis"] = diagnosis.into();
            }
            return output::json(&line);
        }
        let mut lines = vec![format!("{}: {}", status.name, describe(status))];
        for link in &status.links {
            let (from, snr_db, khz) = (&link.from, link.snr_db, link.cfo_hz / 1e3);
            lines.push(format!("  from {from}: SNR {snr_db:.1} dB, carrier offset {khz:+.2} kHz"));
        }
        let Status { samples, cpu_seconds, late_bursts, overflows, underflows, discarded_bursts, .. } =
            status;
        let cpu_time = crate::text::seconds(*cpu_seconds);
        lines.push(format!(
            "  {samples} samples in {cpu_time} of CPU time, {late_bursts} late bursts, {overflows} overflows"
        ));
        if underflows + discarded_bursts > 0 {
            lines.push(format!("  {underflows} underflows, {discarded_bursts} bursts discarded"));
        }
        lines.extend(status.two_way.map(|counts| format!("  {counts}")));
        lines.extend(status.gains.rx_gain.map(|gain| format!("  {gain}")));
        lines.extend(status.interference.and_then(|it| it.describe()).map(|text| format!("  {text}")));
        lines.extend(advice.iter().map(|advice| format!("  {advice}")));
        let samples = self.sends_to_standard_output().then_some(&Endpoint::Standard);
        output::report(lines.join("\n"), samples.or(data.filter(|_| role == Role::Destination)))
    }
}

/// What a relay or a destination had, when that was not enough.
pub(super) fn shortfall(status: &Status) -> String {
    let received = status.received.unwrap_or_default();
    match (received.packets_ok, received.packets_failed, received.progress.total_bytes) {
        (0, 0, _) if status.relayed.is_some() && !status.links.is_empty() => "no packet was relayed".into(),
        (0, 0, _) if status.two_way.is_some_and(|counts| counts.rejected > 0) => {
            "all that was heard had another key or none, or was played again".into()
        }
        (0, 0, _) if status.two_way.is_some() && !status.links.is_empty() => {
            "the other end was heard, but sent no data; it may not hear this one".into()
        }
        (0, 0, _) => "no packet was heard".into(),
        (0, failed, _) => format!("{failed} packets were heard, but none well enough"),
        (_, _, Some(total)) => format!("about {} of {total} bytes had arrived", received.progress.bytes),
        (good, ..) => format!("{good} good packets had arrived"),
    }
}
