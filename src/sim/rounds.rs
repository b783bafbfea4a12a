//! Packet error rates measured in rounds on a link that has memory, and their result files.
//!
//! A fade takes several packets in a row, so N packets are worth fewer independent ones. How many fewer follows
//! from the scatter between the rounds, which do not share a fade.

use std::collections::BTreeSet;
use std::path::Path;

use serde::Serialize;
use serde_json::Value;

use super::counts::{Estimate, Z95};
use super::experiment::Metric;
use super::plot::{Chart, Curve};
use super::results::{csv_cells, csv_table, json_lines, read_rows};
use crate::error::{Error, Result};

/// The version of the format of a [`Measured`].
pub(crate) const FORMAT: u32 = 1;
const FIRST_COLUMNS: [&str; 9] =
    ["scheme", "attenuation_db", "trials", "errors", "per", "ci95", "goodput_bps", "goodput_ci95", "links"];
/// A few runs of errors say little of how long the next may be. So one more is allowed for, which is this many times
/// as long as those seen and at least this many packets, but no longer than a round.
const UNSEEN_RUN_FACTOR: f64 = 4.0;
const LEAST_UNSEEN_RUN: f64 = 10.0;

/// The 97.5 % quantile of Student's t, by Fisher's series where that is good to 1 %.
fn student(freedom: f64) -> f64 {
    match freedom as u64 {
        0 => f64::INFINITY,
        1 => 12.706,
        2 => 4.303,
        _ => Z95 + (2.3723 + (2.8225 + 2.5558 / freedom) / freedom) / freedom,
    }
}

/// The error rate over rounds of so many trials and errors. Its interval is Wilson's, for as many independent
/// packets as would scatter as much; and a round is never worth less than one.
pub(crate) fn error_rate(trials: &[u64], errors: &[u64]) -> Estimate {
    let (rounds, all) = (trials.len() as f64, trials.iter().sum::<u64>() as f64);
    let rate = errors.iter().sum::<u64>() as f64 / all;
    let squares: f64 = trials.iter().zip(errors).map(|(&n, &e)| (e as f64 - rate * n as f64).powi(2)).sum();
    let scatter = squares * rounds / (rounds - 1.0).max(1.0);
    let binomial = all * rate * (1.0 - rate);
    let seen_run = if binomial > 0.0 { scatter / binomial } else { 0.0 };
    let unseen_run = (UNSEEN_RUN_FACTOR * seen_run).min(all / rounds).max(LEAST_UNSEEN_RUN);
    let inflation = (scatter + unseen_run.powi(2)) / (binomial + unseen_run);
    let independent = all / inflation.max(1.0) * (Z95 / student(rounds - 1.0)).powi(2);
    Estimate::wilson(rate, independent.max(rounds))
}

/// The goodput over rounds that each carried so many bits in so many seconds, and its interval from their scatter.
/// One round says nothing of that, and its interval runs from nothing to double.
pub(crate) fn goodput(bits: &[f64], seconds: &[f64]) -> Estimate {
    let (rounds, all) = (bits.len() as f64, seconds.iter().sum::<f64>().max(f64::MIN_POSITIVE));
    let value = bits.iter().sum::<f64>() / all;
    let squares: f64 = bits.iter().zip(seconds).map(|(bits, seconds)| (bits - value * seconds).powi(2)).sum();
    let spread = if rounds > 1.0 {
        student(rounds - 1.0) * (squares * rounds / (rounds - 1.0)).sqrt() / all
    } else {
        value
    };
    Estimate { value, interval: [(value - spread).max(0.0), value + spread] }
}

/// One link, as its receiver measured it.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct MeasuredLink {
    pub from: String,
    pub to: String,
    /// The mean over the packets in which it was heard.
    pub snr_db: f64,
    pub packets_heard: u64,
}

/// One scheme at one transmit level: a line of `cooplink measure --json`.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Measured {
    pub scheme: String,
    pub attenuation_db: f64,
    pub trials: u64,
    pub errors: u64,
    pub per: f64,
    pub ci95: [f64; 2],
    pub goodput_bps: f64,
    pub goodput_ci95: [f64; 2],
    pub links: Vec<MeasuredLink>,
    pub round_trials: Vec<u64>,
    pub round_errors: Vec<u64>,
    pub late_bursts: u64,
    pub overflows: u64,
    pub packets_dropped: u64,
    /// Whether every round was run.
    pub complete: bool,
    /// "emulator" or "radios".
    pub medium: &'static str,
    pub seed: u64,
    pub version: u32,
    pub program: &'static str,
    pub command: String,
}

