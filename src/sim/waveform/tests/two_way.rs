//! Two-way links through the channel model. `scripts/check-two-way` measures their goodput in fading.

use std::ops::Range;

use super::*;
use crate::channel::Medium;
use crate::dsp::antennas::with_slices;
use crate::mac::two_way::Key;
use crate::node::{Credentials, Decoded, Event, Host, LinkCounts, Node, Supply, Transmission};

const LEAD: &str = "lead_ms = 5";
const STILL: &str = "fading = 'none'";
const NO_DIRECT_PATH: &str = "source-dest = { blocked = true }";
const RECORD_BYTES: usize = 700;

/// One node's host. Records hold their serial number, over and over.
#[derive(Default)]
struct Mailbox {
    has_data: bool,
    sent: u32,
    received: Vec<u32>,
    bursts: Vec<(i64, Vec<Sample>)>,
    warnings: Vec<&'static str>,
}

impl Host for Mailbox {
    fn next_packet(&mut self, _packet: &mut [u8]) -> Supply {
        unreachable!("a two-way link asks for records")
    }

    fn next_record(&mut self, record: &mut Vec<u8>) -> Supply {
        *record = self.sent.to_le_bytes().repeat(RECORD_BYTES / 4);
        self.sent += u32::from(self.has_data);
        if self.has_data { Supply::Ready } else { Supply::Idle }
    }

    fn transmit(&mut self, burst: Transmission<'_>) {
        self.bursts.push((burst.time, burst.antennas[0].to_vec()));
    }

    fn event(&mut self, event: Event<'_>) {
        if let Event::Warning(what) | Event::Foreign(what) = event {
            self.warnings.push(what);
        }
    }

    fn deliver(&mut self, decoded: &mut Decoded) {
        for record in decoded.packets().filter_map(|outcome| outcome.bytes) {
            assert!(record == record[..4].repeat(RECORD_BYTES / 4), "a wrong byte");
            self.received.push(u32::from_le_bytes(record[..4].try_into().unwrap()));
        }
    }
}

struct Bench {
    network: Network,
    medium: Medium,
    nodes: Vec<Option<Box<dyn Node>>>,
    hosts: Vec<Mailbox>,
    now: i64,
    starts: u64,
    /// The air time of every transmission.
    busy: Vec<Range<i64>>,
}

impl Bench {
    fn new(relays: usize, air: &str, snr_db: f64, channel: &str) -> Self {
        let network = network(&format!("name = 'two-way', relays = {relays}"), air);
        let medium =
            Medium::new(&ChannelSettings { snr_db, ..table(channel) }, &network.topology(), 1).unwrap();
        let (nodes, hosts) = (0..relays + 2).map(|_| (None, Mailbox::default())).unzip();
        let mut bench = Self { network, medium, nodes, hosts, now: 0, starts: 0, busy: Vec::new() };
        (0..relays + 2).for_each(|station| bench.start(station, Some("our key")));
        bench.hosts[0].has_data = true;
        bench
    }

    fn start(&mut self, station: usize, secret: Option<&str>) {
        let mut node = self.network.node(self.network.roles()[station]).unwrap();
        self.starts += 1;
        let key = secret.map(|secret| Key::new(secret.as_bytes()));
        node.join_with(Credentials { key, seed: self.starts, ..Credentials::default() });
        self.nodes[station] = Some(node);
    }

