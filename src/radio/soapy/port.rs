//! The streaming calls of a device, thin enough for a test to stand in for them.

use std::time::{Duration, Instant};

use soapysdr::{Device, Direction, ErrorCode, RxStream, TxStream};

use crate::dsp::Sample;

/// The message of a driver's error is often empty, so its code is shown too.
pub(super) fn explain(error: &soapysdr::Error) -> String {
    if error.message.is_empty() { format!("{:?}", error.code) } else { error.message.clone() }
}

pub(super) type Outcome<T> = Result<T, soapysdr::Error>;

/// What the streaming code must know of a device that has been set up.
#[derive(Clone, Copy, Debug)]
pub(super) struct Traits {
    /// The channels of each stream, which may be more than the node uses. 0 where there is no stream.
    pub rx_channels: usize,
    pub tx_channels: usize,
    /// Each stream's MTU.
    pub rx_block: usize,
    pub tx_block: usize,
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
    /// The next report of the transmitter, without waiting. `Ok` acknowledges a burst; a timeout is no report.
    fn status(&mut self) -> Outcome<()>;
    fn hardware_ns(&mut self) -> Outcome<i64>;
    /// The host's clock, from any origin.
    fn wall(&self) -> Duration;
}

/// The gain of one stage of one channel.
#[derive(Clone, Debug)]
pub(super) struct StageGain {
    pub direction: Direction,
    pub channel: usize,
    pub name: String,
    pub gain_db: f64,
}

pub(super) struct SoapyPort {
    pub rx: Option<RxStream<Sample>>,
    pub tx: Option<TxStream<Sample>>,
    pub device: Device,
    /// SoapyHackRF 0.3.3 loses an amplifier setting made while its stream is idle, so these are made again.
    pub named_gains: Vec<StageGain>,
    pub opened: Instant,
}

impl SoapyPort {
    fn restore_gains(&self, direction: Direction) -> Outcome<()> {
        self.named_gains.iter().filter(|gain| gain.direction == direction).try_for_each(|gain| {
            self.device.set_gain_element(direction, gain.channel, gain.name.as_str(), gain.gain_db)
        })
    }
}

fn present<T>(stream: &mut Option<T>) -> Outcome<&mut T> {
    stream.as_mut().ok_or(soapysdr::Error { code: ErrorCode::NotSupported, message: String::new() })
}

impl Port for SoapyPort {
    fn start_rx(&mut self, at_ns: Option<i64>) -> Outcome<()> {
        present(&mut self.rx)?.activate(at_ns)?;
        self.restore_gains(Direction::Rx)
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
        self.restore_gains(Direction::Tx)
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

    fn status(&mut self) -> Outcome<()> {
        present(&mut self.tx)?.read_status(&mut 0, &mut 0, &mut 0, 0).map(drop)
    }

    fn hardware_ns(&mut self) -> Outcome<i64> {
        self.device.get_hardware_time(None)
    }

    fn wall(&self) -> Duration {
        self.opened.elapsed()
    }
}
