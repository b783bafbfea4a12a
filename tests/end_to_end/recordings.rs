//! The three node programs one after another, with this file as the channel between them.

mod pipes;

use std::f64::consts::TAU;

use num_complex::Complex32;
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand_distr::{Distribution, Normal};
use serde_json::Value;

use crate::support::{Finished, Lab};

const SOURCE: &str = env!("CARGO_BIN_EXE_cooplink-source");
const RELAY: &str = env!("CARGO_BIN_EXE_cooplink-relay");
const DEST: &str = env!("CARGO_BIN_EXE_cooplink-dest");

fn node(lab: &Lab, program: &str, arguments: &str) -> Finished {
    Finished::of(&mut lab.program(program, &format!("idf-golden {arguments} --json")))
}

fn samples(lab: &Lab, name: &str) -> Vec<Complex32> {
    lab.read(&format!("{name}.sigmf-data")).chunks_exact(8).map(bytemuck::pod_read_unaligned).collect()
}

/// Writes what a receiver hears as raw `cf32_le`: each recording with its gain and carrier offset, and noise.
fn propagate(lab: &Lab, paths: &[(&str, Complex32, f64)], heard_name: &str) -> usize {
    let mut heard: Vec<Complex32> = Vec::new();
    for &(name, gain, offset_hz) in paths {
        let sent = samples(lab, name);
        heard.resize(heard.len().max(sent.len()), Complex32::ZERO);
        for (n, (sum, sample)) in heard.iter_mut().zip(sent).enumerate() {
            *sum += gain * sample * Complex32::cis((TAU * (offset_hz * n as f64 / 2e6).fract()) as f32);
        }
    }
    let (mut rng, noise) = (StdRng::seed_from_u64(1), Normal::new(0.0, 0.005).unwrap());
    heard.iter_mut().for_each(|sum| *sum += Complex32::new(noise.sample(&mut rng), noise.sample(&mut rng)));
    lab.write(heard_name, bytemuck::cast_slice(&heard));
    heard.len()
}

const RAW: &str = "--format cf32_le --rate 2MHz";

#[test]
fn a_file_crosses_a_channel_that_is_not_ours() {
    let lab = Lab::with_input(40_000);
    let source = node(&lab, SOURCE, "--input in --tx-file source.sigmf-meta").exits(0).report();
    assert_eq!(source["samples"], samples(&lab, "source").len());

    let length = propagate(&lab, &[("source", Complex32::new(0.0, 0.8), 31e3)], "at-relay");
    let relay =
        node(&lab, RELAY, &format!("--rx-file at-relay {RAW} --tx-file relay.sigmf-meta")).exits(0).report();
    assert_eq!(relay["samples"], length);
    assert_eq!(relay["bursts_sent"], source["packets_sent"]);

    // The relay's carrier is 31 kHz under the source's, and the destination's is 12 kHz over it.
    let paths = [("source", Complex32::new(0.5, 0.5), -12e3), ("relay", Complex32::new(-0.9, 0.2), -43e3)];
    for audible in [&paths[..], &paths[..1], &paths[1..]] {
        let length = propagate(&lab, audible, "at-dest");
        let dest = node(&lab, DEST, &format!("--rx-file at-dest {RAW} --output copy")).exits(0).report();
        assert_eq!((&dest["packets_ok"], &dest["samples"]), (&source["packets_sent"], &length.into()));
        lab.assert_copied("copy");
        std::fs::remove_file(lab.path("copy")).unwrap();
    }
}

#[test]
fn redundancy_sets_the_length_and_too_little_is_a_failure() {
    let lab = Lab::with_input(39_000);
    let packets =
        |flag: &str| node(&lab, SOURCE, &format!("--input in --tx-file source {flag}")).exits(0).report();
    for (flag, count) in [("--redundancy 1", 80), ("", 50), ("--redundancy 0", 40)] {
        assert_eq!(packets(flag)["packets_sent"], count);
    }
    let whole = lab.read("source.sigmf-data");
    lab.write("half", &whole[..whole.len() / 16 * 8]);
    lab.write("copy", "old");
    let report =
        node(&lab, DEST, &format!("--rx-file half {RAW} --output copy")).exits(1).says("incomplete").report();
    assert_eq!(report["complete"], false);
    assert_eq!(lab.read("copy"), b"old");
    lab.assert_no_temporary_files();
}

#[test]
fn any_number_of_threads_gives_the_same_packets_in_order() {
    let lab = Lab::with_input(100_000);
    lab.run("run idf-golden --snr 9 --input in --record heard").exits(0);
    let meta: Value = serde_json::from_slice(&lab.read("heard/dest.sigmf-meta")).unwrap();
    assert!(meta["annotations"].as_array().unwrap().len() > 100);
    let packets = |threads: u32| {
        let flags = format!(
            "--rx-file heard/dest.sigmf-meta --output copy --metrics packets.jsonl --threads {threads}"
        );
        node(&lab, DEST, &flags).exits(0);
        lab.json_lines("packets.jsonl")
    };
    let alone = packets(1);
    assert!(alone.iter().any(|line| line["ok"] == false));
    assert!(alone.iter().enumerate().all(|(index, line)| line["packet"] == index));
    assert_eq!(packets(5), alone);
}

/// What a receiver hears of a source on `direct`, at 6 Msps with the carrier 1.5 MHz under its centre.
fn tuned_aside(lab: &Lab) -> Vec<Complex32> {
    lab.run("source direct --input in --tx-file wide --tx-rate 6e6").exits(0);
    propagate(lab, &[("wide", Complex32::ONE, -0.5e6)], "aside");
    lab.read("aside").chunks_exact(8).map(bytemuck::pod_read_unaligned).collect()
}

#[test]
fn a_recording_that_is_tuned_aside_decodes_by_flag_or_by_name_even_with_i_and_q_swapped() {
    let lab = Lab::with_input(5000);
    let swapped: Vec<Complex32> = tuned_aside(&lab).iter().map(|x| Complex32::new(x.im, x.re)).collect();
    lab.write("g001_2451.5M_6000k.cf32", bytemuck::cast_slice(&swapped));
    for (flags, words) in [
        (
            "aside --format cf32 --rate 6e6 --center 2451.5MHz",
            "reading cf32_le, rate 6000000 Hz, centre 2451500000 Hz",
        ),
        ("g001_2451.5M_6000k.cf32", "I and Q are swapped"),
        ("g001_2451.5M_6000k.cf32 --swap-iq", "centre 2451500000 Hz"),
    ] {
        lab.write("copy", "");
        let dest =
            lab.run(&format!("dest direct --output copy --json --rx-file {flags}")).exits(0).says(words);
        assert_eq!(dest.stdout.lines().count(), 1);
        lab.assert_copied("copy");
    }
}

#[test]
fn every_command_that_hears_nothing_says_why() {
    let lab = Lab::with_input(5000);
    tuned_aside(&lab);
    let (input, cure) = ("--rx-file aside --format cf32", "give --rate 6000000 --centre 2451500000");
    let report = lab.run(&format!("dest direct {input} --output copy --json")).exits(1).says(cure).report();
    assert!(report["diagnosis"].as_str().unwrap().contains(cure));
    lab.run(&format!("relay idf-golden {input} --tx-file out"))
        .exits(0)
        .says(cure)
        .says("another configuration");
    lab.run("run direct --snr=-30 --input in --patience 0.3").exits(1).says("no packet was heard: ");
}
