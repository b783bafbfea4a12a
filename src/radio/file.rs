//! The radio that hears one recording and transmits into another.
//!
//! The two share a clock: output sample n leaves as input sample n arrives, and they have the same gaps.

use std::path::{Path, PathBuf};

pub(crate) use super::sigmf::refuse_overwriting;
use super::sigmf::{RawFormat, Reader, Recorder};
use super::timeline::{Timeline, with_slices};
use super::{Pace, Radio, RadioEvent, RadioNeeds, Received};
use crate::dsp::Sample;
use crate::error::{Error, Result};

/// How far time moves in one step when there is no input to follow.
const TICK_SAMPLES: usize = 4096;

#[derive(Clone, Debug, Default)]
pub(crate) struct FileOptions {
    pub rx: Option<PathBuf>,
    pub tx: Option<PathBuf>,
    /// Given for an input with no metadata.
    pub format: Option<RawFormat>,
    /// The input's rate, in place of what its metadata says.
    pub rate_hz: Option<f64>,
}

pub(crate) fn open(options: FileOptions, needs: &RadioNeeds) -> Result<Box<dyn Radio>> {
    match_direction("--rx-file", options.rx.is_some(), needs.rx_antennas, "receive")?;
    match_direction("--tx-file", options.tx.is_some(), needs.tx_antennas, "transmit")?;
    if options.rx.is_none() && (options.format.is_some() || options.rate_hz.is_some()) {
        return Err(Error::bad_input("--format and --rate describe --rx-file; output is always cf32_le"));
    }
    let mut recorded = *needs;
    let mut input = None;
    if let Some(path) = &options.rx {
        let reader = Reader::open(path, options.format, needs.rx_antennas)?;
        refuse_overwriting(&[path, reader.data_path()], options.tx.as_deref().as_slice())?;
        recorded = describe_input(path, &reader, options.rate_hz, needs)?;
        input = Some(reader);
    }
    let output =
        options.tx.map(|path| Recorder::with_channels(&path, &recorded, needs.tx_antennas)).transpose()?;
    let radio = FileRadio {
        input,
        output,
        timeline: Timeline::default(),
        block: vec![Vec::new(); needs.tx_antennas],
        written_until: 0,
        now: 0,
        late_bursts: 0,
    };
    Ok(Box::new(radio))
}

fn match_direction(flag: &str, given: bool, antennas: usize, verb: &str) -> Result<()> {
    match (given, antennas) {
        (true, 0) => Err(Error::bad_input(format_args!("this node does not {verb}, so it takes no {flag}"))),
        (false, 1..) => Err(Error::bad_input(format_args!("this node has to {verb}, so it needs {flag}"))),
        _ => Ok(()),
    }
}

/// The rate and centre frequency to take the input at.
fn describe_input(
    path: &Path,
    reader: &Reader,
    rate_hz: Option<f64>,
    needs: &RadioNeeds,
) -> Result<RadioNeeds> {
    let name = path.display();
    let (channels, antennas) = (reader.channels, needs.rx_antennas);
    if channels < antennas {
        return Err(Error::bad_input(format_args!(
            "{name}: core:num_channels is {channels}, but this node has {antennas} receive antennas"
        )));
    } else if channels > antennas {
        tracing::warn!("{name}: using the first {antennas} of its {channels} channels");
    }
    let air_hz = needs.sample_rate_hz;
    let sample_rate_hz = rate_hz.or(reader.sample_rate_hz).unwrap_or_else(|| {
        tracing::warn!("{name}: no sample rate is given; taking it as {air_hz} Hz (--rate sets another)");
        air_hz
    });
    if sample_rate_hz != air_hz {
        return Err(Error::bad_input(format_args!("{name}: its rate is {sample_rate_hz} Hz, not {air_hz}")));
    }
    Ok(RadioNeeds { sample_rate_hz, ..*needs })
}

struct FileRadio {
    input: Option<Reader>,
    output: Option<Recorder>,
    timeline: Timeline,
    block: Vec<Vec<Sample>>,
    written_until: i64,
    /// The end of the last read.
    now: i64,
    late_bursts: u64,
}

impl FileRadio {
    fn write_until(&mut self, end: i64) -> Result<()> {
        let Some(output) = &mut self.output else { return Ok(()) };
        while self.written_until < end {
            let time = self.written_until;
            let count = (end - time).min(1 << 14) as usize;
            self.timeline.render(time, count, &mut self.block);
            with_slices(&self.block, 0, |block| output.write(time, block))?;
            self.written_until += count as i64;
        }
        Ok(())
    }
}

impl Radio for FileRadio {
    fn pace(&self) -> Pace {
        Pace::Patient
    }

    /// A block is written only once the node has dealt with it.
    fn horizon_samples(&self) -> i64 {
        0
    }

    fn read(&mut self, buffers: &mut [Vec<Sample>]) -> Result<Received> {
        if self.input.is_some() {
            self.write_until(self.now)?;
        }
        let (time, count) = match &mut self.input {
            None => (self.now, TICK_SAMPLES),
            Some(input) => match input.read(buffers)? {
                None => return Ok(Received::End),
                Some((time, count)) => {
                    self.written_until = time;
                    (time, count)
                }
            },
        };
        self.now = time + count as i64;
        Ok(Received::Samples { time, count })
    }

    fn transmit(&mut self, time: i64, antennas: &[&[Sample]]) -> Result<()> {
        if time < self.written_until {
            self.late_bursts += 1;
            return Ok(());
        }
        self.timeline.push(time, antennas)?;
        // With no input to keep step with, the file follows the bursts, and so ends with the last.
        match self.timeline.end() {
            Some(end) if self.input.is_none() => self.write_until(end),
            _ => Ok(()),
        }
    }

    fn next_event(&mut self) -> Option<RadioEvent> {
        self.late_bursts = self.late_bursts.checked_sub(1)?;
        Some(RadioEvent::Late)
    }

    fn close(&mut self) -> Result<()> {
        if self.input.is_some() {
            self.write_until(self.timeline.end().unwrap_or(0).max(self.now))?;
        }
        self.output.take().map_or(Ok(()), Recorder::finish)
    }
}
