//! Stand-ins for the streams of a USRP, a bladeRF, a Lime, a HackRF and a Pluto, with the faults of the real ones.
//! Each hears a prepared signal and keeps what leaves its antenna, on a clock that moves only while the host waits.
//! What a real device would suffer in silence is kept in `complaints`.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use soapysdr::{Direction, ErrorCode};

use super::agc::{Agc, Converter};
use super::driver::Driver;
use super::port::{Outcome, Port, Traits};
use super::setup::stream_channels;
use super::stream::Setup;
use crate::dsp::Sample;
use crate::radio::RadioNeeds;

const NS_PER_SAMPLE: i64 = 500;
/// A device with a GPS clock counts from 1970.
const EPOCH_NS: i64 = 1_700_000_000_000_000_000;
const USRP_FIFO: i64 = 16 * 2040;
/// The block of a bladeRF and of a Pluto's transmitter, and how many of them a bladeRF's ring has.
const SMALL_BLOCK: usize = 4096;
const BLADERF_RING: i64 = 32;
const PLUTO_RX_BLOCK: usize = 65_536;
const LIME_IDLE_SAMPLES: i64 = 200_000;
pub(super) const HOLD_UP_SAMPLES: i64 = 50_000;
pub(super) const HACKRF_BLOCK: usize = 131_072;

#[derive(Clone, Debug, Default)]
pub(super) struct Faults {
    /// A HackRF's time to switch direction, in ms.
    pub turnaround_ms: Option<Range<i64>>,
    pub short_writes: bool,
    /// No fault is reported, but a late burst that never was is.
    pub false_status: bool,
    /// Samples spoilt at the start of each burst.
    pub transient_samples: usize,
    /// How fast the timestamps run.
    pub time_scale: Option<i64>,
    pub read_samples: Option<usize>,
    /// Times for which the host is away after a read.
    pub host_stall: Option<Range<i64>>,
    /// From each of these times, the next read or write is held on the bus for 25 ms.
    pub hold_ups: VecDeque<i64>,
    /// Only a write is held, and it arrives late with no sign of it.
    pub holds_writes: bool,
    /// The numbers of a Pluto's writes that fail.
    pub failed_writes: Range<usize>,
    /// Times that an overflow loses.
    pub overflow: Option<Range<i64>>,
    /// The receiver stops at this time, and needs this many restarts.
    pub hang: Option<(i64, u32)>,
}

#[derive(Default)]
pub(super) struct Mock {
    driver: Driver,
    faults: Faults,
    rng: Option<StdRng>,
    channels: (usize, usize),
    pub heard: Vec<Vec<Sample>>,
    pub air: Vec<Vec<Sample>>,
    pub now: i64,
    /// The next sample to be received, while the receiver runs.
    rx_time: Option<i64>,
    /// Where the next sample written will leave, inside a burst.
    tx_time: Option<i64>,
    dropping: bool,
    reports: VecDeque<(ErrorCode, i64)>,
    writes: usize,
    /// When a Lime was last written to, or last counted an underflow.
    fed_at: i64,
    /// The end of the zeros with which a bladeRF has filled its last buffer.
    padded_until: i64,
    /// A HackRF's amplifier is on. For each block sent and each block heard, whether it was.
    amplified: bool,
    pub amplified_blocks: [Vec<bool>; 2],
    /// With it, what is heard is multiplied by the gain, clipped and rounded.
    pub converter: Option<Converter>,
    /// Each change of the receive gain, and its time.
    pub gains: Vec<(i64, f64)>,
    part_block: Vec<Sample>,
    /// The bursts, or the spells of transmitting.
    pub bursts: Vec<Range<i64>>,
    pub complaints: Vec<&'static str>,
}

fn fault<T>(code: ErrorCode) -> Outcome<T> {
    Err(soapysdr::Error { code, message: String::new() })
}

impl Mock {
    pub(super) fn new(driver: Driver, faults: Faults) -> Self {
        let reports = faults.false_status.then_some((ErrorCode::TimeError, 0)).into_iter().collect();
        Self { driver, faults, reports, ..Self::default() }
    }

    pub(super) fn usrp(faults: Faults) -> Self {
        Self::new(Driver::Uhd, faults)
    }

    pub(super) fn hackrf(faults: Faults) -> Self {
        Self::new(Driver::HackRf, faults)
    }

    fn is_hackrf(&self) -> bool {
        self.driver == Driver::HackRf
    }

    fn is_timed(&self) -> bool {
        !matches!(self.driver, Driver::HackRf | Driver::Pluto)
    }

