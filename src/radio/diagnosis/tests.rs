//! Each cause, on a source's signal that has been spoilt in that one way.

use rand::SeedableRng;
use rand::rngs::StdRng;
use rand_distr::{Distribution, StandardNormal};

use super::{Listener, Tap, diagnose};
use crate::code::Modulation;
use crate::dsp::Sample;
use crate::dsp::resample::Resampler;
use crate::dsp::rotate::shift;
use crate::mac::{AirSettings, Timing};
use crate::node::{Event, Host, Network, Role, Supply, Transmission};
use crate::radio::datatype::{Encoder, RawFormat};
use crate::radio::interface::{Form, Input, RadioNeeds};
use crate::scheme::SchemeSettings;

const COUNT: usize = 100_000;

fn network(name: &'static str, air: &AirSettings) -> Network {
    Network::new(&SchemeSettings::named(name), air, &Default::default(), &Default::default()).unwrap()
}

struct Air(Vec<Sample>);

impl Host for Air {
    fn next_packet(&mut self, packet: &mut [u8]) -> Supply {
        packet.fill(1);
        Supply::Ready
    }

    fn transmit(&mut self, burst: Transmission<'_>) {
        self.0.resize(burst.time as usize, Sample::ZERO);
        self.0.extend(burst.antennas[0].iter().map(|sample| 0.4 * sample));
    }

    fn event(&mut self, _event: Event<'_>) {}
}

/// A source's signal at −20 dBFS.
fn sent_by(name: &'static str, air: &AirSettings) -> Vec<Sample> {
    let (mut source, mut air) = (network(name, air).node(Role::Source).unwrap(), Air(Vec::new()));
    [0, COUNT as i64].into_iter().for_each(|horizon| source.advance(horizon, &mut air));
    air.0
}

/// That of `direct`, at any rate and offset, with a crystal's error.
fn sent(rate_hz: f64, offset_hz: f64) -> Vec<Sample> {
    let mut samples = Vec::new();
    Resampler::new(2e6, rate_hz).unwrap().process(&sent_by("direct", &AirSettings::default()), &mut samples);
    shift(&mut samples, 0, (offset_hz + 7e3) / rate_hz);
    samples
}

fn with_noise(mut samples: Vec<Sample>, level_db: f32) -> Vec<Sample> {
    let (mut rng, size) =
        (StdRng::seed_from_u64(samples.len() as u64), (10f32.powf(level_db / 10.0) / 2.0).sqrt());
    let mut part = || size * Distribution::<f32>::sample(&StandardNormal, &mut rng);
    samples.iter_mut().for_each(|sample| *sample += Sample::new(part(), part()));
    samples
}

fn tone(hz: f64, size: f32) -> Vec<Sample> {
    let mut samples = vec![Sample::from(size); COUNT];
    shift(&mut samples, 0, hz / 2e6);
    samples
}

struct Case {
    scheme: &'static str,
    air: AirSettings,
    on_file: bool,
    stored: RawFormat,
    stated: RawFormat,
}

impl Case {
    fn file() -> Self {
        let (stored, stated) = (RawFormat::NATIVE, RawFormat::NATIVE);
        Self { scheme: "direct", air: AirSettings::default(), on_file: true, stored, stated }
    }

    fn typed(stored: &str, stated: &str) -> Self {
        Self { stored: stored.parse().unwrap(), stated: stated.parse().unwrap(), ..Self::file() }
    }

