//! What `run` is asked to do, and the command line that this gives each of its processes.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use super::config::Config;
use super::launch::Launch;
use super::scratch;
use crate::error::Result;
use crate::mac::AirSettings;
use crate::mac::two_way::Pacing;
use crate::node::{Network, Role};
use crate::phy::grid::SYMBOL;
use crate::transport::Endpoint;

/// A personality of the SoapySDR module in `hw/`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Profile {
    /// Every node is a HackRF, and they take turns
    Hackrf,
    /// Every node is a USRP B210
    B210,
    /// The destination is an RTL-SDR, and the rest are B210s
    Rtlsdr,
}

impl Profile {
    fn of(self, role: Role) -> &'static str {
        match (self, role) {
            (Self::Hackrf, _) => "hackrf",
            (Self::Rtlsdr, Role::Destination) => "rtlsdr",
            _ => "b210",
        }
    }
}

/// The emulator of a run that has no laboratory.
pub(crate) struct Emulation {
    /// A file that holds the configuration, for the processes to read.
    pub config_path: PathBuf,
    pub real_time: bool,
    pub listen: String,
    /// The profile, and the search path that finds its module.
    pub via_soapy: Option<(Profile, OsString)>,
}

impl Emulation {
    /// In virtual time on any free port, with the text of its configuration saved in `folder`.
    pub(crate) fn new(folder: &Path, config: &str) -> Result<Self> {
        let config_path = folder.join("network.toml");
        std::fs::write(&config_path, config).map_err(scratch::failure)?;
        Ok(Self { config_path, real_time: false, listen: "127.0.0.1:0".into(), via_soapy: None })
    }
}

pub(crate) struct Plan {
    pub config: Config,
    /// Without it, the nodes are those of `config.nodes`.
    pub emulation: Option<Emulation>,
    /// For temporary files.
    pub folder: PathBuf,
    pub network: Network,
    /// The nodes to start: all but those that are to stay down.
    pub roles: Vec<Role>,
    pub input: Endpoint,
    pub output: Endpoint,
    /// Whether the input is a pipe or a socket.
    pub live: bool,
    pub redundancy: Option<f64>,
    pub seed: u64,
    pub timeout: Option<Duration>,
    pub patience: Option<Duration>,
    /// The nodes that keep a log of their packets, and where.
    pub metrics: Vec<(Role, PathBuf)>,
    pub record: Option<PathBuf>,
    pub watched: bool,
}

/// The command that a node runs, and its `--id`.
pub(crate) fn command_of(role: Role) -> (&'static str, Option<usize>) {
    match role {
        Role::Source => ("source", None),
        Role::User(id) => ("source", Some(id)),
        Role::Relay(id) => ("relay", Some(id)),
        Role::Destination => ("dest", None),
    }
}

/// The longest that a packet can be under way, from its source's hands to the destination's count.
pub(crate) fn flight_seconds(network: &Network, air: &AirSettings) -> f64 {
    /// Covers a radio's buffers, and the destination's wait for a slot that has faded.
    const HELD_SAMPLES: f64 = (1 << 19) as f64;
    if network.is_two_way() {
        return (4 * Pacing::new(air).longest_cycle() * SYMBOL) as f64 / air.sample_rate_hz;
    }
    let packets = (network.packets_in_flight() + 1) * network.packets_per_number();
    (packets as f64 * network.packet_period_samples() + HELD_SAMPLES) / air.sample_rate_hz
}

impl Plan {
    pub(super) fn emulator(&self, emulation: &Emulation) -> Launch {
        let names: Vec<String> = self.roles.iter().map(|role| role.station_name()).collect();
        let mut launch = Launch::new("emulator", "emulator", &emulation.config_path);
        launch.flag("listen", &emulation.listen);
        launch.flag("seed", self.seed.to_string());
        launch.flag("wait-for", names.join(","));
        launch.switch("json", true);
        launch.switch("real-time", emulation.real_time);
        launch
    }

    /// The flag, and its value, that join a node to the emulator at `address`.
    pub(super) fn radio_flag(
        &self,
        emulation: &Emulation,
        role: Role,
        address: &str,
    ) -> (&'static str, String) {
        match &emulation.via_soapy {
            None => ("emulator", address.into()),
            Some((profile, _)) => {
                let (profile, node, seed) = (profile.of(role), role.station_name(), self.seed);
                (
                    "device",
                    format!("driver=cooplink,profile={profile},emulator={address},node={node},seed={seed}"),
                )
            }
        }
    }

    pub(super) fn emulated_node(&self, emulation: &Emulation, role: Role, address: &str) -> Result<Launch> {
        let mut launch = Launch::new(&role.station_name(), command_of(role).0, &emulation.config_path);
        let (flag, value) = self.radio_flag(emulation, role, address);
        launch.flag(flag, value);
        launch
            .environment
            .extend(emulation.via_soapy.iter().map(|(_, path)| ("SOAPY_SDR_PLUGIN_PATH", path.clone())));
        self.give_job(launch, role)
    }

    pub(super) fn laboratory_node(&self, role: Role) -> Result<Launch> {
        let mut launch = Launch::on_radio(command_of(role).0, role, &self.config, &self.folder)?;
        launch.switch("held", true);
        self.give_job(launch, role)
    }

    fn give_job(&self, mut launch: Launch, role: Role) -> Result<Launch> {
        launch.switch("supervised", true);
        launch.switch("watched", self.watched);
        let is_end = self.network.is_two_way() && !matches!(role, Role::Relay(_));
        launch.option("nonce", Some(self.seed).filter(|_| is_end && self.emulation.is_some()));
        launch.option("id", command_of(role).1);
        if let Some(folder) = &self.record {
            let pair = [".sigmf-data", ".sigmf-meta"].map(String::from);
            launch.writes_several("record", &folder.join(role.station_name()), &pair)?;
        }
        for (_, path) in self.metrics.iter().filter(|(keeper, _)| *keeper == role) {
            launch.writes("metrics", &Endpoint::Path(path.clone()))?;
        }
        // A path such as /dev/stdin or /dev/stdout must mean the same to the node as it does here.
        launch.stdin = (role == Role::Source).then(Stdio::inherit);
        launch.stdout = (role == Role::Destination).then(Stdio::inherit);
        match role {
            Role::Source | Role::User(_) => {
                launch.reads("input", &self.input)?;
                launch.option("redundancy", self.redundancy);
            }
            Role::Relay(_) => {}
            Role::Destination => {
                match self.output.path().filter(|_| self.users() > 0) {
                    Some(folder) => {
                        let file = |user| format!("/{}", Role::User(user).station_name());
                        // If this fails, so does the first file in it, with the reason.
                        let _ = std::fs::create_dir_all(folder);
                        launch.writes_several(
                            "output",
                            folder,
                            &Vec::from_iter((1..=self.users()).map(file)),
                        )?;
                    }
                    None => launch.writes("output", &self.output)?,
                }
                launch.option("patience", self.patience.map(|time| time.as_secs_f64()));
                launch.option("users", Some(self.users()).filter(|&users| users > 0));
            }
        }
        Ok(launch)
    }

    /// The machine that a node runs on, if it is not this one.
    pub(crate) fn host(&self, role: Role) -> Option<&str> {
        self.config.nodes.node(role)?.host.as_deref()
    }

    /// The users of a group that take part.
    pub(crate) fn users(&self) -> usize {
        self.roles.iter().filter(|role| matches!(role, Role::User(_))).count()
    }

    pub(super) fn flight_seconds(&self) -> f64 {
        flight_seconds(&self.network, &self.config.air)
    }
}
