//! The faults that other projects have met in real radios, each against the real nodes.
//!
//! The nodes run one after another, each on a mock that hears what the earlier ones sent. The faults that need
//! libSoapySDR or separate processes are in `tests/soapy.rs`.

use std::f64::consts::TAU;

use super::mock::{Faults, HACKRF_BLOCK, Mock};
use super::stream::DeviceRadio;
use crate::dsp::antennas::with_slices;
use crate::dsp::noise::Noise;
use crate::dsp::resample::Resampler;
use crate::dsp::rotate::rotate_in_place;
use crate::dsp::{Sample, simd};
use crate::error::{Error, Result};
use crate::node::{Decoder, Effort, Event, Host, Network, Reception, Role, Supply};
use crate::phy::{AirSettings, Burst, Timing};
use crate::radio::{Radio, RadioEvent, RadioNeeds, RadioSettings, Received};
use crate::scheme::{SchemeName, SchemeSettings};

const SNR_DB: f64 = 25.0;
const TURN_PACKETS: usize = 8;

/// Packet `n` is filled with the byte `n`.
struct Station<'a> {
    radio: Option<&'a mut dyn Radio>,
    decoder: Decoder,
    to_send: std::ops::Range<u8>,
    drained: bool,
    outcome: Outcome,
}

#[derive(Debug, Default)]
struct Outcome {
    delivered: Vec<u8>,
    slots_heard: usize,
    bursts: usize,
    faults: Vec<RadioEvent>,
}

impl Host for Station<'_> {
    fn next_packet(&mut self, packet: &mut [u8]) -> Supply {
        self.to_send.next().map(|number| packet.fill(number)).map_or(Supply::Finished, |()| Supply::Ready)
    }

    fn transmit(&mut self, burst: Burst<'_>) {
        self.outcome.bursts += 1;
        self.radio.as_mut().unwrap().transmit(burst.time, burst.antennas).unwrap();
    }

    fn event(&mut self, event: Event<'_>) {
        self.drained |= event == Event::Drained;
        self.outcome.slots_heard += usize::from(matches!(event, Event::Heard(_)));
    }

    fn spare_reception(&mut self) -> Option<Box<Reception>> {
        Some(Box::default())
    }

    fn submit(&mut self, mut reception: Box<Reception>) {
        self.decoder.decode(&mut reception, Effort::Full);
        for bytes in reception.packets().filter_map(|packet| packet.bytes) {
            assert!(bytes.iter().all(|&byte| byte == bytes[0]));
            self.outcome.delivered.push(bytes[0]);
        }
    }
}

struct Bench {
    network: Network,
    air: AirSettings,
    radio: RadioSettings,
    packets: u8,
}

impl Bench {
    fn new(scheme: SchemeSettings, air: AirSettings, packets: u8) -> Self {
        let network = Network::new(&scheme, &air, &Default::default(), &Default::default()).unwrap();
        Self { network, air, radio: RadioSettings::default(), packets }
    }

    fn aligned(name: SchemeName, packets: u8) -> Self {
        Self::new(SchemeSettings { name, ..Default::default() }, AirSettings::default(), packets)
    }

    fn turns(name: SchemeName, guard_ms: f64, packets: u8) -> Self {
        let air =
            AirSettings { timing: Timing::Turns, guard_ms, turn_packets: TURN_PACKETS, ..Default::default() };
        Self::new(SchemeSettings { name, ..Default::default() }, air, packets)
    }

    fn all_packets(&self) -> Vec<u8> {
        (0..self.packets).collect()
    }

