//! Whole nodes on the presets' settings, from samples in memory to packets or bursts.

use super::round::Round;
use crate::channel::ChannelSettings;
use crate::dsp::Sample;
use crate::error::Result;
use crate::mac::AirSettings;
use crate::node::{Network, Role};
use crate::scheme::SchemeSettings;
use crate::sim::waveform::{Replay, SimulatedNetwork};

const PACKETS: usize = 200;
/// Samples in one read, as from a file or a radio.
const CHUNK: usize = 4096;

fn network(name: &'static str, air: &AirSettings) -> Result<Network> {
    Network::new(&SchemeSettings::named(name), air, &Default::default(), &Default::default())
}

fn record(network: &Network, role: Role, snr_db: f64, seed: u64) -> Result<Vec<Vec<Sample>>> {
    let channel = ChannelSettings { snr_db, ..ChannelSettings::default() };
    SimulatedNetwork::new(network.clone(), channel, 0, false)?.record(seed, PACKETS as u64, role)
}

fn play(network: &Network, role: Role, recording: &[Vec<Sample>], round: &mut Round) -> Result<Replay> {
    let (mut node, mut host) = Replay::new(network, role, PACKETS)?;
    round.time(|| host.play(node.as_mut(), recording, CHUNK));
    round.items += recording[0].len() as u64;
    round.routes = host.detector.routes;
    round.output = round.routes.named().map(|_| "soft");
    Ok(host)
}

/// Errors are packets that a destination loses, or that a relay does not answer.
pub(super) fn listener(name: &'static str, role: Role, snr_db: f64, seed: u64) -> Result<Round> {
    let (network, mut round) = (network(name, &AirSettings::default())?, Round::default());
    let host = play(&network, role, &record(&network, role, snr_db, seed)?, &mut round)?;
    let handled = host.packets.len() + host.burst_times.len();
    Ok(Round { checked: PACKETS as u64, errors: PACKETS.saturating_sub(handled) as u64, ..round })
}

/// Errors are packets found in the noise.
pub(super) fn idle(seed: u64) -> Result<Round> {
    let (network, mut round) = (network("idf-golden", &AirSettings::default())?, Round::default());
    let host =
        play(&network, Role::Destination, &record(&network, Role::Destination, -40.0, seed)?, &mut round)?;
    Ok(Round { checked: PACKETS as u64, errors: host.packets.len() as u64, ..round })
}

pub(super) fn source(name: &'static str) -> Result<Round> {
    let network = network(name, &AirSettings::default())?;
    let (mut node, mut host) = Replay::new(&network, Role::Source, 5 * PACKETS)?;
    let mut round =
        Round { items: (5.0 * PACKETS as f64 * network.packet_period_samples()) as u64, ..Round::default() };
    let horizons = (0..round.items as i64).step_by(CHUNK);
    round.time(|| horizons.for_each(|horizon| node.advance(horizon, &mut host)));
    Ok(round)
}

/// The `idf-golden` relay at 10 Msps. A burst's time is all the wall-clock time since the burst before.
pub(super) fn relay_latency(seed: u64) -> Result<Round> {
    let network = network("idf-golden", &AirSettings { sample_rate_hz: 10e6, ..AirSettings::default() })?;
    let (recording, mut round) = (record(&network, Role::Relay(1), 25.0, seed)?, Round::default());
    let mut times = Vec::new();
    for _ in 0..25 {
        times.extend(play(&network, Role::Relay(1), &recording, &mut round)?.burst_times);
        round.checked += PACKETS as u64;
    }
    times.sort();
    round.errors = round.checked.saturating_sub(times.len() as u64);
    Ok(Round { burst_p999: times.get(times.len() * 999 / 1000).copied(), ..round })
}
