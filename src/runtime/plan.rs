//! What `run` is asked to do, and the command line that this gives each of its processes.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use super::Config;
use super::child::Launch;
use crate::node::{Network, Role};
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

pub(crate) struct Plan {
    pub config: Config,
    /// A file that holds `config`, for the processes to read.
    pub config_path: PathBuf,
    pub network: Network,
    /// The nodes to start: all but those that are to stay down.
    pub roles: Vec<Role>,
    pub input: Endpoint,
    pub output: Endpoint,
    /// Whether the input is a pipe or a socket.
    pub live: bool,
    pub redundancy: Option<f64>,
    pub seed: u64,
    pub real_time: bool,
    pub listen: String,
    /// The profile, and the search path that finds its module.
    pub via_soapy: Option<(Profile, OsString)>,
    pub timeout: Option<Duration>,
    pub patience: Option<Duration>,
    pub metrics: Option<PathBuf>,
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

/// One argument, so that a value may start with a dash.
fn flag(name: &str, value: impl Into<OsString>) -> OsString {
    let mut argument = OsString::from(format!("--{name}="));
    argument.push(value.into());
    argument
}

fn endpoint(name: &str, endpoint: &Endpoint) -> OsString {
    endpoint.path().map_or_else(|| flag(name, endpoint.to_string()), |path| flag(name, path))
}

impl Plan {
    fn launch(&self, name: String, command: &str, flags: Vec<OsString>) -> Launch {
        let verbosity = if tracing::enabled!(tracing::Level::DEBUG) { "--verbose" } else { "--quiet" };
        let head = [command.into(), self.config_path.clone().into(), verbosity.into()];
        let arguments = head.into_iter().chain(flags).collect();
        Launch { name, arguments, environment: Vec::new(), stdin: false, stdout: false }
    }

    pub(super) fn emulator(&self) -> Launch {
        let names: Vec<String> = self.roles.iter().map(|role| role.station_name()).collect();
        let mut flags = vec![
            flag("listen", &self.listen),
            flag("seed", self.seed.to_string()),
            flag("wait-for", names.join(",")),
            "--json".into(),
        ];
        flags.extend(self.real_time.then(|| "--real-time".into()));
        self.launch("emulator".into(), "emulator", flags)
    }

    /// The flag that joins a node to the emulator at `address`.
    pub(super) fn radio_flag(&self, role: Role, address: &str) -> OsString {
        match &self.via_soapy {
            None => flag("emulator", address),
            Some((profile, _)) => {
                let (profile, node, seed) = (profile.of(role), role.station_name(), self.seed);
                flag(
                    "device",
                    format!("driver=cooplink,profile={profile},emulator={address},node={node},seed={seed}"),
                )
            }
        }
    }

    pub(super) fn node(&self, role: Role, address: &str) -> Launch {
        let (command, id) = command_of(role);
        let mut flags = vec![self.radio_flag(role, address), "--supervised".into()];
        flags.extend(id.map(|id| flag("id", id.to_string())));
        flags.extend(self.watched.then(|| "--watched".into()));
        flags.extend(self.record.iter().map(|folder| flag("record", folder.join(role.station_name()))));
        match role {
            Role::Source | Role::User(_) => {
                flags.push(endpoint("input", &self.input));
                flags.extend(self.redundancy.map(|share| flag("redundancy", share.to_string())));
            }
            Role::Relay(_) => {}
            Role::Destination => {
                flags.push(endpoint("output", &self.output));
                flags.extend(self.metrics.iter().map(|path| flag("metrics", path)));
                flags.extend(self.patience.map(|time| flag("patience", time.as_secs_f64().to_string())));
                flags.extend((self.users() > 0).then(|| flag("users", self.users().to_string())));
            }
        }
        // A path such as /dev/stdin or /dev/stdout must mean the same to the node as it does here.
        Launch {
            stdin: role == Role::Source,
            stdout: role == Role::Destination,
            environment: self
                .via_soapy
                .iter()
                .map(|(_, path)| ("SOAPY_SDR_PLUGIN_PATH", path.clone()))
                .collect(),
            ..self.launch(role.station_name(), command, flags)
        }
    }

    /// The XOR users that take part.
    pub(crate) fn users(&self) -> usize {
        self.roles.iter().filter(|role| matches!(role, Role::User(_))).count()
    }

    /// The longest that a packet can be under way, from its source's hands to the destination's count.
    pub(super) fn flight_seconds(&self) -> f64 {
        super::flight_seconds(&self.network, &self.config.air)
    }
}