    fn station<'a>(&self, radio: Option<&'a mut dyn Radio>) -> Station<'a> {
        let decoder = self.network.decoder();
        Station { radio, decoder, to_send: 0..self.packets, drained: false, outcome: Outcome::default() }
    }

    /// Runs a source until it has drained, or another node until it has heard everything, and closes at once.
    fn run(&self, role: Role, mock: &mut Mock) -> Result<Outcome> {
        let needs = RadioNeeds::new(&self.air, self.network.antennas(role));
        let (traits, heard_until) = (mock.set_up(&needs), mock.heard.first().map_or(0, Vec::len) as i64);
        let mut radio = DeviceRadio::start(mock, traits, &self.radio, &needs)?;
        let horizon = radio.horizon_samples();
        let (mut node, mut station) = (self.network.node(role)?, self.station(Some(&mut radio)));
        let (mut buffers, mut now) = (vec![Vec::new(); needs.rx_antennas], 0);
        while if role == Role::Source { !station.drained } else { now < heard_until } {
            if let Received::Samples { time, count } = station.radio.as_mut().unwrap().read(&mut buffers)? {
                assert!(time >= now, "time runs backwards");
                now = time + count as i64;
                with_slices(&buffers, .., |samples| node.receive(time, samples, &mut station));
                node.advance(now + horizon, &mut station);
            }
        }
        node.finish(&mut station);
        let mut outcome = station.outcome;
        radio.close()?;
        outcome.faults.extend(std::iter::from_fn(|| radio.next_event()));
        Ok(outcome)
    }

    /// Runs a node that must have nothing to report, and gives back its mock.
    fn send(&self, role: Role, mut mock: Mock) -> Mock {
        let outcome = self.run(role, &mut mock).unwrap();
        assert!(outcome.bursts > 0, "{role:?} sent nothing");
        assert_eq!((outcome.faults, &mock.complaints), (vec![], &vec![]), "{role:?}");
        mock
    }

    fn noise_power(&self) -> f32 {
        (self.air.unit_noise_power() * 10f64.powf(-SNR_DB / 10.0)) as f32
    }

    /// Gives a mock one more antenna, which hears the sum of `signals` in noise, and some noise after them.
    fn hearing(&self, mut mock: Mock, signals: &[&[Sample]]) -> Mock {
        let ends = signals.iter().map(|signal| signal.iter().rposition(|&sample| sample != Sample::ZERO));
        let mut sum = vec![Sample::ZERO; ends.max().flatten().unwrap_or(0) + 2 * HACKRF_BLOCK];
        Noise::new(simd::best(), mock.heard.len() as u64).fill(&mut sum, self.noise_power());
        for (index, signal) in signals.iter().enumerate() {
            let gain = Sample::cis((1 + index * (1 + mock.heard.len())) as f32);
            sum.iter_mut().zip(*signal).for_each(|(sum, sample)| *sum += gain * sample);
        }
        mock.heard.push(sum);
        mock
    }

    fn receive(&self, mock: Mock, signals: &[&[Sample]]) -> Outcome {
        self.run(Role::Destination, &mut self.hearing(mock, signals)).unwrap()
    }

    fn delivered(&self, signals: &[&[Sample]]) -> Vec<u8> {
        self.receive(usrp(), signals).delivered
    }

    /// The source and the one relay that it reaches.
    fn relayed(&self, mock: impl Fn() -> Mock) -> (Mock, Mock) {
        let source = self.send(Role::Source, mock());
        let relay = self.send(Role::Relay(1), self.hearing(mock(), &[&source.air[0]]));
        (source, relay)
    }

    /// Both transmitters use `faults`, and the destination must get everything even from the relay alone.
    fn check_relaying(&self, faults: &Faults) -> (Mock, Mock) {
        let (source, relay) = self.relayed(|| Mock::usrp(faults.clone()));
        assert_eq!(self.delivered(&[&source.air[0], &relay.air[0]]), self.all_packets());
        assert_eq!(self.delivered(&[&relay.air[0]]), self.all_packets());
        (source, relay)
    }
}

fn usrp() -> Mock {
    Mock::usrp(Faults::default())
}

fn hackrf() -> Mock {
    Mock::hackrf(Faults::default())
}

fn golden(packets: u8) -> Bench {
    Bench::aligned(SchemeName::IdfGolden, packets)
}

#[test]
fn a_lone_frame_leaves_a_radio_that_sends_only_whole_blocks() {
    let bench = Bench::turns(SchemeName::Direct, 520.0, 1);
    let source = bench.send(Role::Source, hackrf());
    assert_eq!(bench.receive(hackrf(), &[&source.air[0]]).delivered, [0]);
}

#[test]
fn the_last_frames_before_exit_survive_the_blocks_lost_on_stopping() {
    let bench = Bench::turns(SchemeName::IdfGolden, 520.0, TURN_PACKETS as u8 + 1);
    let (source, relay) = bench.relayed(hackrf);
    assert_eq!(bench.delivered(&[&source.air[0]]), bench.all_packets());
    assert_eq!(bench.delivered(&[&relay.air[0]]), bench.all_packets());
}

#[test]
fn a_random_turnaround_of_30_to_400_ms_works_or_is_refused() {
    let slow = || Mock::hackrf(Faults { turnaround_ms: Some(30..401), ..Faults::default() });
    let bench = |guard_ms| {
        let radio = RadioSettings { turnaround_ms: 400.0, ..RadioSettings::default() };
        Bench { radio, ..Bench::turns(SchemeName::IdfGolden, guard_ms, 4 * TURN_PACKETS as u8) }
    };
    let refusal = bench(520.0).run(Role::Relay(1), &mut slow()).unwrap_err();
    assert!(
        matches!(refusal, Error::BadInput(reason) if reason.contains("air.guard_ms") && reason.contains("728"))
    );

    let bench = bench(728.0);
    let (source, relay) = bench.relayed(slow);
    assert!(source.air[0].iter().zip(&relay.air[0]).all(|(a, b)| a * b == Sample::ZERO), "two turns collide");
    assert_eq!(bench.delivered(&[&relay.air[0]]), bench.all_packets());
}