    /// Checks that the diagnosis has these words, and blames nothing else.
    #[track_caller]
    fn says(&self, samples: Vec<Sample>, words: &[&str]) {
        let needs = RadioNeeds::new(&self.air, (1, 0));
        let (tap, form) = (Tap::new(&needs), Form { format: self.stated, ..Form::of(&needs) });
        Encoder::new(self.stored)
            .encode(&[&samples])
            .chunks(50_000)
            .for_each(|bytes| tap.add(Input { bytes, form }));
        let (network, role) = (&network(self.scheme, &self.air), Role::Destination);
        let listener = Listener { network, air: &self.air, role, on_file: self.on_file, packets_ok: 0 };
        let text = diagnose(&tap.close().unwrap(), &listener).text;
        assert!(words.iter().all(|word| text.contains(word)), "{text} lacks one of {words:?}");
        for cause in [
            "silent",
            "clipped",
            "interference",
            "--format",
            "--rate",
            "--centre",
            "swapped",
            "settings",
            "weak",
        ] {
            assert!(!text.contains(cause) || words.concat().contains(cause), "{text} is not just {words:?}");
        }
    }
}

#[test]
fn silence_is_told_from_noise_and_from_no_samples() {
    Case::file().says(Vec::new(), &["no samples"]);
    Case::file().says(vec![Sample::ONE; 100], &["only 100 samples"]);
    for format in RawFormat::all() {
        let case = Case { stored: format, stated: format, ..Case::file() };
        case.says(vec![Sample::ZERO; 5000], &["silent", "zero"]);
        case.says(
            with_noise(vec![Sample::from(0.1); 20_000], -30.0),
            &["silent", "noise at -30 dBFS", "spike at -20"],
        );
    }
}

#[test]
fn clipping_is_named_and_not_taken_for_another_type() {
    for format in ["ci8", "cu8", "ci16"] {
        let loud = with_noise(sent(2e6, 0.0), -40.0).iter().map(|sample| 100.0 * sample).collect();
        Case::typed(format, format).says(loud, &["clipped"]);
    }
}

#[test]
fn interference_is_named_with_its_frequency_and_level() {
    Case::file()
        .says(with_noise(tone(-316e3, 0.1), -40.0), &["interference", "2449.684 MHz (-316 kHz", "-20 dBFS"]);
    let mut bursts = with_noise(vec![Sample::ZERO; COUNT], -10.0);
    bursts.chunks_mut(6400).for_each(|period| period[640..].fill(Sample::ZERO));
    Case::file().says(with_noise(bursts, -40.0), &["interference", "bursts of -10 dBFS", "10 % of the time"]);
}

#[test]
fn the_true_sample_type_is_named_with_or_without_a_signal() {
    let types = ["ci8", "cu8", "ci16_le", "ci16_be", "cf32_le", "cf64_le"];
    let signal = with_noise(sent(2e6, 0.0)[..40_000].into(), -40.0);
    for (stored, stated) in types.iter().flat_map(|stored| types.map(|stated| (*stored, stated))) {
        if stored != stated {
            Case::typed(stored, stated).says(signal.clone(), &[&format!("--format {stored},")]);
        }
    }
    Case::typed("cu8", "ci8").says(with_noise(vec![Sample::ZERO; COUNT], -30.0), &["--format cu8"]);
    Case::typed("cu8", "cf32")
        .says(with_noise(sent(2.048e6, 0.0), -40.0), &["--format cu8", "--rate 2048000"]);
}

#[test]
fn our_signal_is_found_at_another_rate_or_centre_beside_a_tone() {
    let heard = |rate_hz, offset_hz| {
        let mut samples = with_noise(sent(rate_hz, offset_hz), -35.0);
        samples.iter_mut().zip(tone(970e3, 0.03).iter().cycle()).for_each(|(sample, tone)| *sample += tone);
        samples
    };
    for rate_hz in [1.8e6, 2.048e6, 2.4e6, 10e6] {
        Case::file().says(heard(rate_hz, 0.0), &[&format!("--rate {rate_hz}")]);
    }
    Case::file().says(heard(8e6, 2.5e6), &["--rate 8000000 --centre 2447500000", "2.5 MHz above"]);
    let radio = Case { on_file: false, ..Case::file() };
    radio.says(heard(4e6, 0.0), &["air.sample_rate_hz=1000000"]);
    radio.says(heard(2e6, -400e3), &["air.frequency_hz=2449600000"]);
}

#[test]
fn a_signal_that_starts_late_and_ends_early_is_the_stretch_that_is_kept() {
    let mut samples = [vec![Sample::ZERO; 900_000], sent(2.4e6, 0.0), vec![Sample::ZERO; 700_000]].concat();
    samples[1000..1100].fill(Sample::new(30.0, 0.0));
    Case::file().says(with_noise(samples, -40.0), &["--rate 2400000"]);
}

#[test]
fn other_settings_are_told_from_a_weak_signal_even_when_fingerprints_collide() {
    let other = AirSettings { network_id: 2, ..AirSettings::default() };
    Case::file().says(with_noise(sent_by("direct", &other), -40.0), &["network_id", "settings"]);
    let air = AirSettings { timing: Timing::Turns, modulation: Modulation::Qam16, ..AirSettings::default() };
    let colliding = sent_by("naf-golden", &AirSettings { packet_bytes: 500, ..air.clone() });
    Case { air, ..Case::file() }.says(with_noise(colliding, -45.0), &["strong", "settings"]);
    Case::file().says(with_noise(sent(2e6, 0.0), -19.0), &["weak"]);
}

#[test]
fn a_destination_with_no_direct_link_says_that_its_relays_are_missing() {
    let source = sent_by("dstc", &AirSettings::default());
    Case { scheme: "dstc", ..Case::file() }.says(with_noise(source, -40.0), &["only to relays"]);
}
