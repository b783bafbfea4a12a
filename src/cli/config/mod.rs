//! The configuration reader: a preset or a file, then `--set`, into a checked [`Config`].
//!
//! Every value remembers where it was written, so that each complaint can name its key and its line.

mod keys;
mod nodes;
pub(super) mod presets;
mod reader;
mod render;
#[cfg(test)]
mod tests;
mod text;
mod tree;
mod units;

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use clap::builder::{PossibleValue, TypedValueParser};
use serde::Deserialize;

use crate::error::{Error, Result};
use crate::runtime::Config;
use crate::scheme::{Protocol, SchemeSettings};
use keys::{all_keys, nearest};
use presets::PRESETS;
use tree::{Entry, Origin, Value};
pub(super) use units::parse as parse_quantity;

const FREQUENCY_KEY: &str = "air.frequency_hz";

/// The arguments that choose a configuration.
#[derive(clap::Args, Clone, Debug)]
pub(crate) struct ConfigArgs {
    /// A TOML file, or the name of a preset (see `cooplink presets`)
    #[arg(value_name = "CONFIG", value_parser = FileOrPreset, hide_possible_values = true)]
    pub config: PathBuf,
    /// Override one setting, as in --set air.frequency_hz=915MHz; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
}

impl ConfigArgs {
    /// Reads the configuration and checks it.
    pub(crate) fn load(&self) -> Result<Config> {
        self.document()?.config()
    }

    /// The same with the interferers' recordings loaded, and with `own_scheme`, if given, in place of `[scheme]`.
    pub(crate) fn load_to_simulate(&self, own_scheme: Option<Protocol>) -> Result<Config> {
        let mut config = self.document()?.config_for(own_scheme)?;
        super::interferers::load_recordings(&mut config)?;
        Ok(config)
    }

    /// The preset's name, or the file's.
    pub(super) fn title(&self) -> String {
        self.config.file_name().unwrap_or_default().to_string_lossy().into_owned()
    }

    pub(super) fn document(&self) -> Result<Document> {
        let typed = self.config.to_string_lossy();
        // A preset's name always means the preset, whatever the folder holds. `./direct` is a file.
        let mut document = match PRESETS.iter().find(|preset| preset.name.eq_ignore_ascii_case(&typed)) {
            Some(preset) => Document::parse(preset.name, preset.text.to_owned())?,
            None if !self.config.exists() => return Err(no_such_config(&self.config)),
            None => Document::parse(&typed, text::read(&self.config)?)?,
        };
        self.set.iter().try_for_each(|assignment| document.set(assignment))?;
        Ok(document)
    }
}

/// Takes any path, and offers the presets' names to shell completion.
#[derive(Clone)]
struct FileOrPreset;

impl TypedValueParser for FileOrPreset {
    type Value = PathBuf;

    fn parse_ref(
        &self,
        command: &clap::Command,
        arg: Option<&clap::Arg>,
        value: &OsStr,
    ) -> std::result::Result<PathBuf, clap::Error> {
        clap::builder::PathBufValueParser::new().parse_ref(command, arg, value)
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        Some(Box::new(PRESETS.iter().map(|preset| PossibleValue::new(preset.name))))
    }
}

fn no_such_config(path: &Path) -> Error {
    let names: Vec<&str> = PRESETS.iter().map(|preset| preset.name).collect();
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let guess = nearest(&stem, &names).map(|name| format!(" Did you mean {name}?")).unwrap_or_default();
    Error::bad_input(format_args!(
        "{} is neither a file nor a preset.{guess} The presets are {}",
        path.display(),
        names.join(", ")
    ))
}

/// A configuration as it was written, with any overrides.
pub(super) struct Document {
    /// The preset's name or the file's path.
    name: String,
    text: String,
    root: Entry,
}

impl Document {
    pub(super) fn parse(name: &str, text: String) -> Result<Self> {
        let root = tree::parse(&text).map_err(|fault| Error::bad_input(format_args!("{name}, {fault}")))?;
        Ok(Self { name: name.to_owned(), text, root })
    }

