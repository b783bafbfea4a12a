//! Range checks that the tables of `[channel]` share.

use crate::error::{Error, Result, check_range};

/// Checks each key of a table that is set against its least and greatest value.
pub(super) fn check_each(table: &str, keys: &[(&str, Option<f64>, f64, f64)]) -> Result<()> {
    keys.iter().try_for_each(|&(key, value, least, most)| {
        value.map_or(Ok(()), |value| check_range(&format!("{table}.{key}"), value, least, most))
    })
}

pub(super) fn check_gain(key: &str, gain_db: f64) -> Result<()> {
    let sound = gain_db == f64::NEG_INFINITY || (-200.0..=60.0).contains(&gain_db);
    if sound { Ok(()) } else { Err(Error::setting(key, gain_db, "-200 to 60, or -inf")) }
}
