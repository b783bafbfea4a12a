//! What a node of a two-way link has sent and refused.

use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

use crate::code::Modulation;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct LinkCounts {
    /// Bursts that began a packet, and those that added to one. All of a relay's add to one.
    pub first_bursts: u64,
    pub repeats: u64,
    /// Air time, preambles included.
    pub first_symbols: u64,
    pub repeat_symbols: u64,
    pub control_symbols: u64,
    /// That of the latest data burst.
    pub modulation: Option<Modulation>,
    /// The information in a data cell that it aimed for: of late, and over all its data.
    pub recent_bits_per_cell: f32,
    pub mean_bits_per_cell: f32,
    /// Reports and packets that had another key, or were played again.
    pub rejected: u64,
    /// How often the link has begun, which is once more for each restart of the other end.
    pub sessions: u64,
}

impl LinkCounts {
    /// Counts a data burst of so many symbols.
    pub(super) fn add(
        &mut self,
        symbols: usize,
        is_repeat: bool,
        modulation: Modulation,
        bits_per_cell: f32,
    ) {
        let (bursts, air) = match is_repeat {
            true => (&mut self.repeats, &mut self.repeat_symbols),
            false => (&mut self.first_bursts, &mut self.first_symbols),
        };
        (*bursts, *air) = (*bursts + 1, *air + symbols as u64);
        let all = (self.first_symbols + self.repeat_symbols) as f32;
        self.mean_bits_per_cell += (bits_per_cell - self.mean_bits_per_cell) * symbols as f32 / all;
        self.recent_bits_per_cell +=
            (bits_per_cell - self.recent_bits_per_cell) * symbols as f32 / all.min(1000.0);
        self.modulation = Some(modulation);
    }
}

impl Display for LinkCounts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "sent {} packets and {} repeats", self.first_bursts, self.repeats)?;
        if self.modulation.is_some() {
            write!(f, ", at {:.1} bits a cell", self.mean_bits_per_cell)?;
        }
        if self.rejected > 0 {
            write!(f, "; rejected {} messages that had another key or were played again", self.rejected)?;
        }
        Ok(())
    }
}
