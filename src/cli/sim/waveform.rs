//! The flags of `sim --waveform`.

use std::path::PathBuf;

use toml::Value;

use super::subject::Subject;
use super::symbols::SymbolArgs;
use crate::cli::config::ConfigArgs;
use crate::error::{Error, Result};
use crate::runtime::Config;
use crate::sim::SnrKind;
use crate::sim::waveform::SimulatedNetwork;

#[derive(clap::Args)]
#[command(next_help_heading = "Waveform")]
pub(super) struct WaveformArgs {
    /// Measure packet errors through the real nodes and the channel model of this preset or TOML file
    #[arg(long, value_name = "CONFIG")]
    waveform: Option<PathBuf>,
    /// Override one of its settings, as in --set air.timing=turns; may be repeated
    #[arg(long, value_name = "KEY=VALUE", requires = "waveform")]
    set: Vec<String>,
    /// Hand the receivers true timing, carrier and channels. The gap to the real curve is the implementation loss
    #[arg(long, requires = "waveform")]
    ideal: bool,
}

impl WaveformArgs {
    /// The waveform experiment if one is asked for, and otherwise the one that `symbols` describes.
    pub(super) fn subject(self, symbols: SymbolArgs) -> Result<Subject> {
        let Some(path) = self.waveform else { return symbols.subject() };
        let (relays_down, partner_snr_db) = symbols.for_waveform()?;
        let mut name = format!(
            "--waveform {}",
            path.file_stem().unwrap_or_default().to_string_lossy().replace(' ', "-")
        );
        let mut set = self.set;
        set.extend(partner_snr_db.map(|db| format!("channel.partner_snr_db={db}")));
        set.iter().for_each(|assignment| name += &format!(" --set {assignment}"));
        let config = ConfigArgs { config: path, set }.load_to_simulate(None)?;
        let simulated =
            SimulatedNetwork::new(config.network()?, config.channel.clone(), relays_down, self.ideal)?;
        if relays_down > 0 {
            name += &format!(" --relays-down {relays_down}");
        }
        if self.ideal {
            name += " --ideal";
        }
        name += &format!(" [{:08x}]", checksum(&config)?);
        let snr_kind = SnrKind::of(config.scheme.design(config.air.modulation)?.protocol());
        Ok(Subject { experiment: Box::new(simulated), name, snr_kind })
    }
}

/// A file can change under its name, and results from before must then not be resumed or merged.
fn checksum(config: &Config) -> Result<u32> {
    let mut hasher = crc32fast::Hasher::new();
    let [chosen, usual] = [config, &Config::default()].map(|it| Value::try_from(it).map_err(Error::failed));
    let (chosen, usual) = (chosen?, usual?);
    for table in ["scheme", "air", "receiver", "relay", "channel"] {
        hash_choices(&mut hasher, table, &chosen[table], usual.get(table));
    }
    for recording in config.channel.interferers.values().filter_map(|it| it.recording.as_ref()) {
        hasher.update(bytemuck::cast_slice(recording.samples()));
    }
    Ok(hasher.finalize())
}

/// Leaves out what is at its default, so that a release with more settings comes to the same sum.
fn hash_choices(hasher: &mut crc32fast::Hasher, key: &str, chosen: &Value, usual: Option<&Value>) {
    match chosen {
        _ if Some(chosen) == usual => {}
        Value::Table(table) => table.iter().for_each(|(name, value)| {
            hash_choices(hasher, &format!("{key}.{name}"), value, usual.and_then(|usual| usual.get(name)));
        }),
        _ => hasher.update(format!("{key} = {chosen}\n").as_bytes()),
    }
}
