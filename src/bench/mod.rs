//! Benchmarks: the product's own code on seeded input, timed by the CPU time of one core.

mod coding;
mod detection;
mod incomplete;
mod nodes;
mod round;
#[cfg(test)]
mod search_loss;

use serde::Serialize;

use crate::code::Modulation::Qpsk;
use crate::detect::DetectorName::{Auto, MStack};
use crate::detect::Routes;
use crate::error::Result;
use crate::node::Role::{Destination, Relay};
use detection::Mode::{Hard, Soft};
use detection::{Mimo, QAM16_4X4, QAM64_4X4, QPSK_8X8};
use incomplete::{cassels, slicing};
use round::Round;

/// One row of `cooplink bench`.
pub(crate) struct Benchmark {
    pub name: &'static str,
    pub about: &'static str,
    /// What `per_second` counts.
    pub unit: &'static str,
    /// Does one round of the work, on fresh input from this seed.
    pub round: fn(seed: u64) -> Result<Round>,
}

pub(crate) const BENCHMARKS: &[Benchmark] = &[
    vectors(
        "m-stack",
        "hard output, which no node uses, from the pruned tree: 4x4 16-QAM at 20.5 dB, a new channel \
         and QR for each vector; symbol errors",
        |seed| QAM16_4X4.symbol_errors(Hard, seed),
    ),
    vectors("m-stack-64qam", "the same for 4x4 64-QAM at 27.5 dB", |seed| {
        QAM64_4X4.symbol_errors(Hard, seed)
    }),
    vectors("m-stack-8x8", "the same for 8x8 QPSK at 10.5 dB", |seed| QPSK_8X8.symbol_errors(Hard, seed)),
    vectors("soft-auto", "the nodes' default soft output on the vectors of m-stack; symbol errors", |seed| {
        QAM16_4X4.symbol_errors(Soft(Auto), seed)
    }),
    vectors("soft-auto-64qam", "the same on those of m-stack-64qam", |seed| {
        QAM64_4X4.symbol_errors(Soft(Auto), seed)
    }),
    vectors("soft-auto-8x8", "the same on those of m-stack-8x8", |seed| {
        QPSK_8X8.symbol_errors(Soft(Auto), seed)
    }),
    vectors(
        "soft-m-stack",
        "soft output with receiver.detector=m-stack, at full width, on the vectors of m-stack",
        |seed| QAM16_4X4.symbol_errors(Soft(MStack), seed),
    ),
    vectors(
        "soft-1x1",
        "the nodes' default soft output for QPSK at 5 dB, a new channel for each vector; bit errors",
        |seed| Ok(qpsk(1, 1_000_000).bit_errors(seed)),
    ),
    vectors("soft-4x4", "the same at the size of the Golden code", |seed| {
        Ok(qpsk(4, 100_000).bit_errors(seed))
    }),
    vectors("soft-16x16", "the same at the size of the TAST and perfect codes", |seed| {
        Ok(qpsk(16, 8_000).bit_errors(seed))
    }),
    axes("cassels-2", "Cassels' algorithm on a Golden axis with that many levels; wrong points", |seed| {
        cassels(2, seed)
    }),
    axes("cassels-4", "the same", |seed| cassels(4, seed)),
    axes("cassels-8", "the same", |seed| cassels(8, seed)),
    axes("cassels-16", "the same", |seed| cassels(16, seed)),
    axes("cassels-32", "the same", |seed| cassels(32, seed)),
    axes("cassels-64", "the same", |seed| cassels(64, seed)),
    axes("slicing-2", "the exact search of that axis, which tries each b and rounds to find a", |seed| {
        Ok(slicing(2, seed))
    }),
    axes("slicing-4", "the same", |seed| Ok(slicing(4, seed))),
    axes("slicing-8", "the same", |seed| Ok(slicing(8, seed))),
    axes("slicing-16", "the same", |seed| Ok(slicing(16, seed))),
    axes("slicing-32", "the same", |seed| Ok(slicing(32, seed))),
    axes("slicing-64", "the same", |seed| Ok(slicing(64, seed))),
    Benchmark {
        name: "viterbi",
        about: "the K=7 rate-1/2 code on 8192-bit frames at an Eb/N0 of 3 dB, from f32 LLRs; bit errors",
        unit: "bits",
        round: |seed| Ok(coding::viterbi(seed)),
    },
    Benchmark {
        name: "ldpc",
        about: "the LDPC code of 5G NR on 8032 bits at rate 1/2 and an Eb/N0 of 1.2 dB, from f32 LLRs; frame errors",
        unit: "bits",
        round: |seed| Ok(coding::ldpc(seed)),
    },
    Benchmark {
        name: "ldpc-combining",
        about: "a 4000-byte packet that fails at rate 3/4 and decodes with a second redundancy version; frame errors",
        unit: "bits",
        round: |seed| Ok(coding::ldpc_combining(seed)),
    },
    Benchmark {
        name: "encoder",
        about: "1000-byte packets through CRC, scrambler, code and interleaver; packets that do not decode",
        unit: "bits",
        round: |seed| Ok(coding::encoder(seed)),
    },
    node(
        "dest-direct",
        "the destination of that preset at 25 dB, with QPSK and its default detector; packets lost",
        |seed| nodes::listener("direct", Destination, 25.0, seed),
    ),
    node("dest-idf-golden", "the same", |seed| nodes::listener("idf-golden", Destination, 25.0, seed)),
    node("dest-dstc-2", "the same", |seed| nodes::listener("dstc", Destination, 25.0, seed)),
    node("dest-ddf-patched-silver", "the same", |seed| nodes::listener("ddf", Destination, 25.0, seed)),
    node("dest-idf-tast", "the same", |seed| nodes::listener("idf-tast", Destination, 25.0, seed)),
    node("dest-idf-perfect", "the same", |seed| nodes::listener("idf-perfect", Destination, 25.0, seed)),
    node("dest-idf-golden-5db", "the same at 5 dB", |seed| {
        nodes::listener("idf-golden", Destination, 5.0, seed)
    }),
    node("dest-idf-tast-5db", "the same at 5 dB", |seed| nodes::listener("idf-tast", Destination, 5.0, seed)),
    node("relay-idf-golden", "the relay of that preset at 25 dB; packets not answered", |seed| {
        nodes::listener("idf-golden", Relay(1), 25.0, seed)
    }),
    node("relay-dstc-2", "the same", |seed| nodes::listener("dstc", Relay(1), 25.0, seed)),
    node("relay-ddf-patched-silver", "the same", |seed| nodes::listener("ddf", Relay(1), 25.0, seed)),
    node("relay-idf-tast", "the same", |seed| nodes::listener("idf-tast", Relay(1), 25.0, seed)),
    node("relay-idf-perfect", "the same", |seed| nodes::listener("idf-perfect", Relay(1), 25.0, seed)),
    node(
        "relay-latency",
        "the idf-golden relay at 10 Msps, with the 99.9th percentile of its time for a burst",
        nodes::relay_latency,
    ),
    node("source-direct", "the source of that preset", |_| nodes::source("direct")),
    node("source-idf-golden", "the same", |_| nodes::source("idf-golden")),
    node("source-dstc-2", "the same", |_| nodes::source("dstc")),
    node("source-ddf-patched-silver", "the same", |_| nodes::source("ddf")),
    node("source-idf-tast", "the same", |_| nodes::source("idf-tast")),
    node("source-idf-perfect", "the same", |_| nodes::source("idf-perfect")),
    node("idle", "a node that hears only noise; packets found in it", nodes::idle),
];

