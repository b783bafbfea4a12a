//! Our own driver module, and its three profiles.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::sync::Once;
use std::thread;

use num_complex::{Complex, Complex32};
use soapysdr::Direction::{Rx, Tx};
use soapysdr::{Device, ErrorCode};

use crate::streams::{
    BLOCK, MILLISECOND_NS, SECOND_US, WIRE, magnitudes, next_level_db, receiver, spell, status, transmitter,
    write,
};

/// What a receiver at its initial gain makes of 1.
const LEVEL: f32 = 0.501;

/// Builds the module and hides every other. Each test calls this first.
fn load_module() {
    static LOADED: Once = Once::new();
    LOADED.call_once(|| {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/hw");
        assert!(Command::new("make").args(["-s", "-C", folder]).status().unwrap().success());
        // SAFETY: the other tests are waiting for this closure, so nothing reads the environment.
        unsafe {
            std::env::set_var("SOAPY_SDR_ROOT", format!("{folder}/build/nothing"));
            std::env::set_var("SOAPY_SDR_PLUGIN_PATH", format!("{folder}/build"));
        }
    });
}

fn open(args: &str) -> Result<Device, soapysdr::Error> {
    load_module();
    Device::new(format!("driver=cooplink,{args}").as_str())
}

/// An emulator that joins a source to a destination by a perfect wire, at the module's initial tuning.
struct Wire {
    emulator: Child,
    address: String,
}

