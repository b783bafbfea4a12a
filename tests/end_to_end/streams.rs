//! Live data: pipes and datagrams.

use std::io::{Read, Write};
use std::net::UdpSocket;
use std::process::Stdio;
use std::time::Duration;

use crate::support::{Lab, PROGRAM, random_bytes, wait_until};

#[test]
fn a_pipe_is_passed_on_before_it_ends() {
    let lab = Lab::new();
    let mut command = lab.program(PROGRAM, "run idf-golden --snr 25 --input - --output - --timeout 300");
    let mut run = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let (mut input, mut output) = (run.stdin.take().unwrap(), run.stdout.take().unwrap());
    input.write_all(b"hello").unwrap();
    let mut greeting = [0; 5];
    output.read_exact(&mut greeting).unwrap();
    assert_eq!(&greeting, b"hello");

    std::thread::spawn(move || input.write_all(&random_bytes(300_000)));
    let mut rest = Vec::new();
    output.read_to_end(&mut rest).unwrap();
    assert!(run.wait().unwrap().success());
    assert!(rest == random_bytes(300_000));
}

#[test]
fn datagrams_cross_the_link_one_for_one() {
    carry_datagrams("idf-golden");
}

#[test]
fn datagrams_cross_a_two_way_link_one_for_one() {
    carry_datagrams("two-way-relay");
}

fn carry_datagrams(preset: &str) {
    let [listener, talker, spare] = [(); 3].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let (input, output) = (spare.local_addr().unwrap(), listener.local_addr().unwrap());
    drop(spare);
    let lab = Lab::new();
    let run =
        lab.start(&format!("run {preset} --snr 30 --input udp://{input} --output udp://{output} --json"));
    let mut buffer = vec![0; 1 << 16];
    listener.set_read_timeout(Some(Duration::from_millis(200))).unwrap();
    wait_until("the link is up", || {
        talker.send_to(b"ping", input).is_ok() && listener.recv(&mut buffer).is_ok()
    });

    let datagrams = [1, 188, 982, 983, 1316, 0, 9000, 40].map(random_bytes);
    datagrams.iter().for_each(|datagram| assert!(talker.send_to(datagram, input).is_ok()));
    listener.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
    let arrivals = std::iter::repeat_with(|| {
        let length = listener.recv(&mut buffer).unwrap();
        buffer[..length].to_vec()
    });
    assert_eq!(
        arrivals.filter(|datagram| datagram != b"ping").take(datagrams.len()).collect::<Vec<_>>(),
        datagrams
    );
    assert!(run.interrupt().exits(0).report()["per"].as_f64() < Some(0.2));
}
