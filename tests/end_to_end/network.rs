//! Whole networks on the emulator.

use std::collections::HashSet;

use serde_json::Value;

use crate::support::{Lab, Started, is_running, signal, wait_until};

fn pids(processes: &[Value]) -> Vec<u64> {
    processes.iter().map(|process| process["pid"].as_u64().unwrap()).collect()
}

fn deliver_with_every_preset(settings: &str) {
    for preset in Lab::new().presets() {
        let lab = Lab::with_input(20_000);
        lab.run(&format!("run {preset} --snr 25 --input in --output copy {settings}")).exits(0);
        match preset.strip_prefix("xor-") {
            Some(users) => {
                (1..=users.parse().unwrap()).for_each(|k: u32| lab.assert_copied(&format!("copy/user{k}")))
            }
            None => lab.assert_copied("copy"),
        }
    }
}

#[test]
fn every_preset_delivers_with_aligned_timing() {
    deliver_with_every_preset("");
}

#[test]
fn every_preset_delivers_taking_turns() {
    deliver_with_every_preset(
        "--set timing=turns --set guard_ms=60 --set channel.turnaround_ms=[5,50] --set turn_packets=12",
    );
}

#[test]
fn files_cross_multipath_between_clocks_that_disagree() {
    let channel = "[channel]\ndelay_spread_us = 1\nstations = { source.clock_ppm = 20, relay1.clock_ppm = -20, dest.clock_ppm = 0 }";
    for (frequency_hz, bytes) in [(915e6, 150_000), (2.45e9, 150_000), (2.45e9, 0)] {
        let lab = Lab::with_input(bytes);
        lab.write("lab.toml", format!("air.frequency_hz = {frequency_hz}\n{channel}"));
        let report = lab.run("run lab.toml --snr 20 --input in --output copy --json").exits(0).report();
        lab.assert_copied("copy");
        lab.assert_no_temporary_files();
        assert_eq!(report["complete"], true);
        let mut processes: HashSet<u64> = pids(report["nodes"].as_array().unwrap()).into_iter().collect();
        processes.insert(report["emulator"]["pid"].as_u64().unwrap());
        assert_eq!(processes.len(), 4);
        let direct = report["links"]
            .as_array()
            .unwrap()
            .iter()
            .find(|it| it["from"] == "source" && it["to"] == "dest");
        let offset_ppm = direct.unwrap()["cfo_hz"].as_f64().unwrap() / frequency_hz * 1e6;
        assert!((offset_ppm - 20.0).abs() < 0.5, "{offset_ppm} ppm");
    }
}

#[test]
fn the_relay_alone_carries_a_file() {
    let lab = Lab::with_input(100_000);
    lab.run("run idf-golden --snr 30 --set channel.links.source-dest.blocked=true --input in --output copy")
        .exits(0);
    lab.assert_copied("copy");
}

#[test]
fn a_seed_fixes_the_report() {
    let lab = Lab::new();
    let result = |seed: u32| {
        let report =
            lab.run(&format!("run idf-golden --snr 10 --duration 1 --seed {seed} --json")).exits(0).report();
        let keys = ["packets_sent", "packets_ok", "per", "goodput_bps", "links"];
        (keys.map(|key| report[key].clone()), report["nodes"][1]["spoke"].clone())
    };
    assert_eq!(result(5), result(5));
    assert_ne!(result(5), result(6));
}

#[test]
fn packets_in_flight_are_not_errors_and_unheard_ones_are() {
    let lab = Lab::new();
    let clean = "run idf-golden --set fading=none --duration 1 --metrics packets.jsonl --json";
    assert_eq!(lab.run(clean).exits(0).report()["per"], 0.0);

    let outage = "--set channel.links.source-dest.outages_s=[[0.3,0.8]] --relays-down 1";
    let report = lab.run(&format!("{clean} {outage}")).exits(0).report();
    let per = report["per"].as_f64().unwrap();
    assert!((0.3..0.4).contains(&per), "half a second lost in one and a half gave {per}");
    let lines = lab.json_lines("packets.jsonl");
    assert_eq!(report["packets_sent"], lines.len());
    assert_eq!(report["packets_ok"], lines.iter().filter(|line| line["ok"] == true).count());
    assert!(lines.iter().enumerate().all(|(index, line)| line["packet"] == index));
}

#[test]
fn a_hopeless_link_ends_by_itself_and_spares_the_old_file() {
    let lab = Lab::with_input(5000);
    lab.write("copy", "old");
    let report =
        lab.run("run direct --snr -20 --input in --output copy --json").exits(1).says("incomplete").report();
    assert_eq!((&report["complete"], &report["per"]), (&false.into(), &1.0.into()));
    lab.run("run direct --snr -20 --input in --output copy --patience 1e6 --timeout 0.5")
        .exits(1)
        .says("timed out");
    assert_eq!(lab.read("copy"), b"old");
    lab.assert_no_temporary_files();
}

/// Starts a run that the dashboard holds to the wall clock, so that a test has time to act on it.
fn start_slowly(lab: &Lab, arguments: &str) -> (Started, Vec<Value>) {
    let mut run = lab.start(&format!("run {arguments} --dashboard 0 --metrics packets.jsonl --json"));
    let processes = run.processes();
    wait_until("packets arrive", || !lab.json_lines("packets.jsonl").is_empty());
    (run, processes)
}

