//! A folder with the ready configurations, and the means to read the doctor's findings.

use std::process::Command;
use std::sync::Once;

use serde_json::Value;

use crate::support::{Finished, Lab};

pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");

pub fn lab(input_bytes: usize) -> Lab {
    static BUILT: Once = Once::new();
    BUILT.call_once(|| {
        assert!(Command::new("make").args(["-s", "-C", "hw"]).current_dir(ROOT).status().unwrap().success());
    });
    let lab = Lab::with_input(input_bytes);
    for name in ["hackrf", "usrp", "usrp-rtlsdr", "bladerf", "lime", "pluto"] {
        lab.write(
            &format!("{name}.toml"),
            std::fs::read(format!("{ROOT}/configs/hardware/{name}.toml")).unwrap(),
        );
    }
    lab
}

pub fn device(profile: &str, more: &str) -> String {
    format!("--device driver=cooplink,profile={profile}{more}")
}

pub fn finding(report: &Finished, check: &str) -> Value {
    let mut lines = report.stdout.lines().map(|line| line.parse::<Value>().unwrap());
    lines.rfind(|line| line["check"] == check).unwrap_or_else(|| panic!("no {check} in {}", report.stdout))
}

pub fn advice(report: &Finished, check: &str) -> String {
    finding(report, check)["advice"]
        .as_str()
        .unwrap_or_else(|| panic!("no advice in {}", report.stdout))
        .to_owned()
}
