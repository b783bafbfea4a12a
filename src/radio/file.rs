//! The radio that hears one recording or pipe, and transmits into another.
//!
//! The two share a clock: output sample n leaves as input sample n arrives, and they have the same gaps.

use std::path::{Path, PathBuf};

use super::convert::{self, LEAST_RATE_SHARE};
use super::datatype::RawFormat;
use super::interface::{Form, Input};
use super::output::{Output, is_headerless};
use super::pipe::{self, Stop};
use super::recording::{Reader, refuse_overwriting, sigmf_files};
use super::timeline::Timeline;
use super::{Pace, Radio, RadioEvent, RadioNeeds, Received};
use crate::dsp::Sample;
use crate::dsp::antennas::with_slices;
use crate::error::{Error, Result};

/// How far time moves in one step when there is no input to follow.
const TICK_SAMPLES: usize = 4096;

/// The most times the air rate that a file may have.
const MOST_RATE_RATIO: f64 = 1000.0;

#[derive(Clone, Debug, Default)]
pub(crate) struct FileOptions {
    pub rx: Option<PathBuf>,
    pub tx: Option<PathBuf>,
    /// The input's type, rate and centre, in place of what it says itself.
    pub format: Option<RawFormat>,
    pub rate_hz: Option<f64>,
    pub centre_hz: Option<f64>,
    /// Whether the input has Q before I.
    pub swap_iq: bool,
    pub tx_format: Option<RawFormat>,
    pub tx_rate_hz: Option<f64>,
}

impl FileOptions {
    /// The files that the output will be.
    pub(crate) fn written(&self) -> Vec<PathBuf> {
        match &self.tx {
            Some(path) if pipe::is_pipe(path) => Vec::new(),
            Some(path) if is_headerless(path, self.tx_format) => vec![path.clone()],
            path => path.iter().flat_map(|path| sigmf_files(path)).collect(),
        }
    }
}

/// `stop` is asked while an output pipe stands still.
pub(crate) fn open(options: &FileOptions, needs: &RadioNeeds, stop: Stop) -> Result<Box<dyn Radio>> {
    match_direction("--rx-file", options.rx.is_some(), needs.rx_antennas, "receive")?;
    match_direction("--tx-file", options.tx.is_some(), needs.tx_antennas, "transmit")?;
    let mut recorded = *needs;
    let mut input = None;
    if let Some(path) = &options.rx {
        let mut reader = Reader::open(path, options.format, needs.rx_antennas)?;
        reader.swap_iq = options.swap_iq;
        refuse_overwriting(&[path, &reader.data_path], &options.written())?;
        recorded = describe_input(path, &reader, options, needs)?;
        input = Some(reader);
    }
    let create = |path: &PathBuf| {
        let written = describe_output(path, options, &recorded, needs)?;
        Output::create(path, options.tx_format, &recorded, &written, stop)
    };
    let radio = FileRadio {
        input,
        recorded,
        output: options.tx.as_ref().map(create).transpose()?,
        timeline: Timeline::default(),
        block: vec![Vec::new(); needs.tx_antennas],
        written_until: 0,
        now: 0,
        late_bursts: 0,
    };
    convert::to_air(radio, &recorded, needs)
}

fn match_direction(flag: &str, given: bool, antennas: usize, verb: &str) -> Result<()> {
    match (given, antennas) {
        (true, 0) => Err(Error::bad_input(format_args!("this node does not {verb}, so it takes no {flag}"))),
        (false, 1..) => Err(Error::bad_input(format_args!("this node has to {verb}, so it needs {flag}"))),
        _ => Ok(()),
    }
}

/// Refuses a rate that cannot hold the signal, or is beyond the resampler.
fn check_rate(rate_hz: f64, needs: &RadioNeeds) -> std::result::Result<(), String> {
    let air_hz = needs.sample_rate_hz;
    let (least_hz, most_hz) = (LEAST_RATE_SHARE * air_hz, MOST_RATE_RATIO * air_hz);
    if (least_hz..=most_hz).contains(&rate_hz) {
        return Ok(());
    }
    Err(format!(
        "is {rate_hz:?} Hz, but with air.sample_rate_hz = {air_hz} it must be {least_hz} to {most_hz}"
    ))
}

