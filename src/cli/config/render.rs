//! Writes a configuration out in full, by putting its values into the commented reference file.

use super::tree::{Entry, Value, join};

/// Every setting with its comment and its default. One that is unset by default is commented out.
pub(super) const REFERENCE: &str = include_str!("reference.toml");

/// The key that a line of the reference sets, or would set if it were not commented out.
pub(super) fn key_of(line: &str) -> Option<&str> {
    let (key, _) = line.trim_start_matches("# ").split_once(" = ")?;
    key.chars().all(|c| c.is_ascii_alphanumeric() || c == '_').then_some(key)
}

pub(super) fn render<'a>(heading: impl Iterator<Item = &'a str>, mut written: Entry) -> String {
    let mut lines: Vec<String> = heading.map(str::to_owned).collect();
    lines.extend(lines.first().map(|_| String::new()));
    let mut table = "";
    for line in REFERENCE.lines() {
        if line.starts_with('[') {
            table = line.trim_matches(['[', ']']);
        }
        let given = key_of(line).and_then(|key| Some((key, written.take(&join(table, key))?)));
        lines.push(given.map_or_else(|| line.to_owned(), |(key, entry)| format!("{key} = {}", entry.value)));
    }
    if let Some(Entry { value: Value::Table(nodes), .. }) = written.take("nodes") {
        for (name, node) in nodes {
            let Value::Table(pairs) = node.value else { continue };
            lines.push(format!("\n[nodes.{name}]"));
            lines.extend(pairs.iter().map(|(key, entry)| format!("{key} = {}", entry.value)));
        }
    }
    lines.join("\n") + "\n"
}