#[test]
fn the_file_arrives_when_the_relay_is_killed() {
    let lab = Lab::with_input(400_000);
    let (run, processes) = start_slowly(&lab, "idf-golden --input in --output copy");
    signal(pids(&processes)[2], libc::SIGKILL);
    let report = run.finish().exits(0).says("was killed by signal 9; going on without it").report();
    assert_eq!(report["nodes"][1]["lost"], true);
    lab.assert_copied("copy");
}

#[test]
fn no_process_outlives_run() {
    for stop in [libc::SIGINT, libc::SIGTERM, libc::SIGKILL] {
        let lab = Lab::new();
        let (run, processes) = start_slowly(&lab, "idf-golden --duration 100 --output copy");
        signal(run.pid(), stop);
        let finished = run.finish();
        let all_gone = || !pids(&processes).into_iter().any(is_running);
        if stop == libc::SIGKILL {
            wait_until("the orphans stop", all_gone);
        } else {
            assert!(all_gone());
            assert_eq!(finished.exits(1).says("interrupted").report()["complete"], false);
            lab.assert_no_temporary_files();
        }
        assert!(!lab.path("copy").exists());
    }
}

/// An emulator with no `run` above it, and its address.
pub fn start_emulator(lab: &Lab, config: &str) -> (Started, String) {
    let mut emulator = lab.start(&format!("emulator {config} --listen 127.0.0.1:0 --json"));
    let address = emulator.next_line()["listening"].as_str().unwrap().to_owned();
    (emulator, address)
}

#[test]
fn dstc_4_outlives_three_relays_and_takes_them_back() {
    let lab = Lab::with_input(40_000_000);
    let (_emulator, address) = start_emulator(&lab, "dstc-4 --snr 30");
    let start =
        |command: &str, flags: &str| lab.start(&format!("{command} dstc-4 --emulator {address} {flags}"));
    let start_relay = |id: usize| start("relay", &format!("--id {id}"));
    let mut relays: Vec<Started> = (1..=4).map(start_relay).collect();
    let _nodes = [start("source", "--input in"), start("dest", "--output copy --metrics packets.jsonl")];
    let delivers_through = |count: usize| {
        let seen = lab.json_lines("packets.jsonl").len();
        let heard = |line: &Value, id: usize| !line[format!("relay{id}_snr_db")].is_null();
        let as_expected =
            |line: &&Value| line["ok"] == true && (1..=4).all(|id| heard(line, id) == (id <= count));
        wait_until(&format!("{count} relays deliver"), || {
            lab.json_lines("packets.jsonl")[seen..].iter().filter(as_expected).count() >= 10
        });
    };
    for count in (1..=4).rev() {
        relays.truncate(count);
        delivers_through(count);
    }
    relays.extend((2..=4).map(start_relay));
    delivers_through(4);
}

#[test]
fn any_node_can_be_restarted() {
    let lab = Lab::with_input(600_000);
    let (emulator, address) = start_emulator(&lab, "idf-golden");
    let start = |node: &str| lab.start(&format!("{node} --emulator {address} --json"));
    let [source, relay] = ["source idf-golden --input in", "relay idf-golden"];
    // Its dashboard holds virtual time to the clock.
    let dest =
        |metrics: &str| start(&format!("dest idf-golden --output copy --dashboard 0 --metrics {metrics}"));
    let first = [dest("first.jsonl"), start(relay), start(source)];
    wait_until("packets arrive", || !lab.json_lines("first.jsonl").is_empty());
    let [old_dest, old_relay, old_source] = first;
    drop(old_dest);
    let new_dest = dest("second.jsonl");
    wait_until("packets arrive again", || !lab.json_lines("second.jsonl").is_empty());
    drop((old_source, old_relay));
    let (new_source, new_relay) = (start(source), start(relay));
    assert_eq!(new_dest.finish().exits(0).report()["complete"], true);
    lab.assert_copied("copy");
    assert!(new_source.interrupt().exits(0).report()["packets_sent"].as_u64() > Some(0));
    drop(emulator);
    assert!(new_relay.finish().exits(1).report()["bursts_sent"].as_u64() > Some(0));
}

#[test]
fn the_report_tells_of_interference_where_there_was_some() {
    let lab = Lab::new();
    let clean = "run idf-golden --snr 25 --set fading=none --duration 0.5";
    assert!(!lab.run(clean).exits(0).stdout.contains("interference"));
    let tone = format!(
        "{clean} --set channel.interferers.spur={{level_db=10,offset_hz=-300e3,gains_db.relay1=-inf}}"
    );
    let said = lab.run(&tone).exits(0).stdout;
    assert!(
        said.contains("dest: interference: a narrow signal") && !said.contains("relay1: interference"),
        "{said}"
    );
    let nodes =
        lab.run(&format!("{tone} --set clock_tolerance_ppm=0 --json")).exits(0).report()["nodes"].clone();
    let figure = |key: &str| nodes[2]["interference"][key].as_f64().unwrap();
    assert!(figure("notched_share") > 0.9 && (figure("notched_offset_hz") + 300e3).abs() < 8e3, "{nodes}");
    assert!((figure("notched_db") - 10.0).abs() < 3.0 && nodes[0].get("interference").is_none(), "{nodes}");
}
