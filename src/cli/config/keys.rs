//! The names of the settings, and guesses at a name that was mistyped.

use super::tree;
use crate::runtime::Config;

/// The candidate most like `word`, if any is like it at all.
pub(super) fn nearest<'a>(word: &str, candidates: &[&'a str]) -> Option<&'a str> {
    let word: String = word.chars().take(64).collect::<String>().to_lowercase();
    let scored = candidates.iter().map(|&candidate| (strsim::jaro_winkler(&word, candidate), candidate));
    scored.filter(|&(score, _)| score > 0.75).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, name)| name)
}

/// Every setting's dotted name.
pub(super) fn all_keys() -> Vec<String> {
    fn collect(prefix: &str, value: &serde_json::Value, keys: &mut Vec<String>) {
        match value.as_object().filter(|table| !table.is_empty()) {
            Some(table) => {
                table.iter().for_each(|(key, value)| collect(&tree::join(prefix, key), value, keys))
            }
            None => keys.push(prefix.to_owned()),
        }
    }
    let mut keys = Vec::new();
    collect("", &serde_json::to_value(Config::default()).unwrap_or_default(), &mut keys);
    keys
}