/// The rate and centre frequency to take the input at.
fn describe_input(
    path: &Path,
    reader: &Reader,
    options: &FileOptions,
    needs: &RadioNeeds,
) -> Result<RadioNeeds> {
    let name = path.display();
    let (channels, antennas) = (reader.channels, needs.rx_antennas);
    if channels < antennas {
        return Err(Error::bad_input(format_args!(
            "{name}: its number of channels (core:num_channels in SigMF) is {channels}, but this node has {antennas} receive antennas"
        )));
    } else if channels > antennas {
        tracing::warn!("{name}: using the first {antennas} of its {channels} channels");
    }
    let air_hz = needs.sample_rate_hz;
    let sample_rate_hz = options.rate_hz.or(reader.sample_rate_hz).unwrap_or_else(|| {
        tracing::warn!("{name}: no sample rate is given; taking it as {air_hz} Hz (--rate sets another)");
        air_hz
    });
    check_rate(sample_rate_hz, needs).map_err(|fault| {
        Error::bad_input(format_args!(
            "{name}: its sample rate {fault}. If the stated rate is wrong, give the true one with --rate"
        ))
    })?;
    let mut frequency_hz = options.centre_hz.or(reader.frequency_hz).unwrap_or(needs.frequency_hz);
    // The flag is believed while the carrier is in the band, and a file while the whole signal is.
    let needed_hz = if options.centre_hz.is_some() { 0.0 } else { LEAST_RATE_SHARE * air_hz };
    if 2.0 * (frequency_hz - needs.frequency_hz).abs() + needed_hz > sample_rate_hz {
        tracing::warn!(
            "{name}: it was recorded at {frequency_hz:?} Hz, but air.frequency_hz is {}; taking the signal to be \
             at its centre. Clock errors are tracked better when the two agree",
            needs.frequency_hz
        );
        frequency_hz = needs.frequency_hz;
    }
    tracing::info!("{name}: reading {}, rate {sample_rate_hz} Hz, centre {frequency_hz} Hz", reader.format);
    Ok(RadioNeeds { sample_rate_hz, frequency_hz, ..*needs })
}

/// The rate and centre frequency to write at: those of the input, unless they could not be stated or kept.
fn describe_output(
    path: &Path,
    options: &FileOptions,
    recorded: &RadioNeeds,
    needs: &RadioNeeds,
) -> Result<RadioNeeds> {
    let sample_rate_hz = options.tx_rate_hz.unwrap_or(recorded.sample_rate_hz);
    check_rate(sample_rate_hz, needs).map_err(|fault| Error::bad_input(format_args!("--tx-rate {fault}")))?;
    let on_carrier = options.tx_rate_hz.is_some() || is_headerless(path, options.tx_format);
    Ok(RadioNeeds { sample_rate_hz, ..if on_carrier { *needs } else { *recorded } })
}

struct FileRadio {
    input: Option<Reader>,
    recorded: RadioNeeds,
    output: Option<Output>,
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
        while self.written_until < end && !output.is_closed() {
            let time = self.written_until;
            let count = (end - time).min(1 << 14) as usize;
            self.timeline.render(time, count, &mut self.block);
            with_slices(&self.block, .., |block| output.write(time, block))?;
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
        // A pipe may lead to a radio, which needs the silences as they pass.
        if self.input.is_some() || self.output.as_ref().is_some_and(Output::is_pipe) {
            self.write_until(self.now)?;
        }
        if self.output.as_ref().is_some_and(Output::is_closed) {
            return Ok(Received::End);
        }
        let (time, count) = match &mut self.input {
            None => (self.now, TICK_SAMPLES),
            Some(input) => match input.read(buffers)? {
                None => return Ok(Received::End),
                Some((_, 0)) => return Ok(Received::Nothing),
                Some((time, count)) => {
                    self.written_until = time;
                    (time, count)
                }
            },
        };
        self.now = time + count as i64;
        Ok(Received::Samples { time, count })
    }