    /// Lets so much air time pass, and gives the bits a sample that reached the source and the destination in it.
    fn run(&mut self, seconds: f64) -> [f64; 2] {
        let arrived = |bench: &Self| [0, bench.hosts.len() - 1].map(|end| bench.hosts[end].received.len());
        let (before, end) = (arrived(self), self.now + (seconds * 2e6) as i64);
        let ((step, notice), mut buffers) = (pacing(&self.network, &self.medium), [Vec::new()]);
        while self.now < end {
            for (station, (node, host)) in self.nodes.iter_mut().zip(&mut self.hosts).enumerate() {
                let clock = self.medium.clock_at(station, self.now);
                node.iter_mut().for_each(|node| node.advance(clock + notice, host));
                for (time, samples) in host.bursts.drain(..) {
                    assert!(self.medium.transmit(station, time, &[&samples], None), "a late burst");
                    let start = time - clock + self.now;
                    self.busy.push(start..start + samples.len() as i64);
                }
            }
            self.now += step;
            for (station, (node, host)) in self.nodes.iter_mut().zip(&mut self.hosts).enumerate() {
                let count = self.medium.clock_at(station, self.now) - self.medium.position(station);
                let time = self.medium.receive(station, count as usize, &mut buffers);
                node.iter_mut()
                    .for_each(|node| with_slices(&buffers, .., |heard| node.receive(time, heard, host)));
            }
        }
        let after = arrived(self);
        [0, 1].map(|end| (8 * RECORD_BYTES * (after[end] - before[end])) as f64 / (seconds * 2e6))
    }

    fn counts(&self, station: usize) -> LinkCounts {
        self.nodes[station].as_ref().unwrap().link_counts().unwrap()
    }

    /// Checks that every record has come once and in order, and that no two nodes ever spoke at once.
    fn assert_sound(&mut self) {
        for host in &self.hosts {
            assert!(
                host.received.iter().copied().eq(0..host.received.len() as u32) && host.warnings.is_empty(),
                "{:?}",
                host.warnings
            );
        }
        self.busy.sort_by_key(|span| span.start);
        assert!(self.busy.windows(2).all(|pair| pair[0].end <= pair[1].start));
    }
}

#[test]
fn the_rate_follows_the_link_to_within_reach_of_shannons_limit() {
    for (snr_db, share) in [(-3.0, 0.4), (5.0, 0.5), (15.0, 0.58), (25.0, 0.62)] {
        let mut bench = Bench::new(0, LEAD, snr_db, STILL);
        bench.run(0.1);
        let ([_, goodput], limit) = (bench.run(1.0), 0.6 * (1.0 + 10f64.powf(snr_db / 10.0)).log2());
        assert!((share * limit..limit).contains(&goodput), "{goodput} of {limit} at {snr_db} dB");
        bench.assert_sound();
    }
}

#[test]
fn both_directions_arrive_in_order_through_fades_and_share_the_air() {
    for (relays, links) in [(0, ""), (1, NO_DIRECT_PATH), (2, "")] {
        let mut bench =
            Bench::new(relays, LEAD, 15.0, &format!("delay_spread_us = 1, links = {{ {links} }}"));
        let [_, alone] = bench.run(1.0);
        bench.hosts[relays + 1].has_data = true;
        let [up, down] = bench.run(1.5);
        assert!(
            up.min(down) > 0.2 * (up + down) && up + down > 0.6 * alone,
            "{up} and {down}, against {alone}"
        );
        bench.hosts[0].has_data = false;
        assert!(bench.run(1.0)[0] > 0.5 * alone);
        bench.assert_sound();
    }
}

#[test]
fn a_long_lead_costs_no_air_time() {
    let [short, long] = [LEAD, "lead_ms = 40"].map(|air| {
        let mut bench = Bench::new(1, air, 15.0, &format!("{STILL}, links = {{ {NO_DIRECT_PATH} }}"));
        bench.run(1.0);
        bench.run(1.5)[1]
    });
    assert!(long > 0.9 * short, "{long} against {short}");
}

