//! What the three node commands share: the choice of a radio, the records kept, and the report at the end.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::progress::{Progress, describe};
use super::{ConfigArgs, output, values};
use crate::dashboard::{self, Dashboard};
use crate::error::{Error, Result};
use crate::node::{Network, Role};
use crate::radio::file::{FileOptions, refuse_overwriting};
use crate::radio::{self, Radio, RadioNeeds, RawFormat, Recorder};
use crate::runtime::{
    Advice, Board, Config, Ending, Metrics, Station, Status, advice, command_of, hold, process,
};
use crate::transport::{Endpoint, Receiver, Sender};

#[derive(clap::Args)]
#[command(next_help_heading = "Radio (one of --emulator, --device, or the files)")]
struct RadioArgs {
    /// Join the emulator at this address
    #[arg(long, value_name = "ADDR", conflicts_with_all = ["device", "rx_file", "tx_file"])]
    emulator: Option<String>,
    /// Use a SoapySDR device, as in driver=hackrf,serial=1234 [default: this node's in [nodes]]
    #[arg(long, value_name = "SOAPY_ARGS", conflicts_with_all = ["rx_file", "tx_file"])]
    device: Option<String>,
    /// Read what the node hears from a recording: SigMF, or a raw file with --format
    #[arg(long, value_name = "FILE")]
    rx_file: Option<PathBuf>,
    /// Write what the node sends as a SigMF recording
    #[arg(long, value_name = "FILE")]
    tx_file: Option<PathBuf>,
    /// The sample type of a raw --rx-file, such as ci8, cu8, ci16_le or cf32_le
    #[arg(long, value_name = "TYPE", requires = "rx_file")]
    format: Option<RawFormat>,
    /// The sample rate of --rx-file, where it does not say
    #[arg(long, value_name = "HZ", requires = "rx_file", value_parser = values::hertz)]
    rate: Option<f64>,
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
    /// Its --input or --output.
    pub data: Option<&'a Endpoint>,
    pub decoder_threads: usize,
    pub patience: Option<Duration>,
}

impl NodeArgs {
    pub(super) fn on_recordings(&self) -> bool {
        self.radio.rx_file.is_some() || self.radio.tx_file.is_some()
    }

    /// Refuses a command that would write over one of its own files.
    pub(super) fn check(&self, role: Role, data: Option<&Endpoint>) -> Result<()> {
        let RadioArgs { rx_file, tx_file, .. } = &self.radio;
        if matches!(role, Role::User(_)) && self.on_recordings() {
            return Err(Error::bad_input("xor users answer each other, so they cannot run on recordings"));
        }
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
        read.extend([rx_file, &parts[0], &parts[1]].map(|path| ("the recording to read", path.as_deref())));
        if role == Role::Destination {
            values::refuse_clash(("--output", data), &read)?;
        }
        read.push(("the data's file", data));
        values::refuse_clash(("--metrics", self.metrics.as_deref()), &read)?;
        let inputs: Vec<&Path> =
            read.iter().filter_map(|(_, path)| *path).chain(self.metrics.as_deref()).collect();
        let outputs: Vec<&Path> = tx_file.iter().chain(&self.record).map(PathBuf::as_path).collect();
        refuse_overwriting(&inputs, &outputs)
    }

    /// The device that the flag names, or else the node's own in a laboratory.
    fn device<'a>(&'a self, config: &'a Config, role: Role) -> Option<&'a str> {
        let listed = config.nodes.node(role).filter(|_| !self.on_recordings());
        self.radio.device.as_deref().or(listed.map(|node| node.device.as_str()))
    }

    fn open_radio(&self, config: &Config, role: Role, needs: &RadioNeeds) -> Result<Box<dyn Radio>> {
        let RadioArgs { emulator, rx_file, tx_file, format, rate, .. } = &self.radio;
        match (emulator, self.device(config, role)) {
            (Some(address), _) => radio::emulated::connect(address, &role.station_name(), needs),
            (_, Some(args)) => {
                let open = |checked: &dyn Fn() -> Result<()>| {
                    radio::device::open(
                        args,
                        config.radio_of(role),
                        needs,
                        config.frequency_set_by_user,
                        checked,
                    )
                };
                if self.held { hold::open(open) } else { open(&|| Ok(())) }
            }
            _ => {
                let options =
                    FileOptions { rx: rx_file.clone(), tx: tx_file.clone(), format: *format, rate_hz: *rate };
                radio::file::open(options, needs)
            }
        }
    }