    fn last_input(&self) -> Option<Input<'_>> {
        let reader = self.input.as_ref()?;
        let form = Form {
            format: reader.format,
            channels: reader.channels,
            swapped: reader.swap_iq,
            ..Form::of(&self.recorded)
        };
        Some(Input { bytes: reader.stored()?, form })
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
        self.output.take().map_or(Ok(()), Output::finish)
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use tempfile::TempDir;

    use super::*;
    use crate::mac::AirSettings;
    use crate::radio::Recorder;

    fn open(options: FileOptions, needs: &RadioNeeds) -> Result<Box<dyn Radio>> {
        super::open(&options, needs, std::sync::Arc::new(|| false))
    }

    fn needs(antennas: (usize, usize)) -> RadioNeeds {
        RadioNeeds::new(&AirSettings::default(), antennas)
    }

    fn record(path: &Path, needs: &RadioNeeds, stretches: &[(i64, &[Sample])]) {
        let mut recorder = Recorder::create(path, needs).unwrap();
        stretches.iter().for_each(|(time, samples)| recorder.write(*time, &[samples]).unwrap());
        recorder.finish().unwrap();
    }

    /// Reads to the end, and gives every sample with its time.
    fn hear(radio: &mut dyn Radio) -> Vec<(i64, Sample)> {
        let (mut heard, mut block) = (Vec::new(), [Vec::new()]);
        loop {
            match radio.read(&mut block).unwrap() {
                Received::Samples { time, .. } => heard.extend((time..).zip(block[0].iter().copied())),
                Received::Nothing => {}
                Received::End => return heard,
            }
        }
    }

    fn hear_file(path: &Path) -> Vec<(i64, Sample)> {
        let options = FileOptions { rx: Some(path.into()), ..FileOptions::default() };
        hear(open(options, &needs((1, 0))).unwrap().as_mut())
    }

    fn relay(folder: &TempDir) -> Result<Box<dyn Radio>> {
        let [rx, tx] = ["in", "out"].map(|name| Some(folder.path().join(name)));
        open(FileOptions { rx, tx, ..FileOptions::default() }, &needs((1, 1)))
    }

    #[test]
    fn a_relays_output_has_the_clock_and_gaps_of_its_input_and_then_its_last_burst() {
        let folder = TempDir::new().unwrap();
        let silence = [Sample::ZERO; 20_000];
        record(&folder.path().join("in"), &needs((1, 0)), &[(0, &silence), (30_000, &silence)]);
        let mut radio = relay(&folder).unwrap();
        for time in [5, 16_380, 19_995, 25_000] {
            radio.transmit(time, &[&[Sample::ONE; 10]]).unwrap();
        }
        hear(radio.as_mut());
        radio.transmit(49_999, &[&[Sample::ONE; 10]]).unwrap();
        assert_eq!((radio.next_event(), radio.next_event()), (Some(RadioEvent::Late), None));
        radio.transmit(50_100, &[&[Sample::ONE; 10]]).unwrap();
        radio.close().unwrap();

        let output = hear_file(&folder.path().join("out"));
        assert!(output.iter().map(|&(time, _)| time).eq((0..20_000).chain(30_000..50_110)));
        let loud = output.iter().filter(|(_, sample)| *sample == Sample::ONE).map(|&(time, _)| time);
        assert!(loud.eq([5..15, 16_380..16_390, 19_995..20_000, 50_100..50_110].into_iter().flatten()));
    }

