//! `cooplink sim`, `merge`, `plot` and `figures`, run as a user runs them.

use std::fs;
use std::path::Path;
use std::process::{Command, Output, Stdio};
use std::time::{Duration, Instant};

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde_json::Value;

const GOLDEN: &str = "sim --scheme idf-golden --snr 5,15";

/// A folder to run the program in.
struct Lab(tempfile::TempDir);

impl Lab {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_cooplink"));
        command.args(line.split_whitespace()).current_dir(&self.0);
        command
    }

    fn ends_with(&self, status: i32, line: &str) -> Output {
        let output = self.command(line).output().unwrap();
        assert_eq!(output.status.code(), Some(status), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        output
    }

    fn points(&self, line: &str) -> Vec<Value> {
        let output = self.ends_with(0, &format!("{line} --json")).stdout;
        str::from_utf8(&output).unwrap().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// The points, without what differs between two ways to the same result.
    fn results(&self, line: &str) -> Vec<Value> {
        let mut points = self.points(line);
        points.iter_mut().for_each(|point| point["command"] = Value::Null);
        points
    }

    /// One key of the first point.
    fn measure(&self, key: &str, flags: &str) -> f64 {
        self.points(&format!("sim {flags}"))[0][key].as_f64().unwrap()
    }

    fn refuses(&self, line: &str, reason: &str) {
        let message = String::from_utf8(self.ends_with(2, line).stderr).unwrap();
        assert!(message.contains(reason), "{line}: {message}");
    }

    fn read(&self, name: impl AsRef<Path>) -> String {
        String::from_utf8_lossy(&fs::read(self.0.path().join(name)).unwrap_or_default()).into_owned()
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.0.path().join(name), text).unwrap();
    }
}

/// `scripts/check-curves` runs them all, and for longer.
#[test]
fn the_quick_reference_rows_agree() {
    let lab = Lab::new();
    let mut checked = 0;
    for row in include_str!("data/curves.csv").lines().skip(1) {
        let [flags, snr_db, metric, value, ..] = row.split(',').collect::<Vec<_>>()[..] else {
            panic!("{row}")
        };
        let value: f64 = value.parse().unwrap();
        if value >= 5e-3 {
            // Against the reference's 600 errors or more, 300 leave a deviation of 7 %.
            // The few searches that reach this cap would take most of the time.
            let cap = if flags.contains("--detector") { "--max-nodes 1e5" } else { "" };
            let measured = lab.measure(metric, &format!("{flags} {cap} --snr {snr_db} --min-errors 300"));
            assert!((measured / value - 1.0).abs() <= 0.25, "{measured} for {row}");
            checked += 1;
        }
    }
    assert!(checked >= 30);
}

#[test]
fn cassels_adds_few_errors_to_the_same_frames() {
    let lab = Lab::new();
    for flags in [
        "idf-golden --snr 20",
        "idf-golden --modulation 16qam --snr 30",
        "idf-tast --max-nodes 1e4 --snr 20",
        "idf-tast --modulation 16qam --max-nodes 1e4 --snr 29",
    ] {
        let errors = |decoder| {
            lab.measure(
                "errors",
                &format!("--scheme {flags} --relay-gate outage --relay-decoder {decoder} --max-trials 8000"),
            )
        };
        // Half a decibel is over 15 % more errors on these slopes.
        assert!(errors("exhaustive") > 50.0 && errors("cassels") < 1.15 * errors("exhaustive"), "{flags}");
    }
}