    /// Applies `key=value`. The key's table may be left out where only one table has that key.
    pub(super) fn set(&mut self, assignment: &str) -> Result<()> {
        let Some((key, value)) = assignment.split_once('=') else {
            return Err(Error::bad_input(format_args!(
                "--set {assignment}: it takes KEY=VALUE, as in --set air.frequency_hz=915e6"
            )));
        };
        let key = key.trim();
        let keys = all_keys();
        let owners: Vec<&str> = keys
            .iter()
            .map(String::as_str)
            .filter(|full| full.rsplit('.').next() == Some(&tree::canonical_key(key)))
            .collect();
        let key = match owners[..] {
            [] => key,
            [only] => only,
            _ => {
                return Err(Error::bad_input(format_args!(
                    "--set {assignment}: say {}",
                    owners.join(" or ")
                )));
            }
        };
        let origin = Origin::Flag(assignment.into());
        nodes::overrule(&mut self.root, key);
        self.root
            .insert(key, Entry::from_argument(value.trim(), &origin))
            .map_err(|fault| Error::bad_input(format_args!("--set {assignment}: {fault}")))
    }

    pub(super) fn is_overridden(&self, key: &str) -> bool {
        self.root.find(key).is_some_and(|entry| matches!(entry.origin, Origin::Flag(_)))
    }

    /// Refuses the emulator's flags, each with whether it was given, if the nodes have radios.
    pub(super) fn refuse_in_laboratory(&self, flags: &[(&str, bool)]) -> Result<()> {
        let has_nodes = self.root.find("nodes").is_some_and(|nodes| nodes.value != Value::Table(Vec::new()));
        match flags.iter().find(|&&(_, given)| given && has_nodes) {
            Some((flag, _)) => Err(Error::bad_input(format_args!(
                "{flag} is for the emulator, but [nodes] in {} puts the nodes on radios. To rehearse on the \
                 emulator, add --set nodes={{}}",
                self.name
            ))),
            None => Ok(()),
        }
    }

    /// The `[scheme]` table, which has not been checked against the others.
    pub(super) fn scheme(&self) -> Result<SchemeSettings> {
        self.read().map(|config| config.scheme)
    }

    pub(super) fn set_scheme(&mut self, scheme: &SchemeSettings) -> Result<()> {
        self.set(&format!("scheme={}", toml::Value::try_from(scheme).map_err(Error::failed)?))
    }

    fn read(&self) -> Result<Config> {
        Config::deserialize(reader::Reader::new(&nodes::inherit_radio(&self.root)))
            .map_err(|fault| self.complain(fault.origin.as_ref(), &fault.message))
    }

    /// The settings, checked one by one and against each other.
    pub(super) fn config(&self) -> Result<Config> {
        self.config_for(None)
    }

    fn config_for(&self, own_scheme: Option<Protocol>) -> Result<Config> {
        let mut config = self.read()?;
        config.own_scheme = own_scheme;
        config.validate().map_err(|error| {
            let message = error.to_string();
            let words = message.split(|c: char| !(c.is_ascii_alphanumeric() || "._-".contains(c)));
            let blamed = words.filter(|word| word.contains('.')).find_map(|key| self.root.find(key));
            self.complain(blamed.map(|entry| &entry.origin), &message)
        })?;
        config.frequency_set_by_user = self.frequency_is_the_users();
        Ok(config)
    }

    /// A frequency is the user's unless its line is still the example that `cooplink config` prints.
    fn frequency_is_the_users(&self) -> bool {
        self.root.find(FREQUENCY_KEY).is_some_and(|entry| match entry.origin {
            Origin::Flag(_) => true,
            Origin::Line(number) => {
                let line = self.text.lines().nth(number - 1).unwrap_or_default().trim();
                !render::REFERENCE.lines().any(|example| example == line)
            }
        })
    }

    fn complain(&self, origin: Option<&Origin>, message: &str) -> Error {
        Error::BadInput(match origin {
            Some(Origin::Line(number)) => format!("{}, line {number}: {message}", self.name),
            Some(Origin::Flag(assignment)) => {
                format!("--set {}: {message}", crate::text::excerpt(assignment))
            }
            None => format!("{}: {message}", self.name),
        })
    }

    /// The whole configuration as commented TOML, which reads back as the same settings.
    pub(super) fn render(&self) -> String {
        let heading = self.text.lines().take_while(|line| line.starts_with('#'));
        let mut written = self.root.clone();
        if !self.frequency_is_the_users() {
            written.take(FREQUENCY_KEY);
        }
        render::render(heading, written)
    }
}

impl Entry {
    /// Reads a value from the command line, where text needs no quotes.
    fn from_argument(text: &str, origin: &Origin) -> Self {
        let value = tree::parse_value(text, origin).unwrap_or_else(|| Value::Text(text.to_owned()));
        Self { value, origin: origin.clone() }
    }
}
