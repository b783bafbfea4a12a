//! Runs the real nodes one after another, each on a mock that hears what the earlier ones sent.

use std::ops::Range;

use crate::dsp::antennas::with_slices;
use crate::dsp::noise::Noise;
use crate::dsp::{Sample, simd};
use crate::error::Result;
use crate::mac::{AirSettings, Timing};
use crate::node::{Decoded, Event, Host, Network, Role, Supply, Traffic, Transmission};
use crate::radio::soapy::mock::{Faults, HACKRF_BLOCK, Mock};
use crate::radio::soapy::stream::DeviceRadio;
use crate::radio::{Radio, RadioEvent, RadioNeeds, RadioSettings, Received, RxGain};
use crate::scheme::SchemeSettings;

const SNR_DB: f64 = 25.0;
pub(super) const TURN_PACKETS: usize = 8;

/// Packet `n` is filled with the byte `n`.
pub(super) struct Station<'a> {
    radio: Option<&'a mut dyn Radio>,
    traffic: Traffic,
    to_send: Range<u8>,
    drained: bool,
    pub outcome: Outcome,
}

#[derive(Debug, Default)]
pub(super) struct Outcome {
    pub delivered: Vec<u8>,
    pub slots_heard: usize,
    pub faults: Vec<RadioEvent>,
    /// The time of each burst that the node asked for.
    pub asked: Vec<Range<i64>>,
    pub rx_gain: Option<RxGain>,
}

impl Host for Station<'_> {
    fn next_packet(&mut self, packet: &mut [u8]) -> Supply {
        self.to_send.next().map(|number| packet.fill(number)).map_or(Supply::Finished, |()| Supply::Ready)
    }

    fn transmit(&mut self, burst: Transmission<'_>) {
        self.outcome.asked.push(burst.time..burst.time + burst.antennas[0].len() as i64);
        self.radio.as_mut().unwrap().transmit(burst.time, burst.antennas).unwrap();
    }

    fn event(&mut self, event: Event<'_>) {
        self.drained |= event == Event::Drained;
        if let Event::Heard(report) = event {
            self.outcome.slots_heard += 1;
            self.traffic.hear(&report);
        }
    }

    fn deliver(&mut self, decoded: &mut Decoded) {
        for bytes in decoded.packets().filter_map(|packet| packet.bytes) {
            assert!(bytes.iter().all(|&byte| byte == bytes[0]));
            self.outcome.delivered.push(bytes[0]);
        }
    }
}

pub(super) struct Bench {
    pub network: Network,
    pub air: AirSettings,
    pub radio: RadioSettings,
    pub packets: u8,
}

impl Bench {
    pub(super) fn new(scheme: SchemeSettings, air: AirSettings, packets: u8) -> Self {
        let network = Network::new(&scheme, &air, &Default::default(), &Default::default()).unwrap();
        Self { network, air, radio: RadioSettings::default(), packets }
    }

    pub(super) fn aligned(name: &'static str, packets: u8) -> Self {
        Self::new(SchemeSettings::named(name), AirSettings::default(), packets)
    }

    pub(super) fn turns(name: &'static str, guard_ms: f64, packets: u8) -> Self {
        let air =
            AirSettings { timing: Timing::Turns, guard_ms, turn_packets: TURN_PACKETS, ..Default::default() };
        Self::new(SchemeSettings::named(name), air, packets)
    }

    pub(super) fn all_packets(&self) -> Vec<u8> {
        (0..self.packets).collect()
    }

    pub(super) fn station<'a>(&self, role: Role, radio: Option<&'a mut dyn Radio>) -> Station<'a> {
        let traffic = Traffic::new(&self.network, role);
        Station { radio, traffic, to_send: 0..self.packets, drained: false, outcome: Outcome::default() }
    }

    /// Runs a source until it has drained, or another node until it has heard everything, and closes at once.
    pub(super) fn run(&self, role: Role, mock: &mut Mock) -> Result<Outcome> {
        let needs = RadioNeeds::new(&self.air, self.network.antennas(role));
        let (setup, heard_until) = (mock.set_up(&needs), mock.heard.first().map_or(0, Vec::len) as i64);
        let mut radio = DeviceRadio::start(mock, setup, &self.radio)?;
        let horizon = radio.horizon_samples();
        let (mut node, mut station) = (self.network.node(role)?, self.station(role, Some(&mut radio)));
        let (mut buffers, mut now) = (vec![Vec::new(); needs.rx_antennas], 0);
        while if role == Role::Source { !station.drained } else { now < heard_until } {
            if let Received::Samples { time, count } = station.radio.as_mut().unwrap().read(&mut buffers)? {
                assert!(time >= now, "time runs backwards");
                now = time + count as i64;
                with_slices(&buffers, .., |samples| node.receive(time, samples, &mut station));
                node.advance(now + horizon, &mut station);
                station.radio.as_mut().unwrap().adjust_gain(station.traffic.lull(now))?;
            }
        }
        node.finish(&mut station);
        let mut outcome = station.outcome;
        radio.close()?;
        outcome.rx_gain = radio.gains().rx_gain;
        outcome.faults.extend(std::iter::from_fn(|| radio.next_event()));
        Ok(outcome)
    }

    /// Runs a node that must have nothing to report, and gives back its mock.
    pub(super) fn send(&self, role: Role, mut mock: Mock) -> Mock {
        let outcome = self.run(role, &mut mock).unwrap();
        assert!(!outcome.asked.is_empty(), "{role:?} sent nothing");
        assert_eq!((outcome.faults, &mock.complaints), (vec![], &vec![]), "{role:?}");
        mock
    }

    pub(super) fn noise_power(&self) -> f32 {
        (self.air.unit_noise_power() * 10f64.powf(-SNR_DB / 10.0)) as f32
    }

    /// Gives a mock one more antenna, which hears the sum of `signals` in noise, and some noise after them.
    pub(super) fn hearing(&self, mut mock: Mock, signals: &[&[Sample]]) -> Mock {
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

    pub(super) fn receive(&self, mock: Mock, signals: &[&[Sample]]) -> Outcome {
        self.run(Role::Destination, &mut self.hearing(mock, signals)).unwrap()
    }

    pub(super) fn delivered(&self, signals: &[&[Sample]]) -> Vec<u8> {
        self.receive(usrp(), signals).delivered
    }

    /// The source and the one relay that it reaches.
    pub(super) fn relayed(&self, mock: impl Fn() -> Mock) -> (Mock, Mock) {
        let source = self.send(Role::Source, mock());
        let relay = self.send(Role::Relay(1), self.hearing(mock(), &[&source.air[0]]));
        (source, relay)
    }

    /// Both transmitters use `faults`, and the destination must get everything even from the relay alone.
    pub(super) fn check_relaying(&self, faults: &Faults) -> (Mock, Mock) {
        let (source, relay) = self.relayed(|| Mock::usrp(faults.clone()));
        assert_eq!(self.delivered(&[&source.air[0], &relay.air[0]]), self.all_packets());
        assert_eq!(self.delivered(&[&relay.air[0]]), self.all_packets());
        (source, relay)
    }
}

pub(super) fn usrp() -> Mock {
    Mock::usrp(Faults::default())
}

pub(super) fn hackrf() -> Mock {
    Mock::hackrf(Faults::default())
}

pub(super) fn golden(packets: u8) -> Bench {
    Bench::aligned("idf-golden", packets)
}
