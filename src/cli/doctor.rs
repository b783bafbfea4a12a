//! `cooplink doctor`: checks a radio against a configuration.

use super::ConfigArgs;
use crate::error::{Error, Result, check_range};

/// List the radios, or check one or a whole laboratory against a configuration
///
/// It reports the rate, timestamps, turnaround, gain, noise floor, DC, clipping and interference, the quietest
/// carrier nearby, and the level and carrier offset of the source if that is running. Each finding says what
/// to change. It exits with status 1 if the node would not work.
#[derive(clap::Args)]
#[command(mut_arg("config", |config| config.required(false)), after_help = "\
Examples:
  cooplink doctor                                              list the radios
  cooplink doctor lab.toml                                     check every node in its [nodes] table
  cooplink doctor lab.toml --device driver=hackrf              check one, without transmitting
  cooplink doctor lab.toml --device serial=31C5 --role dest
  cooplink doctor lab.toml --device driver=uhd --transmit      measure its turnaround too")]
pub(crate) struct Args {
    #[command(flatten)]
    config: Option<ConfigArgs>,
    /// The SoapySDR device to check, as in driver=hackrf; without it, all in `[nodes]`, or else they are listed
    #[arg(long, value_name = "ARGS", requires = "config")]
    device: Option<String>,
    /// The part that it is to play [default: relay if it can transmit, otherwise dest]
    #[arg(long, ignore_case = true, requires = "device")]
    role: Option<Part>,
    /// How long to listen
    #[arg(long, default_value_t = 3.0)]
    seconds: f64,
    /// Measure the turnaround by transmitting bursts of silence, which radiate the carrier's leakage
    #[arg(long)]
    transmit: bool,
    /// Print a line of JSON for each device or finding, and a last one with the verdict
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Part {
    Source,
    Relay,
    Dest,
}

pub(crate) fn run(args: Args) -> Result<()> {
    check_range("--seconds", args.seconds, 0.25, 3600.0)?;
    let config = args.config.as_ref().map(ConfigArgs::load).transpose()?;
    if let Some(config) = config.as_ref().filter(|config| args.device.is_none() && !config.nodes.is_empty()) {
        return super::doctor_nodes::check(config, args.seconds, args.transmit, args.json);
    }
    if args.transmit && args.device.is_none() {
        return Err(Error::bad_input("--transmit needs --device, or a CONFIG with a [nodes] table"));
    }
    crate::radio::device::require_support()?;
    #[cfg(feature = "soapy")]
    report::run(&args, config)?;
    #[cfg(not(feature = "soapy"))]
    drop(args);
    Ok(())
}

#[cfg(feature = "soapy")]
mod report {
    use serde_json::json;

    use super::{Args, Part};
    use crate::cli::output;
    use crate::error::{Error, Result};
    use crate::node::{Network, Role};
    use crate::radio::device::doctor::{self, Finding, Request, Verdict};
    use crate::runtime::Config;

    pub(super) fn run(args: &Args, config: Option<Config>) -> Result<()> {
        let Some((config, device)) = config.zip(args.device.as_ref()) else { return list(args.json) };
        let network = config.network()?;
        let request = Request {
            network: &network,
            air: &config.air,
            settings: config.nodes.with_device(device).map_or(&config.radio, |node| &node.radio),
            role: args.role.map(|part| role(part, &network)).transpose()?,
            listen_s: args.seconds,
            transmit: args.transmit,
            frequency_set_by_user: config.frequency_set_by_user,
        };
        let findings = doctor::examine(device, &request)?;
        findings
            .iter()
            .try_for_each(|finding| if args.json { output::json(finding) } else { print(finding) })?;
        let [problems, warnings] = [Verdict::Problem, Verdict::Warning]
            .map(|verdict| findings.iter().filter(|finding| finding.verdict == verdict).count());
        if args.json {
            output::json(&json!({ "ok": problems == 0, "problems": problems, "warnings": warnings }))?;
        } else if problems == 0 {
            output::line("\nThis device can do this configuration.")?;
        }
        if problems == 0 {
            Ok(())
        } else {
            Err(Error::failed("this device cannot do this configuration as it stands"))
        }
    }

    fn role(part: Part, network: &Network) -> Result<Role> {
        let found = network.roles().into_iter().find(|role| {
            matches!(
                (part, role),
                (Part::Source, Role::Source | Role::User(_))
                    | (Part::Relay, Role::Relay(_) | Role::User(_))
                    | (Part::Dest, Role::Destination)
            )
        });
        found.ok_or_else(|| Error::bad_input("--role is relay, but this scheme has no relay"))
    }

    fn list(as_json: bool) -> Result<()> {
        let devices = doctor::list("")?;
        for device in &devices {
            if as_json { output::json(&json!({ "device": device })) } else { output::line(device) }?;
        }
        if devices.is_empty() {
            return Err(Error::failed(
                "no device was found. Check that it is plugged in, that you may use it, and that its SoapySDR \
                 module is installed (on Debian: soapysdr-module-hackrf, -uhd, -rtlsdr, -bladerf or -lms7)",
            ));
        }
        tracing::info!("to check one, give a CONFIG, and enough of its line to --device");
        Ok(())
    }

    fn print(finding: &Finding) -> Result<()> {
        let verdict = match finding.verdict {
            Verdict::Ok => "ok",
            Verdict::Warning => "warning",
            Verdict::Problem => "PROBLEM",
        };
        output::line(format_args!("{verdict:8}{:15}{}", finding.check, finding.found))?;
        finding.advice.as_ref().map_or(Ok(()), |advice| output::line(format_args!("{:23}-> {advice}", "")))
    }
}
