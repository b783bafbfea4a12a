//! Says which node should turn its gain up or down, and by how much. No transmit gain ever rises by itself.

use std::fmt::{self, Display};

use serde::Serialize;

use super::status::{Link, Status};
use crate::mac::AirSettings;
use crate::radio::{RxGain, TxGain};

/// The SNR that carries QPSK through most fades, and what each further bit on an axis adds.
const QPSK_SNR_DB: f64 = 20.0;
const SNR_PER_AXIS_BIT_DB: f64 = 5.0;
/// How far a link may lie under that aim, and over it, with nothing said.
const SHORTFALL_DB: f64 = 5.0;
const EXCESS_DB: f64 = 15.0;
/// How far to turn up a transmitter of which nothing is known.
const BLIND_STEP_DB: f64 = 10.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Gain {
    Transmit,
    Receive,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Advice {
    node: String,
    gain: Gain,
    change_db: f64,
    why: String,
    /// The overall gain to set, if the node's present one is known; and what of the change it cannot give.
    set_db: Option<f64>,
    beyond_range_db: f64,
}

impl Advice {
    fn transmit(node: &str, present: Option<TxGain>, change_db: f64, why: String) -> Self {
        let change_db = change_db.round();
        let set_db = present.map(|it| (it.gain_db + change_db).min(it.most_db).max(it.least_db));
        let given_db = present.zip(set_db).map_or(change_db, |(it, set_db)| set_db - it.gain_db);
        let beyond_range_db = (change_db - given_db).abs().round();
        Self { node: node.into(), gain: Gain::Transmit, change_db, why, set_db, beyond_range_db }
    }

    fn receive(node: &str, change_db: f64, why: &str) -> Self {
        let (change_db, why) = (change_db.round(), why.into());
        Self { node: node.into(), gain: Gain::Receive, change_db, why, set_db: None, beyond_range_db: 0.0 }
    }
}

impl Display for Advice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { node, change_db, why, beyond_range_db, .. } = self;
        let gain = if self.gain == Gain::Transmit { "transmit" } else { "receive" };
        let (way, paths) = if *change_db > 0.0 { ("up", "less") } else { ("down", "more") };
        write!(f, "turn {node}'s {gain} gain {way} by {} dB", change_db.abs())?;
        match self.set_db {
            _ if self.gain == Gain::Receive => write!(f, ", or leave it out so that it sets itself")?,
            Some(set_db) if *beyond_range_db > 0.0 => {
                write!(
                    f,
                    " (radio.tx_gain_db = {set_db}, its limit, and {beyond_range_db} dB {paths} attenuation)"
                )?;
            }
            Some(set_db) => write!(f, " (radio.tx_gain_db = {set_db})")?,
            None => {}
        }
        write!(f, ": {why}")
    }
}