    pub(super) fn set_up(&mut self, needs: &RadioNeeds) -> Setup {
        self.channels = stream_channels(needs, self.is_timed() && needs.tx_antennas > 0, 2);
        assert!(![(2, 1), (1, 2)].contains(&self.channels), "a B210 refuses these channels");
        self.air = vec![Vec::new(); self.channels.1];
        let (rx_block, tx_block) = match self.driver {
            Driver::HackRf => (HACKRF_BLOCK, HACKRF_BLOCK),
            Driver::Pluto => (PLUTO_RX_BLOCK, SMALL_BLOCK),
            Driver::BladeRf => (SMALL_BLOCK, SMALL_BLOCK),
            _ => (2040, 2040),
        };
        let traits = Traits {
            driver: self.driver,
            rx_channels: self.channels.0,
            tx_channels: self.channels.1,
            rx_block: self.faults.read_samples.unwrap_or(rx_block),
            tx_block,
            tx_ring_samples: (self.driver == Driver::BladeRf)
                .then_some((BLADERF_RING - 4) * SMALL_BLOCK as i64),
            tx_scale: 1.0,
            sends_8_bits: self.is_hackrf(),
            full_duplex: !self.is_hackrf(),
            claims_time: self.is_timed(),
            virtual_time: false,
        };
        self.gains.extend(self.converter.as_ref().map(|converter| (0, converter.gain_db)));
        let agc = self.converter.clone().map(|converter| Agc::new(converter, needs, needs));
        Setup { traits, actual: *needs, agc, tx_gain: None }
    }

    /// What the converter makes of the samples from `time` on.
    fn convert(&self, time: i64, samples: &mut [Sample]) {
        let Some(codes) = self.converter.as_ref().map(|converter| converter.codes as f32) else { return };
        for (index, &(from, gain_db)) in self.gains.iter().enumerate() {
            let until = self.gains.get(index + 1).map_or(i64::MAX, |next| next.0);
            let [from, until] = [from, until].map(|at| (at - time).clamp(0, samples.len() as i64) as usize);
            let gain = 10f32.powf(gain_db as f32 / 20.0);
            for part in bytemuck::cast_slice_mut::<Sample, f32>(&mut samples[from..until]) {
                *part = (*part * gain * codes).round().clamp(-codes, codes - 1.0) / codes;
            }
        }
    }

    /// The receiver's buffers fill up meanwhile, and what then arrives is lost.
    fn wait_for_the_bus(&mut self) {
        if self.faults.hold_ups.front().is_some_and(|&time| self.now >= time) {
            self.faults.hold_ups.pop_front();
            self.faults.overflow = Some(self.now + USRP_FIFO..self.now + HOLD_UP_SAMPLES);
            self.now += HOLD_UP_SAMPLES;
        }
    }

    /// A transmitter that runs dry inside a burst says so, and discards all up to the end of that burst.
    fn notice_underflow(&mut self) {
        if let Some(time) = self.tx_time.filter(|&time| self.is_timed() && time < self.now && !self.dropping)
        {
            self.complaints.push("an underflow");
            self.reports.extend((!self.faults.false_status).then_some((ErrorCode::Underflow, time)));
            self.dropping = true;
        }
        if self.driver == Driver::Lime && self.now > self.fed_at + LIME_IDLE_SAMPLES {
            self.fed_at = self.now;
            self.reports.push_back((ErrorCode::Underflow, 0));
        }
    }

    fn random(&mut self, range: Range<i64>) -> i64 {
        self.rng.get_or_insert_with(|| StdRng::seed_from_u64(7)).random_range(range)
    }

    fn switch_direction(&mut self) {
        self.amplified = false;
        self.now += 2000 * self.random(self.faults.turnaround_ms.clone().unwrap_or(10..40));
    }

    /// Between bursts the converter holds its last value.
    fn emit(&mut self, time: i64, buffers: &[&[Sample]], count: usize) {
        let burst = self.bursts.last_mut().unwrap();
        let spoilt =
            (burst.start + self.faults.transient_samples as i64 - time).clamp(0, count as i64) as usize;
        for (air, buffer) in self.air.iter_mut().zip(buffers) {
            air.resize(time as usize, air.last().copied().unwrap_or_default());
            air.extend((0..spoilt).map(|n| Sample::cis((n * n) as f32) * 0.3));
            air.extend(&buffer[spoilt..count]);
        }
        if buffers.iter().flat_map(|buffer| &buffer[..count]).any(|s| !(s.re.abs() < 1.0 && s.im.abs() < 1.0))
        {
            self.complaints.push("a sample wraps round");
        }
        burst.end = time + count as i64;
        self.tx_time = Some(burst.end);
    }

    /// The samples that have been written and have not left.
    fn waiting(&self) -> i64 {
        self.bursts.iter().map(|burst| (burst.end - burst.start.max(self.now)).max(0)).sum()
    }

