//! Relays and destinations that are not told how the source codes its packets.

use crate::network::start_emulator;
use crate::support::Lab;

const CODINGS: [&str; 3] = [
    "--set modulation=qpsk --set code_rate=1/3 --set packet_bytes=300",
    "--set modulation=16qam --set code_rate=2/3 --set packet_bytes=1500",
    "--set modulation=256qam --set code_rate=3/4 --set packet_bytes=4000",
];
const CHANNEL: &str = "--snr 35 --set channel.links.source-dest.blocked=true --set channel.stations.source.clock_ppm=15 \
    --set channel.stations.relay1.clock_ppm=-15 --set channel.stations.dest.clock_ppm=15";

#[test]
fn a_file_crosses_df_when_only_the_source_is_told_the_coding() {
    for coding in CODINGS {
        let lab = Lab::with_input(60_000);
        let (_emulator, address) = start_emulator(&lab, &format!("df {CHANNEL}"));
        let relay = lab.start(&format!("relay df --emulator {address} --record at-relay --json"));
        let _source = lab.start(&format!("source df --emulator {address} --input in {coding}"));
        lab.run(&format!("dest df --emulator {address} --output copy --record at-dest"))
            .exits(0)
            .says("following");
        lab.assert_copied("copy");
        relay.interrupt().exits(0);

        // Each recording was made on a clock 30 ppm from its sender's.
        lab.run("dest df --rx-file at-dest --output second").exits(0);
        lab.run("relay df --rx-file at-relay --tx-file answered").exits(0);
        lab.run("dest df --rx-file answered --output third").exits(0);
        ["second", "third"].into_iter().for_each(|copy| lab.assert_copied(copy));
    }
}

#[test]
fn a_node_that_hears_the_other_format_names_the_setting() {
    let lab = Lab::with_input(5000);
    for (theirs, ours) in [("ldpc", "convolutional"), ("convolutional", "ldpc")] {
        lab.run(&format!("source direct --set fec={theirs} --input in --tx-file sent")).exits(0);
        lab.run(&format!("dest direct --set fec={ours} --rx-file sent --output copy"))
            .exits(1)
            .says("air.fec");
    }
}

#[test]
fn a_dynamic_relay_counts_each_packet_once_though_it_decodes_them_out_of_order() {
    let run = "run ddf-patched-silver --set fec=ldpc --snr 40 --set partner_snr_db=10 --duration 2 --json";
    let report = Lab::new().run(run).exits(0).report();
    let relay = &report["nodes"][1];
    let decoded: Vec<f64> =
        relay["decoded_after"].as_array().unwrap().iter().map(|it| it.as_f64().unwrap()).collect();
    assert!(decoded.len() == 3 && decoded.iter().all(|&count| count > 5.0), "{relay}");
    let offered = decoded.iter().sum::<f64>() / relay["spoke"].as_f64().unwrap();
    assert!((0.95..1.2).contains(&(offered / report["packets_sent"].as_f64().unwrap())), "{report}");
}
