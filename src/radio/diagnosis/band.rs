//! Puts into words what a band holds, apart from our signal.

use crate::radio::convert::LEAST_RATE_SHARE;
use crate::radio::interface::Form;
use crate::radio::survey::{Bursts, Signal, Survey};

const MOST_NAMED: usize = 3;
/// Less clipping than this costs no packet.
const HARMFUL_CLIPPING: f64 = 0.02;
/// Noise at this level comes from no receiver whose gain is set well.
const LOUD_DBFS: f64 = -22.0;

pub(super) fn megahertz(hz: f64) -> String {
    format!("{} MHz", (hz / 1e3).round() / 1e3)
}

pub(super) struct Band {
    pub survey: Survey,
    pub form: Form,
    pub carrier_hz: f64,
    pub air_rate_hz: f64,
}

impl Band {
    pub(super) fn clipping(&self) -> Option<String> {
        let share = self.survey.clipped_share();
        (share > HARMFUL_CLIPPING).then(|| {
            format!(
                "{:.0} % of the samples are clipped; lower the receiver's gain, or add attenuation",
                100.0 * share
            )
        })
    }

    /// The narrow signals that have a good part of the power around the carrier.
    pub(super) fn rivals(&self) -> Option<String> {
        let (carrier_hz, half_hz) =
            (self.carrier_hz - self.form.centre_hz, LEAST_RATE_SHARE * self.air_rate_hz / 2.0);
        let least_dbfs = self.survey.level_dbfs(carrier_hz - half_hz..carrier_hz + half_hz) - 6.0;
        let mut signals = self.survey.narrow_signals();
        signals.retain(|signal| signal.level_dbfs > least_dbfs && signal.width_hz < half_hz / 2.0);
        (!signals.is_empty())
            .then(|| format!("there is interference: {}", self.list(&signals).join(", and ")))
    }

    /// Everything in a band that holds no signal of ours.
    pub(super) fn contents(&self) -> String {
        let floor_dbfs = self.survey.floor_dbfs();
        let mut signals = self.survey.narrow_signals();
        let is_named = |wide: &Signal| signals.iter().any(|narrow| narrow.level_dbfs > wide.level_dbfs - 3.0);
        let wide: Vec<Signal> =
            self.survey.wide_signals().into_iter().filter(|wide| !is_named(wide)).collect();
        signals.retain(|narrow| {
            wide.iter().all(|wide| (narrow.offset_hz - wide.offset_hz).abs() > wide.width_hz / 2.0)
        });
        signals.extend(wide);
        signals.sort_by(|a, b| b.level_dbfs.total_cmp(&a.level_dbfs));
        let least_dbfs =
            signals.first().map_or(floor_dbfs, |first| (first.level_dbfs - 25.0).max(floor_dbfs - 6.0));
        // Most receivers have a spike at their centre, and it does no harm.
        let is_spike = |signal: &Signal| {
            self.is_tone(signal) && signal.offset_hz.abs() < self.form.sample_rate_hz / 4096.0
        };
        let spike = signals.iter().find(|signal| is_spike(signal));
        let spike = spike.map_or(String::new(), |it| format!(" and a DC spike at {:.0} dBFS", it.level_dbfs));
        signals.retain(|signal| signal.level_dbfs > least_dbfs && !is_spike(signal));
        let mut others = self.list(&signals);
        let Bursts { share, level_dbfs } = self.survey.bursts();
        if share > 0.001 {
            let place = if others.is_empty() {
                format!(" across the band at {}", megahertz(self.form.centre_hz))
            } else {
                String::new()
            };
            let percent = 100.0 * share;
            others.push(format!(
                "bursts of {level_dbfs:.0} dBFS{place} for {percent:.*} % of the time",
                usize::from(percent < 1.0)
            ));
        }
        if !others.is_empty() {
            format!(
                "the band holds interference and no signal of ours: {}. Check that the transmitter is on, or try \
                 another air.frequency_hz",
                others.join(", and ")
            )
        } else if floor_dbfs > LOUD_DBFS && self.survey.level_dbfs(f64::MIN..f64::MAX) < 3.0 {
            format!(
                "loud noise fills the band at {}, at {floor_dbfs:.0} dBFS{spike}: wide interference, or too much gain",
                megahertz(self.form.centre_hz)
            )
        } else {
            format!(
                "the band is silent, with only noise at {floor_dbfs:.0} dBFS{spike}. Check that the transmitter is on, \
                 and its frequency, the gains and the antennas"
            )
        }
    }

    fn is_tone(&self, signal: &Signal) -> bool {
        signal.width_hz < self.form.sample_rate_hz / 32.0
    }

    fn list(&self, signals: &[Signal]) -> Vec<String> {
        let describe = |signal: &Signal| {
            let hz =
                self.form.centre_hz + if self.form.swapped { -signal.offset_hz } else { signal.offset_hz };
            let kind = if self.is_tone(signal) {
                "a narrow signal".into()
            } else {
                format!("a signal {:.0} kHz wide", (signal.width_hz / 1e4).round() * 10.0)
            };
            let (khz, level_dbfs) = ((hz - self.carrier_hz) / 1e3, signal.level_dbfs);
            format!("{kind} at {} ({khz:+.0} kHz from the carrier) of {level_dbfs:.0} dBFS", megahertz(hz))
        };
        signals.iter().take(MOST_NAMED).map(describe).collect()
    }
}
