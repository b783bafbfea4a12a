//! The emulator as its clients see it, over loopback.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::protocol::{self, Outgoing, Placement, Tuning};
use super::wire::Inbox;
use super::*;
use crate::channel::tests::{WIRE, fit_tone, power, tone, triangle};
use crate::channel::{Medium, Topology};
use crate::dsp::Sample;
use crate::error::{Error, Result};
use crate::radio::{Pace, Radio, RadioEvent, RadioNeeds, Received, emulated};

const LEAD: i64 = 60_000;
const FOREVER: Duration = Duration::from_secs(600);

/// An emulator on a thread, stopped when dropped.
struct Bench {
    address: String,
    topology: Topology,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<Result<State>>>,
}

fn waiting_for(stations: &[usize]) -> Options {
    Options {
        lead_samples: LEAD,
        slowdown: None,
        wait_for: stations.to_vec(),
        start_timeout: FOREVER,
        node_timeout: FOREVER,
    }
}

impl Bench {
    fn new(settings: &str, options: Options) -> Self {
        Self::with(triangle(), settings, 1, options)
    }

    fn with(topology: Topology, settings: &str, seed: u64, options: Options) -> Self {
        let medium = Medium::new(&toml::from_str(settings).unwrap(), &topology, seed).unwrap();
        let server = Server::bind("127.0.0.1:0", medium, options).unwrap();
        let (address, stop) = (server.address().unwrap().to_string(), Arc::new(AtomicBool::new(false)));
        let flag = stop.clone();
        Self { address, topology, stop, thread: Some(thread::spawn(move || server.run(&flag))) }
    }

    fn needs(&self, name: &str) -> RadioNeeds {
        let Topology { sample_rate_hz, frequency_hz, timed, ref stations, .. } = self.topology;
        let station = &stations[self.topology.find(name).unwrap()];
        let (rx_antennas, tx_antennas) = (station.rx_antennas, station.tx_antennas);
        RadioNeeds { sample_rate_hz, frequency_hz, rx_antennas, tx_antennas, timed, guard_ms: 0.0 }
    }

    fn join(&self, name: &str) -> Box<dyn Radio> {
        emulated::connect(&self.address, name, &self.needs(name)).unwrap()
    }

    /// Runs a source that sends `samples` at `time`, and leaves in good order.
    fn send(&self, time: i64, samples: &[Sample]) {
        let mut source = self.join("source");
        source.transmit(time, &[samples]).unwrap();
        source.close().unwrap();
        assert_eq!(source.next_event(), None);
    }

    fn control(&self) -> Control {
        Control::connect(&self.address).unwrap()
    }

    fn wait_until(&self, done: impl Fn(&State) -> bool) {
        let (mut control, deadline) = (self.control(), Instant::now() + Duration::from_secs(60));
        while !done(&control.state().unwrap()) {
            assert!(Instant::now() < deadline);
            thread::sleep(Duration::from_millis(5));
        }
    }
}

impl Drop for Bench {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        let outcome = self.thread.take().map(JoinHandle::join);
        assert!(thread::panicking() || matches!(outcome, Some(Ok(Ok(_)))));
    }
}

/// The next block's first time, its end, and its samples.
fn block(radio: &mut dyn Radio) -> (i64, i64, Vec<Sample>) {
    let mut buffers = [Vec::new()];
    for _ in 0..300 {
        match radio.read(&mut buffers).unwrap() {
            Received::Samples { time, count } => return (time, time + count as i64, buffers[0].clone()),
            Received::Nothing => {}
            Received::End => break,
        }
    }
    panic!("no block came");
}

fn listen(radio: &mut dyn Radio, count: usize) -> Vec<Sample> {
    (0..).flat_map(|_| block(radio).2).take(count).collect()
}

/// A source, a relay that repeats what it hears a lead later, and a destination. One of them dawdles.
fn relayed(seed: u64, dawdler: usize) -> Vec<Sample> {
    let bench = Bench::with(triangle(), "", seed, waiting_for(&[0, 1, 2]));
    let run = |index: usize| {
        let dawdle = || thread::sleep(Duration::from_millis(if index == dawdler { 5 } else { 0 }));
        dawdle();
        let (mut radio, mut all) = (bench.join(["source", "relay1", "dest"][index]), Vec::new());
        for _ in 0..10 {
            let (_, end, heard) = block(&mut *radio);
            dawdle();
            match index {
                0 => radio.transmit(end + radio.horizon_samples(), &[&tone(0.1, 20_000)]).unwrap(),
                1 => radio.transmit(end - heard.len() as i64 + LEAD, &[&heard[..3000]]).unwrap(),
                _ => all.extend(heard),
            }
        }
        radio.close().unwrap();
        assert_eq!((radio.pace(), radio.next_event()), (Pace::Patient, None));
        all
    };
    thread::scope(|scope| [0, 1, 2].map(|index| scope.spawn(move || run(index))).map(|it| it.join().unwrap()))
        .concat()
}

