//! Results go to standard output, and logs to standard error. Neither panics on a closed pipe.

use std::fmt::{self, Display};
use std::io::{self, Write};

use serde::Serialize;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

use crate::error::{Error, Result};
use crate::transport::Endpoint;

/// What [`line()`] gives once nobody reads standard output. The program then ends quietly.
pub(super) fn closed() -> Error {
    Error::failed("standard output is closed")
}

/// Prints a line of results.
pub(crate) fn line(text: impl Display) -> Result<()> {
    let mut out = io::stdout().lock();
    writeln!(out, "{text}").and_then(|()| out.flush()).map_err(|error| match error.kind() {
        io::ErrorKind::BrokenPipe => closed(),
        _ => Error::failed(format_args!("cannot write to standard output: {error}")),
    })
}

/// Prints a value as one line of JSON.
pub(crate) fn json(value: &impl Serialize) -> Result<()> {
    line(serde_json::to_string(value).map_err(Error::failed)?)
}

/// Prints a report for people, on standard error if standard output carries the `data`.
pub(super) fn report(text: impl Display, data: Option<&Endpoint>) -> Result<()> {
    if data.is_some_and(Endpoint::is_standard_output) {
        tracing::info!("{text}");
        return Ok(());
    }
    line(text)
}

/// Refuses to mix data with JSON.
pub(super) fn refuse_sharing(json: bool, data: &Endpoint) -> Result<()> {
    if json && data.is_standard_output() {
        return Err(Error::bad_input("--json and the data cannot both go to standard output"));
    }
    Ok(())
}

#[derive(clap::Args)]
pub(super) struct Verbosity {
    /// Log more to standard error
    #[arg(short, long, global = true, display_order = 900)]
    verbose: bool,
    /// Log only warnings and errors, and show no progress
    #[arg(short, long, global = true, conflicts_with = "verbose", display_order = 901)]
    quiet: bool,
}

impl Verbosity {
    pub(super) fn start_logging(&self) {
        let level = match (self.verbose, self.quiet) {
            (true, _) => Level::DEBUG,
            (_, true) => Level::WARN,
            _ => Level::INFO,
        };
        tracing_subscriber::fmt()
            .log_internal_errors(false)
            .with_max_level(level)
            .with_writer(io::stderr)
            .event_format(Plain)
            .init();
    }
}

/// Logs as a command-line tool does: the message, behind `warning:` or `error:` where it is one.
struct Plain;

impl<S, N> FormatEvent<S, N> for Plain
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut out: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        match *event.metadata().level() {
            Level::ERROR => out.write_str("error: ")?,
            Level::WARN => out.write_str("warning: ")?,
            _ => {}
        }
        context.field_format().format_fields(out.by_ref(), event)?;
        writeln!(out)
    }
}
