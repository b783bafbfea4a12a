//! Builds the presets into the program, and tells it its profile, so that `cooplink bench` can warn of a slow one.

use std::path::Path;
use std::{env, fs, io};

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rerun-if-changed=configs");
    println!("cargo::rustc-env=COOPLINK_PROFILE={}", env::var("PROFILE").unwrap_or_default());
    let mut presets = Vec::new();
    for entry in fs::read_dir("configs")? {
        let path = entry?.path();
        if let Some(name) = path.file_name().and_then(|name| name.to_str()?.strip_suffix(".toml")) {
            presets.push((name.to_owned(), fs::read_to_string(&path)?));
        }
    }
    presets.sort();
    let folder = env::var_os("OUT_DIR").unwrap_or_default();
    fs::write(Path::new(&folder).join("presets.rs"), format!("{presets:?}"))
}
