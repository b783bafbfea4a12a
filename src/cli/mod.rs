//! Arguments, configuration files and printing.

mod attach;
mod bench;
mod config;
#[cfg(test)]
mod docs_tests;
mod doctor;
mod doctor_nodes;
mod emulator;
mod interferers;
mod link;
mod measure;
mod nodes;
mod output;
mod presets;
mod progress;
mod run;
mod sim;
mod values;

use std::process::ExitCode;

use clap::{Args as _, CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::error::{Error, Result};
pub(crate) use config::ConfigArgs;

const EXAMPLES: &str = "\
Examples:
  cooplink run idf-golden                             carry a file through a relay
  cooplink run idf-golden --dashboard                 and watch it in a browser
  cooplink measure idf-golden --snr 15                compare it with no relay
  cooplink presets                                    list the built-in networks
  cooplink config dstc-2 > lab.toml                   start a configuration of your own

Exit status: 0 for success, 1 for a failed job, 2 for bad input.";

/// A real-time software-radio baseband for cooperative relaying.
#[derive(Parser)]
#[command(name = "cooplink", version, after_help = EXAMPLES, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    verbosity: output::Verbosity,
}

// Each command takes its help from the comment on its `Args`.
#[derive(Subcommand)]
enum Command {
    Run(Box<run::Args>),
    Measure(Box<measure::Args>),
    Source(Box<nodes::SourceArgs>),
    Relay(Box<nodes::RelayArgs>),
    Dest(Box<nodes::DestArgs>),
    Emulator(emulator::Args),
    Bench(bench::Args),
    Sim(Box<sim::Args>),
    Figures(sim::figures::Args),
    Merge(sim::merge::Args),
    Plot(sim::plot::Args),
    Doctor(doctor::Args),
    Presets(presets::ListArgs),
    Config(presets::PrintArgs),
    Completions(CompletionArgs),
    /// Run a node for `run` on another machine, which starts this through ssh
    #[command(hide = true)]
    Agent,
}

impl Command {
    fn run(self) -> Result<()> {
        match self {
            Self::Run(args) => run::run(&args),
            Self::Measure(args) => measure::run(&args),
            Self::Source(args) => nodes::source(&args),
            Self::Relay(args) => nodes::relay(&args),
            Self::Dest(args) => nodes::dest(&args),
            Self::Emulator(args) => emulator::run(args),
            Self::Bench(args) => bench::run(args),
            Self::Sim(args) => sim::run(*args),
            Self::Figures(args) => sim::figures::run(&args),
            Self::Merge(args) => sim::merge::run(&args),
            Self::Plot(args) => sim::plot::run(&args),
            Self::Doctor(args) => doctor::run(args),
            Self::Presets(args) => presets::list(&args),
            Self::Config(args) => presets::print(&args),
            Self::Completions(args) => completions(&args),
            Self::Agent => crate::runtime::agent::serve(),
        }
    }
}

/// Print a completion script for a shell
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  source <(cooplink completions bash)
  cooplink completions fish > ~/.config/fish/completions/cooplink.fish")]
struct CompletionArgs {
    /// The shell to write it for
    #[arg(ignore_case = true)]
    shell: clap_complete::Shell,
}

fn completions(args: &CompletionArgs) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "cooplink", &mut script);
    output::line(String::from_utf8_lossy(&script).trim_end())
}

/// Parses the arguments of a program that is one of `cooplink`'s commands.
fn parse_as(name: &'static str) -> std::result::Result<Cli, clap::Error> {
    let all = Cli::command();
    if let Some(command) = all.find_subcommand(name) {
        // Help and usage errors come from here, so that they show this program's own name.
        let about = command.get_about().cloned().unwrap_or_default();
        output::Verbosity::augment_args(command.clone())
            .about(about)
            .long_about(None)
            .display_name(format!("cooplink-{name}"))
            .version(env!("CARGO_PKG_VERSION"))
            .try_get_matches()?;
    }
    let arguments = ["cooplink".into(), name.into()].into_iter().chain(std::env::args_os().skip(1));
    Cli::from_arg_matches(&all.try_get_matches_from(arguments)?)
}

/// The entry point of the binaries: all of `cooplink`, or only the command named.
pub fn main(only: Option<&'static str>) -> ExitCode {
    let cli = only.map_or_else(Cli::try_parse, parse_as).unwrap_or_else(|error| error.exit());
    cli.verbosity.start_logging();
    match cli.command.run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error == output::closed() => ExitCode::SUCCESS,
        Err(error) => {
            tracing::error!("{error}");
            ExitCode::from(if matches!(error, Error::BadInput(_)) { 2 } else { 1 })
        }
    }
}
