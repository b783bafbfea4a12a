//! A laboratory of emulated B210s.

use std::time::{Duration, Instant};

use serde_json::Value;

use crate::network::start_emulator;
use crate::support::{Lab, Started, is_running, wait_until};

pub const NODES: [&str; 3] = ["source", "relay1", "dest"];
/// With no direct path, a file needs all three nodes.
const CHANNEL: &str = "--snr 30 --set fading=none --set channel.links.source-dest.blocked=true";

/// A folder with `in` and `lab.toml`, and the emulator that is its radios' antenna.
pub fn bench(input_bytes: usize) -> (Lab, Started) {
    bench_with(input_bytes, &format!("idf-golden {CHANNEL}"), &NODES)
}

pub fn bench_with(input_bytes: usize, emulated: &str, nodes: &[&str]) -> (Lab, Started) {
    let lab = crate::soapy::bench::lab(input_bytes);
    let (emulator, address) = start_emulator(&lab, &format!("{emulated} --start-timeout 0"));
    let node = |name| format!("[nodes.{name}]\ndevice = 'driver=cooplink,emulator={address},node={name}'\n");
    lab.write("lab.toml", format!("radio.stall_s = 60\n{}", nodes.iter().map(node).collect::<String>()));
    (lab, emulator)
}

/// Starts a long run, and gives it and its nodes' process ids once its dashboard shows packets arriving.
pub fn on_the_air(mut run: Started) -> (Started, Vec<u64>) {
    let url = run.next_line()["url"].as_str().unwrap().to_owned();
    let pids = run.processes().iter().map(|node| node["pid"].as_u64().unwrap()).collect();
    wait_until("packets arrive", || {
        state(&url)["view"]["nodes"][2]["status"]["packets_ok"].as_u64() > Some(0)
    });
    (run, pids)
}

fn state(url: &str) -> Value {
    use std::io::{Read, Write};
    let address = url.trim_start_matches("http://").trim_end_matches('/');
    let mut page = std::net::TcpStream::connect(address).unwrap();
    page.write_all(format!("GET /state HTTP/1.1\r\nHost: {address}\r\nConnection: close\r\n\r\n").as_bytes())
        .unwrap();
    let mut answer = String::new();
    page.read_to_string(&mut answer).unwrap();
    answer.split_once("\r\n\r\n").and_then(|(_, body)| body.parse().ok()).unwrap_or_default()
}

/// The limit is a promise about transmitters, so here a time is asserted.
pub fn assert_gone_within_5_s(pids: &[u64]) {
    let began = Instant::now();
    wait_until("the nodes stop", || !pids.iter().copied().any(is_running));
    assert!(began.elapsed() < Duration::from_secs(5), "it took {:?}", began.elapsed());
}
