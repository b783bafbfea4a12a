//! Numbers written with a unit, such as "915 MHz". A key's last word says which units it takes.

/// Each unit with its power of ten.
type Units = &'static [(&'static str, i32)];

const HERTZ: Units = &[
    ("hz", 0),
    ("khz", 3),
    ("mhz", 6),
    ("ghz", 9),
    ("k", 3),
    ("m", 6),
    ("g", 9),
    ("sps", 0),
    ("ksps", 3),
    ("msps", 6),
    ("s/s", 0),
    ("ks/s", 3),
    ("ms/s", 6),
];
const SECONDS: Units = &[("s", 0), ("ms", -3), ("us", -6), ("µs", -6), ("μs", -6), ("ns", -9)];

/// The units that a key takes, the power of ten of its own, and an example.
fn of_key(key: &str) -> (Units, i32, Option<&'static str>) {
    // A table of gains holds decibels under the names of stages or stations.
    let word = if key.contains("_gains.") || key.contains(".gains_db.") {
        "db"
    } else {
        key.rsplit(['_', '.']).next().unwrap_or_default()
    };
    match word {
        "hz" => (HERTZ, 0, Some("915e6 or \"915 MHz\"")),
        "s" => (SECONDS, 0, Some("1.5 or \"1500 ms\"")),
        "ms" => (SECONDS, -3, Some("30 or \"30 ms\"")),
        "us" => (SECONDS, -6, Some("50 or \"50 us\"")),
        "db" => (&[("db", 0)], 0, Some("20 or \"20 dB\"")),
        "ppm" => (&[("ppm", 0)], 0, Some("20 or \"20 ppm\"")),
        "deg" => (&[("deg", 0), ("°", 0)], 0, None),
        "bytes" => (&[("b", 0), ("bytes", 0)], 0, None),
        _ => (&[], 0, None),
    }
}

/// What a key that takes a number accepts, for a message.
pub(super) fn accepted(key: &str) -> String {
    of_key(key).2.map_or_else(|| "a number".into(), |example| format!("a number, such as {example}"))
}

/// Reads a number, with or without a unit, in the unit of `key`.
pub(crate) fn parse(key: &str, text: &str) -> Option<f64> {
    let (units, own_power, _) = of_key(key);
    let text = text.trim().to_lowercase().replace('_', "").replace('−', "-");
    if let Ok(plain) = text.parse() {
        return Some(plain);
    }
    units.iter().find_map(|&(unit, power)| {
        let digits = text.strip_suffix(unit)?.trim_end();
        let shift = power - own_power;
        // Shifting the decimal exponent keeps "2.45 GHz" exactly equal to 2.45e9.
        let exact = format!("{digits}e{shift}").parse().ok();
        exact.or_else(|| Some(digits.parse::<f64>().ok()? * 10f64.powi(shift)))
    })
}
