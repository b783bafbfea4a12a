//! Presents a radio that runs at another rate, or off the carrier, as one at the air rate and on it.
//!
//! The two clocks read 0 together, so a time converts by the ratio of the rates alone.

use super::interface::{Form, Input};
use super::{Gains, Pace, Radio, RadioEvent, RadioNeeds, Received};
use crate::dsp::Sample;
use crate::dsp::antennas::with_slices;
use crate::dsp::resample::Resampler;
use crate::dsp::rotate::shift;
use crate::error::Result;
use crate::node::Lull;

/// The share of the air rate that the signal fills, and so the least rate that can hold it.
pub(super) const LEAST_RATE_SHARE: f64 = 0.82;
/// A smaller difference in rate is just one more clock error, which the nodes track.
const SAME_RATE: f64 = 1e-6;

/// Wraps `radio`, whose rate and centre frequency are in `actual`, unless they are already those of `air`.
pub(super) fn to_air(
    radio: impl Radio + 'static,
    actual: &RadioNeeds,
    air: &RadioNeeds,
) -> Result<Box<dyn Radio>> {
    let same_rate = (actual.sample_rate_hz / air.sample_rate_hz - 1.0).abs() < SAME_RATE;
    if same_rate && actual.frequency_hz == air.frequency_hz {
        return Ok(Box::new(radio));
    }
    Ok(Box::new(Converted {
        inner: radio,
        form: Form::of(actual),
        heard_samples: 0,
        shifted: Vec::new(),
        inner_per_air: actual.sample_rate_hz / air.sample_rate_hz,
        shift_cycles: (air.frequency_hz - actual.frequency_hz) / actual.sample_rate_hz,
        down: vec![Resampler::new(actual.sample_rate_hz, air.sample_rate_hz)?; air.rx_antennas.max(1)],
        up: Resampler::new(air.sample_rate_hz, actual.sample_rate_hz)?,
        heard: vec![Vec::new(); air.rx_antennas],
        burst: vec![Vec::new(); air.tx_antennas],
        inner_time: 0,
        air_time: 0,
        ended: false,
    }))
}

struct Converted<R> {
    inner: R,
    form: Form,
    inner_per_air: f64,
    /// Where the carrier lies in the inner radio's band, in cycles per sample.
    shift_cycles: f64,
    down: Vec<Resampler>,
    up: Resampler,
    heard: Vec<Vec<Sample>>,
    /// How many of them the last read brought.
    heard_samples: usize,
    shifted: Vec<Sample>,
    burst: Vec<Vec<Sample>>,
    /// The time of the next sample in, and of the next sample out.
    inner_time: i64,
    air_time: i64,
    ended: bool,
}

impl<R: Radio> Converted<R> {
    fn air_samples(&self, inner_samples: i64) -> i64 {
        (inner_samples as f64 / self.inner_per_air).ceil() as i64
    }
}

impl<R: Radio> Radio for Converted<R> {
    fn pace(&self) -> Pace {
        self.inner.pace()
    }

    fn horizon_samples(&self) -> i64 {
        self.air_samples(self.inner.horizon_samples() + self.down[0].reach_samples() as i64) + 1
    }

    fn read(&mut self, buffers: &mut [Vec<Sample>]) -> Result<Received> {
        buffers.iter_mut().for_each(Vec::clear);
        self.heard_samples = 0;
        match self.inner.read(&mut self.heard)? {
            Received::Samples { time, count } => {
                if time != self.inner_time {
                    for resampler in &mut self.down {
                        self.air_time = resampler.restart(time);
                    }
                }
                self.inner_time = time + count as i64;
                self.heard_samples = count;
                for ((heard, resampler), out) in self.heard.iter().zip(&mut self.down).zip(&mut *buffers) {
                    self.shifted.clone_from(heard);
                    shift(&mut self.shifted, time, -self.shift_cycles);
                    resampler.process(&self.shifted, out);
                }
            }
            Received::End if !self.ended => {
                self.ended = true;
                self.down.iter_mut().zip(&mut *buffers).for_each(|(resampler, out)| resampler.flush(out));
            }
            other => return Ok(other),
        }
        let time = self.air_time;
        let count = buffers.first().map_or((self.air_samples(self.inner_time) - time) as usize, Vec::len);
        self.air_time += count as i64;
        Ok(if count > 0 { Received::Samples { time, count } } else { Received::Nothing })
    }

    fn last_input(&self) -> Option<Input<'_>> {
        self.inner.last_input().or_else(|| {
            Some(Input {
                bytes: bytemuck::cast_slice(self.heard.first()?.get(..self.heard_samples)?),
                form: self.form,
            })
        })
    }

    fn transmit(&mut self, time: i64, antennas: &[&[Sample]]) -> Result<()> {
        let mut inner_time = 0;
        for (samples, out) in antennas.iter().zip(&mut self.burst) {
            out.clear();
            inner_time = self.up.restart(time);
            self.up.process(samples, out);
            self.up.flush(out);
            shift(out, inner_time, self.shift_cycles);
        }
        with_slices(&self.burst, .., |burst| self.inner.transmit(inner_time, burst))
    }

    fn adjust_gain(&mut self, lull: Option<Lull>) -> Result<()> {
        let inner = |air_samples: i64| (air_samples as f64 * self.inner_per_air) as i64;
        self.inner.adjust_gain(lull.map(|lull| Lull {
            quiet_samples: inner(lull.quiet_samples) - self.down[0].reach_samples() as i64,
            round_samples: inner(lull.round_samples),
        }))
    }

    #[cfg(feature = "soapy")]
    fn has_sound_timestamps(&self) -> bool {
        self.inner.has_sound_timestamps()
    }

    fn gains(&self) -> Gains {
        self.inner.gains()
    }

    fn next_event(&mut self) -> Option<RadioEvent> {
        self.inner.next_event().map(|event| match event {
            RadioEvent::Overflow { lost_samples } => {
                RadioEvent::Overflow { lost_samples: self.air_samples(lost_samples as i64) as u64 }
            }
            other => other,
        })
    }

    fn close(&mut self) -> Result<()> {
        self.inner.close()
    }
}