#[test]
fn detectors_that_are_equivalent_make_the_same_errors() {
    let lab = Lab::new();
    let run = |key, detector| {
        lab.measure(
            key,
            &format!("--scheme mimo --modulation 16qam --snr 16 --max-trials 500 --detector {detector}"),
        )
    };
    for (one, other) in [
        ("sphere", "stack"),
        ("sphere", "m-stack --branches 4"),
        ("sphere", "sphere --soft --mmse --column-order sorted"),
        ("babai", "m-stack --branches 1"),
        ("qrd-stack --branches 2", "m-stack --branches 2,2,2,2,2,2,2,2"),
    ] {
        assert_eq!(run("bit_errors", one), run("bit_errors", other), "{other}");
    }
    assert!(
        run("multiplications", "m-stack --branches 2") < run("multiplications", "qrd-stack --branches 2")
    );
    assert!(run("errors", "sphere --lattice") > run("errors", "sphere"));
}

#[test]
fn every_kind_of_experiment_is_free_of_errors_without_noise_and_repeats_on_any_threads() {
    let lab = Lab::new();
    for flags in [
        "direct --modulation 64qam --rx-antennas 2",
        "mimo --tx-antennas 2 --lattice --detector m-stack --branches 3",
        "naf-golden --modulation 16qam --rx-antennas 3 --partner-snr inf",
        "idf-perfect --relays-down 1 --max-nodes 2000",
        "idf-tast --relay-decoder two-step --relay-gate genie --rx-antennas 2 --max-nodes 2000",
        "dstc --tx-antennas 4 --relays 2 --rx-antennas 2 --max-nodes 2000",
        "dstc --tx-antennas 2 --relays 3 --rx-antennas 1 --relays-down 1",
        "dstc --tx-antennas 2 --source-code random --relay-matrices random",
        "dstc --tx-antennas 2 --source-code none",
        "ddf --outage-rate 0.4 --sub-frames 3,1,1,1 --patch-use minimal --ddf-detection combined",
        "ddf --packet-bytes 16 --modulation 64qam --rx-antennas 4 --sub-frames 3,1,1,1",
        "ddf --packet-bytes 16 --ddf-code patched-golden --sub-frames 1,2 --partner-snr inf --detector sphere",
        "xor --generator 1101000,0110100,0011010,0001101 --modulation qpsk --cure",
    ] {
        let run = |threads| {
            lab.results(&format!("sim --scheme {flags} --snr -5,120 --max-trials 300 --threads {threads}"))
        };
        let points = run(1);
        assert!(points[0]["errors"].as_u64() > Some(100), "{flags}");
        assert_eq!([&points[1]["trials"], &points[1]["errors"]], [300, 0], "{flags}");
        assert_eq!(points, run(3), "{flags}");
    }
}

#[test]
fn a_point_stops_at_the_same_batch_on_any_threads_and_a_seed_changes_it() {
    let lab = Lab::new();
    let run = |more: &str| lab.results(&format!("{GOLDEN} --min-errors 500 {more}"));
    let points = run("--threads 1");
    assert!(points.iter().all(|point| (500..500 + 256).contains(&point["errors"].as_u64().unwrap())));
    assert_eq!(points, run("--threads 7"));
    assert_ne!(points[0]["bit_errors"], run("--seed 2")[0]["bit_errors"]);
}

#[test]
fn a_network_with_no_relay_left_only_guesses() {
    let ber =
        Lab::new().measure("ber", "--scheme dstc --relays 8 --relays-down 8 --snr 30 --max-trials 1000");
    assert!((ber - 0.5).abs() < 0.02);
}

#[test]
fn the_cure_lifts_the_xor_floor_and_the_bounds_hold() {
    let lab = Lab::new();
    let flags = "--scheme xor --partner-snr 20 --snr 30 --max-trials 50000";
    assert!(lab.measure("ber", &format!("{flags} --cure")) < lab.measure("ber", flags) / 30.0);
    for flags in [flags, "--scheme xor --users 5 --source-bits 2 --partner-snr inf --snr 10"] {
        assert!(lab.measure("ber", flags) < lab.measure("bound", flags));
    }
}

