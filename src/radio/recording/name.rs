//! What a file's name says of its samples, by the customs of the programs that record them.

use std::path::Path;

use crate::radio::datatype::RawFormat;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Named {
    pub format: Option<RawFormat>,
    pub sample_rate_hz: Option<f64>,
    pub frequency_hz: Option<f64>,
}

impl Named {
    pub(crate) fn of(path: &Path) -> Self {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        gqrx(&name).unwrap_or_else(|| {
            let (mut rate_hz, mut bare_rate_hz, mut frequency_hz) = (None, None, None::<f64>);
            for (digits, unit) in quantities(&name) {
                let value =
                    |power: u8| format!("{digits}e{power}").parse().ok().filter(|&hz: &f64| hz.is_normal());
                let prefixed = |suffix| match unit.strip_suffix(suffix)? {
                    "" => value(0),
                    "k" => value(3),
                    "m" => value(6),
                    "g" => value(9),
                    _ => None,
                };
                rate_hz = prefixed("sps").or(rate_hz);
                // rtl_433 writes a centre as 433.92M, and a rate as 250k.
                bare_rate_hz = value(3).filter(|_| unit == "k").or(bare_rate_hz);
                // Of several frequencies, the lesser are widths.
                let hz = prefixed("hz").or(value(6).filter(|_| unit == "m"));
                frequency_hz = frequency_hz.into_iter().chain(hz).reduce(f64::max);
            }
            // On its own, a small number of thousands more likely counts bytes or samples.
            let bare_rate_hz = bare_rate_hz.filter(|&hz| frequency_hz.is_some() || hz >= 1e6);
            Self { format: extension(&name), sample_rate_hz: rate_hz.or(bare_rate_hz), frequency_hz }
        })
    }
}

/// `gqrx_DATE_TIME_CENTRE_RATE_fc.raw`, whose start people often change.
fn gqrx(name: &str) -> Option<Named> {
    let mut fields = name.strip_suffix("_fc.raw")?.rsplit('_');
    let mut hertz = || fields.next()?.parse::<u64>().ok().map(|hz| hz as f64);
    let (rate_hz, centre_hz) = (hertz()?, hertz()?);
    Some(Named {
        format: Some(RawFormat::CF32_LE),
        sample_rate_hz: Some(rate_hz),
        frequency_hz: Some(centre_hz).filter(|&hz| hz > 0.0),
    })
}

fn extension(name: &str) -> Option<RawFormat> {
    match name.rsplit_once('.')?.1 {
        "cfile" | "cf" | "fc" | "complex" | "complex64" | "c64" | "f32" => "cf32",
        "complex128" | "c128" | "f64" => "cf64",
        "c16" | "s16" | "complex32s" => "ci16",
        "u16" | "complex32u" => "cu16",
        "c8" | "s8" | "complex16s" => "ci8",
        "u8" | "uc8" | "complex16u" => "cu8",
        // The names of the types themselves, but not those of tools.
        other if other.contains(|c: char| c.is_ascii_digit()) => other,
        _ => return None,
    }
    .parse()
    .ok()
}

/// Each word of a name that is a number and then letters, as the two.
fn quantities(name: &str) -> impl Iterator<Item = (&str, &str)> {
    let words = name.split(|c: char| !c.is_ascii_alphanumeric() && c != '.');
    words.filter_map(|word| {
        let (digits, rest) = word.split_at(word.find(|c: char| c.is_ascii_alphabetic())?);
        Some((digits, rest.split('.').next()?))
    })
}
