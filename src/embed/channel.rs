//! The channel model between embedded nodes.

use std::fmt::{self, Debug};

use super::node::Samples;
use crate::channel::{ChannelSettings, Medium};
use crate::dsp::antennas::with_slices;
use crate::error::{Error, Result};
use crate::node::{Network, Role};
use crate::sim::waveform::pacing;

/// Fading, noise, interferers and unlocked clocks between a network's nodes.
///
/// Time moves in steps of at most a few thousand samples. Before each, let every node [`advance`](crate::Node::advance)
/// to its [`horizon`](Self::horizon). `examples/embed_nodes.rs` has the whole loop.
pub struct Channel {
    medium: Medium,
    roles: Vec<Role>,
    step_samples: i64,
    notice_samples: i64,
    /// On a perfect clock.
    now: i64,
}

impl Channel {
    pub(super) fn new(network: &Network, settings: &ChannelSettings, seed: u64) -> Result<Self> {
        let medium = Medium::new(settings, &network.topology(), seed)?;
        let (step_samples, notice_samples) = pacing(network, &medium);
        Ok(Self { medium, roles: network.roles(), step_samples, notice_samples, now: 0 })
    }

    fn station(&self, role: Role) -> Result<usize> {
        self.medium.topology().find(&role.station_name())
    }

    /// The air time that has gone by.
    pub fn seconds(&self) -> f64 {
        self.now as f64 / self.medium.topology().sample_rate_hz
    }

    /// The time on a node's clock up to which it must hand over its transmissions before the next step.
    ///
    /// # Errors
    /// The network must have such a node.
    pub fn horizon(&self, role: Role) -> Result<i64> {
        Ok(self.medium.clock_at(self.station(role)?, self.now) + self.notice_samples)
    }

    /// Puts a node's samples on the air.
    ///
    /// # Errors
    /// There must be one buffer for each of its transmit antennas, and they must not come too late.
    pub fn transmit(&mut self, role: Role, samples: &Samples) -> Result<()> {
        let station = self.station(role)?;
        match self.medium.topology().stations[station].tx_antennas {
            0 => return Err(Error::bad_input(format_args!("{} does not transmit", role.station_name()))),
            antennas => samples.check(antennas)?,
        }
        let time = samples.time + self.medium.draw_turnaround(station);
        let sent = with_slices(&samples.antennas, .., |antennas| {
            self.medium.transmit(station, time, antennas, None)
        });
        sent.then_some(()).ok_or_else(|| {
            Error::failed(format_args!(
                "{} transmits too late, too far ahead, or over its own last burst",
                role.station_name()
            ))
        })
    }

    /// Lets one step of time pass, and gives what each node that listens has heard in it.
    pub fn step(&mut self) -> Vec<(Role, Samples)> {
        self.now += self.step_samples;
        let mut heard = Vec::new();
        for (station, &role) in self.roles.iter().enumerate() {
            let until = self.medium.clock_at(station, self.now);
            let mut antennas = vec![Vec::new(); self.medium.topology().stations[station].rx_antennas];
            if antennas.is_empty() {
                self.medium.skip_to(station, until);
                continue;
            }
            let time =
                self.medium.receive(station, (until - self.medium.position(station)) as usize, &mut antennas);
            heard.push((role, Samples::new(time, antennas)));
        }
        heard
    }
}

impl Debug for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Channel").field("seconds", &self.seconds()).finish_non_exhaustive()
    }
}
