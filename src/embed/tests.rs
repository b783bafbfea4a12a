use super::*;
use crate::{Complex64, Dispersion, Modulation, Role, SpaceTimeCode, Sweep};

fn map(symbols: usize, encode: fn(&[Complex64]) -> Vec<Complex64>) -> Dispersion {
    Dispersion::from_fn(symbols, encode)
}

/// Packets lost of 40, on a good link whose gains have every phase.
fn lost(code: &SpaceTimeCode, timing: &str, settings: &[(&str, &str)]) -> u64 {
    let short = [
        ("guard_ms", "6"),
        ("channel.turnaround_ms", "[1, 5]"),
        ("turn_packets", "10"),
        ("packet_bytes", "200"),
    ];
    let builder = Network::builder("direct").scheme(code).set("timing", timing);
    let network = short.iter().chain(settings).fold(builder, |builder, (key, value)| builder.set(key, value));
    network.build().unwrap().measure(&Sweep::new([45.0]).max_trials(40)).unwrap()[0].errors()
}

#[test]
fn relays_may_conjugate_some_or_all_of_what_they_hear() {
    let plain = map(2, |y| y.to_vec());
    for second in [map(2, |y| vec![-y[1].conj(), y[0].conj()]), map(2, |y| vec![y[1].conj(), y[0]])] {
        for rx_antennas in [1, 2] {
            let code = SpaceTimeCode::two_hop(
                std::slice::from_ref(&plain),
                &[plain.clone(), second.clone()],
                rx_antennas,
            )
            .unwrap();
            let frames = code.measure(Modulation::Qpsk, &Sweep::new([45.0]).max_trials(2000)).unwrap();
            assert!(frames[0].errors() <= 4, "{second:?}: {}", frames[0].errors());
            // With the plain relay gone, only the conjugated paths are left.
            let alone = [("channel.links.relay1-dest.blocked", "true"), ("delay_spread_us", "0.5")];
            for timing in ["aligned", "turns"] {
                assert_eq!(lost(&code, timing, &alone), 0, "{second:?} {timing}");
            }
        }
    }
}

#[test]
fn a_decoding_relay_may_have_a_codeword_of_one_symbol() {
    let plain = [map(1, |s| s.to_vec())];
    let code = SpaceTimeCode::decode_and_forward(&plain, &plain, 1).unwrap();
    for timing in ["aligned", "turns"] {
        assert_eq!(
            lost(&code, timing, &[("channel.links.source-dest.blocked", "true"), ("code_rate", "3/4")]),
            0
        );
    }
}

#[test]
fn the_simulator_lets_a_decoding_relay_decode() {
    let plain = [map(1, |s| s.to_vec())];
    let code = SpaceTimeCode::decode_and_forward(&plain, &plain, 1).unwrap();
    let point = code.measure(Modulation::Qpsk, &Sweep::new([15.0]).min_errors(1500)).unwrap().remove(0);
    // QPSK's symbol error rate with L Rayleigh branches, by Craig's formula.
    let errors = |branches: i32| {
        let term = |n: i32| {
            (1.0 + 10f64.powf(1.5)
                / 2.0
                / (0.75e-3 * std::f64::consts::PI * (f64::from(n) + 0.5)).sin().powi(2))
            .powi(-branches)
        };
        0.75e-3 * (0..1000).map(term).sum::<f64>()
    };
    let expected = errors(1) * errors(1) + (1.0 - errors(1)) * errors(2);
    assert!(
        (point.error_rate() / expected - 1.0).abs() < 4.0 / 1500f64.sqrt(),
        "{} for {expected}",
        point.error_rate()
    );
}

#[test]
fn what_the_air_cannot_carry_is_refused() {
    let plain = |count| vec![map(1, |s| s.to_vec()); count];
    let refusal =
        |code: SpaceTimeCode| Network::builder("direct").scheme(&code).build().unwrap_err().to_string();
    assert!(refusal(SpaceTimeCode::one_hop(&plain(5), 1).unwrap()).contains("source antennas"));
    assert!(refusal(SpaceTimeCode::one_hop(&plain(1), 5).unwrap()).contains("receive antennas"));
    assert!(refusal(SpaceTimeCode::two_hop(&plain(1), &plain(9), 1).unwrap()).contains("paths"));
    assert!(
        Network::builder("direct")
            .set("modulation", "7qam")
            .build()
            .unwrap_err()
            .to_string()
            .contains("7qam")
    );
}

#[test]
fn misuse_of_a_node_or_the_channel_is_an_error() {
    let network = Network::builder("idf-golden").build().unwrap();
    let (mut source, mut relay) =
        (network.node(Role::Source).unwrap(), network.node(Role::Relay(1)).unwrap());
    assert!(network.node(Role::Relay(0)).is_err() && network.node(Role::User(1)).is_err());
    assert!(
        source.send(&[0; 999]).is_err()
            && relay.send(&[0; 1000]).is_err()
            && source.advance(i64::MAX).is_err()
    );
    assert_eq!((0..5000).filter(|_| source.send(&[0; 1000]).is_ok()).count(), 4096);
    let samples = |time, antennas| Samples::new(time, vec![vec![Default::default(); 10]; antennas]);
    assert!(relay.receive(&samples(0, 5)).is_err() && relay.receive(&samples(i64::MIN, 1)).is_err());
    let mut channel = network.channel(1).unwrap();
    assert!(channel.transmit(Role::Destination, &samples(9000, 0)).is_err());
    assert!(
        channel.transmit(Role::Source, &samples(-5, 1)).is_err() && channel.horizon(Role::Relay(2)).is_err()
    );
    assert!(channel.transmit(Role::Source, &samples(9000, 1)).is_ok());
}

#[test]
fn a_relay_with_another_lead_is_named_and_no_packet_comes_twice() {
    let network = |lead_ms: u32| {
        let turns =
            Network::builder("idf-golden").set("timing", "turns").set("turn_packets", 4).set("snr_db", 30);
        turns
            .set("fading", "none")
            .set("guard_ms", 10)
            .set("channel.turnaround_ms", "[1, 5]")
            .set("lead_ms", lead_ms)
            .build()
            .unwrap()
    };
    let (theirs, ours) = (network(300), network(10));
    let mut nodes = [theirs.node(Role::Source), theirs.node(Role::Relay(1)), ours.node(Role::Destination)]
        .map(Result::unwrap);
    (0..12).for_each(|serial| nodes[0].send(&[serial; 1000]).unwrap());
    let (mut channel, mut packets, mut warnings) = (theirs.channel(1).unwrap(), Vec::new(), Vec::new());
    while channel.seconds() < 1.5 {
        let mut outputs =
            vec![(Role::Source, nodes[0].advance(channel.horizon(Role::Source).unwrap()).unwrap())];
        let heard = channel.step().into_iter().zip(&mut nodes[1..]);
        outputs.extend(heard.map(|((role, samples), node)| (role, node.receive(&samples).unwrap())));
        for (role, output) in
            outputs.into_iter().flat_map(|(role, all)| all.into_iter().map(move |it| (role, it)))
        {
            match output {
                Output::Transmit(samples) => channel.transmit(role, &samples).unwrap(),
                Output::Packet { bytes, .. } => packets.push(bytes[0]),
                Output::Warning(text) => warnings.push((role, text.contains("air.lead_ms"))),
                _ => {}
            }
        }
    }
    assert!(packets.into_iter().eq(0..12));
    assert!(
        !warnings.is_empty() && warnings.iter().all(|&it| it == (Role::Destination, true)),
        "{warnings:?}"
    );
}
