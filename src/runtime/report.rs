//! What a `run` comes to.
//!
//! Nodes run on for a moment after the destination has ended, and for how long is up to the scheduler. So the
//! figures are read from each node's statuses at the air time of that end, and one seed gives one report.

use std::fmt::{self, Display};
use std::time::Duration;

use serde::Serialize;

use super::advice::{Advice, advice};
use super::interference::InterferenceReport;
use super::member::Member;
use super::plan::{Plan, command_of};
use super::status::{Link, Sent, Status};
use crate::detect::DetectorTally;
use crate::node::{LinkCounts, Role};
use crate::radio::Gains;
use crate::text::seconds;

#[derive(Serialize)]
struct NodeReport {
    role: &'static str,
    id: Option<usize>,
    name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    host: Option<String>,
    pid: u32,
    /// Whether it died during the run.
    lost: bool,
    cpu_seconds: f64,
    /// CPU time for each second of air: the share of a core that it needs to keep up.
    load: f64,
    peak_memory_bytes: u64,
    late_bursts: u64,
    overflows: u64,
    underflows: u64,
    discarded_bursts: u64,
    #[serde(flatten)]
    gains: Gains,
    #[serde(skip_serializing_if = "Option::is_none")]
    interference: Option<InterferenceReport>,
    /// Of the packets that went by, the share that it helped with.
    #[serde(skip_serializing_if = "Option::is_none")]
    spoke: Option<f64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    decoded_after: Vec<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    relay_detector: Option<DetectorTally>,
    #[serde(skip_serializing_if = "Option::is_none")]
    two_way: Option<LinkCounts>,
}

#[derive(Serialize)]
struct EmulatorReport {
    pid: u32,
    cpu_seconds: f64,
    load: f64,
    /// In real time, how far it fell behind the clock for good.
    slipped_seconds: f64,
}

#[derive(Serialize)]
pub(crate) struct Report {
    pub complete: bool,
    /// Those that had time to arrive.
    packets_sent: u64,
    packets_ok: u64,
    per: f64,
    /// Bits that arrived for each second of air, even if the file that they belong to is not whole.
    goodput_bps: f64,
    bytes: u64,
    air_seconds: f64,
    wall_seconds: f64,
    packets_narrowed: u64,
    packets_dropped: u64,
    /// The destination's.
    #[serde(flatten)]
    detector: DetectorTally,
    seed: u64,
    links: Vec<Link>,
    nodes: Vec<NodeReport>,
    advice: Vec<Advice>,
    #[serde(skip_serializing_if = "Option::is_none")]
    emulator: Option<EmulatorReport>,
}

fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}

impl Report {
    /// The air time at which a destination with this last status stopped counting.
    pub(super) fn end_seconds(status: &Status) -> f64 {
        let file =
            status.received.filter(|received| received.complete && received.progress.total_bytes.is_some());
        file.map_or(status.air_seconds, |received| received.last_packet_seconds)
    }

    pub(super) fn new(plan: &Plan, members: &[Member], wall_time: Duration, slipped_seconds: f64) -> Self {
        let destination = members.iter().find(|member| member.is_destination());
        let last = destination.and_then(|member| member.history.back()).cloned().unwrap_or_default();
        let (received, end) = (last.received.unwrap_or_default(), Self::end_seconds(&last));

        let sum = |at: &dyn Fn(&Member) -> Option<&Status>| {
            members.iter().filter_map(|member| at(member)?.sent).fold(Sent::default(), |sum, one| Sent {
                packets_sent: sum.packets_sent + one.packets_sent,
                packets_idle: sum.packets_idle + one.packets_idle,
            })
        };
        let by_the_end = sum(&|member| member.from(end));
        // A whole file ends at a packet that was heard, and a radio's buffers may hold more than a flight allows.
        let surely_landed = match received.complete && plan.emulation.is_none() {
            true => 0,
            false => sum(&|member| member.until(end - plan.flight_seconds())).packets_sent,
        };
        // Packet numbers give the count up to the last packet heard. The sources' own count covers a silence after it.
        let by_number = received.packets_spanned.saturating_sub(by_the_end.packets_idle);
        let source_lost = members.iter().any(|member| member.lost && member.role == Some(Role::Source));
        let by_number = if source_lost { by_number } else { by_number.min(by_the_end.packets_sent) };
        let packets_sent = by_number.max(surely_landed).max(received.packets_ok + received.packets_failed);
        // On a two-way link a packet that has not arrived is not lost, but still under way.
        let packets_sent = if plan.network.is_two_way() { received.packets_ok } else { packets_sent };

        // In a laboratory the destination listens before the first source starts.
        let began = members.iter().filter(|it| it.sends()).map(|it| it.began_seconds).reduce(f64::min);
        let air_seconds = (end - began.unwrap_or(0.0)).max(0.0);
        let delivered = received.complete || received.progress.total_bytes.is_none();
        let bytes = if delivered { received.progress.bytes } else { 0 };
        let heard_by = |member: &Member| match member.role {
            Some(Role::Destination) => last.links.clone(),
            _ => member.from(end).map(|status| status.links.clone()).unwrap_or_default(),
        };
        let longest =
            members.iter().filter_map(|it| it.history.back()).fold(0.0, |most, it| it.air_seconds.max(most));
        let emulator = members.iter().find(|member| member.role.is_none()).map(|member| {
            let cpu_seconds = member.cpu_seconds();
            EmulatorReport {
                pid: member.pid,
                cpu_seconds,
                load: ratio(cpu_seconds, longest),
                slipped_seconds,
            }
        });
        Self {
            complete: received.complete && destination.is_some_and(|member| member.fault.is_none()),
            packets_sent,
            packets_ok: received.packets_ok,
            per: ratio((packets_sent - received.packets_ok) as f64, packets_sent as f64),
            goodput_bps: ratio(8.0 * received.progress.bytes as f64, air_seconds),
            bytes,
            air_seconds,
            wall_seconds: wall_time.as_secs_f64(),
            packets_narrowed: received.packets_narrowed,
            packets_dropped: received.packets_dropped,
            detector: received.detector,
            seed: plan.seed,
            links: members.iter().flat_map(heard_by).collect(),
            nodes: members.iter().filter_map(|member| NodeReport::new(plan, member, end)).collect(),
            advice: advice(
                &Vec::from_iter(members.iter().filter_map(|it| it.history.back())),
                &plan.config.air,
            ),
            emulator,
        }
    }
}

