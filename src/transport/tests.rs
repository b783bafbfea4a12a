use std::fs;
use std::io::Write;
use std::net::UdpSocket;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::time::Duration;

use proptest::prelude::{ProptestConfig, any, prop, prop_assert, proptest};
use proptest::test_runner::RngSeed;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tempfile::TempDir;

use super::stream_sender::{Live, StreamSender};
use super::*;
use crate::node::Supply;
use crate::radio::Pace;

/// The smallest packet, which gives many blocks for few bytes.
const PACKET: usize = 100;
const SYMBOL: usize = PACKET - HEADER_BYTES;

fn random_bytes(count: usize, seed: u64) -> Vec<u8> {
    let mut rng = StdRng::seed_from_u64(seed);
    (0..count).map(|_| rng.random()).collect()
}

fn packets_of(mut next: impl FnMut(&mut [u8]) -> Supply) -> impl Iterator<Item = Vec<u8>> {
    std::iter::from_fn(move || {
        let mut packet = vec![0; PACKET];
        loop {
            match next(&mut packet) {
                Supply::Ready => return Some(packet),
                Supply::Idle => std::thread::sleep(Duration::from_millis(1)),
                Supply::Finished => return None,
            }
        }
    })
}

fn sender(content: &[u8], redundancy: Redundancy) -> Sender {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, content).unwrap();
    Sender::open(&Endpoint::Path(file.path().into()), PACKET, redundancy).unwrap()
}

fn send(content: &[u8], redundancy: Redundancy) -> impl Iterator<Item = Vec<u8>> + use<> {
    let mut sender = sender(content, redundancy);
    packets_of(move |packet| sender.next(packet).unwrap())
}

fn send_through_pipe(content: Vec<u8>) -> impl Iterator<Item = Vec<u8>> {
    let (reader, mut writer) = std::io::pipe().unwrap();
    std::thread::spawn(move || writer.write_all(&content));
    let mut sender = StreamSender::start(Live::Pipe(OwnedFd::from(reader).into()), SYMBOL, Redundancy::Radio);
    packets_of(move |packet| sender.next(packet).unwrap())
}

/// A receiver whose output is `copy`, in a folder of its own.
struct Desk {
    folder: TempDir,
    receiver: Receiver,
}

impl Desk {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let receiver = Receiver::open(&Endpoint::Path(folder.path().join("copy"))).unwrap();
        Self { folder, receiver }
    }

    /// Takes packets until the transfer is settled, and gives how many were sent.
    fn take(&mut self, packets: impl Iterator<Item = Vec<u8>>, mut lost: impl FnMut(usize) -> bool) -> usize {
        let mut sent = 0;
        for packet in packets {
            if !lost(sent) {
                self.receiver.push(&packet).unwrap();
            }
            sent += 1;
            if self.receiver.progress().delivery != Delivery::Pending {
                break;
            }
        }
        sent
    }

    /// The copy, once nothing else is left in the folder.
    fn copy(mut self) -> Option<Vec<u8>> {
        self.receiver.finish().unwrap();
        drop(self.receiver);
        let copy = fs::read(self.folder.path().join("copy")).ok();
        assert_eq!(fs::read_dir(&self.folder).unwrap().count(), usize::from(copy.is_some()));
        copy
    }
}

#[test]
fn files_of_every_awkward_length_arrive_from_source_or_repair_symbols() {
    for length in [0, 1, SYMBOL - 33, SYMBOL - 32, SYMBOL - 31, SYMBOL, SYMBOL + 1, 5000] {
        for skipped in [0, 70] {
            let (content, mut desk) = (random_bytes(length, 1), Desk::new());
            desk.take(send(&content, Redundancy::Radio).take(200), |n| n < skipped);
            assert_eq!(desk.copy(), Some(content), "{length} bytes");
        }
    }
}

