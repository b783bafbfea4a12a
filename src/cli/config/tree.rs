//! TOML as a tree in which every value knows where it came from.

use std::fmt::{self, Display};
use std::rc::Rc;

use toml::de::{DeTable, DeValue};

use crate::text::excerpt;

/// No setting lies anywhere near this deep.
const MAX_DEPTH: usize = 8;

/// Where a value was written.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Origin {
    /// A line of the file, counted from 1.
    Line(usize),
    /// The argument of a `--set`.
    Flag(Rc<str>),
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Value {
    Bool(bool),
    Integer(i128),
    Float(f64),
    Text(String),
    List(Vec<Entry>),
    Table(Vec<(String, Entry)>),
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Entry {
    pub value: Value,
    pub origin: Origin,
}

pub(super) fn join(table: &str, key: &str) -> String {
    if table.is_empty() { key.to_owned() } else { format!("{table}.{key}") }
}

/// `Sample-Rate_Hz` is `sample_rate_hz`.
pub(super) fn canonical_key(key: &str) -> String {
    key.to_ascii_lowercase().replace('-', "_")
}

fn same_key(a: &str, b: &str) -> bool {
    canonical_key(a) == canonical_key(b)
}

/// Parses a document. The error starts with its line.
pub(super) fn parse(text: &str) -> Result<Entry, String> {
    let breaks: Vec<usize> = text.match_indices('\n').map(|(at, _)| at).collect();
    let line_of = |offset: usize| breaks.partition_point(|&at| at < offset) + 1;
    let explain = |offset: usize, message: &str| {
        let number = line_of(offset);
        let line = text.lines().nth(number - 1).unwrap_or_default().trim();
        let unquoted = line.split_once('=').is_some_and(|(_, value)| !value.contains(['"', '[', '{']));
        let hint = if unquoted && !message.contains("twice") && !message.contains("duplicate") {
            "\nWords, and numbers with a unit, go in straight double quotes, as in \"turns\" or \"915 MHz\""
        } else {
            ""
        };
        format!("line {number}: {message}\n    {}{hint}", excerpt(line))
    };
    let table = DeTable::parse(text)
        .map_err(|error| explain(error.span().map_or(0, |span| span.start), error.message()))?;
    let value = convert(&DeValue::Table(table.into_inner()), 0, 0, &|offset| Origin::Line(line_of(offset)))
        .map_err(|(offset, message)| explain(offset, message))?;
    Ok(Entry { value, origin: Origin::Line(1) })
}

/// Parses one TOML value, if `text` is one.
pub(super) fn parse_value(text: &str, origin: &Origin) -> Option<Value> {
    convert(DeValue::parse(text).ok()?.get_ref(), 0, 0, &|_| origin.clone()).ok()
}

fn convert(
    value: &DeValue<'_>,
    offset: usize,
    depth: usize,
    origin: &dyn Fn(usize) -> Origin,
) -> Result<Value, (usize, &'static str)> {
    if depth > MAX_DEPTH {
        return Err((offset, "tables and lists are nested too deeply"));
    }
    let entry = |value, at| Ok(Entry { value: convert(value, at, depth + 1, origin)?, origin: origin(at) });
    let too_large = (offset, "the number is too large");
    Ok(match value {
        DeValue::Boolean(flag) => Value::Bool(*flag),
        DeValue::Integer(n) => {
            Value::Integer(i128::from_str_radix(n.as_str(), n.radix()).or(Err(too_large))?)
        }
        DeValue::Float(x) => Value::Float(x.as_str().parse().or(Err(too_large))?),
        DeValue::String(text) => Value::Text(text.to_string()),
        DeValue::Datetime(when) => Value::Text(when.to_string()),
        DeValue::Array(items) => Value::List(
            items.iter().map(|item| entry(item.get_ref(), item.span().start)).collect::<Result<_, _>>()?,
        ),
        DeValue::Table(table) => {
            let mut pairs: Vec<_> = table.iter().collect();
            pairs.sort_by_key(|(key, _)| key.span().start);
            let mut seen = std::collections::HashSet::new();
            let mut entries = Vec::with_capacity(pairs.len());
            for (key, value) in pairs {
                if !seen.insert(canonical_key(key.get_ref())) {
                    return Err((key.span().start, "this key is given twice"));
                }
                entries.push((key.get_ref().to_string(), entry(value.get_ref(), key.span().start)?));
            }
            Value::Table(entries)
        }
    })
}

impl Entry {
    /// The value at a dotted key.
    pub(super) fn find(&self, key: &str) -> Option<&Entry> {
        key.split('.').try_fold(self, |entry, part| match &entry.value {
            Value::Table(entries) => {
                entries.iter().find(|(name, _)| same_key(name, part)).map(|(_, entry)| entry)
            }
            _ => None,
        })
    }

    /// Removes the value at a dotted key.
    pub(super) fn take(&mut self, key: &str) -> Option<Entry> {
        let Value::Table(entries) = &mut self.value else { return None };
        let (first, rest) = key.split_once('.').map_or((key, None), |(first, rest)| (first, Some(rest)));
        let at = entries.iter().position(|(name, _)| same_key(name, first))?;
        match rest {
            Some(rest) => entries[at].1.take(rest),
            None => Some(entries.remove(at).1),
        }
    }

    /// Puts a value at a dotted key, making the tables on the way.
    pub(super) fn insert(&mut self, key: &str, new: Entry) -> Result<(), String> {
        if key.split('.').count() > MAX_DEPTH {
            return Err("no setting has such a long key".into());
        }
        let mut place = self;
        for part in key.split('.') {
            let Value::Table(entries) = &mut place.value else {
                return Err(format!("{part} cannot be set, because what comes before it is not a table"));
            };
            let at = entries.iter().position(|(name, _)| same_key(name, part)).unwrap_or_else(|| {
                entries.push((
                    part.into(),
                    Entry { value: Value::Table(Vec::new()), origin: new.origin.clone() },
                ));
                entries.len() - 1
            });
            place = &mut entries[at].1;
        }
        *place = new;
        Ok(())
    }
}

/// The value as TOML on one line.
impl Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let quote = |text: &str| toml::Value::from(text).to_string();
        match self {
            Self::Bool(flag) => flag.fmt(f),
            Self::Integer(n) => n.fmt(f),
            Self::Float(x) if x.is_nan() => f.write_str("nan"),
            Self::Float(x) => write!(f, "{x:?}"),
            Self::Text(text) => f.write_str(&quote(text)),
            Self::List(items) => {
                let items: Vec<String> = items.iter().map(|item| item.value.to_string()).collect();
                write!(f, "[{}]", items.join(", "))
            }
            Self::Table(entries) => {
                let pair = |(key, entry): &(String, Entry)| {
                    let bare =
                        !key.is_empty() && key.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
                    format!("{} = {}", if bare { key.clone() } else { quote(key) }, entry.value)
                };
                write!(f, "{{ {} }}", entries.iter().map(pair).collect::<Vec<_>>().join(", "))
            }
        }
    }
}
