//! The 14 complex sample types of SigMF and the 24 bits of WAV, to and from floats of full scale 1.

use std::fmt::{self, Display};
use std::str::FromStr;

use crate::dsp::Sample;
use crate::text::excerpt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scalar {
    F64,
    F32,
    I32,
    U32,
    /// Not in SigMF.
    I24,
    I16,
    U16,
    I8,
    U8,
}

const SIGMF_STEMS: [(&str, Scalar); 8] = [
    ("cf32", Scalar::F32),
    ("cf64", Scalar::F64),
    ("ci32", Scalar::I32),
    ("cu32", Scalar::U32),
    ("ci16", Scalar::I16),
    ("cu16", Scalar::U16),
    ("ci8", Scalar::I8),
    ("cu8", Scalar::U8),
];

/// How one complex sample is stored: I, then Q.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RawFormat {
    scalar: Scalar,
    big_endian: bool,
}

/// What the tools write by default, and the names that UHD and SoapySDR give the types.
const ALIASES: [(&str, &[&str]); 6] = [
    ("ci8", &["hackrf", "hackrf_transfer", "cs8", "sc8"]),
    ("cu8", &["rtlsdr", "rtl_sdr"]),
    ("ci16_le", &["uhd", "rx_samples_to_file", "short", "cs16", "sc16"]),
    ("ci32_le", &["cs32", "sc32"]),
    ("cf32_le", &["gnuradio", "float", "fc32"]),
    ("cf64_le", &["double", "fc64"]),
];

const SIGMF_NAMES: &str = "ci8, cu8, or cf32, cf64, ci16, cu16, ci32 or cu32 with _le or _be";

impl RawFormat {
    pub(crate) const CF32_LE: Self = Self { scalar: Scalar::F32, big_endian: false };
    /// A [`Sample`] as it lies in memory.
    pub(super) const NATIVE: Self = Self { scalar: Scalar::F32, big_endian: cfg!(target_endian = "big") };

    pub(super) fn new(scalar: Scalar, big_endian: bool) -> Self {
        Self { scalar, big_endian: big_endian && !matches!(scalar, Scalar::I8 | Scalar::U8) }
    }

