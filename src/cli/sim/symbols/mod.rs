//! The flags of the symbol-level simulator.

mod build;

use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use super::values::{self, PartnerSnr, choice};
use crate::detect::{Algorithm, ColumnOrder};
use crate::scheme::{DdfCode, Gate, RelayDecoder, SchemeName, registry};
use crate::sim::symbols::{DdfDetection, PatchUse, RelayMatrices, SourceCode};

// The headings of the help.
const IDF: &str = "Incomplete decode-and-forward (idf-*)";
const DSTC: &str = "Division-algebra code (dstc)";
const DDF: &str = "Dynamic decode-and-forward (ddf)";
const XOR: &str = "XOR-coded cooperation (xor)";

static SCHEME_NAMES: LazyLock<Vec<&str>> = LazyLock::new(|| [registry::names(), &["mimo"]].concat());

/// The schemes of the air, and spatial multiplexing.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum SimScheme {
    Mimo,
    #[serde(untagged)]
    OnAir(SchemeName),
}

/// The constellations of the air, and BPSK.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum SimModulation {
    Bpsk,
    #[serde(untagged)]
    Qam(crate::code::Modulation),
}

/// Each field is named as its flag. Building an experiment takes those that apply, and refuses what is left.
#[derive(clap::Args, Serialize)]
#[serde(rename_all = "kebab-case")]
#[command(next_help_heading = "Scheme")]
pub(super) struct SymbolArgs {
    /// The protocol
    #[arg(long, ignore_case = true, value_parser = choice::<SimScheme>(&SCHEME_NAMES))]
    scheme: Option<SimScheme>,
    /// BPSK is for xor only [default: qpsk, and bpsk for xor]
    #[arg(long, ignore_case = true, value_parser = choice::<SimModulation>(&["bpsk", "qpsk", "16qam", "64qam"]))]
    modulation: Option<SimModulation>,
    /// At the source: 1 to 16 for mimo, and 1, 2 or 4 for dstc [default: 4 for mimo, else 1]
    #[arg(long, value_name = "M")]
    tx_antennas: Option<usize>,
    /// At the destination: 1 to 16 for mimo, else 1 to 4 [default: as many as at the source]
    #[arg(long, value_name = "N")]
    rx_antennas: Option<usize>,
    /// For dstc; M times R is at most 8 [default: 2]
    #[arg(long, value_name = "R")]
    relays: Option<usize>,
    /// Silence the last D relays
    #[arg(long, value_name = "D")]
    relays_down: Option<usize>,
    /// The SNR in dB of the links into relays and between users, or inf [default: that of the point]
    #[arg(long, value_name = "DB", allow_hyphen_values = true, value_parser = values::partner_snr)]
    partner_snr: Option<PartnerSnr>,

    /// How a relay decides [default: cassels, and exhaustive for idf-perfect]
    #[arg(long, help_heading = IDF, value_name = "DECODER", ignore_case = true,
        value_parser = choice::<RelayDecoder>(&["exhaustive", "two-step", "cassels"]))]
    relay_decoder: Option<RelayDecoder>,
    /// When a relay speaks [default: log]
    #[arg(long, help_heading = IDF, value_name = "GATE", ignore_case = true,
        value_parser = choice::<Gate>(&["always", "outage", "log", "genie"]))]
    relay_gate: Option<Gate>,

    /// The source's space-time code [default: algebraic]
    #[arg(long, help_heading = DSTC, value_name = "CODE", ignore_case = true,
        value_parser = choice::<SourceCode>(&["algebraic", "random", "none"]))]
    source_code: Option<SourceCode>,
    /// What the relays multiply by [default: shift]
    #[arg(long, help_heading = DSTC, value_name = "KIND", ignore_case = true,
        value_parser = choice::<RelayMatrices>(&["shift", "random"]))]
    relay_matrices: Option<RelayMatrices>,

    /// What the relay sends [default: patched-silver]
    #[arg(long, help_heading = DDF, value_name = "CODE", ignore_case = true,
        value_parser = choice::<DdfCode>(&["alamouti", "patched-alamouti", "patched-golden", "patched-silver"]))]
    ddf_code: Option<DdfCode>,
    /// How much of phase two is patched [default: total]
    #[arg(long, help_heading = DDF, value_name = "USE", ignore_case = true,
        value_parser = choice::<PatchUse>(&["total", "minimal"]))]
    patch_use: Option<PatchUse>,
    /// Detect from both phases, or from the paper's combination of them [default: joint]
    #[arg(long, help_heading = DDF, value_name = "HOW", ignore_case = true,
        value_parser = choice::<DdfDetection>(&["joint", "combined"]))]
    ddf_detection: Option<DdfDetection>,
    /// The relative lengths of the sub-frames, after each of which the relay tries to decode [default: 2,1]
    #[arg(
        long,
        help_heading = DDF,
        value_name = "LIST",
        value_delimiter = ','
    )]
    sub_frames: Option<Vec<u32>>,
    /// Measure the outage probability at this code rate, instead of the error rate of coded packets
    #[arg(long, help_heading = DDF, value_name = "RC", value_parser = values::rate)]
    outage_rate: Option<f64>,
    /// The length of a coded packet, 16 to 8192 [default: 128]
    #[arg(long, help_heading = DDF, value_name = "BYTES")]
    packet_bytes: Option<usize>,

    /// Users, and slots in a frame: 2 to 8 [default: 3]
    #[arg(long, help_heading = XOR, value_name = "N")]
    users: Option<usize>,
    /// Each user's bits in a frame [default: one fewer than the users]
    #[arg(long, help_heading = XOR, value_name = "K")]
    source_bits: Option<usize>,
    /// A generator matrix, with a row for each source bit, as in 1011,0101
    #[arg(long, help_heading = XOR, value_name = "ROWS")]
    generator: Option<String>,
    /// Users leave out the terms that they hear badly, which removes the error floor
    #[arg(long, help_heading = XOR, num_args = 0, default_missing_value = "true")]
    cure: Option<bool>,

    /// The destination's search [default: sphere, and for coded ddf the radio's own M-Stack]
    #[arg(long, help_heading = "Detector", ignore_case = true,
        value_parser = choice::<Algorithm>(&["m-stack", "stack", "qrd-stack", "sphere", "babai"]))]
    detector: Option<Algorithm>,
    /// Children of a node, for m-stack and qrd-stack: one width, or one for each level from the root
    /// [default: all]
    #[arg(long, help_heading = "Detector", value_name = "LIST", value_delimiter = ',')]
    branches: Option<Vec<usize>>,
    /// The order of the channel's columns [default: natural for mimo, else sorted]
    #[arg(long, help_heading = "Detector", value_name = "ORDER", ignore_case = true,
        value_parser = choice::<ColumnOrder>(&["natural", "sorted"]))]
    column_order: Option<ColumnOrder>,
    /// Regularise the search. Exact searches stay exact [default: false for mimo and --lattice, else true]
    #[arg(long, help_heading = "Detector", value_name = "BOOL", num_args = 0..=1, default_missing_value = "true")]
    mmse: Option<bool>,
    /// Search the lattice Z^n instead of the constellation
    #[arg(long, help_heading = "Detector", num_args = 0, default_missing_value = "true")]
    lattice: Option<bool>,
    /// Find each bit's max-log LLR, and decide by its sign
    #[arg(long, help_heading = "Detector", num_args = 0, default_missing_value = "true")]
    soft: Option<bool>,
    /// Stop a search after this many nodes, with the best point so far [default: 8388608]
    #[arg(long, help_heading = "Detector", value_name = "N", value_parser = values::count)]
    max_nodes: Option<u64>,
}
