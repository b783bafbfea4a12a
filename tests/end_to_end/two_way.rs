//! The two-way link as separate processes. `scripts/check-tunnel` tries IP, which takes the right to make interfaces.

use std::io::{Read, Write};
use std::process::Stdio;

use serde_json::Value;

use crate::network::start_emulator;
use crate::support::{Lab, PROGRAM, random_bytes};

const NO_DIRECT_PATH: &str = "--set channel.links.source-dest.blocked=true";

fn keyed_lab() -> Lab {
    let lab = Lab::with_input(200_000);
    lab.write("key", "correct horse battery\n");
    lab.write("same-key", "\u{feff}correct horse battery\r\n");
    lab.write("other-key", random_bytes(32));
    lab
}

#[test]
fn a_source_ends_by_itself_and_a_recording_played_again_delivers_nothing() {
    let lab = keyed_lab();
    let (_emulator, address) = start_emulator(&lab, &format!("two-way-relay --snr 20 {NO_DIRECT_PATH}"));
    let common = format!("two-way-relay --emulator {address} --json");
    let _relay = lab.start(&format!("relay {common}"));
    let source = lab.start(&format!("source {common} --input in --key-file same-key"));
    let heard =
        lab.run(&format!("dest {common} --output copy --key-file key --record heard")).exits(0).report();
    lab.assert_copied("copy");
    assert_eq!(heard["two_way"]["rejected"], 0);
    assert!(source.finish().exits(0).report()["two_way"]["first_bursts"].as_u64() > Some(0));

    let again = lab.run("dest two-way-relay --rx-file heard --output again --key-file key --json").exits(1);
    let report = again.says("played again").report();
    assert!(report["packets_ok"] == 0 && report["two_way"]["rejected"].as_u64() > Some(20), "{report}");
    assert!(!lab.path("again").exists());
}

#[test]
fn a_source_with_another_key_delivers_nothing() {
    let lab = keyed_lab();
    let (_emulator, address) = start_emulator(&lab, "two-way --snr 30");
    let _source = lab.start(&format!("source two-way --emulator {address} --input in --key-file other-key"));
    let dest = lab
        .run(&format!("dest two-way --emulator {address} --output copy --key-file key --patience 1 --json"));
    let report = dest.exits(1).says("another key").report();
    assert!(report["packets_ok"] == 0 && report["two_way"]["rejected"].as_u64() > Some(20), "{report}");
}

#[test]
fn a_run_repeats_from_its_seed_says_who_repeated_and_leaves_a_recording_that_decodes() {
    let lab = Lab::with_input(100_000);
    let run =
        format!("run two-way-relay --snr 12 {NO_DIRECT_PATH} --input in --output copy --json --record air");
    let [first, second] = [(); 2].map(|()| lab.run(&run).exits(0).report());
    assert_eq!(first["goodput_bps"], second["goodput_bps"]);
    let counts = |node: usize, key: &str| first["nodes"][node]["two_way"][key].as_f64().unwrap();
    assert!(
        counts(1, "repeats") >= counts(0, "first_bursts") / 2.0 && counts(0, "mean_bits_per_cell") > 1.0,
        "{first}"
    );
    lab.run("dest two-way-relay --rx-file air/dest --output again").exits(0);
    lab.assert_copied("again");
}

#[test]
fn a_pipe_arrives_whole_over_a_link_that_fades() {
    let lab = Lab::new();
    let mut command = lab.program(PROGRAM, "run two-way --snr 8 --input - --output - --timeout 300");
    let mut run = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let (mut input, mut copy) = (run.stdin.take().unwrap(), Vec::new());
    std::thread::spawn(move || input.write_all(&random_bytes(200_000)));
    run.stdout.take().unwrap().read_to_end(&mut copy).unwrap();
    assert!(run.wait().unwrap().success() && copy == random_bytes(200_000));
}

/// Deep fades of the direct link must not send the source looking for a relay that cannot help.
#[test]
fn a_feeble_relay_costs_little_but_is_used_when_nothing_else_is_left() {
    let lab = Lab::with_input(250_000);
    let goodput = |flags: &str| {
        let report = lab.run(&format!("run {flags} --snr 0 --seed 1 --input in --json")).exits(0).report();
        report["goodput_bps"].as_f64().unwrap()
    };
    let hops = |db: i32| {
        format!(
            "two-way-relay --set channel.links.source-relay1.gain_db={db} --set channel.links.relay1-dest.gain_db={db}"
        )
    };
    let share = goodput(&hops(-20)) / goodput("two-way");
    assert!(share > 0.96, "{share}");
    assert!(goodput(&format!("{} {NO_DIRECT_PATH} --set fading=none", hops(1))) > 1e5);
}

#[test]
fn measuring_shows_the_relay_paying_in_goodput() {
    let hops = "--set channel.links.source-relay1.gain_db=15 --set channel.links.relay1-dest.gain_db=15";
    let flags = format!(
        "--schemes two-way,two-way-relay --snr 0 --set fading=none {hops} --packets 240 --rounds 3 --json"
    );
    let stdout = Lab::new().run(&format!("measure two-way-relay {flags}")).exits(0).stdout;
    let rows: Vec<Value> = stdout.lines().map(|line| line.parse().unwrap()).collect();
    let end = |row: usize, end: usize| rows[row]["goodput_ci95"][end].as_f64().unwrap();
    assert!(end(0, 0) > 0.4e6 && end(1, 0) > 1.5 * end(0, 1) && rows[1]["errors"] == 0, "{stdout}");
}

#[test]
fn what_a_two_way_link_cannot_do_is_refused() {
    let lab = keyed_lab();
    lab.write("short", "1234");
    for (arguments, cause) in [
        ("source direct --tun coop0 --emulator 127.0.0.1:9", "--tun needs a link that answers"),
        ("dest df --output x --key-file key --emulator 127.0.0.1:9", "--key-file needs a link that answers"),
        ("dest two-way --output x --key-file short --emulator 127.0.0.1:9", "a key has 8 to 4096 bytes"),
        ("dest two-way --output x --key-file absent --emulator 127.0.0.1:9", "cannot use the key in absent"),
        ("dest two-way --output key --key-file key --emulator 127.0.0.1:9", "the key"),
        ("dest two-way --tun a/b --emulator 127.0.0.1:9", "anyone in range"),
        ("source two-way --input in --tx-file sent", "cannot run on recordings"),
        ("run two-way --set scheme.relays=5", "0 to 4"),
        ("sim --waveform two-way --snr 10", "goodput"),
    ] {
        lab.run(arguments).exits(2).says(cause);
    }
}