#[test]
fn patching_and_more_sub_frames_help_dynamic_decode_and_forward() {
    let lab = Lab::new();
    let per = |code| {
        lab.measure("per", &format!("--scheme ddf --ddf-code {code} --partner-snr inf --packet-bytes 32 --snr 20 --max-trials 10000"))
    };
    assert!(per("patched-silver") < per("alamouti") / 2.0);
    let outage = |key, more| {
        lab.measure(key, &format!("--scheme ddf --outage-rate 0.46 --snr 10 --max-trials 10000 {more}"))
    };
    assert!(outage("relay_share", "--sub-frames 4,1,1") > outage("relay_share", "--sub-frames 2,1"));
    assert!(outage("outage", "--ddf-detection combined") > outage("outage", ""));
    assert!(outage("outage", "--relays-down 1") > 1.5 * outage("outage", ""));
}

#[test]
fn shards_merge_into_exactly_one_run_and_nothing_else_merges() {
    let lab = Lab::new();
    let sweep = format!("{GOLDEN} --max-trials 2001");
    for (index, file) in ["0.json", "1.csv", "2.json"].iter().enumerate() {
        lab.ends_with(0, &format!("{sweep} --shard {index}/3 --out {file}"));
    }
    assert_eq!(lab.results("merge 2.json 0.json 1.csv --out all.json"), lab.results(&sweep));

    lab.refuses("merge 0.json 1.csv 2.json 0.json", "repeated");
    lab.refuses("merge 0.json 2.json", "missing at 5 dB: 1/3");
    lab.refuses("merge 0.json 1.csv 2.json --out 0.json", "choose another file");
    assert_eq!(lab.points("merge 0.json 2.json --partial")[0]["complete"], false);
    for (change, reason) in [
        ("--shard 1/3 --seed 2", "seed"),
        ("--shard 1/3 --relay-gate always", "experiment"),
        ("--shard 1/4", "number of shards"),
        ("--shard 1/3 --min-errors 9", "--min-errors"),
    ] {
        lab.write("odd.json", "");
        lab.ends_with(0, &format!("{sweep} {change} --out odd.json"));
        lab.refuses("merge 0.json odd.json 2.json", reason);
    }
    for damaged in [
        "",
        "notes",
        &lab.read("0.json")[..99],
        &lab.read("0.json").replace("\"version\":1", "\"version\":2"),
    ] {
        lab.write("odd.json", damaged);
        lab.refuses("merge odd.json", "not a result file");
    }
}

#[test]
fn a_killed_sweep_resumes_to_the_same_counts() {
    let lab = Lab::new();
    let sweep = "sim --scheme direct --snr 10 --threads 1";
    let mut child = lab
        .command(&format!("{sweep} --max-trials 1e12 --out r.json"))
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    let saved = || {
        serde_json::from_str::<Value>(&lab.read("r.json"))
            .map_or(0, |point| point["trials"].as_u64().unwrap())
    };
    let deadline = Instant::now() + Duration::from_secs(120);
    while saved() == 0 && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(20));
    }
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(saved() > 0);
    lab.refuses("merge r.json", "unfinished");
    let whole = format!("{sweep} --max-trials {}", saved() + 1000);
    assert_eq!(lab.results(&format!("{whole} --out r.json")), lab.results(&whole));
}

#[test]
fn a_result_file_can_be_extended_and_is_never_lost_to_another_sweep() {
    let lab = Lab::new();
    for file in ["r.json", "r.csv"] {
        lab.ends_with(0, &format!("sim --scheme idf-golden --snr 0,5 --max-trials 300 --out {file}"));
        let longer = format!("{GOLDEN} --max-trials 1000");
        assert_eq!(lab.results(&format!("{longer} --out {file}")), lab.results(&longer));
        assert_eq!(lab.points(&format!("merge {file}")).len(), 3);
        let before = lab.read(file);
        assert!(before.contains(&format!("cooplink {longer}")));
        lab.refuses(&format!("{longer} --seed 2 --out {file}"), "seed");
        lab.refuses(&format!("{GOLDEN} --max-trials 999 --out {file}"), "more than --max-trials");
        assert_eq!(lab.read(file), before);
    }
    lab.write("notes.txt", "my notes");
    lab.refuses(&format!("{GOLDEN} --out notes.txt"), "left as it is");
    assert_eq!(lab.read("notes.txt"), "my notes");
}