    /// Runs the node to its end, and prints its report.
    pub(super) fn run(
        &self,
        config: &Config,
        network: Network,
        role: Role,
        job: Job<'_>,
    ) -> Result<(Status, Ending)> {
        if self.radio.emulator.is_none() && self.device(config, role).is_none() && !self.on_recordings() {
            return Err(Error::bad_input(format_args!(
                "a node needs a radio: --emulator ADDR, --device SOAPY_ARGS, --rx-file and --tx-file, or a \
                 [nodes.{}] table",
                role.station_name()
            )));
        }
        let needs = RadioNeeds::new(&config.air, network.antennas(role));
        let node = network.node(role)?;
        let mut board = match &self.dashboard {
            Some(address) => {
                let dashboard = Dashboard::bind(address)?.serve(self.radio.emulator.as_deref());
                tracing::info!("dashboard at {}", dashboard.url());
                Some(Board::new(dashboard, self.config.title(), config, &network))
            }
            None => None,
        };
        let recorder = self.record.as_ref().map(|path| Recorder::create(path, &needs)).transpose()?;
        let metrics = self.metrics.as_ref().map(|path| Metrics::create(path, &network, role)).transpose()?;
        let radio = self.open_radio(config, role, &needs)?;
        process::catch_signals();
        let station = Station {
            network,
            air: config.air.clone(),
            role,
            node,
            radio,
            on_recordings: self.on_recordings(),
            sender: job.sender,
            receivers: job.receivers,
            decoder_threads: job.decoder_threads,
            recorder,
            metrics,
            timeout: self.timeout,
            patience: job.patience,
            watched: self.watched || board.is_some(),
        };
        let (status, ending) = std::thread::scope(|scope| {
            // A blocked terminal or pipe must not hold up a radio, so another thread does the showing.
            let (statuses, to_show) = crossbeam_channel::bounded::<Status>(64);
            scope.spawn(|| self.show(to_show, board.as_mut()));
            let every =
                if self.supervised || station.watched { Duration::ZERO } else { Duration::from_millis(200) };
            station.run(every, &mut move |status| drop(statuses.try_send(status)))
        });
        if let Err(error @ Error::BadInput(_)) = ending {
            return Err(error);
        }
        let printed = self.report(role, &status, &advice(&[&status], &config.air), job.data);
        let ending = ending?;
        // A closed pipe must not turn an incomplete transfer into a success.
        printed.or_else(|error| if error == output::closed() { Ok(()) } else { Err(error) })?;
        Ok((status, ending))
    }

    fn show(&self, statuses: crossbeam_channel::Receiver<Status>, mut board: Option<&mut Board>) {
        let mut progress = Progress::new();
        for status in statuses {
            if self.supervised {
                tell_supervisor(&status);
                continue;
            }
            progress.show(&status);
            board.iter_mut().for_each(|board| board.update(status.clone()));
        }
    }

    fn report(&self, role: Role, status: &Status, advice: &[Advice], data: Option<&Endpoint>) -> Result<()> {
        if self.supervised {
            tell_supervisor(status);
            return Ok(());
        }
        if self.json {
            let mut line = serde_json::to_value(status).map_err(Error::failed)?;
            line["role"] = command_of(role).0.into();
            line["advice"] = serde_json::to_value(advice).map_err(Error::failed)?;
            return output::json(&line);
        }
        let mut lines = vec![format!("{}: {}", status.name, describe(status))];
        for link in &status.links {
            let (from, snr_db, khz) = (&link.from, link.snr_db, link.cfo_hz / 1e3);
            lines.push(format!("  from {from}: SNR {snr_db:.1} dB, carrier offset {khz:+.2} kHz"));
        }
        let Status { samples, cpu_seconds, late_bursts, overflows, .. } = status;
        let cpu_time = crate::text::seconds(*cpu_seconds);
        lines.push(format!(
            "  {samples} samples in {cpu_time} of CPU time, {late_bursts} late bursts, {overflows} overflows"
        ));
        if status.underflows + status.discarded_bursts > 0 {
            lines.push(format!(
                "  {} underflows, {} bursts discarded",
                status.underflows, status.discarded_bursts
            ));
        }
        lines.extend(status.gains.rx_gain.map(|gain| format!("  {gain}")));
        lines.extend(advice.iter().map(|advice| format!("  {advice}")));
        output::report(lines.join("\n"), data.filter(|_| role == Role::Destination))
    }
}

fn tell_supervisor(status: &Status) {
    if let Ok(line) = serde_json::to_string(status) {
        // If `run` has gone, this process is about to be stopped anyway.
        let _ = std::io::stderr().write_all((line + "\n").as_bytes());
    }
}