impl MeasuredLink {
    pub(crate) fn name(&self) -> String {
        format!("{}-{}", self.from, self.to)
    }
}

/// Every link that any of the rows has, those from the source first.
pub(crate) fn link_names(rows: &[Measured]) -> Vec<String> {
    let links = rows.iter().flat_map(|row| &row.links);
    let sorted: BTreeSet<_> = links.map(|link| (link.from != "source", link.name())).collect();
    sorted.into_iter().map(|(_, name)| name).collect()
}

impl Measured {
    pub(crate) fn snr_db(&self, link: &str) -> Option<f64> {
        self.links.iter().find(|it| it.name() == link).map(|it| it.snr_db)
    }

    fn cells(&self, links: &[String]) -> Result<Vec<(String, String)>> {
        let Value::Object(fields) = serde_json::to_value(self).map_err(Error::failed)? else {
            return Ok(Vec::new());
        };
        let mut fields = Vec::from_iter(fields);
        fields.sort_by_key(|(key, _)| {
            FIRST_COLUMNS.iter().position(|first| first == key).unwrap_or(usize::MAX)
        });
        let cells = fields.into_iter().flat_map(|(key, value)| match value {
            _ if key == "links" => {
                let snr = |link| self.snr_db(link).map_or(String::new(), |snr_db| snr_db.to_string());
                links.iter().map(|link| (format!("{link}_snr_db"), snr(link))).collect()
            }
            value => csv_cells(&key, value),
        });
        Ok(cells.collect())
    }
}

/// The rows as JSON lines, or as CSV with a column for each link's SNR.
pub(crate) fn to_text(rows: &[Measured], csv: bool) -> Result<String> {
    if !csv {
        return json_lines(rows);
    }
    let links = link_names(rows);
    csv_table(&rows.iter().map(|row| row.cells(&links)).collect::<Result<Vec<_>>>()?)
}

/// What a plot needs of a row.
pub(crate) struct Dot {
    label: String,
    attenuation_db: f64,
    per: Estimate,
    command: String,
}

impl Dot {
    pub(crate) fn prefixed(self, prefix: &str) -> Self {
        Self { label: format!("{prefix}{}", self.label), ..self }
    }
}

impl From<&Measured> for Dot {
    fn from(row: &Measured) -> Self {
        let per = Estimate { value: row.per, interval: row.ci95 };
        Self {
            label: row.scheme.clone(),
            attenuation_db: row.attenuation_db,
            per,
            command: row.command.clone(),
        }
    }
}

/// Reads a result file of `measure`, or gives `None` for any other kind.
pub(crate) fn read(path: &Path) -> Result<Option<Vec<Dot>>> {
    let is_measured = |row: &Value| row.get("round_trials").is_some();
    if !read_rows(path, |row| Ok(is_measured(&row)))?.contains(&true) {
        return Ok(None);
    }
    let dot = |row: &Value| {
        let end = |index, key| row["ci95"][index].as_f64().or(row[key].as_f64());
        let per =
            Estimate { value: row["per"].as_f64()?, interval: [end(0, "ci95_low")?, end(1, "ci95_high")?] };
        let is_sound =
            row["version"] == FORMAT && [0.0, per.interval[0], per.value, per.interval[1], 1.0].is_sorted();
        let (label, command) = (row["scheme"].as_str()?.into(), row["command"].as_str()?.into());
        is_sound.then_some(Dot { label, attenuation_db: row["attenuation_db"].as_f64()?, per, command })
    };
    let unsound = || format!("it is not a sound result of `measure` in format {FORMAT}");
    read_rows(path, |row| dot(&row).ok_or_else(unsound)).map(Some)
}

