//! Turns the flags into an experiment, and refuses those that do not apply to it.

use serde::Serialize;
use serde_json::{Value, json};

use super::{SimModulation, SimScheme, SymbolArgs};
use crate::cli::sim::subject::Subject;
use crate::code::Modulation;
use crate::detect::{Algorithm, ColumnOrder, TreeSettings};
use crate::error::{Error, Result, check_range};
use crate::scheme::dstc::{self, DivisionAlgebraCode};
use crate::scheme::{
    DdfCode, Gate, Protocol, Relaying, SchemeName, SchemeSettings, Split, ddf, direct, two_way, xor,
};
use crate::sim::symbols::{
    Baseline, Code, Ddf, DdfDetection, Detection, Frames, MAX_SUB_FRAMES, Outage, Packets, PatchUse,
    RelayMatrices, Relays, SourceCode, XorGroup,
};
use crate::sim::{Experiment, Metric, SnrKind};

const MAX_MIMO_ANTENNAS: usize = 16;
/// As many as a Golden codeword has, so that their frame error rates compare.
const DIRECT_SYMBOLS: usize = 4;

/// Takes a flag, or else its default, and writes it into the experiment's name.
macro_rules! take {
    ($builder:ident . $flag:ident) => {{
        let value = $builder.flags.$flag.take();
        $builder.note(stringify!($flag), &value);
        value
    }};
    ($builder:ident . $flag:ident, $default:expr) => {{
        let value = $builder.flags.$flag.take().unwrap_or($default);
        $builder.note(stringify!($flag), &value);
        value
    }};
}

impl SymbolArgs {
    /// The two flags that also apply to `--waveform`: relays down, and the partner SNR. Any other is refused.
    pub(in crate::cli::sim) fn for_waveform(mut self) -> Result<(usize, Option<f64>)> {
        let shared = (self.relays_down.take().unwrap_or(0), self.partner_snr.take().map(|snr| snr.0));
        self.refuse_any("--waveform, which takes its settings from CONFIG and --set")?;
        Ok(shared)
    }

    pub(in crate::cli::sim) fn subject(self) -> Result<Subject> {
        let mut builder = Builder { flags: self, name: Vec::new(), snr_kind: SnrKind::EsN0 };
        let Some(scheme) = take!(builder.scheme) else {
            return Err(Error::bad_input("say what to simulate, as in --scheme idf-golden"));
        };
        let mut chosen = builder.name.join(" ");
        if builder.flags.outage_rate.is_some() && scheme == SimScheme::OnAir(SchemeName(ddf::NAME)) {
            chosen += " with --outage-rate";
        }
        let experiment = builder.experiment(scheme).map_err(in_terms_of_flags)?;
        builder.flags.refuse_any(&chosen)?;
        Ok(Subject { experiment, name: builder.name.join(" "), snr_kind: builder.snr_kind })
    }

    fn refuse_any(&self, chosen: &str) -> Result<()> {
        let flags = json!(self);
        let given = flags.as_object().into_iter().flatten().find(|(_, value)| !value.is_null());
        given.map_or(Ok(()), |(flag, _)| {
            Err(Error::bad_input(format_args!("--{flag} does not apply to {chosen}")))
        })
    }
}

/// The schemes' own checks name configuration keys. Here the user wrote flags.
fn in_terms_of_flags(error: Error) -> Error {
    let Error::BadInput(message) = error else { return error };
    let word = |word: &str| word.strip_prefix("scheme.").map_or(word.to_owned(), flag_name);
    Error::BadInput(message.split(' ').map(word).collect::<Vec<_>>().join(" "))
}

fn flag_name(field: &str) -> String {
    format!("--{}", field.replace('_', "-"))
}

struct Builder {
    flags: SymbolArgs,
    name: Vec<String>,
    snr_kind: SnrKind,
}

type Built = Result<Box<dyn Experiment>>;

impl Builder {
    fn note(&mut self, field: &str, value: &impl Serialize) {
        let flag = flag_name(field);
        self.name.push(match json!(value) {
            Value::Null => return,
            Value::Bool(true) => flag,
            Value::String(text) => format!("{flag} {text}"),
            value => format!("{flag} {}", value.to_string().trim_matches(['[', ']'])),
        });
    }

