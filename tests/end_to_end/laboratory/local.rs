//! Every node on this machine.

use serde_json::Value;

use super::bench::{NODES, assert_gone_within_5_s, bench, bench_with, on_the_air};
use crate::support::{Lab, signal};

#[test]
fn a_file_crosses_a_laboratory_whose_nodes_have_their_own_settings() {
    let (lab, _emulator) = bench(50_000);
    let gains = "--set radio.tx_gain_db=3 --set nodes.relay1.radio.tx_gain_db=20";
    let report = lab.run(&format!("run lab.toml --input in --output copy --json {gains}")).exits(0).report();
    lab.assert_copied("copy");
    lab.assert_no_temporary_files();
    assert_eq!(
        [0, 1].map(|node| report["nodes"][node]["tx_gain"]["gain_db"].as_f64()),
        [Some(3.0), Some(20.0)]
    );
    assert!(report["per"].as_f64() < Some(0.2) && report.get("emulator").is_none(), "{report}");

    let by_hand = format!(
        "source lab.toml --input in --redundancy 0 --json {gains} --set nodes.source.radio.tx_gain_db=7"
    );
    assert_eq!(lab.run(&by_hand).exits(0).report()["tx_gain"]["gain_db"], 7.0);
}

#[test]
fn nothing_starts_unless_every_node_can() {
    let (lab, emulator) = bench(1000);
    let faults = "--set nodes.relay1.radio.rx_antenna=none --set nodes.dest.device=driver=absent";
    let refused = lab.run(&format!("run lab.toml --input in --output copy {faults}")).exits(2);
    refused.says("nothing was transmitted").says("relay1: radio.rx_antenna").says("dest: no device matches");
    lab.assert_no_temporary_files();
    // The emulator's time starts with the first stream.
    assert_eq!(emulator.interrupt().report()["air_time_s"], 0.0);
}

#[test]
fn a_real_radio_waits_for_the_users_frequency() {
    // The library's own null device counts as real, as any driver but ours does.
    let (lab, _emulator) = bench(0);
    for command in ["run", "measure"] {
        let real = format!("{command} lab.toml --set nodes.source.device=driver=null,type=null");
        lab.run(&real).exits(2).says("Set air.frequency_hz");
        let chosen = lab.run(&format!("{real} --set frequency_hz=2.45e9")).exits(2);
        assert!(!chosen.stderr.contains("air.frequency_hz"), "{}", chosen.stderr);
    }
}

#[test]
fn mistakes_in_the_nodes_are_named() {
    let lab = Lab::new();
    let node = |name| format!("[nodes.{name}]\ndevice = 'driver=absent,serial={name}'\n");
    lab.write("lab.toml", NODES.map(node).concat());
    let cases = [
        ("run lab.toml --set scheme.name=idf-tast", "idf-tast needs [nodes.relay2]"),
        ("doctor lab.toml --set scheme.name=xor", "[nodes.user1] and [nodes.user2]"),
        ("measure lab.toml --schemes direct,dstc-2", "dstc-2 needs [nodes.relay2]"),
        ("run lab.toml --set nodes.sink.device=a=b", "nodes.sink: there is no such node"),
        ("run lab.toml --set nodes.relay3.device=a=b", "nodes.relay3 comes with no relay2"),
        ("run lab.toml --set nodes.relay2.host=pi", "nodes.relay2 needs a device"),
        ("run lab.toml --set nodes.dest.device=hackrf", "KEY=VALUE"),
        (
            "run lab.toml --set nodes.dest.device=Serial=source,driver=absent",
            "the same device as that of source",
        ),
        ("run lab.toml --set nodes.dest.rx_gain_db=3", "Did you mean radio.rx_gain_db?"),
        ("run lab.toml --set nodes.dest.radio.rx_gain_db=999", "nodes.dest.radio.rx_gain_db is 999"),
        ("run lab.toml --set nodes.dest.host=-V", "nodes.dest.host"),
        ("run lab.toml --set nodes.dest.host=pi@-V", "nodes.dest.host"),
        ("run lab.toml --set nodes.dest.host=$HOST", "nodes.dest.host"),
        ("run lab.toml --set nodes.dest.program=-V", "nodes.dest.program"),
        ("run lab.toml --snr 10", "--snr is for the emulator"),
        ("run lab.toml --real-time", "--real-time is for the emulator"),
        ("run lab.toml --via-soapy b210", "--via-soapy is for the emulator"),
        ("measure lab.toml --snr 10", "--snr is for the emulator"),
    ];
    for (arguments, cause) in cases {
        // Should a refusal ever fail, there is no ssh to be found.
        let mut command = lab.program(crate::support::PROGRAM, arguments);
        crate::support::Finished::of(command.env("PATH", lab.path("tmp"))).exits(2).says(cause);
    }
    lab.run("run lab.toml --set nodes={} --snr 25 --duration 0.1").exits(0);
    lab.write("printed.toml", lab.run("config lab.toml").exits(0).stdout);
    assert_eq!(lab.run("config printed.toml --json").report(), lab.run("config lab.toml --json").report());
}

#[test]
fn no_transmitter_outlives_run_and_the_next_run_tidies_up() {
    for stop in [libc::SIGINT, libc::SIGKILL] {
        let (lab, _emulator) = bench(0);
        let (run, pids) = on_the_air(lab.start("run lab.toml --duration 60 --dashboard 0 --json"));
        let folders = || std::fs::read_dir(lab.path("tmp")).unwrap().count();
        lab.run("run direct --duration 0.01").exits(0);
        assert_eq!(folders(), 1, "a live run keeps its folder");
        signal(run.pid(), stop);
        assert_gone_within_5_s(&pids);
        run.finish();
        assert_eq!(folders(), usize::from(stop == libc::SIGKILL));
        lab.run("run direct --duration 0.01").exits(0);
        lab.assert_no_temporary_files();
    }
}

#[test]
fn measuring_leaves_spare_nodes_silent_and_lowers_every_transmitter() {
    let (lab, _emulator) = bench_with(0, "idf-golden --snr 25 --set fading=none", &NODES);
    let measured = lab.run("measure lab.toml --attenuate 0,10 --packets 20 --rounds 1 --json").exits(0);
    let rows: Vec<Value> = measured.stdout.lines().map(|line| line.parse().unwrap()).collect();
    assert_eq!(Vec::from_iter(rows.iter().map(|row| row["links"].as_array().unwrap().len())), [1, 3, 1, 3]);
    for row in &rows {
        let expected_db = 25.0 - row["attenuation_db"].as_f64().unwrap();
        let is_near = |link: &Value| (link["snr_db"].as_f64().unwrap() - expected_db).abs() < 2.0;
        assert!(row["links"].as_array().unwrap().iter().all(is_near), "{row}");
        assert!(row["trials"] == 20 && row["errors"] == 0 && row["medium"] == "radios", "{row}");
    }
}
