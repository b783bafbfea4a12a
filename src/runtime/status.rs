//! What a node says of itself: while it runs, to `run` and the dashboard, and at its end, as its report.

use serde::{Deserialize, Serialize};

use super::interference::InterferenceReport;
use crate::detect::DetectorTally;
use crate::node::{DESTINATION, LinkCounts, LinkReport, Role};
use crate::radio::Gains;
use crate::transport::{Progress, TunnelCounts};

/// The source, up to eight relays or users, and a destination that answers.
const MAX_SENDERS: usize = DESTINATION + 1;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Status {
    pub name: String,
    pub pid: u32,
    /// The samples read; or for a source, the span of those sent.
    pub samples: u64,
    /// The radio's clock, from the first sample.
    pub air_seconds: f64,
    pub wall_seconds: f64,
    pub cpu_seconds: f64,
    pub peak_memory_bytes: u64,
    pub late_bursts: u64,
    pub underflows: u64,
    /// Bursts that the device threw away after a fault.
    pub discarded_bursts: u64,
    pub overflows: u64,
    pub bursts_sent: u64,
    pub links: Vec<Link>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub interference: Option<InterferenceReport>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub two_way: Option<LinkCounts>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tunnel: Option<TunnelCounts>,
    #[serde(flatten)]
    pub gains: Gains,
    #[serde(flatten)]
    pub sent: Option<Sent>,
    #[serde(flatten)]
    pub relayed: Option<Relayed>,
    #[serde(flatten)]
    pub received: Option<Received>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub picture: Option<Picture>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Sent {
    pub packets_sent: u64,
    /// Chances to send that passed with nothing to send.
    pub packets_idle: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Relayed {
    /// Packets that went by, heard or not.
    pub packets_offered: u64,
    pub packets_relayed: u64,
    /// For a relay that decodes: the packets that it decoded after one sub-frame, after two, and so on.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub decoded_after: Vec<u64>,
    /// And what its detector did.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub relay_detector: Option<DetectorTally>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Received {
    pub complete: bool,
    pub packets_ok: u64,
    /// Heard, but with a bad CRC.
    pub packets_failed: u64,
    /// What the packet numbers say went by, heard or not.
    pub packets_spanned: u64,
    /// Decoded with a narrow search, and not decoded at all, for want of CPU time.
    pub packets_narrowed: u64,
    pub packets_dropped: u64,
    #[serde(flatten)]
    pub detector: DetectorTally,
    /// When the last packet that was counted ended.
    pub last_packet_seconds: f64,
    /// All transfers taken together.
    #[serde(flatten)]
    pub progress: Progress,
}

/// What the dashboard draws.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Picture {
    /// Power against full scale, from minus to plus half the sample rate.
    pub spectrum_db: Vec<i16>,
    /// The part of that which the receiver removed as narrow signals. It is empty for a source.
    #[serde(default)]
    pub removed_db: Vec<i16>,
    /// The share of symbols that bursts hit, or of samples that were blanked if that is greater.
    #[serde(default)]
    pub burst_share: f64,
    /// Recent equalised values, in hundredths.
    pub constellation: Vec<[i16; 2]>,
}

/// What a node has measured of one transmitter.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Link {
    pub from: String,
    pub to: String,
    /// The mean over the slots in which it was heard.
    pub snr_db: f64,
    pub recent_snr_db: f64,
    pub cfo_hz: f64,
    pub slots_heard: u64,
}

#[derive(Clone, Copy, Debug, Default)]
struct LinkSums {
    slots: u64,
    snr: f64,
    recent_snr: f64,
    cfo_hz: f64,
}

/// Running means of every link into one node.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct LinkMeter([LinkSums; MAX_SENDERS]);

impl LinkMeter {
    pub(super) fn add(&mut self, report: &LinkReport) {
        let snr = 10f64.powf(f64::from(report.snr_db) / 10.0);
        let Some(sums) = self.0.get_mut(report.from).filter(|_| snr.is_normal() && report.cfo_hz.is_finite())
        else {
            return;
        };
        sums.slots += 1;
        sums.snr += snr;
        sums.recent_snr += (snr - sums.recent_snr) / sums.slots.min(16) as f64;
        sums.cfo_hz += f64::from(report.cfo_hz);
    }

    /// The links that have been heard, from among `roles`.
    pub(super) fn links(&self, roles: &[Role], to: Role) -> Vec<Link> {
        let tenths = |value: f64| (value * 10.0).round() / 10.0;
        let link = |&from: &Role| {
            let sums = self.0.get(sender_index(from).unwrap_or(DESTINATION)).filter(|sums| sums.slots > 0)?;
            Some(Link {
                from: from.station_name(),
                to: to.station_name(),
                snr_db: tenths(10.0 * (sums.snr / sums.slots as f64).log10()),
                recent_snr_db: tenths(10.0 * sums.recent_snr.log10()),
                cfo_hz: (sums.cfo_hz / sums.slots as f64).round(),
                slots_heard: sums.slots,
            })
        };
        roles.iter().filter_map(link).collect()
    }
}

/// The number of a source, relay or user in a [`LinkReport`].
pub(super) fn sender_index(role: Role) -> Option<usize> {
    match role {
        Role::Source => Some(0),
        Role::Relay(id) | Role::User(id) => Some(id),
        Role::Destination => None,
    }
}
