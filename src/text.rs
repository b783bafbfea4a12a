//! Text files as editors save them.

use std::borrow::Cow;

/// Decodes UTF-8, UTF-16 or UTF-32 that starts in ASCII, with or without a byte-order mark. Bytes of a legacy
/// code page become U+FFFD: in the files that we read, they can only be in comments and descriptions.
pub(crate) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    match bytes {
        [0xEF, 0xBB, 0xBF, rest @ ..] => String::from_utf8_lossy(rest),
        [0xFF, 0xFE, 0, 0, ..] | [_, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, ..] => utf32(bytes, u32::from_be_bytes),
        [0xFF, 0xFE, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, ..] => utf16(bytes, u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Cow<'static, str> {
    let units = bytes.as_chunks().0.iter().map(|&pair| unit(pair));
    collect(char::decode_utf16(units).map(Result::ok))
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Cow<'static, str> {
    collect(bytes.as_chunks().0.iter().map(|&quad| char::from_u32(unit(quad))))
}

fn collect(chars: impl Iterator<Item = Option<char>>) -> Cow<'static, str> {
    chars.map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).skip_while(|&c| c == '\u{feff}').collect()
}

/// A short, printable form of text from a file, for a message.
pub(crate) fn excerpt(text: &str) -> String {
    const MOST_CHARS: usize = 60;
    let mut chars = text.chars().map(|c| if c.is_control() { ' ' } else { c });
    let mut shown: String = chars.by_ref().take(MOST_CHARS).collect();
    if chars.next().is_some() {
        shown.push('…');
    }
    shown
}

/// A duration to three figures, so that a short one never reads as "0 s".
pub(crate) fn seconds(seconds: f64) -> String {
    let decimals = (2.0 - seconds.abs().log10().floor()).clamp(0.0, 12.0) as usize;
    let digits = format!("{seconds:.decimals$}");
    format!("{} s", if decimals > 0 { digits.trim_end_matches('0').trim_end_matches('.') } else { &digits })
}

/// Prints a choice as the user writes it.
macro_rules! display_as_serialized {
    ($choice:ty) => {
        impl std::fmt::Display for $choice {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                serde::Serialize::serialize(self, f)
            }
        }
    };
}
pub(crate) use display_as_serialized;

#[cfg(test)]
mod tests {
    #[test]
    fn durations_keep_three_figures() {
        let shown = [0.0, 0.0004, 0.3, 1.14, 10.0, 99.99, 1500.4].map(super::seconds);
        assert_eq!(shown, ["0 s", "0.0004 s", "0.3 s", "1.14 s", "10 s", "100 s", "1500 s"]);
    }
}
