//! `cooplink doctor lab.toml`: the doctor's check of one device, on each node of a laboratory in turn.

use serde_json::{Value, json};

use super::output;
use crate::error::{Error, Result};
use crate::node::Role;
use crate::runtime::scratch::Scratch;
use crate::runtime::{Config, command_of, process, visit};

pub(super) fn check(config: &Config, seconds: f64, transmit: bool, as_json: bool) -> Result<()> {
    let roles = config.network()?.roles();
    config.nodes.require(&roles, &config.scheme.name.to_string())?;
    process::catch_signals();
    let scratch = Scratch::new()?;
    let (mut problems, mut warnings, mut unfit) = (0, 0, Vec::new());
    for (role, node) in config.nodes.nodes() {
        let name = role.station_name();
        let mut flags = vec![format!("--seconds={seconds}")];
        flags.extend(as_json.then(|| "--json".into()));
        flags.extend((transmit && role != Role::Destination).then(|| "--transmit".into()));
        flags.extend(roles.contains(&role).then(|| format!("--role={}", command_of(role).0)));
        if !as_json {
            let host = node.host.as_ref().map_or(String::new(), |host| format!(", on {host}"));
            output::line(format_args!("[nodes.{name}] {}{host}", node.device))?;
        }
        let mut examined = false;
        let outcome =
            visit(("doctor", &flags), role, config, scratch.path(), |line| match line.parse::<Value>() {
                Ok(mut finding) if finding["check"].is_string() => {
                    finding["node"] = name.as_str().into();
                    output::json(&finding)
                }
                Ok(verdict) if verdict["ok"].is_boolean() => {
                    examined = true;
                    problems += verdict["problems"].as_u64().unwrap_or(0);
                    warnings += verdict["warnings"].as_u64().unwrap_or(0);
                    Ok(())
                }
                _ if as_json => {
                    tracing::info!("{name}: {line}");
                    Ok(())
                }
                _ => output::line(line),
            });
        match outcome {
            Ok(()) => {}
            Err(error) if process::stop_requested() || error == output::closed() => return Err(error),
            Err(error) => {
                unfit.push(name.clone());
                if !as_json {
                    output::line(format_args!("PROBLEM {error}"))?;
                } else if !examined {
                    problems += 1;
                    output::json(&json!({
                        "node": name, "check": "device", "verdict": "problem", "found": "it could not be checked",
                        "advice": error.to_string(), "value": null,
                    }))?;
                }
            }
        }
        if !as_json {
            output::line("")?;
        }
    }
    if as_json {
        output::json(&json!({ "ok": unfit.is_empty(), "problems": problems, "warnings": warnings }))?;
    }
    if !unfit.is_empty() {
        return Err(Error::failed(format_args!(
            "{} cannot do this configuration as it stands",
            unfit.join(" and ")
        )));
    }
    if as_json { Ok(()) } else { output::line("Every node can do this configuration.") }
}
