//! Weighs the evidence, and words the cause with its cure.

use super::band::{Band, megahertz};
use super::reading::{roundest, search};
use super::sample_type;
use super::symbol::{Oversampling, oversampling};
use super::tap::Evidence;
use super::trial::{Jury, Outcome, Reading};
use crate::dsp::Sample;
use crate::mac::AirSettings;
use crate::node::{Network, Role};
use crate::radio::datatype::RawFormat;
use crate::radio::survey::Survey;

/// Less than the shortest slot.
const LEAST_SAMPLES: usize = 1024;
const MOST_TYPES_TRIED: usize = 2;
const SAME_SETTINGS: &str =
    "give every node the same version, and the same settings under [scheme] and [air]";

/// The node that has had too few packets.
pub(crate) struct Listener<'a> {
    pub network: &'a Network,
    pub air: &'a AirSettings,
    pub role: Role,
    /// Whether its samples came from a file or a pipe, whose type, rate and centre the flags can change.
    pub on_file: bool,
    pub packets_ok: u64,
}

#[derive(Clone, Debug)]
pub(crate) struct Diagnosis {
    pub text: String,
    /// Whether swapping I and Q is all that it takes.
    pub swapped: bool,
}

pub(crate) fn diagnose(evidence: &Evidence, listener: &Listener<'_>) -> Diagnosis {
    let plain = |text: String| Diagnosis { text, swapped: false };
    let (form, air) = (evidence.form, listener.air);
    let mut samples = evidence.samples(form.format);
    let (opening, rest) = evidence.bytes.split_at(evidence.bytes.len().min(form.format.sample_bytes()));
    match samples.len() {
        0 => {
            return plain(
                "no samples arrived at all; check the program or the radio that should give them".into(),
            );
        }
        count @ ..LEAST_SAMPLES => {
            return plain(format!("only {count} samples arrived, too few for a packet"));
        }
        _ if rest.chunks_exact(opening.len()).all(|sample| sample == opening) => {
            let value = if samples[0].norm() < 0.01 { "zero" } else { "the same" };
            return plain(format!("the input is silent: every sample is {value}, with not even noise"));
        }
        _ => {}
    }
    let stated = Reading {
        sample_rate_hz: form.sample_rate_hz,
        offset_hz: air.frequency_hz - form.centre_hz,
        swapped: form.swapped,
    };
    let mut jury = Jury::new(listener.network, air.sample_rate_hz);
    let mut outcome = jury.hear(&samples, stated);
    let mut causes = Vec::new();

    if let Some((format, retyped, heard)) =
        listener.on_file.then(|| retype(evidence, &mut jury, stated, &outcome)).flatten()
    {
        causes.push(format!(
            "the bytes look like {format}, not {}; give --format {format}, or correct the recording's metadata",
            form.format
        ));
        if heard.good > 0 {
            return plain(causes.remove(0));
        }
        (samples, outcome) = (retyped, heard);
    }
    let mut survey = Survey::new(form.sample_rate_hz);
    survey.add(&samples);
    let band = Band { survey, form, carrier_hz: air.frequency_hz, air_rate_hz: air.sample_rate_hz };

    let hopeless = outcome.good == 0 && outcome.foreign.is_none();
    let symbol = hopeless.then(|| oversampling(&samples)).flatten();
    if let Some((reading, heard)) =
        hopeless.then(|| search(&mut jury, &samples, (stated, &outcome), symbol)).flatten()
    {
        let swapped = causes.is_empty() && reading.swapped != stated.swapped;
        causes.push(listener.misreading(stated, reading, symbol));
        causes.extend(heard.foreign.filter(|_| heard.slots.is_empty()).map(foreign));
        return Diagnosis { text: causes.join(". Also, "), swapped };
    }
    let clipping = band.clipping();
    let explained = clipping.is_some() || !causes.is_empty();
    causes.extend(clipping);
    let at_our_rate =
        |it: Oversampling| (it.ratio * air.sample_rate_hz / form.sample_rate_hz - 1.0).abs() < 1e-3;
    if outcome.found() || symbol.is_some_and(at_our_rate) {
        let rivals = band.rivals();
        // A tone repeats as training does.
        outcome.training_snr_db.take_if(|_| rivals.is_some());
        causes.extend(rivals);
        causes.extend(listener.fault_in_the_signal(&outcome, explained));
    } else if explained {
        causes.extend(band.rivals());
    } else {
        causes.push(band.contents());
    }
    plain(causes.join(". Also, "))
}

/// The type that the bytes look like if it is not the stated one, with the samples and the outcome that it gives.
fn retype(
    evidence: &Evidence,
    jury: &mut Jury<'_>,
    reading: Reading,
    usual: &Outcome,
) -> Option<(RawFormat, Vec<Sample>, Outcome)> {
    let mut unproven = None;
    let guesses = sample_type::better_than(evidence.form.format, &evidence.bytes);
    for (rank, guess) in guesses.iter().take(MOST_TYPES_TRIED).enumerate() {
        let samples = evidence.samples(guess.format);
        let outcome = jury.hear(&samples, reading);
        if outcome.beats(usual) {
            return Some((guess.format, samples, outcome));
        } else if rank == 0 && guess.convincing && !usual.beats(&outcome) && samples.len() >= LEAST_SAMPLES {
            unproven = Some((guess.format, samples, outcome));
        }
    }
    unproven
}

