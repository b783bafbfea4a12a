//! A destination that has fallen behind its radio.

use super::*;
use crate::detect::DetectorTally;
use crate::node::{Decoded, Effort, Event, Host, Supply, Transmission};

struct Asking {
    effort: Effort,
    /// For each packet that arrived, the effort that it had and the detector's work.
    delivered: Vec<(Effort, DetectorTally)>,
}

impl Host for Asking {
    fn next_packet(&mut self, _packet: &mut [u8]) -> Supply {
        Supply::Ready
    }

    fn transmit(&mut self, _burst: Transmission<'_>) {}

    fn event(&mut self, _event: Event<'_>) {}

    fn effort(&mut self) -> Option<Effort> {
        Some(self.effort)
    }

    fn deliver(&mut self, decoded: &mut Decoded) {
        if decoded.packets().any(|it| it.bytes.is_some()) {
            self.delivered.push((decoded.effort, decoded.detector));
        }
    }
}

#[test]
fn a_named_detector_is_obeyed_even_in_a_hurry() {
    let (_, recording) = clear_recording();
    let decode = |detector: &str, effort| {
        let receiver = table(&format!("detector = '{detector}'"));
        let network = Network::new(&table(GOLDEN), &table(""), &receiver, &Default::default()).unwrap();
        let mut node = network.node(Role::Destination).unwrap();
        let mut host = Asking { effort, delivered: Vec::new() };
        node.receive(0, &[&recording], &mut host);
        node.finish(&mut host);
        assert_eq!(host.delivered.len(), 12);
        host.delivered
    };
    for detector in ["babai", "m-stack"] {
        assert_eq!(decode(detector, Effort::Narrow), decode(detector, Effort::Full), "{detector}");
    }
    assert!(decode("auto", Effort::Narrow).iter().all(|(effort, _)| *effort == Effort::Narrow));
}
