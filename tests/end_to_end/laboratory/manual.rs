//! The path of docs/hardware.md, on Debian's HackRF driver over its stand-in.

use serde_json::Value;

use crate::support::{Finished, Lab, PROGRAM, tested_commands};

const PAGE: &str = include_str!("../../../docs/hardware.md");

#[test]
fn the_path_from_the_box_ends_in_the_diversity_figure() {
    let lab = Lab::with_input(10_000);
    lab.write("photo.jpg", lab.read("in"));
    let written = PAGE.split("```toml\n").nth(1).and_then(|rest| rest.split("```").next()).unwrap();
    // Short turns, fewer packets and two levels keep the test short. The stand-ins' time stands still under load.
    let settings = written.replace("# frequency_hz", "turn_packets = 32\nfrequency_hz");
    lab.write("lab.toml", settings.replace("[radio]", "[radio]\nstall_s = 60"));
    // The direct path serves at the file's level, and only the relay's paths at 20 dB less.
    let room =
        "lab.toml --snr 38 --set fading=none --set channel.links.source-dest.gain_db=-22 -- bash -e -c";
    let script =
        tested_commands(PAGE).replace("0,10,20 --packets 1000", "0,20 --packets 20 --rounds 1 --json > rows");
    let mut shell = lab.program(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/with-stand-ins"), room);
    let said =
        Finished::of(shell.arg(script).env("COOPLINK", PROGRAM).env("PATH", crate::support::search_path()))
            .exits(0);
    assert!(
        ["1111", "2222", "3333", "Every node can"].iter().all(|it| said.stdout.contains(it)),
        "{}",
        said.stdout
    );

    let rows = lab.json_lines("rows");
    let per = |scheme: &str, down_db: f64| {
        let is_it = |row: &&Value| row["scheme"] == scheme && row["attenuation_db"] == down_db;
        rows.iter().find(is_it).and_then(|row| row["per"].as_f64()).unwrap()
    };
    assert!(
        per("direct", 0.0) < 0.2 && per("direct", 20.0) == 1.0 && per("ddf-patched-silver", 20.0) < 0.2,
        "{rows:?}"
    );
    assert_eq!(String::from_utf8(lab.read("diversity.csv")).unwrap().lines().count(), 5);
    assert!(String::from_utf8(lab.read("diversity.svg")).unwrap().contains("ddf-patched-silver: none lost"));
}