/// The error rate against the transmit level, a curve for each label. A logarithmic axis cannot show a rate of
/// zero, so such points get a curve of their intervals' upper ends.
pub(crate) fn chart(title: &str, dots: &[Dot]) -> Chart {
    let mut curves: Vec<Curve> = Vec::new();
    let mut add = |label: String, point| match curves.iter_mut().find(|curve| curve.label == label) {
        Some(curve) => curve.points.push(point),
        None => curves.push(Curve { label, points: vec![point], measured: true }),
    };
    for dot in dots.iter().filter(|dot| dot.per.value > 0.0) {
        add(dot.label.clone(), (-dot.attenuation_db, dot.per));
    }
    for dot in dots.iter().filter(|dot| dot.per.value == 0.0) {
        let limit = Estimate::exactly(dot.per.interval[1]);
        add(format!("{}: none lost, upper limit", dot.label), (-dot.attenuation_db, limit));
    }
    let mut commands: Vec<String> = dots.iter().map(|dot| dot.command.clone()).collect();
    commands.dedup();
    let x_label = "transmit power against the configured level (dB)".into();
    Chart { title: title.into(), x_label, metric: Metric::Per, curves, commands }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    const REPEATS: usize = 2000;

    /// How often the interval holds the true rate, and its mean width, on Gilbert's channel: every packet of a
    /// bad spell is lost, and a spell lasts `run` packets on average. The spells go on from round to round.
    fn coverage(
        rate: f64,
        run: f64,
        rounds: usize,
        packets: u64,
        estimate: fn(&[u64], &[u64]) -> Estimate,
    ) -> (f64, f64) {
        let mut rng = StdRng::seed_from_u64(1);
        let (mut held, mut width) = (0, 0.0);
        for _ in 0..REPEATS {
            let mut bad = rng.random_bool(rate);
            let mut next = || {
                bad = rng.random_bool(if bad { 1.0 - 1.0 / run } else { rate / (1.0 - rate) / run });
                u64::from(bad)
            };
            let errors: Vec<u64> = (0..rounds).map(|_| (0..packets).map(|_| next()).sum()).collect();
            let [low, high] = estimate(&vec![packets; rounds], &errors).interval;
            held += usize::from((low..=high).contains(&rate));
            width += high - low;
        }
        (held as f64 / REPEATS as f64, width / REPEATS as f64)
    }

    fn as_if_independent(trials: &[u64], errors: &[u64]) -> Estimate {
        let all = trials.iter().sum::<u64>() as f64;
        Estimate::wilson(errors.iter().sum::<u64>() as f64 / all, all)
    }

    #[test]
    fn intervals_hold_when_errors_come_in_runs() {
        // Three standard errors of a share of 95 %.
        let least = 0.95 - 3.0 * (0.95 * 0.05 / REPEATS as f64).sqrt();
        for (rate, run) in
            [(0.3, 1.5), (0.01, 1.0), (0.01, 5.0), (0.1, 5.0), (0.02, 20.0), (0.3, 20.0), (0.9, 50.0)]
        {
            for (rounds, packets) in [(3, 100), (10, 100), (25, 200)] {
                let (share, _) = coverage(rate, run, rounds, packets, error_rate);
                println!("rate {rate}, runs of {run}, {rounds} rounds of {packets}: {share}");
                assert!(share > least);
            }
        }
        assert!(
            (0.55..0.75).contains(&coverage(0.05, 50.0, 10, 100, error_rate).0),
            "the manual gives this limit"
        );
        assert!(coverage(0.3, 20.0, 10, 100, as_if_independent).0 < 0.4);
    }

    #[test]
    fn independent_errors_cost_little_width() {
        let width = |estimate| coverage(0.2, 1.25, 25, 200, estimate).1;
        assert!(width(error_rate) < 1.2 * width(as_if_independent));
    }

    #[test]
    fn goodput_has_the_interval_of_students_t() {
        let Estimate { value, interval } = goodput(&[9.0, 10.0, 11.0], &[1.0; 3]);
        assert!(value == 10.0 && (interval[1] - 10.0 - 4.303 / 3f64.sqrt()).abs() < 1e-9, "{interval:?}");
    }

    #[test]
    fn none_lost_and_all_lost_have_intervals() {
        let [none, all] = [0, 100].map(|errors| error_rate(&[100; 10], &[errors; 10]));
        assert!(none.interval[0] == 0.0 && (0.03..0.06).contains(&none.interval[1]));
        assert!(all.interval[1] == 1.0 && (all.interval[0] + none.interval[1] - 1.0).abs() < 1e-12);
        assert!(error_rate(&[1000], &[0]).interval[1] > 0.75, "one round says nothing of its scatter");
    }
}
