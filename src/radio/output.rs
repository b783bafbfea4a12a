//! Where a node's `--tx-file` goes: a SigMF recording, a headerless file or a pipe, in any type and at any rate.

use std::io::{self, BufWriter, ErrorKind, IsTerminal, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::RadioNeeds;
use super::datatype::{Encoder, RawFormat};
use super::pipe::{self, Outlet, Stop};
use super::recording::{Named, Recorder, has_sigmf_name, is_shadowed, partial_file};
use crate::dsp::Sample;
use crate::dsp::antennas::with_slices;
use crate::dsp::resample::Resampler;
use crate::dsp::rotate::shift;
use crate::error::{Error, Result};

/// The most samples that one step of resampling makes.
const STEP_SAMPLES: f64 = 16_384.0;

/// Whether what is written under this name has no metadata.
pub(crate) fn is_headerless(path: &Path, format: Option<RawFormat>) -> bool {
    pipe::is_standard_output(path) || format.is_some() && !has_sigmf_name(path)
}

enum Store {
    Sigmf(Box<Recorder>),
    /// It gets its name when it is whole.
    File(BufWriter<NamedTempFile>, Encoder),
    Pipe(Outlet, Encoder),
    /// A pipe whose reader has gone.
    Closed,
}

pub(super) struct Output {
    path: PathBuf,
    store: Store,
    /// What moves the signal to the output's centre, in cycles a sample.
    shift_cycles: f64,
    /// One for each antenna, or none at the same rate.
    resamplers: Vec<Resampler>,
    step_samples: usize,
    shifted: Vec<Sample>,
    converted: Vec<Vec<Sample>>,
    /// The time of the next sample in, and of the next sample out.
    given_time: i64,
    written_time: i64,
}

impl Output {
    /// Takes samples at the rate and centre of `given`, and writes them at those of `written`.
    pub(super) fn create(
        path: &Path,
        format: Option<RawFormat>,
        given: &RadioNeeds,
        written: &RadioNeeds,
        stop: Stop,
    ) -> Result<Self> {
        let (from_hz, to_hz) = (given.sample_rate_hz, written.sample_rate_hz);
        let resampler = (from_hz != to_hz).then(|| Resampler::new(from_hz, to_hz)).transpose()?;
        Ok(Self {
            path: path.into(),
            store: Store::create(path, format, written, stop)?,
            shift_cycles: (given.frequency_hz - written.frequency_hz) / from_hz,
            resamplers: resampler.map_or(Vec::new(), |resampler| vec![resampler; given.tx_antennas]),
            step_samples: (STEP_SAMPLES * (from_hz / to_hz).min(1.0)) as usize,
            shifted: Vec::new(),
            converted: vec![Vec::new(); given.tx_antennas],
            given_time: 0,
            written_time: 0,
        })
    }

    pub(super) fn is_pipe(&self) -> bool {
        matches!(self.store, Store::Pipe(..))
    }

    pub(super) fn is_closed(&self) -> bool {
        matches!(self.store, Store::Closed)
    }

    /// Appends samples, one slice for each antenna. A jump in `time` is a gap, which only SigMF can mark.
    pub(super) fn write(&mut self, time: i64, antennas: &[&[Sample]]) -> Result<()> {
        if self.shift_cycles == 0.0 && self.resamplers.is_empty() {
            return self.store.write(&self.path, time, antennas);
        }
        if time != self.given_time {
            self.flush()?;
            self.written_time = self.resamplers.iter_mut().fold(time, |_, resampler| resampler.restart(time));
            self.given_time = time;
        }
        let count = antennas.first().map_or(0, |first| first.len());
        for first in (0..count).step_by(self.step_samples) {
            let end = count.min(first + self.step_samples);
            for (antenna, (samples, converted)) in antennas.iter().zip(&mut self.converted).enumerate() {
                self.shifted.clear();
                self.shifted.extend_from_slice(&samples[first..end]);
                shift(&mut self.shifted, self.given_time, self.shift_cycles);
                match self.resamplers.get_mut(antenna) {
                    Some(resampler) => resampler.process(&self.shifted, converted),
                    None => converted.extend_from_slice(&self.shifted),
                }
            }
            self.given_time += (end - first) as i64;
            self.write_converted()?;
        }
        Ok(())
    }

    fn write_converted(&mut self) -> Result<()> {
        let time = self.written_time;
        self.written_time += self.converted[0].len() as i64;
        let written = with_slices(&self.converted, .., |block| self.store.write(&self.path, time, block));
        self.converted.iter_mut().for_each(Vec::clear);
        written
    }

    fn flush(&mut self) -> Result<()> {
        self.resamplers.iter_mut().zip(&mut self.converted).for_each(|(resampler, out)| resampler.flush(out));
        self.write_converted()
    }

    pub(super) fn finish(mut self) -> Result<()> {
        self.flush()?;
        let (finished, encoder) = match self.store {
            Store::Sigmf(recorder) => return recorder.finish(),
            Store::Closed => return Ok(()),
            Store::Pipe(outlet, encoder) => (outlet.finish(), encoder),
            Store::File(file, encoder) => {
                let named = || -> io::Result<()> { Ok(file.into_inner()?.persist(&self.path).map(drop)?) };
                (named(), encoder)
            }
        };
        encoder.warn_of_clipping();
        is_open(&self.path, finished).map(drop)
    }
}

impl Store {
    fn create(path: &Path, format: Option<RawFormat>, written: &RadioNeeds, stop: Stop) -> Result<Self> {
        let refuse = |fault: &dyn std::fmt::Display| {
            Error::bad_input(format_args!("cannot write samples to {}: {fault}", path.display()))
        };
        let headerless = is_headerless(path, format);
        let format = format.unwrap_or(RawFormat::CF32_LE);
        if !headerless {
            if pipe::is_pipe(path) {
                return Err(refuse(
                    &"SigMF needs an ordinary file; give --tx-format to write headerless samples",
                ));
            }
            let recorder = Recorder::with_format(path, written, written.tx_antennas, format)?;
            return Ok(Self::Sigmf(Box::new(recorder)));
        }
        let store = if pipe::is_standard_output(path) && io::stdout().is_terminal() {
            return Err(refuse(&"standard output is a terminal; pipe it to a program, or name a file"));
        } else if pipe::is_pipe(path) {
            Self::Pipe(Outlet::open(path, stop), Encoder::new(format))
        } else if path.is_dir() || path.to_string_lossy().ends_with('/') {
            return Err(refuse(&"it is a folder"));
        } else {
            if is_shadowed(path) || Named::of(path).format.is_some_and(|named| named != format) {
                tracing::warn!(
                    "{}: its name stands for another type or recording, so reading it will need --format {format}",
                    path.display()
                );
            }
            let file = partial_file(path).map_err(|error| refuse(&error))?;
            Self::File(BufWriter::new(file), Encoder::new(format))
        };
        let RadioNeeds { sample_rate_hz, frequency_hz, .. } = written;
        tracing::info!(
            "{}: writing {format}, rate {sample_rate_hz} Hz, centre {frequency_hz} Hz",
            path.display()
        );
        Ok(store)
    }

    fn write(&mut self, path: &Path, time: i64, antennas: &[&[Sample]]) -> Result<()> {
        let written = match self {
            Self::Sigmf(recorder) => return recorder.write(time, antennas),
            Self::File(file, encoder) => file.write_all(encoder.encode(antennas)),
            Self::Pipe(outlet, encoder) => outlet.write(encoder.encode(antennas)),
            Self::Closed => Ok(()),
        };
        let open = is_open(path, written);
        if open != Ok(true) {
            *self = Self::Closed;
        }
        open.map(drop)
    }
}

/// A reader that has had enough is no failure.
fn is_open(path: &Path, written: io::Result<()>) -> Result<bool> {
    match written {
        Ok(()) => Ok(true),
        Err(error) if error.kind() == ErrorKind::BrokenPipe => {
            tracing::info!("{}: the reader has closed the pipe", path.display());
            Ok(false)
        }
        Err(error) => Err(Error::failed(format_args!("cannot write samples to {}: {error}", path.display()))),
    }
}