#[test]
fn a_half_duplex_radio_is_never_read_inside_a_burst() {
    let (_, relay) = Bench::turns(SchemeName::IdfGolden, 520.0, 3 * TURN_PACKETS as u8).relayed(hackrf);
    assert_eq!(relay.bursts.len(), 3, "it should switch once for each turn");
}

#[test]
fn two_channels_start_at_a_set_time_and_never_beside_one() {
    let scheme =
        SchemeSettings { name: SchemeName::Dstc, tx_antennas: 2, rx_antennas: 2, ..Default::default() };
    let bench = Bench::new(scheme, AirSettings::default(), 20);
    let source = bench.send(Role::Source, usrp());
    // The relays hear the two antennas with different phases, or the streams could not be told apart.
    let [first, second] = [(1, [0, 1]), (2, [1, 0])].map(|(id, order)| {
        bench.send(Role::Relay(id), bench.hearing(usrp(), &order.map(|antenna| &source.air[antenna][..])))
    });
    let relays = [&first.air[0][..], &second.air[0]];
    assert_eq!(bench.receive(bench.hearing(usrp(), &relays), &relays).delivered, bench.all_packets());
}

#[test]
fn short_writes_give_the_same_bursts_with_one_time_and_one_end() {
    let bench = golden(12);
    let (source, relay) = bench.check_relaying(&Faults { short_writes: true, ..Faults::default() });
    let (whole_source, whole_relay) = bench.relayed(usrp);
    assert!(source.air == whole_source.air && relay.air == whole_relay.air);
}

#[test]
fn a_stalled_relay_drops_and_counts_its_late_bursts_with_the_status_muted() {
    let bench = golden(30);
    let source = bench.send(Role::Source, usrp());
    let faults = Faults { false_status: true, host_stall: Some(200_000..330_000), ..Faults::default() };
    let mut relay = bench.hearing(Mock::usrp(faults), &[&source.air[0]]);
    let outcome = bench.run(Role::Relay(1), &mut relay).unwrap();
    assert!(!relay.complaints.contains(&"a late burst"));
    let late = outcome.faults.iter().filter(|&&fault| fault == RadioEvent::Late).count();
    assert!(late >= 2, "{late} late bursts");
    assert_eq!(bench.delivered(&[&relay.air[0]]).len() + late, 30);
    assert_eq!(bench.delivered(&[&source.air[0], &relay.air[0]]), bench.all_packets());
}

#[test]
fn no_carrier_stays_on_a_converter_that_holds_its_last_sample() {
    let (source, relay) = golden(6).check_relaying(&Faults::default());
    for mock in [source, relay] {
        for burst in &mock.bursts {
            assert_eq!(mock.air[0][burst.end as usize - 3..burst.end as usize], [Sample::ZERO; 3]);
        }
    }
}

#[test]
fn a_start_up_transient_of_50_us_touches_only_the_padding() {
    let bench = golden(12);
    let (spoilt, _) = bench.check_relaying(&Faults { transient_samples: 100, ..Faults::default() });
    let clean = bench.send(Role::Source, usrp());
    assert!(spoilt.air != clean.air);
    assert!(clean.air[0].iter().zip(&spoilt.air[0]).all(|(a, b)| a == b || *a == Sample::ZERO));
}

#[test]
fn a_minute_of_dc_or_a_tone_gives_no_frame_and_real_ones_then_decode() {
    let bench = golden(4);
    let source = bench.send(Role::Source, usrp());
    let signal = bench.hearing(usrp(), &[&source.air[0]]).heard.remove(0);
    for cycles_per_block in [0.0, 2011.0] {
        let (mut node, mut station) = (bench.network.node(Role::Destination).unwrap(), bench.station(None));
        let (mut noise, mut block) = (Noise::new(simd::best(), 3), vec![Sample::ZERO; 20_000]);
        let mut tone = vec![Sample::from(10.0 * bench.noise_power().sqrt()); block.len()];
        rotate_in_place(simd::best(), &mut tone, 0.0, TAU * cycles_per_block / block.len() as f64);
        for time in (0..120_000_000).step_by(block.len()) {
            noise.fill(&mut block, bench.noise_power());
            block.iter_mut().zip(&tone).for_each(|(sample, tone)| *sample += tone);
            node.receive(time, &[&block], &mut station);
        }
        assert_eq!((station.outcome.slots_heard, station.outcome.delivered.len()), (0, 0));
        node.receive(120_000_000, &[&signal], &mut station);
        node.finish(&mut station);
        assert_eq!(station.outcome.delivered, bench.all_packets());
    }
}

