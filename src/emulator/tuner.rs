//! Stands between the medium and a device that has another sample rate or carrier than the network's.
//!
//! The device's clock reads 0 when its station's does. Shifts are made at the higher of the two rates.

use super::protocol::Tuning;
use crate::channel::Topology;
use crate::dsp::resample::Resampler;
use crate::dsp::{Sample, rotate};
use crate::error::{Result, check_range};

const MOST_RATIO: f64 = 64.0;

#[derive(Debug)]
pub(super) struct Tuner {
    /// Device samples per sample of the network.
    ratio: f64,
    /// How far the receiver and the transmitter are tuned above the network, in cycles per sample.
    offsets: [f64; 2],
    /// One for each receive antenna, and one that serves the transmit antennas in turn. None at equal rates.
    receivers: Vec<Resampler>,
    transmitter: Option<Resampler>,
    /// The times that follow the last block, on the network's side and the device's.
    expected: Option<(i64, i64)>,
    spare: Vec<Sample>,
}

impl Tuner {
    pub(super) fn new(tuning: Tuning, topology: &Topology, rx_antennas: usize) -> Result<Self> {
        let (air_hz, device_hz) = (topology.sample_rate_hz, tuning.sample_rate_hz);
        let most_hz = 61.44e6f64.min(air_hz * MOST_RATIO);
        check_range("the device's sample rate", device_hz, air_hz / MOST_RATIO, most_hz)?;
        let carriers_hz = [tuning.rx_frequency_hz, tuning.tx_frequency_hz];
        carriers_hz.iter().try_for_each(|&hz| check_range("the device's frequency", hz, 0.0, 1e11))?;
        let (receivers, transmitter) = if device_hz == air_hz {
            (Vec::new(), None)
        } else {
            (vec![Resampler::new(air_hz, device_hz)?; rx_antennas], Some(Resampler::new(device_hz, air_hz)?))
        };
        let offsets = carriers_hz.map(|hz| (hz - topology.frequency_hz) / air_hz.max(device_hz));
        Ok(Self {
            ratio: device_hz / air_hz,
            offsets,
            receivers,
            transmitter,
            expected: None,
            spare: Vec::new(),
        })
    }

    pub(super) fn network_time(&self, device_time: i64) -> i64 {
        (device_time as f64 / self.ratio) as i64
    }

    /// Turns a block into what the device makes of it, and gives its time and count there.
    pub(super) fn receive(&mut self, time: i64, count: usize, antennas: &mut [Vec<Sample>]) -> (i64, usize) {
        let end = time + count as i64;
        let on_device = |time: i64| (time as f64 * self.ratio).ceil() as i64;
        let resumed =
            self.expected.filter(|&(expected, _)| expected == time).map(|(_, device_time)| device_time);
        let mut device_time = resumed.unwrap_or(on_device(time));
        for (index, samples) in antennas.iter_mut().enumerate() {
            if self.ratio < 1.0 {
                shift(samples, time, -self.offsets[0]);
            }
            if let Some(resampler) = self.receivers.get_mut(index) {
                if resumed.is_none() {
                    device_time = resampler.restart(time);
                }
                self.spare.clear();
                resampler.process(samples, &mut self.spare);
                std::mem::swap(samples, &mut self.spare);
            }
            if self.ratio >= 1.0 {
                shift(samples, device_time, -self.offsets[0]);
            }
        }
        let device_count = antennas.first().map_or((on_device(end) - device_time) as usize, Vec::len);
        self.expected = Some((end, device_time + device_count as i64));
        (device_time, device_count)
    }

    /// Turns a piece of a burst into what the air gets, and gives its time there. The filter's tails are kept,
    /// so neighbouring pieces add up to an unbroken signal.
    pub(super) fn transmit(&mut self, device_time: i64, antennas: &mut [Vec<Sample>]) -> i64 {
        let mut time = device_time;
        for samples in antennas {
            if self.ratio >= 1.0 {
                shift(samples, device_time, self.offsets[1]);
            }
            if let Some(resampler) = &mut self.transmitter {
                let reach = resampler.reach_samples();
                samples.resize(samples.len() + 2 * reach, Sample::ZERO);
                samples.rotate_right(reach);
                time = resampler.restart(device_time - reach as i64);
                self.spare.clear();
                resampler.process(samples, &mut self.spare);
                resampler.flush(&mut self.spare);
                std::mem::swap(samples, &mut self.spare);
            }
            if self.ratio < 1.0 {
                shift(samples, time, self.offsets[1]);
            }
        }
        time
    }
}

/// A carrier beyond the band's edge leaves silence.
fn shift(samples: &mut [Sample], time: i64, cycles_per_sample: f64) {
    if cycles_per_sample.abs() > 0.5 {
        samples.fill(Sample::ZERO);
    } else {
        rotate::shift(samples, time, cycles_per_sample);
    }
}
