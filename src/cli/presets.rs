//! The built-in configurations, and the commands that show them.

use std::sync::LazyLock;

use super::{ConfigArgs, output};
use crate::error::Result;
use crate::scheme::registry;

/// A file of `configs/`, built into the program.
pub(super) struct Preset {
    pub name: &'static str,
    pub text: &'static str,
}

/// Every file of `configs/`, in the order in which their schemes are registered.
pub(super) static PRESETS: LazyLock<Vec<Preset>> = LazyLock::new(|| {
    let files: &[(&str, &str)] = &include!(concat!(env!("OUT_DIR"), "/presets.rs"));
    let mut presets: Vec<Preset> = files.iter().map(|&(name, text)| Preset { name, text }).collect();
    let place = |preset: &Preset| registry::names().iter().position(|scheme| preset.name.starts_with(scheme));
    presets.sort_by_key(|preset| (place(preset).unwrap_or(usize::MAX), preset.name));
    presets
});

impl Preset {
    /// The comment on the file's first line.
    pub(super) fn summary(&self) -> &'static str {
        self.text.lines().next().unwrap_or_default().trim_start_matches("# ")
    }
}

/// List the built-in configurations
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cooplink presets")]
pub(super) struct ListArgs {
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
}

pub(super) fn list(args: &ListArgs) -> Result<()> {
    PRESETS.iter().try_for_each(|preset| {
        if args.json {
            output::json(&serde_json::json!({ "name": preset.name, "summary": preset.summary() }))
        } else {
            output::line(format_args!("{:<22}{}", preset.name, preset.summary()))
        }
    })
}

/// Print a configuration with every setting and its comment, to edit
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cooplink config idf-golden > lab.toml
  cooplink config dstc-4 --set air.timing=turns > hackrf.toml
  cooplink config lab.toml --json      check a file, and see what it comes to")]
pub(super) struct PrintArgs {
    #[command(flatten)]
    config: ConfigArgs,
    /// Print the settings as one JSON object
    #[arg(long)]
    json: bool,
}

pub(super) fn print(args: &PrintArgs) -> Result<()> {
    let document = args.config.document()?;
    let config = document.config()?;
    if args.json { output::json(&config) } else { output::line(document.render().trim_end()) }
}
