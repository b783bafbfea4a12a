//! Debian's driver modules, over the stand-ins for the vendors' libraries.

use std::process::Command;
use std::thread;

use num_complex::Complex32;
use soapysdr::Direction::{Rx, Tx};
use soapysdr::{Device, ErrorCode};

use crate::streams::{
    BLOCK, MILLISECOND_NS, SECOND_US, WIRE, magnitudes, next_level_db, receiver, spell, transmitter, write,
};

/// One receiver and its noise, which is at −32 dB of full scale where the gain leaves it unscaled.
const NOISE: &str = "direct --snr 20 --set air.frequency_hz=915e6 --wait-for dest --node-timeout 600";

/// Runs the calling test again in a process that has the stand-ins, where it runs `test`.
fn with_stand_ins(emulator: &str, radios: &[&str], test: impl FnOnce()) {
    if std::env::var_os("COOPLINK_RADIOS").is_some() {
        return test();
    }
    let output = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/with-stand-ins"))
        .env("COOPLINK", env!("CARGO_BIN_EXE_cooplink"))
        .args(emulator.split(' '))
        .args(radios.iter().flat_map(|radio| ["--radio", radio]))
        .arg("--")
        .arg(std::env::current_exe().unwrap())
        .args(["--exact", thread::current().name().unwrap()])
        .output()
        .unwrap();
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
    assert!(output.status.success() && stdout.contains(" 1 passed"), "{stdout}{stderr}");
}

fn open(args: &str) -> Device {
    let device = Device::new(args).unwrap();
    for direction in [Rx, Tx].into_iter().filter(|&it| device.num_channels(it).unwrap() > 0) {
        device.set_sample_rate(direction, 0, 2e6).unwrap();
        device.set_frequency(direction, 0, 915e6, "").unwrap();
    }
    device.set_gain_mode(Rx, 0, false).unwrap();
    device
}

/// What bladeRF `de` hears at a gain of 1, while `source` drives another device.
fn watch(args: &str, count: usize, source: impl FnOnce(Device) + Send) -> Vec<f32> {
    let (sender, watcher) = (open(args), open("driver=bladerf,serial=de"));
    watcher.set_gain_element(Rx, 0, "full", 40.0).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| source(sender));
        magnitudes(&watcher, count)
    })
}

#[test]
fn each_driver_lists_and_matches_serials_in_its_own_way() {
    let radios = ["hackrf:1111=source", "hackrf:2222=dest", "rtlsdr:7=dest", "bladerf:abcd=dest"];
    with_stand_ins("direct", &radios, || {
        let found = |args: &str| soapysdr::enumerate(args).unwrap().len();
        assert_eq!([found(""), found("driver=hackrf"), found("driver=rtlsdr,serial=7")], [4, 2, 1]);
        assert_eq!(found("driver=hackrf,serial=1111"), 0);
        assert_eq!(found(&format!("driver=hackrf,serial={:032}", 1111)), 1);
        assert_eq!([found("driver=bladerf,serial=ab"), found("driver=bladerf,serial=cd")], [1, 0]);

        let _claimed = Device::new("driver=hackrf,hackrf=0").unwrap();
        let listed = Command::new("SoapySDRUtil").arg("--find=driver=hackrf").output().unwrap().stdout;
        let listed = String::from_utf8_lossy(&listed);
        assert!(listed.contains("2222") && !listed.contains("1111"), "another process is shown {listed}");
    });
}

#[test]
fn a_hackrf_sends_a_lead_in_at_its_gain_and_loses_its_tail() {
    with_stand_ins(WIRE, &["hackrf:1=source", "bladerf:de=dest"], || {
        let air = watch("driver=hackrf", 12 * BLOCK, |device| {
            device.set_gain_element(Tx, 0, "VGA", 6.0).unwrap();
            let (mut rx, mut tx) = (receiver(&device), transmitter(&device, ""));
            for level in [0.1, 0.2, 0.3, 0.4, 0.4, 0.4, 0.4] {
                write(&mut tx, level, BLOCK, None, true);
            }
            next_level_db(&mut rx);
        });
        let (start, count) = spell(&air, 0.2);
        assert!(
            count == BLOCK && (20_000..110_000).contains(&(start.unwrap() - 4 * BLOCK)),
            "{count} from {start:?}"
        );
        assert_eq!(spell(&air, 0.4), (start.map(|start| start + BLOCK), BLOCK));
        assert!((BLOCK - 16_384..BLOCK - 8000).contains(&spell(&air, 0.6).1), "its own buffer is lost too");
        assert_eq!(spell(&air, 0.8).1, 0);
    });
}

