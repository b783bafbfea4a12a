//! Gathers the nodes' statuses into what the dashboard shows.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use serde::Serialize;

use super::Config;
use super::status::Status;
use crate::dashboard::Dashboard;
use crate::node::Network;

const HISTORY_POINTS: usize = 120;
const PUBLISH_EVERY: Duration = Duration::from_millis(100);

#[derive(Serialize)]
struct NodeView {
    name: String,
    /// `None` until it has been heard from, and for ever on the page of another node.
    status: Option<Status>,
    ended: bool,
}

#[derive(Serialize)]
struct Point {
    seconds: f64,
    /// `None` while nothing is being sent.
    per: Option<f64>,
    goodput_bps: f64,
}

#[derive(Serialize)]
struct View {
    title: String,
    scheme: String,
    air: crate::mac::AirSettings,
    direct_link: bool,
    two_way: bool,
    /// The goodput of a link that loses nothing.
    capacity_bps: f64,
    nodes: Vec<NodeView>,
    history: VecDeque<Point>,
}

/// The counts at the end of the last point.
#[derive(Clone, Copy, Default)]
struct Counts {
    seconds: f64,
    sent: u64,
    expected: u64,
    ok: u64,
    bytes: u64,
}

pub(crate) struct Overview {
    dashboard: Dashboard,
    view: View,
    point_seconds: f64,
    counts: Counts,
    published: Instant,
}

impl Overview {
    pub(crate) fn new(dashboard: Dashboard, title: String, config: &Config, network: &Network) -> Self {
        let period_seconds = network.packet_period_samples() / config.air.sample_rate_hz;
        let payload_bits = 8 * (config.air.packet_bytes - crate::transport::HEADER_BYTES);
        let node =
            |role: crate::node::Role| NodeView { name: role.station_name(), status: None, ended: false };
        let view = View {
            title,
            scheme: config.scheme.name.to_string(),
            air: config.air.clone(),
            direct_link: network.direct_link(),
            two_way: network.is_two_way(),
            capacity_bps: payload_bits as f64 / period_seconds,
            nodes: network.roles().into_iter().map(node).collect(),
            history: VecDeque::new(),
        };
        // Packets that take turns come in bursts, and a shorter point would show only that.
        let point_seconds =
            (period_seconds * (network.packets_in_flight() * network.packets_per_number()) as f64).max(0.5);
        let mut overview =
            Self { dashboard, view, point_seconds, counts: Counts::default(), published: Instant::now() };
        overview.publish();
        overview
    }

    pub(crate) fn update(&mut self, status: Status) {
        self.add_point(&status);
        if let Some(node) = self.view.nodes.iter_mut().find(|node| node.name == status.name) {
            node.status = Some(status);
        }
        if self.published.elapsed() >= PUBLISH_EVERY {
            self.publish();
        }
    }

    pub(crate) fn mark_ended(&mut self, name: &str) {
        self.view.nodes.iter_mut().filter(|node| node.name == name).for_each(|node| node.ended = true);
        self.publish();
    }

    fn add_point(&mut self, status: &Status) {
        let (before, seconds) = (self.counts, status.air_seconds - self.counts.seconds);
        let Some(received) = status.received.filter(|_| seconds >= self.point_seconds - 0.01) else { return };
        let sent = self
            .view
            .nodes
            .iter()
            .filter_map(|node| node.status.as_ref()?.sent)
            .map(|it| it.packets_sent)
            .sum();
        // A stream's source skips numbers when it has nothing to send, so only a file's gaps are losses.
        let expected = match received.progress.total_bytes {
            Some(_) => received.packets_spanned,
            None => received.packets_ok + received.packets_failed,
        };
        let now = Counts {
            seconds: status.air_seconds,
            sent,
            expected,
            ok: received.packets_ok,
            bytes: received.progress.bytes,
        };
        let per = match now.expected.saturating_sub(before.expected) {
            // A two-way link that stands still has lost nothing.
            0 if self.view.two_way => None,
            0 => (now.sent > before.sent && before.sent > 0).then_some(1.0),
            expected => Some(1.0 - (now.ok - before.ok) as f64 / expected as f64),
        };
        if self.view.history.len() == HISTORY_POINTS {
            self.view.history.pop_front();
        }
        let goodput_bps = 8.0 * now.bytes.saturating_sub(before.bytes) as f64 / seconds;
        self.view.history.push_back(Point { seconds: now.seconds, per, goodput_bps });
        self.counts = now;
    }

    fn publish(&mut self) {
        self.dashboard.publish(&self.view);
        self.published = Instant::now();
    }
}