    /// The types of SigMF.
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        let both = SIGMF_STEMS
            .iter()
            .flat_map(|&(_, scalar)| [false, true].map(|big_endian| Self { scalar, big_endian }));
        both.filter(|&format| format == Self::new(format.scalar, format.big_endian))
    }

    /// Reads a SigMF datatype. A type that leaves out its byte order is taken as little-endian.
    pub(super) fn from_sigmf(name: &str) -> Result<Self, String> {
        let lower = name.trim().to_ascii_lowercase();
        let big_endian = lower.ends_with("_be");
        let stem = lower.strip_suffix("_be").or(lower.strip_suffix("_le")).unwrap_or(&lower);
        let Some(&(_, scalar)) = SIGMF_STEMS.iter().find(|(known, _)| *known == stem) else {
            let real = ["rf", "ri", "ru"].iter().any(|prefix| stem.starts_with(prefix));
            let fault = if real { "holds real samples, not IQ" } else { "is unknown" };
            return Err(format!(
                "the datatype `{}` {fault} (the complex types are {SIGMF_NAMES})",
                excerpt(name)
            ));
        };
        Ok(Self::new(scalar, big_endian))
    }

    pub(crate) fn sample_bytes(self) -> usize {
        match self.scalar {
            Scalar::F64 => 16,
            Scalar::F32 | Scalar::I32 | Scalar::U32 => 8,
            Scalar::I24 => 6,
            Scalar::I16 | Scalar::U16 => 4,
            Scalar::I8 | Scalar::U8 => 2,
        }
    }

    /// The distance from a value to the next that the type can hold.
    pub(crate) fn step_at(self, value: f64) -> f64 {
        match self.scalar {
            Scalar::F64 => value.abs() * f64::EPSILON,
            Scalar::F32 => value.abs() * f64::from(f32::EPSILON),
            _ => 0.5f64.powi(4 * self.sample_bytes() as i32 - 1),
        }
    }

    pub(crate) fn is_float(self) -> bool {
        matches!(self.scalar, Scalar::F32 | Scalar::F64)
    }

    pub(crate) fn decode(self, bytes: &[u8], samples: &mut [Sample]) {
        let out = bytemuck::cast_slice_mut(samples);
        // Unsigned converters are centred between two codes. A centre of 128 would add DC to an RTL-SDR.
        match self.scalar {
            Scalar::F64 => self.convert(bytes, out, |b| f64::from_le_bytes(b) as f32),
            Scalar::F32 => self.convert(bytes, out, f32::from_le_bytes),
            Scalar::I32 => self.convert(bytes, out, |b| i32::from_le_bytes(b) as f32 / 2_147_483_648.0),
            Scalar::U32 => self.convert(bytes, out, |b| {
                (u32::from_le_bytes(b) ^ (1 << 31)).cast_signed() as f32 / 2_147_483_648.0
            }),
            Scalar::I24 => {
                self.convert(bytes, out, |[a, b, c]| {
                    i32::from_le_bytes([0, a, b, c]) as f32 / 2_147_483_648.0
                });
            }
            Scalar::I16 => self.convert(bytes, out, |b| f32::from(i16::from_le_bytes(b)) / 32_768.0),
            Scalar::U16 => {
                self.convert(bytes, out, |b| (f32::from(u16::from_le_bytes(b)) - 32_767.5) / 32_768.0);
            }
            Scalar::I8 => self.convert(bytes, out, |b| f32::from(i8::from_le_bytes(b)) / 128.0),
            Scalar::U8 => self.convert(bytes, out, |[b]| (f32::from(b) - 127.5) / 128.0),
        }
    }

    fn convert<const N: usize>(self, bytes: &[u8], out: &mut [f32], little_endian: impl Fn([u8; N]) -> f32) {
        let pairs = out.iter_mut().zip(bytes.as_chunks::<N>().0);
        if self.big_endian {
            pairs.for_each(|(value, b)| *value = little_endian(std::array::from_fn(|i| b[N - 1 - i])));
        } else {
            pairs.for_each(|(value, b)| *value = little_endian(*b));
        }
    }

    fn store<const N: usize>(
        self,
        values: &[f32],
        out: &mut Vec<u8>,
        little_endian: impl Fn(f32) -> [u8; N],
    ) {
        out.resize(N * values.len(), 0);
        let words = out.as_chunks_mut::<N>().0;
        words.iter_mut().zip(values).for_each(|(word, &value)| *word = little_endian(value));
        if self.big_endian {
            words.iter_mut().for_each(|word| word.reverse());
        }
    }
}

impl Display for RawFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let stem =
            SIGMF_STEMS.iter().find(|&&(_, scalar)| scalar == self.scalar).map_or("ci24", |&(stem, _)| stem);
        let order = match (self.sample_bytes(), self.big_endian) {
            (2, _) => "",
            (_, true) => "_be",
            (_, false) => "_le",
        };
        write!(f, "{stem}{order}")
    }
}

/// Turns samples into bytes. Integers are rounded to the nearest code, and saturate at full scale.
pub(super) struct Encoder {
    format: RawFormat,
    interleaved: Vec<Sample>,
    bytes: Vec<u8>,
    values: u64,
    clipped: u64,
}

impl Encoder {
    pub(super) fn new(format: RawFormat) -> Self {
        Self { format, interleaved: Vec::new(), bytes: Vec::new(), values: 0, clipped: 0 }
    }

    pub(super) fn format(&self) -> RawFormat {
        self.format
    }

