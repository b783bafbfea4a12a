//! How a node's own `radio` settings stand to the `[radio]` table that all nodes share.

use super::tree::{Entry, Value, canonical_key};

/// The table of each node in `[nodes]`.
fn nodes(root: &mut Entry) -> impl Iterator<Item = &mut Entry> {
    let table = root.pairs_mut().find(|(name, _)| canonical_key(name) == "nodes");
    let nodes = table.into_iter().flat_map(|(_, table)| table.pairs_mut().map(|(_, node)| node));
    nodes.filter(|node| matches!(node.value, Value::Table(_)))
}

/// The configuration, with every node's `radio` filled up from `[radio]`.
pub(super) fn inherit_radio(root: &Entry) -> Entry {
    let mut filled = root.clone();
    if let Some(shared) = root.find("radio") {
        nodes(&mut filled).for_each(|node| inherit(node, "radio", shared));
    }
    filled
}

/// Tables are merged key by key, but for an empty table of gains, which clears the shared one.
fn inherit(table: &mut Entry, key: &str, shared: &Entry) {
    let Value::Table(pairs) = &mut table.value else { return };
    match (pairs.iter_mut().find(|(name, _)| canonical_key(name) == canonical_key(key)), &shared.value) {
        (None, _) => pairs.push((key.to_owned(), shared.clone())),
        (Some((_, own)), Value::Table(inner)) if key == "radio" || own.value != Value::Table(Vec::new()) => {
            inner.iter().for_each(|(key, shared)| inherit(own, key, shared));
        }
        _ => {}
    }
}

/// Removes what the nodes say of a `[radio]` key, so that a `--set` of it holds for all.
pub(super) fn overrule(root: &mut Entry, key: &str) {
    if canonical_key(key).starts_with("radio.") {
        nodes(root).for_each(|node| drop(node.take(key)));
    }
}

impl Entry {
    fn pairs_mut(&mut self) -> impl Iterator<Item = &mut (String, Entry)> {
        match &mut self.value {
            Value::Table(pairs) => pairs.iter_mut(),
            _ => Default::default(),
        }
    }
}
