//! A station's crystal, which sets its carrier and its sample rate alike.

use super::key::Key;

#[derive(Clone, Copy, Debug)]
pub(super) struct Clock {
    /// The relative error: 20 ppm is 2e-5.
    pub error: f64,
    /// What it reads at air time 0, a fraction of a sample.
    offset: f64,
}

impl Clock {
    /// Stations share their sampling instants only when the tolerance is 0, as on a common reference.
    pub(super) fn new(ppm: Option<f64>, tolerance_ppm: f64, key: Key) -> Self {
        let drawn_ppm = tolerance_ppm * (2.0 * key.named("ppm").uniform() - 1.0);
        let offset = if tolerance_ppm > 0.0 { key.named("offset").uniform() } else { 0.0 };
        Self { error: ppm.unwrap_or(drawn_ppm) * 1e-6, offset }
    }

    pub(super) fn reading(self, air_time: f64) -> f64 {
        air_time * (1.0 + self.error) + self.offset
    }

    pub(super) fn air_time(self, reading: f64) -> f64 {
        (reading - self.offset) / (1.0 + self.error)
    }
}
