//! The figures. A title names the paper's figure by its first author and number; the others are ours.

pub(super) struct Figure {
    pub name: &'static str,
    pub title: &'static str,
    /// What follows `--scheme` for every curve.
    pub flags: &'static str,
    /// Each curve's label, and the rest of its flags.
    pub curves: &'static [(&'static str, &'static str)],
    pub max_trials: u64,
    /// Whether it shows multiplications instead of errors.
    pub work: bool,
    pub formula: Option<Formula>,
}

/// A labelled curve in closed form, as a function of the SNR in dB.
type Formula = (&'static str, fn(f64) -> f64);

const USUAL: Figure =
    Figure { name: "", title: "", flags: "", curves: &[], max_trials: 400_000, work: false, formula: None };

/// BPSK over one Rayleigh fade.
fn bpsk_alone(snr_db: f64) -> f64 {
    (1.0 - (1.0 + 10f64.powf(-snr_db / 10.0)).powf(-0.5)) / 2.0
}

const XOR: Figure = Figure { formula: Some(("no cooperation", bpsk_alone)), ..USUAL };

const BY_PARTNER_SNR: &[(&str, &str)] = &[
    ("10 dB", "--partner-snr 10"),
    ("20 dB", "--partner-snr 20"),
    ("30 dB", "--partner-snr 30"),
    ("error-free", "--partner-snr inf"),
];

const LATTICE: Figure = Figure {
    flags: "mimo --tx-antennas 2 --modulation 16qam --lattice --snr 10:4:34",
    curves: &[
        ("M-Stack, M = 1", "--detector m-stack --branches 1"),
        ("M-Stack, M = 2", "--detector m-stack --branches 2"),
        ("M-Stack, M = 3", "--detector m-stack --branches 3"),
        ("M-Stack, M = 5", "--detector m-stack --branches 5"),
        ("sphere decoder", "--detector sphere"),
    ],
    ..USUAL
};

const QAM16: Figure = Figure {
    flags: "mimo --modulation 16qam --snr 10:3:28",
    curves: &[
        ("M-Stack, M = 1", "--detector m-stack --branches 1"),
        ("QRD-Stack, M = 2", "--detector qrd-stack --branches 2"),
        ("M-Stack, M = 2", "--detector m-stack --branches 2"),
        ("QRD-Stack, M = 3", "--detector qrd-stack --branches 3"),
        ("M-Stack, M = 3", "--detector m-stack --branches 3"),
        ("Stack", "--detector stack"),
    ],
    ..USUAL
};

pub(super) const FIGURES: &[Figure] = &[
    Figure {
        name: "idf-one-relay",
        title: "Incomplete DF with the Golden code (Hucher, figure 3)",
        curves: &[
            ("QPSK, exhaustive", "idf-golden --relay-decoder exhaustive --snr 5:5:35"),
            ("QPSK, Cassels", "idf-golden --relay-decoder cassels --snr 5:5:35"),
            ("16-QAM, exhaustive", "idf-golden --modulation 16qam --relay-decoder exhaustive --snr 15:5:40"),
            ("16-QAM, Cassels", "idf-golden --modulation 16qam --relay-decoder cassels --snr 15:5:40"),
        ],
        ..USUAL
    },
    Figure {
        name: "idf-two-relays",
        title: "Incomplete DF with two relays (Hucher, figure 4)",
        curves: &[
            ("QPSK, perfect", "idf-perfect --snr 10:4:26"),
            ("QPSK, TAST, two-step", "idf-tast --relay-decoder two-step --snr 10:4:26"),
            ("QPSK, TAST, Cassels", "idf-tast --relay-decoder cassels --snr 10:4:26"),
            ("16-QAM, perfect", "idf-perfect --modulation 16qam --max-nodes 1e6 --snr 22:4:34"),
            (
                "16-QAM, TAST, two-step",
                "idf-tast --modulation 16qam --relay-decoder two-step --max-nodes 1e6 --snr 22:4:34",
            ),
            (
                "16-QAM, TAST, Cassels",
                "idf-tast --modulation 16qam --relay-decoder cassels --max-nodes 1e6 --snr 22:4:34",
            ),
        ],
        max_trials: 40_000,
        ..USUAL
    },
    Figure {
        name: "idf-gates",
        title: "When the relay should keep quiet: the Golden code with QPSK",
        curves: &[
            ("direct", "direct --snr 10:5:40"),
            ("always", "idf-golden --relay-gate always --snr 10:5:40"),
            ("outage gate", "idf-golden --relay-gate outage --snr 10:5:40"),
            ("log gate", "idf-golden --relay-gate log --snr 10:5:35"),
            ("genie", "idf-golden --relay-gate genie --snr 10:5:35"),
            ("amplify and forward", "naf-golden --snr 10:5:35"),
        ],
        max_trials: 2_000_000,
        ..USUAL
    },
    Figure {
        name: "dstc-random",
        title: "Algebraic and random relays: M = N = 1, R = 4 (Oggier, figure 5)",
        flags: "dstc --relays 4 --snr 12:3:30",
        curves: &[("algebraic", ""), ("random unitary", "--relay-matrices random")],
        ..USUAL
    },
    Figure {
        name: "dstc-random-mimo",
        title: "Algebraic, random and no coding: M = N = R = 2 (Oggier, figure 6)",
        flags: "dstc --tx-antennas 2 --relays 2 --snr 14:3:29",
        curves: &[
            ("algebraic", ""),
            ("random source and relays", "--source-code random --relay-matrices random"),
            ("no source code", "--source-code none"),
        ],
        max_trials: 200_000,
        ..USUAL
    },
    Figure {
        name: "dstc-relays",
        title: "Two, four and eight relays: M = N = 1 (Oggier, figure 7)",
        flags: "dstc",
        curves: &[
            ("R = 2", "--relays 2 --snr 12:3:30"),
            ("R = 4", "--relays 4 --snr 12:3:30"),
            ("R = 8", "--relays 8 --snr 12:3:24"),
        ],
        ..USUAL
    },
    Figure {
        name: "dstc-antennas",
        title: "One and two antennas at each end (Oggier, figure 8)",
        flags: "dstc",
        curves: &[
            ("M = N = 1, R = 4", "--relays 4 --snr 14:3:29"),
            ("M = N = 2, R = 2", "--tx-antennas 2 --relays 2 --snr 14:3:29"),
            ("M = N = 2, R = 4", "--tx-antennas 2 --relays 4 --snr 16:2:22"),
        ],
        max_trials: 200_000,
        ..USUAL
    },
    Figure {
        name: "dstc-failures",
        title: "Eight relays, of which d are down (Oggier, figure 9)",
        flags: "dstc --relays 8",
        curves: &[
            ("d = 0", "--snr 12:3:24"),
            ("d = 1", "--relays-down 1 --snr 12:3:27"),
            ("d = 2", "--relays-down 2 --snr 12:3:27"),
            ("d = 3", "--relays-down 3 --snr 12:3:30"),
            ("d = 4", "--relays-down 4 --snr 12:3:30"),
        ],
        ..USUAL
    },
    Figure {
        name: "dstc-half-down",
        title: "Four relays, and eight with half of them down (Oggier, figure 10)",
        flags: "dstc",
        curves: &[
            ("R = 4", "--relays 4 --snr 12:3:30"),
            ("R = 8, d = 4", "--relays 8 --relays-down 4 --snr 12:3:30"),
        ],
        ..USUAL
    },
    Figure {
        name: "dstc-mimo-failure",
        title: "One relay down: M = N = 2 (Oggier, figure 11)",
        flags: "dstc --tx-antennas 2",
        curves: &[
            ("R = 2", "--relays 2 --snr 14:3:29"),
            ("R = 4", "--relays 4 --snr 16:2:22"),
            ("R = 4, d = 1", "--relays 4 --relays-down 1 --snr 18:2:26"),
        ],
        max_trials: 200_000,
        ..USUAL
    },
    Figure {
        name: "ddf-patch-use",
        title: "Patched Alamouti: Rc = 0.46, one antenna (Plainchault, figure 2)",
        flags: "ddf --outage-rate 0.46 --partner-snr inf --snr 0:5:25",
        curves: &[
            ("Alamouti", "--ddf-code alamouti"),
            ("combined, total use", "--ddf-code patched-alamouti --ddf-detection combined"),
            (
                "combined, minimal use",
                "--ddf-code patched-alamouti --ddf-detection combined --patch-use minimal",
            ),
            ("joint, total use", "--ddf-code patched-alamouti"),
            ("joint, minimal use", "--ddf-code patched-alamouti --patch-use minimal"),
        ],
        max_trials: 2_000_000,
        ..USUAL
    },
    Figure {
        name: "ddf-codes",
        title: "Minimal use, combined: Rc = 0.46, two antennas (Plainchault, figure 3)",
        flags: "ddf --outage-rate 0.46 --partner-snr inf --rx-antennas 2 --patch-use minimal --snr -3:3:15",
        curves: &[
            ("Alamouti", "--ddf-code alamouti"),
            ("Patched Alamouti", "--ddf-code patched-alamouti --ddf-detection combined"),
            ("Patched Golden", "--ddf-code patched-golden --ddf-detection combined"),
            ("Patched Silver", "--ddf-code patched-silver --ddf-detection combined"),
        ],
        max_trials: 800_000,
        ..USUAL
    },
    Figure {
        name: "ddf-partner",
        title: "The link to the relay: Rc = 0.66, two antennas (Plainchault, figure 4)",
        flags: "ddf --outage-rate 0.66 --rx-antennas 2 --snr 0:4:20",
        curves: &[
            ("Alamouti, 10 dB", "--ddf-code alamouti --partner-snr 10"),
            ("Alamouti, 30 dB", "--ddf-code alamouti --partner-snr 30"),
            ("Patched Silver, 10 dB", "--ddf-detection combined --partner-snr 10"),
            ("Patched Silver, 20 dB", "--ddf-detection combined --partner-snr 20"),
            ("Patched Silver, 30 dB", "--ddf-detection combined --partner-snr 30"),
        ],
        ..USUAL
    },
    Figure {
        name: "ddf-packets",
        title: "Coded packets of 128 bytes, with a relay that always decodes",
        flags: "ddf --partner-snr inf --snr 5:5:25",
        curves: &[
            ("Alamouti", "--ddf-code alamouti"),
            ("Patched Alamouti", "--ddf-code patched-alamouti"),
            ("Patched Golden", "--ddf-code patched-golden"),
            ("Patched Silver", "--ddf-code patched-silver"),
        ],
        max_trials: 80_000,
        ..USUAL
    },
    Figure {
        name: "xor-3",
        title: "The (3, 2) code by the partners' SNR (Salvo Rossi, figures 3 and 4)",
        flags: "xor --users 3 --snr 0:5:30",
        curves: BY_PARTNER_SNR,
        ..XOR
    },
    Figure {
        name: "xor-5",
        title: "The (5, 2) code by the partners' SNR (Salvo Rossi, figure 5)",
        flags: "xor --users 5 --source-bits 2 --snr 0:5:30",
        curves: BY_PARTNER_SNR,
        ..XOR
    },
    Figure {
        name: "xor-rates",
        title: "Rate against diversity, with error-free partners (Salvo Rossi, figure 6)",
        flags: "xor --partner-snr inf --snr 0:4:24",
        curves: &[("(3, 2)", "--users 3"), ("(5, 2)", "--users 5 --source-bits 2")],
        ..XOR
    },
    Figure {
        name: "xor-cure",
        title: "The cure for the error floor: the (3, 2) code with partners at 20 dB",
        flags: "xor --users 3 --partner-snr 20 --snr 0:5:35",
        curves: &[("as published", ""), ("cured", "--cure")],
        ..XOR
    },
    Figure {
        name: "m-stack-lattice",
        title: "Searching Z⁴: 2×2, 16-QAM sent (Ouertani, figure 3a)",
        ..LATTICE
    },
    Figure {
        name: "m-stack-lattice-work",
        title: "The work of searching Z⁴ (Ouertani, figure 3b)",
        max_trials: 20_000,
        work: true,
        ..LATTICE
    },
    Figure { name: "m-stack-16qam", title: "4×4 with 16-QAM (Ouertani, figure 4a)", ..QAM16 },
    Figure {
        name: "m-stack-16qam-work",
        title: "The work for 4×4 with 16-QAM (Ouertani, figure 4b)",
        max_trials: 20_000,
        work: true,
        ..QAM16
    },
    Figure {
        name: "m-stack-64qam",
        title: "4×4 with 64-QAM (Ouertani, figure 5)",
        flags: "mimo --modulation 64qam --snr 16:3:34",
        curves: &[
            ("QRD-Stack, M = 2", "--detector qrd-stack --branches 2"),
            ("M-Stack, M = 2", "--detector m-stack --branches 2"),
            ("M-Stack, M = 3", "--detector m-stack --branches 3"),
            ("M-Stack, M = 5", "--detector m-stack --branches 5"),
            ("Stack", "--detector stack"),
        ],
        ..USUAL
    },
];
