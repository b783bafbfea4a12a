//! The streaming calls of a device, thin enough for a test to stand in for them.

use std::time::{Duration, Instant};

use soapysdr::{Device, Direction, ErrorCode, RxStream, TxStream};

use super::driver::Driver;
use super::stages::{self, AMPLIFIER};
use crate::dsp::Sample;
use crate::error::Error;

/// SoapySDR's flag for a report that has a time.
const HAS_TIME: i32 = 1 << 2;

/// The message of a driver's error is often empty, so its code is shown too.
pub(super) fn explain(error: &soapysdr::Error) -> String {
    if error.message.is_empty() { format!("{:?}", error.code) } else { error.message.clone() }
}

pub(super) fn lost_radio(error: soapysdr::Error) -> Error {
    Error::failed(format_args!("the radio has failed: {}", explain(&error)))
}

pub(super) type Outcome<T> = Result<T, soapysdr::Error>;

/// What the streaming code must know of a device that has been set up.
#[derive(Clone, Copy, Debug)]
pub(super) struct Traits {
    pub driver: Driver,
    /// The channels of each stream, which may be more than the node uses. 0 where there is no stream.
    pub rx_channels: usize,
    pub tx_channels: usize,
    /// Each stream's MTU.
    pub rx_block: usize,
    pub tx_block: usize,
    /// How far ahead of its clock a device may be written to, where a write beyond that would wait.
    pub tx_ring_samples: Option<i64>,
    /// What the samples to send are multiplied by.
    pub tx_scale: f32,
    pub sends_8_bits: bool,
    pub full_duplex: bool,
    /// The driver's word, which may be false.
    pub claims_time: bool,
    /// The device is emulated and waits for us, so the wall clock says nothing about it.
    pub virtual_time: bool,
}

pub(super) trait Port: Send {
    fn start_rx(&mut self, at_ns: Option<i64>) -> Outcome<()>;
    fn stop_rx(&mut self) -> Outcome<()>;
    /// Does nothing if it has been done.
    fn start_tx(&mut self) -> Outcome<()>;
    fn stop_tx(&mut self) -> Outcome<()>;
    /// Gives the count, which may be short, and the driver's latest timestamp, which may be stale.
    fn read(&mut self, buffers: &mut [&mut [Sample]], timeout: Duration) -> Outcome<(usize, i64)>;
    /// Gives the count, which may be short.
    fn write(
        &mut self,
        buffers: &[&[Sample]],
        at_ns: Option<i64>,
        end: bool,
        timeout: Duration,
    ) -> Outcome<usize>;
    /// The next report of the transmitter and its time, without waiting. `Ok` acknowledges a burst; a timeout is no
    /// report.
    fn status(&mut self) -> (Outcome<()>, Option<i64>);
    /// Sets the overall gain of every receive channel.
    fn set_rx_gain(&mut self, gain_db: f64) -> Outcome<()>;
    /// Sets a HackRF's amplifier again. Its firmware turns it off whenever it stops or changes direction, and its
    /// driver loses a setting made for the direction that is idle.
    fn restore_amplifier(&mut self, direction: Direction) -> Outcome<()>;
    fn hardware_ns(&mut self) -> Outcome<i64>;
    /// The host's clock, from any origin.
    fn wall(&self) -> Duration;
}

/// What a HackRF's amplifier is to be in one direction.
#[derive(Clone, Copy, Debug)]
pub(super) struct Amplifier {
    pub direction: Direction,
    pub gain_db: f64,
}

pub(super) struct SoapyPort {
    pub rx: Option<RxStream<Sample>>,
    pub tx: Option<TxStream<Sample>>,
    pub device: Device,
    pub driver: Driver,
    pub rx_channels: usize,
    pub amplifiers: Vec<Amplifier>,
    pub opened: Instant,
}

fn present<T>(stream: &mut Option<T>) -> Outcome<&mut T> {
    stream.as_mut().ok_or(soapysdr::Error { code: ErrorCode::NotSupported, message: String::new() })
}

impl Port for SoapyPort {
    fn start_rx(&mut self, at_ns: Option<i64>) -> Outcome<()> {
        present(&mut self.rx)?.activate(at_ns)?;
        self.restore_amplifier(Direction::Rx)
    }

    fn stop_rx(&mut self) -> Outcome<()> {
        self.rx.as_mut().filter(|rx| rx.active()).map_or(Ok(()), |rx| rx.deactivate(None))
    }

    fn start_tx(&mut self) -> Outcome<()> {
        let tx = present(&mut self.tx)?;
        if tx.active() {
            return Ok(());
        }
        tx.activate(None)?;
        self.restore_amplifier(Direction::Tx)
    }

    fn stop_tx(&mut self) -> Outcome<()> {
        self.tx.as_mut().filter(|tx| tx.active()).map_or(Ok(()), |tx| tx.deactivate(None))
    }

    fn read(&mut self, buffers: &mut [&mut [Sample]], timeout: Duration) -> Outcome<(usize, i64)> {
        let rx = present(&mut self.rx)?;
        Ok((rx.read(buffers, timeout.as_micros() as i64)?, rx.time_ns()))
    }

    fn write(
        &mut self,
        buffers: &[&[Sample]],
        at_ns: Option<i64>,
        end: bool,
        timeout: Duration,
    ) -> Outcome<usize> {
        present(&mut self.tx)?.write(buffers, at_ns, end, timeout.as_micros() as i64)
    }

    fn status(&mut self) -> (Outcome<()>, Option<i64>) {
        let (mut flags, mut at_ns) = (0, 0);
        let report = present(&mut self.tx).and_then(|tx| tx.read_status(&mut 0, &mut flags, &mut at_ns, 0));
        (report.map(drop), (flags & HAS_TIME != 0).then_some(at_ns))
    }

    fn set_rx_gain(&mut self, gain_db: f64) -> Outcome<()> {
        (0..self.rx_channels).try_for_each(|channel| {
            stages::set_overall(&self.device, self.driver, (Direction::Rx, channel), gain_db)
        })
    }

    fn restore_amplifier(&mut self, direction: Direction) -> Outcome<()> {
        let amplifier = self.amplifiers.iter().find(|amplifier| amplifier.direction == direction);
        amplifier.map_or(Ok(()), |it| self.device.set_gain_element(direction, 0, AMPLIFIER, it.gain_db))
    }

    fn hardware_ns(&mut self) -> Outcome<i64> {
        self.device.get_hardware_time(None)
    }

    fn wall(&self) -> Duration {
        self.opened.elapsed()
    }
}
