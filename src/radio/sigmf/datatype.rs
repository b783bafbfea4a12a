//! The 14 complex sample types of SigMF, and their conversion to floats of full scale 1.

use std::str::FromStr;

use crate::dsp::Sample;
use crate::text::excerpt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Scalar {
    F64,
    F32,
    I32,
    U32,
    I16,
    U16,
    I8,
    U8,
}

/// How one complex sample is stored: I, then Q.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RawFormat {
    scalar: Scalar,
    big_endian: bool,
}

/// What the tools write by default, and the names that UHD and SoapySDR give the types.
const ALIASES: [(&str, &[&str]); 5] = [
    ("ci8", &["hackrf", "hackrf_transfer", "cs8", "sc8"]),
    ("cu8", &["rtlsdr", "rtl_sdr"]),
    ("ci16_le", &["uhd", "rx_samples_to_file", "short", "cs16", "sc16"]),
    ("cf32_le", &["gnuradio", "float", "fc32"]),
    ("cf64_le", &["double", "fc64"]),
];

const SIGMF_NAMES: &str = "ci8, cu8, or cf32, cf64, ci16, cu16, ci32 or cu32 with _le or _be";

impl RawFormat {
    /// Reads a SigMF datatype. A type that leaves out its byte order is taken as little-endian.
    pub(super) fn from_sigmf(name: &str) -> Result<Self, String> {
        let lower = name.trim().to_ascii_lowercase();
        let big_endian = lower.ends_with("_be");
        let stem = lower.strip_suffix("_be").or(lower.strip_suffix("_le")).unwrap_or(&lower);
        let scalar = match stem {
            "cf64" => Scalar::F64,
            "cf32" => Scalar::F32,
            "ci32" => Scalar::I32,
            "cu32" => Scalar::U32,
            "ci16" => Scalar::I16,
            "cu16" => Scalar::U16,
            "ci8" => Scalar::I8,
            "cu8" => Scalar::U8,
            _ => {
                let real = ["rf", "ri", "ru"].iter().any(|prefix| stem.starts_with(prefix));
                let fault = if real { "holds real samples, not IQ" } else { "is unknown" };
                return Err(format!(
                    "the datatype `{}` {fault} (the complex types are {SIGMF_NAMES})",
                    excerpt(name)
                ));
            }
        };
        Ok(Self { scalar, big_endian })
    }

    pub(super) fn sample_bytes(self) -> usize {
        match self.scalar {
            Scalar::F64 => 16,
            Scalar::F32 | Scalar::I32 | Scalar::U32 => 8,
            Scalar::I16 | Scalar::U16 => 4,
            Scalar::I8 | Scalar::U8 => 2,
        }
    }

    /// Whether the bytes are already a [`Sample`].
    pub(super) fn is_native(self) -> bool {
        self.scalar == Scalar::F32 && self.big_endian == cfg!(target_endian = "big")
    }

    pub(super) fn decode(self, bytes: &[u8], samples: &mut [Sample]) {
        let out = bytemuck::cast_slice_mut(samples);
        // Unsigned converters are centred between two codes. A centre of 128 would add DC to an RTL-SDR.
        match self.scalar {
            Scalar::F64 => self.convert(bytes, out, |b| f64::from_le_bytes(b) as f32),
            Scalar::F32 => self.convert(bytes, out, f32::from_le_bytes),
            Scalar::I32 => self.convert(bytes, out, |b| i32::from_le_bytes(b) as f32 / 2_147_483_648.0),
            Scalar::U32 => self.convert(bytes, out, |b| {
                (u32::from_le_bytes(b) ^ (1 << 31)).cast_signed() as f32 / 2_147_483_648.0
            }),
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