    /// The bytes of one slice for each channel, interleaved.
    pub(super) fn encode<'a>(&'a mut self, channels: &[&'a [Sample]]) -> &'a [u8] {
        let samples = if let [only] = channels {
            only
        } else {
            self.interleaved.clear();
            let count = channels.first().map_or(0, |first| first.len());
            self.interleaved.extend((0..count).flat_map(|n| channels.iter().map(move |channel| channel[n])));
            &self.interleaved[..]
        };
        let (format, values, out) = (self.format, bytemuck::cast_slice::<_, f32>(samples), &mut self.bytes);
        if format == RawFormat::NATIVE {
            return bytemuck::cast_slice(samples);
        } else if !format.is_float() {
            self.values += values.len() as u64;
            self.clipped += values.iter().filter(|value| value.abs() > 1.0).count() as u64;
        }
        // A cast from a float saturates. One to an unsigned type also rounds down, to the code whose centre is nearest.
        let wide = |value: f32| (f64::from(value) * 2_147_483_648.0).round_ties_even() as i32;
        match format.scalar {
            Scalar::F64 => format.store(values, out, |x| f64::from(x).to_le_bytes()),
            Scalar::F32 => format.store(values, out, f32::to_le_bytes),
            Scalar::I32 => format.store(values, out, |x| wide(x).to_le_bytes()),
            Scalar::U32 => format.store(values, out, |x| (wide(x).cast_unsigned() ^ (1 << 31)).to_le_bytes()),
            Scalar::I24 => {
                format.store::<3>(values, out, |x| std::array::from_fn(|i| wide(x).to_le_bytes()[i + 1]))
            }
            Scalar::I16 => {
                format.store(values, out, |x| ((x * 32_768.0 + 0.5f32.copysign(x)) as i16).to_le_bytes())
            }
            Scalar::U16 => format.store(values, out, |x| ((x * 32_768.0 + 32_768.0) as u16).to_le_bytes()),
            Scalar::I8 => {
                format.store(values, out, |x| ((x * 128.0 + 0.5f32.copysign(x)) as i8).to_le_bytes())
            }
            Scalar::U8 => format.store(values, out, |x| [(x * 128.0 + 128.0) as u8]),
        }
        out
    }

    /// Warns if enough has been cut off to spread the spectrum.
    pub(super) fn warn_of_clipping(&self) {
        if self.clipped > self.values / 10_000 {
            let percent = 100.0 * self.clipped as f64 / self.values as f64;
            tracing::warn!(
                "{percent:.2} % of the values written were clipped at full scale; raise air.backoff_db"
            );
        }
    }
}

impl FromStr for RawFormat {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let plain = name.trim().to_ascii_lowercase().replace('-', "_");
        let alias = ALIASES.iter().find(|(_, aliases)| aliases.contains(&plain.as_str()));
        Self::from_sigmf(alias.map_or(&plain, |(sigmf, _)| sigmf)).map_err(|fault| {
            format!("{fault}; or name the tool that wrote it: hackrf, rtlsdr, uhd or gnuradio")
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_type_rounds_to_its_nearest_code_and_saturates() {
        let sent: Vec<Sample> =
            (-3000..3000).map(|n| Sample::new(n as f32 / 997.0, -n as f32 / 3001.0)).collect();
        assert_eq!(RawFormat::all().count(), 14);
        for format in RawFormat::all().chain([RawFormat::new(Scalar::I24, false)]) {
            let mut read = vec![Sample::ZERO; sent.len()];
            format.decode(Encoder::new(format).encode(&[&sent]), &mut read);
            let [sent, read] = [&sent, &read].map(|samples| bytemuck::cast_slice::<_, f32>(samples));
            for (&sent, &read) in sent.iter().zip(read) {
                let step = format.step_at(sent.into()) as f32;
                let kept = if format.is_float() { sent } else { sent.clamp(-1.0, 1.0) };
                let most = if kept > 1.0 - step { step } else { step / 2.0 };
                assert!((read - kept).abs() <= most + 2e-7, "{format}: {read} for {sent}");
            }
        }
        assert!(RawFormat::all().all(|format| format.to_string().parse() == Ok(format)));
    }

    #[test]
    fn channels_are_interleaved_in_the_codes_that_the_tools_expect() {
        let (left, right) = ([Sample::new(0.5, -0.5)], [Sample::new(7.0, -7.0)]);
        let bytes = |name: &str| Encoder::new(name.parse().unwrap()).encode(&[&left, &right]).to_vec();
        assert_eq!(bytes("hackrf"), [64, 192, 127, 128]);
        assert_eq!(bytes("rtlsdr"), [192, 64, 255, 0]);
        assert_eq!(bytes("ci16_be"), [64, 0, 192, 0, 127, 255, 128, 0]);
    }
}
