//! The mean power that an amplifying relay hears, over many fades.

/// Slots that the mean spans.
const MEMORY_SLOTS: f64 = 32.0;

#[derive(Default)]
pub(super) struct PowerMeter {
    slots: f64,
    mean: f64,
}

impl PowerMeter {
    /// Takes one slot's power, and gives the mean.
    pub(super) fn add(&mut self, power: f64) -> f64 {
        self.slots = (self.slots + 1.0).min(MEMORY_SLOTS);
        // One glitch must not keep the gain down for long.
        let counted = if self.slots > 1.0 { power.min(self.slots * self.mean) } else { power };
        self.mean += (counted - self.mean) / self.slots;
        self.mean
    }
}