#[test]
fn every_row_says_which_ratio_its_snr_is() {
    let lab = Lab::new();
    for (flags, kind, heading, axis) in [
        ("--scheme direct", "es-n0", "Es/N0 dB", "Es/N0 (dB)"),
        ("--scheme xor", "eb-n0", "Eb/N0 dB", "Eb/N0 (dB)"),
        ("--scheme dstc", "network-power", "P/N0 dB", "network power over noise (dB)"),
        ("--waveform dstc-2", "network-power", "P/N0 dB", "network power over noise (dB)"),
    ] {
        let sweep = format!("sim {flags} --snr 5 --max-trials 20");
        let table = lab.ends_with(0, &format!("{sweep} --plot a.svg")).stdout;
        assert!(str::from_utf8(&table).unwrap().contains(heading) && lab.read("a.svg").contains(axis));
        let mut row = lab.points(&sweep).remove(0);
        assert_eq!(row.as_object_mut().unwrap().remove("snr_kind").unwrap(), kind);
        lab.write(&format!("{kind}.json"), &row.to_string());
        let csv = lab.ends_with(0, &format!("merge {kind}.json --csv")).stdout;
        assert!(
            str::from_utf8(&csv).unwrap().contains(&format!(",{kind},")),
            "a stored row's kind is implied"
        );
    }
    lab.ends_with(0, "plot es-n0.json eb-n0.json --label a --label b --metric ber --out mixed.svg");
    assert!(["SNR (dB)", "a (Es/N0)", "b (Eb/N0)"].iter().all(|text| lab.read("mixed.svg").contains(text)));
}

#[test]
fn results_of_another_revision_are_kept_and_plotted_but_not_added_to() {
    let lab = Lab::new();
    let sweep = "sim --waveform direct --snr 5 --max-trials 20";
    let mut row = lab.points(&format!("{sweep} --shard 0/2")).remove(0);
    row.as_object_mut().unwrap().remove("revision");
    lab.write("old.json", &row.to_string());
    lab.ends_with(0, &format!("{sweep} --shard 1/2 --out new.json"));
    lab.refuses(&format!("{sweep} --shard 0/2 --out old.json"), "revision 1 of this experiment");
    lab.refuses("merge new.json old.json", "revision 1 of this experiment");
    assert_eq!(lab.read("old.json"), row.to_string());
    lab.ends_with(0, "merge old.json --partial");
    lab.ends_with(0, "plot old.json --out old.svg");
}

#[test]
fn a_recorded_interferer_is_heard_and_its_samples_are_part_of_the_experiment() {
    let lab = Lab::new();
    let record = |seed: u64| {
        let mut bytes = vec![0; 20_000];
        StdRng::seed_from_u64(seed).fill_bytes(&mut bytes);
        fs::write(lab.0.path().join("noise.bin"), bytes).unwrap();
    };
    let interferer = r#"--set channel.interferers.x={file="noise.bin",format="ci8",rate_hz=2.4e6}"#;
    let quiet = "--snr 20 --max-trials 20 --set fading=none";
    let sweep = format!("--waveform direct {quiet} {interferer} --set channel.interferers.x.level_db");
    lab.refuses(&format!("sim {sweep}=0"), "channel.interferers.x: noise.bin");
    record(1);
    for ideal in ["", "--ideal"] {
        assert_eq!([-30, 10].map(|db| lab.measure("per", &format!("{sweep}={db} {ideal}"))), [0.0, 1.0]);
    }
    let kept = format!("sim {sweep}=0 --out r.json");
    assert_eq!(lab.results(&kept), lab.results(&kept));
    record(2);
    lab.refuses(&kept, "its experiment is");
    let run = format!(
        "run direct --duration 0.1 --set fading=none {interferer} --set channel.interferers.x.level_db"
    );
    lab.ends_with(0, &format!("{run}=-30"));
    lab.ends_with(1, &format!("{run}=10 --patience 0.5"));
    lab.refuses(&format!("{run}=0 --set channel.interferers.x.file=absent.bin"), "absent.bin");
}