const fn vectors(name: &'static str, about: &'static str, round: fn(u64) -> Result<Round>) -> Benchmark {
    Benchmark { name, about, unit: "vectors", round }
}

const fn axes(name: &'static str, about: &'static str, round: fn(u64) -> Result<Round>) -> Benchmark {
    Benchmark { name, about, unit: "values", round }
}

const fn qpsk(antennas: usize, vectors: usize) -> Mimo {
    Mimo { antennas, modulation: Qpsk, snr_db: 5.0, vectors }
}

const fn node(name: &'static str, about: &'static str, round: fn(u64) -> Result<Round>) -> Benchmark {
    Benchmark { name, about, unit: "samples", round }
}

/// The median speed of some rounds, and the error rate of them all.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Report {
    pub name: &'static str,
    pub unit: &'static str,
    pub rounds: u32,
    pub slowest_per_second: f64,
    pub fastest_per_second: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ml_error_rate: Option<f64>,
    /// The worst of the rounds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub burst_p999_ms: Option<f64>,
    /// The mode of the detector that was timed, if one was.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub output: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detector: Option<String>,
    pub per_second: f64,
    pub error_rate: f64,
}

impl Benchmark {
    /// Runs at least one round.
    pub(crate) fn run(&self, rounds: u32, seed: u32) -> Result<Report> {
        let seeds = (0..rounds.max(1)).map(|round| u64::from(seed) << 32 | u64::from(round));
        let mut done = seeds.map(self.round).collect::<Result<Vec<_>>>()?;
        done.sort_by(|a, b| a.per_second().total_cmp(&b.per_second()));
        let checked = done.iter().map(|round| round.checked).sum::<u64>().max(1);
        let rate = |errors: u64| errors as f64 / checked as f64;
        Ok(Report {
            name: self.name,
            unit: self.unit,
            rounds: done.len() as u32,
            slowest_per_second: done[0].per_second(),
            fastest_per_second: done[done.len() - 1].per_second(),
            ml_error_rate: done.iter().map(|round| round.ml_errors).sum::<Option<u64>>().map(rate),
            burst_p999_ms: done
                .iter()
                .filter_map(|round| round.burst_p999)
                .max()
                .map(|time| time.as_secs_f64() * 1e3),
            output: done[0].output,
            detector: done.iter().fold(Routes::default(), |all, round| all | round.routes).named(),
            per_second: done[done.len() / 2].per_second(),
            error_rate: rate(done.iter().map(|round| round.errors).sum()),
        })
    }
}