#[test]
fn a_hackrf_rounds_its_gains_down_and_turns_its_amplifier_off_at_each_stop() {
    with_stand_ins(NOISE, &["hackrf:1=dest"], || {
        let device = open("driver=hackrf");
        let set = |direction, stage, gain_db| device.set_gain_element(direction, 0, stage, gain_db).unwrap();
        let mut rx = receiver(&device);
        assert!(next_level_db(&mut rx) < -43.0, "the gains that it shows at first have not been written");
        // A gain acts on what is heard next, so one transfer is mixed.
        let mut level_db = || [(); 2].map(|()| next_level_db(&mut rx))[1];
        set(Rx, "LNA", 24.0);
        set(Rx, "VGA", 18.0);
        let plain_db = level_db();
        assert!((plain_db + 28.0).abs() < 1.5, "{plain_db}");
        set(Rx, "LNA", 31.0);
        set(Rx, "VGA", 21.0);
        assert_eq!(
            (device.gain_element(Rx, 0, "LNA").unwrap(), (level_db() - plain_db).round()),
            (31.0, 2.0)
        );
        set(Tx, "AMP", 14.0);
        set(Rx, "AMP", 14.0);
        assert_eq!((level_db() - plain_db).round(), 13.0);
        let _tx = transmitter(&device, "");
        assert_eq!(
            (device.gain_element(Rx, 0, "AMP").unwrap(), (level_db() - plain_db).round()),
            (14.0, 2.0)
        );
        set(Rx, "VGA", 62.0);
        assert!((1.5..3.2).contains(&level_db()), "clipping at full scale in I and Q allows 3 dB");
    });
}

#[test]
fn an_rtlsdr_rounds_its_gain_up_and_its_driver_counts_time_twice() {
    with_stand_ins(NOISE, &["rtlsdr:1=dest"], || {
        let device = open("driver=rtlsdr");
        assert!(device.set_sample_rate(Rx, 0, 500e3).is_err());
        device.set_sample_rate(Rx, 0, 2e6).unwrap();
        let mut rx = receiver(&device);
        // The driver drops the fraction, and the tuner has 33.8, 43.4, 43.9, 44.5 and 48 dB.
        let [low, middle, high] = [33.0, 43.9, 45.0].map(|gain_db| {
            device.set_gain(Rx, 0, gain_db).unwrap();
            [(); 2].map(|()| (next_level_db(&mut rx), rx.time_ns()))[1]
        });
        assert!((middle.0 - low.0 - (43.4 - 33.8)).abs() < 0.2, "{low:?} {middle:?}");
        assert!((high.0 - low.0 - (48.0 - 33.8)).abs() < 0.2, "{low:?} {high:?}");
        assert_eq!(middle.1 - low.1, 2 * 2 * BLOCK as i64 * 500);
    });
}

#[test]
fn a_bladerf_obeys_times_but_sends_what_is_late_without_a_word() {
    with_stand_ins(WIRE, &["bladerf:50=source", "bladerf:de=dest"], || {
        let air = watch("driver=bladerf,serial=50", 400_000, |device| {
            device.set_gain(Tx, 0, 0.0).unwrap();
            let mut tx = transmitter(&device, "");
            write(&mut tx, 0.2, 1000, Some(20), true);
            // The end of a burst takes the time of its whole buffer, 4064 samples.
            let refusal = tx.write(&[&[Complex32::ONE]], Some(22 * MILLISECOND_NS), true, SECOND_US);
            assert_eq!(refusal.unwrap_err().code, ErrorCode::TimeError);
            write(&mut tx, 0.4, 1000, Some(23), false);
            write(&mut tx, 0.5, 1000, Some(24), true);
            while device.get_hardware_time(None).unwrap() < 100 * MILLISECOND_NS {}
            device.set_gain(Tx, 0, 6.0).unwrap();
            write(&mut tx, 0.3, 1000, Some(50), true);
            write(&mut tx, 0.4, 4000, Some(120), false);
            while device.get_hardware_time(None).unwrap() < 150 * MILLISECOND_NS {
                let status = tx.read_status(&mut 0, &mut 0, &mut 0, 0).map_err(|error| error.code);
                assert!(matches!(status, Ok(_) | Err(ErrorCode::Timeout)), "{status:?}");
            }
        });
        assert_eq!(
            [0.2, 0.4, 0.5].map(|level| spell(&air, level)),
            [40_000, 46_000, 48_000].map(|at| (Some(at), 1000))
        );
        let (start, count) = spell(&air, 0.6);
        assert!(count == 1000 && (200_000..210_000).contains(&start.unwrap()), "{count} from {start:?}");
        assert_eq!(spell(&air, 0.8).1, 0, "a part-filled buffer stays on the host");
    });
}

#[test]
fn a_bladerf_waits_for_ever_when_told_not_to_wait_and_its_timestamps_show_the_gap() {
    with_stand_ins(NOISE, &["bladerf:1=dest"], || {
        let device = open("driver=bladerf");
        let (mut rx, mut tx) = (receiver(&device), transmitter(&device, ""));
        let mut buffer = [Complex32::ZERO; 4064];
        rx.read(&mut [&mut buffer], SECOND_US).unwrap();
        for index in 0..33 {
            let at_ns = (index == 0).then_some(500 * MILLISECOND_NS);
            assert_eq!(tx.write(&[&buffer], at_ns, false, 999).unwrap(), buffer.len());
            assert_eq!(device.get_hardware_time(None).unwrap() > 500 * MILLISECOND_NS, index == 32);
        }
        let mut read = || rx.read(&mut [&mut buffer[..4000]], SECOND_US).map(|_| rx.time_ns());
        let last_kept_ns = std::iter::from_fn(|| read().ok()).take(100).last().unwrap();
        assert!((60..70).contains(&(last_kept_ns / MILLISECOND_NS)), "{last_kept_ns}");
        assert!(read().unwrap() > 490 * MILLISECOND_NS);
    });
}