/// What a node whose crystal is `to_ppm` fast makes of the samples of one that is `from_ppm` fast.
fn across_clocks(samples: &[Sample], from_ppm: f64, to_ppm: f64) -> Vec<Sample> {
    let mut heard = Vec::new();
    let mut resampler = Resampler::new(1e6 + from_ppm, 1e6 + to_ppm).unwrap();
    resampler.process(samples, &mut heard);
    resampler.flush(&mut heard);
    rotate_in_place(simd::best(), &mut heard, 0.0, TAU * (from_ppm - to_ppm) * 1e-6 * 2.45e9 / 2e6);
    heard
}

#[test]
fn clocks_40_ppm_either_side_of_the_source_are_acquired_at_2450_mhz() {
    let bench = Bench::aligned(SchemeName::Dstc, 12);
    let source = bench.send(Role::Source, usrp());
    let relays = [(1, 40.0), (2, -40.0)].map(|(id, ppm)| {
        let mock = bench.hearing(usrp(), &[&across_clocks(&source.air[0], 0.0, ppm)]);
        (bench.send(Role::Relay(id), mock), ppm)
    });
    for dest_ppm in [40.0, -40.0] {
        let [first, second] =
            relays.each_ref().map(|(relay, ppm)| across_clocks(&relay.air[0], *ppm, dest_ppm));
        assert_eq!(bench.delivered(&[&first, &second]), bench.all_packets(), "at {dest_ppm} ppm");
    }
}

#[test]
fn reads_of_1_of_primes_and_of_131072_give_the_same_packets() {
    let bench = golden(6);
    let (source, relay) = bench.relayed(usrp);
    for count in [1, 7, 997, 65_521, 131_072] {
        let mock = Mock::usrp(Faults { read_samples: Some(count), ..Faults::default() });
        assert_eq!(bench.receive(mock, &[&source.air[0], &relay.air[0]]).delivered, bench.all_packets());
    }
}

#[test]
fn timestamps_that_run_double_or_stand_still_are_noticed_and_samples_counted() {
    let bench = golden(6);
    let source = bench.send(Role::Source, usrp());
    for scale in [2, 0] {
        let liar = || Mock::usrp(Faults { time_scale: Some(scale), ..Faults::default() });
        let outcome = bench.receive(liar(), &[&source.air[0]]);
        assert_eq!((outcome.delivered, outcome.faults), (bench.all_packets(), vec![]));
        let refusal = bench.run(Role::Relay(1), &mut liar()).unwrap_err();
        assert!(refusal.to_string().contains("timestamps do not follow"), "{refusal}");
    }
}

#[test]
fn an_overflow_in_mid_frame_is_accounted_for_and_loses_only_what_it_touches() {
    let bench = Bench::aligned(SchemeName::Direct, 20);
    let source = bench.send(Role::Source, usrp());
    for time_scale in [1, 0] {
        let faults =
            Faults { overflow: Some(102_000..122_003), time_scale: Some(time_scale), ..Faults::default() };
        let outcome = bench.receive(Mock::usrp(faults), &[&source.air[0]]);
        assert_eq!(outcome.faults, [RadioEvent::Overflow { lost_samples: 20_003 }]);
        assert!((17..20).contains(&outcome.delivered.len()), "{:?}", outcome.delivered);
    }
}

#[test]
fn endless_timeouts_restart_the_stream_and_in_the_end_fail() {
    let radio = RadioSettings { stall_s: 0.1, ..RadioSettings::default() };
    let bench = Bench { radio, ..Bench::aligned(SchemeName::Direct, 80) };
    let source = bench.send(Role::Source, usrp());
    let hanging = |restarts| Mock::usrp(Faults { hang: Some((100_000, restarts)), ..Faults::default() });
    let outcome = bench.receive(hanging(1), &[&source.air[0]]);
    assert!(matches!(outcome.faults[..], [RadioEvent::Overflow { lost_samples: 400_000 }]), "{outcome:?}");
    assert_eq!((outcome.delivered.first(), outcome.delivered.last()), (Some(&0), Some(&79)));

    let lost = bench.run(Role::Destination, &mut bench.hearing(hanging(99), &[&source.air[0]]));
    assert!(matches!(lost, Err(Error::Failed(reason)) if reason.contains("no samples")));
}

#[test]
fn peaks_are_clamped_where_a_driver_would_wrap_them() {
    let air = AirSettings { backoff_db: 0.0, ..AirSettings::default() };
    let source = Bench::new(SchemeSettings::default(), air, 2).send(Role::Source, usrp());
    assert!(source.air[0].iter().any(|sample| sample.re > 0.99));
}

#[test]
fn timed_radios_can_take_turns() {
    Bench::turns(SchemeName::IdfGolden, 20.0, 2 * TURN_PACKETS as u8).check_relaying(&Faults::default());
}
