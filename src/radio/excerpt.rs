//! The start of a recording, brought into memory at another rate and centre.

use std::path::Path;

use super::datatype::RawFormat;
use super::pipe::is_pipe;
use super::recording::Reader;
use crate::dsp::resample::Resampler;
use crate::dsp::{Sample, rotate};
use crate::error::{Error, Result};

/// 64 MiB, or four seconds at 2 Msps.
const MOST_SAMPLES: usize = 1 << 23;
/// The input is converted this much at a time, which bounds what one step can add.
const STEP_SAMPLES: usize = 1024;

/// Reads the first channel, with its centre moved to `offset_hz`, at `air_rate_hz`. Any gaps are closed up.
/// `format` and `rate_hz` stand in place of what the file says.
pub(crate) fn read_excerpt(
    path: &Path,
    format: Option<RawFormat>,
    rate_hz: Option<f64>,
    offset_hz: f64,
    air_rate_hz: f64,
) -> Result<Vec<Sample>> {
    let name = path.display();
    if is_pipe(path) {
        return Err(Error::bad_input(format_args!("{name} is not an ordinary file, so it cannot be looped")));
    }
    let mut reader = Reader::open(path, format, 1)?;
    let rate_hz = rate_hz.or(reader.sample_rate_hz).ok_or_else(|| {
        Error::bad_input(format_args!("{name} does not state its sample rate, so rate_hz must"))
    })?;
    let most_offset_hz = (rate_hz - air_rate_hz).abs() / 2.0;
    if offset_hz.abs() > most_offset_hz {
        return Err(Error::bad_input(format_args!(
            "offset_hz is {offset_hz}, but beyond ±{most_offset_hz} the band of {name} and that of the air no \
             longer lie one within the other"
        )));
    }
    let mut resampler = (rate_hz != air_rate_hz).then(|| Resampler::new(rate_hz, air_rate_hz)).transpose()?;
    let (mut samples, mut block, mut time) = (Vec::new(), [Vec::new()], 0);
    while samples.len() <= MOST_SAMPLES && reader.read(&mut block)?.is_some() {
        // The shift is made at the higher of the two rates, where nothing folds over.
        if rate_hz > air_rate_hz {
            rotate::shift(&mut block[0], time, offset_hz / rate_hz);
        }
        time += block[0].len() as i64;
        for step in block[0].chunks(STEP_SAMPLES) {
            match &mut resampler {
                _ if samples.len() > MOST_SAMPLES => break,
                Some(resampler) => resampler.process(step, &mut samples),
                None => samples.extend_from_slice(step),
            }
        }
    }
    resampler.iter_mut().for_each(|resampler| resampler.flush(&mut samples));
    if samples.len() > MOST_SAMPLES {
        tracing::warn!("{name}: only its first {:.2} s are used", MOST_SAMPLES as f64 / air_rate_hz);
        samples.truncate(MOST_SAMPLES);
    }
    if rate_hz < air_rate_hz {
        rotate::shift(&mut samples, 0, offset_hz / air_rate_hz);
    }
    Ok(samples)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::channel::tests::{fit_tone, tone};

    fn excerpt(samples: &[Sample], rate_hz: Option<f64>, offset_hz: f64) -> Result<Vec<Sample>> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytemuck::cast_slice(samples)).unwrap();
        read_excerpt(file.path(), "cf32_le".parse().ok(), rate_hz, offset_hz, 2e6)
    }

    #[test]
    fn wide_and_narrow_recordings_arrive_at_their_offset() {
        for (rate_hz, tone_hz, offset_hz) in [(20e6, 5.2e6, -5e6), (250e3, -50e3, 600e3), (2e6, 1e5, 0.0)] {
            let recorded = tone(tone_hz / rate_hz, (rate_hz / 100.0) as usize);
            let samples = excerpt(&recorded, Some(rate_hz), offset_hz).unwrap();
            assert_eq!(samples.len(), 20_000);
            let (gain, rest_db) = fit_tone(&samples[500..19_500], (tone_hz + offset_hz) / 2e6);
            assert!((gain.norm() - 1.0).abs() < 0.01 && rest_db < -50.0, "{rate_hz}: {gain}, {rest_db}");
        }
    }

    #[test]
    fn memory_is_bounded_and_what_cannot_be_placed_is_refused() {
        let recorded = tone(0.1, 20_000);
        assert_eq!(excerpt(&recorded, Some(2e3), 0.0).unwrap().len(), MOST_SAMPLES);
        for (rate_hz, offset_hz, named) in [(None, 0.0, "rate_hz"), (Some(2.4e6), 300e3, "offset_hz")] {
            assert!(excerpt(&recorded, rate_hz, offset_hz).unwrap_err().to_string().contains(named));
        }
    }
}