#[test]
fn redundancy_is_exactly_the_share_asked_for() {
    let content = random_bytes(10 * SYMBOL - 32, 2);
    for (share, packets) in [(0.0, 10), (0.01, 11), (0.1, 11), (0.25, 13), (1.0, 20), (100.0, 1010)] {
        assert_eq!(send(&content, Redundancy::Share(share)).count(), packets);
    }
    assert_eq!(send(&content, Redundancy::Recording).count(), 13);
}

#[test]
fn a_file_of_several_blocks_wastes_little_whatever_is_lost() {
    let symbols = 3 * 8192 + 2;
    let content = random_bytes(symbols * SYMBOL - 40, 3);
    let mut rng = StdRng::seed_from_u64(4);
    let coins: Vec<f64> = (0..3 * symbols).map(|_| rng.random()).collect();
    let patterns: [&dyn Fn(usize) -> bool; 4] =
        [&|n| coins[n] < 0.01, &|n| coins[n] < 0.5, &|n| (3000..15_000).contains(&n), &|n| n % 4 == 0];
    for lost in patterns {
        let mut desk = Desk::new();
        let sent = desk.take(send(&content, Redundancy::Radio), lost);
        let arrived = (0..sent).filter(|&n| !lost(n)).count();
        assert!(arrived < symbols * 103 / 100, "{arrived} packets for {symbols} symbols");
        assert!(desk.copy().is_some_and(|copy| copy == content));
    }
}

#[test]
fn a_wall_clock_radio_gets_the_same_packets() {
    let content = random_bytes(200_000, 5);
    let mut ahead = sender(&content, Redundancy::Share(1.0)).paced(Pace::WallClock, PACKET);
    assert!(packets_of(|packet| ahead.next(packet).unwrap()).eq(send(&content, Redundancy::Share(1.0))));
}

#[test]
fn a_destination_may_start_after_the_symbol_ids_have_wrapped() {
    let (content, mut desk) = (random_bytes(3000, 6), Desk::new());
    desk.take(send(&content, Redundancy::Radio).take(70_000), |n| n < 65_300);
    assert_eq!(desk.copy(), Some(content));
}

#[test]
fn a_restarted_source_and_other_files_cost_no_progress() {
    let (content, mut desk) = (random_bytes(100 * SYMBOL - 32, 7), Desk::new());
    desk.take(send(&content, Redundancy::Radio).take(60), |_| false);
    for other in 0..5 {
        desk.take(send(&random_bytes(content.len(), 10 + other), Redundancy::Radio).take(20), |_| false);
    }
    assert_eq!(desk.take(send(&content, Redundancy::Radio), |n| (30..60).contains(&n)), 100);
    assert_eq!(desk.copy(), Some(content));
}

#[test]
fn a_damaged_or_partial_file_leaves_the_old_one_alone() {
    let content = random_bytes(4000, 8);
    let mut packets: Vec<_> = send(&content, Redundancy::Share(0.0)).collect();
    packets[3][50] ^= 1;
    for packets in [&packets[..], &packets[4..]] {
        let mut desk = Desk::new();
        fs::write(desk.folder.path().join("copy"), "old").unwrap();
        desk.take(packets.iter().cloned(), |_| false);
        assert_eq!(desk.copy(), Some(b"old".to_vec()));
    }
    let mut desk = Desk::new();
    desk.take(packets.into_iter().chain(send(&content, Redundancy::Share(0.0))), |_| false);
    assert_eq!(desk.copy(), Some(content));
}

#[test]
fn a_file_that_changes_stops_the_source() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, random_bytes(100_000, 9)).unwrap();
    let mut sender = Sender::open(&Endpoint::Path(file.path().into()), PACKET, Redundancy::Radio).unwrap();
    fs::write(&file, "shorter").unwrap();
    assert!(sender.next(&mut [0; PACKET]).unwrap_err().to_string().contains("changed"));
}

