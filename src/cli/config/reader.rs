//! A serde deserializer over the tree, which forgives what has one meaning and explains what has none.
//!
//! Units, letter case and misspelt keys are dealt with here, for every table at once.

use std::fmt::{self, Display};

use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{self, Deserializer, IntoDeserializer, Visitor};

use super::keys::{all_keys, nearest};
use super::tree::{Entry, Origin, Value, canonical_key, join};
use super::units;
use crate::text::excerpt;

/// What is wrong, and where, once that is known.
#[derive(Debug)]
pub(super) struct Fault {
    pub message: String,
    pub origin: Option<Origin>,
}

type Result<T> = std::result::Result<T, Fault>;

impl Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Fault {}

impl de::Error for Fault {
    fn custom<T: Display>(message: T) -> Self {
        Self { message: message.to_string(), origin: None }
    }
}

pub(super) struct Reader<'a> {
    entry: &'a Entry,
    /// The dotted name, which a list's items share with it.
    key: String,
}

/// A choice's name without what people vary: "16-QAM" is "16qam".
fn bare(name: &str) -> String {
    name.chars().filter(|c| !matches!(c, '-' | '_' | ' ')).flat_map(char::to_lowercase).collect()
}

impl<'a> Reader<'a> {
    pub(super) fn new(root: &'a Entry) -> Self {
        Self { entry: root, key: String::new() }
    }

    fn fault(&self, message: String) -> Fault {
        Fault { message, origin: Some(self.entry.origin.clone()) }
    }

    fn refuse(&self, accepts: impl Display) -> Fault {
        let found = excerpt(&self.entry.value.to_string());
        self.fault(crate::Error::setting(&self.key, found, accepts).to_string())
    }

    /// Gives a complaint of serde's own the key and the line that it lacks.
    fn locate<T>(&self, result: Result<T>) -> Result<T> {
        result.map_err(|fault| match fault.origin {
            Some(_) => fault,
            None => self.fault(format!("{}: {}", self.key, fault.message)),
        })
    }

    fn number(&self) -> Option<f64> {
        match &self.entry.value {
            Value::Integer(n) => Some(*n as f64),
            Value::Float(x) => Some(*x),
            Value::Text(text) => units::parse(&self.key, text),
            _ => None,
        }
    }

    fn whole<T: TryFrom<i128> + Display>(&self, least: T, most: T) -> Result<T> {
        let whole = match self.entry.value {
            Value::Integer(n) => Some(n),
            _ => self.number().filter(|x| x.fract() == 0.0).map(|x| x as i128),
        };
        whole.and_then(|n| T::try_from(n).ok()).ok_or_else(|| match size_of::<T>() {
            1 | 2 => self.refuse(format_args!("a whole number from {least} to {most}")),
            _ if T::try_from(-1).is_ok() => self.refuse("a whole number"),
            _ => self.refuse("a whole number, not negative or huge"),
        })
    }

    fn items<'de, V: Visitor<'de>>(&self, items: &'a [Entry], visitor: V) -> Result<V::Value> {
        let readers = items.iter().map(|entry| Reader { entry, key: self.key.clone() });
        self.locate(SeqDeserializer::new(readers).deserialize_any(visitor))
    }

    /// `spell` is how keys reach the visitor: a setting's in canonical form, and a name of the user's as written.
    fn pairs<'de, V: Visitor<'de>>(
        &self,
        pairs: &'a [(String, Entry)],
        spell: fn(&str) -> String,
        visitor: V,
    ) -> Result<V::Value> {
        let readers = pairs
            .iter()
            .map(|(name, entry)| (spell(name), Reader { entry, key: join(&self.key, &spell(name)) }));
        self.locate(MapDeserializer::new(readers).deserialize_any(visitor))
    }

