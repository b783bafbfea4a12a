//! How to start one process of a run: its arguments, and for a node behind an agent the files that go with them.

use std::ffi::OsString;
use std::path::Path;
use std::process::Stdio;

use super::config::Config;
use super::errand::Errand;
use super::scratch;
use crate::error::{Error, Result};
use crate::node::Role;
use crate::transport::Endpoint;

#[derive(Default)]
pub(super) struct Launch {
    pub name: String,
    pub arguments: Vec<OsString>,
    pub environment: Vec<(&'static str, OsString)>,
    /// Without them it has no input, and its output joins its log.
    pub stdin: Option<Stdio>,
    pub stdout: Option<Stdio>,
    pub errand: Option<Errand>,
}

impl Launch {
    pub(super) fn bare(name: &str, arguments: Vec<OsString>) -> Self {
        Self { name: name.into(), arguments, ..Self::default() }
    }

    /// One of cooplink's commands, on a configuration file.
    pub(super) fn new(name: &str, command: &str, config: &Path) -> Self {
        let verbosity = if tracing::enabled!(tracing::Level::DEBUG) { "--verbose" } else { "--quiet" };
        Self::bare(name, vec![command.into(), config.into(), verbosity.into()])
    }

    /// A command on a laboratory's node: on its machine and its device, with its own settings saved in `folder`.
    pub(super) fn on_radio(command: &str, role: Role, config: &Config, folder: &Path) -> Result<Self> {
        let name = role.station_name();
        let node =
            config.nodes.node(role).ok_or_else(|| Error::bad_input(format_args!("[nodes] has no {name}")))?;
        let own = Config {
            radio: node.radio.clone(),
            channel: Default::default(),
            nodes: Default::default(),
            ..config.clone()
        };
        let file = format!("{name}.toml");
        let path = folder.join(&file);
        std::fs::write(&path, own.to_toml()?).map_err(scratch::failure)?;
        let mut launch = Self::new(&name, command, &path);
        launch.errand = Errand::to(node);
        if let Some(errand) = &mut launch.errand {
            errand.send(&file, &Endpoint::Path(path))?;
            launch.arguments[1] = file.into();
        }
        launch.flag("device", &node.device);
        Ok(launch)
    }

    pub(super) fn switch(&mut self, name: &str, on: bool) {
        self.arguments.extend(on.then(|| format!("--{name}").into()));
    }

    /// Adds one argument, so that a value may start with a dash.
    pub(super) fn flag(&mut self, name: &str, value: impl Into<OsString>) {
        let mut argument = OsString::from(format!("--{name}="));
        argument.push(value.into());
        self.arguments.push(argument);
    }

    pub(super) fn option(&mut self, name: &str, value: Option<impl ToString>) {
        value.into_iter().for_each(|value| self.flag(name, value.to_string()));
    }

    fn endpoint(&mut self, name: &str, endpoint: &Endpoint) {
        self.flag(name, endpoint.path().map_or_else(|| OsString::from(endpoint.to_string()), OsString::from));
    }

    /// Adds a flag that names something to read.
    pub(super) fn reads(&mut self, name: &str, input: &Endpoint) -> Result<()> {
        let known_as = self.errand.as_mut().map_or(Ok(input.clone()), |errand| errand.send(name, input))?;
        self.endpoint(name, &known_as);
        Ok(())
    }

    /// Adds a flag that names something to write.
    pub(super) fn writes(&mut self, name: &str, output: &Endpoint) -> Result<()> {
        let known_as =
            self.errand.as_mut().map_or(Ok(output.clone()), |errand| errand.fetch(name, output))?;
        self.endpoint(name, &known_as);
        Ok(())
    }

    /// Adds a flag that names several files to write: its path with each of `endings`.
    pub(super) fn writes_several(&mut self, name: &str, stem: &Path, endings: &[String]) -> Result<()> {
        let Some(errand) = &mut self.errand else {
            self.flag(name, stem);
            return Ok(());
        };
        for ending in endings {
            let mut path = stem.as_os_str().to_owned();
            path.push(ending);
            errand.fetch(&format!("{name}{ending}"), &Endpoint::Path(path.into()))?;
        }
        self.flag(name, name);
        Ok(())
    }
}