fn foreign(what: &str) -> String {
    format!("the packets on the air are of {what}; {SAME_SETTINGS}")
}

impl Listener<'_> {
    /// How the reading that works differs from the stated one.
    fn misreading(&self, stated: Reading, found: Reading, symbol: Option<Oversampling>) -> String {
        if found.swapped != stated.swapped {
            let cure = match (self.on_file, stated.swapped) {
                (false, _) => "check the radio's cables, and any converter that inverts the spectrum",
                (true, false) => "give --swap-iq",
                (true, true) => "leave out --swap-iq",
            };
            return format!("I and Q are swapped, which mirrors the spectrum; {cure}");
        }
        let (carrier_hz, air_hz) = (self.air.frequency_hz, self.air.sample_rate_hz);
        let (mut faults, mut cures, mut otherwise) = (Vec::new(), Vec::new(), String::new());
        // A radio's rate is true, so there it is the transmitter's that differs.
        let stretch = if self.on_file { 1.0 } else { stated.sample_rate_hz / found.sample_rate_hz };
        if let Some(Oversampling { ratio, tolerance }) =
            symbol.filter(|_| found.sample_rate_hz != stated.sample_rate_hz)
        {
            let exact_hz = stated.sample_rate_hz / ratio;
            let sent_hz = roundest(exact_hz, tolerance * exact_hz);
            if self.on_file {
                otherwise =
                    format!(". If the stated rate is true, the sender has air.sample_rate_hz = {sent_hz}");
                let [true_rate, stated_rate] = [found, stated].map(|reading| reading.sample_rate_hz / 1e6);
                faults.push(format!("at a sample rate of {true_rate} Msps, not {stated_rate}"));
                cures.push(format!("--rate {}", found.sample_rate_hz));
            } else {
                faults.push(format!("at an air rate of {} Msps, not {}", sent_hz / 1e6, air_hz / 1e6));
                cures.push(format!("--set air.sample_rate_hz={sent_hz}"));
            }
        }
        if found.offset_hz != stated.offset_hz {
            // Part of what was measured is the error of two crystals.
            let offset_hz = roundest(found.offset_hz * stretch, 0.01 * air_hz);
            let (place, cure) = if self.on_file {
                ("the centre of the samples", format!("--centre {}", carrier_hz - offset_hz))
            } else {
                let sent_hz = carrier_hz - stated.offset_hz + offset_hz;
                ("the radio's centre", format!("--set air.frequency_hz={sent_hz}"))
            };
            let side = if offset_hz < 0.0 { "below" } else { "above" };
            faults.push(format!("{} {side} {place}", megahertz(offset_hz.abs())));
            cures.push(cure);
        }
        format!("our signal is there, but {}; give {}{otherwise}", faults.join(", and "), cures.join(" "))
    }

    /// What is wrong with a signal in our format. If the loss is `explained`, only what is certain is added.
    fn fault_in_the_signal(&self, outcome: &Outcome, explained: bool) -> Option<String> {
        let from_source = outcome.slots.iter().filter(|slot| slot.from == 0).count();
        let Some(snr_db) = outcome.snr_db().into_iter().chain(outcome.training_snr_db).reduce(f64::max)
        else {
            let weak = || {
                "a signal with our symbols is there, but too weak or too distorted to read; raise the gains"
                    .into()
            };
            return outcome.foreign.map(foreign).or((!explained).then(weak));
        };
        // About what the code needs with no fading, and then a margin for fading.
        let needed_db = 6.0 * self.air.modulation.axis_bits() as f64 - 1.0;
        let strong = snr_db > needed_db + 6.0;
        Some(match self.role {
            Role::Destination if !self.network.direct_link() && from_source == outcome.slots.len() => {
                "the source is on the air, but this scheme's destination listens only to relays, and none is"
                    .into()
            }
            Role::Relay(_) if from_source == 0 => "other relays are on the air, but the source is not".into(),
            _ if explained => return None,
            _ if !strong => {
                format!("the signal is weak, with an SNR of {snr_db:.0} dB; raise the gains, or move closer")
            }
            _ if outcome.decoded < 2 => {
                format!("the signal has an SNR of {snr_db:.0} dB, but too little of it was there")
            }
            _ if outcome.good > 0 || self.packets_ok > 0 => format!(
                "at its best the signal decodes, with an SNR of {snr_db:.0} dB, so fades, bursts of interference or \
                 lost samples took the rest"
            ),
            _ => format!(
                "the packets are strong, with an SNR of {snr_db:.0} dB, so their sender's configuration most likely differs{}; \
                 {SAME_SETTINGS}",
                if from_source < outcome.slots.len() {
                    ", unless a relay hears the source badly"
                } else {
                    ""
                }
            ),
        })
    }
}
