//! The gains that a device really has, and how an overall gain is shared among its stages.
//!
//! SoapyHackRF and SoapyRTLSDR read back what they were given, whatever the hardware made of it. So they are given
//! only values that the hardware has.

use soapysdr::{Device, Direction, Range};

use super::driver::Driver;

/// A HackRF's amplifier, which is on or off.
pub(super) const AMPLIFIER: &str = "AMP";
const AMPLIFIER_DB: f64 = 14.0;
/// The most that a HackRF has without it.
const HACKRF_RX_DB: f64 = 102.0;
const HACKRF_TX_DB: f64 = 47.0;
/// The gains of an R820T tuner. Its 0.9 and 43.9 are left out, since a driver that cuts to whole dB misses them.
const R820T_DB: [f64; 27] = [
    0.0, 1.4, 2.7, 3.7, 7.7, 8.7, 12.5, 14.4, 15.7, 16.6, 19.7, 20.7, 22.9, 25.4, 28.0, 29.7, 32.8, 33.8,
    36.4, 37.2, 38.6, 40.2, 42.1, 43.4, 44.5, 48.0, 49.6,
];

fn round_down(value: f64, step: f64) -> f64 {
    (value / step).floor() * step
}

fn is_r820t(driver: Driver, range: &Range) -> bool {
    driver == Driver::RtlSdr && (range.maximum - R820T_DB[R820T_DB.len() - 1]).abs() < 0.01
}

/// What the hardware makes of a gain for the stage `name`, or for all stages of an RTL-SDR.
pub(super) fn real_gain_db(
    driver: Driver,
    direction: Direction,
    name: &str,
    range: &Range,
    gain_db: f64,
) -> f64 {
    match (driver, direction, name) {
        (Driver::HackRf, _, AMPLIFIER) if gain_db > 0.0 => AMPLIFIER_DB,
        (Driver::HackRf, Direction::Rx, "LNA") => round_down(gain_db, 8.0),
        (Driver::HackRf, Direction::Rx, "VGA") => round_down(gain_db, 2.0),
        (Driver::HackRf, ..) => gain_db.floor(),
        _ if is_r820t(driver, range) => {
            R820T_DB.into_iter().find(|&step| step >= gain_db).unwrap_or(range.maximum)
        }
        _ => gain_db,
    }
}

/// The part of an overall range that needs no amplifier.
pub(super) fn unamplified(driver: Driver, direction: Direction, range: Range) -> Range {
    match (driver, direction) {
        (Driver::HackRf, Direction::Rx) => Range { maximum: HACKRF_RX_DB, ..range },
        (Driver::HackRf, Direction::Tx) => Range { maximum: HACKRF_TX_DB, ..range },
        _ => range,
    }
}

/// The overall gains among which a receiver may choose, from the least up.
pub(super) fn receive_steps_db(driver: Driver, range: Range) -> Vec<f64> {
    if is_r820t(driver, &range) {
        return R820T_DB.into();
    }
    let range = unamplified(driver, Direction::Rx, range);
    let (least, most) = (range.minimum.max(-100.0).ceil() as i32, range.maximum.min(150.0).floor() as i32);
    (least..=most).step_by(if driver == Driver::HackRf { 2 } else { 1 }).map(f64::from).collect()
}

/// A HackRF's driver would turn the amplifier on from 24 dB in transmitting and 52 in receiving. Here it comes last.
fn hackrf_stages(direction: Direction, gain_db: f64) -> impl Iterator<Item = (&'static str, f64)> {
    let receives = direction == Direction::Rx;
    let amplifier_db =
        if gain_db > if receives { HACKRF_RX_DB } else { HACKRF_TX_DB } { AMPLIFIER_DB } else { 0.0 };
    let rest_db = round_down(gain_db - amplifier_db, if receives { 2.0 } else { 1.0 });
    // The first stage sets the noise figure, so it leads.
    let lna_db = if receives { round_down(rest_db.min(rest_db / 2.0 + 8.0).min(40.0), 8.0) } else { 0.0 };
    [(AMPLIFIER, amplifier_db), ("VGA", rest_db - lna_db)]
        .into_iter()
        .chain(receives.then_some(("LNA", lna_db)))
}

pub(super) fn set_overall(
    device: &Device,
    driver: Driver,
    (direction, channel): (Direction, usize),
    gain_db: f64,
) -> Result<(), soapysdr::Error> {
    if driver != Driver::HackRf {
        return device.set_gain(direction, channel, gain_db);
    }
    hackrf_stages(direction, gain_db)
        .try_for_each(|(name, db)| device.set_gain_element(direction, channel, name, db))
}

#[test]
fn every_overall_gain_of_a_hackrf_is_made_of_steps_that_it_has_with_the_amplifier_last() {
    for (direction, step, most_vga_db, unamplified_db) in
        [(Direction::Rx, 2, 62.0, 102), (Direction::Tx, 1, 47.0, 47)]
    {
        for gain_db in (0..=unamplified_db + 14).step_by(step) {
            let stages: Vec<_> = hackrf_stages(direction, gain_db.into()).collect();
            assert_eq!(stages.iter().map(|stage| stage.1).sum::<f64>(), f64::from(gain_db));
            assert_eq!(stages[0].1 > 0.0, gain_db > unamplified_db);
            for (name, db) in stages {
                let range = Range {
                    minimum: 0.0,
                    maximum: if name == "VGA" { most_vga_db } else { 40.0 },
                    step: 0.0,
                };
                assert!((0.0..=range.maximum).contains(&db), "{name} {db}");
                assert_eq!(real_gain_db(Driver::HackRf, direction, name, &range, db), db);
            }
        }
    }
}