#[test]
fn a_seed_fixes_the_samples_whoever_is_slow() {
    let first = relayed(5, 0);
    assert!(power(&first[100_000..]) > 3.0 * power(&first[..20_000]));
    assert!(first == relayed(5, 1) && first == relayed(5, 2) && first != relayed(6, 0));
}

#[test]
fn a_long_burst_arrives_whole_after_one_turnaround() {
    let topology = Topology { timed: false, ..triangle() };
    let bench = Bench::with(topology, &format!("{WIRE}turnaround_ms = [10, 20]"), 1, waiting_for(&[2]));
    bench.send(0, &tone(0.01, 200_000));
    let heard = listen(&mut *bench.join("dest"), 250_000);
    let start = heard.iter().position(|x| x.norm() > 0.5).unwrap();
    assert!((20_000..40_000).contains(&start) && fit_tone(&heard[start..start + 200_000], 0.01).1 < -100.0);
}

#[test]
fn a_burst_inside_the_latency_is_dropped_and_reported_once() {
    let bench = Bench::new(WIRE, waiting_for(&[1]));
    let mut relay = bench.join("relay1");
    let (_, end, _) = block(&mut *relay);
    relay.transmit(end + 3999, &[&tone(0.0, 200_000)]).unwrap();
    relay.transmit(end + 4000, &[&tone(0.0, 10)]).unwrap();
    relay.close().unwrap();
    assert_eq!([relay.next_event(), relay.next_event()], [Some(RadioEvent::Late), None]);
    assert_eq!(bench.control().state().unwrap().stations[1].late_bursts, 1);
}

#[test]
fn nodes_die_and_return_while_the_others_go_on() {
    let bench =
        Bench::new(WIRE, Options { start_timeout: Duration::from_millis(20), ..waiting_for(&[0, 1, 2]) });
    let mut dest = bench.join("dest");
    let mut end = block(&mut *dest).1;
    for name in ["source", "relay1", "source"] {
        let mut node = bench.join(name);
        let taken = emulated::connect(&bench.address, name, &bench.needs(name)).err().unwrap();
        assert!(taken.to_string().contains("already"), "{taken}");
        node.transmit(end + 20_000, &[&tone(0.0, 1000)]).unwrap();
        drop(node);
        bench.wait_until(|state| state.stations.iter().filter(|it| it.connected).count() == 1);
        let (time, next_end, heard) = block(&mut *dest);
        assert_eq!((time, power(&heard)), (end, 0.0), "a dead node's queue goes with it");
        end = next_end;
    }
}

#[test]
fn a_silent_node_is_left_behind_and_may_resume_or_be_replaced() {
    let bench = Bench::new(WIRE, Options { node_timeout: Duration::from_millis(100), ..waiting_for(&[1]) });
    let mut relay = bench.join("relay1");
    let (_, end, _) = block(&mut *relay);
    let mut dest = bench.join("dest");
    block(&mut *dest);
    dest.close().unwrap();
    assert!(block(&mut *relay).0 > end && matches!(relay.next_event(), Some(RadioEvent::Overflow { .. })));
    bench.wait_until(|state| !state.stations[1].connected);
    block(&mut *bench.join("relay1"));
    assert!(relay.read(&mut [Vec::new()]).unwrap_err().to_string().contains("taken"));
}

#[test]
fn in_real_time_a_stalled_node_overflows_and_time_is_never_ahead() {
    let started = Instant::now();
    let bench = Bench::new("", Options { slowdown: Some(1.0), ..waiting_for(&[2]) });
    let mut dest = bench.join("dest");
    assert_eq!(dest.pace(), Pace::WallClock);
    let mut end = block(&mut *dest).1;
    bench.wait_until(|state| state.stations[2].overflows == 1 && state.air_time_s > 0.6);
    let (time, last) = loop {
        let (time, next_end, _) = block(&mut *dest);
        if time > end {
            break (time, next_end);
        }
        end = next_end;
    };
    assert!(end > 900_000, "half a second is kept, not {end} samples");
    assert_eq!(dest.next_event(), Some(RadioEvent::Overflow { lost_samples: (time - end) as u64 }));
    assert!(last as f64 / 2e6 < started.elapsed().as_secs_f64() + 0.003);
}