    /// The driver passes whole milliseconds, and to the library 0 means for ever.
    fn write_bladerf(
        &mut self,
        buffers: &[&[Sample]],
        at_ns: Option<i64>,
        end: bool,
        timeout: Duration,
    ) -> Outcome<usize> {
        if at_ns.is_some_and(|at_ns| (at_ns - EPOCH_NS) / NS_PER_SAMPLE < self.padded_until) {
            return fault(ErrorCode::TimeError);
        }
        let (count, ring) = (buffers[0].len().min(SMALL_BLOCK), BLADERF_RING * SMALL_BLOCK as i64);
        if timeout.as_millis() == 0 {
            self.complaints.push("a write with no timeout");
        }
        while self.waiting() + count as i64 > ring {
            self.complaints.push("a write waits");
            self.now += SMALL_BLOCK as i64;
        }
        self.take_timed(buffers, count, at_ns, end);
        if let Some(burst) = self.bursts.last().filter(|_| self.tx_time.is_none()) {
            self.padded_until =
                burst.start + ((burst.end - burst.start) as usize).next_multiple_of(SMALL_BLOCK) as i64;
        }
        Ok(count)
    }

    /// A write that fails loses its block, and returns 3.
    fn write_pluto(&mut self, samples: &[Sample]) -> usize {
        self.writes += 1;
        if self.faults.failed_writes.contains(&self.writes) {
            self.now += SMALL_BLOCK as i64;
            return 3;
        }
        let (time, count) = (self.tx_time.unwrap_or(0).max(self.now), samples.len().min(SMALL_BLOCK));
        self.bursts.push(time..time);
        self.emit(time, &[samples], count);
        self.now = self.now.max(time - 3 * SMALL_BLOCK as i64);
        count
    }

    fn write_usrp(&mut self, buffers: &[&[Sample]], at_ns: Option<i64>, end: bool) -> Outcome<usize> {
        let mut room = (USRP_FIFO - self.waiting()).max(0);
        if self.faults.short_writes {
            room = room.min(self.random(-300..3000).max(0));
        }
        let count = buffers[0].len().min(room as usize);
        if count == 0 {
            return fault(ErrorCode::Timeout);
        }
        self.take_timed(buffers, count, at_ns, end);
        Ok(count)
    }

    fn take_timed(&mut self, buffers: &[&[Sample]], count: usize, at_ns: Option<i64>, end: bool) {
        self.notice_underflow();
        self.fed_at = self.now;
        let time = at_ns.map(|at_ns| (at_ns - EPOCH_NS) / NS_PER_SAMPLE);
        match (time, self.tx_time) {
            (Some(_), Some(_)) => self.complaints.push("a time inside a burst"),
            (None, None) => self.complaints.push("a burst with no time"),
            (Some(time), None)
                if time < self.now.max(self.bursts.last().map_or(0, |burst| burst.end + 1)) =>
            {
                self.complaints.push("a late burst");
                self.reports.extend((!self.faults.false_status).then_some((ErrorCode::TimeError, self.now)));
                self.dropping = true;
            }
            (Some(time), None) => self.bursts.push(time..time),
            (None, Some(_)) => {}
        }
        self.tx_time = time.or(self.tx_time);
        if let Some(time) = self.tx_time.filter(|_| !self.dropping) {
            self.emit(time, buffers, count);
        }
        if end && count == buffers[0].len() {
            (self.tx_time, self.dropping) = (None, false);
        }
    }

    /// Times and end flags are ignored, and only whole blocks leave, behind four of zeros.
    fn write_hackrf(&mut self, samples: &[Sample]) -> usize {
        let block = HACKRF_BLOCK as i64;
        // The block before this one has yet to leave.
        self.amplified_blocks[0].extend(self.tx_time.map(|_| self.amplified));
        let time = self.tx_time.unwrap_or_else(|| {
            self.switch_direction();
            self.bursts.push(self.now..self.now);
            self.reports.push_back((ErrorCode::Underflow, 0));
            self.now + 4 * block
        });
        (self.rx_time, self.tx_time) = (None, Some(time));
        let count = samples.len().min(HACKRF_BLOCK - self.part_block.len());
        self.part_block.extend(&samples[..count]);
        if self.part_block.len() == HACKRF_BLOCK {
            let whole = std::mem::take(&mut self.part_block);
            self.emit(time, &[&whole], HACKRF_BLOCK);
            self.now = self.now.max(time + block - (15 + 4) * block);
        }
        count
    }

    /// Whatever has not left the antenna is lost.
    fn cancel_hackrf(&mut self) {
        if self.tx_time.take().is_some() {
            let kept = (self.now as usize).min(self.air[0].len());
            if self.air[0].drain(kept..).chain(self.part_block.drain(..)).any(|sample| sample != Sample::ZERO)
            {
                self.complaints.push("a burst is cut short");
            }
        }
    }
}

