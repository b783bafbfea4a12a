//! The plan of one cycle: the source's turn, then any relays', then the destination's.
//!
//! The source's first burst grants the other turns. A node needs a lead to act on a grant, so the turn in which it is
//! given lasts at least that long, and data fills the wait. In `turns`, a lead and a guard follow every turn instead.

use super::label::{MOST_DATA_SYMBOLS, MOST_NODES};
use super::message::Grant;
use crate::mac::settings::{AirSettings, Timing};
use crate::phy::grid::SYMBOL;

/// The data symbols of a busy cycle. Longer ones spend less on control, but know the channel less well.
const DATA_SYMBOLS: usize = 240;
/// In turns, what each of `air.turn_packets` adds to that.
const SYMBOLS_PER_PACKET: usize = 160;
/// Until so many symbols of a burst have arrived, the search cannot find it.
const SEARCH_SYMBOLS: usize = 16;
/// What a turn gets unasked while the air is not full, so that an answer need not wait for a grant.
const SPARE_SYMBOLS: usize = 32;

/// What a node needs of a cycle, in symbols.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Claim {
    pub node: usize,
    pub control: usize,
    pub data: f32,
    /// How much its data counts, when there is not time for all.
    pub weight: f32,
    /// Whether a later node relies on its control message for a grant.
    pub grants: bool,
}

/// The lengths that all nodes of a link agree on, in symbols.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pacing {
    pub lead: usize,
    /// 0 in aligned timing.
    pub guard: usize,
    pub takes_turns: bool,
    /// The most data in a cycle.
    pub budget: usize,
}

impl Pacing {
    pub(crate) fn new(air: &AirSettings) -> Self {
        let symbols = |milliseconds| (air.samples(milliseconds) as usize).div_ceil(SYMBOL);
        let (lead, takes_turns) = (symbols(air.lead_ms), air.timing == Timing::Turns);
        let budget =
            if takes_turns { SYMBOLS_PER_PACKET * air.turn_packets } else { (3 * lead).min(1 << 14) };
        Self {
            lead,
            guard: if takes_turns { symbols(air.guard_ms) } else { 0 },
            takes_turns,
            budget: budget.max(DATA_SYMBOLS),
        }
    }

    /// The silence after each turn.
    pub(crate) fn gap(&self) -> usize {
        if self.takes_turns { self.lead + self.guard } else { 0 }
    }

    /// The longest turn that a plan may grant.
    pub(crate) fn longest_turn(&self) -> usize {
        self.budget + 2 * MOST_DATA_SYMBOLS + if self.takes_turns { 0 } else { self.lead }
    }

    /// No cycle is longer.
    pub(crate) fn longest_cycle(&self) -> usize {
        self.budget + MOST_NODES * (2 * MOST_DATA_SYMBOLS + self.lead + 2 * self.guard)
    }

    /// Gives each claim its turn, in order and counted from the first's start.
    pub(crate) fn plan(&self, claims: &[Claim]) -> Vec<Grant> {
        let mut shares = vec![0.0; claims.len()];
        // Each round shares out what is left among those that want more, and meets one claim or more in full.
        for _ in claims {
            let left = self.budget as f32 - shares.iter().sum::<f32>();
            let wanting = claims.iter().zip(&shares).filter(|&(claim, &share)| share < claim.data);
            let weights = wanting.map(|(claim, _)| claim.weight).sum::<f32>().max(f32::MIN_POSITIVE);
            for (claim, share) in claims.iter().zip(&mut shares).filter(|(claim, share)| **share < claim.data)
            {
                *share = (*share + left * (claim.weight / weights)).min(claim.data);
            }
        }
        let is_full = shares.iter().sum::<f32>() + 1.0 >= self.budget as f32;
        let mut offset = 0;
        let grant = |(claim, share): (&Claim, f32)| {
            let spare = if is_full || claim.weight == 0.0 { 0 } else { SPARE_SYMBOLS };
            let mut symbols = claim.control + (share.ceil() as usize + spare).min(self.budget);
            if claim.grants && !self.takes_turns {
                symbols = symbols.max(claim.control.max(SEARCH_SYMBOLS) + self.lead);
            }
            let grant = Grant { node: claim.node as u8, offset: offset as u32, symbols: symbols as u32 };
            offset += symbols + self.gap();
            grant
        };
        claims.iter().zip(shares).map(grant).collect()
    }
}