#[test]
fn a_controller_steers_links_and_ends_the_air() {
    let bench = Bench::new(WIRE, waiting_for(&[2]));
    bench.send(0, &tone(0.0, 300_000));
    let (mut control, mut dest) = (bench.control(), bench.join("dest"));
    let mut heard_after = |state: Result<State>| state.map(|_| power(&block(&mut *dest).2[300..])).unwrap();
    assert!((heard_after(control.set_gain("source", "dest", -20.0)) - 0.01).abs() < 1e-6);
    assert_eq!(heard_after(control.set_blocked("source", "dest", true)), 0.0);
    assert!(heard_after(control.set_blocked("source", "dest", false)) > 0.0);
    assert_eq!(heard_after(control.switch("source", false)), 0.0);
    for refused in [
        control.set_gain("dest", "source", 0.0),
        control.set_gain("source", "dest", 99.0),
        control.switch("x", true),
    ] {
        assert!(matches!(refused, Err(Error::BadInput(_))));
    }
    let state = control.shut_down().unwrap();
    assert!(!state.stations[0].on && state.links.iter().any(|link| link.gain_db == -20.0));
    let next = (0..300).map(|_| dest.read(&mut [Vec::new()]).unwrap()).find(|it| *it != Received::Nothing);
    assert_eq!(next, Some(Received::End));
}

#[test]
fn a_node_of_another_network_is_told_why_not() {
    let bench = Bench::new("", waiting_for(&[]));
    let refusal = |name, needs| emulated::connect(&bench.address, name, &needs).err().unwrap().to_string();
    let needs = bench.needs("dest");
    assert!(refusal("relay7", needs).contains("source, relay1, dest"));
    assert!(refusal("dest", RadioNeeds { sample_rate_hz: 1e6, ..needs }).contains("air.sample_rate_hz"));
    assert!(refusal("source", needs).contains("antennas"));
}