    fn experiment(&mut self, scheme: SimScheme) -> Built {
        let name = match scheme {
            SimScheme::OnAir(SchemeName(xor::NAME)) => return self.xor(),
            SimScheme::OnAir(SchemeName(two_way::NAME)) => {
                return Err(Error::bad_input(
                    "two-way has no frame to simulate; `cooplink run two-way` gives its goodput",
                ));
            }
            SimScheme::OnAir(name) => Some(name.0),
            SimScheme::Mimo => None,
        };
        let SimModulation::Qam(modulation) = take!(self.modulation, SimModulation::Qam(Modulation::Qpsk))
        else {
            return Err(Error::bad_input(
                "--modulation bpsk is for --scheme xor only: the others need square QAM",
            ));
        };
        let Some(name) = name else { return self.mimo(modulation) };

        let mut settings = SchemeSettings::named(name);
        if name == dstc::NAME {
            settings.relays = Some(take!(self.relays, dstc::USUAL_RELAYS));
            settings.tx_antennas = take!(self.tx_antennas, 1);
        } else {
            // These are accepted where they only state what the scheme has anyway.
            settings.relays = self.flags.relays.take();
            settings.tx_antennas = self.flags.tx_antennas.take().unwrap_or(1);
        }
        settings.rx_antennas = take!(self.rx_antennas, settings.tx_antennas.clamp(1, 4));
        let protocol = settings.design(modulation)?.protocol().clone();
        if protocol.relaying == Relaying::Decode(Split::Versions) {
            let why = format!(
                "{name} has no meaning without its code; measure it with `cooplink sim --waveform {name}`"
            );
            return Err(Error::bad_input(why));
        }
        self.snr_kind = SnrKind::of(&protocol);
        let mut relays = self.relays(protocol.relays())?;
        if let Relaying::Incomplete(code) = protocol.relaying {
            relays.decoder = Some(take!(self.relay_decoder, code.best_decoder()));
            relays.gate = take!(self.relay_gate, Gate::default());
        }
        let code = match name {
            ddf::NAME => return self.ddf(modulation, settings.rx_antennas, &relays),
            direct::NAME => Code::Fixed(direct::plain(DIRECT_SYMBOLS, settings.rx_antennas)),
            dstc::NAME => self.dstc(&settings, protocol)?,
            _ => Code::Fixed(protocol),
        };
        Ok(Box::new(Frames::new(code, modulation, relays, &self.detection(false), Metric::Fer)?))
    }

    fn relays(&mut self, count: usize) -> Result<Relays> {
        let down = self.flags.relays_down.take().unwrap_or(0);
        if down > count {
            let accepts = format_args!("at most {count}, the number of relays");
            return Err(Error::setting("--relays-down", down, accepts));
        }
        self.note("relays_down", &(down > 0).then_some(down));
        let snr_db = if count > 0 { take!(self.partner_snr).map(|snr| snr.0) } else { None };
        Ok(Relays { down, snr_db, ..Relays::default() })
    }

    /// `plain` gives the defaults of the M-Stack paper: no sorting and no regularisation.
    fn tree(&mut self, plain: bool, lattice: bool) -> TreeSettings {
        let usual = TreeSettings::default();
        TreeSettings {
            algorithm: take!(self.detector, Algorithm::Sphere),
            branches: take!(self.branches).unwrap_or_default(),
            order: take!(self.column_order, if plain { ColumnOrder::Natural } else { ColumnOrder::Sorted }),
            mmse: take!(self.mmse, !plain && !lattice),
            max_nodes: take!(self.max_nodes, usual.max_nodes),
        }
    }

    fn detection(&mut self, plain: bool) -> Detection {
        let (lattice, soft) = (take!(self.lattice).is_some(), take!(self.soft).is_some());
        Detection { tree: self.tree(plain, lattice), lattice, soft }
    }

