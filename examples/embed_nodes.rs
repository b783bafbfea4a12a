//! Runs a source, a relay and a destination inside this program, with the channel model between them.
//!
//! The direct path is blocked, so every packet that arrives has come through the relay. To use a radio or a
//! channel of your own, send the samples there instead.

use cooplink::{Channel, Network, Output, Role};

const PACKETS: u8 = 20;

/// Acts on what a node gave, and keeps the packets.
fn handle(
    role: Role,
    outputs: Vec<Output>,
    channel: &mut Channel,
    arrived: &mut Vec<Vec<u8>>,
) -> cooplink::Result<()> {
    for output in outputs {
        match output {
            Output::Transmit(samples) => channel.transmit(role, &samples)?,
            Output::Packet { bytes, .. } => arrived.push(bytes),
            Output::Warning(text) => eprintln!("{role:?}: {text}"),
            _ => {}
        }
    }
    Ok(())
}

fn main() -> cooplink::Result<()> {
    let network = Network::builder("idf-golden")
        .set("channel.snr_db", 30)
        .set("channel.fading", "rician")
        .set("channel.rician_k_db", 15)
        .set("channel.links.source-dest.blocked", true)
        .build()?;
    let mut channel = network.channel(1)?;
    let mut nodes =
        network.roles().into_iter().map(|role| network.node(role)).collect::<Result<Vec<_>, _>>()?;

    let sent: Vec<Vec<u8>> = (0..PACKETS).map(|serial| vec![serial; network.packet_bytes()]).collect();
    sent.iter().try_for_each(|packet| nodes[0].send(packet))?;

    let mut arrived = Vec::new();
    while channel.seconds() < 0.3 {
        for node in &mut nodes {
            let outputs = node.advance(channel.horizon(node.role())?)?;
            handle(node.role(), outputs, &mut channel, &mut arrived)?;
        }
        for (role, samples) in channel.step() {
            let node = nodes.iter_mut().find(|node| node.role() == role).expect("every role has a node");
            handle(role, node.receive(&samples)?, &mut channel, &mut arrived)?;
        }
    }

    println!("{} of {PACKETS} packets crossed the relay", arrived.len());
    assert_eq!(arrived, sent);
    Ok(())
}
