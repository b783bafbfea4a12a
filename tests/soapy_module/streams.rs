//! Drives a device's streams directly, at 2 Msps, and measures what comes out.

use num_complex::Complex32;
use soapysdr::{Device, ErrorCode, RxStream, TxStream};

pub const BLOCK: usize = 131_072;
pub const SECOND_US: i64 = 1_000_000;
pub const MILLISECOND_NS: i64 = 1_000_000;
/// The arguments of an emulator that joins a source to a destination by a perfect wire.
pub const WIRE: &str = "direct --wait-for source,dest --start-timeout 600 --node-timeout 600 \
    --set air.frequency_hz=915e6 --set channel.snr_db=inf --set channel.fading=none \
    --set channel.clock_tolerance_ppm=0";

pub fn receiver(device: &Device) -> RxStream<Complex32> {
    let mut rx = device.rx_stream(&[0]).unwrap();
    rx.activate(None).unwrap();
    rx
}

pub fn transmitter(device: &Device, args: &str) -> TxStream<Complex32> {
    let mut tx = device.tx_stream_args(&[0], args).unwrap();
    tx.activate(None).unwrap();
    tx
}

pub fn write(tx: &mut TxStream<Complex32>, level: f32, count: usize, at_ms: Option<i64>, ends: bool) {
    let samples = vec![Complex32::new(level, 0.0); count];
    tx.write_all(&[&samples], at_ms.map(|ms| ms * MILLISECOND_NS), ends, 10 * SECOND_US).unwrap();
}

pub fn status(tx: &mut TxStream<Complex32>) -> Result<(), ErrorCode> {
    tx.read_status(&mut 0, &mut 0, &mut 0, SECOND_US / 10).map(drop).map_err(|error| error.code)
}

/// The first time at which the air is at `level`, and for how many samples in all.
pub fn spell(air: &[f32], level: f32) -> (Option<usize>, usize) {
    let near = |value: &f32| (value - level).abs() < 0.015;
    (air.iter().position(near), air.iter().filter(|value| near(value)).count())
}

/// The magnitude of what a device with timestamps hears, at each sample time up to `count`.
pub fn magnitudes(device: &Device, count: usize) -> Vec<f32> {
    let mut rx = receiver(device);
    let (mut air, mut buffer) = (Vec::new(), [Complex32::ZERO; 2040]);
    while air.len() < count {
        let count = rx.read(&mut [&mut buffer], SECOND_US).unwrap();
        air.resize(rx.time_ns() as usize / 500, 0.0);
        air.extend(buffer[..count].iter().map(|x| x.norm()));
    }
    air
}

/// The power of the noise in the next read, without its DC, against full scale.
pub fn next_level_db(rx: &mut RxStream<Complex32>) -> f32 {
    let mut buffer = vec![Complex32::ZERO; BLOCK];
    let count = rx.read(&mut [&mut buffer], 60 * SECOND_US).unwrap();
    let steps = buffer[..count].windows(2).map(|pair| (pair[1] - pair[0]).norm_sqr());
    10.0 * (steps.sum::<f32>() / (2 * count) as f32).log10()
}
