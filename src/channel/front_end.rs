//! The faults of one radio's oscillator, mixer and converters. A fault that is off costs nothing.

use std::f64::consts::TAU;

use super::amplitude;
use super::key::Key;
use super::settings::StationSettings;
use crate::dsp::Sample;

/// Phase noise takes one step of its random walk in this many samples.
const WALK_STEP: usize = 8;

/// One direction of one radio. Samples come as one antenna after another, and all share the oscillator.
#[derive(Clone, Debug)]
pub(super) struct FrontEnd {
    walk: Option<PhaseWalk>,
    /// Q becomes `iq.0 · I + iq.1 · Q`.
    iq: Option<(f32, f32)>,
    /// What the receiver's samples are multiplied by, and what is then added.
    level: Option<(f32, Sample)>,
    clip: bool,
    /// The converter's steps from zero to full scale.
    steps: Option<f32>,
}

impl FrontEnd {
    pub(super) fn new(settings: &StationSettings, sample_rate_hz: f64, key: Key) -> Self {
        let walk = settings.phase_noise_hz.filter(|&linewidth_hz| linewidth_hz > 0.0).map(|linewidth_hz| {
            PhaseWalk {
                key: key.named("walk"),
                variance_per_sample: TAU * linewidth_hz / sample_rate_hz,
                time: 0,
                phase_rad: 0.0,
            }
        });
        let iq = settings.iq_gain_db.or(settings.iq_phase_deg).map(|_| {
            let gain = amplitude(settings.iq_gain_db.unwrap_or(0.0));
            let (sin, cos) = settings.iq_phase_deg.unwrap_or(0.0).to_radians().sin_cos();
            ((gain * sin) as f32, (gain * cos) as f32)
        });
        let level = settings.rx_gain_db.or(settings.dc_offset_db).map(|_| {
            let dc = key.named("dc").phasor() * settings.dc_offset_db.map_or(0.0, amplitude);
            (settings.rx_gain_db.map_or(1.0, amplitude) as f32, Sample::new(dc.re as f32, dc.im as f32))
        });
        let steps = settings.converter_bits.map(|bits| ((1u32 << (bits - 1)) - 1) as f32);
        Self { walk, iq, level, clip: settings.clip == Some(true) || steps.is_some(), steps }
    }

    pub(super) fn rx_gain(&self) -> f64 {
        self.level.map_or(1.0, |(gain, _)| gain.into())
    }

    pub(super) fn transmit(&mut self, time: i64, samples: &mut [Sample], length: usize) {
        self.convert(samples);
        self.unbalance(samples);
        if let Some(walk) = &mut self.walk {
            walk.apply(time, samples, length);
        }
    }

    pub(super) fn receive(&mut self, time: i64, samples: &mut [Sample], length: usize) {
        if let Some(walk) = &mut self.walk {
            walk.apply(time, samples, length);
        }
        self.unbalance(samples);
        if let Some((gain, dc)) = self.level {
            samples.iter_mut().for_each(|x| *x = *x * gain + dc);
        }
        self.convert(samples);
    }

    fn unbalance(&self, samples: &mut [Sample]) {
        if let Some((from_i, from_q)) = self.iq {
            samples.iter_mut().for_each(|x| x.im = from_i * x.re + from_q * x.im);
        }
    }

    fn convert(&self, samples: &mut [Sample]) {
        /// Adding this leaves no bits for a fraction, which rounds without a call that stops vectorising.
        const ROUNDER: f32 = 12_582_912.0;
        let parts: &mut [f32] = bytemuck::cast_slice_mut(samples);
        if self.clip {
            parts.iter_mut().for_each(|x| *x = x.clamp(-1.0, 1.0));
        }
        if let Some(steps) = self.steps {
            parts.iter_mut().for_each(|x| *x = (*x * steps + ROUNDER - ROUNDER) / steps);
        }
    }
}

/// A Wiener process, which gives the carrier a Lorentzian line.
#[derive(Clone, Debug)]
struct PhaseWalk {
    key: Key,
    variance_per_sample: f64,
    time: i64,
    phase_rad: f64,
}

impl PhaseWalk {
    fn apply(&mut self, time: i64, samples: &mut [Sample], length: usize) {
        for start in (0..length).step_by(WALK_STEP) {
            let now = time + start as i64;
            let variance = self.variance_per_sample * now.abs_diff(self.time) as f64;
            let step_rad = self.key.at(now as u64).gaussian().re * (2.0 * variance).sqrt();
            (self.time, self.phase_rad) = (now, (self.phase_rad + step_rad) % TAU);
            let turn = Sample::cis(self.phase_rad as f32);
            for antenna in samples.chunks_mut(length) {
                antenna[start..length.min(start + WALK_STEP)].iter_mut().for_each(|x| *x *= turn);
            }
        }
    }
}