    fn mimo(&mut self, modulation: Modulation) -> Built {
        let tx_antennas = take!(self.tx_antennas, 4);
        let rx_antennas = take!(self.rx_antennas, tx_antennas);
        check_range("--tx-antennas", tx_antennas, 1, MAX_MIMO_ANTENNAS)?;
        check_range("--rx-antennas", rx_antennas, 1, MAX_MIMO_ANTENNAS)?;
        let (relays, detection) = (self.relays(0)?, self.detection(true));
        if detection.lattice && rx_antennas < tx_antennas {
            return Err(Error::bad_input(
                "--lattice needs at least as many receive as transmit antennas, or Z^n has no nearest point",
            ));
        }
        let code = Code::Fixed(direct::multiplexed(tx_antennas, rx_antennas));
        Ok(Box::new(Frames::new(code, modulation, relays, &detection, Metric::Ser)?))
    }

    fn dstc(&mut self, settings: &SchemeSettings, algebraic: Protocol) -> Result<Code> {
        let source_code = take!(self.source_code, SourceCode::Algebraic);
        let relay_matrices = take!(self.relay_matrices, RelayMatrices::Shift);
        if source_code == SourceCode::None && settings.rx_antennas < settings.tx_antennas {
            return Err(Error::bad_input(
                "--source-code none sends a symbol from every antenna, so it needs as many receive antennas",
            ));
        }
        if (source_code, relay_matrices) == (SourceCode::Algebraic, RelayMatrices::Shift) {
            return Ok(Code::Fixed(algebraic));
        }
        let (design, rx_antennas) = (DivisionAlgebraCode::of(settings)?, settings.rx_antennas);
        Ok(Code::Drawn(Baseline { design, source_code, relay_matrices, rx_antennas }))
    }

    fn ddf(&mut self, modulation: Modulation, rx_antennas: usize, relays: &Relays) -> Built {
        let ddf = Ddf {
            code: take!(self.ddf_code, DdfCode::default()),
            patch_use: take!(self.patch_use, PatchUse::Total),
            detection: take!(self.ddf_detection, DdfDetection::Joint),
            sub_frames: take!(self.sub_frames, vec![2, 1]),
            partner_snr_db: relays.snr_db,
            relay_down: relays.down > 0,
            modulation,
            rx_antennas,
        };
        check_range("the number of --sub-frames", ddf.sub_frames.len(), 2, MAX_SUB_FRAMES)?;
        if ddf.sub_frames.contains(&0) {
            return Err(Error::bad_input("--sub-frames lists their lengths, and none can be 0"));
        }
        if ddf.code == DdfCode::Alamouti && ddf.detection == DdfDetection::Combined {
            return Err(Error::bad_input(
                "--ddf-detection combined needs a patch, and --ddf-code alamouti has none",
            ));
        }
        if let Some(rate) = take!(self.outage_rate) {
            return Ok(Box::new(Outage::new(ddf, rate)));
        }
        let packet_bytes = take!(self.packet_bytes, 128);
        check_range("--packet-bytes", packet_bytes, 16, 8192)?;
        // A coded packet is always detected softly.
        self.flags.soft = None;
        let tree =
            (self.flags.detector.is_some() || self.flags.branches.is_some()).then(|| self.tree(false, false));
        Ok(Box::new(Packets::new(ddf, packet_bytes, tree)?))
    }

    fn xor(&mut self) -> Built {
        let axes = match take!(self.modulation, SimModulation::Bpsk) {
            SimModulation::Bpsk => 1,
            SimModulation::Qam(Modulation::Qpsk) => 2,
            SimModulation::Qam(_) => {
                return Err(Error::bad_input(
                    "--scheme xor is a binary code on each axis, so it takes bpsk or qpsk",
                ));
            }
        };
        let settings = SchemeSettings {
            users: self.flags.users.take(),
            source_bits: self.flags.source_bits.take(),
            generator: self.flags.generator.take(),
            ..SchemeSettings::named(xor::NAME)
        };
        let code = xor::code(&settings)?;
        self.snr_kind = SnrKind::EbN0;
        self.note("generator", &code.generator());
        self.relays(0)?;
        let (partner_snr_db, cure) = (take!(self.partner_snr).map(|snr| snr.0), take!(self.cure).is_some());
        Ok(Box::new(XorGroup { code, axes, partner_snr_db, cure }))
    }
}