    #[test]
    fn a_sources_file_runs_from_time_0_to_the_end_of_its_last_burst() {
        let folder = TempDir::new().unwrap();
        let tx = folder.path().join("out");
        let mut radio =
            open(FileOptions { tx: Some(tx.clone()), ..FileOptions::default() }, &needs((0, 1))).unwrap();
        radio.transmit(3, &[&[Sample::I]]).unwrap();
        for _ in 0..5 {
            assert!(matches!(radio.read(&mut []), Ok(Received::Samples { .. })));
        }
        radio.close().unwrap();
        assert_eq!(hear_file(&tx), [(0, Sample::ZERO), (1, Sample::ZERO), (2, Sample::ZERO), (3, Sample::I)]);
    }

    #[test]
    fn recordings_at_another_rate_and_centre_are_converted_both_ways() {
        let tone = |hz: f64, seconds: f64| Sample::cis((TAU * (hz * seconds).fract()) as f32);
        let folder = TempDir::new().unwrap();
        let wide = RadioNeeds { sample_rate_hz: 7.68e6, frequency_hz: 2.45e9 - 1.5e6, ..needs((1, 0)) };
        let input: Vec<Sample> = (0..76_800).map(|n| tone(1.8e6, f64::from(n) / 7.68e6)).collect();
        record(&folder.path().join("in"), &wide, &[(0, &input)]);
        let at_air_rate = |time: i64| tone(0.3e6, time as f64 / 2e6);
        let burst: Vec<Sample> = (7001..12_000).map(at_air_rate).collect();

        let mut radio = relay(&folder).unwrap();
        radio.transmit(7001, &[&burst]).unwrap();
        let heard = hear(radio.as_mut());
        radio.close().unwrap();

        let sent = hear_file(&folder.path().join("out"));
        assert_eq!((heard.len(), sent.len()), (20_000, 20_000));
        for &(time, sample) in heard[100..19_900].iter().chain(&sent[7100..11_900]) {
            assert!((sample - at_air_rate(time)).norm() < 0.01, "at {time}");
        }
        assert_eq!(std::fs::metadata(folder.path().join("out.sigmf-data")).unwrap().len(), 76_800 * 8);
    }

    #[test]
    fn an_output_at_its_own_rate_is_on_the_carrier_and_keeps_time() {
        let tone = |time: i64| Sample::cis((TAU * (0.15 * time as f64).fract()) as f32) * 0.5;
        let folder = TempDir::new().unwrap();
        let wide = RadioNeeds { sample_rate_hz: 6e6, frequency_hz: 2.45e9 + 1.5e6, ..needs((1, 0)) };
        record(&folder.path().join("in"), &wide, &[(0, &vec![Sample::ZERO; 60_000])]);
        for (name, read_as) in [("out.sigmf", "out.sigmf"), ("out", "out_2.5Msps.cs16")] {
            let [rx, tx] = ["in", name].map(|name| Some(folder.path().join(name)));
            let (tx_format, tx_rate_hz) = ("ci16".parse().ok(), Some(2.5e6));
            let options = FileOptions { rx, tx, tx_format, tx_rate_hz, ..FileOptions::default() };
            let mut radio = open(options, &needs((1, 1))).unwrap();
            radio.transmit(7001, &[&(7001..12_000).map(tone).collect::<Vec<_>>()]).unwrap();
            hear(radio.as_mut());
            radio.close().unwrap();
            std::fs::rename(folder.path().join(name), folder.path().join(read_as)).unwrap();
            let sent = hear_file(&folder.path().join(read_as));
            assert_eq!(sent.len(), 20_000);
            assert!(sent[7100..11_900].iter().all(|&(time, sample)| (sample - tone(time)).norm() < 0.01));
        }
    }

    #[test]
    fn a_rate_that_cannot_hold_the_signal_is_refused() {
        let folder = TempDir::new().unwrap();
        for sample_rate_hz in [1e6, 0.0, -2e6, 1e300] {
            record(
                &folder.path().join("in"),
                &RadioNeeds { sample_rate_hz, ..needs((1, 0)) },
                &[(0, &[Sample::I])],
            );
            assert!(matches!(relay(&folder), Err(Error::BadInput(fault)) if fault.contains("--rate")));
        }
    }
}
