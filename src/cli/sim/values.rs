//! Reads the values of the simulator's flags.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::sim::sweep::{MAX_POINTS, SNR_RANGE_DB};
use crate::sim::{Metric, Shard};

/// One of `names`, in any letter case if the flag ignores case, as the enum that it spells.
pub(super) fn choice<T>(names: &'static [&'static str]) -> impl TypedValueParser<Value = T>
where
    T: DeserializeOwned + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| serde_json::from_value(name.to_lowercase().into()))
}

pub(super) fn metric() -> impl TypedValueParser<Value = Metric> {
    choice(&["fer", "ser", "ber", "outage", "per", "nodes", "multiplications"])
}

fn number(text: &str) -> Result<f64, String> {
    let text = text.trim();
    text.parse()
        .ok()
        .filter(|value: &f64| value.is_finite())
        .ok_or_else(|| format!("`{text}` is not a finite number"))
}

fn decibels(text: &str) -> Result<f64, String> {
    let ([least, most], value) = (SNR_RANGE_DB, number(text)?);
    if (least..=most).contains(&value) {
        Ok(value)
    } else {
        Err(format!("{value} dB is not within {least} to {most} dB"))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(in crate::cli) struct SnrList(pub Vec<f64>);

/// Keeps the order given, and each value once.
pub(in crate::cli) fn snr_list(text: &str) -> Result<SnrList, String> {
    let too_many = || format!("a sweep has at most {MAX_POINTS} points");
    let mut list = Vec::new();
    for item in text.split(',') {
        let (first, step, last) = match item.split(':').collect::<Vec<_>>()[..] {
            [only] => (decibels(only)?, 1.0, decibels(only)?),
            [first, last] => (decibels(first)?, 1.0, decibels(last)?),
            [first, step, last] => (decibels(first)?, number(step)?, decibels(last)?),
            _ => return Err("a range is FIRST:STEP:LAST".into()),
        };
        let steps = if first == last { 0.0 } else { ((last - first) / step + 1e-9).floor() };
        if step == 0.0 || (first != last && steps < 1.0) {
            return Err(format!(
                "steps of {step} do not lead from {first} to {last}; a range is FIRST:STEP:LAST"
            ));
        }
        if steps >= MAX_POINTS as f64 {
            return Err(too_many());
        }
        // Rounding makes 0:0.1:1 hold 0.3 itself, so that a resumed list finds it.
        for snr_db in (0..=steps as u32).map(|k| ((first + f64::from(k) * step) * 1e9).round() / 1e9 + 0.0) {
            if !list.contains(&snr_db) {
                list.push(snr_db);
            }
        }
        if list.len() > MAX_POINTS {
            return Err(too_many());
        }
    }
    Ok(SnrList(list))
}

/// An SNR that may be infinite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct PartnerSnr(pub f64);

impl Serialize for PartnerSnr {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

pub(super) fn partner_snr(text: &str) -> Result<PartnerSnr, String> {
    if text.parse() == Ok(f64::INFINITY) { Ok(f64::INFINITY) } else { decibels(text) }.map(PartnerSnr)
}

/// A whole number, as 1000000, 1_000_000 or 1e6.
pub(in crate::cli) fn count(text: &str) -> Result<u64, String> {
    let digits = text.replace('_', "");
    let whole = |value: &f64| value.fract() == 0.0 && (0.0..u64::MAX as f64).contains(value);
    let scientific = || digits.parse().ok().filter(whole).map(|value| value as u64);
    digits
        .parse()
        .ok()
        .or_else(scientific)
        .ok_or_else(|| "it takes a whole number, such as 5000 or 1e6".into())
}

/// A code rate, as 0.46 or 2/3.
pub(super) fn rate(text: &str) -> Result<f64, String> {
    let (above, below) = text.split_once('/').unwrap_or((text, "1"));
    let rate = number(above)? / number(below)?;
    if rate > 0.0 && rate < 1.0 { Ok(rate) } else { Err("a code rate lies above 0 and below 1".into()) }
}

pub(super) fn shard(text: &str) -> Result<Shard, String> {
    let parsed = text
        .split_once('/')
        .and_then(|(i, n)| Some(Shard { index: i.parse().ok()?, count: n.parse().ok()? }));
    let accepts = || format!("it takes I/N, with I from 0 to N - 1 and N up to {}", Shard::MAX_COUNT);
    parsed.filter(|shard| shard.is_possible()).ok_or_else(accepts)
}

/// This run's command, as a shell would take it.
pub(in crate::cli) fn command_line() -> String {
    let quoted = |word: std::ffi::OsString| {
        let word = word.to_string_lossy();
        let plain = !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || "-_=+.,:/@%".contains(c));
        if plain { word.into_owned() } else { format!("'{}'", word.replace('\'', r"'\''")) }
    };
    std::iter::once("cooplink".to_owned())
        .chain(std::env::args_os().skip(1).map(quoted))
        .collect::<Vec<_>>()
        .join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_and_ranges_mix() {
        assert_eq!(snr_list("-5:5:6, 20,5,3:1:3").unwrap().0, [-5.0, 0.0, 5.0, 20.0, 3.0]);
        assert_eq!(snr_list("0.5:-0.1:0.2,7:8").unwrap().0, [0.5, 0.4, 0.3, 0.2, 7.0, 8.0]);
        for bad in
            ["", "1,", "nan", "inf", "1e9", "0:0:9", "0:-1:9", "0:30:5", "0:1e-300:9", "1:2:3:4", "ten"]
        {
            assert!(snr_list(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn counts_rates_and_shards_are_read_or_refused() {
        assert_eq!(["1e6", "1_000", "7"].map(|text| count(text).unwrap()), [1_000_000, 1000, 7]);
        assert!(["-1", "1.5", "1e30", "nan", ""].iter().all(|text| count(text).is_err()));
        assert_eq!(rate("2/3"), Ok(2.0 / 3.0));
        assert!(["0", "1", "1/0", "0/0", "-0.5"].iter().all(|text| rate(text).is_err()));
        assert_eq!(shard("2/3"), Ok(Shard { index: 2, count: 3 }));
        assert!(["3/3", "0/0", "1", "-1/2", "0/1000000"].iter().all(|text| shard(text).is_err()));
        assert_eq!(partner_snr("Inf"), Ok(PartnerSnr(f64::INFINITY)));
        assert!(partner_snr("-inf").is_err());
    }
}
