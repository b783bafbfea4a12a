//! Whole laboratories on Debian's own drivers, over the stand-ins for the vendors' libraries.

use serde_json::Value;

use crate::support::{Finished, Lab, PROGRAM};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
/// The SNR of a path of gain 0 dB, from a transmitter at 0 dB.
const STRONG_SNR_DB: f64 = 50.0;
const WEAKER_DB: f64 = -30.0;
const NO_PATH_DB: f64 = f64::NEG_INFINITY;

const TURNS: &str = "air.timing = 'turns'\n";
const HACKRF_SETTINGS: &str = "air.timing = 'turns'\nair.guard_ms = 250\nradio.device_rate_hz = 8e6\n\
    radio.tune_offset_hz = 1.5e6\n";

fn hackrf(number: u32) -> String {
    format!("driver=hackrf,serial={number:032}")
}

/// A folder with `lab.toml`, which gives no receive gain. `devices` are for the source, any relay, and the
/// destination, and `gains_db` for the direct path and for those through the relay.
fn laboratory(scheme: &str, settings: &str, devices: &[String], gains_db: [f64; 2]) -> Lab {
    let mut text = format!(
        "scheme.name = '{scheme}'\nair.frequency_hz = 915e6\nradio.tx_gain_db = 0\nradio.stall_s = 60\n{settings}\
         channel.snr_db = {STRONG_SNR_DB}\nchannel.fading = 'none'\nchannel.links.source-dest.gain_db = {}\n",
        gains_db[0]
    );
    let mut stations = vec!["source", "dest"];
    if devices.len() == 3 {
        stations.insert(1, "relay1");
        text += &["source-relay1", "relay1-dest"]
            .map(|link| format!("channel.links.{link}.gain_db = {}\n", gains_db[1]))
            .concat();
    }
    for (station, device) in stations.iter().zip(devices) {
        text += &format!("nodes.{station}.device = '{device}'\n");
    }
    let lab = Lab::with_input(100_000);
    lab.write("lab.toml", text);
    lab
}

fn rehearse(lab: &Lab, arguments: &str) -> Finished {
    let mut command =
        lab.program(&format!("{ROOT}/scripts/with-stand-ins"), "lab.toml --node-timeout 600 --");
    Finished::of(command.env("COOPLINK", PROGRAM).arg(PROGRAM).args(arguments.split(' ')))
}

/// Carries a file over strong paths and over weak ones.
fn carry(scheme: &str, settings: &str, devices: &[String]) {
    for gain_db in [0.0, WEAKER_DB] {
        let (direct_db, last_hop) =
            if devices.len() == 3 { (NO_PATH_DB, "relay1") } else { (gain_db, "source") };
        let lab = laboratory(scheme, settings, devices, [direct_db, gain_db]);
        let report = rehearse(&lab, "run lab.toml --input in --output copy --json").exits(0).report();
        lab.assert_copied("copy");
        let links = report["links"].as_array().unwrap();
        let heard = links.iter().filter(|link| link["to"] == "dest").map(|link| &link["from"]);
        assert_eq!(heard.collect::<Vec<_>>(), [last_hop], "{report}");
        // The weak paths allow 20 dB.
        assert!(links.iter().all(|link| link["recent_snr_db"].as_f64() > Some(15.0)), "{report}");
    }
}

/// The row that `measure` gives for each scheme, over rounds of 16 packets.
fn measure<const N: usize>(lab: &Lab, schemes: [&str; N], rounds: u64) -> [Value; N] {
    let (list, packets) = (schemes.join(","), 16 * rounds);
    let flags = format!("--packets {packets} --rounds {rounds} --set air.turn_packets=16 --json");
    let stdout = rehearse(lab, &format!("measure lab.toml --schemes {list} {flags}")).exits(0).stdout;
    schemes.map(|scheme| {
        let mut rows = stdout.lines().map(|line| line.parse::<Value>().unwrap());
        rows.rfind(|row| row["scheme"] == scheme && row["trials"] == packets).expect(&stdout)
    })
}

#[test]
fn a_file_crosses_three_hackrfs_with_no_direct_path() {
    carry("idf-golden", HACKRF_SETTINGS, &[1, 2, 3].map(hackrf));
}

#[test]
fn a_file_crosses_a_two_way_link_of_three_hackrfs_with_no_direct_path() {
    let settings = format!("{HACKRF_SETTINGS}scheme.relays = 1\n");
    let lab = laboratory("two-way", &settings, &[1, 2, 3].map(hackrf), [NO_PATH_DB, -20.0]);
    let report = rehearse(&lab, "run lab.toml --input in --output copy --json").exits(0).report();
    lab.assert_copied("copy");
    assert!(report["nodes"][1]["two_way"]["repeats"].as_u64() > Some(0), "{report}");
}

#[test]
fn a_receiver_that_cannot_answer_is_refused_as_the_destination_of_a_two_way_link() {
    let lab = laboratory("two-way", TURNS, &[hackrf(1), "driver=rtlsdr".into()], [0.0; 2]);
    rehearse(&lab, "run lab.toml").exits(2).says("dest:").says("so do both ends of a two-way link");
}

#[test]
fn a_file_goes_from_a_hackrf_to_an_rtlsdr() {
    carry("direct", TURNS, &[hackrf(1), "driver=rtlsdr".into()]);
}

#[test]
fn a_file_crosses_three_bladerfs_in_aligned_timing_with_no_direct_path() {
    let devices = [1111, 2222, 3333].map(|number| format!("driver=bladerf,serial={number}"));
    carry("idf-golden", "air.timing = 'aligned'\nair.lead_ms = 30\n", &devices);
}

#[test]
fn too_little_receive_gain_loses_a_weak_path_that_enough_carries() {
    for (dest, too_little_db, enough_db) in
        [(hackrf(2), 16, 48), ("driver=rtlsdr".into(), 0, 40), ("driver=bladerf".into(), -16, 20)]
    {
        for (gain_db, errors) in [(too_little_db, 32), (enough_db, 0)] {
            let settings = format!("{TURNS}radio.rx_gain_db = {gain_db}\n");
            let lab = laboratory("direct", &settings, &[hackrf(1), dest.clone()], [WEAKER_DB; 2]);
            let [row] = measure(&lab, ["direct"], 2);
            assert_eq!(row["errors"], errors, "{dest} at {gain_db} dB: {row}");
        }
    }
}

#[test]
fn measuring_on_hackrfs_shows_the_relay_carrying_what_the_direct_link_cannot() {
    let lab = laboratory("ddf", TURNS, &[1, 2, 3].map(hackrf), [-STRONG_SNR_DB - 5.0, -20.0]);
    let [direct, relayed] = measure(&lab, ["direct", "ddf-patched-silver"], 5);
    assert!(direct["per"] == 1.0 && relayed["per"].as_f64() < Some(0.1), "{direct}\n{relayed}");
    assert!(
        relayed["ci95"][1].as_f64().unwrap() < direct["ci95"][0].as_f64().unwrap(),
        "{direct}\n{relayed}"
    );
}
