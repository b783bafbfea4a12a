//! The commands that show the built-in configurations.

use super::config::presets::PRESETS;
use super::{ConfigArgs, output};
use crate::error::Result;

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