fn frames(messages: &[Outgoing<'_>]) -> Vec<u8> {
    let mut bytes = Vec::new();
    messages.iter().for_each(|message| message.encode(&mut bytes));
    bytes
}

#[test]
fn garbage_and_idlers_do_not_disturb_the_nodes() {
    let quiet = listen(&mut *Bench::new("", waiting_for(&[2])).join("dest"), 100_000);
    let bench = Bench::new("", waiting_for(&[2]));
    let connect = |bytes: &[u8]| {
        let mut stream = TcpStream::connect(&bench.address).unwrap();
        stream.write_all(bytes).unwrap();
        stream
    };
    let hello = frames(&[Message::Hello { station: "dest" }]);
    let _idlers: Vec<TcpStream> = (0..100).map(|index| connect(&hello[..index % hello.len()])).collect();
    let mut newer = hello.clone();
    newer[16] += 1;
    for (bytes, reason) in [
        (&b"GET / HTTP/1.1\r\n\r\n"[..], "not cooplink"),
        (&[1, 0, 0, 0, 255, 255, 255, 255], "over the limit"),
        (&newer, "version 2"),
        (&frames(&[Message::Next]), "out of place"),
    ] {
        let mut answer = Vec::new();
        connect(bytes).read_to_end(&mut answer).unwrap();
        assert!(
            matches!(protocol::decode(&answer), Ok(Message::Refusal(why)) if why.contains(reason)),
            "{reason}"
        );
    }
    assert!(listen(&mut *bench.join("dest"), 100_000) == quiet);
}

#[test]
fn devices_at_other_rates_and_carriers_meet_on_the_air() {
    for (tx_rate_hz, rx_rate_hz) in [(8e6, 2.048e6), (1e6, 8e6), (2e6, 1.5e6)] {
        let bench = Bench::new(WIRE, waiting_for(&[2]));
        let tuned = |station, sample_rate_hz, offset_hz: f64| {
            let mut client = Client::connect(&bench.address, station).unwrap();
            assert!(matches!(client.answer(), Ok(Message::Welcome(_))));
            let carrier_hz = 2.45e9 + offset_hz;
            let tuning = Tuning { sample_rate_hz, rx_frequency_hz: carrier_hz, tx_frequency_hz: carrier_hz };
            client.send(&Message::Tune(tuning)).unwrap();
            client
        };
        let mut source = tuned("source", tx_rate_hz, 300e3);
        for (piece, time) in tone(-100e3 / tx_rate_hz, 200_000).chunks(9973).zip((1000..).step_by(9973)) {
            source
                .send(&Message::Burst { time, placement: Placement::Exact, samples: (piece.len(), &[piece]) })
                .unwrap();
        }
        source.send(&Message::Leave).unwrap();
        assert_eq!(source.answer(), Ok(Message::End));
        let (mut dest, mut heard, mut buffers) = (tuned("dest", rx_rate_hz, -50e3), Vec::new(), [Vec::new()]);
        while heard.len() < 40_000 {
            dest.send(&Message::Next).unwrap();
            let Ok(Message::Block { time, samples }) = dest.answer() else { panic!("no block") };
            assert_eq!(time, heard.len() as i64);
            samples.copy_to(&mut buffers);
            heard.extend(&buffers[0]);
        }
        let (gain, error_db) = fit_tone(&heard[10_000..40_000], 250e3 / rx_rate_hz);
        assert!((gain.norm() - 1.0).abs() < 0.01 && error_db < -50.0, "{tx_rate_hz}: {gain}, {error_db} dB");
    }
}

/// The frame of any message that a station might send, sound or not.
fn any_frame() -> impl Strategy<Value = Vec<u8>> {
    let time = prop_oneof![-1000..200_000i64, Just(1 << 50), Just(-1 << 50), any::<i64>()];
    let rate = prop_oneof![3e4..62e6, Just(2e6), any::<f64>()];
    (0..12usize, time, 0..300usize, rate, any::<f32>()).prop_map(
        |(kind, time, count, sample_rate_hz, value)| {
            let samples = vec![Sample::new(value, 1.0); count];
            let antennas = [&samples[..]; 2];
            let burst = |placement, how_many| Message::Burst {
                time,
                placement,
                samples: (count, &antennas[..how_many]),
            };
            frames(&[match kind {
                0 => burst(Placement::Start, 1),
                1 => burst(Placement::Continue, 1),
                2 | 3 => burst(Placement::Exact, 1),
                4 => burst(Placement::Exact, count % 3),
                5 => Message::Cancel { time },
                6 => Message::Tune(Tuning {
                    sample_rate_hz,
                    rx_frequency_hz: 2.45e9,
                    tx_frequency_hz: time as f64,
                }),
                _ => Message::Next,
            }])
        },
    )
}

/// Frames in a row, with a few bytes changed.
fn any_stream() -> impl Strategy<Value = Vec<u8>> {
    let damage = prop::collection::vec(any::<(prop::sample::Index, u8)>(), 0..3);
    (prop::collection::vec(any_frame(), 1..12), damage).prop_map(|(frames, damage)| {
        let mut bytes = frames.concat();
        damage.into_iter().for_each(|(place, value)| *place.get_mut(&mut bytes) = value);
        bytes
    })
}

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

#[test]
fn any_bytes_in_any_cutting_give_the_same_messages() {
    let parse = |bytes: &[u8], cut: usize| {
        let (mut inbox, mut found, mut rest) = (Inbox::default(), Vec::new(), bytes);
        loop {
            match inbox.has_frame(protocol::MOST_BODY_BYTES) {
                Ok(true) => found.push(format!("{:?}", inbox.take())),
                Ok(false) if inbox.fill(&mut (&mut rest).take(cut as u64)).unwrap() > 0 => {}
                outcome => return (found, outcome),
            }
        }
    };
    let bytes = prop_oneof![any_stream(), prop::collection::vec(0..8u8, 0..100)];
    proptest!(seeded(1000), |(bytes in bytes, cut in 1..50usize)| {
        prop_assert_eq!(parse(&bytes, cut), parse(&bytes, usize::MAX));
    });
}

#[test]
fn the_emulator_outlives_whatever_a_station_sends() {
    for timed in [true, false] {
        let bench = Bench::with(Topology { timed, ..triangle() }, "", 1, waiting_for(&[]));
        proptest!(seeded(150), |(bytes in any_stream(), station in prop::sample::select(vec!["source", "relay1", "dest"]))| {
            let mut stream = TcpStream::connect(&bench.address).unwrap();
            stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
            stream.write_all(&[frames(&[Message::Hello { station }]), bytes].concat()).unwrap();
            stream.shutdown(std::net::Shutdown::Write).unwrap();
            stream.read_to_end(&mut Vec::new()).unwrap();
            let mut dest = bench.join("dest");
            block(&mut *dest);
            dest.close().unwrap();
        });
    }
}
