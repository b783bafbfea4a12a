//! Refusals, exit statuses, and the small commands.

use std::process::Stdio;

use crate::support::{Finished, Lab, PROGRAM, search_path, tested_commands};

#[test]
fn bad_input_exits_2_with_its_cause_and_harms_nothing() {
    let lab = Lab::with_input(100);
    lab.write("typo.toml", "[air]\nmodulaton = \"qpsk\"\n");
    lab.write("empty.toml", "\n");
    let cases = [
        ("run typo.toml", "line 2: there is no setting air.modulaton. Did you mean air.modulation?"),
        ("run empty.toml", "empty.toml: it is empty"),
        ("run idf-goldn", "Did you mean idf-golden?"),
        ("run direct --set air.packet_bytes=99999", "air.packet_bytes is 99999, but it accepts 100 to 8192"),
        ("run dstc-2 --set scheme.relays=9", "scheme.relays"),
        ("run direct --set channel.links.source-relay1.gain_db=0", "no such link"),
        ("run direct --input missing", "cannot read missing"),
        ("run direct --input tmp", "it is a folder"),
        ("run direct --input in --output missing/copy", "its folder does not exist"),
        ("run direct --input in --metrics in", "would overwrite"),
        ("run direct --output - --json", "standard output"),
        ("run direct --timeout 0", "seconds"),
        ("run idf-golden --relays-down 2", "0 to 1"),
        ("source direct --input in", "needs a radio"),
        ("source direct --input in --tx-file x --redundancy -1", "share from 0"),
        ("source xor-3 --input in --tx-file x", "--id"),
        ("relay idf-golden --id 2 --rx-file x --tx-file y", "--id is 2"),
        ("dest direct --output in --rx-file in --format ci8", "would overwrite"),
        ("dest direct --output copy --rx-file missing", "missing"),
    ];
    for (arguments, cause) in cases {
        lab.run(arguments).exits(2).says(cause);
    }
    assert_eq!(lab.read("in").len(), 100);
    lab.assert_no_temporary_files();
}

#[test]
fn a_printed_preset_is_the_preset() {
    let lab = Lab::new();
    for name in lab.presets() {
        lab.write("lab.toml", lab.run(&format!("config {name}")).exits(0).stdout);
        assert_eq!(
            lab.run("config lab.toml --json").report(),
            lab.run(&format!("config {name} --json")).report()
        );
    }
}

#[test]
fn completions_know_the_commands_and_the_presets() {
    let script = Lab::new().run("completions bash").exits(0).stdout;
    assert!(script.contains("--relays-down") && script.contains("ddf-patched-silver"));
}

#[test]
fn a_closed_pipe_is_no_crash() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let lab = Lab::new();
    let status = |arguments| {
        let mut command = lab.program(PROGRAM, arguments);
        command
            .stdout(writer.try_clone().unwrap())
            .stderr(writer.try_clone().unwrap())
            .status()
            .unwrap()
            .code()
    };
    assert_eq!(status("config direct"), Some(0));
    assert_eq!(status("run direct --duration 0.1 --json"), Some(0));
    assert_eq!(status("run direct --snr -20 --patience 0.2"), Some(1));
}

/// The blocks that follow the marker are run, as one script for each page.
#[test]
fn the_manuals_walkthroughs_work() {
    for page in [
        include_str!("../../docs/running.md"),
        include_str!("../../docs/configuration.md"),
        include_str!("../../docs/laboratory.md"),
        include_str!("../../docs/first-hour.md"),
    ] {
        let lab = Lab::with_input(30_000);
        lab.write("photo.jpg", lab.read("in"));
        let mut shell = lab.program("bash", "-e -o pipefail -c");
        Finished::of(shell.arg(tested_commands(page)).env("PATH", search_path()).stdout(Stdio::null()))
            .exits(0);
    }
}