#[test]
fn plots_carry_their_text_and_their_commands() {
    let lab = Lab::new();
    lab.ends_with(0, &format!("{GOLDEN} --out a.json --plot a.png"));
    assert!(lab.read("a.png").contains("cooplink sim --scheme idf-golden"));
    lab.ends_with(0, "sim --scheme direct --snr 150 --max-trials 9 --out b.csv --plot nothing.svg");
    lab.ends_with(
        0,
        "plot a.json b.csv --label <relay> --label direct --title Gain --metric ber --out both.svg",
    );
    let svg = lab.read("both.svg");
    assert!(
        ["&lt;relay&gt;", "Gain", "bit error rate", "10⁻¹", "--scheme direct"]
            .iter()
            .all(|text| svg.contains(text))
    );
    lab.refuses("plot a.json --metric outage --out x.svg", "does not measure outage");
    lab.refuses("plot a.json b.csv --label one --out x.svg", "--label");
}

#[test]
fn every_figure_can_be_drawn() {
    let lab = Lab::new();
    let list = String::from_utf8(lab.ends_with(0, "figures --list").stdout).unwrap();
    lab.ends_with(0, "figures --quick --max-trials 16 --min-errors 3");
    assert!(list.lines().count() >= 15);
    for name in list.lines().map(|line| line.split(' ').next().unwrap()) {
        assert!(lab.read(format!("figures/{name}.svg")).contains("<polygon"), "{name}");
        assert!(lab.read(format!("figures/{name}.csv")).contains("cooplink sim --scheme"), "{name}");
    }
    lab.refuses("figures figure-99", "figure-99");
}

#[test]
fn senseless_requests_are_refused_with_the_reason() {
    let lab = Lab::new();
    for (flags, reason) in [
        ("direct --relay-gate log", "--relay-gate does not apply to --scheme direct"),
        ("direct --relays-down 1", "the number of relays"),
        ("direct --modulation bpsk", "xor only"),
        ("direct --branches 2", "m-stack"),
        ("direct --max-trials 0", "max-trials"),
        ("direct --threads 0", "threads"),
        ("direct --shard 2/2", "I from 0"),
        ("direct --plot x.pdf", ".svg or .png"),
        ("direct --plot x.svg --metric outage", "does not measure outage"),
        ("direct --out no/such/folder.json", "cannot write"),
        ("idf-golden --relay-decoder two-step", "TAST"),
        ("idf-golden --relays 2", "--relays is 2"),
        ("idf-perfect --relay-decoder cassels", "use exhaustive"),
        ("dstc --tx-antennas 2 --relays 5", "at most 8"),
        ("dstc --tx-antennas 2 --rx-antennas 1 --source-code none", "receive antennas"),
        ("mimo --lattice --detector stack", "infinitely many"),
        ("mimo --lattice --rx-antennas 2", "receive"),
        ("mimo --tx-antennas 17", "--tx-antennas"),
        ("ddf --outage-rate 1.5", "below 1"),
        ("ddf --outage-rate 0.4 --detector sphere", "--detector does not apply"),
        ("ddf --sub-frames 3", "--sub-frames"),
        ("xor --modulation 16qam", "bpsk or qpsk"),
        ("xor --users 3 --source-bits 3", "--source-bits"),
    ] {
        lab.refuses(&format!("sim --snr 10 --scheme {flags}"), reason);
    }
}