impl NodeReport {
    fn new(plan: &Plan, member: &Member, end: f64) -> Option<Self> {
        let (role, last) = (member.role?, member.history.back().cloned().unwrap_or_default());
        let (command, id) = command_of(role);
        let relayed = member.from(end).and_then(|status| status.relayed.as_ref());
        Some(Self {
            role: command,
            id,
            name: role.station_name(),
            host: plan.host(role).map(str::to_owned),
            pid: member.pid,
            lost: member.lost,
            cpu_seconds: member.cpu_seconds(),
            load: ratio(member.cpu_seconds(), last.air_seconds),
            peak_memory_bytes: last.peak_memory_bytes,
            late_bursts: last.late_bursts,
            overflows: last.overflows,
            underflows: last.underflows,
            discarded_bursts: last.discarded_bursts,
            gains: last.gains,
            interference: member.until(end).or(member.from(end)).and_then(|status| status.interference),
            spoke: relayed.map(|it| ratio(it.packets_relayed as f64, it.packets_offered as f64)),
            decoded_after: relayed.map(|it| it.decoded_after.clone()).unwrap_or_default(),
            relay_detector: relayed.and_then(|it| it.relay_detector),
            two_way: member.from(end).and_then(|status| status.two_way),
        })
    }

    /// What the table has no column for.
    fn notes(&self) -> impl Iterator<Item = String> {
        let Self { name, underflows, discarded_bursts, .. } = self;
        let faults = format!("{underflows} underflows, {discarded_bursts} bursts discarded");
        let notes = [
            self.gains.rx_gain.map(|gain| gain.to_string()),
            (underflows + discarded_bursts > 0).then_some(faults),
            (self.decoded_after.len() > 1)
                .then(|| format!("packets decoded after each sub-frame: {:?}", self.decoded_after)),
            self.two_way.map(|counts| counts.to_string()),
            self.relay_detector.map(|detector| format!("detector {detector}")),
            self.interference.and_then(InterferenceReport::describe),
        ];
        notes.into_iter().flatten().map(move |note| format!("{name}: {note}"))
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verdict = if self.complete {
            format!("Delivered {} bytes in", self.bytes)
        } else {
            "Incomplete after".into()
        };
        writeln!(
            f,
            "{verdict} {} of air ({} by the clock)\n",
            seconds(self.air_seconds),
            seconds(self.wall_seconds)
        )?;
        writeln!(f, "packets     {} sent, {} good", self.packets_sent, self.packets_ok)?;
        writeln!(f, "error rate  {:.2} %", 100.0 * self.per)?;
        writeln!(f, "goodput     {:.0} kbit/s", self.goodput_bps / 1e3)?;
        writeln!(f, "detector    {}", self.detector)?;
        if self.packets_narrowed + self.packets_dropped > 0 {
            let Self { packets_narrowed: narrowed, packets_dropped: dropped, .. } = self;
            writeln!(f, "behind      {narrowed} packets had a narrow search, and {dropped} were dropped")?;
        }
        if !self.links.is_empty() {
            writeln!(f, "\n{:<18}{:>9}{:>17}", "link", "SNR", "carrier offset")?;
        }
        for link in &self.links {
            let name = format!("{} -> {}", link.from, link.to);
            writeln!(f, "{name:<18}{:>6.1} dB{:>+13.2} kHz", link.snr_db, link.cfo_hz / 1e3)?;
        }
        write!(f, "\nnode           pid  CPU load   memory   late  overflows    spoke")?;
        for node in &self.nodes {
            let NodeReport { name, pid, late_bursts, overflows, .. } = node;
            let (load, megabytes) = (100.0 * node.load, node.peak_memory_bytes as f64 / 1e6);
            write!(f, "\n{name:<10}{pid:>8}{load:>8.1} %{megabytes:>6.0} MB{late_bursts:>7}{overflows:>11}")?;
            node.spoke.map_or(Ok(()), |share| write!(f, "{:>7.1} %", 100.0 * share))?;
            node.host.as_ref().map_or(Ok(()), |host| write!(f, "  on {host}"))?;
            f.write_str(if node.lost { "  (died)" } else { "" })?;
        }
        if let Some(EmulatorReport { pid, load, slipped_seconds, .. }) = self.emulator {
            write!(f, "\n{:<10}{pid:>8}{:>8.1} %", "emulator", 100.0 * load)?;
            if slipped_seconds > 0.0 {
                write!(
                    f,
                    "  (fell {} behind the clock, so this was not real time)",
                    seconds(slipped_seconds)
                )?;
            }
        }
        let notes = self.nodes.iter().flat_map(NodeReport::notes);
        let notes: Vec<String> = notes.chain(self.advice.iter().map(Advice::to_string)).collect();
        if notes.is_empty() { Ok(()) } else { write!(f, "\n\n{}", notes.join("\n")) }
    }
}
