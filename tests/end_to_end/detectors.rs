//! `receiver.detector`, through the real nodes.

use serde_json::Value;

use crate::support::Lab;

const NAMED: [&str; 5] = ["m-stack", "stack", "qrd-stack", "sphere", "babai"];

/// One point of `sim --waveform`, with short packets.
fn simulate(preset: &str, detector: &str, flags: &str) -> Value {
    let settings = format!("--set air.packet_bytes=100 --set receiver.detector={detector}");
    Lab::new().run(&format!("sim --waveform {preset} {settings} {flags} --json")).exits(0).report()
}

#[test]
fn every_detector_serves_every_one_way_preset_and_is_named_in_the_report() {
    for (place, preset) in Lab::new().presets().iter().filter(|it| !it.starts_with("two-way")).enumerate() {
        for (detector, modulation) in NAMED.iter().zip(["qpsk", "16qam", "64qam"].iter().cycle().skip(place))
        {
            let flags = format!("--set air.modulation={modulation} --snr 45 --max-trials 5");
            let point = simulate(preset, detector, &flags);
            let route = point["detector"].as_str().unwrap().trim_end_matches("+windows");
            assert_eq!((route, &point["errors"]), (*detector, &0.into()), "{preset} {modulation}");
            assert!(point["nodes"].as_f64().unwrap() >= 2.0);
        }
    }
}

#[test]
fn searches_at_full_width_need_no_direct_link() {
    let flags = "--set channel.links.source-dest.blocked=true --set fading=none --snr 35 --max-trials 5";
    for (preset, modulation) in [("idf-golden", "16qam"), ("idf-tast", "qpsk")] {
        for detector in &NAMED[..4] {
            let point = simulate(preset, detector, &format!("--set air.modulation={modulation} {flags}"));
            assert_eq!(point["errors"], 0, "{preset} {detector}");
        }
    }
}

/// A weak direct link leaves the channel nearly singular, where a search's width matters most. Every detector meets
/// the same packets, so the counts differ by far less than chance. `scripts/check-detectors` is the long form.
#[test]
fn a_narrower_search_loses_more_packets_for_less_work() {
    let flags = "--set air.modulation=16qam --set channel.links.source-dest.gain_db=-10 --partner-snr 40 \
                 --snr 26 --max-trials 400";
    let points = ["auto", "m-stack", "m-stack --set receiver.branches=2", "babai"]
        .map(|detector| simulate("idf-golden", detector, flags));
    let [auto, full, narrow, babai] = points.each_ref().map(|point| point["errors"].as_u64().unwrap());
    assert!(
        auto.abs_diff(full) <= 1 && full + 4 < narrow && narrow + 40 < babai,
        "{auto} {full} {narrow} {babai}"
    );
    let nodes = points.each_ref().map(|point| point["nodes"].as_f64().unwrap());
    assert!(nodes[1..].is_sorted_by(|wider, narrower| wider > narrower), "{nodes:?}");
    assert_eq!(points[0]["detector"], "linear+pruned-tree");
}

#[test]
fn auto_searches_only_packets_that_need_it_and_could_gain() {
    let route = |flags: &str| {
        let flags = format!("--set air.modulation=16qam --set fading=none --max-trials 20 {flags}");
        let point = simulate("idf-golden", "auto", &flags);
        (point["detector"].as_str().unwrap().to_owned(), point["errors"].as_u64().unwrap())
    };
    assert_eq!(route("--snr 25"), ("linear".into(), 0));
    assert_eq!(route("--snr 3"), ("linear".into(), 20));
    let no_direct_link = "--snr 35 --set channel.links.source-dest.blocked=true";
    assert_eq!(route(no_direct_link), ("linear+pruned-tree".into(), 0));
}

/// Bursts at both the relay and the destination erase more of a packet than white noise could without killing it.
#[test]
fn auto_does_not_give_up_on_a_packet_with_erasures() {
    let crowded = "--set air.packet_bytes=1000 --max-trials 100 \
                   --set fading=none --set channel.links.source-dest.blocked=true --set \
                   channel.interferers.wifi={kind='noise',level_db=10,burst_ms=0.3,duty=0.1,periodic=true}";
    for flags in ["--snr 30", "--snr 40 --set air.modulation=16qam"] {
        let [auto, exact] = ["auto", "sphere"].map(|detector| {
            simulate("idf-golden", detector, &format!("{crowded} {flags}"))["errors"].as_u64().unwrap()
        });
        assert!(auto <= exact + 2 && exact < 10, "{flags}: {auto} against {exact}");
    }
}

#[test]
fn run_and_dest_report_the_route_and_the_nodes() {
    let lab = Lab::with_input(5000);
    let no_direct_link = "--set fading=none --set channel.links.source-dest.blocked=true";
    let report =
        lab.run(&format!("run idf-golden --snr 25 {no_direct_link} --input in --json")).exits(0).report();
    assert_eq!((&report["detector"], &report["searches"]), (&"linear+exhaustive".into(), &0.into()));
    let text = lab.run("run idf-golden --snr 25 --input in --set receiver.detector=babai").exits(0).stdout;
    assert!(text.contains("detector    babai, 16.0 nodes a search"), "{text}");

    lab.run("source direct --input in --tx-file sent.sigmf-meta").exits(0);
    let dest = "dest direct --rx-file sent.sigmf-meta --output copy --set receiver.detector=babai";
    let report = lab.run(&format!("{dest} --json")).exits(0).report();
    lab.assert_copied("copy");
    // One symbol's tree has two levels, each with its first child and one rival.
    assert_eq!(report["detector"], "babai");
    assert_eq!(report["total_nodes"], 4 * report["searches"].as_u64().unwrap());
    assert!(lab.run(dest).exits(0).stdout.contains("detector: babai, 4.0 nodes a search"));
}
