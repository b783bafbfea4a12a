//! The gain of a relay that amplifies, from the power that it measures.
//!
//! A lone relay brings each slot to its power share. Where several speak at once, one in a fade would then drown
//! the rest in its noise, so each divides by its mean power over many fades instead.

/// Slots that the mean spans.
const MEMORY_SLOTS: f32 = 32.0;
/// No slot leaves with more than this many times the relay's power share, which keeps it from clipping.
const MOST_POWER: f32 = 3.0;

pub(super) struct Amplifier {
    memory_slots: f32,
    slots: f32,
    mean_power: f32,
}

impl Amplifier {
    pub(super) fn new(over_many_fades: bool) -> Self {
        Self { memory_slots: if over_many_fades { MEMORY_SLOTS } else { 1.0 }, slots: 0.0, mean_power: 0.0 }
    }

    /// The factor that takes a slot whose cells have this mean `power` to a power of 1.
    pub(super) fn gain(&mut self, power: f32) -> f32 {
        self.slots = (self.slots + 1.0).min(self.memory_slots);
        // One glitch must not keep the gain down for long.
        let counted = if self.slots > 1.0 { power.min(self.slots * self.mean_power) } else { power };
        self.mean_power = (self.mean_power * (self.slots - 1.0) + counted) / self.slots;
        self.mean_power.max(power / MOST_POWER).sqrt().recip()
    }
}