#[test]
fn the_best_of_four_relays_carries_the_link_and_a_useless_one_keeps_quiet() {
    let hops = |relay: usize, db: i32| {
        format!("source-relay{relay} = {{ gain_db = {db} }}, relay{relay}-dest = {{ gain_db = {db} }}")
    };
    let links = [hops(1, -20), hops(2, 5), hops(3, 20), hops(4, 0)].join(", ");
    let mut bench = Bench::new(4, LEAD, 0.0, &format!("{STILL}, links = {{ {links} }}"));
    bench.run(0.6);
    let before = [1, 2, 3, 4].map(|relay| bench.counts(relay).repeats);
    let [_, goodput] = bench.run(0.6);
    assert_eq!(
        [1, 2, 3, 4].map(|relay| bench.counts(relay).repeats > before[relay - 1]),
        [false, false, true, false]
    );
    assert!(goodput > 1.0, "{goodput}");
    bench.assert_sound();

    let [without, with] = [0, 1].map(|relays| Bench::new(relays, LEAD, 15.0, STILL).run(1.0)[1]);
    assert!(with > 0.95 * without, "{with} against {without}");
}

#[test]
fn collisions_lengthen_the_bursts_but_leave_the_modulation() {
    let wifi = "interferers = { wifi = { kind = 'noise', level_db = 10, burst_ms = 0.3, duty = 0.05 } }";
    let [clean, crowded] = [STILL.into(), format!("{STILL}, {wifi}")].map(|channel| {
        let mut bench = Bench::new(0, LEAD, 20.0, &channel);
        (bench.run(2.0)[1], bench.counts(0))
    });
    assert!(
        crowded.0 > 0.75 * clean.0 && crowded.1.mean_bits_per_cell > 0.88 * clean.1.mean_bits_per_cell,
        "{crowded:?} {clean:?}"
    );
}

#[test]
fn any_node_may_die_and_come_back_with_no_record_wrong_or_repeated() {
    let mut bench = Bench::new(1, LEAD, 15.0, &format!("{STILL}, links = {{ {NO_DIRECT_PATH} }}"));
    bench.hosts[2].has_data = true;
    bench.run(0.3);
    for (station, seconds) in [(1, 0.3), (2, 0.0), (0, 0.3), (1, 0.0), (2, 0.3), (0, 0.0)] {
        bench.nodes[station] = None;
        bench.run(seconds + 0.03);
        bench.start(station, Some("our key"));
        bench.run(0.4);
        assert!(
            bench.run(0.2).iter().all(|&goodput| goodput > 0.1),
            "after {station} was away for {seconds} s"
        );
    }
    assert!(bench.hosts.iter().all(|host| host.received.is_sorted_by(|a, b| a < b)));
}

#[test]
fn the_direct_link_takes_over_what_a_dead_relay_held() {
    let links = "source-relay1 = { gain_db = 20 }, relay1-dest = { gain_db = 15 }";
    let mut bench = Bench::new(1, LEAD, 2.0, &format!("{STILL}, links = {{ {links} }}"));
    let [_, helped] = bench.run(0.7);
    bench.nodes[1] = None;
    bench.run(1.0);
    let [_, alone] = bench.run(0.5);
    assert!(alone > 0.3 && helped > 2.0 * alone, "{alone} against {helped}");
    bench.assert_sound();
}

#[test]
fn a_link_that_vanishes_loses_nothing_and_holds_little() {
    let mut bench = Bench::new(
        0,
        LEAD,
        20.0,
        &format!("{STILL}, links = {{ source-dest = {{ outages_s = [[0.3, 3]] }} }}"),
    );
    bench.run(2.9);
    let (sent, received) = (bench.hosts[0].sent as usize, bench.hosts[1].received.len());
    assert!(received > 0 && sent - received < 300, "{sent} sent, {received} received");
    bench.run(0.3);
    assert!(bench.run(0.3)[1] > 2.0);
    bench.assert_sound();
}

#[test]
fn another_key_or_none_delivers_nothing_and_is_counted() {
    for secret in [Some("another key"), None] {
        let mut bench = Bench::new(0, LEAD, 20.0, STILL);
        bench.start(0, secret);
        assert_eq!(bench.run(0.5), [0.0; 2]);
        assert!(
            bench.counts(1).rejected > 20
                && bench.hosts[1].warnings.iter().any(|it| it.contains("--key-file"))
        );
    }
}
