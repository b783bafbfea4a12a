//! The `[air]` table: what the nodes of a network agree on beyond the scheme, and how the source codes its packets.

use serde::{Deserialize, Serialize};

use crate::code::Modulation;
use crate::error::{Result, check_range};
use crate::fec::{CodeRate, Coding, Fec};
use crate::phy::grid::{FFT, USED};
use crate::phy::{AirFormat, Identity};

/// How transmitters share the air.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Timing {
    /// Transmitters superpose, within the cyclic prefix. Needs timed transmission.
    #[default]
    Aligned,
    /// Each transmitter has a long turn of its own, followed by a guard.
    Turns,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct AirSettings {
    pub sample_rate_hz: f64,
    pub frequency_hz: f64,
    pub modulation: Modulation,
    pub fec: Fec,
    pub code_rate: CodeRate,
    /// What a node carries in one packet, the transport's own header included.
    pub packet_bytes: usize,
    pub network_id: u8,
    pub timing: Timing,
    /// The least time from the end of what a node hears to the start of its answer.
    pub lead_ms: f64,
    /// In `turns`, how late a turn may start without running into the next.
    pub guard_ms: f64,
    /// In `turns`, the most packets in one turn.
    pub turn_packets: usize,
    /// How far a signal of power 1 lies under full scale.
    pub backoff_db: f64,
}

impl Default for AirSettings {
    fn default() -> Self {
        Self {
            sample_rate_hz: 2e6,
            frequency_hz: 2.45e9,
            modulation: Modulation::Qpsk,
            fec: Fec::Convolutional,
            code_rate: CodeRate::Half,
            packet_bytes: 1000,
            network_id: 1,
            timing: Timing::Aligned,
            lead_ms: 30.0,
            guard_ms: 520.0,
            turn_packets: 64,
            backoff_db: 12.0,
        }
    }
}

impl AirSettings {
    pub(crate) fn validate(&self) -> Result<()> {
        check_range("air.sample_rate_hz", self.sample_rate_hz, 1e5, 61.44e6)?;
        check_range("air.frequency_hz", self.frequency_hz, 1e6, 7.25e9)?;
        check_range("air.packet_bytes", self.packet_bytes, 100, 8192)?;
        check_range("air.lead_ms", self.lead_ms, 0.0, 1000.0)?;
        check_range("air.guard_ms", self.guard_ms, 0.0, 1000.0)?;
        check_range("air.turn_packets", self.turn_packets, 1, 256)?;
        check_range("air.backoff_db", self.backoff_db, 0.0, 40.0)?;
        self.coding().validate()
    }

    pub(crate) fn coding(&self) -> Coding {
        Coding {
            fec: self.fec,
            rate: self.code_rate,
            modulation: self.modulation,
            packet_bytes: self.packet_bytes,
        }
    }

    pub(crate) fn with_coding(&self, Coding { fec, rate, modulation, packet_bytes }: Coding) -> Self {
        Self { fec, code_rate: rate, modulation, packet_bytes, ..*self }
    }

    /// Whether the first air format can carry this coding.
    pub(crate) fn suits_format_1(&self) -> bool {
        self.fec == Fec::Convolutional && self.modulation != Modulation::Qam256
    }

    /// A text that covers the settings that change a slot's contents in format 1. Headers carry its hash, so it is
    /// part of the air format.
    pub(super) fn identity(&self) -> String {
        let timing = if self.timing == Timing::Aligned { "aligned" } else { "turns" };
        format!("{} {} {} {timing}", self.modulation.bits_per_symbol(), self.code_rate, self.packet_bytes)
    }

    /// What the headers of a network have in common in format 2: all that sets the times of bursts whose coding is
    /// known. `scheme` is its scheme's identity.
    pub(crate) fn identity_in_format_2(&self, scheme: &str) -> Identity {
        let lead = self.samples(self.lead_ms);
        let timing = match self.timing {
            Timing::Aligned => format!("aligned {lead}"),
            Timing::Turns => format!("turns {lead} {} {}", self.samples(self.guard_ms), self.turn_packets),
        };
        Identity::new(AirFormat::Two, self.network_id, &format!("{scheme} {timing}"))
    }

    /// The sample count nearest to a duration.
    pub(crate) fn samples(&self, milliseconds: f64) -> i64 {
        (milliseconds * 1e-3 * self.sample_rate_hz).round() as i64
    }

    /// The mean squared magnitude of the samples of a transmitter whose power share is 1.
    pub(crate) fn unit_power(&self) -> f64 {
        10f64.powf(-self.backoff_db / 10.0)
    }

    /// The noise power per sample at which that transmitter, over a link of gain 1, has an Es/N0 of 0 dB on
    /// each subcarrier.
    pub(crate) fn unit_noise_power(&self) -> f64 {
        self.unit_power() * FFT as f64 / USED as f64
    }
}
