//! Loads the recordings that `channel.interferers` names, since the channel model itself reads no files.

use std::path::Path;
use std::sync::Arc;

use crate::channel::{InterfererSettings, Recording};
use crate::error::{Error, Result};
use crate::radio::read_excerpt;
use crate::runtime::Config;

pub(super) fn load_recordings(config: &mut Config) -> Result<()> {
    for (name, interferer) in &mut config.channel.interferers {
        if let Some(path) = &interferer.file {
            let recording = load(path, interferer, config.air.sample_rate_hz).map_err(|error| {
                // The readers advise flags, which are keys here.
                let why = error.to_string().replace("--format", "format").replace("--rate", "rate_hz");
                Error::bad_input(format_args!("channel.interferers.{name}: {why}"))
            })?;
            interferer.recording = Some(Arc::new(recording));
        }
    }
    Ok(())
}

fn load(path: &Path, settings: &InterfererSettings, air_rate_hz: f64) -> Result<Recording> {
    let format = settings.format.as_deref().map(str::parse).transpose().map_err(Error::BadInput)?;
    let samples =
        read_excerpt(path, format, settings.rate_hz, settings.offset_hz.unwrap_or(0.0), air_rate_hz)?;
    Recording::new(samples).map_err(|why| Error::bad_input(format_args!("{}: {why}", path.display())))
}