#[test]
fn a_device_is_written_to_and_not_replaced() {
    let mut receiver = Receiver::open(&Endpoint::Path("/dev/null".into())).unwrap();
    send(b"gone", Redundancy::Recording).for_each(|packet| receiver.push(&packet).unwrap());
    assert_eq!(receiver.progress().delivery, Delivery::Whole);
    assert!(!Path::new("/dev/null").is_file());
}

#[test]
fn a_pipe_arrives_whole_or_is_reported_broken() {
    for length in [0, 100_000] {
        let (content, mut desk) = (random_bytes(length, 10), Desk::new());
        desk.take(send_through_pipe(content.clone()), |n| n % 20 < 2);
        assert_eq!(desk.copy(), Some(content));
    }
    let mut desk = Desk::new();
    let second_block = |packet: &Vec<u8>| packet[12..14] == [0, 1];
    desk.take(send_through_pipe(random_bytes(100_000, 11)).filter(|packet| !second_block(packet)), |_| false);
    assert_eq!(desk.receiver.progress().delivery, Delivery::Broken);
    assert_eq!(desk.copy(), None);
}

#[test]
fn datagrams_keep_their_boundaries_and_order() {
    let [input, listener, talker] = [(); 3].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let lengths = [1, 0, SYMBOL - 3, SYMBOL - 2, SYMBOL, 1316, 65_507, 7];
    let datagrams = lengths.map(|length| random_bytes(length, length as u64));
    for datagram in &datagrams {
        talker.send_to(datagram, input.local_addr().unwrap()).unwrap();
    }
    let mut sender = StreamSender::start(Live::Udp(input), SYMBOL, Redundancy::Radio);
    let mut receiver = Receiver::open(&Endpoint::Udp(listener.local_addr().unwrap())).unwrap();
    for (n, packet) in packets_of(|packet| sender.next(packet).unwrap()).enumerate() {
        if n % 10 != 0 {
            receiver.push(&packet).unwrap();
        }
        if receiver.progress().bytes as usize == lengths.iter().sum::<usize>() {
            break;
        }
    }
    let mut buffer = vec![0; 1 << 16];
    for datagram in datagrams {
        let length = listener.recv(&mut buffer).unwrap();
        assert_eq!(buffer[..length], datagram);
    }
}

#[test]
fn a_lost_symbol_takes_only_the_records_that_touch_it() {
    let records: Vec<Vec<u8>> = (0..10).map(|n| vec![n; 60]).collect();
    let mut symbols = Vec::new();
    records.iter().for_each(|record| fragments::pack(record, SYMBOL, &mut symbols));
    let (mut unpacker, mut kept) = (fragments::Unpacker::default(), Vec::new());
    for (index, symbol) in symbols.chunks(SYMBOL).enumerate() {
        if index == 2 {
            unpacker.skip();
            continue;
        }
        let keep = |record: &[u8]| {
            kept.push(record.to_vec());
            Ok(())
        };
        unpacker.unpack(symbol, keep).unwrap();
    }
    assert_eq!(kept, [&records[..2], &records[4..]].concat());
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn no_header_makes_a_wrong_file(damage in prop::collection::vec((0..60usize, 0..HEADER_BYTES + 2, any::<u8>()), 1..40), piped: bool) {
        let content = random_bytes(2000, 12);
        let mut packets: Vec<_> = if piped {
            send_through_pipe(content.clone()).collect()
        } else {
            send(&content, Redundancy::Share(2.0)).collect()
        };
        for (packet, at, byte) in damage {
            packets[packet][at] = if byte < 128 { byte % 4 + 16 * u8::from(at == 0) } else { byte };
        }
        let mut desk = Desk::new();
        // Datagrams carry no hash, so a header that claims to be one is believed.
        desk.take(packets.into_iter().filter(|packet| packet[0] != 0x12), |_| false);
        prop_assert!(desk.copy().is_none_or(|copy| copy == content));
    }
}
