//! The built-in configurations.

use std::sync::LazyLock;

use crate::scheme::registry;

/// A file of `configs/`, built into the program.
pub(in crate::cli) struct Preset {
    pub name: &'static str,
    pub text: &'static str,
}

/// Every file of `configs/`, in the order in which their schemes are registered.
pub(in crate::cli) static PRESETS: LazyLock<Vec<Preset>> = LazyLock::new(|| {
    let files: &[(&str, &str)] = &include!(concat!(env!("OUT_DIR"), "/presets.rs"));
    let mut presets: Vec<Preset> = files.iter().map(|&(name, text)| Preset { name, text }).collect();
    let place = |preset: &Preset| registry::names().iter().position(|scheme| preset.name.starts_with(scheme));
    presets.sort_by_key(|preset| (place(preset).unwrap_or(usize::MAX), preset.name));
    presets
});

impl Preset {
    /// The comment on the file's first line.
    pub(in crate::cli) fn summary(&self) -> &'static str {
        self.text.lines().next().unwrap_or_default().trim_start_matches("# ")
    }
}
