//! Nodes behind ssh.

use std::io::Write;
use std::process::Stdio;

use serde_json::Value;

use super::bench::{assert_gone_within_5_s, bench, bench_with, on_the_air};
use super::sshd::Remote;
use crate::support::{Finished, PROGRAM, signal, wait_until};

const BOTH_ENDS: &str = "--set nodes.source.host=bench-2 --set nodes.dest.host=bench-2";

#[test]
fn files_travel_there_and_back_and_a_path_stays_text() {
    let ((lab, _emulator), remote) = (bench(100_000), Remote::new());
    let odd = "it's $HOME; `echo a` \\ & b!";
    std::os::unix::fs::symlink(PROGRAM, remote.path(odd)).unwrap();
    let flags = format!(
        "run lab.toml {BOTH_ENDS} --input in --output copy --metrics log --record heard --json --set"
    );
    let report = Finished::of(remote.command(&lab, &flags).arg(format!("nodes.dest.program=~/{odd}")))
        .exits(0)
        .report();
    lab.assert_copied("copy");
    assert_eq!(
        [0, 1, 2].map(|node| report["nodes"][node]["host"].as_str()),
        [Some("bench-2"), None, Some("bench-2")]
    );
    assert_eq!(report["packets_ok"], lab.json_lines("log").iter().filter(|line| line["ok"] == true).count());
    lab.run("dest idf-golden --rx-file heard/dest.sigmf-meta --output again").exits(0);
    lab.assert_copied("again");
    lab.assert_no_temporary_files();
    assert!(remote.is_tidy());
}

#[test]
fn a_pipe_flows_through_ssh_at_both_ends() {
    let ((lab, _emulator), remote) =
        (bench_with(400_000, "direct --snr 30 --set fading=none", &["source", "dest"]), Remote::new());
    let mut command = remote
        .command(&lab, &format!("run lab.toml --set scheme.name=direct {BOTH_ENDS} --input - --output -"));
    let (reader, mut writer) = std::io::pipe().unwrap();
    let input = lab.read("in");
    std::thread::spawn(move || writer.write_all(&input));
    let copy = std::fs::File::create(lab.path("copy")).unwrap();
    Finished::of(command.stdin(reader).stdout(Stdio::from(copy))).exits(0);
    lab.assert_copied("copy");
}

#[test]
fn what_is_wrong_there_is_named() {
    let ((lab, emulator), remote) = (bench(1000), Remote::new());
    remote.script("bin/old", "echo cooplink 0.0.7");
    remote.script("bin/plain", &format!("test \"$1\" = --version && exec '{PROGRAM}' --version"));
    let run = |flags: &str| remote.run(&lab, &format!("run lab.toml --set nodes.dest.host=bench-2 {flags}"));
    run("--set nodes.dest.program=absent").exits(2).says("dest: the program absent is missing on bench-2");
    run("--set nodes.dest.program=old").exits(2).says("another version, \"cooplink 0.0.7\"");
    run("--set nodes.dest.program=plain").exits(2).says("plain on bench-2 is another build");
    run("--set nodes.dest.device=driver=absent").exits(2).says("dest: no device matches");
    run("--set nodes.dest.host=stranger").exits(1).says("ssh cannot reach stranger").says("Host key");
    run("--output missing/copy").exits(2).says("its folder does not exist");
    run("--output udp://127.0.0.1:5001").exits(2).says("the loopback of bench-2");
    assert_eq!(emulator.interrupt().report()["air_time_s"], 0.0);
    assert!(remote.is_tidy());
}

#[test]
fn no_node_outlives_run_there_either() {
    // A run that stands still is what the other machine sees of a cable that is pulled.
    for stop in [libc::SIGINT, libc::SIGKILL, libc::SIGSTOP] {
        let ((lab, _emulator), remote) = (bench(0), Remote::new());
        let flags = format!("run lab.toml {BOTH_ENDS} --duration 20 --output copy --dashboard 0 --json");
        let (run, pids) = on_the_air(remote.start(&lab, &flags));
        signal(run.pid(), stop);
        assert_gone_within_5_s(&if stop == libc::SIGSTOP { vec![pids[0], pids[2]] } else { pids });
        wait_until("the other machine is tidy", || remote.is_tidy());
        if stop == libc::SIGINT {
            assert!(run.finish().exits(1).says("interrupted").report()["goodput_bps"].as_f64() > Some(0.0));
        }
        assert!(!lab.path("copy").exists());
    }
}

#[test]
fn the_doctor_checks_every_node_wherever_it_is() {
    let ((lab, _emulator), remote) = (bench(0), Remote::new());
    let doctor =
        |flags: &str| remote.run(&lab, &format!("doctor lab.toml --seconds 0.25 {BOTH_ENDS} {flags}"));
    let sound = doctor("").exits(0).stdout;
    assert!(
        ["checked as source", "checked as relay1", "checked as dest"].iter().all(|it| sound.contains(it)),
        "{sound}"
    );

    let faults = "--json --set nodes.source.program=absent --set nodes.dest.radio.rx_antenna=none";
    let unsound = doctor(faults).exits(1).says("source and dest cannot");
    let lines = unsound.stdout.lines().map(|line| line.parse::<Value>().unwrap());
    let at_fault = lines.filter(|line| line["verdict"] == "problem").map(|line| line["node"].clone());
    assert_eq!(at_fault.collect::<Vec<_>>(), ["source", "dest"]);
    assert!(unsound.report()["ok"] == false && unsound.report()["problems"] == 2);
}