impl Port for &mut Mock {
    fn start_rx(&mut self, at_ns: Option<i64>) -> Outcome<()> {
        if self.channels.0 == 2 && at_ns.is_none() {
            return fault(ErrorCode::Other);
        }
        self.faults.hang = match self.faults.hang {
            Some((time, 1)) if self.now >= time => None,
            Some((time, restarts)) if self.now >= time => Some((time, restarts - 1)),
            hang => hang,
        };
        self.amplified = true;
        self.rx_time = Some(at_ns.map_or(self.now, |at_ns| (at_ns - EPOCH_NS) / NS_PER_SAMPLE));
        Ok(())
    }

    fn stop_rx(&mut self) -> Outcome<()> {
        self.rx_time = None;
        Ok(())
    }

    fn start_tx(&mut self) -> Outcome<()> {
        Ok(())
    }

    fn stop_tx(&mut self) -> Outcome<()> {
        if self.is_hackrf() {
            self.cancel_hackrf();
        } else if self.is_timed() && (self.tx_time.is_some() || self.waiting() > 0) {
            self.complaints.push("closed inside a burst");
        }
        Ok(())
    }

    fn read(&mut self, buffers: &mut [&mut [Sample]], timeout: Duration) -> Outcome<(usize, i64)> {
        if !self.faults.holds_writes {
            self.wait_for_the_bus();
        }
        if let Some(end) = self.tx_time.filter(|_| self.is_hackrf()) {
            // The ring empties; the four transfers and the device's own buffer do not.
            self.now = self.now.max(end - 4 * HACKRF_BLOCK as i64 - 16_384);
            self.cancel_hackrf();
            self.switch_direction();
            self.rx_time = Some(self.now);
        }
        let Some(time) = self.rx_time.filter(|_| self.faults.hang.is_none_or(|(from, _)| self.now < from))
        else {
            self.now += timeout.as_nanos() as i64 / NS_PER_SAMPLE;
            return fault(ErrorCode::Timeout);
        };
        if let Some(lost) = self.faults.overflow.take_if(|lost| time >= lost.start) {
            self.rx_time = Some(lost.end);
            return fault(ErrorCode::Overflow);
        }
        let count = buffers[0].len();
        for (channel, buffer) in buffers.iter_mut().enumerate() {
            let heard =
                self.heard.get(channel).and_then(|heard| heard.get(time as usize..)).unwrap_or_default();
            buffer.fill(Sample::ZERO);
            buffer.iter_mut().zip(heard).for_each(|(sample, heard)| *sample = *heard);
            self.convert(time, buffer);
        }
        self.amplified_blocks[1].extend(self.is_hackrf().then_some(self.amplified));
        self.rx_time = Some(time + count as i64);
        self.now = self.now.max(time + count as i64);
        if let Some(stall) = self.faults.host_stall.take_if(|stall| time >= stall.start) {
            self.now = stall.end;
        }
        let scale = self.faults.time_scale.unwrap_or(i64::from(self.is_timed()));
        Ok((count, if scale == 0 { 0 } else { EPOCH_NS + scale * time * NS_PER_SAMPLE }))
    }

    fn write(
        &mut self,
        buffers: &[&[Sample]],
        at_ns: Option<i64>,
        end: bool,
        timeout: Duration,
    ) -> Outcome<usize> {
        self.wait_for_the_bus();
        match self.driver {
            Driver::HackRf => Ok(self.write_hackrf(buffers[0])),
            Driver::Pluto => Ok(self.write_pluto(buffers[0])),
            Driver::BladeRf => self.write_bladerf(buffers, at_ns, end, timeout),
            _ => self.write_usrp(buffers, at_ns, end),
        }
    }

    fn status(&mut self) -> (Outcome<()>, Option<i64>) {
        self.notice_underflow();
        let (code, time) = self.reports.pop_front().unwrap_or((ErrorCode::Timeout, 0));
        (fault(code), Some(EPOCH_NS + time * NS_PER_SAMPLE))
    }

    fn set_rx_gain(&mut self, gain_db: f64) -> Outcome<()> {
        assert!(self.converter.as_ref().unwrap().steps_db.contains(&gain_db));
        self.gains.push((self.now, gain_db));
        Ok(())
    }

    fn restore_amplifier(&mut self, direction: Direction) -> Outcome<()> {
        // It reaches the hardware only in the direction that is running.
        self.amplified |= (direction == Direction::Tx) == self.tx_time.is_some();
        Ok(())
    }

    fn hardware_ns(&mut self) -> Outcome<i64> {
        Ok(EPOCH_NS + self.now * NS_PER_SAMPLE)
    }

    fn wall(&self) -> Duration {
        Duration::from_nanos((self.now * NS_PER_SAMPLE) as u64)
    }
}