    fn unknown_key(&self, name: &str, entry: &Entry, fields: &[&str]) -> Fault {
        let keys = all_keys();
        let leaves: Vec<&str> = keys.iter().filter_map(|key| key.rsplit('.').next()).collect();
        let elsewhere = |leaf: &str| {
            let (table, _) =
                keys.iter().filter_map(|key| key.rsplit_once('.')).find(|&(_, last)| last == leaf)?;
            Some(format!("Did you mean {leaf}, which belongs in [{table}]?"))
        };
        let here = |field| format!("Did you mean {}?", join(&self.key, field));
        let in_node = self.key.starts_with("nodes.");
        let elsewhere = |leaf: &str| match in_node && keys.contains(&join("radio", leaf)) {
            true => Some(format!("Did you mean radio.{leaf}?")),
            false => elsewhere(leaf),
        };
        let advice = elsewhere(&canonical_key(name))
            .or_else(|| {
                let best = nearest(name, &[&leaves, fields].concat())?;
                if fields.contains(&best) { Some(here(best)) } else { elsewhere(best) }
            })
            .map_or_else(String::new, |advice| advice + " ");
        let choices = match self.key.as_str() {
            "" => "The tables are".to_owned(),
            table => format!("[{table}] accepts"),
        };
        let key = excerpt(&join(&self.key, name));
        Fault {
            message: format!("there is no setting {key}. {advice}{choices} {}", fields.join(", ")),
            origin: Some(entry.origin.clone()),
        }
    }
}

impl<'de> IntoDeserializer<'de, Fault> for Reader<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

macro_rules! whole_numbers {
    ($($deserialize:ident $visit:ident $type:ty),*) => {$(
        fn $deserialize<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
            self.locate(visitor.$visit(self.whole(<$type>::MIN, <$type>::MAX)?))
        }
    )*};
}

impl<'de> Deserializer<'de> for Reader<'_> {
    type Error = Fault;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.locate(match &self.entry.value {
            Value::Bool(flag) => visitor.visit_bool(*flag),
            Value::Integer(_) => visitor.visit_i64(self.whole(i64::MIN, i64::MAX)?),
            Value::Float(x) => visitor.visit_f64(*x),
            Value::Text(text) => match self.number() {
                Some(x) => visitor.visit_f64(x),
                None => visitor.visit_str(&text.to_lowercase()),
            },
            Value::List(items) => self.items(items, visitor),
            Value::Table(pairs) => self.pairs(pairs, str::to_owned, visitor),
        })
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match bare(self.entry.value.to_string().trim_matches('"')).as_str() {
            "true" | "yes" | "on" => visitor.visit_bool(true),
            "false" | "no" | "off" => visitor.visit_bool(false),
            _ => Err(self.refuse("true or false")),
        }
    }

    whole_numbers!(
        deserialize_u8 visit_u8 u8, deserialize_u16 visit_u16 u16, deserialize_u32 visit_u32 u32,
        deserialize_u64 visit_u64 u64, deserialize_i32 visit_i32 i32, deserialize_i64 visit_i64 i64
    );

    fn deserialize_f32<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.deserialize_f64(visitor)
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let number = self.number().ok_or_else(|| self.refuse(units::accepted(&self.key)))?;
        self.locate(visitor.visit_f64(number))
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match &self.entry.value {
            Value::Text(text) => self.locate(visitor.visit_str(text)),
            Value::Integer(n) => self.locate(visitor.visit_string(n.to_string())),
            _ => Err(self.refuse("text in double quotes")),
        }
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.deserialize_str(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &'static str, visitor: V) -> Result<V::Value> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match &self.entry.value {
            Value::List(items) => self.items(items, visitor),
            _ => Err(self.refuse("a list in square brackets")),
        }
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, length: usize, visitor: V) -> Result<V::Value> {
        match &self.entry.value {
            Value::List(items) if items.len() == length => self.items(items, visitor),
            _ => Err(self.refuse(format_args!("a list of {length} values in square brackets"))),
        }
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match &self.entry.value {
            Value::Table(pairs) => self.pairs(pairs, str::to_owned, visitor),
            _ => Err(self.refuse("a table, as in { name = value }")),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        let Value::Table(pairs) = &self.entry.value else {
            return Err(self.refuse(format_args!("a table with the keys {}", fields.join(", "))));
        };
        match pairs.iter().find(|(name, _)| !fields.contains(&canonical_key(name).as_str())) {
            Some((name, entry)) => Err(self.unknown_key(name, entry, fields)),
            None => self.pairs(pairs, canonical_key, visitor),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        choices: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        let written = match &self.entry.value {
            Value::Text(text) => bare(text),
            other => other.to_string(),
        };
        match choices.iter().find(|choice| bare(choice) == written) {
            Some(choice) => self.locate(visitor.visit_enum(choice.into_deserializer())),
            None => {
                let quoted: Vec<String> = choices.iter().map(|choice| format!("\"{choice}\"")).collect();
                Err(self.refuse(quoted.join(", ")))
            }
        }
    }

    serde::forward_to_deserialize_any! {
        i8 i16 char bytes byte_buf unit unit_struct tuple_struct identifier ignored_any
    }
}
