//! Stand-ins for a USRP and a HackRF, with the faults reported of real ones. Each hears a prepared signal and
//! keeps what leaves its antenna, on a clock that moves only while the host waits. What a real device would
//! suffer in silence is kept in `complaints`.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use soapysdr::ErrorCode;

use super::port::{Outcome, Port, Traits};
use super::setup::stream_channels;
use crate::dsp::Sample;
use crate::radio::RadioNeeds;

const NS_PER_SAMPLE: i64 = 500;
/// A device with a GPS clock counts from 1970.
const EPOCH_NS: i64 = 1_700_000_000_000_000_000;
const USRP_FIFO: i64 = 16 * 2040;
pub(super) const HACKRF_BLOCK: usize = 131_072;

#[derive(Clone, Debug, Default)]
pub(super) struct Faults {
    /// A HackRF's time to switch direction, in ms.
    pub turnaround_ms: Option<Range<i64>>,
    pub short_writes: bool,
    /// No late burst is reported, but one that never was is.
    pub false_status: bool,
    /// Samples spoilt at the start of each burst.
    pub transient_samples: usize,
    /// How fast the timestamps run.
    pub time_scale: Option<i64>,
    pub read_samples: Option<usize>,
    /// Times for which the host is away after a read.
    pub host_stall: Option<Range<i64>>,
    /// Times that an overflow loses.
    pub overflow: Option<Range<i64>>,
    /// The receiver stops at this time, and needs this many restarts.
    pub hang: Option<(i64, u32)>,
}

#[derive(Default)]
pub(super) struct Mock {
    is_hackrf: bool,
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
    reports: VecDeque<ErrorCode>,
    part_block: Vec<Sample>,
    /// The bursts, or the spells of transmitting.
    pub bursts: Vec<Range<i64>>,
    pub complaints: Vec<&'static str>,
}

fn fault<T>(code: ErrorCode) -> Outcome<T> {
    Err(soapysdr::Error { code, message: String::new() })
}

impl Mock {
    pub(super) fn usrp(faults: Faults) -> Self {
        let reports = faults.false_status.then_some(ErrorCode::TimeError).into_iter().collect();
        Self { faults, reports, ..Self::default() }
    }

    pub(super) fn hackrf(faults: Faults) -> Self {
        Self { is_hackrf: true, faults, ..Self::default() }
    }

    pub(super) fn set_up(&mut self, needs: &RadioNeeds) -> Traits {
        self.channels = stream_channels(needs, !self.is_hackrf && needs.tx_antennas > 0, 2);
        assert!(![(2, 1), (1, 2)].contains(&self.channels), "a B210 refuses these channels");
        self.air = vec![Vec::new(); self.channels.1];
        let block = if self.is_hackrf { HACKRF_BLOCK } else { 2040 };
        Traits {
            rx_channels: self.channels.0,
            tx_channels: self.channels.1,
            rx_block: self.faults.read_samples.unwrap_or(block),
            tx_block: block,
            sends_8_bits: self.is_hackrf,
            full_duplex: !self.is_hackrf,
            claims_time: !self.is_hackrf,
            virtual_time: false,
        }
    }

    fn random(&mut self, range: Range<i64>) -> i64 {
        self.rng.get_or_insert_with(|| StdRng::seed_from_u64(7)).random_range(range)
    }

    fn switch_direction(&mut self) {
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

    fn write_usrp(&mut self, buffers: &[&[Sample]], at_ns: Option<i64>, end: bool) -> Outcome<usize> {
        let waiting = self.bursts.iter().map(|burst| (burst.end - burst.start.max(self.now)).max(0));
        let mut room = (USRP_FIFO - waiting.sum::<i64>()).max(0);
        if self.faults.short_writes {
            room = room.min(self.random(-300..3000).max(0));
        }
        let count = buffers[0].len().min(room as usize);
        if count == 0 {
            return fault(ErrorCode::Timeout);
        }
        let time = at_ns.map(|at_ns| (at_ns - EPOCH_NS) / NS_PER_SAMPLE);
        match (time, self.tx_time) {
            (Some(_), Some(_)) => self.complaints.push("a time inside a burst"),
            (None, None) => self.complaints.push("a burst with no time"),
            (Some(time), None) if time < self.now => {
                self.complaints.push("a late burst");
                self.reports.extend((!self.faults.false_status).then_some(ErrorCode::TimeError));
                self.dropping = true;
            }
            (Some(time), None) => self.bursts.push(time..time),
            (None, Some(time)) if time < self.now && !self.dropping => {
                self.complaints.push("an underflow");
                self.dropping = true;
            }
            (None, Some(_)) => {}
        }
        self.tx_time = time.or(self.tx_time);
        if let Some(time) = self.tx_time.filter(|_| !self.dropping) {
            self.emit(time, buffers, count);
        }
        if end && count == buffers[0].len() {
            (self.tx_time, self.dropping) = (None, false);
        }
        Ok(count)
    }

    /// Times and end flags are ignored, and only whole blocks leave, behind four of zeros.
    fn write_hackrf(&mut self, samples: &[Sample]) -> usize {
        let block = HACKRF_BLOCK as i64;
        let time = self.tx_time.unwrap_or_else(|| {
            self.switch_direction();
            self.bursts.push(self.now..self.now);
            self.reports.push_back(ErrorCode::Underflow);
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
        if self.is_hackrf {
            self.cancel_hackrf();
        } else if self.tx_time.is_some() || self.bursts.last().is_some_and(|burst| burst.end > self.now) {
            self.complaints.push("closed inside a burst");
        }
        Ok(())
    }

    fn read(&mut self, buffers: &mut [&mut [Sample]], timeout: Duration) -> Outcome<(usize, i64)> {
        if let Some(end) = self.tx_time.filter(|_| self.is_hackrf) {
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
        }
        self.rx_time = Some(time + count as i64);
        self.now = self.now.max(time + count as i64);
        if let Some(stall) = self.faults.host_stall.take_if(|stall| time >= stall.start) {
            self.now = stall.end;
        }
        let scale = self.faults.time_scale.unwrap_or(i64::from(!self.is_hackrf));
        Ok((count, if scale == 0 { 0 } else { EPOCH_NS + scale * time * NS_PER_SAMPLE }))
    }

    fn write(&mut self, buffers: &[&[Sample]], at_ns: Option<i64>, end: bool, _: Duration) -> Outcome<usize> {
        if self.is_hackrf { Ok(self.write_hackrf(buffers[0])) } else { self.write_usrp(buffers, at_ns, end) }
    }

    fn status(&mut self) -> Outcome<()> {
        fault(self.reports.pop_front().unwrap_or(ErrorCode::Timeout))
    }

    fn hardware_ns(&mut self) -> Outcome<i64> {
        Ok(EPOCH_NS + self.now * NS_PER_SAMPLE)
    }

    fn wall(&self) -> Duration {
        Duration::from_nanos((self.now * NS_PER_SAMPLE) as u64)
    }
}