/// The advice for a whole network, or for what one node knows of it. Only devices have gains, and get any.
pub(crate) fn advice(statuses: &[&Status], air: &AirSettings) -> Vec<Advice> {
    let aim_db = QPSK_SNR_DB + SNR_PER_AXIS_BIT_DB * (air.modulation.axis_bits() - 1) as f64;
    let receivers: Vec<(&Status, RxGain)> =
        statuses.iter().filter_map(|it| Some((*it, it.gains.rx_gain?))).collect();
    let tx_gain = |node: &str| statuses.iter().find(|it| it.name == node).and_then(|it| it.gains.tx_gain);
    let mut all: Vec<Advice> = Vec::new();
    let mut add = |advice: Advice| {
        if !all.iter().any(|given| (&given.node, given.gain) == (&advice.node, advice.gain)) {
            all.push(advice);
        }
    };

    // An SNR says nothing of its transmitter while the receiver's converter limits it.
    let mut links: Vec<&Link> = Vec::new();
    for &(status, gain) in &receivers {
        let spare_db = gain.headroom_db.map_or(0.0, |db| db - RxGain::GOOD_HEADROOM_DB);
        let short_db = gain.noise_margin_db.map_or(0.0, |db| RxGain::LEAST_NOISE_MARGIN_DB - db);
        let clips = gain.headroom_db.is_some_and(|db| db < RxGain::LEAST_HEADROOM_DB);
        let loudest = status.links.iter().max_by(|a, b| a.snr_db.total_cmp(&b.snr_db));
        if clips && !gain.automatic {
            add(Advice::receive(&status.name, spare_db, "it clips"));
        } else if clips {
            let from = loudest.map_or("source", |link| &link.from);
            add(Advice::transmit(from, tx_gain(from), spare_db, format!("it makes {} clip", status.name)));
        } else if !gain.automatic && short_db > 0.0 && spare_db >= 3.0 {
            let change_db = spare_db.min(short_db + RxGain::LEAST_NOISE_MARGIN_DB);
            add(Advice::receive(&status.name, change_db, "its converter's rounding hides weak signals"));
        } else {
            // A signal that holds the gain down lacks no power, though it may have clipped at first.
            let holds_down = gain.automatic
                && gain.noise_margin_db < Some(RxGain::LEAST_NOISE_MARGIN_DB)
                && spare_db < SHORTFALL_DB;
            let misleads = |link: &Link| {
                holds_down && link.snr_db < aim_db && loudest.is_some_and(|it| it.from == link.from)
            };
            links.extend(status.links.iter().filter(|link| !misleads(link)));
        }
    }

    // Where there is a relay, the direct path may be weak on purpose.
    let is_direct = |link: &Link| link.from == "source" && link.to == "dest";
    let relayed = statuses.iter().flat_map(|it| &it.links).any(|link| !is_direct(link));
    links.retain(|link| !(relayed && is_direct(link)));
    links.sort_by(|a, b| a.snr_db.total_cmp(&b.snr_db));
    for (index, link) in links.iter().enumerate() {
        let is_weakest = !links[..index].iter().any(|weaker| weaker.from == link.from);
        if is_weakest && !(aim_db - SHORTFALL_DB..=aim_db + EXCESS_DB).contains(&link.snr_db) {
            let why = format!("{} hears it with an SNR of {:.0} dB", link.to, link.snr_db);
            let change_db = aim_db + if link.snr_db > aim_db { SHORTFALL_DB } else { 0.0 } - link.snr_db;
            add(Advice::transmit(&link.from, tx_gain(&link.from), change_db, why));
        }
    }
    for status in statuses.iter().filter(|it| it.gains.tx_gain.is_some() && it.bursts_sent > 0) {
        let heard = statuses.iter().flat_map(|it| &it.links).any(|link| link.from == status.name);
        if !heard && receivers.iter().any(|(receiver, _)| receiver.name == "dest") {
            let why = "no node has heard it; check its cables first".into();
            add(Advice::transmit(&status.name, status.gains.tx_gain, BLIND_STEP_DB, why));
        }
    }
    all
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::radio::Gains;

    const SETTLED: RxGain = RxGain {
        gain_db: 30.0,
        automatic: true,
        at_minimum: false,
        moves: 1,
        headroom_db: Some(20.0),
        noise_margin_db: Some(12.0),
    };

    fn node(name: &str, rx_gain: Option<RxGain>, hears: &[(&str, f64)]) -> Status {
        let link = |&(from, snr_db): &(&str, f64)| Link {
            from: from.into(),
            to: name.into(),
            snr_db,
            recent_snr_db: snr_db,
            cfo_hz: 0.0,
            slots_heard: 100,
        };
        let tx_gain = (name != "dest").then_some(TxGain { gain_db: 10.0, least_db: 0.0, most_db: 47.0 });
        let (links, gains) = (hears.iter().map(link).collect(), Gains { rx_gain, tx_gain });
        Status { name: name.into(), bursts_sent: 1, links, gains, ..Status::default() }
    }

    /// The advice for a source, a relay that hears it well, and this destination.
    fn with_destination(gain: RxGain, hears: &[(&str, f64)]) -> Vec<String> {
        let nodes = [
            node("source", None, &[]),
            node("relay1", Some(SETTLED), &[("source", 22.0)]),
            node("dest", Some(gain), hears),
        ];
        advice(&nodes.each_ref(), &AirSettings::default()).iter().map(Advice::to_string).collect()
    }

    #[test]
    fn a_transmitter_is_told_what_its_weakest_needed_link_lacks_or_wastes() {
        assert!(with_destination(SETTLED, &[("source", 2.0), ("relay1", 24.0)]).is_empty());
        assert_eq!(
            with_destination(SETTLED, &[("relay1", 8.0)]),
            [
                "turn relay1's transmit gain up by 12 dB (radio.tx_gain_db = 22): dest hears it with an SNR of 8 dB"
            ]
        );
        let loud = with_destination(SETTLED, &[("relay1", 40.0)]);
        assert!(
            loud[0].contains("down by 15 dB (radio.tx_gain_db = 0, its limit, and 5 dB more"),
            "{loud:?}"
        );
        assert!(with_destination(SETTLED, &[])[0].starts_with("turn relay1's transmit gain up by 10 dB"));
    }

    #[test]
    fn clipping_is_never_taken_for_a_weak_transmitter() {
        let clipping = RxGain { headroom_db: Some(-3.0), ..SETTLED };
        let advised = |gain| with_destination(gain, &[("relay1", 9.0)]).join("\n");
        assert!(advised(clipping).starts_with("turn relay1's transmit gain down by 18"));
        assert!(
            advised(RxGain { automatic: false, ..clipping })
                .starts_with("turn dest's receive gain down by 18")
        );
        assert_eq!(
            advised(RxGain { headroom_db: Some(16.0), noise_margin_db: Some(-6.0), ..SETTLED }),
            "",
            "it has mended it"
        );
        let deaf =
            RxGain { automatic: false, headroom_db: Some(40.0), noise_margin_db: Some(-6.0), ..SETTLED };
        assert!(advised(deaf).starts_with("turn dest's receive gain up by 18"));
    }

    #[test]
    fn a_node_alone_advises_on_what_it_hears_and_the_emulator_gets_nothing() {
        let alone = |status: Status| advice(&[&status], &AirSettings::default());
        assert_eq!(alone(node("dest", Some(SETTLED), &[("source", 5.0)]))[0].change_db, 15.0);
        assert!(
            alone(node("source", None, &[])).is_empty()
                && alone(node("relay1", Some(SETTLED), &[])).is_empty()
        );
        assert!(alone(node("dest", None, &[("source", 5.0)])).is_empty());
    }
}