impl Wire {
    fn new() -> Self {
        load_module();
        let mut emulator = Command::new(env!("CARGO_BIN_EXE_cooplink"))
            .args("emulator -q --json --listen 127.0.0.1:0".split(' ').chain(WIRE.split(' ')))
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut line = String::new();
        BufReader::new(emulator.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let address =
            serde_json::from_str::<serde_json::Value>(&line).unwrap()["listening"].as_str().unwrap().into();
        Self { emulator, address }
    }

    fn open(&self, node: &str, args: &str) -> Device {
        open(&format!("emulator={},node={node},{args}", self.address)).unwrap()
    }

    /// The magnitude of what is on the air at each sample time up to `count`, while `source` drives a device.
    fn watch(&self, args: &str, count: usize, source: impl FnOnce(&Device) + Send) -> Vec<f32> {
        thread::scope(|scope| {
            scope.spawn(|| source(&self.open("source", args)));
            magnitudes(&self.open("dest", "profile=b210"), count).iter().map(|x| x / LEVEL).collect()
        })
    }
}

impl Drop for Wire {
    fn drop(&mut self) {
        let _ = self.emulator.kill();
        let _ = self.emulator.wait();
    }
}

#[test]
fn every_profile_can_be_probed_with_no_emulator() {
    for (profile, channels, duplex, timed, format, mtu) in [
        ("hackrf", [1, 1], false, false, "CS8", BLOCK),
        ("b210", [2, 2], true, true, "CS16", 2040),
        ("rtlsdr", [1, 0], false, true, "CS8", BLOCK),
    ] {
        let device = open(&format!("profile={profile}")).unwrap();
        assert_eq!([Rx, Tx].map(|direction| device.num_channels(direction).unwrap()), channels);
        assert_eq!(
            (device.full_duplex(Rx, 0).unwrap(), device.has_hardware_time(None).unwrap()),
            (duplex, timed)
        );
        assert_eq!(device.native_stream_format(Rx, 0).unwrap().0.to_string(), format);
        assert_eq!(device.rx_stream::<Complex<i8>>(&[0]).unwrap().mtu().unwrap(), mtu);
        let probe =
            Command::new("SoapySDRUtil").arg(format!("--probe=driver=cooplink,profile={profile}")).output();
        assert!(String::from_utf8_lossy(&probe.unwrap().stdout).contains(&format!("hardware={profile}")));
    }
}

#[test]
fn bad_arguments_are_refused_by_name() {
    for (args, named) in [
        ("profile=lime", "hackrf, b210 or rtlsdr"),
        ("turnaround_ms=9:1", "turnaround_ms"),
        ("seed=x", "seed"),
    ] {
        assert!(open(args).err().unwrap().message.contains(named), "{args}");
    }
    let wire = Wire::new();
    let refusal = wire.open("relay9", "").rx_stream::<Complex32>(&[0]).unwrap().activate(None).unwrap_err();
    assert!(refusal.message.contains("source, dest"), "{refusal}");
}

#[test]
fn a_b210_sends_at_the_time_given_and_reports_faults_only_as_status() {
    let air = Wire::new().watch("profile=b210", 400_000, |device| {
        let mut tx = transmitter(device, "underflow_policy=next_burst");
        write(&mut tx, 0.2, 5000, Some(20), true);
        assert_eq!(status(&mut tx), Ok(()));
        write(&mut tx, 0.4, 5000, Some(21), true);
        assert_eq!(status(&mut tx), Err(ErrorCode::TimeError));
        write(&mut tx, 0.6, 5000, Some(50), false);
        assert_eq!(status(&mut tx), Err(ErrorCode::Underflow));
        drop(tx);
        let mut tx = transmitter(device, "");
        write(&mut tx, 0.8, 5000, Some(1), true);
        assert_eq!(status(&mut tx), Err(ErrorCode::TimeError));
    });
    // The first 40 samples of a burst are spoilt while the front end settles.
    assert!(air[40_000] == 0.0 && air[40_001] > 0.0 && air[44_999] > 0.19 && air[45_000] == 0.0);
    assert!(air[40_020] < 0.11 && air[40_040] > 0.19);
    assert!(spell(&air, 0.4).1 < 5, "with next_burst, nothing of a late burst leaves");
    assert!(spell(&air, 0.8).1.abs_diff(5000 - 2040 - 40) < 3, "without, only its first packet is lost");
}

#[test]
fn a_b210_that_is_held_up_discards_until_the_end_of_the_burst() {
    let air = Wire::new().watch("profile=b210,hold_up_ms=25,hold_up_every_ms=100", 390_000, |device| {
        let mut tx = transmitter(device, "underflow_policy=next_burst");
        write(&mut tx, 0.2, 300_000, Some(20), false);
        assert_eq!(status(&mut tx), Err(ErrorCode::Underflow));
        write(&mut tx, 0.4, 5000, Some(150), true);
        write(&mut tx, 0.6, 5000, Some(160), true);
        assert_eq!(status(&mut tx), Ok(()));
    });
    // The queue, of 16 ms, ran dry during the hold that began at 100 ms.
    assert!((190_000..205_000).contains(&spell(&air, 0.2).1), "{:?}", spell(&air, 0.2));
    assert!(spell(&air, 0.4).1 < 5 && spell(&air, 0.6).1 > 4950);
}

#[test]
fn a_b210_lists_fractions_of_its_present_master_clock_and_accepts_more() {
    let highest = |device: &Device| device.get_sample_rate_range(Rx, 0).unwrap().last().unwrap().maximum;
    let device = open("profile=b210,node=rates").unwrap();
    assert_eq!(highest(&device), 16e6);
    for (rate_hz, clock_hz) in [(20e6, 20e6), (2.5e6, 40e6), (61.44e6, 61.44e6)] {
        device.set_sample_rate(Rx, 0, rate_hz).unwrap();
        assert_eq!((device.sample_rate(Rx, 0).unwrap(), highest(&device)), (rate_hz, clock_hz));
    }
    assert!(device.rx_stream::<Complex32>(&[0, 1]).is_err());
    let fixed = open("profile=b210,master_clock_rate=16e6").unwrap();
    fixed.set_sample_rate(Rx, 0, 3.9e6).unwrap();
    assert_eq!(fixed.sample_rate(Rx, 0).unwrap(), 4e6);
}

#[test]
fn a_hackrf_reads_back_gains_that_it_has_rounded_or_lost() {
    let device = open("profile=hackrf,node=amplified").unwrap();
    let set = |direction, stage, gain_db| device.set_gain_element(direction, 0, stage, gain_db).unwrap();
    let mut rx = receiver(&device);
    let mut level_db = || next_level_db(&mut rx);
    let plain_db = level_db();
    set(Rx, "LNA", 23.0);
    assert_eq!((device.gain_element(Rx, 0, "LNA").unwrap(), (level_db() - plain_db).round()), (23.0, 0.0));
    device.set_gain(Tx, 0, 24.0).unwrap();
    assert_eq!(device.gain_element(Tx, 0, "AMP").unwrap(), 14.0);
    set(Rx, "AMP", 14.0);
    assert_eq!((level_db() - plain_db).round(), 14.0);
    let _tx = transmitter(&device, "");
    assert_eq!((device.gain_element(Rx, 0, "AMP").unwrap(), (level_db() - plain_db).round()), (14.0, 0.0));
}

#[test]
fn a_b210_has_its_rules_for_two_channels() {
    let device = open("profile=b210,node=pair").unwrap();
    let mut rx = device.rx_stream::<Complex32>(&[0, 1]).unwrap();
    assert!(device.tx_stream::<Complex32>(&[0]).is_err() && device.tx_stream::<Complex32>(&[0, 1]).is_ok());
    assert!(rx.activate(None).is_err());
    rx.activate(Some(10 * MILLISECOND_NS)).unwrap();
    let (mut first, mut second) = ([Complex32::ZERO; 100], [Complex32::ZERO; 100]);
    assert_eq!(rx.read(&mut [&mut first, &mut second], SECOND_US).unwrap(), 100);
    assert_eq!(rx.time_ns(), 10 * MILLISECOND_NS);
}

#[test]
fn a_b210_that_is_not_read_overflows_and_its_timestamps_show_the_gap() {
    let device = open("profile=b210,node=neglected").unwrap();
    let (mut rx, mut buffer) = (receiver(&device), [Complex32::ZERO; 2040]);
    write(&mut transmitter(&device, ""), 0.1, 200_000, None, false);
    let mut read =
        || rx.read(&mut [&mut buffer], SECOND_US).map(|_| rx.time_ns()).map_err(|error| error.code);
    let kept: Vec<i64> = (0..16).map(|_| read().unwrap()).collect();
    assert_eq!((kept[15] - kept[0], read()), (15 * 2040 * 500, Err(ErrorCode::Overflow)));
    assert!(read().unwrap() - kept[15] > 50 * MILLISECOND_NS);
}

#[test]
fn a_hackrf_adds_a_lead_in_ignores_times_wraps_and_loses_its_tail() {
    let air = Wire::new().watch("profile=hackrf,turnaround_ms=20", 12 * BLOCK, |device| {
        let (mut rx, mut tx) = (receiver(device), transmitter(device, ""));
        // 1.5 is code 190, which wraps to -66.
        for level in [0.2, 1.5, 0.4, 0.7, 0.7, 0.7, 0.7] {
            write(&mut tx, level, BLOCK, Some(9000), true);
        }
        write(&mut tx, 0.9, BLOCK - 1, None, true);
        assert_eq!(status(&mut tx), Err(ErrorCode::Underflow));
        assert_eq!(rx.read(&mut [&mut vec![Complex32::ZERO; BLOCK]], 2 * SECOND_US).unwrap(), BLOCK);
    });
    let (start, count) = spell(&air, 0.2);
    let start = start.unwrap();
    assert!(count == BLOCK && (40_000..80_000).contains(&(start - 4 * BLOCK)), "{count} from {start}");
    assert_eq!(spell(&air, 66.0 / 127.0), (Some(start + BLOCK), BLOCK));
    assert!(
        (BLOCK - 16_384..BLOCK - 8000).contains(&spell(&air, 0.4).1),
        "the device's own buffer is lost too"
    );
    assert_eq!((spell(&air, 0.7).1, spell(&air, 0.9).1), (0, 0));
}

#[test]
fn a_hackrf_has_a_dc_spike_and_clips_at_high_gain() {
    let device = open("profile=hackrf,node=loud").unwrap();
    let (mut rx, mut buffer) =
        (device.rx_stream::<Complex<i8>>(&[0]).unwrap(), vec![Complex::new(0, 0); BLOCK]);
    rx.activate(None).unwrap();
    rx.read(&mut [&mut buffer], SECOND_US).unwrap();
    assert!(buffer.iter().map(|x| f64::from(x.re)).sum::<f64>() / BLOCK as f64 > 1.5);
    device.set_gain_element(Rx, 0, "VGA", 62.0).unwrap();
    rx.read(&mut [&mut buffer], SECOND_US).unwrap();
    assert!(buffer.iter().filter(|x| x.re == i8::MAX).count() > BLOCK / 5);
}

#[test]
fn an_rtlsdr_claims_a_clock_that_runs_twice_too_fast_and_can_be_made_to_stall() {
    let device = open("profile=rtlsdr,stall_after_ms=150").unwrap();
    let (mut rx, mut buffer) = (device.rx_stream(&[0]).unwrap(), vec![Complex32::ZERO; BLOCK]);
    assert_eq!(rx.activate(Some(0)).unwrap_err().code, ErrorCode::NotSupported);
    rx.activate(None).unwrap();
    let [first, second, third] = [(); 3].map(|()| {
        rx.read(&mut [&mut buffer], SECOND_US / 10).map(|_| rx.time_ns()).map_err(|error| error.code)
    });
    assert_eq!((second.unwrap() - first.unwrap(), third), (2 * BLOCK as i64 * 500, Err(ErrorCode::Timeout)));
}
